"""Find out what lies at the path of an output, and whether it may be replaced."""

import json
import os
import re
import zlib
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from .. import _record
from .._readers.table import is_zarr

#: What precedes our record in a PNG, in a NIfTI header, and on the first line of GeoJSON. Other
#: programs that save GeoJSON keep the record, but not that line.
_BEFORE_RECORD = re.compile(
    rb'\x89PNG.{,99}tEXt%b\0|(.{360}|.{552})\{"%b": |'
    rb'\{"type": "FeatureCollection", "%b": (?=[^\n]*"features": \[\r?\n)'
    % ((_record.KEY.encode(),) * 3),
    re.DOTALL,
)
_HEAD = 2**23


def enclosing_store(path: Path) -> Path | None:
    """Return the outermost Zarr group that a path lies inside, or None."""
    return next(filter(is_zarr, reversed(path.absolute().parents)), None)


def is_ngff_label_path(path: Path) -> bool:
    """Return whether a path has the form ``IMAGE.zarr/labels/NAME``."""
    return path.parent.name == "labels" and is_zarr(path.parent.parent)


def record_in(path: Path) -> dict[str, Any] | None:
    """Return this package's record in a Zarr group, TIFF, NIfTI, PNG or GeoJSON, or else None."""
    import tifffile

    with suppress(Exception):  # A file that is not ours may be anything.
        if path.is_dir():
            found = next(filter(Path.is_file, (path / "zarr.json", path / ".zattrs")))
            group = json.loads(found.read_bytes())
            return _record.valid_record(group.get("attributes", group)[_record.KEY])
        with path.open("rb") as file:
            head = file.read(_HEAD)
        if head.startswith(b"\x1f\x8b"):
            head = zlib.decompressobj(wbits=31).decompress(head, _HEAD)
        if start := _BEFORE_RECORD.match(head):
            text = head[start.end() :].decode("latin-1")
            return _record.valid_record(json.JSONDecoder().raw_decode(text)[0])
        with tifffile.TiffFile(path) as tiff:
            return _record.from_tag(tiff.pages.first.tags.valueof(_record.TIFF_TAG))
    return None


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
