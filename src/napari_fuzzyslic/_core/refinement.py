"""Refine boundaries: move each border pixel to a neighbouring region, if it costs less there.

    cost = sqrt(|Δfeatures|² + pull |Δposition|² + floor) - Σ bonds to neighbours in that region

A bond is the reward for sharing a neighbour's label, as in a Potts model. The regions' means stay
fixed. Of several neighbouring regions, the first and the last are tried. A pixel leaves only if its
region stays connected without it, so no region splits or vanishes. Pixels of one parity are never
neighbours, and the parities take turns, so the outcome does not depend on where a tile begins.
"""

import math
from typing import NamedTuple

import numpy as np

from .._utils.types import Array, Doubles, Floats, Ints, Shape
from .arrays import MARGIN, WIDTH
from .clustering import INVALID
from .jit import inline, kernel
from .lanes import (
    Lanes,
    bits_of,
    equal_bits,
    first_three_of_each,
    gather_four,
    gather_one,
    lesser,
    load,
    lowest_bit,
    root,
    same,
    spread,
    spread_integer,
    store,
    where,
)

# A neighbourhood is 27 bits: 9 z + 3 y + x.
_MIDDLE = 1 << 13
_FACES = sum(1 << bit for bit in (4, 10, 12, 14, 16, 22))
_NOT_FIRST_X, _NOT_LAST_X = 0o666666666, 0o333333333
_NOT_FIRST_Y, _NOT_LAST_Y = 0o770770770, 0o077077077
#: The parities of (z, y, x) in turn. One changes at a time, so that an effect travels slowly.
_PARITIES = 0b000, 0b001, 0b011, 0b010, 0b110, 0b111, 0b101, 0b100
_EVEN = 0x5555555555555555
#: Pixels that are listed before they are looked at.
_BATCH = 256
#: The column at which a row of labels starts, which leaves an invalid pixel before it.
_INDENT = WIDTH


class BoundaryCost(NamedTuple):
    """The number of sweeps of boundary refinement, and the weights in the cost that it lowers."""

    sweeps: int
    pull: tuple[float, ...]  # along each axis, per squared pixel
    floor: float
    bonds: tuple[float, ...]  # to a neighbour along z, y or x, and at a corner within the slice

    @property
    def halo(self) -> int:
        """The distance in pixels over which one pixel can affect another."""
        return 2 * self.sweeps


def bond_strengths(strength: float, spacing: tuple[float, ...], flat: bool) -> tuple[float, ...]:
    """Return bonds that fall with distance and add up to about `strength` across a flat border.

    They are in the order of `BoundaryCost.bonds`. `flat` says that the image is 2-D.
    """
    z, y, x = (min(spacing[flat:]) / step for step in spacing)
    corner = (y * x / math.hypot(y, x)) ** 0.5
    across = 1 + 2 * corner
    return tuple(strength * bond / across for bond in (z * across, y**0.5, x**0.5, corner))


def refine_boundaries(
    planes: Floats,
    shape: Shape,
    origin: Shape,
    coarse: Ints,
    factors: Shape,
    means: Doubles,
    cost: BoundaryCost,
) -> Ints:
    """Enlarge the labels of bins to the pixels of the planes, and refine their boundaries.

    The planes start at `origin` in the image. `coarse` labels the bins of `factors` pixels that
    they meet with rows of `means`, which hold z, y and x in pixels of the image, and the features.
    The result is padded with invalid labels: `first_pixel` says where its first pixel lies.
    """
    depth, height, width = shape
    rim = int(depth > 1)
    labels = np.empty((depth + 2 * rim, height + 2, planes.shape[3]), np.int32)
    labels[:, 0] = labels[:, -1] = labels[:rim] = labels[depth + rim :] = INVALID
    columns = (np.arange(width) + origin[2] % factors[2]) // factors[2]
    line = np.full(planes.shape[3], INVALID, np.int32)
    _enlarge(planes, coarse, origin, factors, columns, line, labels)
    pending = np.zeros((*labels.shape[:2], labels.shape[2] // 64 + 1), np.uint64)
    # The first row stands for INVALID. Rows are read four columns at a time.
    table = np.zeros((1 + len(means), -(-means.shape[1] // 4) * 4), np.float32)
    table[1:, 3 : means.shape[1]] = means[:, 3:]
    table[1:, :3] = means[:, :3] - np.subtract(origin, first_pixel(labels))
    batch = np.zeros((6, _BATCH + labels.shape[2]), np.int32)
    batch[0] = np.ravel_multi_index(first_pixel(labels), labels.shape)
    places = np.zeros((3, batch.shape[1]), np.float32)
    _sweep(planes, origin, table, cost, pending, labels, batch, places, depth > 1 or None)
    return labels


def first_pixel(labels: Ints) -> Shape:
    """Return the index of the first pixel in the padded result of `refine_boundaries`."""
    return int(len(labels) > 1), 1, _INDENT


@kernel
def _enlarge(
    planes: Floats,
    coarse: Ints,
    origin: Shape,
    factors: Shape,
    columns: Array,
    line: Ints,
    out: Ints,
) -> None:
    """Write each bin's label to its pixels in `out`, and INVALID where the planes are NaN."""
    rim = int(len(out) > 1)
    for z in range(planes.shape[1]):
        for y in range(planes.shape[2]):
            if y == 0 or (y + origin[1]) % factors[1] == 0:
                row = coarse[
                    (z + origin[0] % factors[0]) // factors[0],
                    (y + origin[1] % factors[1]) // factors[1],
                ]
                for x in range(len(columns)):
                    line[np.uint64(_INDENT + x)] = row[np.uint64(columns[x])]
            for x in range(0, len(line), WIDTH):
                pixel = load(planes, (0, z, y, x))
                label = where(pixel == pixel, load(line, (x,)), spread_integer(INVALID))
                store(out, (z + rim, y + 1, x), label)


@inline
def _patch(labels: Ints, z: int, y: int, x: int, label: Lanes) -> int:
    """Return nine bits that say which of the 3 x 3 pixels around (z, y, x) have `label`."""
    above, below = load(labels, (z, y - 1, x - 1)), load(labels, (z, y + 1, x - 1))
    patch = first_three_of_each(above, load(labels, (z, y, x - 1)), below)
    return equal_bits(patch, label) & 511  # type: ignore[no-any-return]


@inline
def _stays_connected(labels: Ints, z: int, y: int, x: int) -> bool:
    """Return whether a voxel's face neighbours in its region are connected around it."""
    own = spread_integer(labels[np.uint64(z), np.uint64(y), np.uint64(x)])
    others = _patch(labels, z - 1, y, x, own) | _patch(labels, z + 1, y, x, own) << 18
    others |= _patch(labels, z, y, x, own) << 9 & ~_MIDDLE
    faces = others & _FACES
    reached = faces & -faces
    for _ in range(3):  # a longer way round counts as none
        reached = (reached | reached << 1 & _NOT_FIRST_X | reached >> 1 & _NOT_LAST_X) & others
        reached = (reached | reached << 3 & _NOT_FIRST_Y | reached >> 3 & _NOT_LAST_Y) & others
        reached = (reached | reached << 9 | reached >> 9) & others
    return (faces != 0) & (faces & ~reached == 0)


@inline
def _same_either_side(labels: Ints, z: int, y: int, x: int, dz: int, dy: int, dx: int) -> Lanes:
    """Return a mask of the pixels whose label is also found one step before and after them."""
    own, before = load(labels, (z, y, x)), load(labels, (z - dz, y - dy, x - dx))
    return same(own, before) & same(own, load(labels, (z + dz, y + dy, x + dx)))


@inline
def _mark_borders(labels: Ints, pending: Array, rim: int) -> None:
    """Set the bit of each pixel that has a face neighbour with another label."""
    for z in range(rim, len(labels) - rim):
        for y in range(1, labels.shape[1] - 1):
            for x in range(_INDENT, labels.shape[2] - MARGIN, WIDTH):
                inner = _same_either_side(labels, z, y, x, 0, 0, 1)
                inner = inner & _same_either_side(labels, z, y, x, 0, 1, 0)
                inner = inner & _same_either_side(labels, z, y, x, rim, 0, 0)
                pending[z, y, x >> 6] |= np.uint64(bits_of(inner) ^ 0xFFFF) << np.uint64(x & 63)


@inline
def _mark_neighbours(pending: Array, z: int, y: int, x: int, rim: int) -> None:
    """Mark the neighbours of a pixel that moved as pending, so that they are examined again."""
    k, j, one = np.uint64(z), np.uint64(y), np.uint64(1)
    left, right = np.uint64(x - 1), np.uint64(x + 1)
    word, bit = np.uint64(x >> 6), one << np.uint64(x & 63)
    for row in (j - one, j, j + one):
        pending[k, row, left >> np.uint64(6)] |= one << (left & np.uint64(63))
        pending[k, row, right >> np.uint64(6)] |= one << (right & np.uint64(63))
    pending[k, j - one, word] |= bit
    pending[k, j + one, word] |= bit
    if rim:
        pending[k - one, j, word] |= bit
        pending[k + one, j, word] |= bit


@inline
def _other_label(own: Lanes, so_far: Lanes, neighbour: Lanes) -> Lanes:
    """Return the neighbour's label where that is another region's, and `so_far` elsewhere."""
    valid = where(same(neighbour, spread_integer(INVALID)), so_far, neighbour)
    return where(same(neighbour, own), so_far, valid)


@inline
def _matches(neighbour: Lanes, label: Lanes) -> Lanes:
    return where(same(neighbour, label), 1, 0)


@inline
def _bond(label: Lanes, around: tuple[Lanes, ...], bonds: tuple[float, ...]) -> Lanes:
    """Return the sum of the bonds to the neighbours that have `label`."""
    w, e, n, s, nw, ne, sw, se, near, far = around
    corners = _matches(nw, label) + _matches(ne, label) + _matches(sw, label) + _matches(se, label)
    total = corners * bonds[3] + (_matches(w, label) + _matches(e, label)) * bonds[2]
    total += (_matches(n, label) + _matches(s, label)) * bonds[1]
    return total + (_matches(near, label) + _matches(far, label)) * bonds[0]


@inline
def _feature(planes: Floats, c: int, offsets: Ints) -> Lanes:
    return gather_one(planes, c * planes[0].size, 1, offsets)[0] if c < len(planes) else spread(0)


@inline
def _features(planes: Floats, c: int, at: Ints) -> tuple[Lanes, ...]:
    """Return four features, from c on, of the pixels at some offsets; 0 where there are fewer."""
    first, second = _feature(planes, c, at), _feature(planes, c + 1, at)
    return first, second, _feature(planes, c + 2, at), _feature(planes, c + 3, at)


@inline
def _plus_squares(
    so_far: Lanes,
    pixel: tuple[Lanes, ...],
    weights: tuple[float, ...],
    means: Floats,
    column: int,
    regions: Ints,
) -> Lanes:
    """Add the weighted squared differences between pixels and four columns of regions' means."""
    a, b, c, d = gather_four(means, means.shape[1] + column, means.shape[1], regions)
    a, b, c, d = pixel[0] - a, pixel[1] - b, pixel[2] - c, pixel[3] - d
    return (
        so_far + a * a * weights[0] + b * b * weights[1] + c * c * weights[2] + d * d * weights[3]
    )


@inline
def _moves(
    planes: Floats,
    means: Floats,
    cost: BoundaryCost,
    labels: Ints,
    batch: Ints,
    places: Floats,
    i: int,
    volume: bool | None,
) -> int:
    """Return bits that say which of the sixteen listed pixels from i on would change region.

    Their new labels go to `batch[2]`, and its later rows are scratch. For a volume, the caller must
    still check connectivity.
    """
    at, row = batch[0, i:], labels.shape[2]
    nw, n, ne, _ = gather_four(labels, -row - 1, 1, at)
    w, own, e, _ = gather_four(labels, -1, 1, at)
    sw, s, se, _ = gather_four(labels, row - 1, 1, at)
    near = far = spread_integer(INVALID)
    if volume is not None:
        near = gather_one(labels, -labels[0].size, 1, at)[0]
        far = gather_one(labels, labels[0].size, 1, at)[0]
    first = _other_label(own, _other_label(own, _other_label(own, own, far), s), e)
    first = _other_label(own, _other_label(own, _other_label(own, first, near), n), w)
    last = _other_label(own, _other_label(own, _other_label(own, own, w), n), near)
    last = _other_label(own, _other_label(own, _other_label(own, last, e), s), far)

    # cost = sqrt(|Δfeatures|² + pull |Δposition|² + floor) - Σ bonds, for each of the three
    store(batch, (3, 0), own)
    store(batch, (4, 0), first)
    store(batch, (5, 0), last)
    stay = one = other = spread(cost.floor)
    for column in range(0, means.shape[1], 4):
        if column:
            pixel = _features(planes, column - 3, batch[1, i:])
            weights = 1.0, 1.0, 1.0, 1.0
        else:
            feature = gather_one(planes, 0, 1, batch[1, i:])[0]
            pixel = load(places, (0, i)), load(places, (1, i)), load(places, (2, i)), feature
            weights = 0.0 if volume is None else cost.pull[0], cost.pull[1], cost.pull[2], 1.0
        stay = _plus_squares(stay, pixel, weights, means, column, batch[3])
        one = _plus_squares(one, pixel, weights, means, column, batch[4])
        other = _plus_squares(other, pixel, weights, means, column, batch[5])
    around = w, e, n, s, nw, ne, sw, se, near, far
    one = root(one) - _bond(first, around, cost.bonds)
    other = root(other) - _bond(last, around, cost.bonds)
    store(batch, (2, i), where(other < one, last, first))
    # NaN for an invalid pixel, and 0 for one with no other region beside it
    gain = root(stay) - _bond(own, around, cost.bonds) - lesser(other, one)

    if volume is None:  # its faces in the region, less the corners that join two of them
        w, e, n, s = _matches(w, own), _matches(e, own), _matches(n, own), _matches(s, own)
        joined = n * (w * _matches(nw, own) + e * _matches(ne, own))
        joined += s * (w * _matches(sw, own) + e * _matches(se, own))
        gain = where(w + e + n + s - joined == 1, gain, 0)
    return bits_of(gain > 0)  # type: ignore[no-any-return]


@kernel
def _sweep(
    planes: Floats,
    origin: Shape,
    means: Floats,
    cost: BoundaryCost,
    pending: Array,
    labels: Ints,
    batch: Ints,
    places: Floats,
    volume: bool | None,
) -> None:
    """Run the sweeps of boundary refinement on `labels`, in place.

    `pending` has a bit for each pixel to examine. Those pixels are listed, so that every lane has
    work: `batch` takes their offsets in the labels and in the planes, and `places` their z, y and
    x. `volume` is None for a 2-D image, so that numba compiles that case on its own.
    """
    rim = 0 if volume is None else 1
    _mark_borders(labels, pending, rim)
    row, last = labels.shape[2], labels.shape[1] - 1
    for turn in range(cost.sweeps * (4 << rim)):
        parity = _PARITIES[turn % (4 << rim)]
        chosen = np.uint64(_EVEN) << np.uint64((parity + origin[2]) & 1)
        for z in range(rim + ((parity >> 2) + origin[0] & rim), len(labels) - rim, 2):
            count = 0
            for y in range(1 + ((parity >> 1) + origin[1] & 1), last, 2):
                in_labels = (z * labels.shape[1] + y) * row
                in_planes = ((z - rim) * planes.shape[2] + y - 1) * row
                for word in range(pending.shape[2]):
                    bits = pending[z, y, word] & chosen
                    pending[z, y, word] &= ~chosen
                    while bits:
                        x, end = 64 * word + lowest_bit(bits), np.uint64(count)
                        batch[0, end], batch[1, end] = in_labels + x, in_planes + x
                        places[0, end], places[1, end], places[2, end] = z, y, x
                        bits &= bits - np.uint64(1)
                        count += 1
                if count < _BATCH and y + 2 < last:
                    continue
                for i in range(0, count, WIDTH):  # lanes past the end hold pixels listed earlier
                    moving = _moves(planes, means, cost, labels, batch, places, i, volume)
                    moving &= (1 << min(count - i, WIDTH)) - 1
                    while moving:
                        k = np.uint64(i + lowest_bit(moving))
                        moving &= moving - 1
                        j, x = int(places[1, k]), int(places[2, k])
                        if volume is None or _stays_connected(labels, z, j, x):
                            labels[np.uint64(z), np.uint64(j), np.uint64(x)] = batch[2, k]
                            _mark_neighbours(pending, z, j, x, rim)
                count = 0
