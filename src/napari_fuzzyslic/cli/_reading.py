"""Read a file as the options ask, and put the reading into words."""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..io import Image, read_image
from ..io._model import Array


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
        if len(values) != len(image.spatial_axes):
            raise ValueError(f"--spacing needs one value, or one for each of {image.spatial_axes}")
        # Bare numbers correct the file's values, and so share their unit.
        origin = image.origin if unit in (None, image.unit) else None
        image = replace(image, spacing=values, unit=unit or image.unit, origin=origin)
    return image


def read_mask(path: Path, image: Image) -> Array:
    """True where a mask file is not zero; one plane or volume may stand for every frame."""
    mask = read_image(path, as_labels=True, lazy=None if is_loaded(image.pixels) else True)
    if mask.label_shape != image.label_shape[-len(mask.label_shape) :]:
        raise ValueError(
            f"the mask {path} has shape {mask.label_shape}, but needs {image.label_shape} "
            "or the last axes of that"
        )
    keep = (mask.pixels != 0) & np.isfinite(mask.pixels)
    if "C" in mask.axes:
        keep = keep.any(axis=-1)
    return np.broadcast_to(keep if mask.valid is None else keep & mask.valid, image.label_shape)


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
