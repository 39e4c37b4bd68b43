"""Reduce feature planes to bin means, summing tile by tile so that a bin may span tiles."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._utils.boxes import common, corners, extents, relative
from .._utils.types import Box, Floats, Shape
from .arrays import MARGIN, WIDTH, new_planes
from .jit import inline, kernel
from .lanes import Lanes, evens, from_right, load, ramp, spread, store, where


class BinSums(NamedTuple):
    """One tile's contribution to the bins of the reduced image that it meets."""

    box: Box  # in the reduced image
    sums: Floats  # one plane per feature, then the number of valid pixels


def reduced_box(box: Box, factors: Shape) -> Box:
    """Return the box of bins, each `factors` pixels in size, that a box of the image meets."""
    return tuple(slice(s.start // f, -(-s.stop // f)) for s, f in zip(box, factors, strict=True))


def sum_bins(planes: Floats, core: Box, core_box: Box, factors: Shape) -> BinSums:
    """Sum the `core` of the planes by bin. The core lies at `core_box` in the image."""
    box = reduced_box(core_box, factors)
    sums = _reduce(planes, core, core_box, factors, averaging=False)
    return BinSums(box, sums[..., MARGIN : MARGIN + extents(box)[2]].copy())


def reduced(planes: Floats, core: Box, factors: Shape) -> Floats:
    """Return planes of the bin means of `core`, with the first bin at its first corner."""
    return _reduce(planes, core, relative(core, core), factors, averaging=True)


def bin_means(parts: Sequence[BinSums], window: Box) -> Floats:
    """Return the bin means in a window of the reduced image, padded as by `new_planes`.

    A bin with no valid pixel is NaN. `parts` are the sums of the tiles that meet the window.
    """
    shape = extents(window)
    if len(parts) == 1:
        sums = parts[0].sums[:, *relative(window, parts[0].box)]
    else:
        sums = np.zeros((len(parts[0].sums), *shape), np.float32)
        for box, part in parts:
            shared = common(box, window)
            sums[:, *relative(shared, window)] += part[:, *relative(shared, box)]
    planes = new_planes(len(sums) - 1, shape)
    with np.errstate(invalid="ignore"):  # a bin without valid pixels becomes NaN
        np.divide(sums[:-1], sums[-1], out=planes[..., MARGIN : MARGIN + shape[2]])
    return planes


def _reduce(planes: Floats, core: Box, core_box: Box, factors: Shape, averaging: bool) -> Floats:
    """Return planes of the bin means, or of the bin sums and then the counts."""
    out = new_planes(len(planes) + (not averaging), extents(reduced_box(core_box, factors)))
    phase = tuple(s.start % f for s, f in zip(core_box, factors, strict=True))
    rows = np.zeros((3, (out.shape[3] - MARGIN) * factors[2]), np.float32)
    _sum_bins(planes, *corners(core), phase, factors, averaging, rows, out)
    return out


@inline
def _sum_across(rows: Floats, row: int, x: int, side: int) -> Lanes:
    """Return the sums of sixteen bins along a row, from bin x on. `rows[2]` is scratch."""
    if side == 1:
        return load(rows, (row, x))
    if side == 2:
        left, right = load(rows, (row, 2 * x)), load(rows, (row, 2 * x + WIDTH))
        return evens(left + from_right(left), right + from_right(right))
    for at in range(0, WIDTH * side, WIDTH):
        running = load(rows, (row, x * side + at))
        for shift in range(1, side):
            running += load(rows, (row, x * side + at + shift))
        store(rows, (2, at), running)
    for lane in range(WIDTH):
        rows[2, lane] = rows[2, np.uint64(lane * side)]
    return load(rows, (2, 0))


@kernel
def _sum_bins(
    planes: Floats,
    start: Shape,
    stop: Shape,
    phase: Shape,
    factors: Shape,
    averaging: bool,
    rows: Floats,
    out: Floats,
) -> None:
    """Sum each row of bins down its columns, and then across them.

    `phase` is how far into its bin `start` lies. `rows` is zeroed scratch, whose first two rows
    take the sum and the number of the valid pixels in each column.
    """
    width, side = stop[2] - start[2], factors[2]
    for bz in range(out.shape[1]):
        z0 = start[0] - phase[0] + bz * factors[0]
        for by in range(out.shape[2]):
            y0 = start[1] - phase[1] + by * factors[1]
            for c in range(len(planes)):
                for x in range(0, width, WIDTH):
                    sums = counts = spread(0)
                    for z in range(max(z0, start[0]), min(z0 + factors[0], stop[0])):
                        for y in range(max(y0, start[1]), min(y0 + factors[1], stop[1])):
                            pixel = load(planes, (c, z, y, MARGIN + start[2] + x))
                            valid = (pixel == pixel) & (ramp() < width - x)
                            sums += where(valid, pixel, 0)
                            counts += where(valid, 1, 0)
                    store(rows, (0, phase[2] + x), sums)
                    store(rows, (1, phase[2] + x), counts)
                for x in range(0, out.shape[3] - 2 * MARGIN, WIDTH):
                    result = _sum_across(rows, 0, x, side)
                    if averaging:
                        result /= _sum_across(rows, 1, x, side)  # 0 / 0 where none is valid
                    elif c == 0:
                        store(out, (len(planes), bz, by, MARGIN + x), _sum_across(rows, 1, x, side))
                    store(out, (c, bz, by, MARGIN + x), result)
