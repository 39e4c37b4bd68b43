"""Join the pieces of all tiles into one region graph."""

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
    """The run lengths, ids and sizes of each tile's pieces, from which labels are drawn.

    Pieces are numbered through all tiles in order.
    """

    grid: TileGrid
    runs: Sequence[Handle]
    ids: Sequence[Longs]
    sizes: Sequence[Floats]

    def lookups_by_tile(self, values: Ints, invalid: int) -> list[Ints]:
        """Split a value for each piece into a lookup for each tile's runs, ending in `invalid`."""
        lookups, first = [], 0
        for ids in self.ids:
            lookups.append(np.append(values[first : first + len(ids)], np.int32(invalid)))
            first += len(ids)
        return lookups

    def owners(self, lookup: Ints) -> tuple[Longs, Ints]:
        """Return the distinct ids, sorted, and what `lookup` holds for each one's largest piece."""
        ids = np.concatenate(self.ids)
        order = np.lexsort((-np.concatenate(self.sizes), ids))
        ids, largest = np.unique(ids[order], return_index=True)
        return ids, lookup[order[largest]]


class _Seam(NamedTuple):
    """The pieces that touch where a tile meets the one before it along an axis."""

    other: int  # the index of that tile
    pairs: Ints  # (the other's piece, this tile's)
    borders: Floats
    joined: Bools  # whether a pair has one id, and so is one region


def stitch(
    grid: TileGrid,
    tiles: list[TilePieces],
    runs: Sequence[Handle],
    spacing: tuple[float, ...],
    count: int,
    report: Report,
) -> tuple[StitchedPieces, RegionGraph, Ints]:
    """Join the tiles, and return their pieces, the graph of regions, and each piece's region.

    Merges inside a tile that peeling to `count` is sure to make are made here already, which takes
    most of the work and the memory off the one global pass. Empties `tiles`.
    """
    sizes = [tile.graph.sizes.astype(np.float32) for tile in tiles]
    pieces = StitchedPieces(grid, runs, [tile.ids for tile in tiles], sizes)
    if len(tiles) == 1:
        graph = tiles.pop().graph
        return pieces, graph, np.arange(graph.regions, dtype=np.int32)
    areas = face_areas(spacing)
    seams = [
        [_seam(tiles, other, i, axis, areas[axis]) for axis, other in grid.preceding(i).items()]
        for i in range(len(tiles))
    ]
    ceiling, waiting = _cost_ceiling(tiles, count), deque(zip(tiles, seams, strict=True))
    tiles.clear()
    seams.clear()
    graph, joins, members = _concatenated(waiting, ceiling, report)
    lookup, regions = components(graph.regions, joins)
    return pieces, contract(graph, lookup, regions), lookup[members]


def _seam(tiles: list[TilePieces], before: int, after: int, axis: int, area: float) -> _Seam:
    """Find the pairs of pieces that touch between two tiles, and drop the two faces."""
    theirs, ours = tiles[before].faces.pop((axis, -1)), tiles[after].faces.pop((axis, 0))
    valid = (theirs >= 0) & (ours >= 0)
    keys, counts = np.unique(theirs[valid].astype(np.int64) << 32 | ours[valid], return_counts=True)
    pairs = np.column_stack([keys >> 32, keys & 0xFFFFFFFF]).astype(np.int32)
    joined = tiles[before].ids[pairs[:, 0]] == tiles[after].ids[pairs[:, 1]]
    return _Seam(before, pairs, (counts * area).astype(np.float32), joined)


def _cost_ceiling(tiles: Sequence[TilePieces], count: int) -> float:
    """Return a cost below which peeling to `count` is sure to make every merge.

    That holds even if every piece that `local_merges` froze merges as soon as it may.
    """
    costs = np.concatenate([tile.costs for tile in tiles])
    surplus = len(costs) - count
    return float(np.partition(costs, surplus - 1)[surplus - 1]) if surplus > 0 else 0.0


def _concatenated(
    tiles: deque[tuple[TilePieces, list[_Seam]]], ceiling: float, report: Report
) -> tuple[RegionGraph, Ints, Ints]:
    """Put all tiles in one graph, making the merges that cost under `ceiling`. Empties `tiles`.

    Also returns the pairs of nodes that are one region across a seam, and each piece's node.
    """
    sizes, means, pairs, borders, members, joins = [], [], [], [], [], []
    first = links = 0
    while tiles:
        (graph, _, _, merges, costs, _), seams = tiles.popleft()
        lookup, count = components(graph.regions, merges[costs[merges[:, 0]] < ceiling])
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
