"""A project file: a zip of JSON and plain arrays, so that opening one runs no code.

``project.json`` has the format's version, the classes, and an entry for each image. Under the
image's number lie its strokes, its superpixels and, if no file has them, the pixels of its layers.
"""

import json
import math
import zipfile
import zlib
from dataclasses import dataclass, field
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
from .legend import MOST_CLASSES
from .strokes import Strokes

ENDING = ".fuzzyslic"
FORMAT_VERSION = 1
#: The keys that the description of a layer must have.
_LAYER = (
    *("name", "shape", "patch", "places", "reader", "channel", "embedded"),
    *("rgb", "scale", "translate", "units", "axis_labels"),
    *("contrast_limits", "colormap", "blending"),
)
_FORMAT, _INDEX = "napari-fuzzyslic project", "project.json"
#: What reading raises if the zip is damaged, and if what it holds is not a project.
_UNREADABLE = EOFError, zipfile.BadZipFile, zlib.error
_MALFORMED = ArithmeticError, AttributeError, LookupError, TypeError, ValueError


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
                for name, array in arrays.items():
                    with file.open(f"{n}/{name}.npy", "w", force_zip64=True) as member:
                        np.save(member, np.asarray(array), allow_pickle=False)
                for number, packed in record.superpixels.items():
                    file.writestr(f"{n}/superpixels_{number}", packed.labels, zipfile.ZIP_STORED)

    @classmethod
    def read(cls, path: Path) -> "Project":
        """Read a project file. One that is damaged or too new raises a ValueError."""
        try:
            with zipfile.ZipFile(path) as file:
                index = json.loads(file.read(_INDEX))
                if index["format"] != _FORMAT:
                    raise ValueError("another kind of file")
                version = index["format_version"]
                if version <= FORMAT_VERSION:
                    return cls._from_index(file, index)
        except _UNREADABLE + _MALFORMED as error:
            raise ValueError(
                f"'{path.name}' is damaged, or is not a project; open one made by Save project"
            ) from error
        raise ValueError(
            f"'{path.name}' has format version {version}, and this release reads up to "
            f"{FORMAT_VERSION}; upgrade napari-fuzzyslic"
        )

    @classmethod
    def _from_index(cls, file: zipfile.ZipFile, index: dict[str, Any]) -> "Project":
        """Check the parsed ``project.json``, and read the arrays that go with it."""
        names = {int(each["number"]): str(each["name"]) for each in index["classes"]}
        colours = {int(each["number"]): each["colour"] for each in index["classes"]}
        for number, colour in colours.items():
            if not 0 < number <= MOST_CLASSES or len(bytes.fromhex(colour[1:])) != 3:
                raise ValueError("no such class")
        images = [_read_image(file, n, entry) for n, entry in enumerate(index["images"])]
        if not images:
            raise ValueError("no image")
        return cls(names, colours, images, dict(index["options"]))


def _as_json(record: ImageRecord) -> dict[str, Any]:
    """Return an image's entry in ``project.json``, which is all but its arrays."""
    plain = ("layers", "axes", "per_slice", "level", "size", "shape", "step")
    blocks = [
        {part: [(s.start, s.stop) for s in getattr(block, part)] for part in ("core", "box")}
        for block in record.blocks
    ]
    settings = {number: packed.settings for number, packed in record.superpixels.items()}
    entry = {name: getattr(record, name) for name in plain}
    return entry | {"blocks": blocks, "superpixels": settings}


def _read_image(file: zipfile.ZipFile, n: int, entry: dict[str, Any]) -> ImageRecord:
    """Read the image of number `n`, given its entry in ``project.json``."""

    def array(name: str) -> Any:
        with file.open(f"{n}/{name}.npy") as member:
            return np.load(member, allow_pickle=False)

    shape, step = tuple(map(int, entry["shape"])), int(entry["step"])
    at, classes = array("strokes_at").astype(np.int64), array("strokes").astype(np.uint8)
    size = math.prod(shape[:-2]) * math.prod(-(-length // step) for length in shape[-2:])
    if at.shape != classes.shape or ((at < 0) | (at >= size)).any():
        raise ValueError("strokes beyond the image")
    layers = [{key: layer[key] for key in _LAYER} for layer in entry["layers"]]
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
    return ImageRecord(layers, *how, shape, step, (at, classes), blocks, superpixels, pixels)
