"""Measure texture as the gradient and Laplacian magnitudes of a channel, at a few scales."""

import math

import numpy as np

from .._core.measures import convolved, derivative_sums
from .._utils.types import Box, Doubles, Ints, Shape

#: Widths of the Gaussians, in the finest pixels.
SCALES = (1, 2, 4)
NAMES = tuple(f"{kind}{scale}" for scale in SCALES for kind in ("gradient", "laplacian"))
_REACH = 4


def halo(steps: Doubles) -> Shape:
    """Return the halo that `sums` needs along each axis, given `Frame.steps`."""
    return tuple(int(_REACH * SCALES[-1] / step + 0.5) + 1 for step in steps)


def sums(values: Doubles, steps: Doubles, core: Box, regions: Ints, count: int) -> Doubles:
    """Return each region's sums of the responses, in the order of `NAMES`.

    `regions` covers the `core` of the values. The blurs ignore NaN and all beyond the edge.
    """
    there = ~np.isnan(values)
    filled = values if (complete := there.all()) else np.where(there, values, 0)
    rims = np.isfinite(steps).astype(int).tolist()
    padded = np.full([n + 2 * rim for n, rim in zip(values.shape, rims, strict=True)], np.nan)
    smooth = padded[tuple(slice(rim, -rim or None) for rim in rims)]
    corner = tuple(side.start + rim for side, rim in zip(core, rims, strict=True))
    found = []
    for scale in SCALES:
        if complete:  # the weight is then a product of one line along each axis
            lines = np.ix_(*map(np.ones, values.shape))
            weight = math.prod(_blurred(line, scale / steps) for line in lines)
        else:
            weight = _blurred(there.astype(float), scale / steps)
        np.divide(_blurred(filled, scale / steps), weight, out=smooth, where=complete or there)
        found.append(derivative_sums(padded, corner, scale / steps, regions, count))
    return np.hstack(found)


def _blurred(values: Doubles, sigmas: Doubles) -> Doubles:
    """Blur by a Gaussian whose peak is 1, with zeros beyond the edge."""
    for axis, sigma in enumerate(sigmas):
        if (radius := int(_REACH * sigma + 0.5)) and values.shape[axis] > 1:
            values = convolved(values, np.exp(-0.5 * (np.arange(radius + 1) / sigma) ** 2), axis)
    return values
