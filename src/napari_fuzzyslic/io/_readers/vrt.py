"""Read GDAL's virtual rasters (VRT), whose pixels lie in other files."""

import re
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

from . import gdal
from .stored import MISSING_FILE, ReadError, Stored

#: GDAL's prefixes for archives and servers, and its names for a part of a file.
_NO_PATH = re.compile(r"/vsi|\w\w+:")


def image(path: Path) -> Stored:
    """Describe the raster of a VRT file, with the files that it is made of."""
    files: dict[Path, None] = {}
    has_virtual = _collect_sources(path, files)
    stored = gdal.read(gdal.Dataset(path, "VRT"))
    return replace(stored, files=[*stored.files, *files], skips_size_check=has_virtual)


def _collect_sources(path: Path, files: dict[Path, None]) -> bool:
    """Add the files that a VRT refers to, at any depth, to `files`.

    Return whether any source is not a plain file, such as one in an archive or on a server.
    """
    has_virtual = False
    for element in ElementTree.parse(path).iter():
        name = (element.text or "").strip()
        if element.tag not in ("SourceFilename", "SourceDataset"):
            continue
        if _NO_PATH.match(name):
            has_virtual = True
            continue
        is_relative = {k.lower(): v for k, v in element.items()}.get("relativetovrt") == "1"
        source = (path.parent / name if is_relative else Path(name)).resolve()
        if not source.exists():
            raise ReadError(MISSING_FILE.format(name))
        if source not in files:
            files[source] = None
            has_virtual |= source.suffix.lower() == ".vrt" and _collect_sources(source, files)
    return has_virtual
