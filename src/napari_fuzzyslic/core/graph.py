"""The region graph: what each region is like, and which regions touch."""

from typing import NamedTuple

import numpy as np

from .arrays import Doubles, Floats, Ints
from .jit import inline, kernel


class Graph(NamedTuple):
    """One row per region, and one per pair of regions that share a border."""

    sizes: Doubles  # in pixels
    means: Floats  # z, y and x in the units of spacing, then the features
    pairs: Ints
    borders: Floats  # the area that each pair shares

    @property
    def regions(self) -> int:
        return len(self.sizes)


def components(count: int, pairs: Ints) -> tuple[Ints, int]:
    """Number the groups that the pairs connect, in the order of their first members."""
    lookup = np.arange(count, dtype=np.int32)
    return lookup, _number_components(pairs, lookup)


def contract(graph: Graph, lookup: Ints, count: int) -> Graph:
    """The graph in which region i has become part of `lookup[i]`, or has gone if that is -1."""
    sizes = np.zeros(count)
    means = np.zeros((count, graph.means.shape[1]), np.float32)
    pairs, borders = np.empty_like(graph.pairs), np.empty_like(graph.borders)
    latest, earlier = np.full(count, -1, np.int32), np.empty(len(pairs), np.int32)
    kept = _contract(graph, lookup, Graph(sizes, means, pairs, borders), latest, earlier)
    return Graph(sizes, means, pairs[:kept].copy(), borders[:kept].copy())


@inline
def find(parents: Ints, region: int) -> int:
    """The root of a region in a union-find forest."""
    while parents[region] != region:
        parents[region] = parents[parents[region]]
        region = parents[region]
    return region


@inline
def pour(source: Graph, region: int, target: Graph, into: int) -> None:
    """Add one region's size and means to another's."""
    target.sizes[into] += source.sizes[region]
    share = np.float32(source.sizes[region] / target.sizes[into])
    for c in range(source.means.shape[1]):
        target.means[into, c] += (source.means[region, c] - target.means[into, c]) * share


@kernel
def _number_components(pairs: Ints, parents: Ints) -> int:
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
def _contract(graph: Graph, lookup: Ints, out: Graph, latest: Ints, earlier: Ints) -> int:
    for region in range(len(lookup)):
        if lookup[region] >= 0:
            pour(graph, region, out, lookup[region])
    kept = 0
    for edge in range(len(graph.pairs)):
        a, b = lookup[graph.pairs[edge, 0]], lookup[graph.pairs[edge, 1]]
        if a == b or a < 0 or b < 0:
            continue
        # A pair is listed under its smaller region, so that a huge one makes no long list.
        if out.sizes[a] > out.sizes[b] or (out.sizes[a] == out.sizes[b] and a > b):
            a, b = b, a
        known = latest[a]
        while known >= 0 and out.pairs[known, 1] != b:
            known = earlier[known]
        if known >= 0:
            out.borders[known] += graph.borders[edge]
        else:
            out.pairs[kept, 0], out.pairs[kept, 1], out.borders[kept] = a, b, graph.borders[edge]
            earlier[kept], latest[a] = latest[a], kept
            kept += 1
    return kept
