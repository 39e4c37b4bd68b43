"""Convert shapes from their own coordinates to the pixels of an image."""

import logging
import math
from collections.abc import Mapping, Sequence

import numpy as np

from ..._utils.types import Doubles
from .. import _geo, _ground
from .._model import Image
from .._readers.stored import ReadError
from .._units import Length
from .rasterize import densified, meets
from .vectors import FLAT, FLAT_WITH_CHANNELS, ShapeCollection, VectorShape

_logger = logging.getLogger("napari_fuzzyslic")
#: An edge that spans more degrees of longitude than this goes the short way round the globe.
_LONGEST_EDGE = 300
#: An edge of this many metres bends by about a millimetre in another CRS.
_STRAIGHT = 250


def on_image(collection: ShapeCollection, image: Image) -> list[tuple[int, VectorShape]]:
    """Return the shapes that meet an image, in pixels from its corner, with their indices.

    On a map in degrees a shape is also tried 360 degrees to either side, so it may come twice.
    """
    try:
        shapes = _in_pixels(collection, image)
    except ValueError as error:
        raise ReadError(str(error)) from None
    period, size = _geo.longitude_period(image.georeference), image.label_shape[:-3:-1]
    lengths = dict(zip(image.label_axes, image.label_shape, strict=True))
    channels = 1 if image.rgb or "C" not in image.axes else image.pixels.shape[-1]
    is_stack = lengths.get("T", 1) * lengths.get("Z", 1) > 1
    if channels > 1 and is_stack and any(FLAT_WITH_CHANNELS in shape.plane for shape in shapes):
        message = "ImageJ numbers the planes of points through all channels; took there to be %d"
        _logger.warning(message, channels)
    found = []
    for at, shape in enumerate(_unflattened(shape, lengths, channels) for shape in shapes):
        points = np.concatenate(shape.rings)
        has_plane = all(0 <= i < lengths[a] for a, i in shape.plane.items() if a in lengths)
        if has_plane and np.isfinite(points).all():
            low, high = points.min(axis=0), points.max(axis=0)
            for shift in (0,) if period is None else (0, period, -period):
                reaches = high + shift > 0 if shape.is_area else high + shift >= 0
                if (reaches & (low + shift < size)).all():
                    moved = shape._replace(rings=[ring + shift for ring in shape.rings])
                    if meets(moved, size):
                        found.append((at, moved))
    return found


def _unflattened(shape: VectorShape, lengths: Mapping[str, int], channels: int) -> VectorShape:
    """Give a shape that has one index among all planes its time point and slice."""
    if FLAT_WITH_CHANNELS in shape.plane:
        index = shape.plane[FLAT_WITH_CHANNELS] // channels
    elif FLAT in shape.plane:
        index = shape.plane[FLAT]
    else:
        return shape
    time, depth = divmod(index, lengths.get("Z", 1)) if "T" in lengths else (0, index)
    return shape._replace(plane={**shape.plane, "T": time, "Z": depth})


def _in_pixels(collection: ShapeCollection, image: Image) -> list[VectorShape]:
    """Convert shapes to the image's pixel coordinates, counted from its corner.

    They are taken to be on the map if the image is georeferenced, and otherwise in pixels of its
    finest level, as QuPath writes them, unless they state a unit.
    """
    geo, shapes, unit = image.georeference, collection.shapes, collection.unit
    if geo and _geo.is_placed(geo) and unit not in ("pixel", "image"):
        ours, theirs = _geo.crs_name(geo), _crs_of(collection, image)
        shapes = _unwrapped(shapes, theirs or ours)
        if theirs and theirs != ours:
            shortest = _STRAIGHT / (111e3 if _ground.system(theirs).is_geographic else 1)
            shapes = [densified(shape, shortest) for shape in shapes]
            shapes = _with_points(shapes, _ground.reproject(_points(shapes), theirs, ours))
            shapes = _unwrapped(shapes, ours)
        return _with_points(shapes, _geo.to_pixels(geo, _points(shapes)))
    if collection.crs and _ground.system(collection.crs).geodetic_crs:
        raise ReadError("its shapes lie on a map, but the image is not georeferenced")
    if unit == "image":
        unit = image.unit if image.spacing else None
    if unit in (None, "pixel"):
        y = image.axes.index("Y")
        finest = (image.level_shapes or [image.pixels.shape])[0][y : y + 2]
        scale = np.divide(image.label_shape[-2:], finest)
    elif image.spacing and image.unit:
        scale = np.divide(Length(1.0, unit).to(image.unit), image.spacing[-2:])
    else:
        raise ReadError(f"its points are in {unit}s, but the image has no pixel size; give one")
    shapes = [_on_slice(shape, image) for shape in shapes]
    return _with_points(shapes, _points(shapes) * scale[::-1])


def _on_slice(shape: VectorShape, image: Image) -> VectorShape:
    """Give a shape that states its depth the slice that lies there, if the image can tell."""
    if shape.depth is None or "Z" not in image.axes or not (image.spacing and image.unit):
        return shape
    index = math.floor(shape.depth.to(image.unit) / image.spacing[0] + 1e-3)
    return shape._replace(plane={**shape.plane, "Z": index})


def _crs_of(collection: ShapeCollection, image: Image) -> str | None:
    """Return the CRS of shapes on a georeferenced image, or None if it is the image's own."""
    assert image.georeference
    ours, points = _geo.crs_name(image.georeference), _points(collection.shapes)
    if collection.crs or not ours or (np.abs(points) > (360, 90)).any():
        return collection.crs
    found = _geo.to_pixels(image.georeference, points)
    touches = ((found.max(axis=0) > 0) & (found.min(axis=0) < image.label_shape[:-3:-1])).all()
    if touches and not collection.may_be_degrees:
        return None
    # Without an ellipsoid in common, the map's own degrees are meant.
    globe = _ground.system(ours).geodetic_crs
    on_earth = globe and abs(globe.ellipsoid.semi_major_metre - 6378e3) < 1e4
    return "EPSG:4326" if on_earth else globe and globe.to_wkt()


def _unwrapped(shapes: list[VectorShape], crs: str | None) -> list[VectorShape]:
    """Make the longitudes of each shape that crosses the antimeridian continuous.

    A shape that spans all longitudes, or half of all latitudes, is left to cover the globe.
    """
    if not crs or not _ground.system(crs).is_geographic:
        return shapes
    found = []
    for shape in shapes:
        points = _points([shape])
        if len(points) > 1 and np.isfinite(points).all():
            width, height = np.ptp(points, axis=0)
            if _LONGEST_EDGE < width < 360 and height < 90:
                points[:, 0] = np.unwrap(points[:, 0], _LONGEST_EDGE, period=360)
                (shape,) = _with_points([shape], points)
        found.append(shape)
    return found


def _points(shapes: Sequence[VectorShape]) -> Doubles:
    """Return the points of all the shapes as rows of one new array."""
    return np.vstack([ring for shape in shapes for ring in shape.rings])


def _with_points(shapes: Sequence[VectorShape], points: Doubles) -> list[VectorShape]:
    """Return the shapes with other points, which are in the order that `_points` gives."""
    parts = iter(np.split(points, np.cumsum([len(ring) for s in shapes for ring in s.rings])))
    return [shape._replace(rings=[next(parts) for _ in shape.rings]) for shape in shapes]
