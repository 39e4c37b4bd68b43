"""The OME-XML that describes a set of TIFF files from outside."""

from contextlib import AbstractContextManager
from pathlib import Path

from . import tiff
from .stored import Entry, ReadError
from .tiff_metadata import ome_attribute


def images(path: Path) -> AbstractContextManager[list[Entry]]:
    name = ome_attribute(tiff.ome_xml(path), "UUID", "FileName")
    if not name:
        raise ReadError("this OME-XML names no TIFF file; give the image itself")
    if not tiff.beside(path, name).is_file():
        raise ReadError(f"its pixels are in {name!r}, which is not there; copy all the files")
    return tiff.images(tiff.beside(path, name), path)
