"""Compute the fuzzy memberships of one block of pixels, in the paper's notation.

u is a pixel's membership in a cluster, h is the sum of u over its neighbourhood, and u' is the
spatial membership u^p h^q / Σ u^p h^q.

A block is 14 pixels wide and has a halo of one, so that each of its rows is one vector. It has few
enough rows that all it needs stays in the processor's cache. No list of labels is kept per pixel.
Instead each centre whose search window meets the block gets one vector per row that it reaches.
That vector holds in turn the distance, the membership u, and the numerator of u'.
"""

from typing import NamedTuple

import numpy as np

from .._utils.types import Doubles, Floats, Ints, Longs, Shape
from .arrays import MARGIN, WIDTH
from .jit import inline
from .lanes import (
    Lanes,
    absolute,
    from_left,
    from_right,
    further,
    load,
    nearer,
    raised,
    ramp,
    spread,
    store,
    where,
)
from .method import Method

BLOCK = WIDTH - 2
#: Further than any candidate, yet nearer than the infinity outside a search window.
_FAR = 1e30
#: Added to each squared distance, since a pixel equal to a centre would divide by zero.
_NEAR = 1e-6


class MembershipRule(NamedTuple):
    """The parameters of the distance and membership equations, in a form for kernels.

    None stands for a usual value. numba then compiles that value in, and leaves the general case
    out of the inner loops.
    """

    reach: tuple[float, ...]  # half the search window along each axis, in pixels
    pull: tuple[float, ...]  # SLIC's (compactness / S)² along each axis, per squared pixel
    candidates: int | None  # None: 3
    t: float | None  # None: 2
    exponents: tuple[float, float] | None  # p and q. None: (0, 2) or (1, 1), as `p_is_0` says
    p_is_0: bool

    @classmethod
    def of(
        cls, method: Method, reach: tuple[float, ...], pull: tuple[float, ...]
    ) -> "MembershipRule":
        """Build the rule from a method's settings, with None for each that has its usual value."""
        exponents = float(method.p), float(method.q)
        return cls(
            reach,
            pull,
            None if method.candidates == 3 else int(method.candidates),
            None if method.t == 2 else float(method.t),
            None if exponents in ((0, 2), (1, 1)) else exponents,
            bool(method.p == 0),
        )


class Scratch(NamedTuple):
    """Working memory for one block. A row of the block is numbered z * rows + y."""

    rows: int  # in one plane of the block, with the halo
    spans: Longs  # per candidate: z0, z1, y0, y1 of the rows it reaches, and its first vector
    vectors: Floats  # one vector per candidate and row
    nearest: Floats  # per rank and row: the least squared distances
    sums: Floats  # per row: a denominator, first that of u and then that of u'
    spare: Floats  # two vectors per row


@inline
def _power(base: Lanes, exponent: float) -> Lanes:
    if exponent == 0:
        return spread(1)
    if exponent == 1:
        return base
    return base * base if exponent == 2 else raised(base, exponent)


@inline
def _closeness(ratio: Lanes, t: float | None) -> Lanes:
    """Return (d_k / d)^(2 / (t - 1)), given the ratio of the squared distances."""
    if t is None:
        return ratio
    return _power(ratio, 1 / (t - 1))


@inline
def _combined(u: Lanes, h: Lanes, exponents: tuple[float, float] | None, p_is_0: bool) -> Lanes:
    """Return u^p h^q, the numerator of u'."""
    if exponents is None:
        return (h if p_is_0 else u) * h
    return _power(u, exponents[0]) * _power(h, exponents[1])


@inline
def fuzzified(share: Lanes, t: float | None) -> Lanes:
    """Return u'^t, a pixel's weight in the centre update, where `share` is u'."""
    if t is None:
        return share * share
    return _power(share, t)


@inline
def span(scratch: Scratch, k: int) -> tuple[int, int, int, int, int]:
    """Return z0, z1, y0 and y1 of the rows that candidate k reaches, and its first vector."""
    spans = scratch.spans
    return spans[k, 0], spans[k, 1], spans[k, 2], spans[k, 3], spans[k, 4]


@inline
def reached(position: float, reach: float, start: int, stop: int) -> tuple[int, int]:
    """Return the part of the range start..stop that lies within `reach` of a position."""
    first, last = int(np.ceil(position - reach)), int(np.floor(position + reach))
    return max(first, start), min(last + 1, stop)


@inline
def _keep_nearer(nearest: Floats, rank: int, row: int, distance: Lanes) -> Lanes:
    """Keep the lesser of `distance` and the one held at a rank, and return the greater."""
    held = load(nearest, (rank, row, 0))
    store(nearest, (rank, row, 0), nearer(distance, held))
    return further(held, distance)


@inline
def _rank(nearest: Floats, row: int, distance: Lanes, candidates: int | None) -> None:
    """Insert a distance among each pixel's least few (dynamic fuzzy superpixels, Algorithm 1)."""
    if candidates is None:
        distance = _keep_nearer(nearest, 0, row, distance)
        distance = _keep_nearer(nearest, 1, row, distance)
        _keep_nearer(nearest, 2, row, distance)
    else:
        for rank in range(candidates):
            distance = _keep_nearer(nearest, rank, row, distance)


@inline
def _distances(
    planes: Floats,
    centres: Doubles,
    near: Ints,
    origin: Shape,
    rule: MembershipRule,
    scratch: Scratch,
) -> None:
    """Store and rank the squared distance from each pixel to each centre whose window holds it.

    d² = |Δfeatures|² + (compactness / S)² |Δposition|², as in SLIC
    """
    channels, depth, height, _ = planes.shape
    oz, oy, ox = origin
    column = MARGIN + ox
    index = 0
    for k in range(len(near)):
        j = near[k]
        z0, z1 = reached(centres[j, 0], rule.reach[0], max(oz, 0), min(oz + WIDTH, depth))
        y0, y1 = reached(centres[j, 1], rule.reach[1], max(oy, 0), min(oy + scratch.rows, height))
        scratch.spans[k, 0], scratch.spans[k, 1] = z0 - oz, z1 - oz
        scratch.spans[k, 2], scratch.spans[k, 3] = y0 - oy, y1 - oy
        scratch.spans[k, 4] = index
        dx = ramp() - (centres[j, 2] - ox)
        along = where(absolute(dx) <= rule.reach[2], dx * dx * rule.pull[2] + _NEAR, np.inf)
        tie_break = spread(1 + k * 2.0**-22)  # of equal distances, the earlier centre's wins
        first = spread(centres[j, 3])
        second = spread(centres[j, 4 if channels == 3 else 3])
        third = spread(centres[j, 5 if channels == 3 else 3])
        pull = spread(rule.pull[1])
        for z in range(z0, z1):
            dz = z - centres[j, 0]
            across = along + dz * dz * rule.pull[0]
            dy = spread(y0 - centres[j, 1])
            for y in range(y0, y1):
                gap = load(planes, (0, z, y, column)) - first
                distance = across + dy * dy * pull + gap * gap
                if channels == 3:  # spelt out, so that a colour centre stays in registers
                    gap = load(planes, (1, z, y, column)) - second
                    distance += gap * gap
                    gap = load(planes, (2, z, y, column)) - third
                    distance += gap * gap
                else:
                    for c in range(1, channels):
                        gap = load(planes, (c, z, y, column)) - centres[j, 3 + c]
                        distance += gap * gap
                distance *= tie_break
                store(scratch.vectors, (index, 0), distance)
                row = (z - oz) * scratch.rows + y - oy
                _rank(scratch.nearest, row, distance, rule.candidates)
                dy += 1
                index += 1


@inline
def _spatial_memberships(k: int, rule: MembershipRule, scratch: Scratch) -> None:
    """Turn one candidate's distances into u^p h^q, and add that to the denominator of u'."""
    z0, z1, y0, y1, first_index = span(scratch, k)
    vectors, nearest, spare = scratch.vectors, scratch.nearest, scratch.spare
    rows, last = scratch.rows, len(nearest) - 1
    index = first_index
    for z in range(z0, z1):
        above = here = spread(0)
        for row in range(z * rows + y0, z * rows + y1):
            # u = 1 / Σ (d / d_k)^(2 / (t - 1)), divided through by the least d to stay finite
            distance = load(vectors, (index, 0))
            u = _closeness(load(nearest, (0, row, 0)) / distance, rule.t) * load(spare, (0, row, 0))
            u = where(distance <= load(nearest, (last, row, 0)), u, 0)
            store(vectors, (index, 0), where(distance < np.inf, u, -1))  # -1: outside the window
            if row > z * rows + y0:
                store(spare, (1, row - 1, 0), above + here + u)
            above, here = here, u
            index += 1
        store(spare, (1, z * rows + y1 - 1, 0), above + here)
    index = first_index
    for z in range(z0, z1):
        for row in range(z * rows + y0, z * rows + y1):
            # h = Σ u over the 3 x 3 (x 3) window; the sum along y is already there
            support = load(spare, (1, row, 0))
            if z > z0:
                support += load(spare, (1, row - rows, 0))
            if z < z1 - 1:
                support += load(spare, (1, row + rows, 0))
            support += from_left(support) + from_right(support)
            # u' = u^p h^q / Σ u^p h^q, over the centres whose windows hold the pixel. With
            # p = 0, neighbours can thus win a noisy pixel for a centre not among its best few.
            u = load(vectors, (index, 0))
            weight = where(u >= 0, _combined(u, support, rule.exponents, rule.p_is_0), 0)
            store(vectors, (index, 0), weight)
            store(scratch.sums, (row, 0), load(scratch.sums, (row, 0)) + weight)
            index += 1


@inline
def block_rows(origin: Shape, depth: int, rows: int) -> range:
    """Return the numbers of a block's rows that lie within the image along z."""
    return range(max(-origin[0], 0) * rows, min(depth - origin[0], WIDTH) * rows)


@inline
def memberships(
    planes: Floats,
    centres: Doubles,
    near: Ints,
    origin: Shape,
    rule: MembershipRule,
    scratch: Scratch,
) -> None:
    """Compute u' for the block whose halo starts at `origin`, as `vectors / sums` of `scratch`.

    `near` lists the centres whose windows meet the block. The values in the halo are not valid.
    """
    rows = block_rows(origin, planes.shape[1], scratch.rows)
    for rank in range(len(scratch.nearest)):
        for row in rows:
            store(scratch.nearest, (rank, row, 0), spread(_FAR))
    _distances(planes, centres, near, origin, rule, scratch)
    for row in rows:  # the denominator of u, Σ (least d / d_k)^(2 / (t - 1))
        least = load(scratch.nearest, (0, row, 0))
        denominator = spread(1)
        for rank in range(1, len(scratch.nearest)):
            other = load(scratch.nearest, (rank, row, 0))
            denominator += where(other < _FAR, _closeness(least / other, rule.t), 0)
        store(scratch.spare, (0, row, 0), 1 / denominator)
        store(scratch.sums, (row, 0), spread(0))
    for k in range(len(near)):
        _spatial_memberships(k, rule, scratch)
