"""Turn a tile's pixels into feature planes, on the scale that the calibration sets."""

import numpy as np

from .._utils.types import Array, Bools, Floats
from . import filters
from .arrays import MARGIN, WIDTH, kernel_mask, kernel_ready, new_planes
from .curves import Curves
from .jit import inline, kernel
from .lanes import absolute, greater, lesser, load, root, spread, store
from .preprocessing import Preprocessing


def scaled(pixels: Array, usable: Bools | None, preprocessing: Preprocessing) -> Floats:
    """Return (z, y, x, channel) pixels as feature planes, ready for the filter chain.

    This applies the curves and then, where needed, fills gaps, replaces impulses and projects the
    channels. `usable` marks the values to use, and has the pixels' shape or a last axis of 1.
    """
    shape, calibration = pixels.shape[:3], preprocessing.calibration
    planes = new_planes(pixels.shape[3], shape)
    rows = kernel_ready(pixels).reshape(*shape[:2], -1)
    line = np.full(planes.shape[3] - 2 * MARGIN, np.nan, np.float32)
    _scale(rows, kernel_mask(usable, 4), calibration.curves, preprocessing.unit, line, planes)
    if calibration.imputer is not None:
        calibration.imputer.fill(planes, preprocessing.unit)
    if preprocessing.impulse_limits is not None:
        # A second pass clears what is left of dense clumps.
        spare = new_planes(len(planes), shape)
        filters.replace_impulses(planes, spare, preprocessing.impulse_limits)
        filters.replace_impulses(spare, planes, preprocessing.impulse_limits)
    if preprocessing.matrix is not None:
        bands, planes = planes, new_planes(preprocessing.channels, shape)
        filters.mix(bands, planes, preprocessing.matrix)
    return planes


@inline
def _scale_row(row: Array, channels: int, c: int, low: float, gain: float, out: Floats) -> None:
    """Write `(value - low) * gain` to `out` for channel c of a row of interleaved pixels."""
    for x in range(len(row) // channels):
        # In double precision, so that the same numbers give the same features in any dtype.
        out[np.uint64(x)] = (row[np.uint64(x * channels + c)] - low) * gain


@kernel
def _scale(
    rows: Array, usable: Bools, curves: Curves, unit: float, line: Floats, planes: Floats
) -> None:
    """Apply the curves, from interleaved channels into planes. `line` is scratch, ending in NaN."""
    channels, windows, knee = len(planes), curves.windows, curves.knee
    for z in range(rows.shape[0]):
        for y in range(rows.shape[1]):
            for c in range(channels):
                out, layer = planes[c, z, y], min(c, usable.shape[3] - 1)
                for k in range(windows.shape[1]):
                    low, gain, weight = windows[c, k, 0], windows[c, k, 1], windows[c, k, 4] * unit
                    if weight == 0:
                        break
                    if channels == 1:  # a constant stride lets the loop vectorise
                        _scale_row(rows[z, y], 1, c, low, gain, line)
                    elif channels == 3:
                        _scale_row(rows[z, y], 3, c, low, gain, line)
                    else:
                        _scale_row(rows[z, y], channels, c, low, gain, line)
                    for x in range(0 if k else usable.shape[2]):
                        at = np.uint64(x)
                        line[at] = line[at] if usable[z, y, at, layer] else np.float32(np.nan)
                    least, most = spread(windows[c, k, 2]), spread(windows[c, k, 3])
                    for x in range(0, len(line), WIDTH):
                        value = lesser(most, greater(least, load(line, (x,))))
                        if knee:
                            value *= root((1 + knee) / (absolute(value) * knee + 1))
                        so_far = load(out, (MARGIN + x,)) if k else spread(-curves.black * unit)
                        store(out, (MARGIN + x,), so_far + value * weight)
