"""Inputs of any size for the speed and scale benchmarks, made from what scikit-image ships."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from skimage import data

from napari_fuzzyslic.evaluation import add_noise

Array = NDArray[Any]


@cache
def photographs() -> list[Array]:
    """Crops of 321 x 481 pixels, the size of BSDS500's."""
    whole = data.astronaut(), data.coffee(), data.rocket(), data.immunohistochemistry()
    return [crop.copy() for x in whole for crop in (x[:321, :481], x[-321:, -481:])]


def noisy(image: Array, level: float = 0.2) -> Array:
    return add_noise(image, "gaussian", level)


def paved(side: int) -> Array:
    """A square RGB image paved with the photographs."""
    picks = np.random.default_rng(0).integers(8, size=(side // 321 + 1, side // 481 + 1))
    rows = [np.hstack([photographs()[i] for i in row]) for row in picks]
    return np.vstack(rows)[:side, :side].copy()


def blobs(shape: tuple[int, ...]) -> Array:
    """Bright blobs in noise, as uint16. The pattern wraps around at the edges."""
    rng = np.random.default_rng(0)
    bright = ndimage.gaussian_filter(rng.normal(size=shape), 4, mode="wrap") > 0
    return rng.normal(1000 + 500 * bright, 100).astype(np.uint16)


def cube(side: int, bands: int) -> Array:
    """Smooth spectra mixed by the colours of a micrograph, with noise, as uint16."""
    rng = np.random.default_rng(0)
    spectra = ndimage.gaussian_filter1d(rng.random((3, bands)), 8, axis=1) * 10
    mixed = data.immunohistochemistry()[:side, :side] @ spectra
    return rng.normal(mixed + 500, 50).astype(np.uint16)
