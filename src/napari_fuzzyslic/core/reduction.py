"""Block means of feature planes, summed tile by tile so that a block may span tiles."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .arrays import MARGIN, WIDTH, Box, Floats, Shape, corners, extents, new_planes, relative
from .jit import kernel
from .lanes import load, spread, store, where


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


def block_means(parts: Sequence[BlockSums], window: Box) -> Floats:
    """Planes of a window of the reduced image, from the tiles that meet it."""
    shape = extents(window)
    if len(parts) == 1:
        sums = parts[0].sums[:, *relative(window, parts[0].box)]
    else:
        sums = np.zeros((len(parts[0].sums), *shape), np.float32)
        for box, part in parts:
            shared = tuple(
                slice(max(a.start, b.start), min(a.stop, b.stop))
                for a, b in zip(box, window, strict=True)
            )
            sums[:, *relative(shared, window)] += part[:, *relative(shared, box)]
    planes = new_planes(len(sums) - 1, shape)
    with np.errstate(invalid="ignore"):  # a block without valid pixels becomes NaN
        np.divide(sums[:-1], sums[-1], out=planes[..., MARGIN : MARGIN + shape[2]])
    return planes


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
