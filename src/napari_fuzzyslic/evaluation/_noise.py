"""Degrade images with the paper's noise conditions, or the noise of microscopes and radars."""

import math
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage

NoiseKind = Literal[
    "clean", "gaussian", "multiplicative", "salt_and_pepper", "mean_filter", "poisson", "speckle"
]
Floats = NDArray[np.floating[Any]]


def _value_range(image: NDArray[Any], given: tuple[float, float] | None) -> tuple[float, float]:
    """Return the values of black and white, or raise if they do not fit the dtype or image."""
    if image.dtype.kind not in "iuf":
        raise TypeError(f"image has dtype {image.dtype}. Convert it to integers or floats.")
    limits = np.finfo(image.dtype) if image.dtype.kind == "f" else np.iinfo(image.dtype)
    low, high = map(float, given or (0, 1 if image.dtype.kind == "f" else limits.max))
    # Beyond 2**53, float64 no longer holds every integer.
    bound = math.inf if image.dtype.kind == "f" else 2.0**53
    if not max(float(limits.min), -bound) <= low < high <= min(float(limits.max), bound):
        raise ValueError(
            f"Cannot take {low:g} to {high:g} as the range of an image of {image.dtype}. "
            "Pass value_range=(black, white), such as (0, 255), within the limits of that dtype."
        )
    finite = image[np.isfinite(image)]
    if finite.size and (finite.min() < low or finite.max() > high):
        raise ValueError(
            f"image runs from {finite.min():g} to {finite.max():g}, outside the range {low:g} to "
            f"{high:g}. Pass value_range=(black, white) to say what its range is."
        )
    return low, high


def _mean_filter(unit: Floats, known: NDArray[np.bool_], channel_axis: int | None) -> Floats:
    """Return the mean of the `known` values in a window 3 pixels wide, channel by channel."""
    window = [3] * unit.ndim
    if channel_axis is not None:
        window[channel_axis] = 1
    total: Floats = ndimage.uniform_filter(unit, window)
    share = ndimage.uniform_filter(known.astype(np.float64), window)
    total[known] /= share[known]
    return total


def _random_noise(unit: Floats, kind: NoiseKind, level: float, rng: np.random.Generator) -> Floats:
    """Return a noisy copy of an image that is scaled from 0 to 1, without clipping it."""
    if kind == "gaussian":
        return rng.normal(unit, level)
    if kind == "multiplicative":
        return rng.normal(unit, unit * level)
    if kind == "poisson":
        return rng.poisson(unit / level**2) * level**2
    if kind == "speckle":
        return rng.gamma(1 / level**2, unit * level**2)
    uniform = rng.random(unit.shape)
    return np.where(uniform < level, uniform < level / 2, unit)


def add_noise(
    image: ArrayLike,
    kind: NoiseKind,
    level: float = 0.2,
    *,
    seed: int | np.random.Generator = 0,
    value_range: tuple[float, float] | None = None,
    channel_axis: int | None = None,
) -> NDArray[Any]:
    """Return a degraded copy of an image.

    Parameters
    ----------
    image : array_like
        Integers or floats, of any shape. NaN and infinite values are kept as they are.
    kind : str
        With x an intensity from 0 (black) to 1 (white), each value of each channel on its own:

        =================== ==================================================================
        ``clean``           is unchanged
        ``gaussian``        gains normal noise of standard deviation `level`
        ``multiplicative``  gains normal noise of standard deviation ``level * x``
        ``salt_and_pepper`` turns black or white, evenly, with probability `level`
        ``mean_filter``     becomes the mean of a window 3 pixels wide
        ``poisson``         is a photon count, white being ``1 / level**2`` photons
        ``speckle``         is multiplied by gamma noise of mean 1, as in ``1 / level**2`` looks
        =================== ==================================================================

        The first five are the paper's conditions.
    level : float, optional
        The strength; the paper uses 0.1, 0.2 and 0.3. ``clean`` and ``mean_filter`` ignore it.
    seed : int or numpy.random.Generator, optional
        The same integer gives the same noise.
    value_range : (float, float), optional
        The values of black and white. By default 0 and 1 for floats, and 0 and the dtype's
        maximum for integers: give ``(0, 4095)`` for 12-bit data held in ``uint16``.
    channel_axis : int, optional
        The axis along which ``mean_filter`` must not mix values: -1 for an RGB image.

    Returns
    -------
    ndarray
        Of the image's shape and dtype, clipped to `value_range`.

    Examples
    --------
    >>> grey = np.full((50, 50), 128, np.uint8)
    >>> np.unique(add_noise(grey, "salt_and_pepper", 0.3, seed=1)).tolist()
    [0, 128, 255]
    """
    pixels = np.asarray(image)
    if kind not in get_args(NoiseKind):
        raise ValueError(f"Unknown noise {kind!r}. Choose from {', '.join(get_args(NoiseKind))}.")
    if not 0 <= level < math.inf or (kind == "salt_and_pepper" and level > 1):
        raise ValueError(
            f"level is {level}. Pass a finite level of 0 or more, at most 1 for salt_and_pepper."
        )
    if channel_axis is not None and not -pixels.ndim <= channel_axis < pixels.ndim:
        raise ValueError(
            f"channel_axis is {channel_axis}, but image has shape {pixels.shape}. "
            "Pass one of its axes, or None if it has no channels."
        )
    if kind == "clean" or (level == 0 and kind != "mean_filter"):
        return pixels.copy()

    low, high = _value_range(pixels, value_range)
    known = np.isfinite(pixels)
    unit = np.where(known, (pixels.astype(np.float64) - low) / (high - low), 0).clip(0, 1)
    if kind == "mean_filter":
        unit = _mean_filter(unit, known, channel_axis)
    else:
        unit = _random_noise(unit, kind, level, np.random.default_rng(seed))
    values = low + unit.clip(0, 1) * (high - low)
    if pixels.dtype.kind != "f":
        values = np.rint(values)
    return np.where(known, values.astype(pixels.dtype), pixels)
