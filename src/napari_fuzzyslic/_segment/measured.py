"""Open a second image, such as an elevation model, to measure over an image's superpixels."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._utils.arrays import is_loaded
from .._utils.errors import AdviceError
from ..io import Image
from ..io._opening import ReadOptions, open_image


def measured_image(source: Any, image: Image) -> Image | None:
    """Open `source` on the grid of the labels of `image`, repeated along the axes that it lacks.

    Returns None for None, and raises if its shape or its place on the map differs.
    """
    if source is None:
        return None
    lazy = None if is_loaded(image.pixels) else True
    bare = hasattr(source, "shape") and not hasattr(source, "dims")
    axes = _fitting_axes(tuple(source.shape), image) if bare else None
    other = open_image(source, ReadOptions(axes=axes, lazy=lazy))
    lengths = dict(zip(image.label_axes, image.label_shape, strict=True))
    if other.label_shape != tuple(map(lengths.get, other.label_axes)):
        raise AdviceError(
            "the image to measure ({of}) is {theirs} {found}, and the labels are {ours} {wanted}",
            "resample it onto their grid",
            theirs=other.label_axes,
            found=other.label_shape,
            ours=image.label_axes,
            wanted=image.label_shape,
        )
    if _lie_apart(other, image):
        problem = "the image to measure ({of}) lies elsewhere on the map"
        raise AdviceError(problem, "resample it onto the grid of the labels")
    spread = tuple(slice(None) if axis in other.axes else None for axis in image.label_axes)
    channels = other.pixels.shape[len(other.label_axes) :]
    valid = other.valid
    return replace(
        other,
        pixels=np.broadcast_to(other.pixels[spread], image.label_shape + channels),
        valid=None if valid is None else np.broadcast_to(valid[spread], image.label_shape),
        axes=image.label_axes + "C" * len(channels),
        spacing=image.spacing,
        origin=None,
    )


def _fitting_axes(shape: tuple[int, ...], image: Image) -> str | None:
    """Name the axes of a bare array so that it fits the labels; None if it cannot.

    It has the last axes of the labels, and maybe channels after or before them.
    """
    for before, rest, after in (("", shape, ""), ("", shape[:-1], "C"), ("C", shape[1:], "")):
        if len(rest) >= 2 and rest == image.label_shape[-len(rest) :]:
            return before + image.label_axes[-len(rest) :] + after
    return None


def _lie_apart(first: Image, second: Image) -> bool:
    """Return whether any corner of the two images is over half a pixel apart on the map."""
    grids = [each.georeference and each.georeference.transform for each in (first, second)]
    if not (grids[0] and grids[1]):
        return False
    theirs, ours = (np.reshape(grid, (2, 3)) for grid in (grids[0], grids[1]))
    height, width = first.label_shape[-2:]
    corners = [[0, width, 0, width], [0, 0, height, height], [1, 1, 1, 1]]
    return bool(np.abs((theirs - ours) @ corners).max() > np.abs(ours[:, :2]).max() / 2)
