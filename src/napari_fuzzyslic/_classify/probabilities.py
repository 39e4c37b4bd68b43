"""Collect the class probabilities of an image's pixels, without holding them all in memory."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from .._segment.frames import FrameSeries
from .._utils.arrays import IN_MEMORY, as_array, is_loaded, on_disk
from .._utils.progress import no_progress


def as_channels(planes: Sequence[Any], classes: Any) -> Any:
    """Stack an array of probabilities for each class along a last axis, with NaN for no class."""
    if not all(map(is_loaded, (*planes, classes))):
        import dask.array as da

        planes, classes = [*map(da.asarray, planes)], da.asarray(classes)
    return np.stack([np.where(classes > 0, each, np.float32("nan")) for each in planes], -1)


class ProbabilityPlanes:
    """An array of probabilities for each of `count` classes, which is filled frame by frame."""

    def __init__(self, series: FrameSeries, count: int) -> None:
        self._series, self.count = series, count
        self._lazy: list[dict[int, Any]] = [{} for _ in range(count)]
        shape = count, *series.image.label_shape
        self._kept: Any = None
        if not series.lazy:
            chunks, fits = (*[1] * (len(shape) - 2), 1024, 1024), math.prod(shape) <= IN_MEMORY
            self._kept = np.zeros(shape, np.float32) if fits else on_disk(shape, chunks, np.float32)

    def add(self, frame: int, planes: Iterable[Any]) -> None:
        """Keep the probabilities of a frame, given an array for each class."""
        series = self._series
        for at, plane in enumerate(planes):
            if series.lazy:
                self._lazy[at][frame] = plane.reshape(series.frame_sides)
            else:
                self._kept[at, *series.index(frame)] = np.asarray(plane).reshape(series.frame_sides)

    def plane(self, at: int) -> Any:
        """Return the probabilities of the class at an index, shaped like the labels."""
        if not self._series.lazy:
            return as_array(self._kept)[at]
        return self._series.assemble(lambda n, _: self._lazy[at].get(n), np.float32, no_progress)
