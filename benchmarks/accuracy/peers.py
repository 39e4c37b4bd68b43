"""Other superpixel tools, and denoisers to put in front of them.

Each tool runs on one thread, with its own defaults or, where it has none, its examples' settings.
Each is imported when first called, so cached results need none of them installed.
"""

import math
from collections.abc import Callable
from functools import cache
from importlib import import_module
from itertools import product
from types import ModuleType

import numpy as np

from .datasets import Array, InputError

Segmenter = Callable[[Array, int], Array]
Denoiser = Callable[[Array], Array]


def require(module: str, distribution: str) -> ModuleType:
    """Import a module that only the benchmark needs."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(f"Cannot import {module} ({error}). Install {distribution}.") from error


def _opencv() -> ModuleType:
    distribution = "opencv-contrib-python-headless"
    require("cv2.ximgproc", distribution)
    cv2 = require("cv2", distribution)
    cv2.setNumThreads(1)
    return cv2


def _opencv_lab(image: Array) -> Array:
    cv2 = _opencv()
    return np.asarray(cv2.cvtColor(image, cv2.COLOR_RGB2Lab))


def _from_one(labels: object) -> Array:
    numbers = np.asarray(labels, dtype=np.int32)
    return np.asarray(numbers - numbers.min() + 1)


def slic(image: Array, count: int) -> Array:
    """Run scikit-image's SLIC."""
    return _from_one(require("skimage.segmentation", "scikit-image").slic(image, count))


def lsc(image: Array, count: int) -> Array:
    """Run OpenCV's LSC, which takes a whole-pixel width rather than a count."""
    width = max(2, round(math.sqrt(image.shape[0] * image.shape[1] / count)))
    model = _opencv().ximgproc.createSuperpixelLSC(_opencv_lab(image), width)
    model.iterate()
    model.enforceLabelConnectivity()
    return _from_one(model.getLabels())


@cache
def _seeds_arguments(height: int, width: int, count: int) -> tuple[int, ...]:
    """Find the request and depth that come nearest to `count`; SEEDS has few counts to offer."""
    create = _opencv().ximgproc.createSuperpixelSEEDS
    options = [
        (width, height, 3, round(count * factor), levels)
        for levels, factor in product((4, 3), (1, 1.25, 1.5))
    ]
    return min(options, key=lambda option: abs(create(*option).getNumberOfSuperpixels() - count))


def seeds(image: Array, count: int) -> Array:
    """Run OpenCV's SEEDS."""
    model = _opencv().ximgproc.createSuperpixelSEEDS(*_seeds_arguments(*image.shape[:2], count))
    model.iterate(_opencv_lab(image))
    return _from_one(model.getLabels())


def snic(image: Array, count: int) -> Array:
    """Run pysnic at its examples' compactness."""
    lab = require("skimage.color", "scikit-image").rgb2lab(image).tolist()
    three_channels = require("pysnic.ndim.operations_collections", "pysnic").nd_computations["3"]
    run = require("pysnic.algorithms.snic", "pysnic").snic
    return _from_one(run(lab, count, 10.0, three_channels)[0])


def fast_slic(image: Array, count: int) -> Array:
    """Run fast-slic."""
    model = require("fast_slic", "fast-slic").Slic(count, num_threads=1)
    return _from_one(model.iterate(np.ascontiguousarray(image)))


def _gaussian(sigma: float) -> Denoiser:
    return lambda image: _opencv().GaussianBlur(image, (0, 0), sigma)


def _median(width: int) -> Denoiser:
    return lambda image: _opencv().medianBlur(image, width)


def _bilateral(image: Array) -> Array:
    # The light blur keeps the filter from taking heavy noise for edges.
    return np.asarray(_opencv().bilateralFilter(_gaussian(1)(image), 11, 75, 3))


NO_DENOISER = "none"
DENOISERS: dict[str, Denoiser] = {
    NO_DENOISER: lambda image: image,
    **{f"Gaussian {sigma}": _gaussian(sigma) for sigma in (1, 2, 3)},
    **{f"median {width}": _median(width) for width in (3, 5, 9)},
    "bilateral": _bilateral,
}
