"""Write labels, in the format that the path names."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._model import Array, Image
from .._record import make_record
from .._units import unit_named
from .atomic import is_label_slot, staged

_DEFAULT_AXES = {2: "YX", 3: "ZYX", 4: "TZYX", 5: "TPZYX"}


def write_labels(
    path: str | os.PathLike[str],
    labels: Array,
    image: Image | None = None,
    *,
    settings: Mapping[str, Any] | None = None,
    overwrite: bool = False,
) -> None:
    """Write labels as int32, a piece at a time. The output appears whole or not at all.

    Parameters
    ----------
    path : path
        ``NAME.tif`` for a tiled OME-TIFF, or a GeoTIFF if `image` is georeferenced;
        ``NAME.zarr`` for an OME-Zarr pyramid; ``IMAGE.zarr/labels/NAME`` to add to an image.
    labels : NumPy, Dask or Zarr array of integers
    image : Image, optional
        What was segmented: its axes, calibration and georeferencing are kept. For labels that
        have no file behind them, pass ``Image(labels, "YX", spacing=..., unit=...)``.
    settings : mapping, optional
        Recorded in the output, and given back by `read_image`.
    overwrite : bool
        Replace an existing output. The file that `image` came from is never replaced.
    """
    path = Path(path)
    image = describing(labels, image)
    kind = label_format(path)
    record = {**make_record(settings), "axes": image.label_axes}
    if kind == "tiff":
        from .tiff import write_tiff

        with staged(path, image, overwrite) as draft:
            write_tiff(draft, labels, image, record)
    else:
        from .zarr import add_to_image, write_alone

        (add_to_image if kind == "slot" else write_alone)(path, labels, image, record, overwrite)


def check_writable(path: Path, image: Image) -> None:
    """Raise now what the format would raise once the image had been segmented."""
    kind = label_format(path)
    if kind == "slot":
        from .zarr import host_pyramid, matching_level

        matching_level(path, host_pyramid(path)[1], image)
    elif kind == "tiff" and image.georeference:
        from .tiff import geotiff_options

        geotiff_options(image.georeference, image.label_shape)


def label_format(path: Path) -> str:
    if is_label_slot(path.absolute()):
        return "slot"
    kind = {".tif": "tiff", ".tiff": "tiff", ".zarr": "zarr"}.get(path.suffix.lower())
    if kind is None:
        raise ValueError(f"{path}: labels go to NAME.tif, NAME.zarr or IMAGE.zarr/labels/NAME")
    return kind


def describing(labels: Array, image: Image | None) -> Image:
    """The image that the labels belong to, checked against them; a bare one if none is given."""
    if not hasattr(labels, "dtype"):
        raise TypeError(f"labels is a {type(labels).__name__}; give an array, such as its .labels")
    if not isinstance(image, Image | None):
        raise TypeError(f"image is a {type(image).__name__}; give Image(pixels, axes) for an array")
    if np.dtype(labels.dtype).kind not in "biu":
        raise TypeError(f"labels must be integers, not {labels.dtype}")
    if labels.ndim not in _DEFAULT_AXES or 0 in labels.shape:
        raise ValueError(f"labels need 2 to 5 axes, none of them empty, not shape {labels.shape}")
    if image is None:
        return Image(labels, _DEFAULT_AXES[labels.ndim])
    if tuple(labels.shape) != image.label_shape:
        raise ValueError(f"the labels have shape {labels.shape}, the image {image.label_shape}")
    if image.unit is not None and unit_named(image.unit) is None:
        raise ValueError(f"unit {image.unit!r} is not a known length; use 'micrometer' or the like")
    return replace(image, unit=unit_named(image.unit))
