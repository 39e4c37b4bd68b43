"""Views that present stored pixels in the order ``TPZYXC``, and read a window at a time."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._utils.boxes import extents
from ..._utils.types import AnyArray, Box
from .._lazy import WindowedArray
from .._model import ORDER
from .._readers.stored import PixelSource, decoding
from .._stamps import Stamps
from .axes import DROPPED


@dataclass(frozen=True)
class ArrangedSource:
    """A pixel source with a layout, which is read as if its axes were in the order ``TPZYXC``.

    `name` stands for the file in errors. `shape`, `chunks` and windows leave out the channels.
    """

    name: str
    source: PixelSource
    layout: str
    #: The files behind it, which must still be as they were whenever it has been read.
    stamps: Stamps

    @property
    def axes(self) -> str:
        """The letters of all axes but the channels."""
        return "".join(axis for axis in ORDER[:-1] if axis in self.layout)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.source.shape[self.layout.index(axis)] for axis in self.axes)

    @property
    def channel_count(self) -> int:
        return math.prod(self.source.shape[index] for index in self._indices_of("C"))

    @property
    def _stored_chunks(self) -> tuple[int, ...]:
        return getattr(self.source, "chunks", None) or (1,) * len(self.layout)

    def _indices_of(self, letter: str) -> list[int]:
        return [index for index, axis in enumerate(self.layout) if axis == letter]

    @property
    def chunks(self) -> tuple[int, ...]:
        return tuple(self._stored_chunks[self.layout.index(axis)] for axis in self.axes)

    def read(self, window: Box, channels: tuple[int, ...]) -> NDArray[Any]:
        """Read the given channels of a window, always with a last axis for them."""
        where = self._indices_of("C")
        is_planar = len(where) == 1 and self._stored_chunks[where[0]] == 1
        if is_planar and len(channels) < self.channel_count:
            return np.concatenate([self._read(window, slice(c, c + 1)) for c in channels], axis=-1)
        block = self._read(window, None)
        return block if channels == tuple(range(block.shape[-1])) else block[..., list(channels)]

    def _read(self, window: Box, channel: slice | None) -> NDArray[Any]:
        """Read a window with a slice of the channels, or all, merged into one last axis."""
        slices = {**dict(zip(self.axes, window, strict=True)), "C": channel}
        key = tuple(
            slices.get(axis) or slice(0, length)
            for axis, length in zip(self.layout, self.source.shape, strict=True)
        )
        with self.stamps.checked(), decoding(self.name):
            block = np.asarray(self.source[key])
        block = block.transpose([i for axis in ORDER + DROPPED for i in self._indices_of(axis)])
        return block.reshape(*block.shape[: len(self.axes)], -1)


@dataclass(frozen=True)
class ArrangedView(WindowedArray):
    """A base for lazy arrays with the axes, shape and chunks of an `ArrangedSource`."""

    arranged: ArrangedSource

    @property
    def axes(self) -> str:
        return self.arranged.axes

    @property
    def shape(self) -> tuple[int, ...]:
        return self.arranged.shape

    @property
    def chunks(self) -> tuple[int, ...]:
        return self.arranged.chunks


@dataclass(frozen=True)
class PixelView(ArrangedView):
    """A lazy array of the chosen channels, as real numbers in the machine's byte order."""

    channels: tuple[int, ...]
    palette: NDArray[np.uint8] | None

    @property
    def shape(self) -> tuple[int, ...]:
        count = len(self.channels)
        return self.arranged.shape + ((count,) if count > 1 else ())

    @property
    def dtype(self) -> np.dtype[Any]:
        if self.palette is not None:
            return self.palette.dtype
        return np.empty(0, self.arranged.source.dtype).real.dtype.newbyteorder("=")

    def _read(self, window: Box) -> NDArray[Any]:
        several = len(self.channels) > 1
        channels = self.channels[window[-1]] if several else self.channels
        window = window[: len(self.arranged.axes)]
        if self.palette is None:
            block = self.arranged.read(window, channels)
        else:
            indices = self.arranged.read(window, (0,))[..., 0]
            block = self.palette[:, channels].take(indices, axis=0, mode="clip")
        if block.dtype.kind == "c":
            block = np.abs(block)
        return block if several else block[..., 0]


@dataclass(frozen=True)
class ValidityView(ArrangedView):
    """A lazy boolean array of which pixels are valid.

    It is False where the mask or the alpha channel is zero, or all `channels` hold their `nodata`.
    """

    channels: tuple[int, ...]
    mask: PixelSource | None = None
    alpha: int | None = None
    nodata: tuple[float, ...] = ()

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(bool)

    def _read(self, window: Box) -> NDArray[Any]:
        valid = np.ones(extents(window), bool)
        if self.mask is not None and len(self.mask.shape) < len(self.arranged.layout):
            with self.arranged.stamps.checked(), decoding(self.arranged.name):
                valid &= np.asarray(self.mask[window[-2:]]) != 0
        elif self.mask is not None:
            whole = replace(self.arranged, source=self.mask)
            valid &= whole.read(window, self.channels).all(axis=-1)
        if self.alpha is not None:
            valid &= self.arranged.read(window, (self.alpha,))[..., 0] != 0
        if self.nodata:
            valid &= _has_data(self.arranged.read(window, self.channels), self.nodata)
        return valid

    def array_like(self, view: PixelView, pixels: AnyArray) -> AnyArray:
        """Return the mask as NumPy or Dask, whichever `pixels`, the array of `view`, is.

        If nodata values alone decide, it is computed from `pixels`, so the file is read once.
        """
        lazy = not isinstance(pixels, np.ndarray)
        is_plain = view.palette is None and self.arranged.source.dtype.kind != "c"
        if self.mask is not None or self.alpha is not None or not is_plain:
            return self.array(lazy, len(view.channels))
        pixels = pixels if len(view.channels) > 1 else pixels[..., None]
        if not lazy:
            return _has_data(pixels, self.nodata)
        meta = np.empty((0,) * self.ndim, bool)
        return pixels.map_blocks(_has_data, self.nodata, drop_axis=self.ndim, meta=meta)


def _has_data(block: NDArray[Any], fills: tuple[float, ...]) -> NDArray[np.bool_]:
    """Return where any channel of a block differs from its nodata value."""
    found = np.zeros(block.shape[:-1], bool)
    for index, fill in enumerate(fills):
        found |= ~_equals_fill(block[..., index], fill)
    return found


def _equals_fill(values: NDArray[Any], fill: float) -> Any:
    """Return where values equal a nodata value, which may be NaN or a rounded extreme float."""
    if math.isnan(fill):
        return np.isnan(values)
    if values.dtype.kind == "f" and abs(fill) > 1e30:
        # The largest float is written in tags with as few as six digits.
        return (values if fill > 0 else -values) >= abs(fill) * (1 - 1e-5)
    return values == values.dtype.type(fill)
