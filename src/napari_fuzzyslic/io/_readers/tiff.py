"""Read TIFF and its variants: OME-TIFF, ImageJ, GeoTIFF, slides and those of microscopes."""

import contextlib
import functools
import logging
import math
import re
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from numpy.typing import NDArray

from ..._utils.types import Box
from .. import _geo, _record
from .._remote import PathOrRemote
from .._units import Length, unit_named
from . import gdal, ome_sets, tiff_metadata
from .stored import TRUNCATED, Entry, Level, Note, ReadError, Stored, StoredChannels, is_preview
from .tiff_pixels import TiffPixels

NODATA_TAG = 42113
_AUXILIARY_NAMES = {"label", "macro", "overview", "map", "probability"}
_JPEG = (6, 7, 33003, 33007, 34892)

_captured = threading.local()


def _capture_log(record: logging.LogRecord) -> bool:
    """Divert tifffile's log messages to a list while this thread is in `_TiffOpener.open`."""
    messages = getattr(_captured, "messages", None)
    if messages is not None:
        messages.append(record.getMessage())
    return messages is None


logging.getLogger("tifffile").addFilter(_capture_log)


@dataclass(frozen=True)
class _TiffOpener:
    """The arguments with which a TIFF is opened, so that it can be reopened in the same way.

    `modified` keeps a file that has changed from being found in the cache of `_parse`.
    """

    place: PathOrRemote
    modified: int
    #: The OME-XML of the set of files that it belongs to.
    xml: str | None = field(default=None, repr=False)
    #: The kinds of metadata that tifffile is to ignore.
    ignored: tuple[str, ...] = ()

    @contextlib.contextmanager
    def open(self) -> Iterator[tuple[Any, list[str]]]:
        """Yield the open `TiffFile`, and a list that collects what tifffile logs about it.

        The log matters because tifffile works around damage rather than raise.
        """
        messages: list[str] = []
        outer, _captured.messages = getattr(_captured, "messages", None), messages
        flags: Any = {f"is_{kind}": False for kind in self.ignored}
        try:
            with self.place.open("rb") as file:
                # Only from a path does it find the other files of a set.
                source: Any = self.place if isinstance(self.place, Path) else file
                with tifffile.TiffFile(source, omexml=self.xml, **flags) as tiff:
                    tiff_metadata.correct_imagej_order(tiff)
                    yield tiff, messages
        finally:
            _captured.messages = outer


@dataclass
class TiffSource:
    """A pixel source for one level of a TIFF series.

    It is pickled without its parsed pages, and each process parses the file once.
    """

    file: _TiffOpener
    series: int
    level: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    chunks: tuple[int, ...]
    parsed: TiffPixels | None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "parsed": None}

    def __getitem__(self, window: Box) -> NDArray[Any]:
        return (self.parsed or _parse(self.file, self.series, self.level))[window]


@functools.lru_cache(maxsize=8)
def _parse(file: _TiffOpener, series: int, level: int) -> TiffPixels:
    with file.open() as (tiff, _):
        return TiffPixels(file.place, tiff.series[series].levels[level])


def _sources(file: _TiffOpener, tiff: Any, series: int) -> list[TiffSource]:
    """Return a source for each level of a series that has as many axes as the finest."""
    levels = [TiffPixels(file.place, level) for level in tiff.series[series].levels]
    return [
        TiffSource(file, series, index, level.shape, level.dtype, level.chunks, level)
        for index, level in enumerate(levels)
        if len(level.shape) == len(levels[0].shape)
    ]


@contextlib.contextmanager
def images(place: PathOrRemote, companion: Path | None = None) -> Iterator[list[Entry]]:
    """List the images of a TIFF. `companion` is another file that holds its OME-XML."""
    modified = place.stat().st_mtime_ns if isinstance(place, Path) else 0
    file, files = _TiffOpener(place, modified), []
    with contextlib.ExitStack() as stack:
        tiff, logged = stack.enter_context(file.open())
        if not tiff.pages:
            raise ReadError(TRUNCATED)
        if tiff.pages.first.dtype is None:
            raise NotImplementedError(f"{tiff.pages.first.bitspersample}-bit samples of this kind")
        if found := ome_sets.set_of(place, tiff.ome_metadata or "", companion):
            # Micro-Manager's own index would join the positions that have a file each.
            is_apart = any(place.name not in names for names in found.images)
            file = replace(file, xml=found.xml, ignored=("shaped", "mmstack")[: 1 + is_apart])
            files = [found.metadata_file] if isinstance(found.metadata_file, Path) else []
            tiff, logged = stack.enter_context(file.open())
        xml = tiff.ome_metadata or ""
        tiff_metadata.check_plane_count(xml)
        other = tiff_metadata.ome_attribute(xml, "BinaryOnly", "MetadataFile")
        note = f"its metadata is in {other!r}, which is not there or omits it; read it alone"
        entries = _entries(file, tiff, logged, by_file=bool(found and not companion))

        def read(function: Callable[[], Stored]) -> Stored:
            stored = function()
            notes = [note] * bool(other) + [*stored.notes]
            return replace(stored, files=[*stored.files, *files], notes=notes)

        yield [entry._replace(read=partial(read, entry.read)) for entry in entries]


def _entries(file: _TiffOpener, tiff: Any, logged: list[str], by_file: bool) -> list[Entry]:
    """Make an entry for each series, and one for a stack that was saved a slice at a time.

    The main one is the first that OME lists (with `by_file`, in this file of a set), or else the
    largest; never a preview or a mask. A georeferenced file has a single entry.
    """
    if any(code in tiff.pages.first.tags for code in _geo.TIFF_TAGS) or gdal.sidecars(file.place):
        return [Entry("", partial(_read_geotiff, file.place, tiff))]
    entries = []
    own = [by_file and any(page and page.parent is tiff for page in each) for each in tiff.series]
    for index, series in enumerate(tiff.series):
        key, name = series.keyframe, series.name
        size = series.size / (key.samplesperpixel if key.samplesperpixel in (3, 4) else 1)
        rank = own[index] if tiff.is_ome else size
        is_auxiliary = name.lower().removesuffix(" image") in _AUXILIARY_NAMES or is_preview(name)
        if (is_auxiliary or key.is_mask or key.is_reduced) and not (own[index] and sum(own) == 1):
            rank = -1 / max(size, 1)
        entries.append(Entry(name, partial(_read, file, tiff, index, logged), rank))
    kinds = {(s.kind, s.name, s.axes, s.shape, s.dtype) for s in tiff.series}
    first = tiff.series[0]
    is_slice = first.size == first.keyframe.size and first.keyframe.axes in ("YX", "YXS")
    if len(entries) > 1 == len(kinds) and first.kind == "shaped" and is_slice:
        entries = [entry._replace(rank=-1) for entry in entries]
        entries.append(Entry("stack", partial(_read_appended, replace(file, ignored=("shaped",)))))
    return entries


def _read_appended(file: _TiffOpener) -> Stored:
    """Read as one Z stack the slices that were saved singly, which tifffile lists as series."""
    with file.open() as (tiff, logged):
        stored = _read(file, tiff, 0, logged)
        if len(tiff.series) > 1:
            raise ReadError("its slices are stored in different ways; pick one with --series")
        if _ends_early(tiff, logged):
            raise ReadError(TRUNCATED)
    note = Note("the pages were saved one at a time; read them as Z", "--axes changes that")
    return replace(stored, axes="Z" + stored.axes[1:], notes=[note])


def _read_geotiff(place: PathOrRemote, tiff: Any) -> Stored:
    """Read a georeferenced TIFF through GDAL, with any record that `write_labels` left in it."""
    TiffPixels(place, tiff.series[0])  # This refuses a truncated file before GDAL reads it.
    first = tiff.pages.first
    stored = gdal.read(gdal.Dataset(place, "GTiff"), samples_last=first.axes.endswith("S"))
    record = _record.from_tag(first.tags.valueof(_record.TIFF_TAG))
    if record and stored.levels[0].pixels.shape[0] > 1 and stored.axes == "SYX":
        stored = replace(stored, axes=str(record.get("axes", "S"))[0] + "YX")
    finest, *rest = stored.levels
    return replace(stored, levels=[replace(finest, origin=_origin(record)), *rest], record=record)


def _origin(record: dict[str, Any] | None) -> dict[str, Length]:
    """Return the origin that `write_labels` recorded, for each axis that has a finite one."""
    shifts, unit = (record or {}).get("origin"), unit_named((record or {}).get("unit"))
    return {
        axis: Length(shift, unit)
        for axis, shift in (shifts.items() if isinstance(shifts, dict) else ())
        if isinstance(shift, float) and math.isfinite(shift)
    }


def _read(file: _TiffOpener, tiff: Any, index: int, logged: list[str]) -> Stored:
    """Describe one series of a TIFF. `logged` is what tifffile has logged about the file."""
    series = tiff.series[index]
    if series.keyframe.compression not in tifffile.TIFF.DECOMPRESSORS:
        raise NotImplementedError(f"compression {series.keyframe.compression!r}")
    sources = _sources(file, tiff, index)
    parsed = [source.parsed for source in sources if source.parsed]
    notes = _check_planes(file, tiff, series, parsed[0], logged)
    record = _record.from_tag(tiff.pages.first.tags.valueof(_record.TIFF_TAG))
    axes, channels = _axes_and_channels(tiff, series, index, parsed[0].axes)
    spacing, names = tiff_metadata.describe(tiff, series, index, axes)
    # If a nodata value is declared, absent tiles hold it and need no mask.
    masks: list[Any] = [each.stored_tiles() if channels.nodata is None else None for each in parsed]
    if masks[0] is not None:
        notes.append("some tiles were never stored; their pixels are invalid")
    plane = (series.keyframe.imagelength, series.keyframe.imagewidth)
    for number, other in enumerate(tiff.series):
        if number != index and other.keyframe.is_mask and other.shape == plane:
            masks, channels = _sources(file, tiff, number), replace(channels, nodata=None)
    # A level that lacks a mask of its own is refused, since the last one does not fit it.
    masks += masks[-1:] * (len(sources) - len(masks))
    levels = [Level(source, mask=mask) for source, mask in zip(sources, masks, strict=False)]
    return Stored(
        [replace(levels[0], spacing=spacing, origin=_origin(record)), *levels[1:]],
        axes,
        replace(channels, names=names),
        record=record,
        files=[path for path in parsed[0].files if isinstance(path, Path)],
        notes=notes + tiff_metadata.information_bar_notes(tiff, series.keyframe),
    )


def _check_planes(
    file: _TiffOpener, tiff: Any, series: Any, pixels: TiffPixels, logged: list[str]
) -> list[str]:
    """Refuse a truncated file, and return notes on metadata that does not match the planes."""
    described = (
        series.kind not in ("generic", "uniform")
        and pixels.consistent
        and not any("shaped series" in text for text in logged)
    )
    if (pixels.missing or not described) and _ends_early(tiff, logged):
        raise ReadError(TRUNCATED)
    if pixels.missing and not isinstance(file.place, Path):
        raise ReadError("some of its planes are in other files; download them all")
    if pixels.missing:
        return [
            f"the metadata lists {pixels.missing} planes that are not there; kept the shape "
            f"{pixels.shape}, with zeros for any gap in it"
        ]
    is_binary_only = "BinaryOnly" in (tiff.ome_metadata or "")
    if not described and (tiff.is_imagej or tiff.is_ome or tiff.is_shaped) and not is_binary_only:
        return ["the metadata contradicts the pixels; trusted the pixels"]
    return []


def _ends_early(tiff: Any, logged: list[str]) -> bool:
    """Return whether planes are missing because the file is truncated, not its header stale."""
    first = tiff.pages.first
    if tiff.is_imagej and first.is_final and not tiff.pages.is_multipage:
        # ImageJ lists only the first plane of a large stack; more than that one is there.
        return bool(tiff.filehandle.size >= first.dataoffsets[0] + 2 * first.nbytes)
    return any(re.search("invalid page offset|corrupted tag list", text) for text in logged)


def _axes_and_channels(tiff: Any, series: Any, index: int, axes: str) -> tuple[str, StoredChannels]:
    """Return the corrected axes, and what the baseline tags say of colour, alpha and nodata."""
    page, kinds = series.keyframe, tifffile.PHOTOMETRIC
    rgb, alpha, palette, nodata = False, None, None, None
    unnamed = series.kind == "shaped" and "axes" not in tiff.shaped_metadata[index]
    if unnamed and "S" not in axes and len(axes) > 2:
        axes = "Q" * len(axes)
    if series.kind == "imagej" and "Z" not in axes:
        axes = axes.replace("I", "Z")
    if "S" in axes and "C" not in axes:
        decoded_to_rgb = page.photometric == kinds.YCBCR and page.compression in _JPEG
        rgb = page.photometric == kinds.RGB or decoded_to_rgb
        # tifffile marks the last of any four planes as alpha, unless told otherwise.
        by_default = (
            unnamed
            and page.samplesperpixel == 4
            and not (page.dtype == np.uint8 and axes.endswith("S"))
        )
        for offset, kind in enumerate(page.extrasamples, -len(page.extrasamples)):
            if kind != tifffile.EXTRASAMPLE.UNSPECIFIED and not by_default:
                alpha = page.samplesperpixel + offset
        if unnamed and rgb and not axes.endswith("S"):
            # It also marks any three planes as RGB, so they may be slices of a mask or labels.
            axes = axes.replace("S", "Q")
    indexed = page.photometric == kinds.PALETTE and page.bitspersample <= 8 and not tiff.is_lsm
    if indexed and page.colormap is not None:
        table = page.colormap.T
        # Entries should have 16 bits, but some programs write 8.
        palette = (table >> 8 if table.max() > 255 else table).astype(np.uint8)
    with contextlib.suppress(ValueError):
        nodata = float(str(page.tags.valueof(NODATA_TAG)).replace(",", "."))
    return axes, StoredChannels(rgb=rgb, palette=palette, alpha=alpha, nodata=nodata)
