"""Choose an image's filters and the cost for refining its boundaries, given its calibration."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._utils.types import Floats, Shape
from . import tuning
from .calibration import Calibration
from .filter_chain import Filter, FilterChain, FilterKind
from .method import Method
from .refinement import BoundaryCost, bond_strengths
from .tuning import Tuning

#: Wider blurs would need a deeper halo than a tile can count on.
_WIDEST_SIGMA = 3.5
_NO_FILTERS = FilterChain.of([])
_LAB_ALONE = FilterChain.of([Filter(FilterKind.LAB, (1, 1))])


@dataclass(frozen=True, eq=False)
class Preprocessing:
    """The steps that turn an image's pixels into features, in order.

    All tiles use the same steps, or seams would show.
    """

    calibration: Calibration
    unit: float  # what the scaled range of 0..1 is stretched to
    impulse_limits: Floats | None = None
    matrix: Floats | None = None
    chain: FilterChain = _NO_FILTERS
    prescaled: bool = False  # whether the pixels are features already, which need only the chain

    @property
    def channels(self) -> int:
        """The number of features."""
        return self.calibration.channels if self.matrix is None else len(self.matrix)

    @property
    def halo(self) -> Shape:
        """The distance along each axis, in pixels, over which one pixel can affect another."""
        z, y, x = self.chain.halo
        return (z, y, x) if self.impulse_limits is None else (z, y + 2, x + 2)


class PreprocessingStages(NamedTuple):
    """The preprocessing for each of the three steps that make planes. All scale pixels alike."""

    scaling: Preprocessing  # with no chain
    coarse: Preprocessing  # for clustering bin means
    fine: Preprocessing  # for refining the boundaries


class _BinAxis(NamedTuple):
    spacing: float  # of the image's pixels
    factor: int  # pixels in a bin


def tuning_for(calibration: Calibration, shape: Shape) -> Tuning:
    if calibration.colour:
        return tuning.COLOUR
    return tuning.VOLUME if min(shape) > 1 else tuning.OTHER


def plain_stages(calibration: Calibration) -> PreprocessingStages:
    """Return preprocessing without denoising.

    Colour becomes CIELAB, and other channels together span 100, as its lightness does.
    """
    unit = 1.0 if calibration.colour else 100 / calibration.channels**0.5
    scaling = Preprocessing(calibration, unit)
    plain = replace(scaling, chain=_LAB_ALONE) if calibration.colour else scaling
    return PreprocessingStages(scaling, plain, plain)


def denoising_stages(
    calibration: Calibration, shape: Shape, spacing: tuple[float, ...], width: float, factors: Shape
) -> PreprocessingStages:
    """Return preprocessing whose filters suit the noise, and superpixels of the given width.

    `factors` are the sides of the bins whose means are clustered.
    """
    tuned, noise = tuning_for(calibration, shape), min(calibration.noise, 0.6)
    fine = {axis: _BinAxis(spacing[axis], 1) for axis in range(3) if shape[axis] > 1}
    coarse = {axis: _BinAxis(spacing[axis], factors[axis]) for axis in fine}
    contrast = min(calibration.contrast / tuning.USUAL_CONTRAST, tuned.max_contrast)
    scale = width / tuning.USUAL_WIDTH
    gain = tuning.VOLUME_CONTRAST if len(fine) == 3 else 1.0
    unit = 1.0 if calibration.colour else tuning.RANGE * gain
    limits, matrix = calibration.impulse_limits, calibration.matrix
    scaled_limits = None if limits is None else (limits * unit).astype(np.float32)
    projection = None if matrix is None else np.ascontiguousarray(matrix, np.float32)
    scaling = Preprocessing(calibration, unit, scaled_limits, projection)
    breadth = min(scale**0.3, width / 8)
    clean = tuned.tolerance[0] * contrast**tuned.contrast_power
    if calibration.colour:  # small superpixels are for small things, which smoothing would erase
        tolerance = (clean * min(scale, 1) ** 0.7 + tuned.tolerance[1] * noise) * gain
        tolerances = [tolerance, 2.2 * tolerance, 2.2 * tolerance]
    else:
        tolerances = [(clean + tuned.tolerance[1] * noise) * unit] * scaling.channels
        breadth /= scaling.channels**0.3

    def sigma(blur: tuple[float, float]) -> float:
        return (blur[0] + blur[1] * noise**tuned.noise_power) * breadth  # type: ignore[no-any-return]

    def preprocessing(
        axes: dict[int, _BinAxis], smooth: Shape, steepen: Shape, least: float = 0
    ) -> Preprocessing:
        noisy = noise >= least
        chain = _gaussian(sigma(tuned.blur) * noisy, axes)
        if calibration.colour:
            chain.append(Filter(FilterKind.LAB, (gain, tuning.CHROMA_WEIGHT * gain)))
            chain += _gaussian(sigma(tuning.CHROMA_BLUR) * noisy, axes, first=1)
        chain += _flattenings(smooth * noisy, [1, 1, *(t**-2 for t in tolerances)], axes, width)
        # A ramp that is left soft attracts clusters of its own, which ring every object.
        share, tolerance = tuned.steepness
        chain += _flattenings(steepen, [0, share, *[tolerance] * len(tolerances)], axes, width)
        return replace(scaling, chain=FilterChain.of(chain))

    if coarse == fine:
        return PreprocessingStages(scaling, *[preprocessing(fine, *tuned.passes)] * 2)
    return PreprocessingStages(
        scaling,
        preprocessing(coarse, *tuned.coarse_passes),
        preprocessing(fine, *tuned.fine_passes, tuning.CLEAN),
    )


def boundary_cost(
    method: Method, calibration: Calibration, shape: Shape, spacing: tuple[float, ...], width: float
) -> BoundaryCost:
    """Return the cost for refining the boundaries of superpixels of the given width.

    Noise and compactness strengthen the bonds between neighbours; small superpixels weaken them.
    """
    tuned, m = tuning_for(calibration, shape), method.compactness
    bond = (tuned.bond[0] + tuned.bond[1] * calibration.noise) * min(width / tuning.USUAL_WIDTH, 1)
    bonds = bond_strengths(bond * (m / tuning.USUAL_COMPACTNESS) ** 0.5, spacing, shape[0] == 1)
    pull = tuple((tuned.pull * m / width * step) ** 2 for step in spacing)
    # A sweep of a volume has twice the turns, so fewer are enough.
    sweeps = math.ceil(method.sweeps * (1 if shape[0] == 1 else 2 / 3))
    return BoundaryCost(sweeps, pull, 0.64 * m * m, bonds)


def _step(axis: int, length: int) -> Shape:
    return length * (axis == 0), length * (axis == 1), length * (axis == 2)


def _gaussian(sigma: float, axes: dict[int, _BinAxis], first: int = 0) -> list[Filter]:
    """Return a Gaussian blur as one filter per axis, less those too narrow to matter.

    `sigma` is in the units of spacing. The channels before `first` are left alone.
    """
    blurs = []
    for axis, (spacing, factor) in axes.items():
        left = (sigma / spacing) ** 2 - (factor**2 - 1) / 12  # a bin's mean is a blur already
        pixels = min(math.sqrt(max(left, 0)) / factor, _WIDEST_SIGMA)
        if pixels >= 0.35:
            taps = [math.exp(-0.5 * (k / pixels) ** 2) for k in range(round(2 * pixels) + 1)]
            total = 2 * sum(taps) - 1
            taps = [tap / total for tap in taps]
            blurs.append(Filter(FilterKind.BLUR, taps, _step(axis, 1), first))
    return blurs


def _flattenings(
    lengths: Shape, numbers: list[float], axes: dict[int, _BinAxis], width: float
) -> list[Filter]:
    """Return edge-preserving filters (see `flatten_row`) for each step length, along each axis.

    A negative length goes along the diagonals of a slice. These filters leave edges that follow
    their steps, so steps along the axes alone would show.
    """
    filters = []
    for length in lengths:
        steps = {
            axis: round(abs(length) / spacing / factor)
            for axis, (spacing, factor) in axes.items()
            if spacing * factor / 2 < abs(length) < width / 2
        }
        moves = [_step(axis, step) for axis, step in steps.items()]
        if length < 0 and 1 in steps and 2 in steps:
            moves[-2:] = (0, steps[1], steps[2]), (0, steps[1], -steps[2])
        filters += [Filter(FilterKind.FLATTEN, numbers, move) for move in moves]
    return filters
