"""How an image is divided into tiles."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ..core.arrays import Box, Doubles, Longs, Shape

#: No halo is deeper than this, so a halo reaches into the adjacent tiles only.
LEAST_SIDE = 32
#: Pixels in a default tile of up to four channels. Large images get the most, which spares the
#: scheduler; smaller ones get less, so that there are tiles for several threads.
_MOST_PIXELS, _LEAST_PIXELS, _WANTED_TILES = 1 << 20, 1 << 18, 16


@dataclass(frozen=True)
class Plan:
    """Equal tiles in raster order; the last along an axis may be smaller."""

    shape: Shape
    tile: Shape

    @classmethod
    @lru_cache(4)
    def make(
        cls, shape: Shape, channels: int, tile: Shape | None, least: Shape = (0, 0, 0)
    ) -> "Plan":
        """Use `tile`, or a default that depends on the shape and channels alone."""
        sides = zip(shape, tile or _default_tile(shape, channels), least, strict=True)
        return cls(shape, tuple(min(max(side, low, LEAST_SIDE), n) for n, side, low in sides))

    def __reduce__(self) -> tuple[type, tuple[Shape, Shape]]:
        return Plan, (self.shape, self.tile)  # without the list of boxes

    @cached_property
    def counts(self) -> Shape:
        return tuple(-(-n // side) for n, side in zip(self.shape, self.tile, strict=True))

    @cached_property
    def boxes(self) -> list[Box]:
        return [self.box(place) for place in itertools.product(*map(range, self.counts))]

    def box(self, place: Sequence[Any]) -> Box:
        """The pixels of the tile that has a place in the grid of tiles."""
        return tuple(
            slice(i * side, min((i + 1) * side, n))
            for i, side, n in zip(place, self.tile, self.shape, strict=True)
        )

    def grown(self, box: Box, halo: Shape) -> Box:
        """A box with its halo, as far as the image goes."""
        return tuple(
            slice(max(side.start - depth, 0), min(side.stop + depth, n))
            for side, depth, n in zip(box, halo, self.shape, strict=True)
        )

    def meeting(self, box: Box) -> list[int]:
        """The tiles that a box meets."""
        ranges = [
            range(side.start // step, min(-(-side.stop // step), count))
            for side, step, count in zip(box, self.tile, self.counts, strict=True)
        ]
        _, rows, columns = self.counts
        return [(z * rows + y) * columns + x for z, y, x in itertools.product(*ranges)]

    def before(self, index: int) -> dict[int, int]:
        """For each axis, the tile that precedes this one, where there is one."""
        strides = self.counts[1] * self.counts[2], self.counts[2], 1
        box = self.boxes[index]
        return {axis: index - strides[axis] for axis in range(3) if box[axis].start}

    def share_out(self, positions: Doubles, reach: tuple[float, ...]) -> dict[int, Longs]:
        """For each tile within `reach` of any of the positions, the indices of those."""
        if self.tile == self.shape:
            return {0: np.arange(len(positions))}
        points, tiles = np.arange(len(positions)), np.zeros(len(positions), np.int64)
        for axis, (side, count) in enumerate(zip(self.tile, self.counts, strict=True)):
            if count > 1:
                low, high = (
                    np.clip((positions[points, axis] + by) / side, 0, count - 1).astype(np.int64)
                    for by in (-reach[axis], reach[axis])
                )
                copies = high - low + 1
                offsets = np.repeat(tiles * count + low - np.cumsum(copies) + copies, copies)
                points, tiles = np.repeat(points, copies), offsets + np.arange(len(offsets))
        order = np.argsort(tiles, kind="stable")
        firsts = np.flatnonzero(np.diff(tiles[order], prepend=-1))
        return dict(
            zip(tiles[order][firsts].tolist(), np.split(points[order], firsts[1:]), strict=False)
        )


def _default_tile(shape: Shape, channels: int) -> Shape:
    pixels = min(max(math.prod(shape) / _WANTED_TILES, _LEAST_PIXELS), _MOST_PIXELS)
    if min(shape) > 1:  # a cube has more halo for its size than a square
        pixels *= 2
    pixels = min(pixels, 8 * _MOST_PIXELS / channels)
    tile = list(shape)
    for done, axis in enumerate(sorted(range(3), key=shape.__getitem__)):
        count = max(round(shape[axis] / pixels ** (1 / (3 - done))), 1)
        # A multiple of 16, as TIFF asks of its tiles.
        tile[axis] = min(math.ceil(shape[axis] / count / 16) * 16, shape[axis])
        pixels /= tile[axis]
    return tuple(tile)
