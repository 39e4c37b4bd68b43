"""Runs tile steps on Dask arrays, as a graph for whichever scheduler is active."""

import uuid
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph

from ..core.arrays import Array, Shape, relative
from .plan import LEAST_SIDE, Plan
from .runner import Gather, Job, Source, Tick, Window
from .schedulers import compute
from .validity import Validity

_MOST_INPUTS = 4


class DaskRunner:
    """See `Runner`. Windows and results travel as Dask arrays with one object per chunk."""

    lazy = True

    def __init__(
        self,
        source: Source,
        plan: Plan,
        workers: int | None,
        validity: Validity,
        inputs: Sequence[Any],
    ) -> None:
        """`inputs` are the Dask arrays as the user gave them, to name a chunk in an error."""
        self.source, self.plan, self.workers, self.validity = source, plan, workers, validity
        self._inputs = inputs
        self._present = tuple(array is not None for array in source)
        self._tiled = [_tiled(array, plan) for array in source if array is not None]

    def collect(
        self,
        step: Callable[[Job, Window], Any],
        jobs: Sequence[Job],
        halo: Shape,
        tick: Tick,
        gather: Gather | None = None,
    ) -> list[Any]:
        results = self._each(step, jobs, halo, ((1,) * len(jobs),), object)
        if gather is not None:
            results = self._gathered(results, gather)
        return list(compute(results, self._inputs, self.workers, tick))

    def image(
        self, step: Callable[[Job, Window], Array], jobs: Sequence[Job], halo: Shape, dtype: type
    ) -> Any:
        chunks = da.core.normalize_chunks(self.plan.tile, self.plan.shape)
        return self._each(step, jobs, halo, chunks, dtype)

    def _gathered(self, results: Any, gather: Gather) -> Any:
        """The results of a gather, whose inputs reach it through a tree of compact groups.

        Dask visits the inputs of one task in no order. Given all of them at once, it would jump
        about and hold most of the image, as the halos of tiles yet to come.
        """
        name, groups, tasks = f"group-{uuid.uuid4().hex}", dict[Any, Any](), []

        def inputs(tiles: Sequence[int], arrivals: list[int]) -> list[Any]:
            if len(tiles) <= _MOST_INPUTS:
                arrivals += tiles
                return [(results.name, tile) for tile in tiles]
            halves = [(_joined, *inputs(half, arrivals)) for half in self.plan.halves(tiles)]
            keys = [(name, len(groups)), (name, len(groups) + 1)]
            groups.update(zip(keys, halves, strict=True))
            return keys

        for job, tiles in zip(gather.jobs, gather.needs, strict=True):
            arrivals: list[int] = []
            keys = inputs(tiles, arrivals)
            order = np.argsort(arrivals)[np.argsort(np.argsort(tiles))]
            tasks.append((partial(_gather, gather.step, job, order), *keys))
        return _array(gather.step, tasks, groups, results, ((1,) * len(tasks),), object)

    def _each(
        self, step: Callable[..., Any], jobs: Sequence[Any], halo: Shape, chunks: Any, dtype: type
    ) -> Any:
        halo = tuple(depth * (n > 1) for depth, n in zip(halo, self.plan.counts, strict=True))
        windows = da.map_overlap(
            partial(_window, self.plan, self.validity, halo, self._present),
            *self._tiled,
            depth=[(*halo, 0)] * len(self._tiled),
            boundary="none",
            trim=False,
            align_arrays=False,
            allow_rechunk=False,
            chunks=(1, 1, 1, 1),
            meta=np.empty((0, 0, 0, 0), object),
            name=f"window-{uuid.uuid4().hex}",
        )
        # A task holds its own job, and so only its own part of a global table. Jobs in an array of
        # their own would be roots of the graph, which leads Dask to load far more tiles at a time.
        tasks = [
            (partial(_apply, step, job, dtype is object), (windows.name, *place))
            for job, place in zip(jobs, np.ndindex(windows.numblocks), strict=True)
        ]
        return _array(step, tasks, {}, windows, chunks, dtype)


def _tiled(array: Any, plan: Plan) -> Any:
    """A source as (z, y, x, channel), chunked by tile.

    `map_overlap` would merge a last tile thinner than the halo into its neighbour. Such a tile
    is padded instead, and `_window` cuts the padding off.
    """
    chunks = (*plan.tile, -1)
    if not isinstance(array, da.Array):
        array = da.from_array(array, chunks[: array.ndim], name=False)
    array = (array if array.ndim == 4 else array[..., None]).rechunk(chunks)
    for axis, count in enumerate(plan.counts):
        *sides, last = array.chunks[axis]
        if count > 1 and last < LEAST_SIDE:
            extra = *array.chunks[:axis], (LEAST_SIDE - last,), *array.chunks[axis + 1 :]
            padding = da.zeros(tuple(map(sum, extra)), chunks=extra, dtype=array.dtype)
            array = da.concatenate([array, padding], axis).rechunk({axis: (*sides, LEAST_SIDE)})
    return array


def _array(
    step: Callable[..., Any],
    tasks: Sequence[Any],
    helpers: dict[Any, Any],
    before: Any,
    chunks: Any,
    dtype: type,
) -> Any:
    """An array with one task for each chunk. These take chunks of `before`, or `helpers` do."""
    name = f"{step.__name__.strip('_')}-{uuid.uuid4().hex}"
    keys = ((name, *place) for place in np.ndindex(*map(len, chunks)))
    layer = helpers | dict(zip(keys, tasks, strict=True))
    graph = HighLevelGraph.from_collections(name, layer, dependencies=[before])
    return da.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), dtype))


def _window(
    plan: Plan,
    validity: Validity,
    halo: Shape,
    present: Sequence[bool],
    *blocks: Array,
    block_id: Shape,
) -> Array:
    place = plan.box(block_id[:3])
    box = plan.grown(place, halo)
    pixels, *others = (np.asanyarray(block)[relative(box, box)] for block in blocks)
    rest = (others.pop(0)[..., 0] if given else None for given in present[1:])
    return _boxed(Window(Source(pixels, *rest), box, place, validity))


def _apply(step: Callable[..., Array], job: Any, boxed: bool, window: Array) -> Array:
    result = step(job, window.item())
    return _boxed(result) if boxed else result


def _joined(*results: Array) -> Array:
    return np.concatenate(results)


def _gather(step: Callable[..., Any], job: Any, order: Array, *results: Array) -> Array:
    return _boxed(step(job, list(_joined(*results)[order])))


def _boxed(value: Any) -> Array:
    box = np.empty(1, object)
    box[0] = value
    return box
