"""The reader for TIFF in all its flavours."""

import contextlib
import functools
import logging
import math
import re
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from numpy.typing import NDArray

from .. import _geo, _record
from .._units import Length, unit_named
from . import tiff_metadata as _tiff_metadata
from .stored import ReadError, Stored, Window, choose, other_series
from .tiff_pixels import TRUNCATED, TiffPixels

NODATA_TAG = 42113
_NOT_THE_IMAGE = {"thumbnail", "label", "macro", "overview", "map", "probability"}
_JPEG = (6, 7, 33003, 33007, 34892)

_complaints = threading.local()


def _intercept(record: logging.LogRecord) -> bool:
    heard = getattr(_complaints, "heard", None)
    if heard is not None:
        heard.append(record.getMessage())
    return heard is None


logging.getLogger("tifffile").addFilter(_intercept)


@contextlib.contextmanager
def _open(path: Path) -> Iterator[tuple[Any, list[str]]]:
    """The file, and what tifffile logs about it: it works around damage rather than raise."""
    heard: list[str] = []
    _complaints.heard = heard
    try:
        with tifffile.TiffFile(path) as tiff:
            yield tiff, heard
    finally:
        _complaints.heard = None


@dataclass
class TiffSource:
    """Travels as a path and two numbers; each process parses the file once."""

    path: Path
    modified: int
    series: int
    level: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    chunks: tuple[int, ...]
    parsed: TiffPixels | None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "parsed": None}

    def __getitem__(self, window: Window) -> NDArray[Any]:
        return (self.parsed or _parse(self.path, self.modified, self.series, self.level))[window]


@functools.lru_cache(maxsize=8)
def _parse(path: Path, modified: int, series: int, level: int) -> TiffPixels:
    with _open(path) as (tiff, _):
        return TiffPixels(tiff.series[series].levels[level])


def _sources(path: Path, tiff: Any, series: int) -> list[TiffSource]:
    modified = path.stat().st_mtime_ns
    levels = [TiffPixels(level) for level in tiff.series[series].levels]
    return [
        TiffSource(path, modified, series, index, level.shape, level.dtype, level.chunks, level)
        for index, level in enumerate(levels)
        if len(level.shape) == len(levels[0].shape)
    ]


def read_tiff(path: Path, series: int | None) -> Stored:
    with _open(path) as (tiff, complaints):
        if not tiff.pages:
            raise ReadError(TRUNCATED)
        first = tiff.pages.first
        if tiff.is_ome:
            _tiff_metadata.check_plane_count(tiff.ome_metadata)
        if first.dtype is None:
            raise NotImplementedError(f"{first.bitspersample}-bit samples of this kind")
        record = _record.from_tag(first.tags.valueof(_record.TIFF_TAG))
        if any(code in first.tags for code in _geo.TIFF_TAGS) or _geo.has_sidecar(path):
            choose("series", series or 0, 1)
            TiffPixels(tiff.series[0])  # GDAL would find a short file out only as it read it.
            stored = _geo.read_geotiff(path, samples_last=first.axes.endswith("S"))
            if record and stored.levels[0].shape[0] > 1 and stored.axes == "SYX":
                stored.axes = str(record.get("axes", "S"))[0].replace("P", "R") + "YX"
        else:
            stored = _read_series(path, tiff, series, complaints)
    stored.record = record
    if record:
        stored.level_origins = [_origin(record)] * len(stored.levels)
    return stored


def _origin(record: dict[str, Any]) -> dict[str, Length]:
    shifts, unit = record.get("origin"), unit_named(record.get("unit"))
    return {
        axis: Length(shift, unit)
        for axis, shift in (shifts.items() if isinstance(shifts, dict) else ())
        if isinstance(shift, float) and math.isfinite(shift)
    }


def _read_series(path: Path, tiff: Any, wanted: int | None, complaints: list[str]) -> Stored:
    index, notes = _main_series(tiff) if wanted is None else (wanted, [])
    series = tiff.series[choose("series", index, len(tiff.series))]
    if series.keyframe.compression not in tifffile.TIFF.DECOMPRESSORS:
        raise NotImplementedError(f"compression {series.keyframe.compression!r}")
    levels = _sources(path, tiff, index)
    pixels = levels[0].parsed
    assert pixels is not None
    described = (
        series.kind not in ("generic", "uniform")
        and pixels.consistent
        and not any("shaped series" in text for text in complaints)
    )
    if (pixels.missing or not described) and _ends_early(tiff, complaints):
        raise ReadError(TRUNCATED)
    if pixels.missing:
        notes.append(
            f"the metadata lists {pixels.missing} planes that are not there; kept the shape "
            f"{pixels.shape}, with zeros for any gap in it"
        )
    elif not described and (tiff.is_imagej or tiff.is_ome or tiff.is_shaped):
        notes.append("the metadata contradicts the pixels; trusted the pixels")
    stored = Stored(levels, pixels.axes, series=index, notes=notes)
    _read_samples(tiff, series, stored)
    _tiff_metadata.describe(tiff, series, stored)
    for number, other in enumerate(tiff.series):
        if number != index and other.keyframe.is_mask and other.shape == _plane(series):
            stored.masks = _sources(path, tiff, number)
    return stored


def _ends_early(tiff: Any, complaints: list[str]) -> bool:
    """Whether planes are missing because the file was cut, and not because its header is stale."""
    first = tiff.pages.first
    if tiff.is_imagej and first.is_final and not tiff.pages.is_multipage:
        # ImageJ lists only the first plane of a large stack; more than that one is there.
        return bool(tiff.filehandle.size >= first.dataoffsets[0] + 2 * first.nbytes)
    return any(re.search("invalid page offset|corrupted tag list", text) for text in complaints)


def _plane(series: Any) -> tuple[int, int]:
    return series.keyframe.imagelength, series.keyframe.imagewidth


def _main_series(tiff: Any) -> tuple[int, list[str]]:
    """The first image that OME lists, or else the largest; never a preview or a mask."""
    images = [
        index
        for index, series in enumerate(tiff.series)
        if series.name.lower().removesuffix(" image") not in _NOT_THE_IMAGE
        and not (series.keyframe.is_mask or series.keyframe.is_reduced)
    ] or [0]
    main = images[0] if tiff.is_ome else max(images, key=lambda index: tiff.series[index].size)
    return main, other_series(main, len(images))


def _read_samples(tiff: Any, series: Any, stored: Stored) -> None:
    """What the baseline tags say of colour, alpha and nodata."""
    page, kinds = series.keyframe, tifffile.PHOTOMETRIC
    unnamed = series.kind == "shaped" and "axes" not in tiff.shaped_metadata[stored.series]
    if unnamed and "S" not in stored.axes and len(stored.axes) > 2:
        stored.axes = "Q" * len(stored.axes)
    if series.kind == "imagej" and "Z" not in stored.axes:
        stored.axes = stored.axes.replace("I", "Z")
    if "S" in stored.axes and "C" not in stored.axes:
        decoded_to_rgb = page.photometric == kinds.YCBCR and page.compression in _JPEG
        stored.marked_rgb = page.photometric == kinds.RGB or decoded_to_rgb
        # tifffile marks the last of any four planes as alpha, unless told otherwise.
        by_default = (
            unnamed
            and page.samplesperpixel == 4
            and not (page.dtype == np.uint8 and stored.axes.endswith("S"))
        )
        for offset, kind in enumerate(page.extrasamples, -len(page.extrasamples)):
            if kind != tifffile.EXTRASAMPLE.UNSPECIFIED and not by_default:
                stored.alpha_channel = page.samplesperpixel + offset
        if unnamed and stored.marked_rgb and not stored.axes.endswith("S"):
            # It also marks any three planes as RGB, so they may be slices of a mask or labels.
            stored.axes = stored.axes.replace("S", "Q")
    indexed = page.photometric == kinds.PALETTE and page.bitspersample <= 8 and not tiff.is_lsm
    if indexed and page.colormap is not None:
        table = page.colormap.T
        # Entries should have 16 bits, but some programs write 8.
        stored.palette = (table >> 8 if table.max() > 255 else table).astype(np.uint8)
    with contextlib.suppress(ValueError):
        stored.nodata = float(str(page.tags.valueof(NODATA_TAG)).replace(",", "."))
