"""Read a file as the options ask, and put the reading into words."""

import logging
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..io import Image, read_image
from ..io._model import Array
from ..io._units import Length

_logger = logging.getLogger("napari_fuzzyslic")


def read(path: Path, options: Namespace, lazy: bool | None) -> Image:
    image = read_image(
        path,
        series=options.series,
        level=options.level,
        axes=options.axes,
        channels=options.channels,
        lazy=lazy,
    )
    if options.rgb and len(image.channel_names) != 3:
        raise ValueError(f"--rgb needs three channels, not {len(image.channel_names)}")
    if options.rgb is not None:
        image = replace(image, rgb=options.rgb)
    if options.spacing:
        values, unit = options.spacing
        if len(values) == 1:
            values *= len(image.spatial_axes)
        if len(values) == 2 and "Z" in image.axes and getattr(options, "per_slice", False):
            values = (_depth_step(image, unit) or values[0], *values)
        if len(values) != len(image.spatial_axes):
            raise ValueError(f"--spacing needs one value, or one for each of {image.spatial_axes}")
        # Bare numbers correct the file's values, and so share their unit.
        origin = image.origin if unit in (None, image.unit) else None
        image = replace(image, spacing=values, unit=unit or image.unit, origin=origin)
    return image


def _depth_step(image: Image, unit: str | None) -> float | None:
    if image.spacing and unit and image.unit:
        return Length(image.spacing[0], image.unit).to(unit)
    return image.spacing[0] if image.spacing else None


def read_mask(path: Path, image: Image) -> Array:
    """True where a mask file is not zero; one plane or volume may stand for every frame."""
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


def is_loaded(array: Array) -> bool:
    return isinstance(array, np.ndarray)


def shape_text(shape: tuple[int, ...]) -> str:
    return " x ".join(map(str, shape))


def spacing_text(image: Image) -> str:
    if image.spacing is None:
        return "uncalibrated"
    return " x ".join(f"{size:.6g}" for size in image.spacing) + f" {image.unit or '(no unit)'}"


def channel_text(image: Image) -> str:
    count = len(image.channel_names)
    return "RGB colour" if image.rgb else f"{count} channel{'s' * (count != 1)}"


def summary(image: Image) -> str:
    parts = [
        f"{image.axes} {shape_text(image.pixels.shape)} {image.pixels.dtype}",
        channel_text(image),
        spacing_text(image),
        "with a validity mask" if image.valid is not None else "",
        "georeferenced" if image.georeference else "",
    ]
    return ", ".join(filter(None, parts))
