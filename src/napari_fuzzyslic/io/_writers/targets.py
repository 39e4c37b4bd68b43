"""Find out what lies at the path of an output, and whether it may be replaced."""

import os
import re
import sqlite3
import zlib
from collections.abc import Callable, Iterable
from contextlib import closing, suppress
from pathlib import Path
from urllib.parse import quote

from .. import _record
from .._readers.table import BY_NAME, FORMATS, is_zarr

#: How our record begins, in a PNG text chunk or in JSON.
_RECORD_START = re.compile(rb'(tEXt%b\0|"%b":\s*)\{' % ((_record.KEY.encode(),) * 2))
_HEAD = 2**20


def enclosing_store(path: Path) -> Path | None:
    """Return the outermost Zarr group that a path lies inside, or None."""
    return next(filter(is_zarr, reversed(path.absolute().parents)), None)


def is_ngff_label_path(path: Path) -> bool:
    """Return whether a path has the form ``IMAGE.zarr/labels/NAME``."""
    return path.parent.name == "labels" and is_zarr(path.parent.parent)


def is_our_store(path: Path) -> bool:
    """Return whether a Zarr group carries this package's record."""
    files = (path / "zarr.json", path / ".zattrs")
    return any(file.is_file() and _RECORD_START.search(file.read_bytes()) for file in files)


def is_foreign_image(path: Path) -> bool:
    """Return whether a path holds an image, even a damaged one, that this package did not write."""
    if path.is_dir():
        return is_zarr(path) and not is_our_store(path)
    if not path.is_file():
        return False
    with path.open("rb") as file:
        head = file.read(_HEAD)
    if head.startswith(b"SQLite format 3"):
        return _has_tiles(path)
    if head.startswith(b"\x1f\x8b"):
        with suppress(zlib.error):
            head = zlib.decompressobj(wbits=31).decompress(head, _HEAD)
    kinds = [row for row in FORMATS if row.signature and re.match(row.signature, head, re.DOTALL)]
    if BY_NAME["TIFF"] in kinds:
        return not _is_our_tiff(path)
    return bool(kinds) and not _RECORD_START.search(head)


def _is_our_tiff(path: Path) -> bool:
    import tifffile

    with suppress(Exception), tifffile.TiffFile(path) as tiff:
        return f'name="{_record.KEY}"' in tiff.pages.first.tags.valueof(_record.TIFF_TAG, "")
    return False


def _has_tiles(path: Path) -> bool:
    """Return whether a GeoPackage holds raster tiles, as it may besides polygons."""
    address = f"file:{quote(str(path.absolute()))}?immutable=1"
    with suppress(sqlite3.Error), closing(sqlite3.connect(address, uri=True)) as database:
        return bool(database.execute("SELECT 1 FROM gpkg_tile_matrix_set").fetchone())
    return False


def check_local(target: Path) -> None:
    """Refuse a URL as an output, which as a `Path` would make a folder such as ``s3:``.

    The message leaves the URL out, since it may be signed.
    """
    if re.match(r"[a-z][a-z0-9+]+:[/\\]", str(target), re.IGNORECASE):
        raise ValueError("outputs cannot be written to a URL; give a path, and upload them after")


def check_target(
    target: Path,
    inputs: Iterable[object],
    overwrite: bool,
    replaces: Callable[[Path], bool] = is_zarr,
) -> None:
    """Refuse an output that would harm an input, or replace something without `overwrite`.

    An existing folder may be replaced only if `replaces` is true of it.
    """
    check_local(target)
    real = target.resolve()
    for source in (path.resolve() for path in inputs if isinstance(path, Path) and path.exists()):
        same = real.exists() and real.samefile(source)
        within = source in real.parents and not is_ngff_label_path(real)
        if same or within or real in source.parents:
            hint = f", or add labels to it as {source / 'labels' / 'NAME'}" * is_zarr(source)
            raise ValueError(f"{target}: writing there would change an input; choose another{hint}")
    if not os.path.lexists(target):
        return
    if target.is_dir() and not replaces(target):
        raise IsADirectoryError(f"{target}: this is a folder, and only a Zarr store is replaced")
    if not overwrite:
        raise FileExistsError(
            f"{target}: it exists already, and is given as an output; name another, or add "
            "--overwrite if it may be lost"
        )
