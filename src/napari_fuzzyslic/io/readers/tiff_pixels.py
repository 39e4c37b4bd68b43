"""Windows of a TIFF, read from only the strips or tiles that they touch.

tifffile parses the file and decodes each strip or tile. Its Zarr store is not used: that holds the
file open, cannot be pickled, and reads an uncompressed page saved as one strip whole.
"""

import itertools
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .stored import ReadError, Window, check_claim, check_piece

TRUNCATED = "the file is truncated: it ends before its pixels do; copy or export it again"


@dataclass(frozen=True)
class _Page:
    path: str
    offsets: Sequence[int]
    counts: Sequence[int]
    jpegtables: bytes | None = None
    #: Whether the pixels lie in the file just as they would in memory.
    raw: bool = False


class TiffPixels:
    """One level of one series. It needs no open file, so threads can share it."""

    def __init__(self, series: Any) -> None:
        self.keyframe = key = series.keyframe
        self.dtype: np.dtype[Any] = key.dtype
        self._stored_dtype = self.dtype.newbyteorder(key.parent.byteorder)
        self._decode = key.decode
        check_claim(series.shape, self.dtype, _bytes_held(series))
        self._pages = _pages(series)
        self.missing = sum(page is None for page in self._pages)
        #: Whether there are as many pages as the series' metadata says.
        self.consistent = series.size == len(self._pages) * key.size
        self.axes, self._leading = _leading_axes(series, self._pages)
        self.shape: tuple[int, ...] = (*self._leading, *key.shape)
        if key.is_tiled:
            self._block = (1, key.tiledepth, key.tilelength, key.tilewidth)
        else:
            self._block = (1, 1, min(key.rowsperstrip, key.imagelength), key.imagewidth)
        self._grid = [-(-n // size) for n, size in zip(key.shaped[:4], self._block, strict=True)]
        raw = all(page.raw for page in self._pages if page)
        if not raw:
            check_piece((*self._block, key.shaped[4]), self.dtype)
        sizes = dict(zip("SZYX", (1, 1, 1, 1) if raw else self._block, strict=True))
        sizes["S"] = key.shaped[4]
        self.chunks = (1,) * len(self._leading) + tuple(sizes[axis] for axis in key.axes)
        self._check_extents()

    def _check_extents(self) -> None:
        """Refuse a file that is too short now, rather than in the middle of a long run."""
        pages = [page for page in self._pages if page]
        sizes = {name: Path(name).stat().st_size for name in {page.path for page in pages}}
        for page in pages:
            if page.raw:
                end = page.offsets[0] + self.keyframe.nbytes
            else:
                end = max(map(sum, zip(page.offsets, page.counts, strict=False)))
            # Some slide scanners leave out the last row of tiles.
            omitted = self._grid[-1] if self.keyframe.is_tiled else 0
            short = not page.raw and len(page.offsets) < math.prod(self._grid) - omitted
            if short or end > sizes[page.path]:
                raise ReadError(TRUNCATED)

    def __getitem__(self, window: Window) -> NDArray[Any]:
        key = self.keyframe
        leading = window[: len(self._leading)]
        spans = dict(zip(key.axes, window[len(leading) :], strict=True))
        first = slice(0, 1)
        samples = spans.get("S", first)
        planar, interleaved = (samples, first) if key.shaped[0] > 1 else (first, samples)
        inner = (planar, spans.get("Z", first), spans["Y"], spans["X"], interleaved)
        out = np.full([s.stop - s.start for s in (*leading, *inner)], key.nodata, self.dtype)
        for place in np.ndindex(out.shape[: len(leading)]):
            index = [s.start + i for s, i in zip(leading, place, strict=True)]
            page = self._pages[np.ravel_multi_index(index, self._leading) if index else 0]
            if page and page.raw:
                mapped = np.memmap(page.path, self._stored_dtype, "r", page.offsets[0], key.shaped)
                out[place] = mapped[inner]
            elif page:
                self._decode_into(out[place], page, inner)
        return out.reshape([s.stop - s.start for s in window])

    def _decode_into(self, out: NDArray[Any], page: _Page, window: Window) -> None:
        touched = [
            range(s.start // size, -(-s.stop // size))
            for s, size in zip(window[:4], self._block, strict=True)
        ]
        with Path(page.path).open("rb") as file:
            for cell in itertools.product(*touched):
                index = int(np.ravel_multi_index(cell, self._grid))
                if index >= len(page.offsets) or not (page.offsets[index] and page.counts[index]):
                    continue
                file.seek(page.offsets[index])
                block = self._decode(
                    file.read(page.counts[index]),
                    index,
                    jpegtables=page.jpegtables,
                    jpegheader=self.keyframe.jpegheader,
                )[0][np.newaxis]
                inside, target = [], []
                for s, i, size in zip(window[:4], cell, self._block, strict=True):
                    start, stop = max(s.start, i * size), min(s.stop, (i + 1) * size)
                    inside.append(slice(start - i * size, stop - i * size))
                    target.append(slice(start - s.start, stop - s.start))
                out[tuple(target)] = block[(*inside, window[4])]


def _bytes_held(series: Any) -> int:
    pages = [page for page in series if page] if series.is_multifile else [series.keyframe]
    return sum(Path(name).stat().st_size for name in {p.parent.filehandle.path for p in pages})


def _pages(series: Any) -> list[_Page | None]:
    key = series.keyframe
    if series.dataoffset is not None:
        # One block, which ImageJ stores past 4 GB without a directory for each page.
        handle = key.parent.filehandle
        end = series.dataoffset + series.nbytes
        if end > Path(handle.path).stat().st_size:
            raise ReadError(TRUNCATED)
        starts = range(series.dataoffset, end, key.nbytes)
        return [_Page(handle.path, (start,), (key.nbytes,), raw=True) for start in starts]
    return [None if page is None else _page(page, key) for page in series]


def _page(page: Any, key: Any) -> _Page:
    offsets, counts = page.dataoffsets, page.databytecounts
    raw = (
        key.is_final
        and offsets[0] > 0
        and all(
            after - before == count
            for (before, after), count in zip(itertools.pairwise(offsets), counts, strict=False)
        )
    )
    return _Page(os.fspath(page.parent.filehandle.path), offsets, counts, page.jpegtables, raw)


def _leading_axes(series: Any, pages: Sequence[_Page | None]) -> tuple[str, tuple[int, ...]]:
    """The letters of all axes, and the lengths of those that run across pages."""
    key = series.keyframe
    kept = [(a, n) for a, n in zip(series.axes, series.shape, strict=True) if n > 1 or a in "YX"]
    axes, shape = "".join(a for a, _ in kept), tuple(n for _, n in kept)
    leading = shape[: -len(key.shape)]
    if shape[-len(key.shape) :] != key.shape or math.prod(leading) != len(pages):
        return "Q" + key.axes, (len(pages),)
    if leading and pages[-1] is None:
        # An acquisition that was stopped early: keep as much as was recorded.
        recorded = max(index for index, page in enumerate(pages) if page) + 1
        leading = (-(-recorded // math.prod(leading[1:])), *leading[1:])
    return axes, leading
