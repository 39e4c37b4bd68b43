"""Compute the classifier's filter responses at doubling scales, and sum them by region.

Saved classifiers depend on these numbers: to change them is to change that file's format.
"""

import numpy as np

from .._utils.types import Array, Doubles, Floats, Ints, Shape
from .arrays import MARGIN, WIDTH, aligned, new_planes
from .jit import inline, kernel
from .lanes import Lanes, absolute, load, root, store, where

#: The spacing of the taps at each scale, in the finest pixels. Twice the last fits the `MARGIN`.
STRIDES = (1, 2, 4, 8)
#: The smoothed value; what smoothing took away; the slope; the mean and half the difference of
#: the principal curvatures within a slice; and the curvature across slices.
RESPONSES = 6


def pooled_responses(values: Array, regions: Ints, count: int, steps: Doubles) -> Doubles:
    """Return the sums of one channel's filter responses, as (scale, region, response).

    `steps` is the pixel spacing along each axis, in the finest pixels. NaN, and what lies outside,
    counts as the pixel itself. Each scale smooths the last with a cubic B-spline whose taps lie
    twice as far apart, so a coarse scale costs no more than a fine one.
    """
    planes, rows = new_planes(3, values.shape), aligned(RESPONSES, values.shape[2] + WIDTH)
    planes[0, :, :, MARGIN : MARGIN + values.shape[2]] = values
    sums, source = np.zeros((len(STRIDES), count, RESPONSES)), 0
    for scale, stride in enumerate(STRIDES):
        strides = [int(stride / step + 0.4) for step in steps]
        smooth, spare = source, [plane for plane in range(3) if plane != source]
        for axis in range(3):
            if strides[axis] and values.shape[axis] > 1:
                by = tuple(strides[axis] * (a == axis) for a in range(3))
                _smooth(planes[smooth], planes[spare[0]], by)
                smooth, spare = spare[0], spare[::-1]
        by = tuple(max(each, 1) for each in strides)
        _respond(planes[source], planes[smooth], by, regions, rows, sums[scale])
        source = smooth
    return sums


@inline
def _rise(plane: Floats, at: Shape, dz: int, dy: int, dx: int, pixel: Lanes) -> Lanes:
    """Return a neighbour's value less the pixel's, or 0 if it is invalid or outside."""
    z, y, x = at
    inside = (z + dz >= 0) & (z + dz < plane.shape[0]) & (y + dy >= 0) & (y + dy < plane.shape[1])
    rise = load(plane, (z + dz * inside, y + dy * inside, x + dx * inside)) - pixel
    return where(rise == rise, rise, 0)


@inline
def _rises(
    plane: Floats, at: Shape, dz: int, dy: int, dx: int, pixel: Lanes
) -> tuple[Lanes, Lanes]:
    """Return the second and the central difference along an offset, both unscaled."""
    back, forth = _rise(plane, at, -dz, -dy, -dx, pixel), _rise(plane, at, dz, dy, dx, pixel)
    return forth + back, forth - back


@kernel
def _smooth(plane: Floats, out: Floats, by: Shape) -> None:
    """Convolve with the B-spline (1, 4, 6, 4, 1) / 16, whose taps lie `by` apart."""
    dz, dy, dx = by
    for z in range(plane.shape[0]):
        for y in range(plane.shape[1]):
            for x in range(MARGIN, plane.shape[2] - MARGIN, WIDTH):
                pixel = load(plane, (z, y, x))
                near = _rises(plane, (z, y, x), dz, dy, dx, pixel)[0]
                far = _rises(plane, (z, y, x), 2 * dz, 2 * dy, 2 * dx, pixel)[0]
                store(out, (z, y, x), pixel + near * (4 / 16) + far * (1 / 16))


@kernel
def _respond(
    finer: Floats, plane: Floats, by: Shape, regions: Ints, rows: Floats, sums: Doubles
) -> None:
    """Add one scale's responses to each region's `sums`. `plane` is `finer`, smoothed."""
    dz, dy, dx = by
    for z in range(plane.shape[0]):
        for y in range(plane.shape[1]):
            for x in range(0, regions.shape[2], WIDTH):
                at = z, y, x + MARGIN
                pixel = load(plane, at)
                zz, down = _rises(plane, at, dz, 0, 0, pixel)
                yy, south = _rises(plane, at, 0, dy, 0, pixel)
                xx, east = _rises(plane, at, 0, 0, dx, pixel)
                falling = _rises(plane, at, 0, dy, dx, pixel)[0]
                xy = (falling - _rises(plane, at, 0, dy, -dx, pixel)[0]) * 0.25
                store(rows, (0, x), pixel)
                store(rows, (1, x), absolute(load(finer, at) - pixel))
                store(rows, (2, x), root(down * down + south * south + east * east))
                store(rows, (3, x), (xx + yy) * 0.5)
                store(rows, (4, x), root((xx - yy) * (xx - yy) * 0.25 + xy * xy))
                store(rows, (5, x), zz)
            for x in range(regions.shape[2]):
                region = regions[z, y, x]
                if region >= 0 and rows[0, x] == rows[0, x]:
                    for k in range(RESPONSES):
                        sums[np.uint32(region), k] += rows[k, x]
