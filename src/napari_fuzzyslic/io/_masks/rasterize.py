"""Shapes as pixels, a window at a time. A pixel belongs to a polygon if its centre does."""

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
    """Later shapes cover earlier ones."""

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
    """For ranges from `first` up to `last`: which range each number is of, and the numbers."""
    counts = np.maximum(last - first, 0).astype(np.intp)
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, first[owners] + np.arange(counts.sum()) - (counts.cumsum() - counts)[owners]


def _fill_polygon(edges: Doubles, top: int, left: int, height: int, width: int) -> Bools:
    """Inside is where an odd number of edges cross the row to the left of a pixel's centre."""
    spans = np.ceil(np.sort(edges[:, 1::2], axis=1) - 0.5).clip(top, top + height)
    owners, rows = _expand_ranges(*spans.T)
    x0, y0, x1, y1 = edges[owners].T
    columns = np.ceil(x0 + (rows + 0.5 - y0) * (x1 - x0) / (y1 - y0) - 0.5) - left
    flips = np.zeros((height, width + 1), bool)
    np.logical_xor.at(flips, ((rows - top).astype(int), columns.clip(0, width).astype(int)), True)
    return np.asarray(np.logical_xor.accumulate(flips[:, :-1], axis=1))


def _draw_line(edges: Doubles, top: int, left: int, height: int, width: int) -> Bools:
    """The pixels under points that are half a pixel apart along a line."""
    steps = np.ceil(2 * np.abs(edges[:, 2:] - edges[:, :2]).max(axis=1)).clip(1, 2**22)
    points = np.floor(_points_along(edges, steps, with_ends=True)) - (left, top)
    columns, rows = points[((points >= 0) & (points < (width, height))).all(axis=1)].astype(int).T
    inside = np.zeros((height, width), bool)
    inside[rows, columns] = True
    return inside


def from_shapes(
    shapes: Sequence[VectorShape], values: Array, shape: Sequence[int], axes: str
) -> RasterizedShapes:
    """Shapes in pixels from the image's corner. One with no plane stands for every plane."""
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
    return np.hstack([ring, np.vstack([ring[1:], ring[:1] if closed else ring[-1:]])])


def filled(outlines: Sequence[Doubles], shape: Sequence[int]) -> AnyArray:
    """A Dask plane that is True inside any outline, each being rows of (row, column) indices."""
    shapes = [VectorShape([np.asarray(points)[:, ::-1] + 0.5], True, {}, {}) for points in outlines]
    return from_shapes(shapes, np.ones(len(shapes), bool), shape, "YX").array(lazy=True)


def in_pixels(collection: ShapeCollection, image: Image) -> list[VectorShape]:
    """From the map or else, as QuPath has them, from the pixels of the finest level."""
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
    assert image.georeference
    found = _geo.to_pixels(image.georeference, points)
    return bool(((found.max(axis=0) > 0) & (found.min(axis=0) < image.label_shape[:-3:-1])).all())


def _densified(ring: Doubles, closed: bool) -> Doubles:
    edges = _edges(ring, closed)
    lengths = np.hypot(*(edges[:, 2:] - edges[:, :2]).T)
    steps = np.ceil(_PIECES * lengths / (lengths.sum() or 1)).clip(1)
    return _points_along(edges, steps, with_ends=False)


def _points_along(edges: Doubles, steps: Doubles, *, with_ends: bool) -> Doubles:
    owners, counts = _expand_ranges(np.zeros(len(edges)), steps + with_ends)
    share = (counts / steps[owners])[:, None]
    return np.asarray(edges[owners, :2] * (1 - share) + edges[owners, 2:] * share)


def with_wrapped_copies(
    shapes: Sequence[VectorShape], chosen: Sequence[int], image: Image
) -> Iterator[tuple[int, VectorShape]]:
    """Those shapes in pixels, and again where a map that counts to 360 degrees has them."""
    period, size = _geo.longitude_period(image.georeference), image.label_shape[:-3:-1]
    for at in chosen:
        yield at, (shape := shapes[at])
        for shift in () if period is None else (period, -period):
            rings = [ring + shift for ring in shape.rings]
            points = np.concatenate(rings)
            if (points.max(0) > 0).all() and (points.min(0) < size).all():
                yield at, shape._replace(rings=rings)
