"""Sample data that need no download."""

from importlib import import_module
from typing import Any

import numpy as np
from scipy import ndimage

from ...evaluation._noise import add_noise


def noisy_tissue() -> list[tuple[Any, dict[str, Any], str]]:
    """Return scikit-image's picture of stained colonic glands, with Gaussian noise added.

    The picture is from the Center for Microscopy And Molecular Imaging (CMMI), and has no known
    copyright restrictions.
    """
    picture = import_module("skimage.data").immunohistochemistry()
    pixels = add_noise(picture, "gaussian", 0.1)
    return [(pixels, {"name": "tissue", "rgb": True}, "image")]


def noisy_nuclei() -> list[tuple[Any, dict[str, Any], str]]:
    """Return a simulated confocal stack: blurred ellipsoids with shot noise, coarser along Z."""
    random = np.random.default_rng(0)
    shape, spacing = (32, 160, 160), np.array([1.0, 0.4, 0.4])
    places = np.moveaxis(np.indices(shape), 0, -1) * spacing
    light = np.full(shape, 4.0)
    for cell in np.ndindex(2, 4, 4):
        centre = 16 * (np.add(cell, 0.5)) + random.uniform(-2.5, 2.5, 3) + (3 - 6 * cell[0], 0, 0)
        inside = (((places - centre) / random.uniform(4, 6.5, 3)) ** 2).sum(-1) < 1
        light[inside] = random.uniform(12, 30)
    pixels = random.poisson(ndimage.gaussian_filter(light, 0.4 / spacing)).astype(np.uint16)
    calibration = {"scale": spacing, "units": ("um",) * 3, "axis_labels": tuple("zyx")}
    return [(pixels, {"name": "nuclei", **calibration}, "image")]
