"""Runs tile steps on Dask arrays, as a graph for whichever scheduler is active."""

import uuid
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph

from ..core.arrays import Array, Box, Shape, relative
from .plan import LEAST_SIDE, Plan
from .runner import Gather, Job, Source, Tick, Window
from .schedulers import compute


class DaskRunner:
    """See `Runner`. Jobs and results travel as Dask arrays with one object per chunk."""

    lazy = True

    def __init__(
        self, source: Source, plan: Plan, workers: int | None, inputs: Sequence[Any]
    ) -> None:
        """`inputs` are the Dask arrays as the user gave them, to name a chunk in an error."""
        self.plan, self.workers, self._inputs = plan, workers, inputs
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
        results = self._map(step, jobs, halo, tuple((1,) * n for n in self.plan.counts), object)
        if gather is not None:
            results = _gathered(results, gather)
        return list(compute(results, self._inputs, self.workers, tick).ravel())

    def image(
        self, step: Callable[[Job, Window], Array], jobs: Sequence[Job], halo: Shape, dtype: type
    ) -> Any:
        chunks = da.core.normalize_chunks(self.plan.tile, self.plan.shape)
        return self._map(step, jobs, halo, chunks, dtype)

    def _map(
        self, step: Callable[..., Any], jobs: Sequence[Any], halo: Shape, chunks: Any, dtype: type
    ) -> Any:
        halo = tuple(depth * (n > 1) for depth, n in zip(halo, self.plan.counts, strict=True))
        tasks = np.empty(len(jobs), object)
        for index, (job, place) in enumerate(zip(jobs, self.plan.boxes, strict=True)):
            box = self.plan.grown(place, halo)
            tasks[index] = partial(_run, step, job, box, place, self._present)
        name = f"{step.__name__.strip('_')}-{uuid.uuid4().hex}"
        # Each task gets its own job, and so only its own part of a global table.
        tasks = da.from_array(tasks.reshape(*self.plan.counts, 1), chunks=1, name=f"jobs-{name}")
        return da.map_overlap(
            _call_boxed if dtype is object else _call,
            tasks,
            *self._tiled,
            depth=[0, *[(*halo, 0)] * len(self._tiled)],
            boundary="none",
            trim=False,
            align_arrays=False,
            allow_rechunk=False,
            drop_axis=3,
            chunks=chunks,
            meta=np.empty((0, 0, 0), dtype),
            name=name,
        )


def _tiled(array: Any, plan: Plan) -> Any:
    """A source as (z, y, x, channel), chunked by tile.

    `map_overlap` would merge a last tile thinner than the halo into its neighbour. Such a tile
    is padded instead, and `_run` cuts the padding off.
    """
    array = (
        array
        if hasattr(array, "dask")
        else da.from_array(array, (*plan.tile, -1)[: array.ndim], name=False)
    )
    array = array if array.ndim == 4 else array[..., None]
    array = array.rechunk((*plan.tile, -1))
    for axis, count in enumerate(plan.counts):
        *sides, last = array.chunks[axis]
        if count > 1 and last < LEAST_SIDE:
            chunks = [*array.chunks[:axis], (LEAST_SIDE - last,), *array.chunks[axis + 1 :]]
            padding = da.zeros(tuple(map(sum, chunks)), chunks=tuple(chunks), dtype=array.dtype)
            array = da.concatenate([array, padding], axis).rechunk({axis: (*sides, LEAST_SIDE)})
    return array


def _run(
    step: Callable[..., Any],
    job: Any,
    box: Box,
    place: Box,
    present: Sequence[bool],
    *blocks: Array,
) -> Any:
    pixels, *others = (np.asarray(block)[relative(box, box)] for block in blocks)
    rest = (others.pop(0)[..., 0] if given else None for given in present[1:])
    return step(job, Window(Source(pixels, *rest), box, place))


def _call(task: Array, *blocks: Array) -> Any:
    return task.item()(*blocks)


def _call_boxed(task: Array, *blocks: Array) -> Array:
    return _boxed(_call(task, *blocks), 3)


def _boxed(value: Any, ndim: int) -> Array:
    box = np.empty((1,) * ndim, object)
    box[(0,) * ndim] = value
    return box


def _gather(step: Callable[..., Any], job: Any, *boxes: Array) -> Array:
    return _boxed(step(job, [box.item() for box in boxes]), 1)


def _gathered(results: Any, gather: Gather) -> Any:
    """One task for each job of the gather, which depends on the tiles that it needs."""
    name = f"{gather.step.__name__.strip('_')}-{uuid.uuid4().hex}"
    keys = [(results.name, *index) for index in np.ndindex(results.numblocks)]
    layer = {
        (name, index): (partial(_gather, gather.step, job), *(keys[tile] for tile in needs))
        for index, (job, needs) in enumerate(zip(gather.jobs, gather.needs, strict=True))
    }
    graph = HighLevelGraph.from_collections(name, layer, dependencies=[results])
    return da.Array(graph, name, ((1,) * len(layer),), meta=np.empty(0, object))
