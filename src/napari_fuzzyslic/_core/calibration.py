"""Measure each channel's contrast curve, noise and impulses, once, on probes of the whole image.

Every figure is a quantile or is taken from clipped values, so that no hot pixel can move it, and
comes from where the image has structure, so that the background cannot.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._utils.types import Bools, Doubles, Longs
from .curves import Curves, CurveSample, ValueWindows, find_curves, robust_range
from .imputation import ChannelImputer
from .probes import SAMPLE_SIZE, Probes, spread_out
from .shading import Shading

#: Noise alone takes one probe in ten thousand above this F.
_STRUCTURE = 3.4
#: Fewer probes than this are no sample.
_FEW = 4
#: Structure under this share of the strongest, or of the range, is ignored as too faint.
_FAINT = 0.04
#: Gaussian noise's standard deviation over its median distance from the 3 x 3 median.
_NOISE_PER_RESIDUAL = 1.66
#: How much of the mean distance from that median is put down to edges and texture.
_TEXTURE = 0.05
#: A probe is noisy if white noise makes up this share of the variance within its cells.
_WHITE = 0.6
#: An image has a noisy subject if this share of its probes with structure is noisy, and if their
#: noise is over `_MUCH_NOISE` of the range.
_NOISY_SHARE, _MUCH_NOISE = 0.03, 0.04
#: Probes with less than this share of the subject's noise are left out of the noise estimate.
_NOISE_FREE = 0.2
#: An impulse is at least this far from that median.
_MIN_IMPULSE = 0.3
#: Impulses are replaced once this share of a channel's values are impulses.
_MANY_IMPULSES = 0.01
#: How strongly bright values are compressed, as suits noise that grows with the signal.
_KNEE = 3.0
#: Channels with less noise than this weigh much the same.
_NOISE_FLOOR = 0.3
#: More channels than this are projected.
_MOST_FEATURES = 4


@dataclass(frozen=True)
class Calibration:
    """How to turn an image's channels into features, and how noisy those features are."""

    colour: bool
    curves: Curves  # these scale the foreground to about 0..1
    imputer: ChannelImputer | None  # to fill the gaps of single channels, if there are any
    impulse_limits: Doubles | None  # further than this from the local median is an impulse
    matrix: Doubles | None  # from scaled channels to features of overall range 1
    noise: float  # as a share of that range
    contrast: float  # of a typical probe with structure, likewise
    shading: Shading | None = None  # removed before the curves are applied

    @property
    def channels(self) -> int:
        return len(self.curves.windows)


class _CellSample(NamedTuple):
    """Cells of 3 x 3 pixels drawn from the probes."""

    probes: Longs  # the probe that each came from
    cells: Doubles  # (9, channel, point); 4 is the middle pixel
    medians: Doubles  # (channel, point)


def calibrate(
    probes: Probes, colour: bool, denoise: bool, windows: ValueWindows | None, gaps: bool
) -> Calibration:
    """Compute an image's calibration from its probes.

    `denoise` also compresses bright values, looks for impulses and projects the channels. `windows`
    are ranges of values that the user gave, and `gaps` says whether a valid pixel can lack a
    channel.
    """
    threshold = _STRUCTURE + 0.25 * math.log(len(probes.structure))
    structured: Any = (probes.structure > threshold).any(0)
    seen: Any = ~np.isnan(probes.cells[4]).all(1)  # (kept cell, probe)
    knee = _KNEE if denoise and not colour else 0.0
    sample = _draw_cells(probes, structured, seen, SAMPLE_SIZE)
    curves = _fit_curves(probes, seen, structured, sample, colour, knee, windows)
    curves = curves.slope_limited(probes.levels[::-2].take(sample.probes, 2))

    contrasts = np.fmax.reduce(np.subtract(*curves(probes.levels[::-2])), initial=0)
    strongest = np.sort(contrasts * structured)[-min(_FEW, len(contrasts))]
    significant = structured & (contrasts > _FAINT * min(strongest, 1))
    if denoise:
        significant &= ~_noise_free(probes, significant, curves)
    if np.count_nonzero(significant) < 0.8 * np.count_nonzero(structured):
        sample = _draw_cells(probes, significant, seen, SAMPLE_SIZE)
    typical = np.sort(contrasts[sample.probes])[len(sample.probes) // 2]
    imputer = limits = matrix = None
    if gaps:
        scaled = curves(sample.cells)
        imputer = ChannelImputer.of(scaled.mean(0))
        scaled = imputer.completed(scaled)
        medians, middles = _median_of_nine(scaled), scaled[4]
    else:
        medians, middles = curves(sample.medians), curves(sample.cells[4])

    residuals = middles - medians
    many_outliers = denoise and (np.abs(residuals) > _MIN_IMPULSE).mean(1).max() > _MANY_IMPULSES
    projecting = denoise and len(residuals) > 1 and not colour
    if not gaps and (many_outliers or projecting):  # nothing else needs all nine pixels scaled
        scaled = curves(sample.cells)
    if many_outliers and (hit := _hit_by_impulses(scaled, medians)).any():
        limits = np.where(hit, np.maximum(0.2, 2.5 * _median_noise(residuals)), np.inf)
        residuals = np.clip(residuals, -limits[:, None], limits[:, None])
    noise = _noise(residuals)
    if projecting:
        matrix = _projection(scaled, noise)
        bottom, top = robust_range(_project(matrix, medians))
        # With several windows the channels span more than 1, and so should the features.
        span = max(np.ptp(robust_range(medians), axis=0).mean(), 1)
        matrix /= max(math.hypot(*(top - bottom)) / span, math.hypot(*matrix.flat) / 4)
        noise = _noise(_project(matrix, residuals)) * math.sqrt(len(matrix))
    level = math.sqrt(np.mean(noise**2))
    return Calibration(colour, curves, imputer, limits, matrix, level, max(float(typical), 0.02))


def _noise_free(probes: Probes, among: Bools, curves: Curves) -> Bools:
    """Return the probes that have next to no noise, if enough of those `among` have much.

    A drawing or a smooth cloud has more structure than a noisy subject, but says nothing of its
    noise. Texture is told from noise in that neighbouring pixels share it.
    """
    white = among & (probes.noise[1] > _WHITE).any(0)
    if np.count_nonzero(white) < max(_FEW, _NOISY_SHARE * np.count_nonzero(among)):
        return np.zeros_like(among)
    ends = curves(np.stack([probes.levels[1] + probes.noise[0], probes.levels[1]]))
    noises = np.fmax.reduce(ends[0] - ends[1], initial=0)
    level = np.sort(noises[white])[np.count_nonzero(white) * 3 // 4]
    return noises < _NOISE_FREE * level * (level > _MUCH_NOISE)  # type: ignore[no-any-return]


def _draw_cells(probes: Probes, wanted: Bools, seen: Bools, count: int) -> _CellSample:
    """Draw up to `count` seen cells from the wanted probes, or from all if those are too few."""
    usable = seen & wanted
    chosen, kept = np.nonzero((usable if usable.any(0).sum() >= _FEW else seen).T)
    some = spread_out(len(chosen), count)
    _, _, channels, total = probes.cells.shape
    places = (kept[some] * channels + np.arange(channels)[:, None]) * total + chosen[some]
    cells = probes.cells.reshape(9, -1).take(places, 1)
    return _CellSample(chosen[some], cells, _median_of_nine(cells))


def _fit_curves(
    probes: Probes,
    seen: Bools,
    structured: Bools,
    usual: _CellSample,
    colour: bool,
    knee: float,
    windows: ValueWindows | None,
) -> Curves:
    """Estimate each channel's range of values, and fit the contrast curves to it.

    `usual` is a sample of the `structured` probes, and `seen` marks the cells that hold any value.
    """
    lowest, means, highest = probes.levels
    contrasts = highest - lowest
    # The probes of most contrast join the sample, lest faint noise outnumber the foreground.
    strength = np.fmax(contrasts / np.fmax.reduce(contrasts + 1e-150, 1)[:, None], 0).sum(0)
    strength *= structured
    strong = strength > np.sort(strength)[-min(len(strength) // 256 + _FEW + 1, len(strength))]
    strongest = _draw_cells(probes, strong, seen, SAMPLE_SIZE // 16)
    chosen, cells, values = (
        np.concatenate(both, -1) for both in zip(usual, strongest, strict=True)
    )
    contrasts, noises = contrasts[:, chosen], np.abs(cells[4] - values)

    ends = [*robust_range(means), *robust_range(usual.medians, 0.01)]
    if colour:  # white is white, even if only noise gets there
        ends.append(robust_range(usual.cells[4])[1])
    low, high = np.fmin.reduce(ends), np.fmax.reduce(ends)
    # The strongest probes need not fit the range, but must not be far beyond it.
    lowest, highest = robust_range(strongest.medians, 0.1)
    low, high = np.fmin(low, (high + lowest) / 2), np.fmax(high, (low + highest) / 2)
    if not (varied := low < high).all():  # as where objects are sparse on an even background
        low = np.where(varied, low, np.fmin.reduce(probes.cells, (0, 1, 3)))
        high = np.where(varied, high, np.fmax.reduce(probes.cells, (0, 1, 3)))
    values = np.where(contrasts > 0, values, np.nan)
    sample = CurveSample(values, noises, contrasts, means[:, chosen])
    low, high = np.where(np.isnan(low), 0, low), np.where(np.isnan(high), 0, high)
    return find_curves(sample, low, high, colour, knee, windows)


def _median_of_nine(values: Doubles) -> Doubles:
    """Return the median along a first axis of length 9, by a sorting network."""

    def ordered(a: Doubles, b: Doubles, c: Doubles) -> tuple[Doubles, Doubles, Doubles]:
        low, high = np.minimum(a, b), np.maximum(a, b)
        return np.minimum(low, c), np.maximum(low, np.minimum(high, c)), np.maximum(high, c)

    lows, middles, highs = ordered(values[:3], values[3:6], values[6:])
    return ordered(lows.max(0), ordered(*middles)[1], highs.min(0))[1]


def _median_noise(residuals: Doubles) -> Doubles:
    """Estimate each channel's noise by the median residual, which outliers barely move."""
    middle: Doubles = np.sort(np.abs(residuals))[:, residuals.shape[1] // 2]
    return _NOISE_PER_RESIDUAL * middle


def _noise(residuals: Doubles) -> Doubles:
    """Estimate each channel's noise from the pixels' distances to their 3 x 3 medians.

    Where most pixels caught no photon the median distance is 0, and only the mean sees the noise.
    """
    by_mean = _NOISE_PER_RESIDUAL * np.abs(residuals).mean(1) - _TEXTURE
    return np.maximum(_median_noise(residuals), by_mean)  # type: ignore[no-any-return]


def _hit_by_impulses(sample: Doubles, medians: Doubles) -> Bools:
    """Return which channels have salt-and-pepper noise: many isolated outliers, not signal."""
    residuals = sample[4] - medians
    # Shot noise and speckle have outliers too, but where the neighbours also scatter.
    scatter = _median_of_nine(np.abs(sample - medians))
    outliers = np.abs(residuals) > np.maximum(
        np.maximum(_MIN_IMPULSE, 4 * _median_noise(residuals))[:, None], 8 * scatter
    )
    dark = (outliers & (residuals < 0)).mean(1)
    # Single photons are bright and isolated as well, but unlike salt they are not the maximum.
    salt = (outliers & (sample[4] == sample[4].max(1, keepdims=True))).mean(1)
    return (dark + salt > _MANY_IMPULSES) & (dark + salt > outliers.mean(1) / 4)  # type: ignore[no-any-return]


def _project(matrix: Doubles, values: Doubles) -> Doubles:
    # Unlike a matrix product, einsum rounds alike however many threads BLAS has.
    return np.einsum("ij,jk->ik", matrix, values)  # type: ignore[no-any-return]


def _projection(sample: Doubles, noise: Doubles) -> Doubles:
    """Return a matrix that weights the channels by their signal and keeps the main directions.

    Neighbouring pixels share their signal but not their noise, so the covariance between two halves
    of a neighbourhood is that of the signal alone.
    """
    sample = sample - sample.mean((0, 2), keepdims=True)
    before, after = sample[:4].mean(0), sample[5:].mean(0)
    signal = np.maximum((before * after).mean(1), 1e-12)
    weights = np.sqrt(signal / (signal + noise**2) / (noise**2 + _NOISE_FLOOR**2))
    if len(weights) <= _MOST_FEATURES:
        return np.diag(weights)
    covariance = _project(before, after.T) * weights * weights[:, None]
    strengths, directions = np.linalg.eigh(covariance + covariance.T)
    kept = min(max(int(np.sum(strengths > 1e-3 * strengths[-1])), 1), _MOST_FEATURES)
    return directions[:, ::-1][:, :kept].T * weights  # type: ignore[no-any-return]
