"""Rasterize shapes a window at a time. A pixel belongs to a polygon if its centre does."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._utils.boxes import extents
from ..._utils.types import AnyArray, Array, Bools, Box, Doubles
from .._lazy import WindowedArray
from .._readers.sources import BoxMask
from .vectors import VectorShape

#: A straight edge bends in another system, so a ring is cut into about this many pieces.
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


def _crossings(edges: Doubles, top: int, bottom: int) -> tuple[Doubles, Doubles]:
    """Return the row, and the first column to the right, where edges cross the rows' centres."""
    spans = np.ceil(np.sort(edges[:, 1::2], axis=1) - 0.5).clip(top, bottom)
    owners, rows = _expand_ranges(*spans.T)
    x0, y0, x1, y1 = edges[owners].T
    return rows, np.ceil(x0 + (rows + 0.5 - y0) * (x1 - x0) / (y1 - y0) - 0.5)


def _fill_polygon(edges: Doubles, top: int, left: int, height: int, width: int) -> Bools:
    """Return which pixels of a window lie inside a polygon, by the even-odd rule.

    A pixel is inside if an odd number of edges cross its row to the left of its centre.
    """
    rows, columns = _crossings(edges, top, top + height)
    columns -= left
    flips = np.zeros((height, width + 1), bool)
    np.logical_xor.at(flips, ((rows - top).astype(int), columns.clip(0, width).astype(int)), True)
    return np.asarray(np.logical_xor.accumulate(flips[:, :-1], axis=1))


def _draw_line(edges: Doubles, top: int, left: int, height: int, width: int) -> Bools:
    """Return which pixels of a window a line passes through, sampling it every half pixel."""
    starts, moves = edges[:, :2] - (left, top), edges[:, 2:] - edges[:, :2]
    steps = np.ceil(2 * np.abs(moves).max(axis=1)).clip(1)
    # Only the steps that lie within the window, along an edge's longer axis, are taken.
    axis = np.abs(moves).argmax(axis=1)
    start, move = (each[np.arange(len(edges)), axis] for each in (starts, moves))
    ends = np.c_[-1 - start, np.take((width, height), axis) + 1 - start]
    first, last = (
        np.sort(ends / np.where(np.abs(move) > 1e-9, move, 1e-9)[:, None]).clip(0, 1).T * steps
    )
    last = np.minimum(last + 1, first + 4 * (height + width + 2))
    points = np.floor(_points_along(edges, steps, np.floor(first), np.floor(last))) - (left, top)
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


def densified(shape: VectorShape, shortest: float) -> VectorShape:
    """Insert points along a polygon or line, so that it can bend when it is reprojected.

    No edge that is under `shortest` is cut.
    """
    if shape.is_point:
        return shape
    rings = []
    for ring in shape.rings:
        edges = _edges(ring, shape.is_area)
        lengths = np.hypot(*(edges[:, 2:] - edges[:, :2]).T)
        steps = np.ceil(lengths / max(lengths.sum() / _PIECES, shortest)).clip(1)
        rings.append(_points_along(edges, steps, np.zeros(len(edges)), steps))
    return shape._replace(rings=rings)


def _points_along(edges: Doubles, steps: Doubles, first: Doubles, last: Doubles) -> Doubles:
    """Cut each edge into `steps` equal parts, and return the points from `first` up to `last`."""
    owners, counts = _expand_ranges(first, last)
    share = (counts / steps[owners])[:, None]
    return np.asarray(edges[owners, :2] + (edges[owners, 2:] - edges[owners, :2]) * share)


def meets(shape: VectorShape, size: Sequence[int]) -> bool:
    """Return whether a shape in pixels has any part on an image of this width and height."""
    if any(((ring >= 0) & (ring < size)).all(axis=1).any() for ring in shape.rings):
        return True
    edges = np.vstack([_edges(ring, shape.is_area) for ring in shape.rings])
    starts, moves = edges[:, :2], edges[:, 2:] - edges[:, :2]
    moves = np.where(moves, moves, 1e-30)
    # How far along each edge it enters and leaves the image's columns, and its rows.
    enters, leaves = np.sort([-starts / moves, (size - starts) / moves], axis=0)
    crosses = enters.max(axis=1).clip(0) < leaves.min(axis=1).clip(None, 1)
    return bool(crosses.any() or (shape.is_area and _fill_polygon(edges, 0, 0, 1, 1).any()))


def area_of(shape: VectorShape) -> float:
    """Return the area within a polygon's largest ring, less its other rings; 0 for other shapes."""
    if not shape.is_area:
        return 0.0
    rings = [_edges(ring - ring[0], True).T for ring in shape.rings]
    areas = [abs(float(x0 @ y1 - x1 @ y0)) / 2 for x0, y0, x1, y1 in rings]
    return abs(2 * max(areas) - sum(areas))


def visible(shape: VectorShape, height: int) -> VectorShape:
    """Replace a polygon that holds no pixel's centre by its middle or, if long, by its outline.

    The shape is in pixels, on an image of `height` rows.
    """
    if not shape.is_area:
        return shape
    edges = np.vstack([_edges(ring, True) for ring in shape.rings])
    if area_of(shape) > np.abs(edges[:, 2:] - edges[:, :2]).sum():  # too wide to miss every centre
        return shape
    rows, columns = _crossings(edges, -height, 2 * height)
    columns = columns[np.lexsort((columns, rows))]
    if (columns[::2] != columns[1::2]).any():
        return shape
    low, high = edges[:, :2].min(axis=0), edges[:, :2].max(axis=0)
    points = (low + high)[None] / 2 if (high - low).max() < 2 else edges[:, :2]
    return shape._replace(rings=[points], is_area=False)
