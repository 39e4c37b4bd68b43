"""A Labels or Shapes layer as a mask on the pixels of an image, wherever the two lie."""

import uuid
from collections.abc import Callable
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import PIL.Image
import PIL.ImageDraw
from napari.layers import Labels, Shapes
from numpy.typing import NDArray

from ...io._model import Array
from .arrays import levels_of, sliceable
from .placement import Placement, transform

_Box = list[tuple[int, int]]
_BLOCK_SIDE = 2048
_TURN = np.linspace(0, 2 * np.pi, 360, endpoint=False)[:, None]


def mask_on(layer: Any, placement: Placement, shape: tuple[int, ...], axes: str) -> Array:
    """True where the layer covers a pixel of that grid. Later edits of the layer do not count."""
    if not isinstance(layer, Labels | Shapes):
        raise TypeError(f"mask is a {type(layer).__name__}; give a Labels or a Shapes layer")
    if isinstance(layer, Shapes):
        return _from_shapes(layer, placement, shape, axes)
    count = min(layer.ndim, len(shape))
    data = sliceable(levels_of(layer)[0])
    if max(data.shape[:-count], default=1) > 1:
        raise ValueError(
            f"the mask '{layer.name}' has {layer.ndim} axes, more than the {count} that are "
            "segmented; use a Shapes layer, or labels without the extra axes"
        )
    covered = data[(0,) * (layer.ndim - count)] != 0
    own, wanted = Placement.of(layer).last(count), placement.last(count)
    if covered.shape != shape[-count:] or not own.matches(wanted):
        matrix = np.linalg.solve(own.matrix_in(wanted.units), wanted.matrix)
        covered = _blockwise(partial(_sample, covered, matrix), shape[-count:], axes[-count:])
    return np.broadcast_to(covered, shape)


def _from_shapes(layer: Shapes, placement: Placement, shape: tuple[int, ...], axes: str) -> Array:
    plane = [axes.index("Y") - len(axes), axes.index("X") - len(axes)]
    count = min(layer.ndim, len(shape))
    if count < -plane[0]:
        raise ValueError(f"the mask '{layer.name}' has too few axes; draw it on a new Shapes layer")
    to_world = Placement.of(layer).matrix_in(placement.units)
    to_pixels = np.linalg.inv(placement.last(count).matrix)
    outlines = []
    for corners, kind in zip(layer.data, layer.shape_type, strict=True):
        points = transform(to_pixels, transform(to_world, corners))[:, plane]
        if kind == "ellipse":
            first, second = (points[1] - points[0]) / 2, (points[3] - points[0]) / 2
            points = points.mean(0) + np.cos(_TURN) * first + np.sin(_TURN) * second
        if kind not in ("line", "path") and np.ptp(points, axis=0).all():
            outlines.append(np.rint(points).astype(int))
    if not outlines:
        raise ValueError(
            f"the mask '{layer.name}' encloses nothing; draw a rectangle, an ellipse or a polygon "
            "on the image in its y-x view, or choose no mask"
        )
    filled = _blockwise(partial(_fill, outlines), tuple(shape[axis] for axis in plane), "YX")
    return np.broadcast_to(filled[tuple(slice(None) if a in "YX" else None for a in axes)], shape)


def _blockwise(make: Callable[[_Box], Any], shape: tuple[int, ...], axes: str) -> Array:
    def block(block_info: Any = None) -> Any:
        return make(block_info[None]["array-location"])

    sides = tuple(_BLOCK_SIDE if axis in "YX" else 1 for axis in axes)
    chunks = da.core.normalize_chunks(sides, shape)
    meta = np.empty((0,) * len(shape), bool)
    # A name of its own spares Dask from hashing the mask.
    return da.map_blocks(block, chunks=chunks, meta=meta, name=f"mask-{uuid.uuid4().hex}")


def _fill(outlines: list[NDArray[np.int64]], box: _Box) -> NDArray[np.bool_]:
    (top, bottom), (left, right) = box
    picture = PIL.Image.new("1", (right - left, bottom - top))
    pen = PIL.ImageDraw.Draw(picture)
    for points in outlines:
        pen.polygon((points[:, ::-1] - (left, top)).ravel().tolist(), fill=1)
    return np.asarray(picture.convert("L")) > 0


def _sample(covered: Array, matrix: NDArray[Any], box: _Box) -> NDArray[np.bool_]:
    """The mask's nearest pixel to each of a box; False beyond the mask."""
    grid = np.ix_(*(np.arange(*span) for span in box))
    inside = np.ones([stop - start for start, stop in box], bool)
    picks = []
    for row, length in zip(matrix, covered.shape, strict=False):
        at = sum(weight * index for weight, index in zip(row, grid, strict=False) if weight)
        nearest = np.floor(at + row[-1] + 0.5).astype(int)
        inside &= (nearest >= 0) & (nearest < length)
        picks.append(nearest.clip(0, length - 1))
    window = np.asarray(covered[tuple(slice(p.min(), p.max() + 1) for p in picks)])
    return np.asarray(inside & window[tuple(p - p.min() for p in picks)])
