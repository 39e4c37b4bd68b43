"""Place a raster mask or class map of any resolution on the grid of an image."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..._utils.arrays import is_loaded
from ..._utils.types import Array, Box, Doubles
from .. import _geo
from .._lazy import WindowedArray, read_window
from .._model import Image
from .painted import PaintedClasses, is_lossy, source_steps, warn_if_zero_is_painted
from .resampling import Locate, Resampled, across_maps, by_map, by_matrix, matrix_between

_logger = logging.getLogger("napari_fuzzyslic")
_SMALL = 2**24
_ELSEWHERE = "{} lies wholly elsewhere than the image; give one that covers it"


class ElsewhereError(ValueError):
    """A mask or an annotation does not meet the image."""


@dataclass(frozen=True)
class RasterValues(WindowedArray):
    """A lazy view of a raster as a boolean mask or, if `as_classes`, as class numbers.

    The mask is True where any channel is not zero. Invalid pixels count as zero.
    """

    pixels: Any
    valid: Any
    axes: str
    name: str
    as_classes: bool
    nodata: float | None

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.pixels.shape[: len(self.axes)])

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(np.int32 if self.as_classes else bool)

    @property
    def chunks(self) -> tuple[int, ...]:
        return self.pixels.chunks if isinstance(self.pixels, WindowedArray) else super().chunks

    def _read(self, window: Box) -> Array:
        values = np.ma.filled(read_window(self.pixels, window), 0)
        if values.dtype.kind == "f":
            values = np.nan_to_num(values, nan=0, posinf=0, neginf=0)
        if self.nodata:
            values = np.where(values == self.nodata, values.dtype.type(0), values)
        if not self.as_classes:
            values = (values != 0).any(axis=-1) if values.ndim > len(window) else values != 0
        if self.valid is not None:
            values = np.where(read_window(self.valid, window), values, values.dtype.type(0))
        if self.as_classes and ((values < 0) | (values >= 2**31) | (values % 1 != 0)).any():
            raise ValueError(f"{self.name} must hold whole numbers from 0, one for each class")
        return np.asarray(values, self.dtype)


def place_mask(raster: Image, image: Image, name: str) -> WindowedArray:
    """Resample a mask lazily onto the image's grid; one plane or volume may serve every frame.

    `name` is what messages call the raster.
    """
    if is_lossy(raster):
        _logger.warning("%s is a JPEG, whose noise counts as covered; save it as PNG or TIFF", name)
    ours, theirs = image.georeference, raster.georeference
    is_alike = raster.path and raster.label_shape[-2:] == image.label_shape[-2:]
    if is_alike and ours and theirs and ours.transform and theirs.transform:
        # Coordinates in no known system are trusted only if they could be on the same grid.
        is_shift = np.allclose(matrix_between(image, raster)[:2, :2], np.eye(2), atol=0.01)
        if not ((ours.crs and theirs.crs) or (is_shift and _overlap(image, raster))):
            _logger.warning("%s or the image has no CRS; it is applied pixel by pixel", name)
            raster = replace(raster, georeference=None)
    return _resampled(raster, image, name, as_classes=False)


def place_classes(raster: Image, image: Image, name: str, once: str) -> tuple[PaintedClasses, str]:
    """Resample painted classes lazily onto the image's grid, and return the axes that they lack.

    They are repeated along those, or put on the first plane if the axis is in `once`.
    """
    if is_lossy(raster):
        raise ValueError(
            f"{name} is compressed as JPEG, which changes the numbers of the classes; save the "
            "strokes as PNG, or as TIFF without that compression"
        )
    if "C" in raster.axes:
        raise ValueError(f"{name} has channels; give one of whole numbers, a class for each")
    if math.prod(raster.pixels.shape) <= _SMALL:
        warn_if_zero_is_painted(raster, name)
    if raster.affine and image.affine and raster.axes == "YX" and "Z" in image.axes:
        # The affine says which slice of the scan this is.
        pixels = values_of(raster, name, True)[()][None]
        raster = Image(pixels, "ZYX", affine=raster.affine)
    nearest = _resampled(raster, image, name, as_classes=True)
    steps = source_steps(nearest)
    leading = zip(image.label_axes[:-2], image.label_shape, steps, strict=False)
    lacking = "".join(axis for axis, length, step in leading if length > 1 and not step)
    return PaintedClasses(nearest, "".join(set(lacking) & set(once)), steps), lacking


def values_of(raster: Image, name: str, as_classes: bool) -> RasterValues:
    """Return a lazy view of a raster on its own grid, as a mask or as class numbers."""
    nodata = raster.nodata[0] if len(raster.nodata) == 1 else None
    return RasterValues(raster.pixels, raster.valid, raster.label_axes, name, as_classes, nodata)


def _resampled(raster: Image, image: Image, name: str, as_classes: bool) -> Resampled:
    """Return a raster's nearest pixels on the image's grid, as a mask or as class numbers."""
    values, locate = values_of(raster, name, as_classes), _locate(raster, image, name)
    block = values.chunks[-2:] if values.shape[-2:] == image.label_shape[-2:] else ()
    # A thumbnail would otherwise be decoded again for each of the image's tiles.
    is_read = isinstance(raster.pixels, WindowedArray) or (as_classes and is_loaded(raster.pixels))
    source = values[()] if is_read and math.prod(values.shape) <= _SMALL else values
    return Resampled(source, locate, image.label_axes, image.label_shape, block=block)


def _locate(raster: Image, image: Image, name: str) -> Locate:
    """Return the function that maps the image's indices to the raster's.

    It uses their affines if both are scans, their map coordinates if both have them, and otherwise
    stretches one over the other. A raster that misses the image raises ValueError.
    """
    ours, theirs = image.georeference, raster.georeference
    if raster.affine and image.affine and raster.spatial_axes == image.spatial_axes:
        # Programs flip and swap a scan's axes, and record that only in the affine.
        space = [2, 1, 0][-len(image.spatial_axes) :]
        matrix = _stretch_matrix(raster, image, name, len(space))
        moves = np.linalg.solve(raster.affine, image.affine)[np.ix_(space, [*space, 3])]
        matrix[-1 - len(space) : -1, -1 - len(space) :] = moves.round(4)
        if _is_moved(matrix, raster, image):
            # Scripts often save a mask with no regard to where the scan lies.
            _logger.warning("%s lies elsewhere than the scan; it is applied pixel by pixel", name)
            matrix = _stretch_matrix(raster, image, name, 0)
    elif ours and theirs and _geo.is_placed(ours) and _geo.is_placed(theirs):
        matrix = _stretch_matrix(raster, image, name, 2)
        if ours.transform and theirs.transform and ours.crs == theirs.crs:
            matrix[-3:-1, -3:] = matrix_between(image, raster)[:2]
            if period := _period(raster):
                matrix[-2, -1] -= period * np.round(_offset(matrix, raster, image)[-1] / period)
            if _is_moved(matrix, raster, image) and _meets(matrix, raster, image):
                _logger.warning("%s lies elsewhere on the map, and is placed there", name)
        elif ours != theirs:  # The same control points would lead there and back only roughly.
            if not (_overlap(image, raster) or _overlap(raster, image)):
                raise ElsewhereError(_ELSEWHERE.format(name))
            locate = partial(by_map, partial(by_matrix, matrix), ours, theirs, _period(raster))
            return partial(_wrapped, locate, _period(raster))
    else:
        matrix = _stretch_matrix(raster, image, name, 0)
        if raster.affine and raster.label_shape[-2:] != image.label_shape[-2:]:
            _logger.warning(
                "%s has another shape than the image, which does not say where it lies, so it is "
                "stretched over it; if it was cropped, save it at the image's full size",
                name,
            )
    if not _meets(matrix, raster, image):
        raise ElsewhereError(_ELSEWHERE.format(name))
    return partial(_wrapped, partial(by_matrix, matrix), _period(raster) if ours else None)


def _period(raster: Image) -> float | None:
    """Return the number of columns in 360 degrees, or None unless the rows follow parallels.

    Some maps count longitudes from 0, and others from -180.
    """
    shift = _geo.longitude_period(raster.georeference)
    return None if shift is None or shift[1] else abs(float(shift[0]))


def _wrapped(locate: Locate, period: float | None, grid: Sequence[Array]) -> list[Any]:
    """Call `locate`, and wrap the columns that it returns round the globe."""
    *others, columns = locate(grid)
    return [*others, _wrap(columns, period)]


def _wrap(columns: Any, period: float | None) -> Any:
    # The margin is that by which `Resampled` decides ties.
    return (columns + 0.5 + 1e-6) % period - 0.5 - 1e-6 if period else columns


def _offset(matrix: Array, raster: Image, image: Image) -> Any:
    """Return the vector from the raster's centre to the image's, in the raster's indices."""
    own, shape = np.array(raster.label_shape), np.array(image.label_shape)
    return matrix[:-1] @ [*(shape - 1) / 2, 1] - (own - 1) / 2


def _is_moved(matrix: Array, raster: Image, image: Image) -> bool:
    """Return whether a raster has the image's shape, but lies more than half a pixel off it."""
    count = len(raster.spatial_axes)
    is_alike = raster.label_shape[-count:] == image.label_shape[-count:]
    return is_alike and bool(np.abs(_offset(matrix, raster, image)).max() > 0.5)


def _meets(matrix: Array, raster: Image, image: Image) -> bool:
    """Return whether the image's bounding box, in the raster's indices, overlaps the raster."""
    half = np.array(image.label_shape) / 2
    reach = np.abs(matrix[:-1, :-1]) @ half + np.array(raster.label_shape) / 2
    return bool((np.abs(_offset(matrix, raster, image)) < reach - 1e-6).all())


def _overlap(first: Image, second: Image) -> bool:
    """Return whether any of a grid of points on the first map falls on the second, in any CRS."""
    geos: Any = first.georeference, second.georeference
    rows, columns = (np.linspace(0, n - 1, 33) for n in first.label_shape[-2:])
    found = across_maps(geos[0], geos[1], rows[:, None], columns)
    found[1] = _wrap(found[1], _period(second))
    limits = np.reshape(second.label_shape[-2:], (2, 1, 1))
    return bool(((found > -0.5) & (found < limits - 0.5)).all(axis=0).any())


def _stretch_matrix(raster: Image, image: Image, name: str, placed: int) -> Doubles:
    """Return the homogeneous matrix from the image's indices to a raster's that covers it exactly.

    Shapes that do not fit raise ValueError. The last `placed` axes need not fit, since the caller
    places them by their coordinates.
    """
    own, shape = raster.label_shape, image.label_shape
    by_letter = [image.label_axes.find(axis) for axis in raster.label_axes]
    # Programs often save time points as slices.
    by_place = list(range(len(shape) - len(own), len(shape)))
    for axes in (by_letter, by_place):
        if min(axes) >= 0 and _fits(own, image, axes, placed):
            matrix = np.zeros((len(own) + 1, len(shape) + 1))
            for row, axis in enumerate(axes):
                scale = own[row] / shape[axis]
                matrix[row, [axis, -1]] = scale, (scale - 1) / 2
            return matrix
    raise ValueError(
        f"{name} has shape {own}, but needs {shape} or the last axes of that, or the same "
        "proportions at another resolution"
    )


def _fits(own: tuple[int, ...], image: Image, axes: list[int], placed: int) -> bool:
    """Return whether the raster shape `own` matches these axes of the image, at any resolution.

    The last `placed` axes are not compared.
    """
    wanted = tuple(image.label_shape[axis] for axis in axes)
    if placed:
        return own[:-placed] == wanted[:-placed]
    levels = [tuple(shape[axis] for axis in axes) for shape in image.level_shapes]
    if own in (wanted, *levels):
        return True
    # Some pyramids shrink Z as well.
    has_depth = len(axes) > 2 and image.axes[axes[-3]] == "Z" and own[-3] != wanted[-3]
    count = 3 if has_depth else 2
    pairs = list(zip(own[-count:], wanted[-count:], strict=True))
    if not (all(a < b for a, b in pairs) or all(a > b for a, b in pairs)):
        return False
    # One factor must explain every axis, to within the rounding of the coarser one.
    low = max((min(pair) - 1) / max(pair) for pair in pairs)
    high = min((min(pair) + 1) / max(pair) for pair in pairs)
    return own[:-count] == wanted[:-count] and low < high
