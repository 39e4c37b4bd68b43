"""Read the arrays behind layers, and keep results in memory or in a temporary Zarr pyramid."""

import math
import shutil
import tempfile
import weakref
from collections.abc import Callable
from typing import Any

import dask.array as da
import numpy as np
import zarr
from numpy.typing import DTypeLike

from ...io._model import Array
from ...io._windows import IN_MEMORY, batches, windows

#: ``report(fraction, stage)``, which raises once the work is cancelled.
Report = Callable[[float, str], object]
Key = tuple[int | slice, ...]

#: The longest side that graphics cards take as one texture.
TEXTURE_SIDE = 16384
_CHUNK_SIDE, _CHUNK_DEPTH, _COARSEST_SIDE = 512, 8, 1024


def part_of(report: Report, start: float, share: float) -> Report:
    return lambda fraction, stage: report(start + share * fraction, stage)


def levels_of(layer: Any) -> list[Array]:
    return list(layer.data) if layer.multiscale else [layer.data]


def sliceable(array: Any) -> Array:
    """A NumPy or a Dask array, which can be sliced and transposed without reading it."""
    if hasattr(array, "dims"):  # xarray
        array = array.data
    if isinstance(array, np.ndarray | da.Array):
        return array
    chunks = array.chunks if isinstance(array, zarr.Array) else "auto"
    return da.from_array(array, chunks, name=False, asarray=True)


def fetch(array: Array, report: Report, stage: str = "reading") -> Array:
    """An array as NumPy, with a chance to cancel after each chunk."""
    if not isinstance(array, da.Array):
        return np.asanyarray(array)

    def after_task(key: Any, result: Any, graph: Any, state: dict[str, Any], worker: Any) -> None:
        report(min(len(state["finished"]) / len(state["dependencies"]), 1), stage)

    return np.asanyarray(array.compute(callbacks=[(None, None, None, after_task, None)]))


def is_large(shape: tuple[int, ...]) -> bool:
    """Whether an array is too much to hold and show in one piece."""
    return math.prod(shape) > IN_MEMORY or max(shape) > TEXTURE_SIDE


class Canvas:
    """An array to be filled frame by frame, and then shown."""

    def __init__(self, shape: tuple[int, ...], axes: str, deep: bool, dtype: DTypeLike) -> None:
        sides = {"Y": _CHUNK_SIDE, "X": _CHUNK_SIDE, "Z": _CHUNK_DEPTH if deep else 1}
        self._axes, self._chunks = axes, [sides.get(axis, 1) for axis in axes]
        self._array = self._on_disk(shape, dtype) if is_large(shape) else np.zeros(shape, dtype)

    def put(self, frame: Key, values: Array, report: Report, offset: int = 0) -> None:
        """Fill a frame, adding `offset` to all but 0."""
        pieces = list(batches(values))
        for done, window in enumerate(pieces):
            within = part_of(report, done / len(pieces), 1 / len(pieces))
            within(0, "drawing")
            block, spans = fetch(values[window], within, "drawing"), iter(window)
            key = tuple(next(spans) if isinstance(part, slice) else part for part in frame)
            self._array[key] = np.where(block > 0, block + offset, 0) if offset else block

    def levels(self, report: Report) -> list[Array]:
        """The array and, if it is large, ever coarser copies."""
        levels = [self._array]
        steps = [2 if axis in "YX" else 1 for axis in self._axes]
        plane = self._axes.index("Y"), self._axes.index("X")
        while (
            is_large(self._array.shape) and max(levels[-1].shape[a] for a in plane) > _COARSEST_SIDE
        ):
            fine, left = levels[-1], 4.0 ** (1 - len(levels))
            shape = tuple(-(-n // step) for n, step in zip(fine.shape, steps, strict=True))
            levels.append(self._on_disk(shape, fine.dtype))
            pieces = list(windows(shape, np.multiply(self._chunks, steps).tolist()))
            for done, window in enumerate(pieces):
                report(1 - left + 0.75 * left * done / len(pieces), "building the pyramid")
                spans = zip(window, steps, strict=True)
                levels[-1][window] = fine[
                    tuple(slice(s.start * k, s.stop * k, k) for s, k in spans)
                ]
        return levels

    def _on_disk(self, shape: tuple[int, ...], dtype: Any) -> Array:
        """A Zarr array whose folder goes when the array does, or when Python exits."""
        folder = tempfile.mkdtemp(prefix="fuzzyslic-", suffix=".zarr")
        chunks = tuple(map(min, self._chunks, shape))
        array = zarr.create_array(folder, shape=shape, dtype=dtype, chunks=chunks, fill_value=0)
        weakref.finalize(array.store, shutil.rmtree, folder, ignore_errors=True)
        return array
