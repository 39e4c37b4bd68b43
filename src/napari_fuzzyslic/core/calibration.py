"""Range, noise and impulses of each channel, measured once on a sample of the whole image.

Every figure is a quantile or is taken from clipped values, so that no hot pixel can move it.
"""

import math
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from .arrays import Array, Bools, Box, Doubles, Longs, Shape, corners

#: How many neighbourhoods a calibration wants.
SAMPLE_SIZE = 1024
#: Scaled values are clipped to this interval, in which the robust range is 0..1.
CLIP = (-2.0, 8.0)
#: The share of the sample left out at either end of the robust range.
_TAIL = 0.005
#: Gaussian noise's standard deviation over its median distance from the 3 x 3 median.
_NOISE_PER_RESIDUAL = 1.66
#: How much of the mean distance from that median is put down to edges and texture.
_TEXTURE = 0.05
#: An impulse is at least this far from that median.
_WILD = 0.3
#: Impulses are replaced once this share of a channel's values are impulses.
_MANY_IMPULSES = 0.01
#: How strongly bright values are compressed, as suits noise that grows with the signal.
_KNEE = 4.0
#: Channels with less noise than this weigh much the same.
_NOISE_FLOOR = 0.3
#: More channels than this are projected.
_MOST_FEATURES = 4

_DY, _DX = (offsets.reshape(9, 1) for offsets in np.mgrid[-1:2, -1:2])


@dataclass(frozen=True)
class Calibration:
    """What the sample says.

    `v = clip((value - offsets) * gains)` scales an image to about 0..1, which is then bent to
    `v * sqrt((1 + knee) / (1 + knee * |v|))`.
    """

    colour: bool
    offsets: Doubles
    gains: Doubles
    knee: float
    impulse_limits: Doubles | None  # further than this from the local median is an impulse
    matrix: Doubles | None  # from scaled channels to features of overall range 1
    noise: float  # as a share of that range


def lattice(shape: Shape, count: int, box: Box) -> tuple[Longs, ...]:
    """Those in `box` of about `count` points spread over the image by its shape alone.

    No point's neighbourhood crosses a multiple of 16, where default tiles end.
    """
    return _lattice(shape, count, *corners(box))


@lru_cache(4)  # images often come in a series of one shape
def _lattice(shape: Shape, count: int, start: Shape, stop: Shape) -> tuple[Longs, ...]:
    lines: list[Longs] = [np.empty(0, np.int64)] * 3
    share = float(count)
    for done, axis in enumerate(sorted(range(3), key=shape.__getitem__)):
        number = min(shape[axis], max(round(share ** (1 / (3 - done))), 1))
        share /= number
        line = _line(shape[axis], number)
        lines[axis] = line[(line >= start[axis]) & (line < stop[axis])]
    places = np.indices([len(line) for line in lines]).reshape(3, -1)
    return tuple(line[place] for line, place in zip(lines, places, strict=True))


@lru_cache(16)
def _line(extent: int, number: int) -> Longs:
    index = np.arange(number)
    # Uneven steps, so that the lattice cannot fall in with a pattern in the image.
    line: Longs = ((index + (index * 0.618 + 0.5) % 1) * extent / number).astype(np.int64)
    if extent > 32:
        line = np.minimum(line + (line % 16 == 0) - (line % 16 == 15), extent - 1)
    return line


def neighbourhoods(pixels: Array, valid: Bools | None, points: tuple[Longs, ...]) -> Doubles:
    """The 3 x 3 pixels around each valid point, as (9, channel, point)."""
    z, y, x = points if valid is None else (axis[valid[points]] for axis in points)
    _, height, width, channels = pixels.shape
    ys = np.minimum(np.maximum(y + _DY, 0), height - 1)
    xs = np.minimum(np.maximum(x + _DX, 0), width - 1)
    if valid is not None:
        usable = valid[z, ys, xs]
        ys, xs = np.where(usable, ys, y), np.where(usable, xs, x)
    if pixels.flags.c_contiguous:  # several times quicker
        values = pixels.reshape(-1, channels).take((z * height + ys) * width + xs, axis=0)
    else:
        values = pixels[z, ys, xs]
    return np.array(values.transpose(0, 2, 1), np.float64, order="C")


def calibrate(sample: Doubles, colour: bool, denoise: bool) -> Calibration:
    """Calibrate from the output of `neighbourhoods`."""
    sample = np.clip(sample, -1e150, 1e150)
    medians = _median_of_nine(sample)
    low, high = _robust_range(medians)
    flat = low == high  # as where objects are sparse on an even background
    if flat.any():
        low = np.where(flat, sample.min((0, 2)), low)
        high = np.where(flat, sample.max((0, 2)), high)
    if colour:  # one scale for all three, with black at 0 unless the values are mostly negative
        low = np.full(3, 0.0 if (low + high).sum() > 0 else low.min())
        high = np.full(3, max(high.max(), _robust_range(sample[4])[1].max()))
    gains = 1 / np.maximum(high - low, 1e-150)

    knee = _KNEE if denoise and not colour else 0.0
    scaled = partial(_scaled, offsets=low, gains=gains, knee=knee)
    medians = scaled(medians)
    residuals = scaled(sample[4]) - medians
    limits = None
    suspect = denoise and (np.abs(residuals) > _WILD).mean(1).max() > _MANY_IMPULSES
    if suspect and (hit := _hit_by_impulses(scaled(sample), medians)).any():
        limits = np.where(hit, np.maximum(0.2, 2.5 * _typical(residuals)), np.inf)
        residuals = np.clip(residuals, -limits[:, None], limits[:, None])
    noise = _noise(residuals)
    matrix = None
    if denoise and len(gains) > 1 and not colour:
        matrix = _projection(scaled(sample), noise)
        bottom, top = _robust_range(_project(matrix, medians))
        matrix /= max(math.hypot(*(top - bottom)), math.hypot(*matrix.flat) / 4)
        noise = _noise(_project(matrix, residuals)) * math.sqrt(len(matrix))
    return Calibration(colour, low, gains, knee, limits, matrix, math.sqrt(np.mean(noise**2)))


def _scaled(values: Doubles, offsets: Doubles, gains: Doubles, knee: float) -> Doubles:
    values = np.clip((values - offsets[:, None]) * gains[:, None], *CLIP)
    return values * np.sqrt((1 + knee) / (1 + knee * np.abs(values))) if knee else values


def _median_of_nine(values: Doubles) -> Doubles:
    def ordered(a: Doubles, b: Doubles, c: Doubles) -> tuple[Doubles, Doubles, Doubles]:
        low, high = np.minimum(a, b), np.maximum(a, b)
        return np.minimum(low, c), np.maximum(low, np.minimum(high, c)), np.maximum(high, c)

    lows, middles, highs = ordered(values[:3], values[3:6], values[6:])
    return ordered(lows.max(0), ordered(*middles)[1], highs.min(0))[1]


def _robust_range(values: Doubles) -> tuple[Doubles, Doubles]:
    ordered = np.sort(values)
    tail = int(_TAIL * values.shape[1])
    return ordered[:, tail], ordered[:, -1 - tail]


def _typical(residuals: Doubles) -> Doubles:
    """Each channel's noise level by the median, to which edges and impulses add little."""
    middle: Doubles = np.sort(np.abs(residuals))[:, residuals.shape[1] // 2]
    return _NOISE_PER_RESIDUAL * middle


def _noise(residuals: Doubles) -> Doubles:
    """Each channel's noise level.

    Where most pixels caught no photon the median is 0, and only the mean sees the noise.
    """
    by_mean = _NOISE_PER_RESIDUAL * np.abs(residuals).mean(1) - _TEXTURE
    return np.maximum(_typical(residuals), by_mean)  # type: ignore[no-any-return]


def _hit_by_impulses(sample: Doubles, medians: Doubles) -> Bools:
    """Which channels have many isolated wild values that are not signal."""
    residuals = sample[4] - medians
    # Shot noise and speckle have outliers too, but where the neighbours also scatter.
    scatter = _median_of_nine(np.abs(sample - medians))
    wild = np.abs(residuals) > np.maximum(
        np.maximum(_WILD, 4 * _typical(residuals))[:, None], 8 * scatter
    )
    dark = (wild & (residuals < 0)).mean(1)
    # Single photons are bright and isolated as well, but unlike salt they are not the maximum.
    salt = (wild & (sample[4] == sample[4].max(1, keepdims=True))).mean(1)
    return (dark + salt > _MANY_IMPULSES) & (dark + salt > wild.mean(1) / 4)  # type: ignore[no-any-return]


def _project(matrix: Doubles, values: Doubles) -> Doubles:
    # Unlike a matrix product, einsum rounds alike however many threads BLAS has.
    return np.einsum("ij,jk->ik", matrix, values)  # type: ignore[no-any-return]


def _projection(sample: Doubles, noise: Doubles) -> Doubles:
    """Weight the channels by how much of each is signal, and keep the few main directions.

    Neighbouring pixels share their signal but not their noise, so the covariance between two
    halves of a neighbourhood is that of the signal alone.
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
