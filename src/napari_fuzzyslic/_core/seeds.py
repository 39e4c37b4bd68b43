"""Lay out the one grid of seeds that all tiles share, and place the initial cluster centres."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from .._utils.boxes import corners, extents
from .._utils.types import Bools, Box, Doubles, Floats, Longs, Shape
from .arrays import MARGIN, WIDTH
from .jit import inline, kernel
from .lanes import Lanes, load, store
from .membership import MembershipRule
from .method import Method

#: The seed spacing, in pixels, from which even the paper's method fits on a reduced image, and
#: the spacing that it is reduced to. Without this the halo of a tile would have no bound.
_WIDEST_STEP, _REDUCED_STEP = 48, 24
#: The least seed spacing in a coarse fit.
_COARSE_STEP = 3.5
#: The least seed spacing on bins whose boundaries are then refined, and the widest such bin.
_WORKING_STEP, _WIDEST_BIN = 3.9, 4


@dataclass(frozen=True)
class SeedGrid:
    """A grid of cells that each hold one seed.

    `cells` counts them along each axis. The centres are fitted on the image reduced by `factors`.
    """

    shape: Shape
    cells: Shape
    spacing: tuple[float, ...]
    width: float  # the paper's S, in the units of spacing
    factors: Shape
    staggered: bool  # like bricks, so that flat areas are not cut along two directions alone
    origin: Shape = (0, 0, 0)  # of the part of the image that is seeded; a multiple of `factors`

    @classmethod
    @lru_cache(16)
    def for_count(
        cls,
        shape: Shape,
        spacing: tuple[float, ...],
        count: float,
        coarse: bool,
        staggered: bool = False,
    ) -> "SeedGrid":
        """Make a grid of about `count` cells, as near to cubes as the image's pixels allow.

        `coarse` asks for a fit on a reduced image even when the cells are small.
        """
        width = cell_width(shape, spacing, count)
        cells = [1, 1, 1]
        wanted = [min(max(n * s / width, 1), n) for n, s in zip(shape, spacing, strict=True)]
        error = 1.0
        for axis in sorted(range(3), key=wanted.__getitem__):  # longer axes absorb the rounding
            cells[axis] = min(max(round(wanted[axis] * error), 1), shape[axis])
            error *= wanted[axis] / cells[axis]
        steps = [n / c for n, c in zip(shape, cells, strict=True)]
        if coarse:
            factors = [max(int(step / _COARSE_STEP), 1) for step in steps]
        else:
            factors = [int(step / _REDUCED_STEP) if step >= _WIDEST_STEP else 1 for step in steps]
        return cls(shape, tuple(cells), spacing, width, tuple(factors), staggered)

    @cached_property
    def steps(self) -> tuple[float, ...]:
        """The sides of a cell, in pixels."""
        return tuple(n / c for n, c in zip(self.shape, self.cells, strict=True))

    @property
    def halo(self) -> Shape:
        """The halo that a tile needs to fit its centres, in reduced pixels.

        Beyond it a centre hardly feels where the window of its fit ends.
        """
        return tuple(math.ceil(3 * s / f) for s, f in zip(self.steps, self.factors, strict=True))

    def rule(self, method: Method, reduced: bool) -> MembershipRule:
        """Return the membership parameters, in pixels of the image or of the reduced image."""
        factors = self.factors if reduced else (1, 1, 1)
        pull = (method.compactness / self.width) ** 2
        return MembershipRule.of(
            method,
            tuple(step / f for step, f in zip(self.steps, factors, strict=True)),
            tuple(pull * (s * f) ** 2 for s, f in zip(self.spacing, factors, strict=True)),
        )


def working_factors(shape: Shape, spacing: tuple[float, ...], count: float) -> Shape:
    """Return the factors to reduce an image by, before `count` seeds are clustered on it.

    The boundaries are then refined at full resolution.
    """
    width = cell_width(shape, spacing, count)
    return tuple(
        min(max(int(min(width / step, n) / _WORKING_STEP), 1), _WIDEST_BIN)
        for n, step in zip(shape, spacing, strict=True)
    )


def cell_count(shape: Shape, spacing: tuple[float, ...], width: float) -> float:
    """Return how many cells of a width fill the image; none is under a pixel or sticks out."""
    return math.prod(min(max(n * s / width, 1), n) for n, s in zip(shape, spacing, strict=True))


@lru_cache(16)
def cell_width(shape: Shape, spacing: tuple[float, ...], count: float) -> float:
    """Return the width at which `count` cells fill the image: the paper's S.

    It inverts `cell_count`, which is a power law between the widths where an axis clips.
    """
    sides = [(s, n * s) for n, s in zip(shape, spacing, strict=True) if n > 1] or [(1.0, 1.0)]
    widths = sorted({width for side in sides for width in side}, reverse=True)
    counts = [math.log(cell_count(shape, spacing, width)) for width in widths]
    return math.exp(np.interp(math.log(count), counts, np.log(widths)))


def place_seeds(
    planes: Floats, window: Box, owned: Box, grid: SeedGrid
) -> tuple[Doubles, Longs, Bools]:
    """Seed the cells whose middles lie in a window of the reduced image.

    Returns the centres in the window's coordinates, their cells' numbers in the whole grid, and
    which of them lie in `owned`. A cell with no valid pixel has no seed.
    """
    middles, cell_numbers, own_cells = _cells_in(grid, corners(window), corners(owned))
    centres = np.empty((len(cell_numbers), 3 + len(planes)))
    radii = tuple(math.ceil((s / f - 1) / 2) for s, f in zip(grid.steps, grid.factors, strict=True))
    row = np.empty(WIDTH, np.float32)
    _place(planes, extents(window), middles, radii, not grid.staggered, row, centres)
    valid = ~np.isnan(centres[:, 3])
    return centres.compress(valid, 0), cell_numbers[valid], own_cells[valid]


@lru_cache(2)  # images often come in a series of one shape
def _cells_in(
    grid: SeedGrid, window: tuple[Shape, Shape], owned: tuple[Shape, Shape]
) -> tuple[Longs, Longs, Bools]:
    """Return the middles and numbers of the cells in a window, and which lie in `owned`.

    The boxes are given by their corners, and the middles are in the window's coordinates.
    """
    steps = [step / f for step, f in zip(grid.steps, grid.factors, strict=True)]
    origin = np.floor_divide(grid.origin, grid.factors)
    ends, own_ends = origin + window, origin + owned
    z, y, x = cells = np.ix_(
        *(
            np.arange(int(start / step), min(int(stop / step) + 1, count))
            for start, stop, step, count in zip(*ends, steps, grid.cells, strict=True)
        )
    )
    # A quarter of a cell either way, so that each seed stays in its own.
    shifts: list[Any] = [0.0, 0.0, 0.0]
    if grid.staggered and min(steps[1:]) >= 2 and grid.cells[1] > 1:
        shifts[1:] = (z % 2 - 0.5) / 2 * (grid.cells[0] > 1), ((y + z) % 2 - 0.5) / 2
    places = [
        (cell + 0.5 + shift) * step for cell, shift, step in zip(cells, shifts, steps, strict=True)
    ]
    middles = np.stack(np.broadcast_arrays(*places)).reshape(3, -1).astype(np.int64)
    inside, is_owned = (
        np.all((middles >= low[:, None]) & (middles < high[:, None]), 0)
        for low, high in (ends, own_ends)
    )
    numbers = ((z * grid.cells[1] + y) * grid.cells[2] + x).ravel()
    middles = middles.compress(inside, 1) - ends[0][:, None]
    return np.ascontiguousarray(middles.T), numbers[inside], is_owned[inside]


@inline
def _gradients(planes: Floats, z: int, y: int, x: int) -> Lanes:
    """Return the squared gradients of sixteen pixels from x on, by central differences.

    They are NaN at or beside an invalid pixel.
    """
    channels, depth, height, _ = planes.shape
    x += MARGIN
    squares = load(planes, (0, z, y, x)) * 0
    near, far = max(z - 1, 0), min(z + 1, depth - 1)
    above, below = max(y - 1, 0), min(y + 1, height - 1)
    for c in range(channels):
        dz = load(planes, (c, far, y, x)) - load(planes, (c, near, y, x))
        dy = load(planes, (c, z, below, x)) - load(planes, (c, z, above, x))
        dx = load(planes, (c, z, y, x + 1)) - load(planes, (c, z, y, x - 1))
        squares += dz * dz + dy * dy + dx * dx
    return squares


@inline
def _around(at: int, radius: int, extent: int) -> range:
    return range(max(at - radius, 0), min(at + radius + 1, extent))


@inline
def _lowest_gradient(planes: Floats, shape: Shape, at: Shape, radii: Shape, row: Floats) -> Shape:
    """Return the pixel with the lowest gradient within `radii` of `at`. `row` is scratch."""
    store(row, (0,), _gradients(planes, at[0], at[1], at[2]))
    best, least = at, row[0]
    for z in _around(at[0], radii[0], shape[0]):
        for y in _around(at[1], radii[1], shape[1]):
            store(row, (0,), _gradients(planes, z, y, at[2] - 1))
            for x in _around(at[2], radii[2], shape[2]):
                if row[x - at[2] + 1] < least:
                    best, least = (z, y, x), row[x - at[2] + 1]
    return best


@inline
def _nearest_valid(planes: Floats, shape: Shape, at: Shape, radii: Shape) -> Shape:
    """Return the nearest valid pixel within `radii` of `at`, or `at` if there is none."""
    best, least = at, 1 << 62
    for z in _around(at[0], radii[0], shape[0]):
        for y in _around(at[1], radii[1], shape[1]):
            for x in _around(at[2], radii[2], shape[2]):
                distance = (z - at[0]) ** 2 + (y - at[1]) ** 2 + (x - at[2]) ** 2
                if distance < least and not np.isnan(planes[0, z, y, MARGIN + x]):
                    best, least = (z, y, x), distance
    return best


@kernel
def _place(
    planes: Floats,
    shape: Shape,
    middles: Longs,
    radii: Shape,
    perturb: bool,
    row: Floats,
    centres: Doubles,
) -> None:
    """Fill `centres` with the position and features of the seed at each of the `middles`.

    A seed on an invalid pixel moves to the nearest valid one. With `perturb`, any other moves to
    the lowest gradient beside it, as in SLIC.
    """
    # In a cell under 4 pixels wide, two seeds could meet.
    reach = int(radii[0] > 1), int(radii[1] > 1), int(radii[2] > 1)
    for j in range(len(middles)):
        at: Shape = middles[j, 0], middles[j, 1], middles[j, 2]
        if np.isnan(planes[0, at[0], at[1], MARGIN + at[2]]):
            at = _nearest_valid(planes, shape, at, radii)
        elif perturb:
            at = _lowest_gradient(planes, shape, at, reach, row)
        centres[j, 0], centres[j, 1], centres[j, 2] = at[0], at[1], at[2]
        for c in range(planes.shape[0]):
            centres[j, 3 + c] = planes[c, at[0], at[1], MARGIN + at[2]]
