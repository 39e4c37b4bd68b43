"""From what was painted to the superpixels that lie under it."""

from typing import Any, NamedTuple

import numpy as np

from .._options import Report
from ..core.arrays import Array, Longs, Shape
from ..images.arrays import sliceable
from ..tiling.runner import Source, Window
from .scene import Scene, Tile

MOST_CLASS = 2**16 - 1


class Painted(NamedTuple):
    """A row for each superpixel of a tile and class that was painted on it."""

    labels: Longs
    classes: Longs
    pixels: Longs


def painted(scene: Scene, annotation: Any, report: Report) -> dict[Tile, Painted]:
    """For the tiles that have strokes. Those on no superpixel have the label 0."""
    array = _checked(annotation, scene.shape).reshape(scene.labels.shape)
    jobs, arrays = dict.fromkeys(scene.tiles), Source(array, None, scene.labels)
    found = scene.collect(_under_strokes, jobs, arrays, (0, 0, 0), report, "reading strokes")
    return {tile: each for tile, each in found.items() if each is not None}


def _under_strokes(job: None, window: Window) -> Painted | None:
    strokes = np.ma.filled(window.data.pixels, 0)
    at = np.unravel_index(np.flatnonzero(strokes != 0), strokes.shape)
    if not len(classes := strokes[at]):
        return None
    keys = np.maximum(window.data.labels[at].astype(np.int64), 0) << 16 | check_classes(classes)
    keys, pixels = np.unique(keys, return_counts=True)
    return Painted(keys >> 16, keys & MOST_CLASS, pixels)


def check_classes(classes: Array) -> Longs:
    if len(wrong := classes[~((classes >= 0) & (classes <= MOST_CLASS) & (classes % 1 == 0))]):
        raise ValueError(
            f"annotation holds {wrong[0]}; number the classes from 1 to {MOST_CLASS}, with 0 "
            "where nothing is painted"
        )
    return classes.astype(np.int64)


def _checked(annotation: Any, shape: Shape) -> Any:
    array = sliceable(annotation) if hasattr(annotation, "shape") else np.asarray(annotation)
    if array.dtype.kind not in "biuf":
        raise TypeError(
            f"annotation is a {type(annotation).__name__} of {array.dtype}; give an array of "
            "integers, such as io.read_classes makes of a file"
        )
    if tuple(array.shape) != shape:
        raise ValueError(
            f"annotation has the shape {array.shape}; give one of the labels' shape, {shape}"
        )
    return array
