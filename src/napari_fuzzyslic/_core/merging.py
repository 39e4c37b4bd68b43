"""Merge adjacent regions one pair at a time: specks (tiny regions) by size, or any by cost."""

import math
from typing import NamedTuple

import numpy as np

from .._utils.progress import Report, no_progress
from .._utils.types import Bools, Floats, Ints
from .graph import RegionGraph, add_region, find
from .jit import inline, kernel, unsigned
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

#: A region leaves it to neighbours this many times smaller to propose a merge with it, and is
#: not looked at again for taking one in. A hub with many small neighbours then costs linear time.
_SIZE_RATIO = 16
#: Peeling seldom leaves a tile fewer than this share of the regions that it leaves on average.
_LEAST_KEPT = 0.66
#: Merges between two chances to cancel.
_BATCH = 1 << 16


class MergeCost(NamedTuple):
    """The weights in the cost of a merge."""

    pull: float  # of the squared distance between centroids
    floor: float  # added to that and the squared distance between mean features
    evenness: float = 0.0  # one over the size at which a merge costs twice as much

    @classmethod
    def at(cls, compactness: float, width: float) -> "MergeCost":
        """Return the weights for superpixels of a given width.

        Both terms keep the sizes from drifting apart.
        """
        return cls(0.5 * (compactness / width) ** 2, 0.3 * compactness**2)


#: A speck's mean is mostly noise, so a difference of under about 9 says little.
_SPECK_COST = MergeCost(0.0, 80.0)


class _MergeState(NamedTuple):
    """The arrays that `_merge` keeps between batches, with an entry for each region."""

    parents: Ints
    seen: Ints  # scratch: the link that already leads to each neighbour
    frozen: Bools  # regions that may not merge
    costs: Floats  # the highest cost so far, as each region left or froze


def absorb_small(graph: RegionGraph, least_size: float, movable: Bools) -> Ints:
    """Merge each movable region under `least_size`, smallest first, into a neighbour.

    That is the neighbour that is most alike and shares most border. Returns the merged pairs
    as (leaving, staying).
    """
    specks = np.flatnonzero(movable & (graph.sizes < least_size))
    queue = queue_of(graph.sizes[specks], specks)
    return _run(graph, queue, len(specks), float(least_size), _SPECK_COST)[0]


def merge_cheapest(graph: RegionGraph, count: int, weights: MergeCost, report: Report) -> Ints:
    """Merge the cheapest adjacent pair until `count` regions, or only islands, are left.

    Returns the merged pairs in order; the first few of them give any higher count.
    """
    queue = _cost_queue(graph, weights)
    return _run(graph, queue, graph.regions - count, 0.0, weights, report=report)[0]


def merge_up_to(graph: RegionGraph, ceiling: float, weights: MergeCost) -> tuple[Ints, Floats]:
    """Merge the cheapest adjacent pair for as long as it costs less than `ceiling`.

    Returns the merged pairs in order and, for each, the highest cost until then.
    """
    queue = _cost_queue(graph, weights)
    merged, costs = _run(graph, queue, graph.regions - 1, 0.0, weights, ceiling=ceiling)
    return merged, costs[merged[:, 0]]


def local_merges(
    graph: RegionGraph, movable: Bools, weights: MergeCost, kept_share: float = 1 / 3
) -> tuple[Ints, Floats]:
    """Return the merges that `merge_cheapest` would make in this part of a larger graph.

    A region that is not movable is known only in part, so it is frozen; so is any region once its
    cheapest merge is with a frozen one. `kept_share` is about the share of all regions that will be
    left. Returns the merged pairs in order, and the cost at which each region left or froze.
    """
    wanted = int((1 - _LEAST_KEPT * min(kept_share, 1)) * graph.regions)
    merged, costs = _run(graph, _cost_queue(graph, weights), wanted, 0.0, weights, frozen=~movable)
    costs[movable & (costs == 0)] = costs.max(initial=0)  # the rest freeze where it stopped
    return merged, costs


def _cost_queue(graph: RegionGraph, weights: MergeCost) -> Queue:
    """Return a queue of all regions, ordered by the cost of their cheapest merge."""
    least = np.full(graph.regions, np.inf, np.float32)
    _least_costs(graph, weights, least)
    return queue_of(least, np.arange(graph.regions))


def _run(
    graph: RegionGraph,
    queue: Queue,
    wanted: int,
    least_size: float,
    weights: MergeCost,
    frozen: Bools | None = None,
    report: Report = no_progress,
    ceiling: float = math.inf,
) -> tuple[Ints, Floats]:
    """Make up to `wanted` merges on a copy of the graph, reporting between batches.

    A `least_size` above 0 absorbs the regions under that size; otherwise merges go by cost, up to
    `ceiling`. Returns the (leaving, staying) pairs, and the cost at which each region left or
    froze.
    """
    merged = np.empty((max(wanted, 0), 2), np.int32)
    costs = np.zeros(graph.regions, np.float32)
    if not len(merged):
        return merged, costs
    graph = graph._replace(sizes=graph.sizes.copy(), means=graph.means.copy())
    links = link(graph)
    state = _MergeState(
        np.arange(graph.regions, dtype=np.int32),
        np.full(graph.regions, -1, np.int32),
        np.zeros(graph.regions, bool) if frozen is None else frozen,
        costs,
    )
    done, made = 0, _BATCH
    while made == _BATCH and done < wanted:
        out = merged[done : done + _BATCH]
        made = _merge(graph, links, state, queue, least_size, ceiling, weights, out)
        done += made
        report(done / wanted, "merging")
    return merged[:done], costs


@inline
def _update_links(links: Links, parents: Ints, seen: Ints, region: int) -> None:
    """Point a region's links at its current neighbours, and join links to the same one."""
    each, last = links.heads[region], np.int32(-1)
    links.heads[region] = -1
    while each >= 0:
        at = unsigned(each)
        other, following = unsigned(find(parents, links.targets[at])), links.following[at]
        if other != region:
            if seen[other] >= 0:
                links.borders[unsigned(seen[other])] += links.borders[at]
            else:
                seen[other], links.targets[at], links.following[at] = each, other, -1
                if last < 0:
                    links.heads[region] = each
                else:
                    links.following[unsigned(last)] = each
                last = each
        each = following
    links.tails[region] = last


@inline
def squared_distance(graph: RegionGraph, a: int, b: int, pull: float) -> float:
    """Return SLIC's squared distance between two regions' means; `pull` weights position."""
    position_part = feature_part = np.float32(0)
    for c in range(3):
        gap = graph.means[a, c] - graph.means[b, c]
        position_part += gap * gap
    for c in range(np.uint64(3), np.uint64(graph.means.shape[1])):
        gap = graph.means[a, c] - graph.means[b, c]
        feature_part += gap * gap
    return feature_part + pull * position_part  # type: ignore[return-value]


@inline
def _pair_cost(graph: RegionGraph, a: int, b: int, border: float, weights: MergeCost) -> float:
    """Return the cost of merging two regions.

    It is the square of Ward's cost with the distance unsquared, lowered by a long shared border.
    """
    size_a, size_b = graph.sizes[a], graph.sizes[b]
    squares = squared_distance(graph, a, b, weights.pull) + weights.floor
    both = size_a + size_b
    size_term = size_a * size_b * (1 + (both * weights.evenness) ** 2)
    length = border * math.sqrt(np.float32(border))
    return size_term * size_term * squares / (both * both * length)  # type: ignore[no-any-return]


@kernel
def _least_costs(graph: RegionGraph, weights: MergeCost, least: Floats) -> None:
    for pair in range(len(graph.pairs)):
        a, b = graph.pairs[pair, 0], graph.pairs[pair, 1]
        cost = _pair_cost(graph, a, b, graph.borders[pair], weights)
        least[a], least[b] = min(least[a], cost), min(least[b], cost)


@inline
def _cheapest(
    graph: RegionGraph,
    links: Links,
    state: _MergeState,
    a: int,
    absorbing: bool,
    weights: MergeCost,
) -> tuple[int, float]:
    """Return the neighbour with which a region merges most cheaply, or -1, and the cost."""
    _update_links(links, state.parents, state.seen, a)
    b, least, each = -1, np.inf, links.heads[a]
    while each >= 0:
        at = unsigned(each)
        other, border = unsigned(links.targets[at]), links.borders[at]
        state.seen[other] = -1
        if absorbing:
            cost = (squared_distance(graph, a, other, 0.0) + weights.floor) / (border * border)
        elif graph.sizes[other] * _SIZE_RATIO < graph.sizes[a]:
            cost = np.inf
        else:
            cost = _pair_cost(graph, a, other, border, weights)
        if cost < least or b < 0:
            b, least = links.targets[at], cost
        each = links.following[at]
    return b, least


@kernel
def _merge(
    graph: RegionGraph,
    links: Links,
    state: _MergeState,
    queue: Queue,
    least_size: float,
    ceiling: float,
    weights: MergeCost,
    merged: Ints,
) -> int:
    """Merge until `merged` is full or the queue empty, and return the number of merges.

    A region is queued by its size while absorbing, and otherwise by its cheapest merge. A priority
    is checked only when it comes first, and goes back in if it has since risen.
    """
    parents, _, frozen, costs = state
    absorbing, limit = least_size > 0, entry(ceiling, 0) if ceiling < np.inf else NO_ENTRY
    made, highest = 0, 0.0
    while made < len(merged) and least_entry(queue) < limit:
        item = least_entry(queue)
        drop_least(queue)
        a = region_of(item)
        while parents[a] == a and not frozen[a]:  # it is looked at again after taking another in
            size = graph.sizes[a]
            if absorbing and size >= least_size:
                break
            if made == len(merged) or (absorbing and entry(size, a) > item):
                requeue(queue, entry(size, a) if absorbing else item)
                break
            b, least = _cheapest(graph, links, state, unsigned(a), absorbing, weights)
            if b < 0:  # an island
                frozen[a] = True
                break
            if not absorbing and entry(least, a) > item:
                item = entry(least, a)
                if item > least_entry(queue) or item >= limit:
                    requeue(queue, item)
                    break
            highest = max(highest, least)
            if frozen[b]:
                frozen[a], costs[a] = True, highest
                break
            joins = absorbing or size * _SIZE_RATIO < graph.sizes[b]
            leaving, staying = (a, b) if joins else (b, a)
            add_region(graph, leaving, graph, staying)
            parents[leaving], costs[leaving] = staying, highest
            links.following[links.tails[staying]] = links.heads[leaving]
            links.tails[staying] = links.tails[leaving]
            merged[made, 0], merged[made, 1] = leaving, staying
            made += 1
    return made
