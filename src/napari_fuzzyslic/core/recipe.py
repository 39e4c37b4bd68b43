"""Which filters an image gets, given its calibration.

The numbers for colour were fitted on training images of BSDS500 under the paper's kinds of noise.
Those for other data were fitted on simulated nuclei, membranes, spectra and speckle.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .arrays import Doubles, Floats, Shape
from .calibration import Calibration

#: Wider blurs would need a deeper halo than a tile can count on.
_WIDEST_SIGMA = 3.5


class Blur(NamedTuple):
    """The arguments of `filters.blur`."""

    step: Shape
    taps: Floats


class Flattening(NamedTuple):
    """The arguments of `filters.flatten`."""

    step: Shape
    tolerances: Floats
    own_weight: float
    share: float


@dataclass(frozen=True, eq=False)
class Recipe:
    """The filters for one image, in order. All tiles use the same, or seams would show."""

    calibration: Calibration
    unit: float  # what the scaled range of 0..1 is stretched to
    impulse_limits: Floats | None = None
    matrix: Floats | None = None
    blurs: list[Blur] = field(default_factory=list)
    lab_weights: tuple[float, float] | None = None
    chroma_blurs: list[Blur] = field(default_factory=list)
    flattenings: list[Flattening] = field(default_factory=list)

    @property
    def channels(self) -> int:
        """The number of features."""
        return self.calibration.channels if self.matrix is None else len(self.matrix)

    @cached_property
    def halo(self) -> Shape:
        """How far away a pixel can have an effect."""
        reach = [0, 0, 0] if self.impulse_limits is None else [0, 2, 2]
        for axis in range(3):
            reach[axis] += sum(
                b.step[axis] * (len(b.taps) - 1) for b in self.blurs + self.chroma_blurs
            )
            reach[axis] += sum(flattening.step[axis] for flattening in self.flattenings)
        return tuple(reach)


def plain_recipe(calibration: Calibration) -> Recipe:
    """No filters: CIELAB, or channels that together span 100, as its lightness does."""
    if calibration.colour:
        return Recipe(calibration, 1.0, lab_weights=(1.0, 1.0))
    return Recipe(calibration, 100 / math.sqrt(calibration.channels))


def denoising_recipe(
    calibration: Calibration, shape: Shape, spacing: tuple[float, ...], width: float
) -> Recipe:
    """Suit the filters to the noise, and to superpixels of the given width."""
    noise, matrix = min(calibration.noise, 0.6), calibration.matrix
    axes = {axis: spacing[axis] for axis in range(3) if shape[axis] > 1}
    # Lower contrast is higher compactness, which a volume needs: its regions fray more easily.
    contrast = 0.6 if len(axes) == 3 else 1.0
    breadth = min((width / 20) ** 0.3, width / 8)
    unit = 1.0 if calibration.colour else 66 * contrast
    limits = calibration.impulse_limits
    impulse_limits = None if limits is None else (limits * unit).astype(np.float32)
    if calibration.colour:
        tolerances = np.array([1, 2.2, 2.2]) * (2.3 + 25 * noise) * contrast
        return Recipe(
            calibration,
            unit,
            impulse_limits,
            blurs=_gaussian((0.37 + 3 * noise**0.8) * breadth, axes),
            lab_weights=(contrast, 1.8 * contrast),
            chroma_blurs=_gaussian((0.77 + 15 * noise**0.8) * breadth, axes),
            flattenings=_flattenings((2, 4), (2,), tolerances, axes, width),
        )
    channels = 1 if matrix is None else len(matrix)
    tolerances = np.full(channels, (0.044 + 0.33 * noise) * unit)
    return Recipe(
        calibration,
        unit,
        impulse_limits,
        None if matrix is None else np.ascontiguousarray(matrix, np.float32),
        _gaussian((0.18 + 2.8 * noise**0.62) * breadth / channels**0.3, axes),
        flattenings=_flattenings((1, 2, 4), (2, 1), tolerances, axes, width),
    )


def _step(axis: int, length: int) -> Shape:
    return tuple(length if a == axis else 0 for a in range(3))


def _gaussian(sigma: float, axes: dict[int, float]) -> list[Blur]:
    blurs = []
    for axis, spacing in axes.items():
        pixels = min(sigma / spacing, _WIDEST_SIGMA)
        if pixels >= 0.35:
            taps = np.exp(-0.5 * (np.arange(round(2 * pixels) + 1) / pixels) ** 2)
            blurs.append(Blur(_step(axis, 1), (taps / (2 * taps.sum() - 1)).astype(np.float32)))
    return blurs


def _flattenings(
    smooth: Shape, steepen: Shape, tolerances: Doubles, axes: dict[int, float], width: float
) -> list[Flattening]:
    """Smooth within regions at some steps, then steepen the ramps between them at others.

    A ramp that is left soft attracts clusters of its own, which ring every object.
    """
    smoothing = (tolerances**-2).astype(np.float32), 1.0, 1.0
    steepening = np.full(len(tolerances), 0.3, np.float32), 0.0, 0.45
    passes = [(step, smoothing) for step in smooth] + [(step, steepening) for step in steepen]
    return [
        Flattening(_step(axis, round(length / spacing)), *numbers)
        for length, numbers in passes
        for axis, spacing in axes.items()
        if spacing / 2 < length < width / 2
    ]
