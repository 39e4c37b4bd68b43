"""Write and read the record of the version and settings that outputs carry."""

import dataclasses
import json
import os
import re
from collections.abc import Mapping, Sequence
from html import escape, unescape
from typing import Any

from .._version import __version__
from ._readers.stored import ReadError

KEY = "napari_fuzzyslic"
FORMAT_VERSION = 1
#: GDAL's tag for named items of text, which ``gdalinfo`` and QGIS display.
TIFF_TAG = 42112
#: The scheme, with one slash if the URL has been through a `Path`, and the host with its path.
_URL = re.compile(r"(?i)(\b[a-z][a-z0-9+]{1,15}://|https?:[/\\])(?:[^/\\\s]*@)?([^?#\n]*)\S*")


def make_record(settings: Mapping[str, Any] | None) -> dict[str, Any]:
    """Return the record for these settings as plain JSON values, without URL credentials."""
    plain = json.loads(json.dumps(dict(settings or {}), default=_plain, allow_nan=False))
    return {"format_version": FORMAT_VERSION, "version": __version__, "settings": _scrubbed(plain)}


def _scrubbed(value: Any) -> Any:
    """Remove passwords and queries from all URLs in a JSON value, since outputs get shared."""
    if isinstance(value, dict):
        return {_scrubbed(key): _scrubbed(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_scrubbed(item) for item in value]
    return _URL.sub(r"\1\2", value) if isinstance(value, str) else value


def _plain(value: Any) -> Any:
    """Convert a dataclass, path or NumPy value to something that JSON can hold."""
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return dataclasses.asdict(value)
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if hasattr(value, "tolist"):
        return value.tolist()
    raise TypeError(f"settings must be numbers, text, lists or dicts, not {type(value).__name__}")


def valid_record(record: object) -> dict[str, Any] | None:
    """Return a value from a file if it is a valid record, or else None.

    A record of a later format version raises `ReadError`.
    """
    if not isinstance(record, dict) or not isinstance(record.get("format_version"), int):
        return None
    if record["format_version"] > FORMAT_VERSION:
        raise ReadError(
            f"it has format version {record['format_version']}, and this release reads up to "
            f"{FORMAT_VERSION}; upgrade napari-fuzzyslic"
        )
    return record if isinstance(record.get("settings"), dict) else None


def to_tag(record: Mapping[str, Any], bands: Sequence[str] = ()) -> str:
    """Encode a record, and the names of any bands, as GDAL's metadata tag in a TIFF."""
    items = {f'name="{KEY}"': json.dumps(record)}
    items |= {f'name="DESCRIPTION" sample="{i}" role="description"': n for i, n in enumerate(bands)}
    # GDAL escapes an item's text, then escapes that again as XML.
    texts = (f"<Item {k}>{escape(escape(v, False), False)}</Item>" for k, v in items.items())
    return f"<GDALMetadata>{''.join(texts)}</GDALMetadata>"


def from_tag(tag: object) -> dict[str, Any] | None:
    """Return the record in the text of GDAL's metadata tag, or None."""
    found = re.search(f'<Item name="{KEY}">([^<]*)</Item>', str(tag))
    try:
        record = json.loads(unescape(unescape(found[1]))) if found else None
    except (ValueError, RecursionError):
        return None
    return valid_record(record)


def from_json(text: bytes) -> dict[str, Any] | None:
    """Return the record that JSON text has under `KEY`, as a NIfTI extension does, or None."""
    try:
        return valid_record(json.loads(text.rstrip(b"\0"))[KEY])
    except ReadError:
        raise
    except (ValueError, RecursionError, LookupError, TypeError):
        return None


def legend(record: Mapping[str, Any] | None) -> tuple[dict[int, str], dict[int, str]]:
    """Return the names and the colours that a record gives to a class map's values."""
    entries = (record or {}).get("classes")
    names, colours = {}, {}
    for entry in entries if isinstance(entries, list) else ():
        match entry:
            case {"value": int(value), "name": str(name), "colour": str(colour)}:
                names[value], colours[value] = name, colour
    return names, colours
