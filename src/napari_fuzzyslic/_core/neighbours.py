"""Linked lists of neighbours and a priority queue of regions, for merging and peeling."""

from typing import NamedTuple

import numpy as np

from .._utils.types import Array, Floats, Ints, Longs
from .graph import RegionGraph
from .jit import inline, kernel


class Links(NamedTuple):
    """A graph's adjacency lists, with two links for each pair; -1 ends a list.

    `heads` and `tails` are each region's first and last link. For each link, `following` is the
    next one, `targets` is the neighbour and `borders` is the area shared with it.
    """

    heads: Ints
    tails: Ints
    following: Ints
    targets: Ints
    borders: Floats


def link(graph: RegionGraph) -> Links:
    """Build the adjacency lists of a graph."""
    links = Links(
        np.full(graph.regions, -1, np.int32),
        np.full(graph.regions, -1, np.int32),
        np.empty(graph.pairs.size, np.int32),
        np.empty(graph.pairs.size, np.int32),
        np.empty(graph.pairs.size, np.float32),
    )
    _chain(graph, links)
    return links


@kernel
def _chain(graph: RegionGraph, links: Links) -> None:
    for each in range(len(links.targets)):
        pair, side = each >> 1, each & 1
        region = graph.pairs[pair, side]
        links.targets[each], links.borders[each] = graph.pairs[pair, 1 - side], graph.borders[pair]
        if links.heads[region] < 0:
            links.tails[region] = each
        links.following[each], links.heads[region] = links.heads[region], each


def queue_of(priorities: Array, regions: Longs) -> Longs:
    """Build a min-heap of regions, whose entries are as `entry` makes them."""
    return np.sort(priorities.astype(np.float32).view(np.int32).astype(np.int64) << 32 | regions)


@inline
def entry(priority: float, region: int) -> int:
    """Pack a heap entry: the priority's bits, which sort as it does, and then the region."""
    return np.int64(np.float32(priority).view(np.int32)) << 32 | region  # type: ignore[return-value]


@inline
def first_region(queue: Longs) -> int:
    return queue[0] & 0xFFFFFFFF  # type: ignore[no-any-return]


@inline
def replace_first(queue: Longs, length: int, item: int) -> None:
    """Replace the heap's least entry with `item`, and restore the heap's order."""
    at = 0
    while 2 * at + 1 < length:
        child = 2 * at + 1
        child += queue[min(child + 1, length - 1)] < queue[child]
        if item <= queue[child]:
            break
        queue[at], at = queue[child], child
    queue[at] = item


@inline
def drop_first(queue: Longs, length: int) -> int:
    """Remove the least entry, and return the new length."""
    replace_first(queue, length - 1, queue[length - 1])
    return length - 1


@inline
def push(queue: Longs, length: int, item: int) -> int:
    """Add an entry, and return the new length."""
    at = length
    while at > 0 and queue[(at - 1) // 2] > item:
        queue[at], at = queue[(at - 1) // 2], (at - 1) // 2
    queue[at] = item
    return length + 1
