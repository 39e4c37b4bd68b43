"""Hold a layer's data in memory or, if it is large, in a temporary Zarr pyramid."""

import math
from typing import Any

import numpy as np

from ..._utils.arrays import IN_MEMORY, fetch, on_disk
from ..._utils.boxes import windows
from ..._utils.progress import Report, part_of
from ..._utils.types import AnyArray
from ...io._windows import batches

#: The longest side that graphics cards take as one texture.
TEXTURE_SIDE = 16384
_CHUNK_SIDE, _CHUNK_DEPTH, _COARSEST_SIDE = 512, 8, 1024


def levels_of(layer: Any) -> list[AnyArray]:
    """Return a layer's pyramid levels, finest first; just one unless it is multiscale."""
    return list(layer.data) if layer.multiscale else [layer.data]


def is_large(shape: tuple[int, ...]) -> bool:
    """Return whether an array of this shape is too large for memory or for one texture."""
    return math.prod(shape) > IN_MEMORY or max(shape) > TEXTURE_SIDE


def coarser_shapes(shape: tuple[int, ...], axes: str) -> list[tuple[int, ...]]:
    """Return the shapes of the further pyramid levels that a large array needs to be shown.

    Each halves the height and width of the one before. A small array needs none.
    """
    shapes = [shape]
    plane = axes.index("Y"), axes.index("X")
    while is_large(shape) and max(shapes[-1][axis] for axis in plane) > _COARSEST_SIDE:
        shapes.append(tuple(-(-n // 2) if i in plane else n for i, n in enumerate(shapes[-1])))
    return shapes[1:]


def levels_from(array: AnyArray, axes: str, deep: bool, report: Report) -> list[AnyArray]:
    """Copy an array into the levels of a layer: one in memory, or if large a pyramid on disk.

    With `deep`, chunks span several Z slices. Coarser levels are strided, so labels stay valid.
    """
    if not is_large(array.shape):
        return [np.array(fetch(array, report, "drawing"), order="C")]
    sides = {"Y": _CHUNK_SIDE, "X": _CHUNK_SIDE, "Z": _CHUNK_DEPTH if deep else 1}
    chunks = tuple(sides.get(axis, 1) for axis in axes)
    levels, pieces = [on_disk(array.shape, chunks, array.dtype)], list(batches(array))
    for done, window in enumerate(pieces):
        within = part_of(report, 0.8 * done / len(pieces), 0.8 / len(pieces))
        within(0, "drawing")
        levels[0][window] = fetch(array[window], within, "drawing")
    steps = [2 if axis in "YX" else 1 for axis in axes]
    for shape in coarser_shapes(array.shape, axes):
        fine, left = levels[-1], 0.2 * 4.0 ** (1 - len(levels))
        levels.append(on_disk(shape, chunks, array.dtype))
        pieces = list(windows(shape, np.multiply(chunks, steps).tolist()))
        for done, window in enumerate(pieces):
            report(1 - left + 0.75 * left * done / len(pieces), "building the pyramid")
            spans = zip(window, steps, strict=True)
            levels[-1][window] = fine[tuple(slice(s.start * k, s.stop * k, k) for s, k in spans)]
    return levels
