"""Place georeferenced layers in the viewer, and check that they line up.

The first such layer lies at the origin, and the rest are placed relative to it, since true map
coordinates are too large for the 32-bit floats that a graphics card places layers with.
"""

from collections.abc import Mapping
from typing import Any

import napari
import numpy as np
from numpy.typing import NDArray

from ...io import Georeference, Image
from .adoption import is_adopted
from .metadata import file_in
from .placement import Placement, transform


def level_on_map(file: tuple[Image, ...], shape: tuple[int, ...]) -> Image | None:
    """Return the file's georeferenced level with the height and width of `shape`, or None.

    Cropped data match no level.
    """
    levels = (image for image in file if image.label_shape[-2:] == tuple(shape[-2:]))
    return next((image for image in levels if image.georeference), None)


def place_on_map(image: Image, arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Return the layer arguments that line `image` up with the first georeferenced layer.

    `arguments` are the new layer's so far. The result is empty if the viewer has no such layer, or
    if the image cannot be placed on its map.
    """
    viewer, place = napari.current_viewer(), image.georeference
    # A layer of another reader has no scale for others to share.
    scaled = (each for each in viewer.layers if not is_adopted(each)) if viewer else ()
    anchor = next(filter(_georeference_of, scaled), None)
    if anchor is None or not (place and place.transform) or arguments["axis_labels"][-2] != "y":
        return {}
    theirs = _georeference_of(anchor)
    assert theirs is not None
    height, width = image.label_shape[-2:]
    corners = np.array([(0, 0), (0, width), (height, 0), (height, width)], float)
    points = _reprojected(transform(_to_map(place), corners), place.crs, theirs.crs)
    if not np.isfinite(points).all():
        return {}
    world = Placement.of(anchor).last(2)
    points = transform(world.matrix @ np.linalg.inv(_to_map(theirs)), points)
    fit = np.linalg.lstsq(np.c_[corners, np.ones(4)], points, rcond=None)[0].T
    steps = np.linalg.norm(fit[:, :2], axis=0)
    own = np.array(arguments["scale"][-2:], float)
    steps = own if np.allclose(steps, own, 1e-9, 0) else steps
    rotation = np.eye(len(arguments["scale"]))
    rotation[-2:, -2:] = fit[:, :2] / steps
    placed = {
        "scale": (*arguments["scale"][:-2], *steps),
        "translate": (*arguments["translate"][:-2], *fit[:, 2].round(6)),
        "units": (*arguments["units"][:-2], *world.units),
    }
    if np.allclose(rotation, np.eye(len(rotation)), 0, 1e-9):
        return placed
    affine = np.eye(len(rotation) + 1)
    affine[:-1, :-1], affine[-3:-1, -1] = rotation, fit[:, 2]
    return placed | {"translate": (*arguments["translate"][:-2], 0, 0), "affine": affine}


def _reprojected(points: NDArray[Any], crs: str | None, wanted: str | None) -> NDArray[Any]:
    """Convert (x, y) points from `crs` to the CRS `wanted`, giving NaN if that is impossible."""
    if crs == wanted:
        return points
    if not (crs and wanted):
        return np.full_like(points, np.nan)
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    try:
        return np.transpose(Transformer.from_crs(crs, wanted, always_xy=True).transform(*points.T))
    except ProjError:
        return np.full_like(points, np.nan)


def check_lined_up(other: Any, layer: Any) -> None:
    """Raise ValueError if napari and the georeferencing disagree on where `other` lies on `layer`.

    Nothing is checked unless both layers are georeferenced.
    """
    there, here = _georeference_of(other), _georeference_of(layer)
    if there is None or here is None:
        return
    theirs, ours = _to_map(there), _to_map(here)
    height, width = other.data.shape[: other.ndim][-2:]
    corners = [(0, 0), (0, width), (height, 0)]
    place = Placement.of(layer).last(2)
    shown = np.linalg.solve(place.matrix, Placement.of(other).last(2).matrix_in(place.units))
    apart = transform(shown, corners) - transform(np.linalg.solve(ours, theirs), corners)
    # napari lines up the centres of the first pixels, which for unequal ones is a small shift.
    if abs(apart).max() > 0.51 * max(abs(shown[:2, :2]).max(), 1):
        raise ValueError(
            f"'{other.name}' covers another part of the map than napari shows it on, or has "
            f"another CRS; resample its file to the grid of '{layer.name}' first, as gdalwarp does"
        )


def _georeference_of(layer: Any) -> Georeference | None:
    """Return a layer's georeference, if it has one with a transform that still fits its data."""
    file = file_in(layer.metadata)
    level = level_on_map(file, layer.data.shape[: layer.ndim]) if file else None
    place = level.georeference if level else None
    return place if place and place.transform else None


def _to_map(place: Georeference) -> NDArray[np.float64]:
    """Return the homogeneous matrix from pixel centres, as (row, column), to map coordinates."""
    assert place.transform is not None
    a, b, c, d, e, f = place.transform
    return np.array([[b, a, c + (a + b) / 2], [e, d, f + (d + e) / 2], [0, 0, 1]])


def files_beneath(shape: tuple[int, ...], placement: Placement) -> list[tuple[Image, ...]]:
    """Return the viewer's georeferenced files that have this shape and placement in y and x.

    Of files with equal georeferencing, only the first is returned.
    """
    viewer, files = napari.current_viewer(), list[tuple[Image, ...]]()
    for layer in viewer.layers if viewer else ():
        file = file_in(layer.metadata)
        if (
            level_on_map(file[:1], shape)
            and Placement.of(layer).last(2).matches(placement.last(2))
            and all(file[0].georeference != other[0].georeference for other in files)
        ):
            files.append(file)
    return files
