"""Local spatial fuzzy C-means over a box of pixels: move the centres, or label the pixels.

Centres are rows of (z, y, x, features...), in the coordinates of the planes that they go with.
"""

import math
from collections.abc import Callable
from functools import reduce

import numpy as np

from .._utils.boxes import corners, extents
from .._utils.types import Box, Doubles, Floats, Ints, Longs, Shape
from .arrays import MARGIN, WIDTH, aligned
from .jit import inline, kernel
from .lanes import from_right, load, ramp, spread, spread_integer, store, total, where
from .membership import (
    BLOCK,
    MembershipRule,
    Scratch,
    block_rows,
    fuzzified,
    memberships,
    reached,
    span,
)

#: The label of an invalid pixel, and that of a valid one that no search window holds.
INVALID, ORPHAN = -1, -2
#: A flat image leaves room in the cache for taller blocks, which overlap less.
_FLAT_BLOCK_HEIGHT = 42

_NO_LABELS = np.empty((0, 0, 0), np.int32)
_NO_CONFIDENCE = np.empty((0, 0, 0), np.float32)
_NO_GROUPS = np.empty(0, np.int32)
_NO_SUMS = np.empty((0, 0))


def fit(
    planes: Floats,
    shape: Shape,
    centres: Doubles,
    rule: MembershipRule,
    iterations: int,
    tolerance: float,
    in_bands: Callable[[Callable[[slice], Doubles]], list[Doubles]] | None = None,
) -> Doubles:
    """Return the centres after up to `iterations` updates of fuzzy C-means.

    It stops early once no centre moves further than `tolerance` times its reach. `in_bands`, if
    given, calls a function on bands of rows, perhaps in parallel, and returns the results.
    """
    centres = centres.copy()

    def summed(rows: slice) -> Doubles:
        sums = np.zeros((len(centres), centres.shape[1] + 1))
        _sweep(planes, (slice(0, shape[0]), rows, slice(0, shape[2])), centres, rule, sums=sums)
        return sums

    for _ in range(iterations if len(centres) else 0):
        sums = reduce(np.add, in_bands(summed)) if in_bands else summed(slice(0, shape[1]))
        if _move(centres, sums, rule.reach) <= tolerance:
            break
    return centres


def new_labels(box: Box) -> Ints:
    """Allocate the labels of a box for `assign`. Each row ends in `WIDTH` spare columns."""
    return np.empty(_with_spare_columns(box), np.int32)


def assign(
    planes: Floats, box: Box, rows: slice, centres: Doubles, rule: MembershipRule, out: Ints
) -> None:
    """Label some rows of a box with the index of the centre that has the highest u'.

    Rows that start on a multiple of `block_height` from the top get the very same labels as if
    the box were labelled at once.
    """
    _sweep(
        planes, (box[0], rows, box[2]), centres, rule, labels=out, skip=rows.start - box[1].start
    )


def block_height(planes: Floats) -> int:
    """Return how many rows the kernels process as one block."""
    return _FLAT_BLOCK_HEIGHT if planes.shape[1] == 1 else BLOCK


def confidence(
    planes: Floats,
    box: Box,
    centres: Doubles,
    rule: MembershipRule,
    groups: Ints,
    chosen: Ints | None = None,
) -> Floats:
    """Return each pixel's membership u', summed over one group of centres.

    `groups` gives each centre's group. The group that counts at a pixel is that in `chosen` if
    given, and otherwise that of the centre with the highest u'.
    """
    targets: Floats = _NO_CONFIDENCE
    if chosen is not None:
        targets = np.zeros(planes.shape[1:], np.float32)
        targets[..., MARGIN:][box] = chosen
    out = np.empty(_with_spare_columns(box), np.float32)
    _sweep(planes, box, centres, rule, groups=groups, targets=targets, shares=out)
    return np.minimum(out[..., : extents(box)[2]], 1)


def _with_spare_columns(box: Box) -> Shape:
    depth, height, width = extents(box)
    return depth, height, width + WIDTH


def _sweep(
    planes: Floats,
    box: Box,
    centres: Doubles,
    rule: MembershipRule,
    *,
    sums: Doubles = _NO_SUMS,
    labels: Ints = _NO_LABELS,
    groups: Ints = _NO_GROUPS,
    targets: Floats = _NO_CONFIDENCE,
    shares: Floats = _NO_CONFIDENCE,
    skip: int = 0,
) -> None:
    """Compute the memberships in a box, block by block, and fill whichever output is given.

    `sums` takes the sums of the centre update. `labels` takes the winning centres, from row `skip`
    on. `shares` takes the membership in a group, for which it needs `groups` and may use `targets`.
    """
    start, stop = corners(box)
    sides = BLOCK, block_height(planes), BLOCK
    blocks = tuple(-(-extent // side) for extent, side in zip(extents(box), sides, strict=True))
    widest = [min(int(2 * rule.reach[a] + 2) // sides[a] + 2, blocks[a]) for a in range(3)]
    first = np.zeros(math.prod(blocks) + 2, np.int64)
    near = np.empty(len(centres) * math.prod(widest), np.int32)
    ranges = np.empty((len(centres), 3, 2), np.int32)
    most = _list_centres(centres, rule.reach, start, stop, sides, blocks, ranges, first, near)
    rows = [min(int(2 * rule.reach[a]) + 2, sides[a] + 2, planes.shape[1 + a]) for a in (0, 1)]
    block_size = min(planes.shape[1] + 1, WIDTH) * (sides[1] + 2)
    per_row = aligned((rule.candidates or 3) + 3, block_size, WIDTH)
    scratch = Scratch(
        rows=sides[1] + 2,
        spans=np.empty((most, 5), np.int64),
        vectors=aligned(most * math.prod(rows), WIDTH),
        nearest=per_row[3:],
        sums=per_row[2],
        spare=per_row[:2],
    )
    outputs = sums, labels, groups, targets, shares, skip
    _visit_blocks(planes, centres, first, near, start, stop, rule, scratch, *outputs)


@kernel
def _move(centres: Doubles, sums: Doubles, reach: tuple[float, ...]) -> float:
    """Move the centres to Σ u'^t x / Σ u'^t; return the longest move, as a share of the reach."""
    longest = 0.0
    for j in range(len(centres)):
        if sums[j, 0] > 0:
            for c in range(centres.shape[1]):
                moved = sums[j, 1 + c] / sums[j, 0]
                if c < 3:
                    longest = max(longest, abs(moved - centres[j, c]) / reach[c])
                centres[j, c] = moved
    return longest


@inline
def _block_range(
    position: float, reach: float, start: int, stop: int, side: int
) -> tuple[int, int]:
    """Return the range of blocks along an axis that a search window meets, halos included."""
    low, high = reached(position, reach, start - 1, stop + 1)
    if low >= high:
        return 0, 0
    first, last = max(low - 1 - start, 0), min(high, stop - 1) - start
    return int((first + 0.5) / side), int((last + 0.5) / side) + 1  # quicker than //


@kernel
def _list_centres(
    centres: Doubles,
    reach: tuple[float, ...],
    start: Shape,
    stop: Shape,
    sides: Shape,
    blocks: Shape,
    ranges: Ints,
    first: Longs,
    near: Ints,
) -> int:
    """Make `near[first[b]:first[b + 1]]` the centres of block b; return the longest list."""
    for j in range(len(centres)):
        for axis in range(3):
            ranges[j, axis, 0], ranges[j, axis, 1] = _block_range(
                centres[j, axis], reach[axis], start[axis], stop[axis], sides[axis]
            )
    most = 0
    for filling in range(2):  # a counting sort: count, then fill
        for j in range(len(centres)):
            for z in range(ranges[j, 0, 0], ranges[j, 0, 1]):
                for y in range(ranges[j, 1, 0], ranges[j, 1, 1]):
                    row = (z * blocks[1] + y) * blocks[2]
                    for block in range(row + ranges[j, 2, 0], row + ranges[j, 2, 1]):
                        if filling:
                            near[np.uint64(first[np.uint64(block + 1)])] = j
                        first[np.uint64(block + 2 - filling)] += 1
        if not filling:
            for block in range(2, len(first)):
                most = max(most, first[block])
                first[block] += first[block - 1]
    return most


@kernel
def _visit_blocks(
    planes: Floats,
    centres: Doubles,
    first: Longs,
    listed: Ints,
    start: Shape,
    stop: Shape,
    rule: MembershipRule,
    scratch: Scratch,
    sums: Doubles,
    labels: Ints,
    groups: Ints,
    targets: Floats,
    shares: Floats,
    skip: int,
) -> None:
    """Run the loop of `_sweep`. The centres near block b are `listed[first[b]:first[b + 1]]`."""
    block = 0
    for oz in range(start[0] - 1, stop[0] - 1, BLOCK):
        for oy in range(start[1] - 1, stop[1] - 1, scratch.rows - 2):
            for ox in range(start[2] - 1, stop[2] - 1, BLOCK):
                origin = oz, oy, ox
                near = listed[first[block] : first[block + 1]]
                block += 1
                memberships(planes, centres, near, origin, rule, scratch)
                if len(sums):
                    _add_weighted_pixels(planes, near, origin, rule.t, scratch, sums)
                    continue
                _find_winners(planes, near, origin, scratch, groups, targets)
                for z in range(oz + 1, min(oz + 1 + BLOCK, stop[0])):
                    for y in range(oy + 1, min(oy + scratch.rows - 1, stop[1])):
                        # The two lanes too many are overwritten by the next block.
                        row = (z - oz) * scratch.rows + y - oy
                        at = z - start[0], y - start[1] + skip, ox + 1 - start[2]
                        if len(labels):
                            pixel = load(planes, (0, z, y, MARGIN + ox))
                            winner = load(scratch.spare, (1, row, 0))
                            winner = where(pixel == pixel, winner, spread_integer(INVALID))
                            store(labels, at, from_right(winner))
                        else:
                            share = load(scratch.nearest, (0, row, 0))
                            share = where(share > 0, share / load(scratch.sums, (row, 0)), 0)
                            store(shares, at, from_right(share))


@inline
def _add_weighted_pixels(
    planes: Floats, near: Ints, origin: Shape, t: float | None, scratch: Scratch, sums: Doubles
) -> None:
    """Add a block's part of both sums in the centre update c = Σ u'^t x / Σ u'^t.

    A row of `sums` holds a centre's Σ u'^t, and then its Σ u'^t x for z, y, x and each feature.
    """
    oz, oy, ox = origin
    inside = (ramp() > 0) & (ramp() <= BLOCK)
    for row in block_rows(origin, planes.shape[1], scratch.rows):
        denominator = load(scratch.sums, (row, 0))
        store(scratch.sums, (row, 0), where(inside & (denominator > 0), 1 / denominator, 0))
    for k in range(len(near)):
        j = near[k]
        z0, z1, y0, y1, first_index = span(scratch, k)
        zs, ys = range(max(z0, 1), min(z1, BLOCK + 1)), range(max(y0, 1), min(y1, scratch.rows - 1))
        weights = by_z = by_y = spread(0)
        for z in zs:
            index = first_index + (z - z0) * (y1 - y0) - y0
            in_plane, height = spread(0), spread(max(y0, 1))
            for y in ys:
                inverse = load(scratch.sums, (z * scratch.rows + y, 0))
                weight = fuzzified(load(scratch.vectors, (index + y, 0)) * inverse, t)
                store(scratch.vectors, (index + y, 0), weight)
                in_plane += weight
                by_y += weight * height
                height += 1
            weights += in_plane
            by_z += in_plane * (z - 1)
        mass = np.float64(total(weights))
        if mass == 0:
            continue
        sums[j, 0] += mass
        sums[j, 1] += total(by_z) + mass * (oz + 1)
        sums[j, 2] += total(by_y) + mass * oy
        sums[j, 3] += total(weights * ramp()) + mass * ox
        for c in range(planes.shape[0]):
            by_feature = spread(0)
            for z in zs:
                index = first_index + (z - z0) * (y1 - y0) - y0
                for y in ys:
                    weight = load(scratch.vectors, (index + y, 0))
                    pixel = load(planes, (c, oz + z, oy + y, MARGIN + ox))
                    by_feature += weight * where(weight > 0, pixel, 0)
            sums[j, 4 + c] += total(by_feature)


@inline
def _find_winners(
    planes: Floats, near: Ints, origin: Shape, scratch: Scratch, groups: Ints, targets: Floats
) -> None:
    """Write the centre with the highest u' at each pixel of a block to `scratch.spare[1]`.

    Given `groups`, write that centre's group instead, or the group in `targets` if there are any,
    and write the group's part of the numerator of u' to `scratch.nearest[0]`.
    """
    spare = scratch.spare
    for row in block_rows(origin, planes.shape[1], scratch.rows):
        store(spare, (0, row, 0), spread(0))
        store(spare, (1, row, 0), spread_integer(ORPHAN))
        store(scratch.nearest, (0, row, 0), spread(0))
    for summing in range(2 if len(groups) else 1):
        if summing and len(targets):
            for z in range(max(origin[0], 0), min(origin[0] + WIDTH, planes.shape[1])):
                for y in range(max(origin[1], 0), min(origin[1] + scratch.rows, planes.shape[2])):
                    row = (z - origin[0]) * scratch.rows + y - origin[1]
                    store(spare, (1, row, 0), load(targets, (z, y, MARGIN + origin[2])))
        for k in range(len(near)):
            label = spread(groups[near[k]]) if len(groups) else spread_integer(near[k])
            z0, z1, y0, y1, index = span(scratch, k)
            for z in range(z0, z1):
                for row in range(z * scratch.rows + y0, z * scratch.rows + y1):
                    weight, winner = load(scratch.vectors, (index, 0)), load(spare, (1, row, 0))
                    if summing:
                        held = load(scratch.nearest, (0, row, 0))
                        store(
                            scratch.nearest, (0, row, 0), held + where(winner == label, weight, 0)
                        )
                    else:
                        best = load(spare, (0, row, 0))
                        store(spare, (0, row, 0), where(weight > best, weight, best))
                        store(spare, (1, row, 0), where(weight > best, label, winner))
                    index += 1
