"""From a tile's pixels to the features that are clustered."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import filters
from .arrays import MARGIN, Array, Bools, Doubles, Floats, Shape, new_planes
from .calibration import CLIP, Calibration
from .colour import to_lab
from .jit import inline, kernel
from .tune import T

_ALL_VALID = np.empty((0, 0, 0), np.bool_)


@dataclass(frozen=True, eq=False)
class Recipe:
    """The filters for one image. All tiles use the same, or they would differ at the seams."""

    offsets: Doubles
    gains: Doubles
    clip: tuple[float, float]
    impulse_limits: Floats | None
    matrix: Floats | None
    blurs: list[tuple[Shape, Floats]]
    lab_weights: tuple[float, float] | None
    chroma_blurs: list[tuple[Shape, Floats]]
    flattenings: list[tuple[Shape, Floats]]

    @property
    def channels(self) -> int:
        """The number of features."""
        return len(self.gains if self.matrix is None else self.matrix)

    @property
    def halo(self) -> Shape:
        """How far away a pixel can have an effect."""
        reach = np.array([0, 2, 2]) * (self.impulse_limits is not None)
        for step, taps in self.blurs + self.chroma_blurs:
            reach += np.multiply(step, len(taps) - 1)
        for step, _ in self.flattenings:
            reach += step
        return tuple(reach.tolist())


def choose_recipe(
    calibration: Calibration, denoise: bool, shape: Shape, spacing: tuple[float, ...], width: float
) -> Recipe:
    """Suit the filters to the noise and to superpixels of the given width."""
    noise, colour, matrix = calibration.noise, calibration.colour, calibration.matrix
    axes = [axis for axis in range(3) if shape[axis] > 1]
    blurs, chroma_blurs, flattenings = [], [], []
    scale, chroma = 1.0, 1.0
    if denoise:
        scale = (
            (1 if colour else T["grey"] / 100)
            * (0.2 / max(calibration.contrast, 0.05)) ** (T["kappa"] if colour else 0)
            * math.exp(T["ng"] * min(noise, 0.3))
        )
        chroma = T["chroma"]
        size = min((width / 20) ** T["sw"], width / 8) * (T["vol"] if len(axes) == 3 else 1)
        level = min(noise, 0.4) ** T["se"]
        blurs = _gaussian(
            (T["s0"] + T["s1"] * level) * size * (1 if colour else T["gs"]), axes, spacing
        )
        if colour:
            chroma_blurs = _gaussian((T["c0"] + T["c1"] * level) * size, axes, spacing)
        tolerance = (T["t0"] + T["t1"] * noise) * scale * (1 if colour else T["gt"])
        for i in range(int(T["passes"])):
            tolerances = np.full(len(matrix), 1 / tolerance**2, np.float32)
            if colour:
                tolerances[1:] *= T["tc"]
            for axis in axes:
                step = round(2**i / spacing[axis])
                if step and 2**i < width / 2:
                    flattenings.append((_step(axis, step), tolerances))
            tolerance *= T["tdecay"]
    limits = calibration.impulse_limits
    unit = 1.0 if colour else 100 * scale
    mixing = denoise and not colour and len(matrix.T) > 1
    if not mixing and not colour:
        unit *= matrix[0, 0]
    return Recipe(
        calibration.offsets,
        calibration.gains * unit,
        (CLIP[0] * unit, CLIP[1] * unit),
        None if limits is None else (limits * unit).astype(np.float32),
        np.ascontiguousarray(matrix, np.float32) if mixing else None,
        blurs,
        (scale, scale * chroma) if colour else None,
        chroma_blurs,
        flattenings,
    )


def _step(axis: int, length: int) -> Shape:
    return tuple(length if a == axis else 0 for a in range(3))


def _gaussian(
    sigma: float, axes: list[int], spacing: tuple[float, ...]
) -> list[tuple[Shape, Floats]]:
    passes = []
    for axis in axes:
        pixels = min(sigma / spacing[axis], 3.5)
        if pixels >= 0.35:
            taps = np.exp(-0.5 * (np.arange(max(round(2 * pixels), 1) + 1) / pixels) ** 2)
            passes.append((_step(axis, 1), (taps / (2 * taps.sum() - 1)).astype(np.float32)))
    return passes


def extract(pixels: Array, valid: Bools | None, recipe: Recipe) -> Floats:
    """The feature planes of (z, y, x, channel) pixels."""
    shape = pixels.shape[:3]
    planes = new_planes(pixels.shape[3], shape)
    rows = _kernel_ready(pixels).reshape(*shape[:2], -1)
    usable = _kernel_ready(_ALL_VALID if valid is None else valid).view(np.bool_)
    _scale(rows, usable, recipe.offsets, recipe.gains, recipe.clip, planes)
    spare: Floats | None = None

    def apply(function: Callable[..., None], *arguments: Any, channels: int = 0) -> None:
        nonlocal planes, spare
        if spare is None or len(spare) != (channels or len(planes)):
            spare = new_planes(channels or len(planes), shape)
        function(planes, spare, *arguments)
        planes, spare = spare, planes

    if recipe.impulse_limits is not None:
        for _ in range(2):  # the second pass clears what is left of dense clumps
            apply(filters.replace_impulses, recipe.impulse_limits)
    if recipe.matrix is not None:
        apply(filters.mix, recipe.matrix, channels=len(recipe.matrix))
    for step, taps in recipe.blurs:
        apply(filters.blur, step, taps)
    if recipe.lab_weights is not None:
        to_lab(planes, *recipe.lab_weights)
    if recipe.chroma_blurs:
        tmp = new_planes(2, shape)
        for step, taps in recipe.chroma_blurs:
            filters.blur(planes[1:], tmp, step, taps)
            planes[1:] = tmp
    for step, tolerances in recipe.flattenings:
        apply(filters.flatten, step, tolerances, T["strength"])
    return planes


def _kernel_ready(array: Array) -> Array:
    """Contiguous, native, read-only and one of four types, to keep compilations few."""
    kinds = np.uint8, np.uint16, np.float32
    kind = next((kind for kind in kinds if np.can_cast(array.dtype, kind)), np.float64)
    ready = np.require(array, kind, "CA").view()
    ready.flags.writeable = False
    return ready


@inline
def _scale_row(
    row: Array,
    channels: int,
    c: int,
    offset: float,
    gain: float,
    clip: tuple[float, float],
    out: Floats,
) -> None:
    for x in range(len(row) // channels):
        # In double precision, so that the same numbers give the same features in any dtype.
        value = np.float32((row[np.uint64(x * channels + c)] - offset) * gain)
        value = value if value > np.float32(clip[0]) else np.float32(clip[0])
        out[np.uint64(MARGIN + x)] = value if value < np.float32(clip[1]) else np.float32(clip[1])


@kernel
def _scale(
    rows: Array,
    valid: Bools,
    offsets: Doubles,
    gains: Doubles,
    clip: tuple[float, float],
    planes: Floats,
) -> None:
    channels = len(planes)
    for z in range(rows.shape[0]):
        for y in range(rows.shape[1]):
            for c in range(channels):
                out = planes[c, z, y]
                if channels == 1:  # a constant stride lets the loop vectorise
                    _scale_row(rows[z, y], 1, c, offsets[c], gains[c], clip, out)
                elif channels == 3:
                    _scale_row(rows[z, y], 3, c, offsets[c], gains[c], clip, out)
                else:
                    _scale_row(rows[z, y], channels, c, offsets[c], gains[c], clip, out)
                if len(valid):
                    for x in range(valid.shape[2]):
                        at = np.uint64(MARGIN + x)
                        out[at] = out[at] if valid[z, y, x] else np.float32(np.nan)
