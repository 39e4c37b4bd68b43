"""Read an ENVI raster that is given by its header, though GDAL must be given the data file."""

from contextlib import AbstractContextManager
from pathlib import Path

from . import gdal
from .stored import Entry, ReadError

_ENDINGS = ("", ".img", ".dat", ".bsq", ".bil", ".bip", ".raw", ".bin", ".envi", ".sli", ".cube")


def images(path: Path) -> AbstractContextManager[list[Entry]]:
    """Find the data file beside an ENVI header, and list its images."""
    names = (path.stem + case for ending in _ENDINGS for case in (ending, ending.upper()))
    data = next(filter(Path.is_file, map(path.with_name, names)), None)
    if data is None:
        raise ReadError("this is an ENVI header, but its data file is not beside it; give that")
    return gdal.images(data)
