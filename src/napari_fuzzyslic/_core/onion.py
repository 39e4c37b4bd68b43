"""Onion Peeling as published (Algorithm 2), on a region graph."""

import math

import numpy as np

from .._utils.types import Floats, Ints
from .graph import RegionGraph
from .jit import inline, kernel
from .merging import squared_distance
from .neighbours import (
    NO_ENTRY,
    Links,
    Queue,
    drop_least,
    entry,
    least_entry,
    link,
    queue_of,
    region_of,
    requeue,
)

_WAITING, _QUEUED = -1, -2


def more_seeds(seeds: float, wanted: int, found: int, amplification: float) -> int:
    """Return the number of seeds for a rerun, after `found` superpixels fell short of `wanted`.

    This is the paper's m² / M + m A, when `seeds` was m. A run that collapsed says little, so the
    growth is capped; it is at least a tenth.
    """
    asked = seeds * wanted / max(found, 1) + seeds * amplification
    return math.ceil(min(max(asked, 1.1 * seeds), 4 * seeds))


def peel(graph: RegionGraph, count: int, islands: Ints, pull: float) -> Ints:
    """Remove the smallest regions until `count` are left; return (leaving, staying) pairs.

    `islands` gives each region's connected component. The largest region of each stays, or the
    others would have nowhere to go. `pull` weights position in the distance between regions.
    """
    # Regions of equal size leave in a scattered order, not a row at a time.
    scatter = (graph.means[:, :3] * (0.4142136, 0.7548777, 0.5698403)).sum(1) % 1
    sizes = graph.sizes + scatter / 2
    order = np.argsort(sizes, kind="stable")
    largest = np.zeros(islands.max() + 1, np.int64)
    np.maximum.at(largest, islands[order], np.arange(len(order)))
    leaving = np.delete(order, largest)[: graph.regions - count]
    owners = np.arange(graph.regions, dtype=np.int32)
    owners[leaving] = _WAITING
    queue = queue_of(sizes[:0], leaving[:0], room=len(leaving))
    _peel(graph, link(graph), sizes.astype(np.float32), pull, owners, queue)
    return np.column_stack([leaving, owners[leaving]]).astype(np.int32)


@inline
def _queue_neighbours(links: Links, sizes: Floats, owners: Ints, queue: Queue, region: int) -> None:
    """Queue a region's waiting neighbours now that it has an owner."""
    each = links.heads[region]
    while each >= 0:
        other = links.targets[each]
        if owners[other] == _WAITING:
            owners[other] = _QUEUED
            requeue(queue, entry(sizes[other], other))
        each = links.following[each]


@kernel
def _peel(
    graph: RegionGraph, links: Links, sizes: Floats, pull: float, owners: Ints, queue: Queue
) -> None:
    """Give each leaving region to the most similar survivor that it touches, smallest first.

    One that touches only other leaving regions waits for them: the onion peels from outside.
    """
    for region in range(len(owners)):
        if owners[region] == region:
            _queue_neighbours(links, sizes, owners, queue, region)
    while least_entry(queue) != NO_ENTRY:
        region = region_of(least_entry(queue))
        drop_least(queue)
        least, each = np.inf, links.heads[region]
        while each >= 0:
            owner = owners[links.targets[each]]
            if owner >= 0:
                distance = squared_distance(graph, region, owner, pull)  # d = ‖c_i - c_j‖
                if distance < least or owners[region] < 0:
                    owners[region], least = owner, distance
            each = links.following[each]
        _queue_neighbours(links, sizes, owners, queue, region)
