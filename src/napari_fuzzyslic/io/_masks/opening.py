"""Open a mask or an annotation, from a file, an array or shapes, as a raster or as shapes."""

import math
import os
from typing import Any

import numpy as np

from ..._utils.arrays import IN_MEMORY
from ..._utils.types import AnyArray
from .._lazy import WindowedArray
from .._metadata.interpret import ReadRequest
from .._model import Image
from .._readers.read import open_lazily
from .._readers.stored import decoding
from .._remote import locate, without_credentials
from .._xarray.channels import is_xarray
from . import shape_files, vectors, xarrays
from .vectors import ShapeCollection


def name_of(source: Any, role: str) -> str:
    """Return what messages call a source: its `role`, such as "the mask", and any file's name."""
    if isinstance(source, Image):
        return f"{role} {source.path or source.url or ''}".strip()
    is_path = isinstance(source, str | os.PathLike)
    return f"{role} {without_credentials(locate(source))}" if is_path else role


def open_shapes(
    source: Any, name: str, as_classes: bool = False, field: str | None = None
) -> ShapeCollection | None:
    """Read the shapes of a file or an object, or return None if it may be a raster.

    With `as_classes`, a file's layers are chosen by the `field` that holds the class.
    """
    if isinstance(source, ShapeCollection):
        return source
    if isinstance(source, str | os.PathLike):
        place = locate(source)
        if isinstance(place, os.PathLike) and not place.exists():
            raise FileNotFoundError(f"{place}: no such file or folder")
        with decoding(place):
            return shape_files.from_file(place, as_classes, field)
    if is_xarray(source) or not vectors.is_shapes(source):  # A Dataset is a mapping too.
        return None
    with decoding(name):
        return vectors.from_memory(source)


def open_raster(
    source: Any, image: Image, name: str, xarray: Any, is_mask: bool
) -> tuple[Image, Image]:
    """Open a raster, and return it with the image, which an xarray may give coordinates.

    `xarray` is the one that the image came from, if any.
    """
    if isinstance(source, Image):
        return source, image
    if isinstance(source, str | os.PathLike):
        return open_lazily(source, ReadRequest(as_labels=True)), image
    if is_xarray(source) and xarrays.has_named_axes(source):
        return xarrays.aligned(source, image, xarray, is_mask)
    array = source if hasattr(source, "shape") else np.asarray(source)
    if not 2 <= array.ndim <= 5 or array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must be an image, a path, polygons, or numbers with 2 to 5 axes")
    array = array.data if is_xarray(array) else array
    return Image(array, "TPZYX" if array.ndim == 5 else "TZYX"[-array.ndim :]), image


def array_for(view: WindowedArray, image: Image) -> AnyArray:
    """Return a view as NumPy if it is small and the image is in memory, and otherwise as Dask."""
    return view.array(not isinstance(image.pixels, np.ndarray) or math.prod(view.shape) > IN_MEMORY)
