"""Stitch: join the pieces of all tiles into one region graph."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..core.arrays import Bools, Floats, Ints, Longs
from ..core.graph import Graph, components, contract
from ..core.pieces import Runs, face_areas
from .cutting import Cut, Pieces, cut_tile
from .runner import Gather, Runner, Tick, Window


class Mosaic(NamedTuple):
    """What is kept of the tiles' pieces, to draw them again."""

    cuts: Sequence[Cut]
    runs: Sequence[Runs | None]  # None where the tile is to be cut again
    firsts: Longs  # the pieces of tile t are numbered firsts[t]:firsts[t + 1]
    names: Longs
    sizes: Floats


class _Seam(NamedTuple):
    """Where a tile meets the one before it along an axis."""

    other: int
    pairs: Ints  # (the other's piece, this tile's)
    borders: Floats
    joined: Bools


def stitch(runner: Runner, cuts: Sequence[Cut], tick: Tick) -> tuple[Mosaic, Graph, Ints]:
    """Cut every tile. Returns the pieces, the graph of regions, and each piece's region."""
    earlier = [runner.plan.before(tile) for tile in range(len(cuts))]
    jobs = [(before, face_areas(cuts[0].spacing)) for before in earlier]
    needs = [[tile, *before.values()] for tile, before in enumerate(earlier)]
    step = _cut_and_forget if runner.lazy else cut_tile
    tiles = runner.collect(step, cuts, cuts[0].halo, tick, Gather(_match_faces, jobs, needs))
    firsts = np.cumsum([0, *(pieces.graph.regions for pieces, _ in tiles)])
    if firsts[-1] + 2 * sum(len(pieces.graph.pairs) for pieces, _ in tiles) >= 2**31:
        raise ValueError("n_segments is too high for one region graph; lower it, or crop the image")
    runs = [pieces.runs for pieces, _ in tiles]
    names = np.concatenate([pieces.names for pieces, _ in tiles])
    graph, joins = _side_by_side(tiles, firsts)
    mosaic = Mosaic(cuts, runs, firsts, names, graph.sizes.astype(np.float32))
    lookup, count = components(graph.regions, joins)
    return mosaic, contract(graph, lookup, count) if len(cuts) > 1 else graph, lookup


def _cut_and_forget(cut: Cut, window: Window) -> Pieces:
    return cut_tile(cut, window)._replace(runs=None)


def _match_faces(
    job: tuple[dict[int, int], tuple[float, ...]], tiles: list[Pieces]
) -> tuple[Pieces, list[_Seam]]:
    """Reduce a tile's seams to the pairs of pieces that meet there; its faces can then go."""
    (before, areas), (this, *others) = job, tiles
    seams = []
    for (axis, number), other in zip(before.items(), others, strict=True):
        theirs, ours = other.faces[axis, -1], this.faces[axis, 0]
        valid = (theirs >= 0) & (ours >= 0)
        keys, counts = np.unique(
            theirs[valid].astype(np.int64) << 32 | ours[valid], return_counts=True
        )
        pairs = np.column_stack([keys >> 32, keys & 0xFFFFFFFF]).astype(np.int32)
        joined = other.names[pairs[:, 0]] == this.names[pairs[:, 1]]
        seams.append(_Seam(number, pairs, (counts * areas[axis]).astype(np.float32), joined))
    return this._replace(faces={}), seams


def _side_by_side(tiles: list[tuple[Pieces, list[_Seam]]], firsts: Longs) -> tuple[Graph, Ints]:
    """All pieces in one graph, and the pairs of them that are one region. Empties `tiles`."""
    sizes, means, pairs, borders, joins = [], [], [], [], [np.empty((0, 2), np.int32)]
    for tile, (pieces, seams) in enumerate(tiles):
        sizes.append(pieces.graph.sizes)
        means.append(pieces.graph.means)
        pairs.append(pieces.graph.pairs + np.int32(firsts[tile]))
        borders.append(pieces.graph.borders)
        for seam in seams:
            pairs.append(seam.pairs + firsts[[seam.other, tile]].astype(np.int32))
            borders.append(seam.borders)
            joins.append(pairs[-1][seam.joined])
    tiles.clear()
    return Graph(*map(np.concatenate, (sizes, means, pairs, borders))), np.concatenate(joins)
