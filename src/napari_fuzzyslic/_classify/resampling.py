"""Resample an image to the pixel size of a classifier, and its class map back to its own grid."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from .._tiling.validity import Validity, both
from .._utils.arrays import IN_MEMORY, is_loaded
from .._utils.boxes import extents
from .._utils.types import AnyArray, Array, Bools, Box, Doubles, Longs, Shape
from ..io import Image
from ..io._lazy import WindowedArray, in_halves, read_window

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
    classes = nearest(classes, image.label_shape)
    if image.valid is not None or image.nodata or _resampled_type(image).kind == "f":
        usable = _Usable(image, image.label_axes, image.label_shape).array(not is_loaded(classes))
        classes = classes * (usable if is_loaded(usable) else usable.rechunk(classes.chunks))
    return np.asarray(classes) if is_loaded(image.pixels) else classes


def nearest(array: AnyArray, shape: Shape) -> AnyArray:
    """Resize an array of labels to `shape`, giving each pixel the one under its centre."""
    picks = [*map(_nearest, shape, array.shape)]
    return array[np.ix_(*picks)] if is_loaded(array) else _picked_lazily(array, picks)


def _picked_lazily(array: AnyArray, picks: list[Longs]) -> AnyArray:
    """Return ``array[np.ix_(*picks)]`` for a Dask array and rising picks, chunk by chunk."""
    sides = zip(array.chunksize, array.shape, picks, strict=True)
    array = array.rechunk([min(side, max(side * n // len(at), 1)) for side, n, at in sides])
    edges = [np.cumsum([0, *chunks]) for chunks in array.chunks]
    ends = [*map(np.searchsorted, picks, edges)]
    parts = [
        [at[start:stop] - edge for start, stop, edge in zip(its, its[1:], own, strict=False)]
        for at, its, own in zip(picks, ends, edges, strict=True)
    ]
    chunks = tuple(tuple(np.diff(each).tolist()) for each in ends)
    return array.map_blocks(
        partial(_picked, parts), chunks=chunks, dtype=array.dtype, meta=array._meta
    )


def _picked(parts: list[list[Longs]], chunk: Array, block_id: Shape = ()) -> Array:
    return chunk[np.ix_(*(each[at] for each, at in zip(parts, block_id, strict=True)))]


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
        return in_halves(self._read, window, len(sides))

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
        return _resampled_type(self.image)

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


class _Usable(_Regridded):
    """Where the image, on its own grid, is not masked and has a value in any channel."""

    dtype = np.dtype(bool)

    def _compute(self, window: Box) -> Array:
        usable = self._source(window)[1]
        return np.ones(extents(window), bool) if usable is None else np.asarray(usable.any(-1))


def _resampled_type(image: Image) -> np.dtype[Any]:
    """Return the image's dtype or, for a masked array, one that can hold NaN."""
    dtype: np.dtype[Any] = image.pixels.dtype
    is_masked = np.ma.isMaskedArray(getattr(image.pixels, "_meta", image.pixels))
    return np.result_type(dtype, np.float32) if is_masked else dtype


def _nearest(length: int, source: int) -> Longs:
    """Return which of `source` pixels lies under the centre of each of `length` pixels."""
    return np.asarray((2 * np.arange(length) + 1) * source // (2 * length))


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
