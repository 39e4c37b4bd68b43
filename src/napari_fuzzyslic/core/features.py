"""From a tile's pixels to the features that are clustered."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from . import filters
from .arrays import MARGIN, WIDTH, Array, Bools, Doubles, Floats, new_planes
from .calibration import CLIP
from .colour import to_lab
from .jit import inline, kernel
from .lanes import absolute, greater, lesser, load, root, store
from .recipe import Recipe

_ALL_VALID = np.empty((0, 0, 0), np.bool_)


def extract(pixels: Array, valid: Bools | None, recipe: Recipe) -> Floats:
    """The feature planes of (z, y, x, channel) pixels."""
    shape, scaling = pixels.shape[:3], recipe.calibration
    planes = new_planes(pixels.shape[3], shape)
    rows = _kernel_ready(pixels).reshape(*shape[:2], -1)
    usable = _kernel_ready(_ALL_VALID if valid is None else valid, (np.bool_,))
    _scale(rows, usable, scaling.offsets, scaling.gains, scaling.knee, recipe.unit, planes)
    if recipe.impulse_limits is not None:  # a second pass clears what is left of dense clumps
        twice = [(recipe.impulse_limits,)] * 2
        _apply(filters.replace_impulses, twice, planes, new_planes(len(planes), shape))
    if recipe.matrix is not None:
        bands, planes = planes, new_planes(recipe.channels, shape)
        filters.mix(bands, planes, recipe.matrix)
    filtered = recipe.blurs or recipe.chroma_blurs or recipe.flattenings
    spare = new_planes(recipe.channels if filtered else 0, shape)
    _apply(filters.blur, recipe.blurs, planes, spare)
    if recipe.lab_weights is not None:
        to_lab(planes, *recipe.lab_weights)
    _apply(filters.blur, recipe.chroma_blurs, planes[1:], spare[1:])
    _apply(filters.flatten, recipe.flattenings, planes, spare)
    return planes


def _apply(
    function: Callable[..., None], passes: Sequence[Sequence[Any]], planes: Floats, spare: Floats
) -> None:
    """Filter back and forth between two buffers, and end in `planes`."""
    source, target = planes, spare
    for arguments in passes:
        function(source, target, *arguments)
        source, target = target, source
    if source is spare:
        planes[:] = spare


def _kernel_ready(array: Array, kinds: Sequence[type] = (np.uint8, np.uint16, np.float32)) -> Array:
    """Contiguous, native, read-only, and one of `kinds` or float64, to keep compilations few."""
    kind = next((kind for kind in kinds if np.can_cast(array.dtype, kind)), np.float64)
    ready: Array = np.require(array, kind, ["C", "A"]).view()
    ready.flags.writeable = False
    return ready


@inline
def _scale_row(row: Array, channels: int, c: int, offset: float, gain: float, out: Floats) -> None:
    for x in range(len(row) // channels):
        # In double precision, so that the same numbers give the same features in any dtype.
        out[np.uint64(MARGIN + x)] = (row[np.uint64(x * channels + c)] - offset) * gain


@kernel
def _scale(
    rows: Array,
    valid: Bools,
    offsets: Doubles,
    gains: Doubles,
    knee: float,
    unit: float,
    planes: Floats,
) -> None:
    """What `Calibration` describes, from interleaved channels into planes."""
    channels = len(planes)
    for z in range(rows.shape[0]):
        for y in range(rows.shape[1]):
            for c in range(channels):
                out = planes[c, z, y]
                if channels == 1:  # a constant stride lets the loop vectorise
                    _scale_row(rows[z, y], 1, c, offsets[c], gains[c], out)
                elif channels == 3:
                    _scale_row(rows[z, y], 3, c, offsets[c], gains[c], out)
                else:
                    _scale_row(rows[z, y], channels, c, offsets[c], gains[c], out)
                for x in range(valid.shape[2]):
                    at = np.uint64(MARGIN + x)
                    out[at] = out[at] if valid[z, y, x] else np.float32(np.nan)
                for x in range(MARGIN, len(out) - MARGIN, WIDTH):
                    value = lesser(CLIP[1], greater(CLIP[0], load(out, (x,))))
                    if knee:
                        value *= root((1 + knee) / (absolute(value) * knee + 1))
                    store(out, (x,), value * unit)
