"""Find the superpixels that lie under painted strokes."""

import zlib
from collections import Counter
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._tiling.runner import InputArrays, OverlappingTile
from .._utils.arrays import as_array
from .._utils.progress import Report, part_of
from .._utils.types import Array, Longs, Shape
from ..io._masks import samples
from ..io._masks.annotations import Annotations
from ..io._xarray.channels import is_xarray
from .feature_cache import FeatureCache, TileKey
from .provenance import position_sums

#: The highest number that a class may have.
MOST_CLASS = samples.MOST_CLASS


class StrokeCounts(NamedTuple):
    """The painted pixels of one tile, with a row for each pair of superpixel and class."""

    labels: Longs
    classes: Longs
    pixels: Longs
    slices: Longs  # those of the frame that have any
    sums: Counter[int]  # the `position_sums` of each class


def read_strokes(
    cache: FeatureCache, annotation: Any, report: Report
) -> dict[TileKey, StrokeCounts]:
    """Count the painted pixels by superpixel and class, in each tile that has strokes.

    `annotation` has the labels' shape, or is an xarray with coordinates. Strokes that lie on no
    superpixel get the label 0.
    """
    # The axes of a plain array have no names to match.
    if is_xarray(annotation) and (cache.image.stored_axes or cache.image.georeference):
        annotations = Annotations([annotation])
        annotation = annotations.draw(0, cache.image, xarray=cache.xarray)
        annotations.warn()
    array = _check_annotation(annotation, cache.shape).reshape(cache.labels.shape)
    collect = partial(cache.collect, halo=(0, 0, 0), stage="reading strokes")
    jobs = dict.fromkeys(cache.tiles)
    found = collect(_compressed, jobs, InputArrays(array), part_of(report, 0, 0.8))
    jobs = {key: (strokes, cache.corner) for key, strokes in found.items() if strokes}
    return collect(_count_strokes, jobs, InputArrays(cache.labels), part_of(report, 0.8, 0.2))


def _compressed(job: None, tile: OverlappingTile) -> bytes | None:
    """Compress a tile's strokes, or return None if it has none.

    The bytes hold the steps between the painted pixels' flat indices, and then their classes.
    """
    strokes = np.ma.filled(tile.data.pixels, 0)
    if not len(at := np.flatnonzero(strokes != 0)):
        return None
    return zlib.compress(np.r_[np.diff(at, prepend=0), _check_classes(strokes.flat[at])].data, 1)


def _count_strokes(job: tuple[bytes, Shape], tile: OverlappingTile) -> StrokeCounts:
    """Count the strokes that `_compressed` packed by label and class, given a tile of labels."""
    strokes, (top, left) = job
    steps, classes = np.frombuffer(zlib.decompress(strokes), np.int64).reshape(2, -1)
    at = steps.cumsum()
    labels = tile.pixels.flat[at].astype(np.int64)
    keys, pixels = np.unique(np.maximum(labels, 0) << 16 | classes, return_counts=True)
    slices = np.unique(at // tile.pixels[0].size) + tile.box[0].start
    rows, columns = np.unravel_index(at, tile.pixels.shape)[1:3]
    sums = position_sums(
        classes, rows + top + tile.box[1].start, columns + left + tile.box[2].start
    )
    return StrokeCounts(keys >> 16, keys & MOST_CLASS, pixels, slices, sums)


def _check_classes(classes: Array) -> Longs:
    """Return painted values as int64, or raise if one cannot be the number of a class."""
    if len(wrong := classes[~((classes >= 0) & (classes <= MOST_CLASS) & (classes % 1 == 0))]):
        is_code = MOST_CLASS < wrong[0] < 2**31 and wrong[0] % 1 == 0
        other = f", as io.read_classes does with names={{1: '{wrong[0]:.0f}', ...}}" * int(is_code)
        raise ValueError(
            f"annotation holds {wrong[0]}; number the classes from 1 to {MOST_CLASS}, with 0 "
            f"where nothing is painted{other}"
        )
    return classes.astype(np.int64)


def _check_annotation(annotation: Any, shape: Shape) -> Any:
    """Return the annotation as an array, or raise unless it is numeric and of this shape."""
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
