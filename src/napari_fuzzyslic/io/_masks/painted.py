"""Bring a raster of painted classes onto an image's grid, and check that it is as painted."""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import tifffile

from ..._utils.boxes import extents, windows
from ..._utils.types import Array, Box
from .._lazy import WindowedArray, in_halves, read_window
from .._model import Image
from .resampling import Resampled

_logger = logging.getLogger("napari_fuzzyslic")
#: The most values that are sampled at once, and along one axis of a pixel.
_BUDGET, _MOST_STEPS = 2**22, 2048
#: TIFF's codes for JPEG compression.
_JPEG = (6, 7, 33007, 34892)


@dataclass(frozen=True)
class PaintedClasses(WindowedArray):
    """A lazy array of the class at each pixel's centre or, if none, of any painted in the pixel.

    So a thin stroke is kept on a coarser grid. Along the axes in `first_only`, all planes but the
    first are zero.
    """

    nearest: Resampled
    first_only: str
    #: As `source_steps` gives them.
    strides: Sequence[float]
    #: The class number of each value that is not its own.
    numbers: Mapping[int, int] = field(default_factory=dict)

    @property
    def axes(self) -> str:
        return self.nearest.axes

    @property
    def shape(self) -> tuple[int, ...]:
        return self.nearest.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.nearest.dtype

    @property
    def chunks(self) -> tuple[int, ...]:
        return self.nearest.chunks

    def _read(self, window: Box) -> Array:
        pairs = zip(self.axes, window, strict=True)
        part = tuple(slice(s.start, 1) if axis in self.first_only else s for axis, s in pairs)
        if part == window:
            return self._numbered(self._pooled(window))
        out = np.zeros(extents(window), self.dtype)
        if all(span.start < span.stop for span in part):
            out[tuple(map(slice, extents(part)))] = self._numbered(self._pooled(part))
        return out

    def _numbered(self, values: Array) -> Array:
        out = values.copy() if self.numbers else values
        for value, number in self.numbers.items():
            out[values == value] = number
        return out

    def _pooled(self, window: Box) -> Array:
        """Read a window on a grid that is as fine as the source's, and reduce each pixel."""
        steps = [min(max(math.ceil(stride - 0.01), 1), _MOST_STEPS) for stride in self.strides]
        shape, nearest = extents(window), self.nearest
        if max(steps) == 1:
            return nearest[window]
        found = nearest.locate(np.ix_(*(np.arange(span.start, span.stop) for span in window)))
        for at, length in zip(found, nearest.source.shape, strict=True):
            if not ((at > -sum(steps)) & (at < length + sum(steps))).any():
                return np.zeros(shape, self.dtype)
        if math.prod(shape) * math.prod(steps) > _BUDGET and max(shape) > 1:
            return in_halves(self._pooled, window)

        def locate(grid: Sequence[Array]) -> Sequence[Any]:
            return nearest.locate([(i + 0.5) / n - 0.5 for i, n in zip(grid, steps, strict=True)])

        box = tuple(slice(s.start * n, s.stop * n) for s, n in zip(window, steps, strict=True))
        fine = replace(nearest, locate=locate)._read(box)
        centres = fine[tuple(slice(n // 2, None, n) for n in steps)]
        for axis, n in enumerate(steps):
            fine = fine.reshape(*fine.shape[:axis], -1, n, *fine.shape[axis + 1 :]).max(axis + 1)
        return np.where(centres, centres, fine)


def source_steps(view: Resampled) -> list[float]:
    """Return how many of the source's pixels one step along each axis crosses, mid-image."""
    grid = np.ix_(*(length // 2 + np.arange(4) for length in view.shape))
    found = np.nan_to_num([np.broadcast_to(at, (4,) * view.ndim) for at in view.locate(grid)])
    # The median ignores a jump at the antimeridian.
    moves = (np.abs(np.diff(found, axis=axis + 1)).sum(axis=0) for axis in range(view.ndim))
    return [float(np.median(each)) for each in moves]


def is_lossy(raster: Image) -> bool:
    """Return whether a raster was read from a JPEG file, or a TIFF that is compressed as JPEG."""
    if not raster.path or not raster.path.is_file():
        return False
    with raster.path.open("rb") as file:
        start = file.read(3)
    if start not in (b"II*", b"II+", b"MM\0"):
        return start == b"\xff\xd8\xff"
    with tifffile.TiffFile(raster.path) as tiff:
        return tiff.pages.first.compression in _JPEG


def checked_values(source: Any, name: str) -> list[int]:
    """Return the painted values of a raster in rising order, and warn if it looks altered.

    One that is not in memory is read a block at a time, and judged by its most painted block.
    """
    sides = source.shape if isinstance(source, np.ndarray) else source.array(lazy=True).chunksize
    found, most, fullest = set[int](), 0, None
    for window in windows(source.shape, sides):
        painted = (block := source[window])[block > 0]
        found.update(np.unique(painted).tolist())
        if len(painted) > most:
            most, fullest = len(painted), block
    if fullest is not None:
        _warn_if_altered(fullest, sorted(found), name)
    return sorted(found)


def warn_if_zero_is_painted(raster: Image, name: str) -> None:
    """Warn if a raster has fewer zeros than pixels of nodata, so that 0 is likely a class."""
    if any(raster.nodata) or raster.pixels.dtype.kind == "f":
        values = np.asarray(
            read_window(
                raster.pixels, tuple(map(slice, [0] * raster.pixels.ndim, raster.pixels.shape))
            )
        )
        unpainted = np.isnan(values) | np.isin(values, [each for each in raster.nodata if each])
        if 0 < np.count_nonzero(values == 0) < np.count_nonzero(unpainted):
            _logger.warning(
                "%s holds 0 as well as nodata, and both are taken for unpainted; if 0 is a class, "
                "give it another number",
                name,
            )


def _warn_if_altered(values: Array, classes: Sequence[int], name: str) -> None:
    """Warn if a raster with these sorted `classes` looks interpolated, or stretched in contrast."""
    if len(classes) < 2:
        return
    # Interpolation leaves a rim of lower values between a stroke and the unpainted pixels, and
    # JPEG scatters many values, so that painted neighbours often differ.
    rims = edges = pairs = changes = 0
    for rows in (values, values.swapaxes(-1, -2)):
        both = (rows[..., :-1] > 0) & (rows[..., 1:] > 0)
        pairs += int(both.sum())
        changes += int((both & (rows[..., :-1] != rows[..., 1:])).sum())
        for each in (rows, rows[..., ::-1]):
            *leading, x = np.nonzero((each[..., :-3] == 0) & (each[..., 1:-2] != 0))
            first, second, third = (each[(*leading, x + step)] for step in (1, 2, 3))
            rises = (second > first) | ((second == first) & (third > first))
            rims += int(rises.sum())
            edges += int((~rises & (first > classes[0])).sum())
    if rims > max(edges, 10) or (len(classes) > 8 and 4 * changes > pairs > 100):
        _logger.warning(
            "%s has other values in and around its strokes, as resizing or JPEG leaves, and each "
            "value is taken for a class; save the strokes as they were painted",
            name,
        )
    elif classes[-1] in (255, 65535):
        step = classes[-1] / round(classes[-1] / np.diff([0, *classes]).min())
        if step > classes[-1] / 17 and all(abs(v - step * round(v / step)) <= 1 for v in classes):
            _logger.warning(
                "%s holds %s, as if its contrast was stretched, and these are taken for the class "
                "numbers; save the strokes as painted, so that they mean the same in every file",
                name,
                ", ".join(map(str, classes)),
            )
