"""Divide an image into a grid of tiles."""

import itertools
import math
from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from .._utils.boxes import boxes_between, regular_edges
from .._utils.types import Box, Doubles, Longs, Shape

#: A thinner tile would be mostly halo.
LEAST_SIDE = 32
#: Pixels in a default tile of up to four channels. Large images get the most, which spares the
#: scheduler; smaller ones get less, so that there are tiles for several threads.
_MOST_PIXELS, _LEAST_PIXELS, _WANTED_TILES = 1 << 20, 1 << 18, 16


@dataclass(frozen=True)
class TileGrid:
    """A grid of tiles over a (z, y, x) image. A tile's index is its position in raster order."""

    edges: tuple[Shape, ...]  # along z, y and x: where each tile starts, and the image ends

    @classmethod
    @lru_cache(4)
    def make(
        cls, shape: Shape, channels: int, tile: Shape | None, least: Shape = (0, 0, 0)
    ) -> "TileGrid":
        """Divide `shape` into equal tiles, of which the last along an axis may be smaller.

        Their shape is `tile`, or a default that depends on the shape and channels alone. Sides are
        raised to `least` and to `LEAST_SIDE`.
        """
        sides = zip(tile or _default_tile(shape, channels), least, strict=True)
        return cls(regular_edges(shape, [max(side, low, LEAST_SIDE) for side, low in sides]))

    def __reduce__(self) -> tuple[type, tuple[Any]]:
        return TileGrid, (self.edges,)  # pickled without the cached list of boxes

    @cached_property
    def shape(self) -> Shape:
        return tuple(edges[-1] for edges in self.edges)

    @property
    def tile(self) -> Shape:
        """The shape of the first tile."""
        return tuple(edges[1] for edges in self.edges)

    @cached_property
    def counts(self) -> Shape:
        """The number of tiles along each axis."""
        return tuple(len(edges) - 1 for edges in self.edges)

    @cached_property
    def boxes(self) -> list[Box]:
        return list(boxes_between(self.edges))

    def reduced(self, factors: Shape) -> "TileGrid":
        """Return the same tiles on the image downsampled by `factors`.

        A bin of pixels that straddles two tiles goes to the tile of its last pixel.
        """
        sides = zip(self.edges, factors, strict=True)
        return TileGrid(
            tuple((*(e // f for e in edges[:-1]), -(-edges[-1] // f)) for edges, f in sides)
        )

    def grouped(self, counts: Shape) -> tuple["TileGrid", list[list[int]]]:
        """Join `counts` tiles along each axis; return that grid, and the members of each."""
        sides = zip(self.edges, counts, strict=True)
        grid = TileGrid(tuple((*edges[:-1:n], edges[-1]) for edges, n in sides))
        places = np.indices(self.counts).reshape(3, -1).T // counts
        members: list[list[int]] = [[] for _ in grid.boxes]
        for index, group in enumerate(np.ravel_multi_index(places.T, grid.counts).tolist()):
            members[group].append(index)
        return grid, members

    def grown(self, box: Box, halo: Shape) -> Box:
        """Return a box with its halo, clipped to the image."""
        return tuple(
            slice(max(side.start - depth, 0), min(side.stop + depth, n))
            for side, depth, n in zip(box, halo, self.shape, strict=True)
        )

    def tiles_meeting(self, box: Box) -> list[int]:
        """Return the indices of the tiles that overlap a box."""
        ranges = [
            range(
                bisect_right(edges, side.start) - 1, bisect_left(edges, min(side.stop, edges[-1]))
            )
            for side, edges in zip(box, self.edges, strict=True)
        ]
        _, rows, columns = self.counts
        return [(z * rows + y) * columns + x for z, y, x in itertools.product(*ranges)]

    def preceding(self, index: int) -> dict[int, int]:
        """Map each axis to the index of the tile that precedes this one, where there is one."""
        strides = self.counts[1] * self.counts[2], self.counts[2], 1
        box = self.boxes[index]
        return {axis: index - strides[axis] for axis in range(3) if box[axis].start}

    def points_by_tile(self, positions: Doubles, reach: tuple[float, ...]) -> dict[int, Longs]:
        """Map the index of each tile to the rows of `positions` that lie within `reach` of it.

        Positions and reach are (z, y, x). Tiles that no position reaches may be left out.
        """
        if self.tile == self.shape:
            return {0: np.arange(len(positions))}
        points, tiles = np.arange(len(positions)), np.zeros(len(positions), np.int64)
        for axis, (edges, count) in enumerate(zip(self.edges, self.counts, strict=True)):
            if count > 1:
                low, high = (
                    np.searchsorted(edges[1:-1], positions[points, axis] + by, "right")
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
    """Choose a tile shape that is near a square or a cube, and divides the image about evenly."""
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
