"""Georeferenced layers, which napari lines up by their pixels rather than by the map."""

from typing import Any

import napari
import numpy as np
from numpy.typing import NDArray

from ...io import Georeference, Image
from .metadata import file_in
from .placement import Placement, transform


def georeference_of(file: tuple[Image, ...], shape: tuple[int, ...]) -> Georeference | None:
    """That of the level with this height and width. Cropped data fit none."""
    levels = (image for image in file if image.label_shape[-2:] == tuple(shape[-2:]))
    return next((image.georeference for image in levels), None)


def check_lined_up(other: Any, layer: Any) -> None:
    """Refuse a layer that napari shows somewhere else on `layer` than the map has it."""
    theirs, ours = _to_map(other), _to_map(layer)
    if theirs is None or ours is None:
        return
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


def _to_map(layer: Any) -> NDArray[np.float64] | None:
    """From the centres of pixels, as (row, column), to the map."""
    file = file_in(layer.metadata)
    place = georeference_of(file, layer.data.shape[: layer.ndim]) if file else None
    if not (place and place.transform):
        return None
    a, b, c, d, e, f = place.transform
    return np.array([[b, a, c + (a + b) / 2], [e, d, f + (d + e) / 2], [0, 0, 1]])


def files_beneath(shape: tuple[int, ...], placement: Placement) -> list[tuple[Image, ...]]:
    """The georeferenced files in the viewer on which such labels lie, one for each map position."""
    viewer, files = napari.current_viewer(), list[tuple[Image, ...]]()
    for layer in viewer.layers if viewer else ():
        file = file_in(layer.metadata)
        if (
            georeference_of(file[:1], shape)
            and Placement.of(layer).last(2).matches(placement.last(2))
            and all(file[0].georeference != other[0].georeference for other in files)
        ):
            files.append(file)
    return files
