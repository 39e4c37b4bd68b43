"""Read a mask or class annotations for an image, from a file, an array or shapes."""

import math
import os
import re
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from ..._utils.arrays import IN_MEMORY
from ..._utils.types import AnyArray
from .._lazy import WindowedArray
from .._metadata.interpret import ReadRequest
from .._model import Image
from .._readers.read import open_lazily
from .._readers.stored import ReadError, decoding
from .._remote import locate, without_credentials
from . import rasterize, rasters, vectors
from .vectors import ShapeCollection, VectorShape

_CLASS_FIELDS = ("classification", "class", "class_name", "classname", "category", "label", "name")


def read_mask(mask: Any, image: Image) -> AnyArray:
    """Read a mask, and return which pixels of an image it covers.

    Parameters
    ----------
    mask : path, URL, Image, array or shapes
        A raster at any resolution, which covers where it is not zero. If both are georeferenced,
        or both are medical scans, it is placed by its coordinates. Or polygons: a GeoJSON,
        GeoPackage or Shapefile, or anything in memory that has GeoJSON's form.
    image : Image
        The image on whose grid the mask is wanted.

    Returns
    -------
    boolean array of ``image.label_shape``
        NumPy for a small image that is in memory, and Dask otherwise.

    Raises
    ------
    ValueError
        If the mask's proportions do not fit the image, or it lies wholly elsewhere.

    Examples
    --------
    A mask at half the resolution of its image:

    >>> import numpy as np
    >>> read_mask(np.array([[1, 0]]), Image(np.zeros((2, 4)), "YX"))
    array([[ True,  True, False, False],
           [ True,  True, False, False]])
    """
    name, found = _open(mask, "the mask")
    if isinstance(found, Image):
        return _array(rasters.place_on(found, image, name, as_classes=False), image)
    with decoding(name):
        areas = [shape for shape in found.shapes if shape.is_area]
        if not areas:
            raise ReadError("it holds no polygon")
        return _rasterized(found._replace(shapes=areas), [True] * len(areas), bool, image)


def read_classes(
    source: Any, image: Image, *, field: str | None = None, names: Mapping[int, str] | None = None
) -> tuple[AnyArray, dict[int, str]]:
    """Give each pixel of an image the class that was painted or drawn on it, or else 0.

    Parameters
    ----------
    source : path, URL, Image, array or shapes
        A raster of whole numbers, or polygons, lines and points. It is placed as by `read_mask`.
    image : Image
        The image on whose grid the classes are wanted.
    field : str, optional
        Which property of a shape is its class. By default QuPath's classification, or the first
        of ``class``, ``class_name``, ``classname``, ``category``, ``label`` and ``name``.
    names : mapping, optional
        Classes that have a number already. Other names get the next, in alphabetical order.

    Returns
    -------
    classes : int32 array of ``image.label_shape``
        NumPy for a small image that is in memory, and Dask otherwise.
    names : dict
        The name of each class that has one, by its number.

    Examples
    --------
    >>> import numpy as np
    >>> line = {"type": "LineString", "coordinates": [[0.5, 0.5], [2.5, 0.5]]}
    >>> road = {"type": "Feature", "geometry": line, "properties": {"class": "road"}}
    >>> classes, names = read_classes([road], Image(np.zeros((2, 4)), "YX"))
    >>> classes.tolist(), names
    ([[1, 1, 1, 0], [0, 0, 0, 0]], {1: 'road'})
    """
    name, found = _open(source, "the annotation")
    if isinstance(found, Image):
        classes = _array(rasters.place_on(found, image, name, as_classes=True), image)
        return classes, {**(names or {}), **found.classes}
    with decoding(name):
        classed = _labelled(found.shapes, field)
        numbers, named = _numbered([value for _, value in classed], dict(names or {}))
        found = found._replace(shapes=[shape for shape, _ in classed])
        return _rasterized(found, numbers, np.int32, image), named


def _open(source: Any, role: str) -> tuple[str, Image | ShapeCollection]:
    """Open a source as a raster or as shapes, and return its name for messages along with it."""
    if isinstance(source, Image):
        return f"{role} {source.path or source.url or ''}".strip(), source
    if vectors.is_shapes(source):
        with decoding(role):
            return role, vectors.from_memory(source)
    if isinstance(source, str | os.PathLike):
        place = locate(source)
        if isinstance(place, os.PathLike) and not place.exists():
            raise FileNotFoundError(f"{place}: no such file or folder")
        with decoding(place):
            collection = vectors.from_file(place)
        name = f"{role} {without_credentials(place)}"
        return name, collection or open_lazily(source, ReadRequest(as_labels=True))
    array = source if hasattr(source, "shape") else np.asarray(source)
    if not 2 <= array.ndim <= 5 or array.dtype.kind not in "biuf":
        raise TypeError(f"{role} must be an image, a path, polygons, or numbers with 2 to 5 axes")
    if hasattr(array, "dims"):  # xarray
        array = array.data
    return role, Image(array, "TPZYX" if array.ndim == 5 else "TZYX"[-array.ndim :])


def _array(view: WindowedArray, image: Image) -> AnyArray:
    """Return a view as NumPy if it is small and the image is in memory, and otherwise as Dask."""
    return view.array(not isinstance(image.pixels, np.ndarray) or math.prod(view.shape) > IN_MEMORY)


def _rasterized(
    found: ShapeCollection, values: Sequence[int], dtype: Any, image: Image
) -> AnyArray:
    """Draw each shape with its value on the image's grid, and raise if none lies on the image."""
    try:
        shapes = rasterize.in_pixels(found, image)
    except ValueError as error:
        raise ReadError(str(error)) from None
    kept = [i for i, shape in enumerate(shapes) if all(np.isfinite(r).all() for r in shape.rings)]
    copies = list(rasterize.with_wrapped_copies(shapes, kept, image))
    shapes, numbers = [copy for _, copy in copies], np.array([values[i] for i, _ in copies], dtype)
    pixels = rasterize.from_shapes(shapes, numbers, image.label_shape, image.label_axes)
    if not pixels.boxes.meeting(tuple(slice(0, length) for length in pixels.shape)):
        raise ReadError("none of its shapes lies on the image; check their coordinates and CRS")
    return _array(pixels, image)


def _labelled(shapes: Sequence[VectorShape], field: str | None) -> list[tuple[VectorShape, Any]]:
    """Return each shape that has a class, with that class, from `field` or else a usual field."""
    keys = list(dict.fromkeys(key for shape in shapes for key in shape.properties))
    wanted = [field] if field else [*_CLASS_FIELDS, *keys[: len(keys) == 1]]
    for key in (k for w in wanted for k in keys if k == w or k.casefold() == w.casefold()):
        values = [(shape, _class_of(shape.properties.get(key))) for shape in shapes]
        if classed := [(shape, value) for shape, value in values if value is not None]:
            # QuPath leaves the plane out where it is the first.
            first = {"T": 0, "Z": 0} if key == "classification" else {}
            return [(s._replace(plane={**first, **s.plane}), value) for s, value in classed]
    problem = f"no shape has a value for {field!r}" if field else "no field is plainly the class"
    raise ReadError(f"{problem}; name one of its fields: {', '.join(keys) or 'it has none'}")


def _class_of(value: Any) -> int | str | None:
    """Return a property's value as a class number or name, or None if it is empty."""
    if isinstance(value, Mapping):
        value = value.get("name") or ": ".join(value.get("names", ()))
    if isinstance(value, Real):
        return None if math.isnan(value) else int(float(value)) if value % 1 == 0 else str(value)
    return None if value is None else str(value).strip() or None


def _numbered(
    values: Sequence[int | str], names: dict[int, str]
) -> tuple[list[int], dict[int, str]]:
    """Return a class number for each value, and `names` with the new classes added.

    Numbers are kept if all the values are valid class numbers, which 0 is not. Otherwise every
    value is taken for a name, and new names get the next numbers in alphabetical order.
    """
    # Once an earlier file had such a number, all stand for names, in this file too.
    renumbered = any(re.fullmatch(r"0|-\d+", text) for text in names.values())
    if not renumbered and all(isinstance(value, int) and 0 < value < 2**31 for value in values):
        return list(map(int, values)), names
    for text in sorted(set(map(str, values)) - set(names.values())):
        names[max(names, default=0) + 1] = text
    numbers = {text: number for number, text in names.items()}
    return [numbers[str(value)] for value in values], names
