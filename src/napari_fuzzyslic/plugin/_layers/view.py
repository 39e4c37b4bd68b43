"""Move the viewer's sliders and camera to an image, or to a place in it."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .placement import Placement, transform

#: The share of the canvas that an image fills, and that which an object fills at least.
_IMAGE_SHARE, _OBJECT_SHARE = 0.95, 0.08


def show_plane(viewer: Any, axes: str) -> bool:
    """Make the viewer show the y and x of a layer with these axes; return whether it had to."""
    dims = viewer.dims
    plane = [dims.ndim - len(axes) + axes.index(axis) for axis in "ZYX" if axis in axes]
    if len(axes) > dims.ndim or list(dims.displayed[-2:]) == plane[-2:]:
        return False
    dims.order = (*(axis for axis in range(dims.ndim) if axis not in plane), *plane)
    return True


def fit_to(viewer: Any, layer: Any) -> None:
    """Bring a layer into view, whatever other layers there are."""
    ends = [np.zeros(layer.ndim), np.subtract(layer.data.shape[: layer.ndim], 1)]
    low, high = np.sort(_in_world(viewer, Placement.of(layer), ends), 0)
    point = np.clip(viewer.dims.point, low, high)
    shown = list(viewer.dims.displayed)
    point[shown] = (low + high)[shown] / 2
    _look_at(viewer, point)
    if viewer.dims.ndisplay == 2 and (sides := (high - low)[shown]).all():
        viewer.scene.camera.zoom = _IMAGE_SHARE * (_canvas(viewer) / sides).min()


def go_to(viewer: Any, placement: Placement, pixel: ArrayLike, width: float) -> None:
    """Centre the view on a pixel of a grid, and zoom in on an object of `width` pixels there."""
    here, beside = _in_world(viewer, placement, np.array([pixel, np.add(pixel, 1)]))
    _look_at(viewer, here)
    step, camera = abs(beside - here)[viewer.dims.displayed[-1]] or 1, viewer.scene.camera
    camera.zoom = max(camera.zoom, _OBJECT_SHARE * _canvas(viewer).min() / (width * step))


def _in_world(viewer: Any, placement: Placement, pixels: ArrayLike) -> Any:
    """Convert pixel indices to the world. Along the axes that they lack, they are in view."""
    points = transform(placement.matrix_in(viewer.layers.units), pixels)
    world = np.tile(np.array(viewer.dims.point, float), (len(points), 1))
    world[:, -points.shape[1] :] = points
    return world


def _look_at(viewer: Any, point: Any) -> None:
    for axis in viewer.dims.not_displayed:
        viewer.dims.set_point(axis, point[axis])
    viewer.scene.camera.center = tuple(point[list(viewer.dims.displayed)])


def _canvas(viewer: Any) -> Any:
    return np.array(viewer.canvas.viewbox_size(viewer.layers), float)
