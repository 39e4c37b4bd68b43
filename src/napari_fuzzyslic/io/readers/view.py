"""Stored pixels seen in the order ``TPZYXC``, a window at a time."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._model import ORDER, SPATIAL, Array
from .axes import DROPPED
from .stored import Source, Window, decoding

_CHUNK_PIXELS, _CHUNK_VALUES = 2**20, 2**23


@dataclass(frozen=True)
class Arranged:
    """A source, and the meaning of each of its axes."""

    path: Path
    source: Source
    layout: str

    @property
    def axes(self) -> str:
        """All but the channels."""
        return "".join(axis for axis in ORDER[:-1] if axis in self.layout)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.source.shape[self.layout.index(axis)] for axis in self.axes)

    @property
    def channel_count(self) -> int:
        return math.prod(self.source.shape[index] for index in self._where("C"))

    @property
    def _native(self) -> tuple[int, ...]:
        return getattr(self.source, "chunks", None) or (1,) * len(self.layout)

    def _where(self, letter: str) -> list[int]:
        return [index for index, axis in enumerate(self.layout) if axis == letter]

    def chunks(self, channel_count: int) -> tuple[int, ...]:
        """Whole stored blocks, gathered until they are worth a task."""
        lengths = dict(zip(self.axes, self.shape, strict=True))
        size = {axis: min(self._native[self.layout.index(axis)], lengths[axis]) for axis in lengths}
        while math.prod(size.values()) < min(_CHUNK_PIXELS, _CHUNK_VALUES // channel_count):
            growing = [axis for axis in size if axis in SPATIAL and size[axis] < lengths[axis]]
            if not growing:
                break
            axis = min(reversed(growing), key=size.__getitem__)
            size[axis] = min(2 * size[axis], lengths[axis])
        return tuple(size.values())

    def read(self, window: Window, channels: tuple[int, ...]) -> NDArray[Any]:
        """Those channels of a window, always with a channel axis."""
        where = self._where("C")
        if len(where) == 1 and self._native[where[0]] == 1 and len(channels) < self.channel_count:
            return np.concatenate([self._read(window, slice(c, c + 1)) for c in channels], axis=-1)
        block = self._read(window, None)
        return block if channels == tuple(range(block.shape[-1])) else block[..., list(channels)]

    def _read(self, window: Window, channel: slice | None) -> NDArray[Any]:
        slices = {**dict(zip(self.axes, window, strict=True)), "C": channel}
        key = tuple(
            slices.get(axis) or slice(0, length)
            for axis, length in zip(self.layout, self.source.shape, strict=True)
        )
        with decoding(self.path):
            block = np.asarray(self.source[key])
        block = block.transpose([i for axis in ORDER + DROPPED for i in self._where(axis)])
        return block.reshape(*block.shape[: len(self.axes)], -1)


@dataclass(frozen=True)
class View(ABC):
    """An array computed from windows of a file, which Dask can wrap and pickle."""

    arranged: Arranged

    @property
    def shape(self) -> tuple[int, ...]:
        return self.arranged.shape

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    @abstractmethod
    def dtype(self) -> np.dtype[Any]: ...

    @abstractmethod
    def _read(self, window: Window) -> NDArray[Any]: ...

    def __getitem__(self, key: tuple[int | slice, ...]) -> NDArray[Any]:
        # Dask folds later slicing into the read, so integers and steps arrive here too.
        key = (*key, *[slice(None)] * (self.ndim - len(key)))
        picks = [range(length)[k] for k, length in zip(key, self.shape, strict=True)]
        spans = [range(p, p + 1) if isinstance(p, int) else p for p in picks]
        if not all(spans):
            return np.empty([len(p) for p in picks if isinstance(p, range)], self.dtype)
        block = self._read(tuple(slice(min(s[0], s[-1]), max(s[0], s[-1]) + 1) for s in spans))
        part = block[tuple(0 if isinstance(p, int) else slice(None, None, p.step) for p in picks)]
        return np.array(part, self.dtype, order="C", copy=None if part.size == block.size else True)

    def array(self, lazy: bool, channel_count: int) -> Array:
        if not lazy:
            return self[()]
        import dask.array as da

        chunks = self.arranged.chunks(channel_count)
        meta = np.empty((0,) * self.ndim, self.dtype)
        whole_channels = self.shape[len(chunks) :]
        return da.from_array(self, (*chunks, *whole_channels), name=False, fancy=False, meta=meta)


@dataclass(frozen=True)
class Pixels(View):
    """The chosen channels, as real numbers in the machine's byte order."""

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

    def _read(self, window: Window) -> NDArray[Any]:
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
class Validity(View):
    """False where the mask is zero, or else where all of `channels` hold `nodata`."""

    mask: Source | None = None
    channels: tuple[int, ...] = ()
    nodata: float = 0

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(bool)

    def _read(self, window: Window) -> NDArray[Any]:
        if self.mask is not None:
            with decoding(self.arranged.path):
                plane = np.asarray(self.mask[window[-2:]]) != 0
            return np.broadcast_to(plane, [s.stop - s.start for s in window]).copy()
        block = self.arranged.read(window, self.channels)
        if block.dtype.kind == "f" and abs(self.nodata) > 1e30:
            # The largest float is written in tags with as few as six digits.
            missing = (block if self.nodata > 0 else -block) >= abs(self.nodata) * (1 - 1e-5)
        else:
            missing = block == block.dtype.type(self.nodata)
        return np.asarray(~missing.all(axis=-1))
