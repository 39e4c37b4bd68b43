"""The region adjacency graph: each region's size and means, and which regions touch."""

from typing import NamedTuple

import numpy as np

from .._utils.types import Bools, Doubles, Floats, Ints
from .jit import inline, kernel

#: Entries in the cache of pairs that were pooled lately; a power of two.
_RECENT = 4096


class RegionGraph(NamedTuple):
    """A region adjacency graph, with a row per region and per pair that shares a border."""

    sizes: Doubles  # in pixels
    means: Floats  # z, y and x in the units of spacing, then the features
    pairs: Ints
    borders: Floats  # the area that each pair shares

    @property
    def regions(self) -> int:
        return len(self.sizes)


def components(count: int, pairs: Ints) -> tuple[Ints, int]:
    """Return the connected component of each of `count` nodes, and the number of components.

    `pairs` are the edges. Components are numbered in the order of their first members.
    """
    lookup = np.arange(count, dtype=np.int32)
    return lookup, _number_components(pairs, lookup)


def contract(graph: RegionGraph, lookup: Ints, count: int) -> RegionGraph:
    """Return the graph of `count` regions in which region i has become part of `lookup[i]`.

    A region whose lookup is -1 is dropped.
    """
    sizes = np.zeros(count)
    means = np.zeros((count, graph.means.shape[1]), np.float32)
    pooled = graph._replace(sizes=sizes, means=means)
    joined = np.zeros(count, bool)
    _pool_regions(graph, lookup, pooled, joined)
    links = pool_borders(graph.pairs, graph.borders, lookup, sizes, joined)
    return RegionGraph(sizes, means, *links)


def pool_borders(
    pairs: Ints, borders: Floats, lookup: Ints, sizes: Doubles, joined: Bools | None = None
) -> tuple[Ints, Floats]:
    """Relabel pairs by `lookup`, and return the distinct pairs with their summed borders.

    Pairs within one region, or with -1, are dropped. `sizes` are those of the new regions. If
    `pairs` are distinct already, `joined` may say which new regions have several members.
    """
    joined = np.ones(len(sizes), bool) if joined is None else joined
    new_pairs, new_borders = np.empty_like(pairs), np.empty_like(borders)
    latest, earlier = np.full(len(sizes), -1, np.int32), np.empty(len(pairs), np.int32)
    recent = np.zeros(_RECENT, np.int32)
    kept = _pool_borders(
        pairs, borders, lookup, sizes, joined, latest, earlier, recent, new_pairs, new_borders
    )
    return new_pairs[:kept].copy(), new_borders[:kept].copy()


@inline
def find(parents: Ints, region: int) -> int:
    """Return the root of a region in a union-find forest, shortening the path to it."""
    at = np.uint32(region)
    while np.uint32(parents[at]) != at:
        parents[at] = parents[np.uint32(parents[at])]
        at = np.uint32(parents[at])
    return np.int32(at)  # type: ignore[return-value]


@inline
def add_region(source: RegionGraph, region: int, target: RegionGraph, into: int) -> None:
    """Add a region of `source` to region `into` of `target`, updating its size and means."""
    target.sizes[into] += source.sizes[region]
    share = np.float32(source.sizes[region] / target.sizes[into])
    for c in range(source.means.shape[1]):
        target.means[into, c] += (source.means[region, c] - target.means[into, c]) * share


@kernel
def _number_components(pairs: Ints, parents: Ints) -> int:
    """Join the pairs by union-find, overwrite `parents` with components, and return the count."""
    for edge in range(len(pairs)):
        a, b = find(parents, pairs[edge, 0]), find(parents, pairs[edge, 1])
        parents[max(a, b)] = min(a, b)
    count = 0
    for region in range(len(parents)):  # a parent comes first, so it has its number already
        if parents[region] == region:
            parents[region] = count
            count += 1
        else:
            parents[region] = parents[parents[region]]
    return count


@kernel
def _pool_regions(graph: RegionGraph, lookup: Ints, out: RegionGraph, joined: Bools) -> None:
    for region in range(len(lookup)):
        if lookup[region] >= 0:
            joined[lookup[region]] = out.sizes[lookup[region]] > 0
            add_region(graph, region, out, lookup[region])


@kernel
def _pool_borders(
    pairs: Ints,
    borders: Floats,
    lookup: Ints,
    sizes: Doubles,
    joined: Bools,
    latest: Ints,
    earlier: Ints,
    recent: Ints,
    new_pairs: Ints,
    new_borders: Floats,
) -> int:
    """Run the loop of `pool_borders`, and return the number of distinct pairs.

    `latest` and `earlier` chain each region's pairs into a list; `recent` is a hash table of pairs.
    """
    kept = 0
    for pair in range(len(pairs)):
        a, b = lookup[np.uint32(pairs[pair, 0])], lookup[np.uint32(pairs[pair, 1])]
        a, b = min(a, b), max(a, b)
        if a == b or a < 0:
            continue
        if not joined[np.uint32(a)] | joined[np.uint32(b)]:  # no other pair can be the same
            swap = (b - a) * (sizes[np.uint32(a)] > sizes[np.uint32(b)])
            new_pairs[kept, 0], new_pairs[kept, 1] = a + swap, b - swap
            new_borders[kept] = borders[pair]
            kept += 1
            continue
        bucket = np.uint32((a * 97 + b) & (_RECENT - 1))
        known = recent[bucket]  # nearly always the pair of a row ago
        x, y = new_pairs[np.uint32(known), 0], new_pairs[np.uint32(known), 1]
        if (known < kept) & (min(x, y) == a) & (max(x, y) == b):
            new_borders[np.uint32(known)] += borders[pair]
            continue
        # A pair is listed under its smaller region, so that a huge one makes no long list.
        swap = (b - a) * (sizes[np.uint32(a)] > sizes[np.uint32(b)])
        a, b = a + swap, b - swap
        known = latest[np.uint32(a)]
        while known >= 0 and new_pairs[np.uint32(known), 1] != b:
            known = earlier[np.uint32(known)]
        if known < 0:
            new_pairs[kept, 0], new_pairs[kept, 1], new_borders[kept] = a, b, 0
            earlier[kept], latest[a] = latest[a], kept
            known, kept = kept, kept + 1
        new_borders[np.uint32(known)] += borders[pair]
        recent[bucket] = known
    return kept
