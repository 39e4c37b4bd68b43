"""Create and fill Zarr arrays, in this process or on a cluster whose workers see the same files."""

import logging
import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from numpy.typing import NDArray

from ..._utils.arrays import active_client
from ..._utils.boxes import extents, windows
from ..._utils.progress import Report
from ..._utils.types import AnyArray, Box, Shape
from .._windows import TILE, label_block, nearest
from .job import blocks

_logger = logging.getLogger("napari_fuzzyslic")
_PLANE_CHUNK, _VOLUME_CHUNK = {"Y": 4 * TILE, "X": 4 * TILE}, {"Z": 16, "Y": TILE, "X": TILE}
#: Seconds between two polls of a cluster's progress.
_POLL = 0.05


class _StoreNotVisibleError(OSError):
    """A worker cannot reach the array's folder, and would fill a copy on a disk of its own."""


def create_array(
    path: Path,
    shape: Shape,
    axes: str,
    version: Any = 3,
    names: Sequence[str] | None = None,
    dtype: str = "int32",
) -> Any:
    """Create an empty array in Zarr format `version`, chunked for planes or for volumes."""
    deep = any(axis == "Z" and n > 1 for axis, n in zip(axes, shape, strict=True))
    sizes = _VOLUME_CHUNK if deep else _PLANE_CHUNK
    options: dict[str, Any] = {"dimension_names": names}
    if version == 2:
        # Blosc is what readers of 0.4 are sure to have, and nested keys are required.
        options = {
            "compressors": {"id": "blosc", "cname": "zstd", "clevel": 3, "shuffle": 1},
            "chunk_key_encoding": {"name": "v2", "separator": "/"},
        }
    return zarr.create_array(
        zarr.storage.LocalStore(path),
        shape=shape,
        dtype=dtype,
        chunks=tuple(min(sizes.get(a, 1), n) for a, n in zip(axes, shape, strict=True)),
        fill_value=0,
        zarr_format=version,
        **options,
    )


@dataclass(frozen=True)
class TransposedArray:
    """A Zarr array with the axes `layout`, which is assigned blocks that have the axes `axes`.

    An axis that only one of the two names has length 1.
    """

    array: Any
    layout: str
    axes: str

    def __setitem__(self, window: Box, block: NDArray[Any]) -> None:
        spans = dict(zip(self.axes, window, strict=True))
        key = tuple(spans.get(axis, slice(0, 1)) for axis in self.layout)
        order = np.argsort([self.layout.find(axis) for axis in self.axes])
        self.array[key] = block.transpose(order).reshape(extents(key))


def fill(labels: AnyArray, target: TransposedArray, report: Report) -> Any:
    """Write the labels into `target`, and return the client whose workers did it, or None."""
    if hasattr(labels, "dask") and (client := active_client()):
        try:
            for done in _on_workers(client, _store_tasks(labels, target)):
                report(done, "writing")
            return client
        except _StoreNotVisibleError:
            _logger.warning(
                "the workers cannot write in the output's folder, so the labels pass through this "
                "machine; a shared file system would be faster"
            )
    for window, block in blocks(labels, report):
        target[window] = block
    return None


def resample(
    source: Any, target: Any, scales: tuple[Sequence[float], Sequence[float]], client: Any
) -> Iterator[float]:
    """Fill one pyramid level from another by nearest neighbour, yielding the fraction done.

    `scales` holds the pixel sizes of the source and the target. A `client` runs it on its workers.
    """
    picks = [_indices(*each) for each in zip(source.shape, target.shape, *scales, strict=True)]
    jobs = [
        (source, target, window, [pick[span] for pick, span in zip(picks, window, strict=True)])
        for window in windows(target.shape, target.chunks)
    ]
    if client:
        from dask.delayed import delayed

        yield from _on_workers(client, [delayed(_resample)(*job) for job in jobs])
        return
    for done, job in enumerate(jobs, 1):
        _resample(*job)
        yield done / len(jobs)


def _indices(length: int, count: int, step: float, new_step: float) -> NDArray[np.intp]:
    """Return which of `length` source pixels each of `count` target pixels takes, along one axis.

    If a level was made by dropping an odd pixel, the steps decide rather than the lengths.
    """
    ratio = new_step / step if step > 0 else math.inf
    if not abs(count * ratio - length) < max(ratio, 1) or math.isclose(count * ratio, length):
        return nearest(length, count)
    return np.minimum((np.arange(count) + 0.5) * ratio, length - 1).astype(np.intp)


def _resample(source: Any, target: Any, window: Box, wanted: list[NDArray[np.intp]]) -> None:
    """Fill one window of the target from the source's indices that are `wanted` along each axis."""
    _check_visible(target)
    block = source[tuple(slice(int(w[0]), int(w[-1]) + 1) for w in wanted)]
    for axis, indices in enumerate(wanted):
        block = block.take(indices - indices[0], axis)
    target[window] = block


def _store_tasks(labels: AnyArray, target: TransposedArray) -> list[Any]:
    """Return tasks that write the labels, each in whole chunks, so that no two share a file."""
    from dask.delayed import delayed

    stored = dict(zip(target.layout, target.array.chunks, strict=True))
    sizes = zip(labels.chunksize, [stored.get(axis, 1) for axis in target.axes], strict=True)
    step = tuple(max(size // chunk, 1) * chunk for size, chunk in sizes)
    pieces = labels.rechunk(step).to_delayed().ravel()
    return list(map(delayed(_store), [target] * len(pieces), windows(labels.shape, step), pieces))


def _store(target: TransposedArray, window: Box, block: AnyArray) -> None:
    _check_visible(target.array)
    try:
        target[window] = label_block(block, ())
    except PermissionError as error:
        raise _StoreNotVisibleError(str(error)) from error


def _check_visible(array: Any) -> None:
    if not array.store.root.is_dir():
        raise _StoreNotVisibleError(f"a worker does not see {array.store.root}")


def _on_workers(client: Any, tasks: list[Any]) -> Iterator[float]:
    """Run tasks on a cluster, yielding the fraction done, and cancel them if interrupted."""
    futures = pending = client.compute(tasks)
    try:
        while pending:
            time.sleep(_POLL)  # distributed.wait works with the default client only.
            finished = {future for future in pending if future.done()}
            client.gather(list(finished))
            pending = [future for future in pending if future not in finished]
            yield 1 - len(pending) / len(futures)
    finally:
        client.cancel(futures)
