"""Masks."""

import logging
import os
from typing import Any

import numpy as np

from ..io import Image, read_image
from ..io._model import Array
from .arrays import is_loaded, sliceable

_logger = logging.getLogger("napari_fuzzyslic")


def read_mask(path: Any, image: Image) -> Array:
    """True where a mask file is not zero; one plane or volume may stand for every frame."""
    if not isinstance(path, str | os.PathLike):
        return np.broadcast_to(sliceable(path) != 0, image.label_shape)
    mask = read_image(path, as_labels=True, lazy=None if is_loaded(image.pixels) else True)
    lengths = dict(zip(image.label_axes, image.label_shape, strict=True))
    if mask.label_shape == tuple(map(lengths.get, mask.label_axes)):
        spread = tuple(slice(None) if axis in mask.axes else None for axis in image.label_axes)
    elif mask.label_shape == image.label_shape[-len(mask.label_shape) :]:
        spread = ()  # programs often save time points as slices
    else:
        raise ValueError(
            f"the mask {path} has shape {mask.label_shape}, but needs {image.label_shape} "
            "or the last axes of that"
        )
    if _lie_apart(mask, image):
        _logger.warning("the mask %s lies elsewhere on the map; it is applied pixel by pixel", path)
    keep = (mask.pixels != 0) & np.isfinite(mask.pixels)
    if "C" in mask.axes:
        keep = keep.any(axis=-1)
    keep = keep if mask.valid is None else keep & mask.valid
    return np.broadcast_to(keep[spread], image.label_shape)


def _lie_apart(mask: Image, image: Image) -> bool:
    """Whether a corner of the two is over half a pixel apart on the map."""
    grids = [each.georeference and each.georeference.transform for each in (mask, image)]
    if not (grids[0] and grids[1]):
        return False
    theirs, ours = (np.reshape(grid, (2, 3)) for grid in (grids[0], grids[1]))
    height, width = image.label_shape[-2:]
    corners = [[0, width, 0, width], [0, 0, height, height], [1, 1, 1, 1]]
    return bool(np.abs((theirs - ours) @ corners).max() > np.abs(ours[:, :2]).max() / 2)
