"""Sample an image with probes: small patches whose places depend on the image's shape alone.

A probe is a patch of 16 x 16 pixels in one slice, of which it reads 4 x 4 cells of 3 x 3. It has
*structure* if its cells differ more than their pixels' scatter explains. Fill, glass, air and an
empty field have none, however much of the image they are.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._utils.boxes import corners
from .._utils.types import Array, Bools, Box, Doubles, Longs, Shape
from .arrays import MAX_VALUE, kernel_mask, kernel_ready
from .jit import inline, kernel

SIDE = 16
#: Enough probes for some fifty to meet a foreground that is a 250th of the image.
_MOST_PROBES = 1 << 14
#: Fewer probes are taken of many channels, but not fewer than this.
_MOST_VALUES, _LEAST_PROBES = 1 << 18, 1 << 9
#: How many cells a calibration wants.
SAMPLE_SIZE = 1024
#: The middles of the cells along each side, and the order in which they are kept.
_MIDDLES = 1, 5, 10, 14
_KEPT = 5, 15, 3, 12, 10, 0, 6, 9, 1, 14, 7, 8, 2, 13, 4, 11
#: Its response to a cell has the variance of white noise, and is 0 for a slope or an upright edge.
_SECOND_DIFFERENCE = np.outer([1, -2, 1], [1, -2, 1]).ravel() / 6
_CELLS = len(_KEPT)
_RANKS = np.argsort(_KEPT)
_ROWS = np.add.outer(np.arange(9) // 3 - 1, [_MIDDLES[k >> 2] for k in _KEPT]).ravel()
_COLUMNS = np.add.outer(np.arange(9) % 3 - 1, [_MIDDLES[k & 3] for k in _KEPT]).ravel()


class Probes(NamedTuple):
    """The pixels and statistics of some probes.

    The last two axes are channel and probe. NaN stands where there was nothing to read.
    """

    cells: Doubles  # (9, kept cell, ...): a few of the cells, pixel by pixel
    means: Doubles  # (cell, ...): of all the cells, in the order in which they are kept
    levels: Doubles  # (3, ...): the lowest, the mean and the highest of the cells' means
    structure: Doubles  # Fisher's F: the variance between cells over that within them
    noise: Doubles  # (2, ...): the deviation of white noise, and its share of the latter variance
    numbers: Longs  # each probe's place in the raster order of all

    @classmethod
    def joined(cls, parts: Sequence["Probes"]) -> "Probes":
        """Join the probes of several tiles, in an order that does not depend on the tiles."""
        if len(parts) == 1:
            return parts[0]
        order = np.argsort(np.concatenate([part.numbers for part in parts]), kind="stable")
        return cls(*(np.concatenate(a, -1).take(order, -1) for a in zip(*parts, strict=True)))

    @classmethod
    def of_cells(cls, cells: Doubles) -> "Probes":
        """Make a probe of each cell in a (9, channel, point) array. These show no structure."""
        levels = np.stack([cells[4]] * 3)
        zeros, numbers = np.zeros_like(levels), np.arange(cells.shape[2])
        return cls(cells[:, None], levels[:1], levels, zeros[0], zeros[:2], numbers)

    def with_values(self, cells: Doubles, means: Doubles) -> "Probes":
        """Return the probes after a smooth change, which has given their cells these values."""
        seen = np.count_nonzero(~np.isnan(means), 0)
        with np.errstate(all="ignore"):
            mean = np.nansum(means, 0) / seen
            before = np.nansum((self.means - self.levels[1]) ** 2, 0)
            after = np.nansum((means - mean) ** 2, 0)
            # Evening the light may take structure away, but must not give any to a fill.
            structure = np.where(after > 0, self.structure * np.fmin(after / before, 1), 0)
        levels = np.stack([np.fmin.reduce(means), mean, np.fmax.reduce(means)])
        return Probes(cells, means, levels, structure, self.noise, self.numbers)


def cell_indices(flat: Longs, counts: Longs) -> tuple[Longs, Longs]:
    """Return the cell and the probe at flat indices into the lattice of `cell_places`."""
    z, y, x = np.unravel_index(flat, counts)
    return _RANKS[y % 4 * 4 + x % 4], (z * (counts[1] // 4) + y // 4) * (counts[2] // 4) + x // 4


def by_probe(values: Doubles) -> Doubles:
    """Lay out (channel, z, y, x) values on the lattice of `cell_places` like `Probes.means`."""
    channels, depth, height, width = values.shape
    split = values.reshape(channels, depth, height // 4, 4, width // 4, 4)
    return split.transpose(3, 5, 0, 1, 2, 4).reshape(16, channels, -1)[list(_KEPT)]


def cell_places(shape: Shape, channels: int) -> tuple[Longs, ...]:
    """Return where along z, y and x the cells of all of an image's probes lie."""
    z, *others = _lines(shape, channels)
    sides = (np.minimum(n - line, SIDE)[:, None] for line, n in zip(others, shape[1:], strict=True))
    within = (np.multiply(_MIDDLES, side) // SIDE for side in sides)
    return z, *((line[:, None] + at).ravel() for line, at in zip(others, within, strict=True))


def probe(pixels: Array, usable: Bools | None, shape: Shape, window: Box, owned: Box) -> Probes:
    """Read the probes whose first corners lie in `owned`, from the pixels of a `window`.

    Both boxes lie in an image of the given `shape`. `usable` marks the values to use, and has the
    shape of the pixels or a last axis of 1.
    """
    channels = pixels.shape[3]
    places, kept = _places(shape, channels, *corners(owned))
    count = len(places)
    probes = Probes(
        np.empty((9, kept, channels, count)),
        np.empty((_CELLS, channels, count)),
        np.empty((3, channels, count)),
        np.empty((channels, count)),
        np.empty((2, channels, count)),
        np.ravel_multi_index(tuple(places.T), shape),
    )
    origin = corners(window)[0]
    stops = shape[1] - origin[1], shape[2] - origin[2]
    pixels, offsets = kernel_ready(pixels), (_ROWS * pixels.shape[2] + _COLUMNS) * channels
    given = pixels, pixels.reshape(-1), kernel_mask(usable, 4)
    _read(*given, places - origin, stops, offsets, np.empty(len(offsets)), probes)
    return probes


def cells_at(pixels: Array, usable: Bools | None, points: tuple[Longs, ...]) -> Doubles:
    """Return the 3 x 3 pixels around each point, as (9, channel, point)."""
    z, y, x = points
    dy, dx = (offsets.reshape(9, 1) for offsets in np.mgrid[-1:2, -1:2])
    around = z, np.clip(y + dy, 0, pixels.shape[1] - 1), np.clip(x + dx, 0, pixels.shape[2] - 1)
    values = np.clip(pixels[around].astype(np.float64), -MAX_VALUE, MAX_VALUE)
    if usable is not None:
        values = np.where(usable[points], np.where(usable[around], values, values[4]), np.nan)
    return np.ascontiguousarray(values.transpose(0, 2, 1))


@lru_cache(4)  # images often come in a series of one shape
def _places(shape: Shape, channels: int, start: Shape, stop: Shape) -> tuple[Longs, int]:
    """Return the first corners of the probes in a box, and how many cells to keep of each."""
    every = _lines(shape, channels)
    lines = (at[(at >= a) & (at < b)] for at, a, b in zip(every, start, stop, strict=True))
    places = np.stack(np.meshgrid(*lines, indexing="ij"), -1).reshape(-1, 3)
    total = math.prod(map(len, every))
    return places, min(max(math.ceil(1.5 * SAMPLE_SIZE / total), 2), _CELLS)


def _lines(shape: Shape, channels: int) -> list[Longs]:
    """Return where probes start along each axis. There is one at every combination of these."""
    sides = 1, SIDE, SIDE
    blocks = [-(-n // side) for n, side in zip(shape, sides, strict=True)]
    share = float(min(_MOST_PROBES, max(_MOST_VALUES // channels, _LEAST_PROBES)))
    lines: list[Longs] = [np.empty(0, np.int64)] * 3
    for done, axis in enumerate(sorted(range(3), key=blocks.__getitem__)):
        number = min(blocks[axis], max(round(share ** (1 / (3 - done))), 1))
        share /= number
        lines[axis] = spread_out(blocks[axis], number) * sides[axis]
    return lines


@lru_cache(16)
def spread_out(extent: int, number: int) -> Longs:
    """Pick up to `number` distinct indices below `extent`, spread over all of it.

    The steps are uneven, so that they cannot fall in with a pattern in the image.
    """
    index = np.arange(min(number, extent))
    starts, stops = index * extent // len(index), (index + 1) * extent // len(index)
    return starts + ((index * 0.618 + 0.5) % 1 * (stops - starts)).astype(np.int64)  # type: ignore[no-any-return]


@inline
def _read_checked(pixels: Array, usable: Bools, at: Shape, stops: Shape, cells: Doubles) -> None:
    """Read one channel of a probe that may hold unusable pixels or be cut by the image's edge.

    An unusable neighbour counts as equal to its cell's middle, and an unusable middle makes it NaN.
    """
    z, y0, x0, c = at
    height, width = min(stops[0] - y0, SIDE), min(stops[1] - x0, SIDE)
    layer = min(c, usable.shape[3] - 1)
    for k in range(_CELLS):
        y = y0 + _MIDDLES[_KEPT[k] >> 2] * height // SIDE
        x = x0 + _MIDDLES[_KEPT[k] & 3] * width // SIDE
        found = not usable.size or usable[z, y, x, layer]
        for i in range(9):
            row = min(max(y + i // 3 - 1, y0), y0 + height - 1)
            column = min(max(x + i % 3 - 1, x0), x0 + width - 1)
            if usable.size and not usable[z, row, column, layer]:
                row, column = y, x
            cells[i * _CELLS + k] = pixels[z, row, column, c] if found else np.nan


@kernel
def _read(
    pixels: Array,
    flat: Array,
    usable: Bools,
    places: Longs,
    stops: Shape,
    offsets: Longs,
    cells: Doubles,
    out: Probes,
) -> None:
    """Read the probes at `places` into `out`.

    `offsets` lead from a probe's corner in the `flat` pixels to what goes into the scratch `cells`.
    """
    _, height, width, channels = pixels.shape
    for p in range(len(places)):
        z, y, x = places[p, 0], places[p, 1], places[p, 2]
        for c in range(channels):
            if usable.size or y + SIDE > stops[0] or x + SIDE > stops[1]:
                _read_checked(pixels, usable, (z, y, x, c), stops, cells)
            else:
                corner = ((z * height + y) * width + x) * channels + c
                for i in range(9 * _CELLS):
                    cells[i] = flat[np.uint64(corner + offsets[i])]
            for i in range(9 * _CELLS if pixels.itemsize == 8 else 0):
                value = cells[i]
                cells[i] = np.copysign(MAX_VALUE, value) if abs(value) > MAX_VALUE else value
            for i in range(9):
                for k in range(out.cells.shape[1]):
                    out.cells[i, k, c, p] = cells[i * _CELLS + k]
            _summarise(cells, c, p, out)


@inline
def _summarise(cells: Doubles, c: int, p: int, out: Probes) -> None:
    """Compute the levels, Fisher's F and the noise of channel c of probe p from its cells.

    The cells are overwritten.
    """
    count, first, low, high = 0, 0.0, np.inf, -np.inf
    total = squares = within = rough = 0.0
    for k in range(_CELLS):  # a loop of its own, so that it is vectorised
        gaps = scatter = second = 0.0
        for i in range(9):
            gap = cells[i * _CELLS + k] - cells[4 * _CELLS + k]
            gaps, scatter = gaps + gap, scatter + gap * gap
            second += gap * _SECOND_DIFFERENCE[i]
        cells[k], cells[_CELLS + k], cells[2 * _CELLS + k] = gaps, scatter, second
    for k in range(_CELLS):
        gaps, scatter, second = cells[k], cells[_CELLS + k], cells[2 * _CELLS + k]
        middle = cells[4 * _CELLS + k]
        out.means[k, c, p] = middle + gaps * (1 / 9)
        if middle == middle:
            first = first if count else middle  # sums about it lose nothing to an offset
            mean = middle - first + gaps * (1 / 9)
            within += scatter - gaps * gaps * (1 / 9)
            rough += second * second
            count, total, squares = count + 1, total + mean, squares + mean * mean
            low, high = min(low, mean), max(high, mean)
    out.levels[0, c, p] = first + low if count else np.nan
    out.levels[1, c, p] = first + total / count
    out.levels[2, c, p] = first + high if count else np.nan
    between = 9 * (squares - total * total / count) / _CELLS
    out.structure[c, p] = between / (within / (8 * count)) if high > low else 0.0
    out.noise[0, c, p] = np.sqrt(rough / count) if count else 0.0
    out.noise[1, c, p] = 8 * rough / within if within > 0 else 0.0
