"""Stitch: join the pieces of all tiles into one region graph."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..core.arrays import Bools, Floats, Ints, Longs
from ..core.graph import Graph, components, contract
from ..core.merging import foresee_merges
from ..core.pieces import Runs, face_areas
from .cutting import Cut, Pieces, cut_and_forget, cut_tile, interior
from .runner import Gather, Runner, Tick


class Mosaic(NamedTuple):
    """What is kept of the tiles' pieces, to draw them again."""

    cuts: Sequence[Cut]
    runs: Sequence[Runs | None]  # None where the tile is to be cut again
    absorbed: Sequence[Ints | None]
    names: Sequence[Longs]
    sizes: Sequence[Floats]


class _Seam(NamedTuple):
    """Where a tile meets the one before it along an axis."""

    other: int
    pairs: Ints  # (the other's piece, this tile's)
    borders: Floats
    joined: Bools


class _Tile(NamedTuple):
    pieces: Pieces
    seams: list[_Seam]
    merges: Ints  # these two as from `foresee_merges`
    prices: Floats


def stitch(
    runner: Runner, cuts: Sequence[Cut], count: int, tick: Tick
) -> tuple[Mosaic, Graph, Ints]:
    """Cut every tile. Returns the pieces, the graph of regions, and each piece's region.

    Merges inside a tile that peeling to `count` is sure to make are made here already, which
    takes most of the work and the memory off the one global pass.
    """
    earlier = [runner.plan.before(tile) for tile in range(len(cuts))]
    needs = [[tile, *before.values()] for tile, before in enumerate(earlier)]
    gather = Gather(_match_faces, list(zip(cuts, earlier, strict=True)), needs)
    step = cut_and_forget if runner.lazy else cut_tile
    tiles: deque[_Tile] = deque(runner.collect(step, cuts, cuts[0].halo, tick, gather))
    mosaic = Mosaic(
        cuts,
        [tile.pieces.runs for tile in tiles],
        [tile.pieces.absorbed for tile in tiles],
        [tile.pieces.names for tile in tiles],
        [tile.pieces.graph.sizes.astype(np.float32) for tile in tiles],
    )
    if len(tiles) == 1:
        graph = tiles[0].pieces.graph
        return mosaic, graph, np.arange(graph.regions, dtype=np.int32)
    graph, joins, members = _side_by_side(tiles, _sure_price(tiles, count), tick)
    lookup, regions = components(graph.regions, joins)
    return mosaic, contract(graph, lookup, regions), lookup[members]


def _match_faces(job: tuple[Cut, dict[int, int]], tiles: list[Pieces]) -> _Tile:
    """Reduce a tile's seams to the pairs of pieces that meet there; its faces can then go."""
    (cut, before), (this, *others) = job, tiles
    seams = []
    for (axis, number), other in zip(before.items(), others, strict=True):
        theirs, ours = other.faces[axis, -1], this.faces[axis, 0]
        valid = (theirs >= 0) & (ours >= 0)
        keys = theirs[valid].astype(np.int64) << 32 | ours[valid]
        keys, counts = np.unique(keys, return_counts=True)
        pairs = np.column_stack([keys >> 32, keys & 0xFFFFFFFF]).astype(np.int32)
        borders = (counts * face_areas(cut.spacing)[axis]).astype(np.float32)
        joined = other.names[pairs[:, 0]] == this.names[pairs[:, 1]]
        seams.append(_Seam(number, pairs, borders, joined))
    graph = this.graph
    foreseen = np.empty((0, 2), np.int32), np.zeros(graph.regions, np.float32)
    if cut.cost is not None and this.faces:
        foreseen = foresee_merges(graph, interior(graph.regions, this.faces.values()), cut.cost)
    return _Tile(this._replace(faces={}), seams, *foreseen)


def _sure_price(tiles: Sequence[_Tile], count: int) -> float:
    """A cost that peeling must pass, even if every frozen piece merges as soon as it may."""
    prices = np.concatenate([tile.prices for tile in tiles])
    surplus = len(prices) - count
    return float(np.partition(prices, surplus - 1)[surplus - 1]) if surplus > 0 else 0.0


def _side_by_side(tiles: deque[_Tile], price: float, tick: Tick) -> tuple[Graph, Ints, Ints]:
    """All tiles in one graph, less the merges that cost under `price`. Empties `tiles`.

    Also returns the pairs of the graph that are one region, and each piece's place in it.
    """
    sizes, means, pairs, borders, members, joins = [], [], [], [], [], []
    first = links = 0
    while tiles:
        (graph, *_), seams, merges, prices = tiles.popleft()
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
        tick(1)
    graph = Graph(
        np.concatenate(sizes), np.concatenate(means), np.concatenate(pairs), np.concatenate(borders)
    )
    return graph, np.concatenate(joins), np.concatenate(members)
