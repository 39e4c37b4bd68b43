"""The OME-XML that describes a set of TIFF files from outside."""

from contextlib import AbstractContextManager
from pathlib import Path

from . import tiff
from .stored import MISSING_FILE, Entry, ReadError
from .tiff_metadata import ome_attribute


def images(path: Path) -> AbstractContextManager[list[Entry]]:
    name = ome_attribute(tiff.ome_xml(path), "UUID", "FileName")
    if not name:
        raise ReadError("this OME-XML names no TIFF file; give the image itself")
    if not tiff.sibling_file(path, name).is_file():
        raise ReadError(MISSING_FILE.format(name))
    return tiff.images(tiff.sibling_file(path, name), path)
