"""Build a thumbnail of an image in its own units, tile by tile, to find the foreground on."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._utils.types import Array, Bools, Box, Doubles, Shape
from .arrays import MAX_VALUE
from .reduction import reduced_box

_MOST_CELLS, _MOST_VALUES, _LEAST_SIDE = 1 << 20, 1 << 22, 4


class Thumbnail(NamedTuple):
    """The count, sum, minimum and maximum of the usable values in each cell of a grid.

    The arrays are (z, y, x, channel).
    """

    box: Box  # among all cells
    counts: Doubles
    sums: Doubles
    lows: Doubles
    highs: Doubles


def cell_sides(shape: Shape, spacing: tuple[float, ...], channels: int) -> Shape:
    """Return the sides of a thumbnail's cells in pixels, as near to a cube as spacing allows."""
    side = float(_LEAST_SIDE)
    while True:
        sides = [min(max(round(side / s), 1), n) for n, s in zip(shape, spacing, strict=True)]
        cells = math.prod(-(-n // s) for n, s in zip(shape, sides, strict=True))
        if cells <= min(_MOST_CELLS, _MOST_VALUES / channels):
            return tuple(sides)
        side *= 1.2


def tile_thumbnail(pixels: Array, usable: Bools | None, core_box: Box, sides: Shape) -> Thumbnail:
    """Return the thumbnail of a tile that lies at `core_box`. Cells at its edge may be partial."""
    box = reduced_box(core_box, sides)
    firsts = [
        np.maximum(np.arange(cells.start, cells.stop) * side - along.start, 0)
        for cells, side, along in zip(box, sides, core_box, strict=True)
    ]

    def pooled(how: np.ufunc, values: Any, neutral: float, dtype: Any = None) -> Doubles:
        values = values if usable is None else np.where(usable, values, neutral)
        for axis in (1, 0, 2):
            values = how.reduceat(values, firsts[axis], axis, dtype)
        return np.clip(values.astype(np.float64), -MAX_VALUE, MAX_VALUE)  # type: ignore[no-any-return]

    ones = np.broadcast_to(np.uint8(1), (*pixels.shape[:3], 1))
    with np.errstate(over="ignore", invalid="ignore"):
        return Thumbnail(
            box,
            pooled(np.add, ones, 0, np.float64),
            pooled(np.add, pixels, 0, np.float64),
            pooled(np.minimum, pixels, np.inf),
            pooled(np.maximum, pixels, -np.inf),
        )


def assembled(parts: Sequence[Thumbnail]) -> Thumbnail:
    """Combine the thumbnails of all tiles, given in raster order, into that of the image."""
    shape = *(side.stop for side in parts[-1].box), parts[-1].sums.shape[3]
    box = tuple(slice(0, n) for n in shape[:3])
    whole = Thumbnail(box, *(np.full(shape, start) for start in (0.0, 0.0, np.inf, -np.inf)))
    operations = np.add, np.add, np.minimum, np.maximum
    for part in parts:
        for how, cells, some in zip(operations, whole[1:], part[1:], strict=True):
            how(cells[part.box], some, out=cells[part.box])
    return whole
