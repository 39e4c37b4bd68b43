"""From what was painted to the superpixels that lie under it."""

import zlib
from typing import Any, NamedTuple

import numpy as np

from .._tiling.runner import InputArrays, OverlappingTile
from .._utils.arrays import as_array
from .._utils.progress import Report, part_of
from .._utils.types import Array, Longs, Shape
from .feature_cache import FeatureCache, Tile

MOST_CLASS = 2**16 - 1


class Painted(NamedTuple):
    """A row for each superpixel of a tile and class that was painted on it."""

    labels: Longs
    classes: Longs
    pixels: Longs


def painted(scene: FeatureCache, annotation: Any, report: Report) -> dict[Tile, Painted]:
    """For the tiles that have strokes. Those on no superpixel have the label 0."""
    array = _checked(annotation, scene.shape).reshape(scene.labels.shape)
    halo, stage, jobs = (0, 0, 0), "reading strokes", dict.fromkeys(scene.tiles)
    found = scene.collect(
        _compressed, jobs, InputArrays(array), halo, part_of(report, 0, 0.8), stage
    )
    jobs, within = {tile: each for tile, each in found.items() if each}, part_of(report, 0.8, 0.2)
    return scene.collect(_under_strokes, jobs, InputArrays(scene.labels), halo, within, stage)


def _compressed(job: None, window: OverlappingTile) -> bytes | None:
    """A tile's strokes, if it has any: the painted pixels' distances apart, and their classes."""
    strokes = np.ma.filled(window.data.pixels, 0)
    if not len(at := np.flatnonzero(strokes != 0)):
        return None
    return zlib.compress(np.r_[np.diff(at, prepend=0), check_classes(strokes.flat[at])].data, 1)


def _under_strokes(strokes: bytes, window: OverlappingTile) -> Painted:
    steps, classes = np.frombuffer(zlib.decompress(strokes), np.int64).reshape(2, -1)
    labels = window.pixels.flat[steps.cumsum()].astype(np.int64)
    keys, pixels = np.unique(np.maximum(labels, 0) << 16 | classes, return_counts=True)
    return Painted(keys >> 16, keys & MOST_CLASS, pixels)


def check_classes(classes: Array) -> Longs:
    if len(wrong := classes[~((classes >= 0) & (classes <= MOST_CLASS) & (classes % 1 == 0))]):
        raise ValueError(
            f"annotation holds {wrong[0]}; number the classes from 1 to {MOST_CLASS}, with 0 "
            "where nothing is painted"
        )
    return classes.astype(np.int64)


def _checked(annotation: Any, shape: Shape) -> Any:
    array = as_array(annotation)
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
