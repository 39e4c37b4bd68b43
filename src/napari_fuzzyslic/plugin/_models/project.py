"""A project file: a zip of JSON and plain arrays, so that opening one runs no code.

``project.json`` has the format's version, the classes, and an entry for each image. Under the
image's number lie its strokes, its superpixels, the labels of its mask and, if no file has them,
the pixels of its layers.
"""

import json
import math
import re
import tokenize
import zipfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._classify.blocks import Block
from ..._utils.progress import Report
from ..._utils.types import AnyArray
from ..._version import __version__
from ...io import together
from ...io._writers.atomic import staged
from .blockwise_class_map import StoredSuperpixels
from .legend import MOST_NUMBER
from .strokes import MOST_HELD, Strokes

ENDING = ".fuzzyslic"
FORMAT_VERSION = 2
#: The most bytes of ``project.json``, and of all members once they are unpacked.
_MOST_INDEX, _MOST_UNPACKED = 2**26, 2**33
#: The most levels of lists and objects in ``project.json``.
_DEEPEST = 16
#: The keys that the description of a layer must have, each with what converts or checks its value.
_LAYER: dict[str, Callable[[Any], Any]] = {
    **dict.fromkeys(("name", "colormap", "blending"), str),
    **dict.fromkeys(("embedded", "rgb"), bool),
    **dict.fromkeys(("places", "units", "axis_labels"), lambda texts: [*map(str, texts)]),
    **dict.fromkeys(("patch", "scale", "translate", "contrast_limits"), lambda v: [*map(float, v)]),
    "shape": lambda sides: [*map(int, sides)],
    "reader": lambda name: name and str(name),
    "channel": lambda number: number and int(number),
}
_FORMAT, _INDEX = "napari-fuzzyslic project", "project.json"
#: What reading raises if the zip is damaged, and if what it holds is not a project.
_UNREADABLE = EOFError, zipfile.BadZipFile, zlib.error, NotImplementedError, RuntimeError, OSError
_MALFORMED = ArithmeticError, AttributeError, LookupError, TypeError, ValueError
#: What NumPy raises besides, for an array's header.
_BAD_HEADER = SyntaxError, tokenize.TokenError


class _LimitError(Exception):
    """A project is beyond a limit, which the message names."""


@dataclass(frozen=True, eq=False)
class ImageRecord:
    """What a project stores of one image: its layers, how it is read, strokes and superpixels."""

    #: For each of its layers, the description that `finding.describe` gives.
    layers: list[dict[str, Any]]
    axes: str
    per_slice: bool
    level: int
    size: float
    shape: tuple[int, ...]  # of the labels at the finest level
    step: int  # of the strokes
    painted: tuple[NDArray[np.int64], NDArray[np.uint8]]  # as `Strokes.sparse` gives
    blocks: list[Block]
    superpixels: dict[int, StoredSuperpixels] = field(default_factory=dict)
    pixels: dict[int, AnyArray] = field(default_factory=dict)  # by the number of the layer
    #: Its mask, as `kept_masks.describe` gives it.
    mask: tuple[dict[str, Any], AnyArray | None] | None = None
    #: False if it was made when layers of other readers had no calibration from their files.
    adopts: bool = True
    #: The width of a pixel in the unit of `size`, if that was recorded.
    pixel: float | None = None

    def strokes(self) -> Strokes:
        """Rebuild the full array of strokes from the painted pixels."""
        strokes = Strokes.blank(self.shape, self.step)
        strokes.pixels.flat[self.painted[0]] = self.painted[1]
        return strokes


@dataclass(frozen=True, eq=False)
class Project:
    """The contents of a project file: the classes, the images and the dock's options."""

    names: dict[int, str]
    colours: dict[int, str]
    #: The image that was being worked on comes first.
    images: list[ImageRecord]
    options: dict[str, Any]

    def write(self, path: Path, inputs: list[Path], report: Report) -> None:
        """Write the file atomically, over any that is there unless it is one of the `inputs`."""
        names, colours = self.names, self.colours
        classes = [{"number": n, "name": names[n], "colour": colours[n]} for n in names]
        index = {
            "format": _FORMAT,
            "format_version": FORMAT_VERSION,
            "version": __version__,
            "classes": classes,
            "options": self.options,
            "images": [_as_json(record) for record in self.images],
        }
        with (
            together(inputs),
            staged(path, None, True) as draft,
            zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as file,
        ):
            file.writestr(_INDEX, json.dumps(index, indent=1))
            for n, record in enumerate(self.images):
                report(n / len(self.images), "saving")
                arrays = {"strokes_at": record.painted[0], "strokes": record.painted[1]}
                arrays |= {f"layer_{number}": each for number, each in record.pixels.items()}
                if record.mask and record.mask[1] is not None:
                    arrays["mask"] = record.mask[1]
                for name, array in arrays.items():
                    with file.open(f"{n}/{name}.npy", "w", force_zip64=True) as member:
                        np.save(member, np.asarray(array), allow_pickle=False)
                for number, packed in record.superpixels.items():
                    file.writestr(f"{n}/superpixels_{number}", packed.labels, zipfile.ZIP_STORED)
            try:
                _check_size(file)
            except _LimitError as error:
                raise ValueError(f"the project {error}; save its images as files first") from None

    @classmethod
    def read(cls, path: Path) -> "Project":
        """Read a project file. One that is damaged, too large or too new raises a ValueError."""
        remedy = "open one made by Save project"
        with path.open("rb") as stream:
            try:
                with zipfile.ZipFile(stream) as file:
                    _check_size(file)
                    index = _parsed(file.read(_INDEX))
                    if index["format"] != _FORMAT:
                        raise ValueError("another kind of file")
                    version = index["format_version"]
                    if version <= FORMAT_VERSION:
                        return cls._from_index(file, index)
            except _LimitError as error:
                raise ValueError(f"'{path.name}' {error}; {remedy}") from None
            except _UNREADABLE + _MALFORMED + _BAD_HEADER as error:
                message = f"'{path.name}' is damaged, or is not a project; {remedy}"
                raise ValueError(message) from error
        raise ValueError(
            f"'{path.name}' has format version {version}, and this release reads up to "
            f"{FORMAT_VERSION}; upgrade napari-fuzzyslic"
        )

    @classmethod
    def _from_index(cls, file: zipfile.ZipFile, index: dict[str, Any]) -> "Project":
        """Check the parsed ``project.json``, and read the arrays that go with it."""
        names = {int(each["number"]): str(each["name"]) for each in index["classes"]}
        colours = {int(each["number"]): each["colour"] for each in index["classes"]}
        if max(names) > MOST_NUMBER:
            raise _LimitError(f"has a class {max(names)}, and the limit is {MOST_NUMBER}")
        for number, colour in colours.items():
            if number < 1 or not re.fullmatch("#[0-9a-fA-F]{6}", colour):
                raise ValueError("no such class")
        images = [_read_image(file, n, entry) for n, entry in enumerate(index["images"])]
        if not images:
            raise ValueError("no image")
        return cls(names, colours, images, dict(index["options"]))


def is_project(path: Path) -> bool:
    """Return whether a path holds a zip with a project's index in it."""
    with suppress(*_UNREADABLE), zipfile.ZipFile(path) as file:
        return _INDEX in file.namelist()
    return False


def _check_size(file: zipfile.ZipFile) -> None:
    """Raise `_LimitError` if the zip's members would be too large once unpacked."""
    if file.getinfo(_INDEX).file_size > _MOST_INDEX:
        raise _LimitError(f"has a {_INDEX} above the limit of {_MOST_INDEX >> 20} MiB")
    if sum(member.file_size for member in file.infolist()) > _MOST_UNPACKED:
        raise _LimitError(f"unpacks to more than the limit of {_MOST_UNPACKED >> 30} GiB")


def _parsed(text: bytes) -> Any:
    """Parse JSON, or raise `_LimitError` if it is nested too deeply."""
    with suppress(RecursionError):
        level = [index := json.loads(text)]
        for _ in range(_DEEPEST):
            inner = (each for each in level if isinstance(each, dict | list))
            level = [v for e in inner for v in (e.values() if isinstance(e, dict) else e)]
        if not level:
            return index
    raise _LimitError(f"is nested deeper than the limit of {_DEEPEST} levels")


def _as_json(record: ImageRecord) -> dict[str, Any]:
    """Return an image's entry in ``project.json``, which is all but its arrays."""
    plain = ("layers", "axes", "per_slice", "level", "size", "shape", "step", "pixel")
    blocks = [
        {part: [(s.start, s.stop) for s in getattr(block, part)] for part in ("core", "box")}
        for block in record.blocks
    ]
    settings = {number: packed.settings for number, packed in record.superpixels.items()}
    entry = {name: getattr(record, name) for name in plain}
    entry |= {"mask": record.mask and record.mask[0], "adopts": record.adopts}
    return entry | {"blocks": blocks, "superpixels": settings}


def _read_image(file: zipfile.ZipFile, n: int, entry: dict[str, Any]) -> ImageRecord:
    """Read the image of number `n`, given its entry in ``project.json``."""

    def array(name: str) -> Any:
        with file.open(info := file.getinfo(f"{n}/{name}.npy")) as member:
            # NumPy would make room for whatever the header says.
            is_first = np.lib.format.read_magic(member)[0] == 1
            read = (
                np.lib.format.read_array_header_1_0
                if is_first
                else np.lib.format.read_array_header_2_0
            )
            sides, _, dtype = read(member)
            if math.prod(sides) * dtype.itemsize > info.file_size or dtype.kind not in "biufc":
                raise ValueError("no such array")
            member.seek(0)
            return np.load(member, allow_pickle=False)

    shape, step = tuple(map(int, entry["shape"])), int(entry["step"])
    at, classes = array("strokes_at").astype(np.int64), array("strokes").astype(np.uint8)
    size = math.prod(shape[:-2]) * math.prod(-(-length // step) for length in shape[-2:])
    if at.shape != classes.shape or ((at < 0) | (at >= size)).any():
        raise ValueError("strokes beyond the image")
    if min(*shape, step) < 1 or size > 2 * MOST_HELD:
        raise ValueError("no such strokes")
    layers = [{key: kind(layer[key]) for key, kind in _LAYER.items()} for layer in entry["layers"]]
    for layer, given in zip(layers, entry["layers"], strict=True):
        layer["origin"] = [*map(str, given.get("origin", ()))]
    pixel = entry.get("pixel")
    lengths = entry["size"], 1 if pixel is None else pixel
    if not (layers and entry["blocks"] and all(0 < each < math.inf for each in lengths)):
        raise ValueError("nothing to segment")
    how = str(entry["axes"]), bool(entry["per_slice"]), int(entry["level"]), float(entry["size"])
    blocks = [
        Block(**{part: tuple(slice(*span) for span in block[part]) for part in ("core", "box")})
        for block in entry["blocks"]
    ]
    superpixels = {
        int(number): StoredSuperpixels(file.read(f"{n}/superpixels_{number}"), dict(settings))
        for number, settings in entry["superpixels"].items()
    }
    pixels = {i: array(f"layer_{i}") for i, layer in enumerate(layers) if layer["embedded"]}
    record = ImageRecord(layers, *how, shape, step, (at, classes), blocks, superpixels, pixels)
    if mask := entry.get("mask"):
        labels = array("mask") if f"{n}/mask.npy" in file.namelist() else None
        mask = mask | {"name": str(mask["name"]), "placement": dict(mask["placement"])}, labels
    return replace(record, mask=mask or None, adopts=bool(entry.get("adopts")), pixel=pixel)
