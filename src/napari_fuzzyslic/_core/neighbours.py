"""Linked lists of neighbours and a priority queue of regions, for merging and peeling."""

from typing import NamedTuple

import numpy as np

from .._utils.types import Array, Floats, Ints, Longs
from .graph import RegionGraph
from .jit import inline, kernel

#: Comes after every entry of a queue.
NO_ENTRY = 2**63 - 1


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


class Queue(NamedTuple):
    """A priority queue of regions, whose entries are as `entry` makes them.

    `entries` has two parts. `entries[ends[1]:]` is sorted and ends in `NO_ENTRY`: it holds the
    first entries that still wait. `entries[:ends[0]]` is a heap of the regions that were queued
    again with a new priority. The next region is the smaller of the two parts' first entries.
    """

    entries: Longs
    ends: Longs


def queue_of(priorities: Array, regions: Longs, room: int = 0) -> Queue:
    """Queue regions by their priorities, with `room` for more than have been taken out."""
    entries = np.full(room + len(regions) + 1, NO_ENTRY, np.int64)
    bits = priorities.astype(np.float32).view(np.int32).astype(np.int64)
    entries[room:-1] = np.sort(bits << 32 | regions)
    return Queue(entries, np.array([0, room], np.int64))


@inline
def entry(priority: float, region: int) -> int:
    """Pack a queue's entry: the priority's bits, which sort as it does, and then the region."""
    return np.int64(np.float32(priority).view(np.int32)) << 32 | region  # type: ignore[return-value]


@inline
def region_of(item: int) -> int:
    return item & 0xFFFFFFFF


@inline
def least_entry(queue: Queue) -> int:
    """Return the entry that comes first, or `NO_ENTRY`."""
    entries, ends = queue
    return min(entries[0] if ends[0] else NO_ENTRY, entries[ends[1]])


@inline
def drop_least(queue: Queue) -> None:
    entries, ends = queue
    if not ends[0] or entries[ends[1]] < entries[0]:
        ends[1] += 1
        return
    ends[0] -= 1
    at, length, one = np.uint64(0), np.uint64(ends[0]), np.uint64(1)
    item = entries[length]
    while at + at + one < length:
        child = at + at + one
        child += np.uint64(entries[child + one] < entries[child])  # `item` stands after the last
        if item <= entries[child]:
            break
        entries[at], at = entries[child], child
    entries[at] = item


@inline
def requeue(queue: Queue, item: int) -> None:
    """Add an entry, for which there must be room."""
    entries, at = queue.entries, queue.ends[0]
    queue.ends[0] += 1
    while at > 0 and entries[(at - 1) >> 1] > item:
        entries[at], at = entries[(at - 1) >> 1], (at - 1) >> 1
    entries[at] = item
