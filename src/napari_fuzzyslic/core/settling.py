"""Settle borders: move each border pixel to the neighbouring region where it costs least.

    cost = sqrt(|Δfeatures|² + pull |Δposition|² + floor) - Σ bonds to neighbours in that region

The regions' means stay fixed. A pixel leaves only if its region hangs together without it, so
regions stay connected and none vanishes. Pixels of one parity are never neighbours, and the
parities take turns, so the outcome does not depend on where a tile begins.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .arrays import MARGIN, WIDTH, Array, Doubles, Floats, Ints, Shape
from .clustering import INVALID
from .jit import inline, kernel
from .lanes import (
    Lanes,
    equal_bits,
    first_three_of_each,
    load,
    lowest_bit,
    spread_integer,
    store,
    where,
)

# A neighbourhood is 27 bits: 9 z + 3 y + x.
_ALL, _MIDDLE = (1 << 27) - 1, 1 << 13
_FACES = sum(1 << bit for bit in (4, 10, 12, 14, 16, 22))
_NOT_FIRST_X, _NOT_LAST_X = 0o666666666, 0o333333333
_NOT_FIRST_Y, _NOT_LAST_Y = 0o770770770, 0o077077077
#: The parities of (z, y, x) in turn. One changes at a time, so that an effect travels slowly.
_TURNS = 0b000, 0b001, 0b011, 0b010, 0b110, 0b111, 0b101, 0b100
_EVEN = 0x5555555555555555
#: The column at which a row of labels starts, which leaves an invalid pixel before it.
_INDENT = WIDTH


class Settling(NamedTuple):
    """The numbers in the cost."""

    sweeps: int
    pull: tuple[float, ...]  # along each axis, per squared pixel
    floor: float
    bonds: Floats  # for each of three slices and each pattern of its 9 pixels, their sum

    @property
    def halo(self) -> int:
        """How far a pixel can have an effect."""
        return 2 * self.sweeps


@lru_cache(8)
def bonds_of(spacing: tuple[float, ...], flat: bool) -> Floats:
    """Bonds that fall with distance, and add up to 1 across a flat border."""
    steps = np.abs(np.mgrid[-1:2, -1:2, -1:2].reshape(3, -1).T)
    lengths = np.linalg.norm(steps * spacing, axis=1) / min(spacing[flat:])
    bonds = np.maximum(lengths, 1) ** -0.5 * (lengths > 0) * ~(flat & (steps[:, 0] > 0))
    bonds *= 2 / (steps.T @ bonds).max()
    patterns = np.arange(512)[:, None] >> np.arange(9) & 1
    return np.einsum("ij,kj->ik", bonds.reshape(3, 9), patterns).astype(np.float32, order="C")  # type: ignore[no-any-return]


def settle(
    planes: Floats,
    shape: Shape,
    origin: Shape,
    coarse: Ints,
    factors: Shape,
    means: Doubles,
    settling: Settling,
) -> Ints:
    """The labels of planes that start at `origin` in the image; rows end in spare columns.

    `coarse` labels the blocks that the planes meet with rows of `means`, which hold z, y and x in
    pixels of the image, and the features. The result has a rim of one all round, see `inside`.
    """
    depth, height, width = shape
    rim = int(depth > 1)
    labels = np.empty((depth + 2 * rim, height + 2, planes.shape[3]), np.int32)
    labels[:, 0] = labels[:, -1] = labels[:rim] = labels[depth + rim :] = INVALID
    columns = (np.arange(width) + origin[2] % factors[2]) // factors[2]
    line = np.full(planes.shape[3], INVALID, np.int32)
    _enlarge(planes, coarse, origin, factors, columns, line, labels)
    waiting = np.zeros((*labels.shape[:2], labels.shape[2] // 64 + 2), np.uint64)
    _sweep(planes, origin, means, settling, waiting, labels, None if depth == 1 else True)
    return labels


def inside(labels: Ints) -> Shape:
    """Where the first pixel lies in the result of `settle`."""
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
def _patch(labels: Ints, z: int, y: int, x: int) -> Lanes:
    """The 3 x 3 labels around a pixel."""
    above, below = load(labels, (z, y - 1, x - 1)), load(labels, (z, y + 1, x - 1))
    return first_three_of_each(above, load(labels, (z, y, x - 1)), below)


@inline
def _holding(label: int, near: Lanes, level: Lanes, far: Lanes, deep: bool | None) -> int:
    """The bits of a neighbourhood that have a label."""
    wanted = spread_integer(label)
    bits = (equal_bits(level, wanted) & 511) << 9
    if deep is not None:
        bits |= equal_bits(near, wanted) & 511 | (equal_bits(far, wanted) & 511) << 18
    return bits  # type: ignore[no-any-return]


@inline
def _hangs_together(others: int) -> bool:
    """Whether the face neighbours among some bits are connected through those bits."""
    faces = others & _FACES
    reached, before = faces & -faces, 0
    while reached != before and faces & ~reached:
        before = reached
        reached |= (reached << 1) & _NOT_FIRST_X | (reached >> 1) & _NOT_LAST_X
        reached &= others
        reached |= (reached << 3) & _NOT_FIRST_Y | (reached >> 3) & _NOT_LAST_Y
        reached &= others
        reached = (reached | reached << 9 | reached >> 9) & others
    return faces != 0 and not faces & ~reached


@inline
def _cost(
    planes: Floats,
    at: Shape,
    place: tuple[float, ...],
    means: Doubles,
    label: int,
    bits: int,
    settling: Settling,
    deep: bool | None,
) -> float:
    row, bonds = np.uint64(label), settling.bonds
    dy, dx = place[1] - means[row, 1], place[2] - means[row, 2]
    squares = settling.floor + dy * dy * settling.pull[1] + dx * dx * settling.pull[2]
    bond = bonds[1, np.uint64(bits >> 9 & 511)]
    if deep is not None:
        squares += (place[0] - means[row, 0]) ** 2 * settling.pull[0]
        bond += bonds[0, np.uint64(bits & 511)] + bonds[2, np.uint64(bits >> 18)]
    z, y, x = np.uint64(at[0]), np.uint64(at[1]), np.uint64(at[2])
    for c in range(len(planes)):
        squares += (planes[c, z, y, x] - means[row, np.uint64(3 + c)]) ** 2
    return math.sqrt(np.float32(squares)) - bond  # type: ignore[no-any-return]


@inline
def _mark_borders(labels: Ints, waiting: Array, rim: int) -> None:
    """Set the bit of each valid pixel that has a face neighbour with another label."""
    for z in range(rim, len(labels) - rim):
        for y in range(1, labels.shape[1] - 1):
            for x in range(_INDENT, labels.shape[2] - MARGIN, WIDTH):
                own = load(labels, (z, y, x))
                same = equal_bits(own, load(labels, (z, y, x - 1)))
                same &= equal_bits(own, load(labels, (z, y, x + 1)))
                same &= equal_bits(own, load(labels, (z, y - 1, x)))
                same &= equal_bits(own, load(labels, (z, y + 1, x)))
                same &= equal_bits(own, load(labels, (z - rim, y, x)))
                same &= equal_bits(own, load(labels, (z + rim, y, x)))
                waiting[z, y, x >> 6] |= np.uint64(same ^ 0xFFFF) << np.uint64(x & 63)


@inline
def _wake(waiting: Array, z: int, y: int, x: int, rim: int) -> None:
    """Have the neighbours of a pixel that moved looked at again."""
    word, shift = np.uint64((x - 1) >> 6), np.uint64((x - 1) & 63)
    for k in range(z - rim, z + rim + 1):
        for j in range(y - 1, y + 2):
            at = np.uint64(k), np.uint64(j)
            waiting[at[0], at[1], word] |= np.uint64(7) << shift
            if shift > 61:
                waiting[at[0], at[1], word + np.uint64(1)] |= np.uint64(7) >> (
                    np.uint64(64) - shift
                )
    waiting[z, y, x >> 6] &= ~(np.uint64(1) << np.uint64(x & 63))


@inline
def _best_region(
    planes: Floats,
    origin: Shape,
    means: Doubles,
    settling: Settling,
    labels: Ints,
    z: int,
    y: int,
    x: int,
    deep: bool | None,
) -> int:
    """Where a pixel of `labels` should go; negative if it should stay."""
    rim = 0 if deep is None else 1
    own = labels[np.uint64(z), np.uint64(y), np.uint64(x)]
    near = level = far = _patch(labels, z, y, x)
    if deep is not None:
        near, far = _patch(labels, z - 1, y, x), _patch(labels, z + 1, y, x)
    mine = _holding(own, near, level, far, deep)
    rivals = (_FACES if rim else _FACES & 511 << 9) & ~mine
    if own < 0 or not rivals:
        return INVALID
    at = z - rim, y - 1, x
    place = float(origin[0] + at[0]), float(origin[1] + at[1]), float(origin[2] + x - _INDENT)
    best, least = own, _cost(planes, at, place, means, own, mine, settling, deep)
    while rivals:
        bit = lowest_bit(rivals)
        slices, rows = bit * 57 >> 9, bit * 43 >> 7  # bit // 9 and bit // 3
        dz, dy, dx = slices - 1, rows - 3 * slices - 1, bit - 3 * rows - 1
        label = labels[np.uint64(z + dz), np.uint64(y + dy), np.uint64(x + dx)]
        theirs = _holding(label, near, level, far, deep)
        rivals &= ~theirs
        if label >= 0:
            cost = _cost(planes, at, place, means, label, theirs, settling, deep)
            best, least = (label, cost) if cost < least else (best, least)
    return best if best != own and _hangs_together(mine & ~_MIDDLE) else INVALID


@kernel
def _sweep(
    planes: Floats,
    origin: Shape,
    means: Doubles,
    settling: Settling,
    waiting: Array,
    labels: Ints,
    deep: bool | None,
) -> None:
    """`waiting` has a bit for each pixel to look at. A flat image has None for `deep`."""
    rim = 0 if deep is None else 1
    _mark_borders(labels, waiting, rim)
    for turn in range(settling.sweeps * (4 << rim)):
        parity = _TURNS[turn % (4 << rim)]
        chosen = np.uint64(_EVEN) << np.uint64((parity + origin[2]) & 1)
        for z in range(rim + ((parity >> 2) + origin[0] & rim), len(labels) - rim, 2):
            for y in range(1 + ((parity >> 1) + origin[1] & 1), labels.shape[1] - 1, 2):
                for word in range(waiting.shape[2]):
                    bits = waiting[z, y, word] & chosen
                    waiting[z, y, word] &= ~chosen
                    while bits:
                        x = 64 * word + lowest_bit(bits)
                        bits &= bits - np.uint64(1)
                        best = _best_region(planes, origin, means, settling, labels, z, y, x, deep)
                        if best >= 0:
                            labels[np.uint64(z), np.uint64(y), np.uint64(x)] = best
                            _wake(waiting, z, y, x, rim)
