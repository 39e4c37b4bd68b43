"""Place an xarray of classes, or a mask, on an image by the names and values of its coordinates."""

from dataclasses import replace
from typing import Any

import numpy as np

from .. import _geo
from .._axis_names import letter, letters
from .._model import Georeference, Image
from .._opening import ReadOptions, open_image
from .._xarray.coordinates import coordinate_axis, data_array
from .._xarray.georeference import grid_matrix

#: The transforms of coordinates that only count the pixels, from 0 or from the first one's centre.
_COUNTS = ((1, 0, -0.5, 0, 1, -0.5), (1, 0, 0, 0, 1, 0))


def has_named_axes(array: Any) -> bool:
    """Return whether the dimensions of an xarray say which are Y and X."""
    return {"Y", "X"} <= set(letters(array.dims))


def aligned(array: Any, image: Image, source: Any, is_mask: bool) -> tuple[Image, Image]:
    """Return an xarray as a raster, and the image, with georeferences that place one on the other.

    `source` is the xarray that the image came from, if any, whose dates and depths count too.
    """
    grid = data_array(np.broadcast_to(0, image.label_shape), image, source)
    array = _with_leading_axes(array, image)
    if source is not None:
        array = _on_frames(array, grid, is_mask)
    raster, own, theirs = open_image(array, ReadOptions()), _transform(grid), _transform(array)
    if _geo.is_placed(raster.georeference) or not own or not theirs:
        return raster, image
    if (geo := image.georeference) and _geo.is_placed(geo):
        place = Georeference(crs=geo.crs, transform=theirs)
        return raster if theirs in _COUNTS else replace(raster, georeference=place), image
    # Counts of pixels say where they lie only if the image has steps of 1 too, and was cut or
    # flipped.
    is_alike = raster.label_shape[-2:] == image.label_shape[-2:] and own[0] > 0 and own[4] > 0
    if theirs in _COUNTS and (is_alike or abs(own[0]) != 1 or abs(own[4]) != 1):
        return raster, image
    if (source is None and image.origin is None) or raster.unit not in (None, image.unit):
        return raster, image
    raster = replace(raster, georeference=Georeference(transform=theirs))
    return raster, replace(image, georeference=Georeference(transform=own))


def _with_leading_axes(array: Any, image: Image) -> Any:
    """Name an unknown dimension, or one of bands, after the image's free axis of its length."""
    for dimension, length in array.sizes.items():
        sizes = zip(image.label_axes, image.label_shape, strict=True)
        free = [axis for axis, n in sizes if n == length and axis not in letters(array.dims)]
        if letter(dimension) in (None, "C") and free:
            array = array.rename({dimension: free[0].lower()})
    return array


def _on_frames(array: Any, grid: Any, is_mask: bool) -> Any:
    """Put an xarray's planes at their own times, positions and depths among those of `grid`.

    A mask that has fewer planes is left as it is, to be repeated or stretched over them all.
    """
    for name, wanted in grid.indexes.items():
        if letter(name) in ("T", "P", "Z") and name in array.coords and wanted.is_unique:
            if is_mask and array[name].size != wanted.size:
                continue
            planes = array if array[name].ndim else array.expand_dims(name)
            if name in planes.indexes and planes.indexes[name].isin(wanted).all():
                array = planes.reindex({name: wanted.to_numpy()}, fill_value=0)
    return array


def _transform(array: Any) -> tuple[float, ...] | None:
    """Return the transform that an xarray's Y and X coordinates imply, if evenly spaced."""
    named = {letter(dimension): dimension for dimension in array.dims}
    matrix = grid_matrix(*(coordinate_axis(array, named.get(axis)) for axis in "YX"))
    return None if matrix is None else tuple(matrix[:2].ravel().tolist())
