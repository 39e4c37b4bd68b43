"""Read a mask or class annotations for an image, from a file, an array or shapes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._utils.types import AnyArray
from .._model import Image
from .._readers.stored import ReadError, decoding
from . import opening, rasterize, rasters
from .annotations import NO_SHAPE, Annotations
from .placing import on_image


def read_mask(mask: Any, image: Image) -> AnyArray:
    """Read a mask, and return which pixels of an image it covers.

    Parameters
    ----------
    mask : path, URL, Image, array or shapes
        A raster at any resolution, which covers where it is not zero. If both are georeferenced,
        or both are medical scans, it is placed by its coordinates. Or polygons: a GeoJSON,
        GeoPackage, Shapefile, KML or set of ImageJ ROIs, or anything in memory that has GeoJSON's
        form. An xarray is placed by its coordinates.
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
    return mask_on(mask, image, None)


def mask_on(mask: Any, image: Image, xarray: Any) -> AnyArray:
    """Do as `read_mask` does, given also the xarray that the image came from, if any."""
    name = opening.name_of(mask, "the mask")
    if (found := opening.open_shapes(mask, name)) is None:
        raster, placed = opening.open_raster(mask, image, name, xarray, is_mask=True)
        return opening.array_for(rasters.place_mask(raster, placed, name), image)
    with decoding(name):
        if not (areas := [shape for shape in found.shapes if shape.is_area]):
            raise ReadError("it holds no polygon")
        areas = [shape for _, shape in on_image(found._replace(shapes=areas), image)]
    if not areas:
        raise rasters.ElsewhereError(NO_SHAPE.format(name))
    view = rasterize.from_shapes(
        areas, np.ones(len(areas), bool), image.label_shape, image.label_axes
    )
    return opening.array_for(view, image)


def read_classes(
    source: Any, image: Image, *, field: str | None = None, names: Mapping[int, str] | None = None
) -> tuple[AnyArray, dict[int, str]]:
    """Give each pixel of an image the class that was painted or drawn on it, or else 0.

    Parameters
    ----------
    source : path, URL, Image, array or shapes
        A raster of whole numbers, or polygons, lines and points, which may be rows of a CSV. It is
        placed as by `read_mask`, but small and thin samples are kept, the smaller on top, and one
        frame's strokes are not repeated through time. What is left out is logged as a warning.
    image : Image
        The image on whose grid the classes are wanted.
    field : str, optional
        Which property of a shape is its class. By default QuPath's classification, or the first
        of ``class``, ``class_name``, ``classname``, ``category``, ``label`` and ``name``.
    names : mapping, optional
        Classes that have a number already. Other names get the next, in alphabetical order. A code
        keeps its number, also in a column of text, unless it is 0 or less, or too long for int32.
        ``{1: "110100"}`` makes that code class 1, as a classifier takes numbers up to 65,535.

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
    annotations = Annotations([source], field, names)
    classes = annotations.draw(0, image)
    is_read = isinstance(classes, np.ndarray)
    annotations.warn(np.unique(classes[classes > 0]).tolist() if is_read else None)
    return classes, annotations.names
