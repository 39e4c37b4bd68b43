"""Rasterize shapes a window at a time. A pixel belongs to a polygon if its centre does."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._utils.boxes import extents
from ..._utils.types import AnyArray, Array, Bools, Box, Doubles
from .. import _geo, _ground
from .._lazy import WindowedArray
from .._model import Image
from .._readers.sources import BoxMask
from .._readers.stored import ReadError
from .vectors import ShapeCollection, VectorShape

#: A straight edge bends in another system, so a ring is cut into at least this many pieces.
_PIECES = 256


@dataclass(frozen=True)
class RasterizedShapes(WindowedArray):
    """A lazy array that holds each shape's value where the shape lies, and zero elsewhere.

    Later shapes cover earlier ones. `areas` says which are polygons, and `boxes` bounds each shape.
    """

    #: For each shape, rows of (x, y, next x, next y), in pixels from the image's corner.
    edges: Sequence[Doubles]
    areas: Sequence[bool]
    values: Array
    boxes: BoxMask
    axes: str

    @property
    def shape(self) -> tuple[int, ...]:
        return self.boxes.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.values.dtype

    def _read(self, window: Box) -> Array:
        out = np.zeros(extents(window), self.dtype)
        for index, target, _ in self.boxes.meeting(window):
            top, left = (window[axis].start + target[axis].start for axis in (-2, -1))
            draw = _fill_polygon if self.areas[index] else _draw_line
            inside = draw(self.edges[index], top, left, *extents(target[-2:]))
            np.copyto(out[target], self.values[index], where=inside)
        return out


def _expand_ranges(first: Any, last: Any) -> tuple[Any, Any]:
    """Concatenate the ranges from `first` up to `last`.

    Returns the index of the range that each number came from, and the numbers.
    """
    counts = np.maximum(last - first, 0).astype(np.intp)
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, first[owners] + np.arange(counts.sum()) - (counts.cumsum() - counts)[owners]


def _fill_polygon(edges: Doubles, top: int, left: int, height: int, width: int) -> Bools:
    """Return which pixels of a window lie inside a polygon, by the even-odd rule.

    A pixel is inside if an odd number of edges cross its row to the left of its centre.
    """
    spans = np.ceil(np.sort(edges[:, 1::2], axis=1) - 0.5).clip(top, top + height)
    owners, rows = _expand_ranges(*spans.T)
    x0, y0, x1, y1 = edges[owners].T
    columns = np.ceil(x0 + (rows + 0.5 - y0) * (x1 - x0) / (y1 - y0) - 0.5) - left
    flips = np.zeros((height, width + 1), bool)
    np.logical_xor.at(flips, ((rows - top).astype(int), columns.clip(0, width).astype(int)), True)
    return np.asarray(np.logical_xor.accumulate(flips[:, :-1], axis=1))


def _draw_line(edges: Doubles, top: int, left: int, height: int, width: int) -> Bools:
    """Return which pixels of a window a line passes through, sampling it every half pixel."""
    steps = np.ceil(2 * np.abs(edges[:, 2:] - edges[:, :2]).max(axis=1)).clip(1, 2**22)
    points = np.floor(_points_along(edges, steps, with_ends=True)) - (left, top)
    columns, rows = points[((points >= 0) & (points < (width, height))).all(axis=1)].astype(int).T
    inside = np.zeros((height, width), bool)
    inside[rows, columns] = True
    return inside


def from_shapes(
    shapes: Sequence[VectorShape], values: Array, shape: Sequence[int], axes: str
) -> RasterizedShapes:
    """Return a lazy array in which each shape, given in pixels from the corner, has its value.

    A shape that names no plane is drawn on every plane.
    """
    edges = [np.vstack([_edges(ring, each.is_area) for ring in each.rings]) for each in shapes]
    starts, stops = np.zeros((len(shapes), len(shape)), np.int64), np.tile(shape, (len(shapes), 1))
    for index, each in enumerate(shapes):
        points = np.floor(edges[index].reshape(-1, 2)[:, ::-1])
        starts[index, -2:] = points.min(axis=0).clip(0, shape[-2:])
        stops[index, -2:] = (points.max(axis=0) + 1).clip(0, shape[-2:])
        for axis in each.plane.keys() & set(axes):
            starts[index, axes.index(axis)] = each.plane[axis]
            stops[index, axes.index(axis)] = each.plane[axis] + 1
    boxes = BoxMask(starts, stops, tuple(shape))
    return RasterizedShapes(edges, [each.is_area for each in shapes], values, boxes, axes)


def _edges(ring: Doubles, closed: bool) -> Doubles:
    """Return the edges between successive points, as rows of (x, y, next x, next y)."""
    return np.hstack([ring, np.vstack([ring[1:], ring[:1] if closed else ring[-1:]])])


def fill_outlines(outlines: Sequence[Doubles], shape: Sequence[int]) -> AnyArray:
    """Return a Dask plane that is True inside any outline, each given as (row, column) indices."""
    shapes = [VectorShape([np.asarray(points)[:, ::-1] + 0.5], True, {}, {}) for points in outlines]
    return from_shapes(shapes, np.ones(len(shapes), bool), shape, "YX").array(lazy=True)


def in_pixels(collection: ShapeCollection, image: Image) -> list[VectorShape]:
    """Convert shapes to the image's pixel coordinates, counted from its corner.

    They are taken to be on the map if the image is georeferenced, and otherwise in pixels of its
    finest level, as QuPath writes them.
    """
    geo, shapes = image.georeference, collection.shapes
    rings = [(ring, each.is_area) for each in shapes for ring in each.rings]
    points = np.vstack([ring for ring, _ in rings])
    if geo and _geo.is_placed(geo):
        ours, theirs = _geo.crs_name(geo), collection.crs
        could_be_degrees = ours and not theirs and (np.abs(points) <= (360, 90)).all()
        if could_be_degrees and (collection.may_be_degrees or not _touches(points, image)):
            # Without an ellipsoid in common, the map's own degrees are meant.
            globe = _ground.system(ours or "").geodetic_crs
            on_earth = globe and abs(globe.ellipsoid.semi_major_metre - 6378e3) < 1e4
            theirs = "EPSG:4326" if on_earth else globe and globe.to_wkt()
        if theirs and theirs != ours:
            rings = [(_densified(ring, is_area), is_area) for ring, is_area in rings]
            points = np.vstack([ring for ring, _ in rings])
        points = _geo.to_pixels(geo, _ground.reproject(points, theirs, ours))
    elif collection.crs and _ground.system(collection.crs).geodetic_crs:
        raise ReadError("its shapes lie on a map, but the image is not georeferenced")
    else:
        y = image.axes.index("Y")
        finest = (image.level_shapes or [image.pixels.shape])[0][y : y + 2]
        points = points * np.divide(image.label_shape[-2:], finest)[::-1]
    parts = iter(np.split(points, np.cumsum([len(ring) for ring, _ in rings])))
    moved = [each._replace(rings=[next(parts) for _ in each.rings]) for each in shapes]
    # QuPath leaves the plane out where it is the first, so that is meant if others have one.
    first = {axis: 0 for each in shapes for axis in each.plane}
    return [each._replace(plane={**first, **each.plane}) for each in moved]


def _touches(points: Doubles, image: Image) -> bool:
    """Return whether the bounding box of points, in the image's own CRS, overlaps the image."""
    assert image.georeference
    found = _geo.to_pixels(image.georeference, points)
    return bool(((found.max(axis=0) > 0) & (found.min(axis=0) < image.label_shape[:-3:-1])).all())


def _densified(ring: Doubles, closed: bool) -> Doubles:
    """Insert points along a ring or line, so that it can bend when it is reprojected."""
    edges = _edges(ring, closed)
    lengths = np.hypot(*(edges[:, 2:] - edges[:, :2]).T)
    steps = np.ceil(_PIECES * lengths / (lengths.sum() or 1)).clip(1)
    return _points_along(edges, steps, with_ends=False)


def _points_along(edges: Doubles, steps: Doubles, *, with_ends: bool) -> Doubles:
    """Return the points that cut each edge into `steps` equal parts, and its end if `with_ends`."""
    owners, counts = _expand_ranges(np.zeros(len(edges)), steps + with_ends)
    share = (counts / steps[owners])[:, None]
    return np.asarray(edges[owners, :2] * (1 - share) + edges[owners, 2:] * share)


def with_wrapped_copies(
    shapes: Sequence[VectorShape], chosen: Sequence[int], image: Image
) -> Iterator[tuple[int, VectorShape]]:
    """Yield each chosen shape with its index, and any copy 360 degrees away that meets the image.

    Some maps count longitudes from 0, and others from -180. The shapes are in pixels.
    """
    period, size = _geo.longitude_period(image.georeference), image.label_shape[:-3:-1]
    for at in chosen:
        yield at, (shape := shapes[at])
        for shift in () if period is None else (period, -period):
            rings = [ring + shift for ring in shape.rings]
            points = np.concatenate(rings)
            if (points.max(0) > 0).all() and (points.min(0) < size).all():
                yield at, shape._replace(rings=rings)
