"""Resample an image to the pixel size of a classifier, and its class map back to its own grid."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from .._tiling.validity import Validity, both
from .._utils.arrays import IN_MEMORY, is_loaded
from .._utils.boxes import extents
from .._utils.types import AnyArray, Array, Bools, Box, Doubles, Longs, Shape
from ..io import Image
from ..io._lazy import WindowedArray, read_window

#: The most values of the source that are read at once.
_BUDGET = 1 << 23


def resampled(image: Image, ratios: Doubles) -> Image:
    """Return an image whose pixels are smaller by `ratios` along its last spatial axes.

    It covers the same space. Larger pixels are means of those that they cover, and smaller ones
    are interpolated linearly. Missing and masked values take no part.
    """
    own = np.array(image.label_shape)
    shape = np.maximum(np.rint(own * np.r_[np.ones(len(own) - len(ratios)), ratios]), 1)
    sides, channels = tuple(map(int, shape)), image.pixels.shape[len(own) :]
    lazy = not is_loaded(image.pixels) or math.prod(sides + channels) > IN_MEMORY
    pixels = _Pixels(image, image.axes, sides + channels).array(lazy, math.prod(channels))
    valid = None if image.valid is None else _Valid(image, image.label_axes, sides).array(lazy)
    steps = np.multiply(image.spacing or 1, (own / shape)[-len(image.spatial_axes) :])
    spacing = tuple(steps.tolist())
    return replace(
        image, pixels=pixels, valid=valid, spacing=spacing, origin=None, georeference=None
    )


def on_grid_of(image: Image, classes: AnyArray) -> AnyArray:
    """Return the classes of a `resampled` image on the grid of the `image` that it was made of."""
    found = _Classes(image, image.label_axes, image.label_shape, classes)
    return found.array(not is_loaded(image.pixels))


@dataclass(frozen=True)
class _Regridded(WindowedArray):
    """An array of any `shape` that covers the same space as an image."""

    image: Image
    axes: str
    shape: Shape

    def _read(self, window: Box) -> Array:
        """Compute a window, in halves if it covers too much of the image."""
        sides = extents(window)[: len(self.image.label_shape)]
        share = math.prod(sides) / math.prod(self.shape[: len(sides)])
        if share * self.image.pixels.size <= _BUDGET or max(sides) == 1:
            return self._compute(window)
        axis = int(np.argmax(sides))
        start, stop = window[axis].start, window[axis].stop
        halves = slice(start, (start + stop) // 2), slice((start + stop) // 2, stop)
        parts = [self._read((*window[:axis], half, *window[axis + 1 :])) for half in halves]
        return np.concatenate(parts, axis)

    def _compute(self, window: Box) -> Array:
        raise NotImplementedError

    def _weights(self, window: Box) -> tuple[Box, list[sparse.csr_array]]:
        """Return the box of the image that a window needs, and the weights along each axis."""
        sides = zip(window, self.shape, self.image.label_shape, strict=False)
        box, weights = zip(*(_axis_weights(*each) for each in sides), strict=True)
        return box, list(weights)

    def _source(self, box: Box) -> tuple[Array, Bools | None]:
        """Read a box of the image with a channel axis, and which values are not gaps or masked."""
        image, validity = self.image, Validity(nodata=self.image.nodata or None)
        pixels = read_window(image.pixels, box).reshape(*extents(box), -1)
        values = np.ma.getdata(pixels)
        valid = None if image.valid is None else read_window(image.valid, box)[..., None]
        usable = both(validity.present(values, validity.known(pixels)), valid)
        return pixels, None if usable is None else np.broadcast_to(usable, values.shape)


class _Pixels(_Regridded):
    """The resampled values. Where there is nothing to average, the gap is kept as it was."""

    @property
    def dtype(self) -> np.dtype[np.generic]:
        pixels = self.image.pixels
        is_masked = np.ma.isMaskedArray(getattr(pixels, "_meta", pixels))
        return np.result_type(pixels.dtype, np.float32) if is_masked else np.dtype(pixels.dtype)

    def _compute(self, window: Box) -> Array:
        box, weights = self._weights(window)
        pixels, usable = self._source(box)
        values = np.ma.filled(pixels.astype(float), np.nan)
        if usable is None:
            means = _weighted(values, weights)
        else:
            shares = _weighted(usable.astype(float), weights)
            means = values[np.ix_(*(each.argmax(1) for each in weights))]
            totals = _weighted(np.where(usable, values, 0), weights)
            np.divide(totals, shares, means, where=shares > 0)
        means = means if self.dtype.kind == "f" else np.rint(np.nan_to_num(means))
        channels = window[-1] if "C" in self.axes else 0
        return np.asarray(means[..., channels], self.dtype)


class _Valid(_Regridded):
    """The resampled mask, which holds wherever any pixel that is averaged is valid."""

    dtype = np.dtype(bool)

    def _compute(self, window: Box) -> Array:
        box, weights = self._weights(window)
        return _weighted(read_window(self.image.valid, box).astype(float), weights) > 0


@dataclass(frozen=True)
class _Classes(_Regridded):
    """The nearest of the resampled image's `classes`, and 0 where the image has no value."""

    classes: AnyArray

    @property
    def dtype(self) -> np.dtype[np.generic]:
        return np.dtype(self.classes.dtype)

    def _compute(self, window: Box) -> Array:
        sides = zip(window, self.shape, self.classes.shape, strict=True)
        picks = [_nearest(*each) for each in sides]
        block = read_window(self.classes, tuple(slice(at[0], at[-1] + 1) for at in picks))
        classes = block[np.ix_(*(at - at[0] for at in picks))]
        usable = self._source(window)[1]
        return classes if usable is None else classes * usable.any(-1)


def _nearest(span: slice, length: int, source: int) -> Longs:
    """Return the pixel of `source` under the centre of each in a `span` of `length` pixels."""
    return (2 * np.arange(span.start, span.stop) + 1) * source // (2 * length)


def _axis_weights(span: slice, length: int, source: int) -> tuple[slice, sparse.csr_array]:
    """Return the pixels of `source` that a `span` of `length` needs, and their weights.

    A weight is the overlap with a box around the new pixel, as wide as the wider of the two.
    """
    step, width = source / length, max(source / length, 1)
    starts = ((np.arange(span.start, span.stop) + 0.5) * step - width / 2)[:, None]
    at = np.floor(starts).astype(int) + np.arange(math.ceil(width) + 1)
    weights = np.minimum(at + 1, starts + width) - np.maximum(at, starts)
    rows, taps = np.nonzero((weights > 1e-6) & (at >= 0) & (at < source))
    at, weights = at[rows, taps], weights[rows, taps]
    matrix = sparse.csr_array((weights / np.bincount(rows, weights)[rows], (rows, at - at.min())))
    return slice(int(at.min()), int(at.max()) + 1), matrix


def _weighted(values: Array, weights: list[sparse.csr_array]) -> Array:
    """Multiply each of an array's first axes by its matrix of weights."""
    for axis, matrix in enumerate(weights):
        moved = np.moveaxis(values, axis, 0)
        product = matrix @ moved.reshape(len(moved), -1)
        values = np.moveaxis(product.reshape(-1, *moved.shape[1:]), 0, axis)
    return values
