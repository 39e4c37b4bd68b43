"""Turn a Labels or Shapes layer into a mask on an image's pixel grid, by their world positions."""

from typing import Any

import numpy as np
from napari.layers import Labels, Shapes

from ..._utils.arrays import as_array
from ..._utils.types import AnyArray, Shape
from ...io._masks.rasterize import fill_outlines
from ...io._masks.resampling import resampled
from .arrays import levels_of
from .placement import Placement, transform

_ANGLES = np.linspace(0, 2 * np.pi, 360, endpoint=False)[:, None]


def mask_on(layer: Any, placement: Placement, shape: Shape, axes: str) -> AnyArray:
    """Return a boolean array that is True where `layer` covers a pixel of an image.

    `placement`, `shape` and `axes` describe the image's grid. The mask is repeated along the axes
    that the layer lacks, and later edits of a layer in memory do not change it.
    """
    if not isinstance(layer, Labels | Shapes):
        raise TypeError(f"mask is a {type(layer).__name__}; give a Labels or a Shapes layer")
    if isinstance(layer, Shapes):
        return _rasterize(layer, placement, shape, axes)
    return np.broadcast_to(labels_on(layer, placement, shape, axes) != 0, shape)


def labels_on(layer: Any, placement: Placement, shape: Shape, axes: str) -> AnyArray:
    """Return a copy of a Labels layer's values on an image's grid, less the axes it lacks."""
    count = min(layer.ndim, len(shape))
    data = as_array(levels_of(layer)[0])
    if max(data.shape[:-count], default=1) > 1:
        raise ValueError(
            f"'{layer.name}' has {layer.ndim} axes, more than the {count} that are "
            "segmented; use a Shapes layer, or labels without the extra axes"
        )
    values = data[(0,) * (layer.ndim - count)].copy()
    own, wanted = Placement.of(layer).last(count), placement.last(count)
    if values.shape != shape[-count:] or not own.matches(wanted):
        matrix = np.linalg.solve(own.matrix_in(wanted.units), wanted.matrix)
        values = resampled(values, matrix, shape[-count:], axes[-count:])
    return values


def ellipse(corners: AnyArray) -> AnyArray:
    """Return the outline of the ellipse that napari gives by the four corners of its box."""
    first, second = (corners[1] - corners[0]) / 2, (corners[3] - corners[0]) / 2
    return corners.mean(0) + np.cos(_ANGLES) * first + np.sin(_ANGLES) * second


def _rasterize(layer: Shapes, placement: Placement, shape: Shape, axes: str) -> AnyArray:
    """Fill a layer's closed shapes in the image's y-x plane, and repeat that along other axes."""
    plane = [axes.index("Y") - len(axes), axes.index("X") - len(axes)]
    count = min(layer.ndim, len(shape))
    if count < -plane[0]:
        raise ValueError(f"the mask '{layer.name}' has too few axes; draw it on a new Shapes layer")
    to_world = Placement.of(layer).matrix_in(placement.units)
    to_pixels = np.linalg.inv(placement.last(count).matrix)
    outlines = []
    for corners, kind in zip(layer.data, layer.shape_type, strict=True):
        points = transform(to_pixels, transform(to_world, corners))[:, plane]
        points = ellipse(points) if kind == "ellipse" else points
        if kind not in ("line", "path") and np.ptp(points, axis=0).all():
            # The pixels that an edge runs through count too.
            outwards = points - points.mean(0)
            reach = np.linalg.norm(outwards, axis=1, keepdims=True).clip(1e-9)
            outlines.append(points + 0.49 * outwards / reach)
    if not outlines:
        raise ValueError(
            f"the mask '{layer.name}' encloses nothing; draw a rectangle, an ellipse or a polygon "
            "on the image in its y-x view, or choose no mask"
        )
    inside = fill_outlines(outlines, (shape[plane[0]], shape[plane[1]]))
    return np.broadcast_to(inside[tuple(slice(None) if a in "YX" else None for a in axes)], shape)
