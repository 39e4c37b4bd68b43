"""Read an OME-XML companion file, which describes a set of TIFF files."""

from contextlib import AbstractContextManager
from pathlib import Path

from . import tiff
from .ome_sets import ome_xml, sibling_file
from .stored import MISSING_FILE, Entry, ReadError
from .tiff_metadata import ome_attribute


def images(path: Path) -> AbstractContextManager[list[Entry]]:
    """List the images that a companion file describes, by opening the first TIFF that it names."""
    name = ome_attribute(ome_xml(path), "UUID", "FileName")
    if not name:
        raise ReadError("this OME-XML names no TIFF file; give the image itself")
    if not sibling_file(path, name).is_file():
        raise ReadError(MISSING_FILE.format(name))
    return tiff.images(sibling_file(path, name), path)
