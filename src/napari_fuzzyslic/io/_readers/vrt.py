"""GDAL's virtual rasters, whose pixels lie in other files."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

from . import gdal
from .stored import Entry, ReadError, Stored

#: GDAL's prefixes for archives and servers, and its names for a part of a file.
_NO_PATH = re.compile(r"/vsi|\w\w+:")


@contextmanager
def images(path: Path) -> Iterator[list[Entry]]:
    def read() -> Stored:
        files: dict[Path, None] = {}
        is_scattered = _collect(path, files)
        stored = gdal.read(gdal.Dataset(path, "VRT"))
        return replace(stored, files=[*stored.files, *files], is_scattered=is_scattered)

    yield [Entry("", read)]


def _collect(path: Path, files: dict[Path, None]) -> bool:
    """Note its sources and theirs, and say whether any is no plain file."""
    is_scattered = False
    for element in ElementTree.parse(path).iter():
        name = (element.text or "").strip()
        if element.tag not in ("SourceFilename", "SourceDataset"):
            continue
        if _NO_PATH.match(name):
            is_scattered = True
            continue
        is_relative = {k.lower(): v for k, v in element.items()}.get("relativetovrt") == "1"
        source = (path.parent / name if is_relative else Path(name)).resolve()
        if not source.exists():
            raise ReadError(f"its pixels are in {name!r}, which is not there; copy all the files")
        if source not in files:
            files[source] = None
            is_scattered |= source.suffix.lower() == ".vrt" and _collect(source, files)
    return is_scattered
