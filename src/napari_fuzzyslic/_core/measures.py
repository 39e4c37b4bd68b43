"""Kernels for the optional columns of a table: outlines, ranges and texture.

They work in double precision, since a table holds the image's own values at any offset. Regions
are numbered from 0, and -1 is none.
"""

import math

import numpy as np

from .._utils.types import Doubles, Ints, Longs, Shape
from .jit import inline, kernel

#: Values that a convolution finishes before it goes on, so that they stay in the cache.
_STRETCH = 512


def convolved(values: Doubles, taps: Doubles, axis: int) -> Doubles:
    """Convolve along an axis, with zeros beyond the ends. `taps` run from the middle outwards."""
    out = np.empty(values.shape)
    lines = math.prod(values.shape[:axis]), -1
    step = math.prod(values.shape[axis + 1 :])
    _convolve(values.reshape(lines), taps, step, out.reshape(lines))
    return out


def derivative_sums(
    padded: Doubles, corner: Shape, gains: Doubles, regions: Ints, count: int
) -> Doubles:
    """Return each region's sums of the gradient's and the Laplacian's magnitude.

    `regions` starts at `corner` of `padded`, which has a pixel to spare around them along each axis
    whose gain is not 0. Differences along an axis are multiplied by its gain. NaN is left out, and
    a pixel beside it takes the difference on its other side twice.
    """
    sums = np.zeros((2, count))
    _add_derivatives(padded, corner, gains, regions, np.empty((2, regions.shape[2])), sums)
    return sums.T


def outline_sums(
    padded: Longs, steps: Longs, weights: Doubles, regions: Ints, count: int
) -> Doubles:
    """Return, for each region, the sum of the `weights` of the `steps` that leave its label.

    `padded` has the labels, with a pixel more than `regions` at both ends of each axis along which
    any of the (z, y, x) steps goes.
    """
    sums = np.zeros(count)
    _add_outlines(padded, steps, weights, regions, np.empty(regions.shape[2]), sums)
    return sums


def sorted_by_region(regions: Ints, values: Doubles, counts: Longs) -> Doubles:
    """Return the values that are not NaN, of which each region has `counts`, by region and size.

    NumPy sorts many rows of one length far quicker than it orders one array by two keys. So each
    region gets a row, among those that are about as long as it needs.
    """
    lengths = np.maximum(2 ** np.ceil(np.log2(np.maximum(counts, 1))).astype(np.int64), 8)
    order, starts = np.argsort(lengths, kind="stable"), np.empty_like(lengths)
    starts[order] = np.cumsum(lengths[order]) - lengths[order]
    rows, first = np.full(lengths.sum(), np.inf), 0
    _group(regions.ravel(), values.ravel(), starts.copy(), rows)
    for length, number in zip(*np.unique(lengths, return_counts=True), strict=True):
        rows[first : first + length * number].reshape(number, length).sort()
        first += length * number
    out = np.empty(counts.sum())
    _join(rows, starts, counts, out)
    return out


@kernel
def _group(regions: Ints, values: Doubles, ends: Longs, out: Doubles) -> None:
    """Append each value to its region's part of `out`, which so far `ends` at some index."""
    for at in range(len(regions)):
        if regions[at] >= 0 and values[at] == values[at]:
            out[ends[regions[at]]] = values[at]
            ends[regions[at]] += 1


@kernel
def _join(rows: Doubles, starts: Longs, counts: Longs, out: Doubles) -> None:
    done = 0
    for region in range(len(starts)):
        source, target = rows[starts[region] :], out[done : done + counts[region]]
        for at in range(len(target)):
            target[at] = source[at]
        done += counts[region]


@inline
def _add_multiple(source: Doubles, factor: float, target: Doubles) -> None:
    for x in range(len(target)):
        target[x] += source[x] * factor


@kernel
def _convolve(lines: Doubles, taps: Doubles, step: int, out: Doubles) -> None:
    length = lines.shape[1]
    for line in range(len(lines)):
        for start in range(0, length, _STRETCH):
            stop = min(start + _STRETCH, length)
            target = out[line, start:stop]
            for x in range(len(target)):
                target[x] = 0
            for k in range(1 - len(taps), len(taps)):
                low, high = max(start, -k * step), min(stop, length - k * step)
                if low < high:
                    _add_multiple(lines[line, low + k * step :], taps[abs(k)], out[line, low:high])


@inline
def _add_by_region(regions: Ints, values: Doubles, sums: Doubles) -> None:
    """Add a row of values to the sums of their regions, a run at a time."""
    running = 0.0
    for x in range(len(regions)):
        running += values[x]
        if x + 1 == len(regions) or regions[x + 1] != regions[x]:
            if regions[x] >= 0:
                sums[regions[x]] += running
            running = 0.0


@inline
def _add_differences(
    back: Doubles, own: Doubles, forth: Doubles, gain: float, slopes: Doubles, bends: Doubles
) -> None:
    """Add the squared central difference along one axis to `slopes`, and the second to `bends`."""
    for x in range(len(slopes)):
        before, after = own[x] - back[x], forth[x] - own[x]
        before = _known(before, _known(after, 0.0))
        after = _known(after, before)
        slopes[x] += ((before + after) * (gain / 2)) ** 2
        bends[x] += (after - before) * (gain * gain)


@inline
def _known(value: float, otherwise: float) -> float:
    return value if value == value else otherwise


@kernel
def _add_derivatives(
    padded: Doubles, corner: Shape, gains: Doubles, regions: Ints, rows: Doubles, sums: Doubles
) -> None:
    slopes, bends = rows[0], rows[1]
    for z in range(regions.shape[0]):
        for y in range(regions.shape[1]):
            k, j, i = corner[0] + z, corner[1] + y, corner[2]
            own = padded[k, j, i:]
            for x in range(len(slopes)):
                slopes[x] = bends[x] = 0
            for axis in range(3):
                dz, dy, dx = int(axis == 0), int(axis == 1), int(axis == 2)
                if gains[axis]:
                    back, forth = padded[k - dz, j - dy, i - dx :], padded[k + dz, j + dy, i + dx :]
                    _add_differences(back, own, forth, gains[axis], slopes, bends)
            for x in range(len(slopes)):
                slopes[x] = math.sqrt(slopes[x])
                bends[x] = abs(bends[x])
            _add_by_region(regions[z, y], slopes, sums[0])
            _add_by_region(regions[z, y], bends, sums[1])


@kernel
def _add_outlines(
    padded: Longs, steps: Longs, weights: Doubles, regions: Ints, shares: Doubles, sums: Doubles
) -> None:
    rim = (len(padded) - len(regions)) // 2
    for z in range(regions.shape[0]):
        for y in range(regions.shape[1]):
            own = padded[z + rim, y + 1, 1:]
            for x in range(len(shares)):
                shares[x] = 0
            for k in range(len(steps)):
                beside = padded[z + rim + steps[k, 0], y + 1 + steps[k, 1], 1 + steps[k, 2] :]
                weight = weights[k]
                for x in range(len(shares)):
                    shares[x] += weight if beside[x] != own[x] else 0.0
            _add_by_region(regions[z, y], shares, sums)
