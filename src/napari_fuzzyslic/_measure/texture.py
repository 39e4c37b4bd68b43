"""Measure texture as the gradient and Laplacian magnitudes of a channel, at a few scales."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from .._utils.types import Doubles, Shape

#: Widths of the Gaussians, in the finest pixels.
SCALES = (1, 2, 4)
NAMES = tuple(f"{kind}{scale}" for scale in SCALES for kind in ("gradient", "laplacian"))
_REACH = 4


def halo(steps: Doubles) -> Shape:
    """Return the halo that `responses` needs along each axis, given `Frame.steps`."""
    return tuple(int(_REACH * SCALES[-1] / step + 0.5) + 1 for step in steps)


def responses(values: Doubles, steps: Doubles) -> Iterator[Doubles]:
    """Yield the filtered images in the order of `NAMES`, ignoring NaN and all beyond the edge."""
    there = ~np.isnan(values)
    filled = np.where(there, values, 0)
    for scale in SCALES:
        total, weight = (
            ndimage.gaussian_filter(each, scale / steps, mode="constant", truncate=_REACH)
            for each in (filled, there.astype(float))
        )
        smooth = np.divide(total, weight, out=np.full(values.shape, np.nan), where=there)
        slope, bend = np.zeros(values.shape), np.zeros(values.shape)
        for axis in np.flatnonzero(np.isfinite(steps)):
            rises = np.diff(smooth, axis=axis, prepend=np.nan, append=np.nan)
            before, after = np.delete(rises, -1, axis), np.delete(rises, 0, axis)
            before = np.where(np.isnan(before), np.nan_to_num(after), before)
            after = np.where(np.isnan(after), before, after)
            slope += ((before + after) * (scale / steps[axis] / 2)) ** 2
            bend += (after - before) * (scale / steps[axis]) ** 2
        yield np.where(there, np.sqrt(slope), np.nan)
        yield np.where(there, np.abs(bend), np.nan)
