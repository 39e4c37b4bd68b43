"""Segment or peel a source one frame at a time. Nothing here touches a layer."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ... import Superpixels, onion_peel, segment
from ..._segment import NoValidPixelError
from ...io._model import Array
from ...io._windows import IN_MEMORY
from ..layers.arrays import Canvas, Key, Report, fetch, part_of
from ..layers.source import Source

#: Shares of the progress bar: of a frame for reading it, and of the whole for the pyramid.
_READING, _PYRAMID = 0.05, 0.05


@dataclass(frozen=True, eq=False)
class Result:
    """Labels and what goes with them. Each image is a list of levels, finest first."""

    source: Source
    settings: dict[str, Any]
    counts: list[int]  # of each frame that has any
    labels: list[Array]
    features: pd.DataFrame | None = None
    confidence: list[Array] = field(default_factory=list)


class Segmentation:
    """The superpixels of a source, which can be drawn again at any lower count."""

    def __init__(self, source: Source, options: dict[str, Any]) -> None:
        self.source, self._options = source, source.options | options
        self._kept: dict[int, Superpixels | None] = {}

    def draw(self, report: Report, merge_to: int | None = None, confidence: bool = False) -> Result:
        source, tables = self.source, []
        labels = _canvas(source, np.int32)
        shares = _canvas(source, np.float32) if confidence else None
        offset = 0
        for number, frame, within in _each_frame(source, report):
            clustering = 0.0 if number in self._kept else 0.5
            with _naming(source, frame):
                found = self._superpixels(number, frame, part_of(within, 0, clustering))
                if found is None:
                    continue
                if merge_to is not None and merge_to < found.n_segments:
                    found = found.merge_to(merge_to)
            share = (1 - clustering) / (2 + confidence)
            passes = (part_of(within, clustering + share * i, share) for i in range(3))
            labels.put(frame, found.labels, next(passes), offset)
            table = found.features(source.channel_names, progress=next(passes))
            if shares:
                shares.put(frame, found.confidence, next(passes))
            tables.append(_indexed(table, offset, _position(source, frame)))
            offset += found.n_segments
        counts = _some([len(table) for table in tables])
        settings = {**source.settings, **self._options, "unit": str(source.unit)}
        share = _PYRAMID / (1 + confidence)
        result = Result(
            source,
            settings | {"merge_to": merge_to},
            counts,
            labels.levels(part_of(report, 1 - _PYRAMID, share)),
            pd.concat(tables, ignore_index=True),
            shares.levels(part_of(report, 1 - share, share)) if shares else [],
        )
        report(1, "done")
        return result

    def _superpixels(self, number: int, frame: Key, report: Report) -> Superpixels | None:
        if number in self._kept:
            return self._kept[number]
        pixels, valid = self.source.read(frame, part_of(report, 0, _READING))
        found = None
        with suppress(NoValidPixelError):
            progress = part_of(report, _READING, 1 - _READING)
            found = segment(pixels, channel_axis=-1, mask=valid, progress=progress, **self._options)
        # Superpixels hold their frame, so those of a long series are made again when needed.
        if number == 0 or math.prod(self.source.shape) * pixels.shape[-1] <= IN_MEMORY:
            self._kept[number] = found
        return found


def peel(source: Source, labels: Array, options: dict[str, Any], report: Report) -> Result:
    """Bring each frame of labels, which lie on the source's grid, down to a count."""
    canvas, counts = _canvas(source, np.int32), list[int]()
    options = source.options | options
    for _, frame, within in _each_frame(source, report):
        pixels, valid = source.read(frame, part_of(within, 0, _READING))
        given = labels[frame]
        if isinstance(pixels, np.ndarray):
            given = fetch(given, part_of(within, _READING, 0))
        with _naming(source, frame), suppress(NoValidPixelError):
            progress = part_of(within, _READING, 0.7 - _READING)
            peeled = onion_peel(
                given, pixels, channel_axis=-1, mask=valid, progress=progress, **options
            )
            canvas.put(frame, peeled, part_of(within, 0.7, 0.3), sum(counts))
            counts.append(options["n_segments"])
    levels = canvas.levels(part_of(report, 1 - _PYRAMID, _PYRAMID))
    return Result(source, source.settings | options, _some(counts), levels)


def _canvas(source: Source, dtype: type) -> Canvas:
    return Canvas(source.shape, source.axes, len(source.spatial) == 3, dtype)


def _each_frame(source: Source, report: Report) -> Iterator[tuple[int, Key, Report]]:
    frames = source.frames()
    share = (1 - _PYRAMID) / len(frames)
    for number, frame in enumerate(frames):
        yield number, frame, part_of(report, number * share, share)


def _position(source: Source, frame: Key) -> dict[str, int]:
    pairs = zip(source.axes, frame, strict=True)
    return {axis.lower(): at for axis, at in pairs if isinstance(at, int) and axis != "C"}


@contextmanager
def _naming(source: Source, frame: Key) -> Iterator[None]:
    """Say which frame an error is about."""
    try:
        yield
    except ValueError as error:
        where = ", ".join(f"{axis} = {at}" for axis, at in _position(source, frame).items())
        if not where:
            raise
        raise ValueError(f"at {where}, {error}") from error


def _indexed(table: pd.DataFrame, offset: int, position: dict[str, int]) -> pd.DataFrame:
    """napari finds a label's row by the column named ``index``."""
    front = pd.DataFrame({"index": table["label"] + offset, **position})
    return pd.concat([front, table.drop(columns="label")], axis=1)


def _some(counts: list[int]) -> list[int]:
    if not counts:
        raise ValueError(
            "there is nothing to segment: every pixel is masked out, background, NaN or nodata; "
            "check that the mask covers part of the image"
        )
    return counts
