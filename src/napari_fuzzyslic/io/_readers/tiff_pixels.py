"""Read windows of a TIFF from only the strips or tiles that they touch.

tifffile parses the file and decodes each strip or tile. Its Zarr store is not used: that holds the
file open, cannot be pickled, and reads an uncompressed page saved as one strip whole.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._utils.boxes import common, extents, relative
from ..._utils.types import Box
from .._remote import PathOrRemote, Remote, size_of
from .limits import check_block_size, check_file_size
from .sources import BoxMask
from .stored import TRUNCATED, ReadError


@dataclass(frozen=True)
class _Page:
    """The file, offsets and byte counts of the strips or tiles of one TIFF page."""

    path: PathOrRemote
    offsets: Sequence[int]
    counts: Sequence[int]
    jpegtables: bytes | None = None
    #: Whether the pixels lie in the file just as they would in memory.
    raw: bool = False


class TiffPixels:
    """The pixels of one level of a TIFF series. No file is kept open, so threads can share it."""

    def __init__(self, place: PathOrRemote, series: Any) -> None:
        self.keyframe = key = series.keyframe
        self.dtype: np.dtype[Any] = key.dtype
        self._stored_dtype = self.dtype.newbyteorder(key.parent.byteorder)
        self._decode = key.decode
        holders = [page for page in series if page] if series.is_multifile else [key]
        self.files = list(dict.fromkeys(_file_of(place, page) for page in holders))
        check_file_size(series.shape, self.dtype, self.files)
        self._pages = _pages(place, series)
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
            check_block_size((*self._block, key.shaped[4]), self.dtype)
        sizes = dict(zip("SZYX", (1, 1, 1, 1) if raw else self._block, strict=True))
        sizes["S"] = key.shaped[4]
        self.chunks = (1,) * len(self._leading) + tuple(sizes[axis] for axis in key.axes)
        self._check_extents()

    def _check_extents(self) -> None:
        """Refuse a file that is too short now, rather than in the middle of a long run."""
        pages = [page for page in self._pages if page]
        sizes = {name: size_of(name) for name in {page.path for page in pages}}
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

    def __getitem__(self, window: Box) -> NDArray[Any]:
        key = self.keyframe
        leading = window[: len(self._leading)]
        spans = dict(zip(key.axes, window[len(leading) :], strict=True))
        first = slice(0, 1)
        samples = spans.get("S", first)
        planar, interleaved = (samples, first) if key.shaped[0] > 1 else (first, samples)
        inner = (planar, spans.get("Z", first), spans["Y"], spans["X"], interleaved)
        out = np.full(extents((*leading, *inner)), key.nodata, self.dtype)
        for place in np.ndindex(out.shape[: len(leading)]):
            index = [s.start + i for s, i in zip(leading, place, strict=True)]
            page = self._pages[np.ravel_multi_index(index, self._leading) if index else 0]
            if page and page.raw and isinstance(page.path, Remote):
                self._fetch_into(out[place], page, inner)
            elif page and page.raw:
                start, path = page.offsets[0], str(page.path)
                out[place] = np.memmap(path, self._stored_dtype, "r", start, key.shaped)[inner]
            elif page:
                self._decode_into(out[place], page, inner)
        return out.reshape(extents(window))

    def _fetch_into(self, out: NDArray[Any], page: _Page, window: Box) -> None:
        """Copy a window of an uncompressed remote page into `out`, fetching only its rows."""
        shaped, (samples, slices, rows) = self.keyframe.shaped, window[:3]
        row = math.prod(shaped[3:]) * self.dtype.itemsize
        with page.path.open("rb") as file:
            for i, j in np.ndindex(out.shape[:2]):
                plane = (samples.start + i) * shaped[1] + slices.start + j
                file.seek(page.offsets[0] + (plane * shaped[2] + rows.start) * row)
                values = np.frombuffer(file.read(out.shape[2] * row), self._stored_dtype)
                out[i, j] = values.reshape(-1, *shaped[3:])[:, *window[3:]]

    def stored_tiles(self) -> BoxMask | None:
        """Return a mask of the tiles that any page stores, or None if no tile is absent.

        Slide scanners store no tiles for bare glass.
        """
        if not self.keyframe.is_tiled:
            return None
        stored = np.zeros(math.prod(self._grid), bool)
        for page in filter(None, self._pages):
            present = np.logical_and(page.offsets, page.counts)[: stored.size]
            stored[: present.size] |= present
            if stored.all():
                return None
        starts = np.argwhere(stored.reshape(self._grid).any(axis=(0, 1))) * self._block[2:]
        return BoxMask(starts, starts + self._block[2:], self.keyframe.shaped[2:4])

    def _decode_into(self, out: NDArray[Any], page: _Page, window: Box) -> None:
        """Decode the strips or tiles that a window touches into `out`, skipping absent ones.

        The window's axes are planar sample, Z, Y, X and interleaved sample.
        """
        touched = [
            range(s.start // size, -(-s.stop // size))
            for s, size in zip(window[:4], self._block, strict=True)
        ]
        with page.path.open("rb") as file:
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
                box = tuple(
                    slice(i * n, (i + 1) * n) for i, n in zip(cell, self._block, strict=True)
                )
                overlap = common(box, window[:4])
                out[relative(overlap, window[:4])] = block[(*relative(overlap, box), window[4])]


def _file_of(place: PathOrRemote, page: Any) -> PathOrRemote:
    return place if isinstance(place, Remote) else Path(page.parent.filehandle.path)


def _pages(place: PathOrRemote, series: Any) -> list[_Page | None]:
    """Locate each page of a series; None stands for one that is missing."""
    key = series.keyframe
    if series.dataoffset is not None:
        # One block, which ImageJ stores past 4 GB without a directory for each page.
        path, end = _file_of(place, key), series.dataoffset + series.nbytes
        if end > size_of(path):
            raise ReadError(TRUNCATED)
        starts = range(series.dataoffset, end, key.nbytes)
        return [_Page(path, (start,), (key.nbytes,), raw=True) for start in starts]
    return [None if page is None else _page(_file_of(place, page), page, key) for page in series]


def _page(path: PathOrRemote, page: Any, key: Any) -> _Page:
    """Locate one page, and find whether its strips lie uncompressed and end to end."""
    offsets, counts = page.dataoffsets, page.databytecounts
    strips = zip(itertools.pairwise(offsets), counts, strict=False)
    gaps = (after - before - count for (before, after), count in strips)
    raw = key.is_final and offsets[0] > 0 and not any(gaps)
    return _Page(path, offsets, counts, page.jpegtables, raw)


def _leading_axes(series: Any, pages: Sequence[_Page | None]) -> tuple[str, tuple[int, ...]]:
    """Return the letters of all axes, and the lengths of those that run across pages."""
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
