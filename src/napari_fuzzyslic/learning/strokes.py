"""From what was painted to the superpixels that lie under it."""

from typing import Any, NamedTuple

import numpy as np

from .._options import Report
from ..core.arrays import Array, Longs, Shape
from ..images.arrays import sliceable
from .scene import Scene, Tile

MOST_CLASS = 2**16 - 1


class Strokes(NamedTuple):
    """An annotation as a list of its painted pixels."""

    coordinates: Any  # (pixel, axis of the labels)
    classes: Any


class Painted(NamedTuple):
    """A row for each superpixel of a tile and class that was painted on it."""

    labels: Longs
    classes: Longs
    pixels: Longs


def painted(scene: Scene, annotation: Any, report: Report) -> dict[Tile, Painted]:
    """For the tiles that have strokes. Those on no superpixel have the label 0."""
    if isinstance(annotation, Strokes):
        listed = _by_tile(scene, annotation)
        tiles, find = list(listed), listed.__getitem__
    else:
        array = _checked(annotation, scene.shape).reshape(scene.labels.shape)
        tiles = scene.tiles

        def find(tile: Tile) -> tuple[Any, Array]:
            part = np.ma.filled(scene.cut(array, tile[0], scene.plan.boxes[tile[1]]), 0)
            at = np.unravel_index(np.flatnonzero(part != 0), part.shape)
            return at, part[at]

    def count(tile: Tile) -> Painted | None:
        at, classes = find(tile)
        if not len(classes):
            return None
        labels = scene.cut(scene.labels, tile[0], scene.plan.boxes[tile[1]])[at]
        keys = np.maximum(labels.astype(np.int64), 0) << 16 | check_classes(classes)
        keys, pixels = np.unique(keys, return_counts=True)
        return Painted(keys >> 16, keys & MOST_CLASS, pixels)

    found = scene.each(count, tiles, report, "reading strokes")
    return {tile: each for tile, each in zip(tiles, found, strict=True) if each is not None}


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


def _by_tile(scene: Scene, strokes: Strokes) -> dict[Tile, tuple[Any, Array]]:
    classes, shape = np.asarray(strokes.classes), scene.shape
    points = np.asarray(strokes.coordinates, np.int64).reshape(len(classes), len(shape))
    if ((points < 0) | (points >= shape)).any():
        raise ValueError(f"a stroke lies outside the labels, whose shape is {shape}")
    points, classes = points[classes != 0], classes[classes != 0]
    flat, plan = np.ravel_multi_index(points.T, shape), scene.plan
    frames, *at = np.unravel_index(flat, (scene.series.count, *plan.shape))
    places, within = np.divmod(at, np.array(plan.tile)[:, None])
    tiles = frames * len(plan.boxes) + np.ravel_multi_index(places, plan.counts)
    return {
        scene.tiles[tile]: (tuple(within[:, tiles == tile]), classes[tiles == tile])
        for tile in np.unique(tiles)
    }
