"""Resample an array lazily onto another grid, by nearest neighbour."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..._utils.boxes import extents
from ..._utils.types import AnyArray, Array, Box, Doubles
from .. import _geo, _ground
from .._lazy import WindowedArray, in_halves, read_window
from .._model import Georeference, Image

#: Maps an open grid of target indices to source indices, which may be fractional or outside it.
Locate = Callable[[Sequence[Array]], Sequence[Any]]

#: The most values of the source that are read at once.
_BUDGET = 2**24
#: A reprojection is exact at every so many pixels, and linear between.
_MESH = 16


@dataclass(frozen=True)
class Resampled(WindowedArray):
    """A lazy array in which each pixel is the nearest one of `source`, as found by `locate`.

    It is zero beyond the source, unless `clamps`.
    """

    source: AnyArray
    locate: Locate
    axes: str
    shape: tuple[int, ...]
    #: Whether to repeat the source's edge beyond its bounds, rather than give zero.
    clamps: bool = False
    #: The source's chunk shape along the last axes, if both grids have the same shape there.
    block: tuple[int, ...] = ()

    @classmethod
    def plane(cls, source: AnyArray, axes: str, matrix: Any, shape: Sequence[int]) -> "Resampled":
        """Resample Y and X to `shape`, leaving the other axes and repeating the source's edge.

        The 3 x 3 `matrix` maps the result's (row, column, 1) to the source's.
        """
        y = axes.index("Y")
        full = np.eye(len(axes) + 1)
        full[np.ix_([y, y + 1], [y, y + 1, -1])] = matrix[:2]
        size = (*source.shape[:y], *shape, *source.shape[y + 2 :])
        return cls(source, partial(by_matrix, full), axes, size, clamps=True)

    @property
    def dtype(self) -> np.dtype[Any]:
        dtype: np.dtype[Any] = self.source.dtype
        return dtype

    @property
    def chunks(self) -> tuple[int, ...]:
        return (1,) * (self.ndim - len(self.block)) + self.block

    def _read(self, window: Box) -> Array:
        shape = extents(window)
        grid = np.ix_(*(np.arange(span.start, span.stop) for span in window))
        inside, picks = np.ones((1,) * self.ndim, bool), []
        for at, length in zip(self.locate(grid), self.source.shape, strict=True):
            # The margin decides ties alike in every window.
            nearest = np.nan_to_num(np.floor(at + 0.5 + 1e-6), nan=-1)
            inside = inside & (self.clamps | ((nearest >= 0) & (nearest < length)))
            picks.append(nearest.clip(0, length - 1).astype(np.intp))
        if not inside.any():
            return np.zeros(shape, self.dtype)
        box = tuple(slice(int(pick.min()), int(pick.max()) + 1) for pick in picks)
        if math.prod(extents(box)) > max(_BUDGET, 4 * math.prod(shape)):
            return in_halves(self._read, window)
        within = tuple(pick - span.start for pick, span in zip(picks, box, strict=True))
        values = _gather(np.asarray(read_window(self.source, box)), within)
        values = values if inside.all() else np.where(inside, values, self.dtype.type(0))
        return values if values.shape == shape else np.broadcast_to(values, shape).copy()


def _gather(block: Array, picks: Sequence[Array]) -> Array:
    """Return ``block[picks]``, an axis at a time where the grids are parallel, which is faster."""
    varying = [[axis for axis, n in enumerate(pick.shape) if n > 1] for pick in picks]
    order = [axis for axes in varying for axis in axes]
    if max(map(len, varying)) > 1 or order != sorted(set(order)):
        return np.asarray(block[tuple(picks)])
    for axis in reversed(range(block.ndim)):
        block = block.take(picks[axis].ravel(), axis)
    return block.reshape(np.broadcast_shapes(*(pick.shape for pick in picks)))


def by_matrix(matrix: Array, grid: Sequence[Array]) -> list[Any]:
    """Apply a homogeneous matrix to an open grid of indices, giving an array for each source axis.

    Zero weights are skipped, so that the arrays stay as small as the grid's.
    """
    nothing = np.zeros((1,) * len(grid))
    return [
        sum((w * index for w, index in zip(row, grid, strict=False) if w), nothing) + row[-1]
        for row in matrix[:-1]
    ]


def resampled(source: AnyArray, matrix: Array, shape: Sequence[int], axes: str) -> AnyArray:
    """Resample an array to a Dask array of `shape`, by nearest neighbour.

    The homogeneous `matrix` maps the result's indices to the source's.
    """
    return Resampled(source, partial(by_matrix, matrix), axes, tuple(shape)).array(lazy=True)


def matrix_between(ours: Image, theirs: Image) -> Doubles:
    """Return the matrix that maps (row, column, 1) in `ours` to the same in `theirs`.

    Both images must have transforms, in the same CRS.
    """

    def to_map(image: Image) -> Any:
        assert image.georeference
        a, b, c, d, e, f = image.georeference.transform or ()
        return np.array([[b, a, c + (a + b) / 2], [e, d, f + (d + e) / 2], [0, 0, 1]])

    return np.asarray(np.linalg.solve(to_map(theirs), to_map(ours)), np.float64)


def across_maps(ours: Georeference, theirs: Georeference, rows: Any, columns: Any) -> Any:
    """Return the fractional rows and columns in `theirs` of the given pixels of `ours`.

    The two may be in any CRS. A pixel that cannot be reprojected gives NaN.
    """
    points = np.column_stack([p.ravel() for p in _ground.map_points(ours, rows, columns)])
    points = _ground.reproject(points, _geo.crs_name(ours), _geo.crs_name(theirs))
    found = _geo.to_pixels(theirs, points)[:, ::-1].T - 0.5
    found = np.where(np.isfinite(found), found, np.nan)
    return found.reshape(2, *np.broadcast_shapes(np.shape(rows), np.shape(columns)))


def by_map(
    leading: Locate,
    ours: Georeference,
    theirs: Georeference,
    period: float | None,
    grid: Sequence[Array],
) -> list[Any]:
    """Map a grid of indices to the source's: Y and X by reprojection, the others by `leading`.

    `period` is the number of the source's columns in 360 degrees, if it is in degrees.
    """
    steps = [index.ravel() / _MESH for index in grid[-2:]]
    nodes = [np.arange(math.floor(step[0]), math.floor(step[-1]) + 2) for step in steps]
    found = across_maps(ours, theirs, nodes[0][:, None] * _MESH, nodes[1] * _MESH)
    for axis, (step, node) in enumerate(zip(steps, nodes, strict=True), 1):
        before = np.floor(step).astype(int) - node[0]
        share = np.expand_dims(step % 1, (0, 3 - axis))
        change = np.diff(found, axis=axis)
        if period:  # The antimeridian may lie between two nodes.
            change[1] -= period * np.round(change[1] / period)
        found = found.take(before, axis) + change.take(before, axis) * share
    return [*leading(grid)[:-2], *(each[(None,) * (len(grid) - 2)] for each in found)]
