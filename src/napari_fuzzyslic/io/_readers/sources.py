"""Pixel sources and masks that several formats share."""

import math
import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._utils.boxes import extents
from ..._utils.types import Box
from .stored import TRUNCATED, ReadError

_DECOMPRESSORS = {b"\x1f\x8b\x08": "gzip", b"BZh": "bz2"}


def decompressor(path: Path) -> Any:
    """Return `gzip.open` or `bz2.open` for a file that is compressed as a whole, or else None."""
    with path.open("rb") as file:
        module = _DECOMPRESSORS.get(file.read(3))
    return import_module(module).open if module else None


@dataclass(frozen=True)
class ChunkedSource:
    """A base for a pixel source that is decoded in blocks."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    chunks: tuple[int, ...]


@dataclass(frozen=True)
class RawSource:
    """A pixel source for an uncompressed array at an offset in a file.

    The file is memory-mapped anew for each read, so that its pages do not stay in memory.
    """

    path: Path
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    order: Any = "C"

    def __post_init__(self) -> None:
        if self.path.stat().st_size < self.offset + math.prod(self.shape) * self.dtype.itemsize:
            raise ReadError(TRUNCATED)

    def __getitem__(self, window: Box) -> NDArray[Any]:
        mapped = np.memmap(self.path, self.dtype, "r", self.offset, self.shape, self.order)
        return np.array(mapped[window])


@dataclass(frozen=True)
class CompressedSource:
    """A pixel source for an array at an offset in a gzip or bzip2 file.

    Each read must decompress all that lies before it.
    """

    path: Path
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def __post_init__(self) -> None:
        end = self.offset + math.prod(self.shape) * self.dtype.itemsize
        with self.path.open("rb") as file:
            file.seek(-4, os.SEEK_END)
            if int.from_bytes(file.read(), "little") == end % 2**32:  # gzip ends with its length
                return
        with decompressor(self.path)(self.path) as file:
            if file.seek(end) < end:
                raise ReadError(TRUNCATED)

    @property
    def chunks(self) -> tuple[int, ...]:
        """Whole planes, up to 256 MiB of them, since each chunk decompresses the file anew."""
        sizes = list(self.shape)
        for axis in range(len(sizes) - 2):
            sizes[axis] = 1
            sizes[axis] = min(2**28 // self.dtype.itemsize // math.prod(sizes), self.shape[axis])
            sizes[axis] = max(sizes[axis], 1)
        return tuple(sizes)

    def __getitem__(self, window: Box) -> NDArray[Any]:
        out = np.empty(extents(window), self.dtype)
        size = math.prod(self.shape[-2:]) * self.dtype.itemsize
        planes = np.arange(math.prod(self.shape[:-2])).reshape(self.shape[:-2])[window[:-2]]
        with decompressor(self.path)(self.path) as file:
            for place, plane in np.ndenumerate(planes):
                file.seek(self.offset + size * int(plane))
                values = np.frombuffer(file.read(size), self.dtype)
                out[place] = values.reshape(self.shape[-2:])[window[-2:]]
            file.read(1)  # At the end, this compares the checksum.
        return out


def contiguous_source(
    path: Path, offset: int, shape: tuple[int, ...], dtype: np.dtype[Any]
) -> RawSource | CompressedSource:
    """Return a source for an array at an offset in a file, which may be compressed as a whole."""
    return (CompressedSource if decompressor(path) else RawSource)(path, offset, shape, dtype)


@dataclass(frozen=True)
class FrameSource:
    """A pixel source for a library that decodes one frame at a time.

    `read` takes an index for each of the `leading` axes, and returns an array of shape `frame`.
    """

    read: Callable[..., Any]
    leading: tuple[int, ...]
    frame: tuple[int, ...]
    dtype: np.dtype[Any]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.leading + self.frame

    @property
    def chunks(self) -> tuple[int, ...]:
        return (1,) * len(self.leading) + self.frame

    def __getitem__(self, window: Box) -> NDArray[Any]:
        count = len(self.leading)
        out = np.empty(extents(window), self.dtype)
        for place in np.ndindex(out.shape[:count]):
            index = (int(span.start + i) for span, i in zip(window, place, strict=False))
            out[place] = np.reshape(self.read(*index), self.frame)[window[count:]]
        return out


@dataclass(frozen=True)
class MappedSource:
    """A pixel source that applies an elementwise function to another source."""

    source: Any
    function: Callable[[NDArray[Any]], Any]
    dtype: np.dtype[Any]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.source.shape)

    @property
    def chunks(self) -> Any:
        return getattr(self.source, "chunks", None)

    def __getitem__(self, window: Box) -> NDArray[Any]:
        return np.asarray(self.function(self.source[window]), self.dtype)


@dataclass(frozen=True)
class BoxMask:
    """A mask that is True inside any of some boxes, each a start and a stop along every axis."""

    starts: NDArray[np.int64]
    stops: NDArray[np.int64]
    shape: tuple[int, ...]
    dtype = np.dtype(bool)

    def __getitem__(self, window: Box) -> NDArray[np.bool_]:
        out = np.zeros(extents(window), bool)
        for _, target, _ in self.meeting(window):
            out[target] = True
        return out

    def meeting(self, window: Box) -> list[tuple[int, Box, Box]]:
        """List the boxes that overlap a window.

        Each item is the box's index, and the overlap relative to the window and to the box.
        """
        first = np.array([span.start for span in window])
        low = np.maximum(self.starts, first)
        high = np.minimum(self.stops, [span.stop for span in window])
        found = []
        for index in np.flatnonzero((low < high).all(axis=1)):
            start, stop, corner = low[index], high[index], self.starts[index]
            in_window = tuple(map(slice, start - first, stop - first))
            in_box = tuple(map(slice, start - corner, stop - corner))
            found.append((int(index), in_window, in_box))
        return found


def rescaled_dtype(
    dtype: np.dtype[Any], bits: int, rescales: Iterable[tuple[float, float]]
) -> np.dtype[Any]:
    """Return a dtype that holds values of `bits` bits after any of the (slope, intercept) pairs."""
    factors = np.array(list(rescales))
    if dtype.kind in "iu" and not (factors % 1).any():
        low = -(2 ** (bits - 1)) if dtype.kind == "i" else 0
        ends = factors[:, :1] * [float(low), float(low + 2**bits - 1)] + factors[:, 1:]
        for kind in (dtype.name, "int16", "int32"):
            if np.iinfo(kind).min <= ends.min() and ends.max() <= np.iinfo(kind).max:
                return np.dtype(kind)
    return np.result_type(dtype, np.float32)
