"""Resolve the IN arguments to images: expand wildcards, stack files, and split plates."""

import glob
import logging
import os
from argparse import Namespace
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any
from urllib.parse import unquote

from .. import io
from ..io._outputs import full_stem, stem
from ..io._readers.ome_sets import first_files
from ..io._readers.read import scene_numbers
from ..io._remote import is_url, without_credentials

Source = Path | str  # a URL stays text

_logger = logging.getLogger("napari_fuzzyslic")


@dataclass(frozen=True)
class Input:
    """One image: a file, a stack of files, or one of the images in a file."""

    sources: tuple[Source, ...]
    series: int | str | None
    field: str = ""  # its name within the file

    def __str__(self) -> str:
        more = f" and {len(self.sources) - 1} more" * (len(self.sources) > 1)
        return f"{self.file}{more} {self.field}".rstrip()

    @property
    def file(self) -> str:
        """The path or URL of the first file, without any credentials."""
        return without_credentials(self.sources[0])

    @property
    def source(self) -> Any:
        """The file, or the list of files to stack, as `segment_image` takes it."""
        return self.sources[0] if len(self.sources) == 1 else list(self.sources)

    @property
    def stem(self) -> str:
        """The name that outputs in a folder start with. A stack takes its files' common prefix."""
        stems = [_stem(source) for source in self.sources]
        name = stems[0] if len(stems) == 1 else os.path.commonprefix(stems).rstrip("0_-. ")  # noqa: RUF071
        return "_".join(filter(None, [name or "stack", self.field]))


def _stem(source: Source) -> str:
    """Return a name for a file or URL, which includes any path within a Zarr store."""
    if isinstance(source, Path):
        return full_stem(source)
    parts = PurePosixPath(unquote(without_credentials(source))).parts
    store = next((i for i, part in enumerate(parts) if part.endswith(".zarr")), len(parts) - 1)
    return "_".join([stem(Path(parts[store])), *parts[store + 1 :]]).replace("\\", "_")


def expanded(texts: Sequence[str]) -> list[Source]:
    """Return the paths and URLs, with wildcards expanded, since Windows leaves that to programs.

    A name that matches nothing stays as it is.
    """
    sources: list[Source] = []
    for text in texts:
        if is_url(text):
            sources.append(text)
        else:
            matches = [] if os.path.lexists(text) else sorted(glob.glob(text))  # noqa: PTH207
            sources += map(Path, matches or [text])
    return sources


def local_paths(texts: Sequence[str]) -> list[Path]:
    """Return the paths among the arguments, with wildcards expanded and without URLs."""
    return [source for source in expanded(texts) if isinstance(source, Path)]


def inputs_of(
    sources: Sequence[Source], options: Namespace, every_field: bool, every_scene: bool = False
) -> list[Input]:
    """Return an `Input` for each source, or one for all with ``--stack``.

    With `every_field` and no ``--series``, a plate gives one for each of its fields. With
    `every_scene` and ``--series all``, any file gives one for each of its images. With
    `every_scene`, an image that is stored in several of the sources is given once.
    """
    is_stack = options.stack and len(sources) > 1
    if every_scene and not is_stack and len(sources) > 1:
        sources = _once_each(sources, whole_sets=options.series is not None)
    if every_scene and options.series == "all":
        groups = [tuple(sources)] if is_stack else [(source,) for source in sources]
        return [each for group in groups for each in _scenes(group)]
    if is_stack:
        return [Input(tuple(sources), options.series)]
    inputs = []
    for source in sources:
        fields = _fields(source) if every_field and options.series is None else []
        inputs += fields or [Input((source,), options.series)]
    return inputs


def _once_each(sources: Sequence[Source], whole_sets: bool) -> list[Source]:
    """Leave out the OME-TIFF files that give the same images as an earlier one, and say so."""
    repeats: dict[Source, Path] = {
        path: first for path, first in first_files(sources, whole_sets).items() if path != first
    }
    for first, count in Counter(repeats.values()).items():
        _logger.warning("%s: stands for %d files of its set, which are read once", first, count + 1)
    return [source for source in sources if source not in repeats]


def _scenes(sources: tuple[Source, ...]) -> list[Input]:
    """Return an `Input` for each image in the first of the sources, or for one named ``all``."""
    with suppress(ValueError, OSError, ImportError):
        series = io.list_series(sources[0])
        if "all" in series.names:  # as the joined variables of a NetCDF file are
            return [Input(sources, "all")]
        if len(series.names) > 1:
            return [Input(sources, at, series.stems[at]) for at in scene_numbers(sources[0])]
    return [Input(sources, None)]


def _fields(source: Source) -> list[Input]:
    """Return an `Input` for each field of a plate, and none for any other source."""
    # What cannot be listed cannot be read either, and is reported in its turn.
    with suppress(ValueError, OSError, ImportError):
        if (series := io.list_series(source)).is_plate:
            return [Input((source,), number, name) for number, name in enumerate(series.stems)]
    return []
