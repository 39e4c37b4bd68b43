"""Block means of feature planes, summed tile by tile so that a block may span tiles."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._utils.boxes import common, corners, extents, relative
from .._utils.types import Box, Floats, Shape
from .arrays import MARGIN, WIDTH, new_planes
from .jit import inline, kernel
from .lanes import Lanes, evens, from_right, load, ramp, spread, store, where


class BlockSums(NamedTuple):
    """A tile's part of the reduced image."""

    box: Box  # in the reduced image
    sums: Floats  # one plane per feature, then the number of valid pixels


def reduced_box(box: Box, factors: Shape) -> Box:
    """The blocks that a box of the image meets."""
    return tuple(slice(s.start // f, -(-s.stop // f)) for s, f in zip(box, factors, strict=True))


def sum_blocks(planes: Floats, core: Box, place: Box, factors: Shape) -> BlockSums:
    """Sum the `core` of the planes, which lies at `place` in the image."""
    box = reduced_box(place, factors)
    sums = np.empty((len(planes) + 1, *extents(box)), np.float32)
    phase = tuple(s.start % f for s, f in zip(place, factors, strict=True))
    rows = np.zeros((2, (sums.shape[3] + 1) * factors[2] + 2 * WIDTH), np.float32)
    _sum_blocks(planes, *corners(core), phase, factors, rows, sums)
    return BlockSums(box, sums)


def reduced(planes: Floats, core: Box, factors: Shape) -> Floats:
    """Planes of the means of the blocks that make up `core`."""
    shape = extents(reduced_box(relative(core, core), factors))
    means = new_planes(len(planes), shape)
    rows = np.zeros((2, (means.shape[3] - MARGIN) * factors[2]), np.float32)
    _reduce(planes, *corners(core), factors, rows, means)
    return means


def block_means(parts: Sequence[BlockSums], window: Box) -> Floats:
    """Planes of a window of the reduced image, from the tiles that meet it."""
    shape = extents(window)
    if len(parts) == 1:
        sums = parts[0].sums[:, *relative(window, parts[0].box)]
    else:
        sums = np.zeros((len(parts[0].sums), *shape), np.float32)
        for box, part in parts:
            shared = common(box, window)
            sums[:, *relative(shared, window)] += part[:, *relative(shared, box)]
    planes = new_planes(len(sums) - 1, shape)
    with np.errstate(invalid="ignore"):  # a block without valid pixels becomes NaN
        np.divide(sums[:-1], sums[-1], out=planes[..., MARGIN : MARGIN + shape[2]])
    return planes


@inline
def _across(rows: Floats, row: int, x: int, side: int) -> Lanes:
    """The sums of sixteen blocks along a row, from block x on. It uses the row up."""
    if side == 2:
        left, right = load(rows, (row, 2 * x)), load(rows, (row, 2 * x + WIDTH))
        return evens(left + from_right(left), right + from_right(right))
    for block in range(x, x + WIDTH if side > 1 else x):
        total = np.float32(0)
        for at in range(block * side, (block + 1) * side):
            total += rows[row, np.uint64(at)]
        rows[row, np.uint64(block)] = total
    return load(rows, (row, x))


@kernel
def _reduce(
    planes: Floats, start: Shape, stop: Shape, factors: Shape, rows: Floats, means: Floats
) -> None:
    """`rows` is scratch: down the columns of a row of blocks, the sums and the valid pixels."""
    width = stop[2] - start[2]
    for bz in range(means.shape[1]):
        zs = start[0] + bz * factors[0], min(start[0] + (bz + 1) * factors[0], stop[0])
        for by in range(means.shape[2]):
            ys = start[1] + by * factors[1], min(start[1] + (by + 1) * factors[1], stop[1])
            for c in range(len(planes)):
                for x in range(0, width, WIDTH):
                    sums = counts = spread(0)
                    for z in range(zs[0], zs[1]):
                        for y in range(ys[0], ys[1]):
                            pixel = load(planes, (c, z, y, MARGIN + start[2] + x))
                            valid = (pixel == pixel) & (ramp() < width - x)
                            sums, counts = (
                                sums + where(valid, pixel, 0),
                                counts + where(valid, 1, 0),
                            )
                    store(rows, (0, x), sums)
                    store(rows, (1, x), counts)
                for x in range(0, means.shape[3] - 2 * MARGIN, WIDTH):
                    mean = _across(rows, 0, x, factors[2]) / _across(rows, 1, x, factors[2])
                    store(means, (c, bz, by, MARGIN + x), mean)  # 0 / 0 where none is valid


@kernel
def _sum_blocks(
    planes: Floats,
    start: Shape,
    stop: Shape,
    phase: Shape,
    factors: Shape,
    rows: Floats,
    sums: Floats,
) -> None:
    """`rows` is scratch: the sums down the columns of a row of blocks, then those across."""
    width, side = stop[2] - start[2], factors[2]
    for bz in range(sums.shape[1]):
        z0 = start[0] - phase[0] + bz * factors[0]
        for by in range(sums.shape[2]):
            y0 = start[1] - phase[1] + by * factors[1]
            for c in range(len(sums)):
                counting = c == len(planes)
                for x in range(0, width, WIDTH):
                    store(rows, (0, phase[2] + x), spread(0))
                for z in range(max(z0, start[0]), min(z0 + factors[0], stop[0])):
                    for y in range(max(y0, start[1]), min(y0 + factors[1], stop[1])):
                        line = planes[0 if counting else c, z, y]
                        for x in range(0, width, WIDTH):
                            pixel, at = load(line, (MARGIN + start[2] + x,)), (0, phase[2] + x)
                            pixel = where(pixel == pixel, spread(1) if counting else pixel, 0)
                            store(rows, at, load(rows, at) + pixel)
                store(rows, (0, phase[2] + width), spread(0))
                for x in range(0, sums.shape[3] * side, WIDTH):
                    across = load(rows, (0, x))
                    for shift in range(1, side):
                        across += load(rows, (0, x + shift))
                    store(rows, (1, x), across)
                for bx in range(sums.shape[3]):
                    sums[c, bz, by, bx] = rows[1, np.uint64(bx * side)]
