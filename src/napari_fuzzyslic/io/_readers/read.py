"""Open a path as an `Image`: pick the format's reader, then interpret what it found."""

import logging
import math
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from numbers import Integral, Real
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from ..._utils.arrays import IN_MEMORY
from .._metadata import folders
from .._metadata.channels import check_channel_keys
from .._metadata.interpret import ReadRequest, interpret
from .._model import Image
from .._remote import PathOrRemote, Remote, locate
from . import table
from .limits import check_block_size, check_file_size
from .stored import Entry, Level, Note, ReadError, Stored, check_index, decoding

Location: TypeAlias = str | os.PathLike[str]

_logger = logging.getLogger("napari_fuzzyslic")


def read_image(
    path: Location | Sequence[Location],
    *,
    series: int | str | None = None,
    level: int = 0,
    axes: str | None = None,
    channels: Sequence[int | str] | None = None,
    lazy: bool | None = None,
    as_labels: bool = False,
    stack: str | None = None,
    nodata: float | None = None,
) -> Image:
    """Read an image, with its axes, calibration, validity and georeferencing.

    Parameters
    ----------
    path : path, URL, or a list of them
        A file or store in a supported format, or a folder or list of files that make one image.
    series : int or str, optional
        Which image of a file that holds several, by number or by name. By default, the main one.
    level : int
        The level of the pyramid, 0 being the finest.
    axes : str, optional
        The meaning of the axes in the order that they are stored, as letters of ``TPZYXC``.
    channels : sequence of int or str, optional
        The channels to keep, by index or by name.
    lazy : bool, optional
        True for Dask arrays and False for NumPy. By default, Dask past 2**26 values.
    as_labels : bool
        Whether the file holds labels or a mask. If so, no palette is applied, and no unnamed axis
        is taken for channels.
    stack : {"C", "Z", "T"}, optional
        Whether each file of a folder or list is a band, a slice or a date. By default, maps are
        bands and all else slices.
    nodata : float, optional
        The value that stands for no data, in place of any that the file declares.

    Returns
    -------
    Image
        The image, with its axes in the order ``TPZYXC``. Its `notes` say what was assumed, and are
        also logged as warnings.

    Raises
    ------
    FileNotFoundError
        If the file, or a part of it, does not exist.
    ValueError
        If the file is empty, damaged, unsupported or past a limit, or an argument does not fit it.
    ImportError
        If the format needs an extra that is not installed.
    ConnectionError, PermissionError
        If a server keeps failing, or refuses.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import numpy as np, tifffile
    >>> from napari_fuzzyslic.io import read_image
    >>> pixels = np.zeros((2, 48, 64), np.uint16)
    >>> metadata = {"axes": "CYX", "PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5}
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "cells.ome.tif")
    ...     tifffile.imwrite(path, pixels, metadata=metadata)
    ...     image = read_image(path)
    >>> image.axes, image.pixels.shape
    ('YXC', (48, 64, 2))
    >>> image.spacing, image.unit
    ((0.5, 0.5), 'micrometer')
    """
    if not isinstance(series, Integral | str | None):
        raise TypeError(f"series is {series!r}; give a whole number, counting from 0, or a name")
    if not isinstance(level, Integral):
        raise TypeError(f"level is {level!r}; give a whole number, counting from 0")
    if not isinstance(axes, str | None):
        raise TypeError(f"axes is {axes!r}; give letters such as 'ZYX'")
    if not isinstance(nodata, Real | None):
        raise TypeError(f"nodata is {nodata!r}; give a number")
    if stack is not None and str(stack).upper() not in ("C", "Z", "T"):
        raise ValueError(f"stack is {stack!r}; give 'C' for bands, 'Z' for slices or 'T' for dates")
    check_channel_keys(channels)
    request = ReadRequest(series, level, axes, channels, as_labels, stack and stack.upper(), nodata)
    image = open_lazily(path, request)
    if lazy is None:
        lazy = math.prod(image.pixels.shape) > IN_MEMORY
    pixels = image.pixels.array(lazy, len(image.channel_names))
    valid = None if image.valid is None else image.valid.array_like(image.pixels, pixels)
    return replace(image, pixels=pixels, valid=valid)


def open_lazily(source: Location | Sequence[Location], request: ReadRequest) -> Image:
    """Open an image whose arrays are views of the file, and log its notes as warnings.

    The views read nothing until they are sliced, except that a lone PNG or JPEG is decoded at once.
    """
    places = _locate_all(source)
    image = _open(places, request, preload=True)
    notes = tuple(note if isinstance(note, Note) else Note(note) for note in image.notes)
    for note in notes:
        _logger.warning("%s: %s", places[0], note)
    return replace(image, notes=notes)


class SeriesList(NamedTuple):
    """The names of a file's images, by number, and whether they are the fields of a plate."""

    names: tuple[str, ...]
    is_plate: bool

    @property
    def stems(self) -> tuple[str, ...]:
        """A distinct text for each image that is safe to use in a file name."""
        stems = [re.sub(r"\W+", "_", name).strip("_") for name in self.names]
        if all(stems) and len({stem.casefold() for stem in stems}) == len(stems):
            return tuple(stems)
        return tuple(f"{index}_{stem}".rstrip("_") for index, stem in enumerate(stems))


def list_series(path: Location | Sequence[Location]) -> SeriesList:
    """Name the images that a file holds, such as the fields of a plate, and read no pixels.

    Parameters
    ----------
    path : path, URL, or a list of them
        A file, store, folder or list of files, as for `read_image`.

    Returns
    -------
    SeriesList
        A named tuple. Its `names` are in the order of `read_image`'s `series`, with ``""`` for an
        image that has no name, and `is_plate` says whether they are the fields of a plate or well.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import numpy as np, tifffile
    >>> from napari_fuzzyslic.io import list_series
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "slide.ome.tif")
    ...     with tifffile.TiffWriter(path) as tiff:
    ...         for name in ("left", "right"):
    ...             tiff.write(np.zeros((48, 64), np.uint8), metadata={"Name": name})
    ...     list_series(path)
    SeriesList(names=('left', 'right'), is_plate=False)
    """
    with _contents(_locate_all(path), None) as contents:
        if isinstance(contents, folders.FileSet):
            return SeriesList(("",), False)
        return SeriesList(tuple(entry.name for entry in contents), contents[0].in_plate)


def scene_numbers(path: Location) -> list[int]:
    """Return the numbers of a file's images, less any thumbnail, label or mask among them."""
    with _contents(_locate_all(path), None) as contents:
        ranks = [0.0] if isinstance(contents, folders.FileSet) else [e.rank for e in contents]
    return [at for at, rank in enumerate(ranks) if rank >= 0] or [ranks.index(max(ranks))]


def can_read(source: Location) -> bool:
    """Return whether a path seems to hold an image.

    For a URL the name alone decides, since asking the server takes time.
    """
    place = locate(source)
    if isinstance(place, Remote):
        row = table.named(place.name)
        return bool(row.by_url if row else ".zarr/" in str(place))
    try:
        with decoding(place):
            if place.is_dir() and not table.recognise(place):
                return bool(folders.in_folder(place, None))
            return bool(table.format_of(place))
    except ImportError:
        return True  # Reading it will name the extra.
    except (OSError, ValueError):
        return False


def _locate_all(source: Any) -> list[PathOrRemote]:
    """Return a `Path` or `Remote` for each path or URL given, and check that local ones exist."""
    sources = [source] if isinstance(source, str | os.PathLike) else source
    if not isinstance(sources, Sequence) or not all(
        isinstance(each, str | os.PathLike) for each in sources
    ):
        raise TypeError(f"path is a {type(source).__name__}; give a path, a URL or a list of them")
    if not sources:
        raise ValueError("the list of files is empty; give at least one")
    places = [locate(each) for each in sources]
    for place in places:
        if isinstance(place, Path) and not place.exists():
            raise FileNotFoundError(f"{place}: no such file or folder")
    return places


@contextmanager
def _contents(
    places: list[PathOrRemote], stack: str | None
) -> Iterator[Sequence[Entry] | folders.FileSet]:
    """Open a file or a set of DICOM files, and yield the images that it holds.

    For any other folder or list, yield the files that are to be stacked.
    """
    first = places[0]
    with decoding(first):
        target: Any = first.absolute() if isinstance(first, Path) else first
        if len(places) > 1:
            members = folders.from_list(places, stack)
        elif isinstance(first, Path) and first.is_dir() and not table.recognise(first):
            members = folders.in_folder(first, stack)
        else:
            members = None
        if members and not members.is_dicom:
            yield members
            return
        row = table.BY_NAME["DICOM"] if members else table.format_of(first)
        with row.reader(first)(members.places if members else target) as entries:
            if not entries:
                raise ReadError("the file holds no image")
            yield [_noted(entry, members.notes) for entry in entries] if members else entries


def _noted(entry: Entry, notes: Sequence[str]) -> Entry:
    """Return an entry whose image has further notes."""
    return entry._replace(read=lambda: replace(s := entry.read(), notes=[*s.notes, *notes]))


def _open(places: list[PathOrRemote], request: ReadRequest, preload: bool = False) -> Image:
    """Open the requested image of a file, or the stack that several files make.

    With `preload`, pixels that can only be decoded whole are read now and kept.
    """
    first = places[0]
    path = first.absolute() if isinstance(first, Path) else None
    with _contents(places, request.stack) as contents:
        if isinstance(contents, folders.FileSet):
            from .._metadata import stacks

            each = ReadRequest(request.series, request.level, as_labels=request.as_labels)
            stored, reference = stacks.join(contents, lambda place: _open([place], each))
            index, name = reference.series, reference.series_name
            request = replace(request, level=0)  # Each file has been opened at the level asked for.
        else:
            index, notes = _choose_series(contents, request)
            stored, reference = contents[index].read(), None
            stored = replace(stored, notes=[*notes, *stored.notes])
            name = contents[index].name
        listed = [place.absolute() for place in places if isinstance(place, Path)]
        files = tuple(dict.fromkeys([*listed, *stored.files]))
        _check_sizes(stored, request.level, [*files] if path else places)
        has_labels = stored.record is not None and "channels" not in stored.record
        is_labels = stored.is_labels or request.as_labels or has_labels
        levels = list(map(_preloaded, stored.levels)) if preload else stored.levels
        stored = replace(stored, levels=levels, is_labels=is_labels)
        # Each image of a stack watches its own files.
        watched = () if reference else files or places
        image = interpret(str(first), stored, request, watched)
    image = stacks.with_pyramid_of(image, reference) if reference else image
    url = None if path else str(first)
    return replace(image, path=path, url=url, files=files, series=index, series_name=name)


def _choose_series(entries: Sequence[Entry], request: ReadRequest) -> tuple[int, list[str]]:
    """Return the index of the requested image, or else of the main one, and any note on that."""
    names = [entry.name for entry in entries]
    if isinstance(request.series, str):
        if request.series.strip("/") not in names:
            known = ", ".join(filter(None, names[:20])) or "no names"
            raise ReadError(f"there is no series {request.series!r}; the file has {known}")
        return names.index(request.series.strip("/")), []
    if request.series is not None:
        return check_index("series", request.series, len(entries)), []
    if entries[-1].joins and any(channel in names for channel in request.channels or ()):
        return len(entries) - 1, []
    index = max(range(len(entries)), key=lambda index: entries[index].rank)
    count = sum(entry.rank >= 0 for entry in entries)
    which = f"{index} ({' '.join(names[index].split())})" if names[index] else index
    note = Note(f"the file holds {count} images; read series {which}", "--series picks another")
    return index, [note] * (count > 1)


def _check_sizes(stored: Stored, level: int, places: Sequence[PathOrRemote]) -> None:
    """Refuse the finest or the chosen level if its chunks are too large or its files too small.

    Absent chunks are legal, but reading a vast array of nothing else would take days.
    """
    for each in (*stored.levels[:1], *stored.levels[level : level + 1]):
        check_block_size(getattr(each.pixels, "chunks", None) or (), each.pixels.dtype)
        if not stored.skips_size_check:
            check_file_size(each.pixels.shape, each.pixels.dtype, places)


def _preloaded(level: Level) -> Level:
    """Return the level with any source that can only be decoded whole replaced by its pixels."""

    def load(source: Any) -> Any:
        is_whole = getattr(source, "is_whole", False)
        return source[tuple(map(slice, source.shape))] if is_whole else source

    return replace(level, pixels=load(level.pixels), mask=load(level.mask))
