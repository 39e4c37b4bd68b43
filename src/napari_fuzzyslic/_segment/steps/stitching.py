"""Stitch: join the pieces of all tiles into one region graph."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._core.graph import RegionGraph, components, contract
from ..._core.pieces import face_areas
from ..._tiling.grid import TileGrid
from ..._tiling.runner import Handle
from ..._utils.progress import Report
from ..._utils.types import Bools, Floats, Ints, Longs
from .labelling import TilePieces


class StitchedPieces(NamedTuple):
    """What is kept of the tiles' pieces, to draw them."""

    grid: TileGrid
    runs: Sequence[Handle]
    names: Sequence[Longs]
    sizes: Sequence[Floats]

    def shared_out(self, values: Ints, invalid: int) -> list[Ints]:
        """From a value for each piece, a lookup for each tile's runs."""
        lookups, first = [], 0
        for names in self.names:
            lookups.append(np.append(values[first : first + len(names)], np.int32(invalid)))
            first += len(names)
        return lookups

    def owners(self, lookup: Ints) -> tuple[Longs, Ints]:
        """The names, in order, and what the largest piece of each has in a lookup."""
        names = np.concatenate(self.names)
        order = np.lexsort((-np.concatenate(self.sizes), names))
        names, largest = np.unique(names[order], return_index=True)
        return names, lookup[order[largest]]


class _Seam(NamedTuple):
    """Where a tile meets the one before it along an axis."""

    other: int
    pairs: Ints  # (the other's piece, this tile's)
    borders: Floats
    joined: Bools


def stitch(
    grid: TileGrid,
    tiles: list[TilePieces],
    runs: Sequence[Handle],
    spacing: tuple[float, ...],
    count: int,
    report: Report,
) -> tuple[StitchedPieces, RegionGraph, Ints]:
    """The pieces, the graph of regions, and each piece's region. Empties `tiles`.

    Merges inside a tile that peeling to `count` is sure to make are made here already, which
    takes most of the work and the memory off the one global pass.
    """
    sizes = [tile.graph.sizes.astype(np.float32) for tile in tiles]
    mosaic = StitchedPieces(grid, runs, [tile.names for tile in tiles], sizes)
    if len(tiles) == 1:
        graph = tiles.pop().graph
        return mosaic, graph, np.arange(graph.regions, dtype=np.int32)
    areas = face_areas(spacing)
    seams = [
        [_seam(tiles, other, tile, axis, areas[axis]) for axis, other in grid.before(tile).items()]
        for tile in range(len(tiles))
    ]
    price, waiting = _sure_price(tiles, count), deque(zip(tiles, seams, strict=True))
    tiles.clear()
    seams.clear()
    graph, joins, members = _side_by_side(waiting, price, report)
    lookup, regions = components(graph.regions, joins)
    return mosaic, contract(graph, lookup, regions), lookup[members]


def _seam(tiles: list[TilePieces], before: int, after: int, axis: int, area: float) -> _Seam:
    """Reduce two faces to the pairs of pieces that meet there."""
    theirs, ours = tiles[before].faces.pop((axis, -1)), tiles[after].faces.pop((axis, 0))
    valid = (theirs >= 0) & (ours >= 0)
    keys, counts = np.unique(theirs[valid].astype(np.int64) << 32 | ours[valid], return_counts=True)
    pairs = np.column_stack([keys >> 32, keys & 0xFFFFFFFF]).astype(np.int32)
    joined = tiles[before].names[pairs[:, 0]] == tiles[after].names[pairs[:, 1]]
    return _Seam(before, pairs, (counts * area).astype(np.float32), joined)


def _sure_price(tiles: Sequence[TilePieces], count: int) -> float:
    """A cost that peeling must pass, even if every frozen piece merges as soon as it may."""
    prices = np.concatenate([tile.prices for tile in tiles])
    surplus = len(prices) - count
    return float(np.partition(prices, surplus - 1)[surplus - 1]) if surplus > 0 else 0.0


def _side_by_side(
    tiles: deque[tuple[TilePieces, list[_Seam]]], price: float, report: Report
) -> tuple[RegionGraph, Ints, Ints]:
    """All tiles in one graph, less the merges that cost under `price`. Empties `tiles`.

    Also returns the pairs of the graph that are one region, and each piece's place in it.
    """
    sizes, means, pairs, borders, members, joins = [], [], [], [], [], []
    first = links = 0
    while tiles:
        (graph, _, _, merges, prices, _), seams = tiles.popleft()
        lookup, count = components(graph.regions, merges[prices[merges[:, 0]] < price])
        graph = contract(graph, lookup, count) if count < graph.regions else graph
        links += graph.pairs.size + sum(seam.pairs.size for seam in seams)
        if first + count + links >= 2**31:
            raise ValueError("n_segments is too high for one region graph; lower it, or crop")
        members.append(lookup + first)
        sizes.append(graph.sizes)
        means.append(graph.means)
        pairs.append(graph.pairs + first)
        borders.append(graph.borders)
        for seam in seams:
            theirs, ours = seam.pairs.T
            pairs.append(np.column_stack([members[seam.other][theirs], members[-1][ours]]))
            borders.append(seam.borders)
            joins.append(pairs[-1][seam.joined])
        first += count
        report(1, "stitching")
    graph = RegionGraph(
        np.concatenate(sizes), np.concatenate(means), np.concatenate(pairs), np.concatenate(borders)
    )
    return graph, np.concatenate(joins), np.concatenate(members)
