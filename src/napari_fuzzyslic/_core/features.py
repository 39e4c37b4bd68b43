"""Turn a tile's pixels into feature planes, on the scale that the calibration sets."""

from typing import NamedTuple

import numpy as np

from .._utils.types import Array, Bools, Box, Doubles, Floats, Shape
from . import filters
from .arrays import MARGIN, WIDTH, kernel_mask, kernel_ready, new_planes
from .curves import Curves
from .jit import inline, kernel
from .lanes import absolute, greater, lesser, load, root, spread, store
from .preprocessing import Preprocessing
from .shading import DEGREE, MOST_LOG_GAIN, Shading


class _Light(NamedTuple):
    """A `Shading` within one tile, as a polynomial in x for each row. It is empty if even."""

    terms: Doubles  # (z, y, channel, power)
    x: Floats
    divides: bool


_EVEN_LIGHT = _Light(np.empty((0, 0, 0, 0)), np.empty(0, np.float32), False)


def scaled(pixels: Array, usable: Bools | None, box: Box, preprocessing: Preprocessing) -> Floats:
    """Return (z, y, x, channel) pixels as feature planes, ready for the filter chain.

    This removes uneven light and applies the curves. Then, where needed, it fills gaps, replaces
    impulses and projects the channels. The pixels lie at `box` in the image. `usable` marks the
    values to use, and has the pixels' shape or a last axis of 1.
    """
    shape, calibration = pixels.shape[:3], preprocessing.calibration
    planes = new_planes(pixels.shape[3], shape)
    rows = kernel_ready(pixels).reshape(*shape[:2], -1)
    line = np.full(planes.shape[3] - 2 * MARGIN, np.nan, np.float32)
    light = _light(calibration.shading, box, len(line))
    _scale(
        rows, kernel_mask(usable, 4), light, calibration.curves, preprocessing.unit, line, planes
    )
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


def _light(shading: Shading | None, box: Box, length: int) -> _Light:
    """Lay out the shading of a box for rows of this `length`."""
    if shading is None:
        return _EVEN_LIGHT
    terms, x = shading.along_rows(box)
    return _Light(terms, np.pad(x, (0, length - len(x))), shading.divides)


@inline
def _remove_light(light: _Light, row: Shape, low: float, gain: float, line: Floats) -> None:
    """Correct the (z, y, channel) `row` for uneven light. `line` holds (value - low) * gain."""
    terms, zero = light.terms[row], spread(-low * gain)
    for x in range(0, len(line), WIDTH):
        level = spread(0)
        for power in range(DEGREE, -1, -1):
            level = level * load(light.x, (x,)) + terms[power] * (1 if light.divides else gain)
        if light.divides:
            factor = 1 - lesser(spread(MOST_LOG_GAIN), greater(spread(-MOST_LOG_GAIN), level)) / 8
            for _ in range(3):
                factor *= factor
            store(line, (x,), (load(line, (x,)) - zero) * factor + zero)
        else:
            store(line, (x,), load(line, (x,)) - level)


@inline
def _scale_row(row: Array, channels: int, c: int, low: float, gain: float, out: Floats) -> None:
    """Write `(value - low) * gain` to `out` for channel c of a row of interleaved pixels."""
    for x in range(len(row) // channels):
        # In double precision, so that the same numbers give the same features in any dtype.
        out[np.uint64(x)] = (row[np.uint64(x * channels + c)] - low) * gain


@kernel
def _scale(
    rows: Array,
    usable: Bools,
    light: _Light,
    curves: Curves,
    unit: float,
    line: Floats,
    planes: Floats,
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
                    if light.terms.size:
                        _remove_light(light, (z, y, c), low, gain, line)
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
