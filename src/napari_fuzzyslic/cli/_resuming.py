"""Record how ``classify`` made its outputs, so that ``--skip-existing`` knows them again."""

import zlib
from argparse import Namespace
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..io import Image, read_image
from ..io._opening import files_of
from ..io._outputs import Outputs
from ..io._writers.targets import record_in
from ._inputs import Input

#: The flags that ask for further files.
EXPORTS = ("areas", "objects", "polygons", "probabilities", "object_labels")
#: The arguments that have no bearing on what an output holds.
_INCIDENTAL = (
    *("classifier", "inputs", "output", "series", "format", "overwrite", "skip_existing"),
    *("workers", "scheduler", "quiet", *EXPORTS),
)
#: What an error says of a map in which a setting differs.
_CAUSES = {
    "classifier": "with another classifier",
    "input": "from another input",
    "options": "with other flags, or another mask or regions",
    "exports": "later than a file beside it",
}
#: The most values of an image that go into a checksum.
_MOST = 2**22
_SHAPEFILE = ".dbf", ".prj", ".cpg"
_DESKTOP_FILES = ".DS_Store", "Thumbs.db", "desktop.ini"


def flags_checksum(options: Namespace) -> str:
    """Return a checksum of the flags that decide what is found, and of the files that they name."""
    flags = {k: v for k, v in vars(options).items() if k not in _INCIDENTAL and v is not None}
    for name in ("mask", "regions"):
        for path in files_of(flags.get(name)):
            flags[name] = path.name, _contents_checksum(path)
    return _checksum(sorted(flags.items()))


def origin_of(source: Input, image: Image, outputs: Outputs) -> dict[str, str]:
    """Return the settings that tell which input a map is of, and what was written with it."""
    parts, lengths = [image.pixels], np.array(image.label_shape)
    if image.pixels.size > _MOST:
        corners = ((lengths * quarters // 4).tolist() for quarters in (1, 2, 3))
        parts = [image.pixels[*plane, y : y + 64, x : x + 64] for *plane, y, x in corners]
    values = [zlib.crc32(np.ascontiguousarray(part, np.float32).data) for part in parts]
    return {
        "input": _checksum((source.stem, image.series, lengths.tolist(), values)),
        "exports": " ".join(_checksum((k, path.name)) for k, path in outputs.extras.items()),
    }


def stored_map(
    outputs: Outputs, settings: Callable[[], dict[str, str]], overwrite: bool
) -> Image | None:
    """Return the stored map, if all outputs exist and it records these settings.

    Outputs appear whole or not at all, so those can be trusted. Other settings are an error without
    `overwrite`.
    """
    if not all(path.exists() for path in outputs.paths) or not record_in(outputs.labels):
        return None
    stored, wanted = read_image(outputs.labels, lazy=True), settings()
    for name, cause in _CAUSES.items():
        if set(wanted[name].split()) - set(str((stored.settings or {}).get(name)).split()):
            if overwrite:
                return None
            raise FileExistsError(
                f"{outputs.labels}: it was made {cause}; name another output, or add --overwrite "
                "to make it again"
            )
    return stored


def _contents_checksum(path: Path) -> int:
    """Return the checksum of all the files that a mask or regions are read from."""
    path = path.resolve()
    parts, total = [path, *path.rglob("*")], 0
    if path.suffix.lower() == ".shp":
        parts += (path.with_suffix(case(end)) for end in _SHAPEFILE for case in (str, str.upper))
    elif path.is_file():
        with suppress(OSError, ValueError, ImportError):  # it holds shapes, or is refused later
            parts += files_of(read_image(path, lazy=True))
    for part in sorted({each.resolve() for each in parts if each.name not in _DESKTOP_FILES}):
        if not part.is_file():
            continue
        # Where a chunk lies in a folder says where it lies in the image.
        name = part.relative_to(path).parts if part.is_relative_to(path) else part.name
        total = zlib.crc32(ascii(name).encode(), total)
        with part.open("rb") as file:
            while block := file.read(1 << 20):
                total = zlib.crc32(block, total)
    return total


def _checksum(value: Any) -> str:
    return f"{zlib.crc32(ascii(value).encode()):08x}"
