"""A project file: a zip of JSON and plain arrays, so that opening one runs no code.

``project.json`` has the format's version, the classes, and a record for each image. Under the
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
_LAYER = (
    *("name", "shape", "patch", "places", "reader", "channel", "embedded"),
    *("rgb", "scale", "translate", "units", "axis_labels"),
    *("contrast_limits", "colormap", "blending"),
)
_FORMAT, _INDEX = "napari-fuzzyslic project", "project.json"


@dataclass(frozen=True, eq=False)
class ImageRecord:
    """One image of a project."""

    #: For each of its layers, how to find it again; see `layers.finding`.
    layers: list[dict[str, Any]]
    axes: str
    per_slice: bool
    level: int
    size: float
    shape: tuple[int, ...]  # of the labels at the finest level
    step: int
    painted: tuple[NDArray[np.int64], NDArray[np.uint8]]
    blocks: list[Block]
    superpixels: dict[int, StoredSuperpixels] = field(default_factory=dict)
    pixels: dict[int, AnyArray] = field(default_factory=dict)  # by the number of the layer

    def strokes(self) -> Strokes:
        strokes = Strokes.blank(self.shape, self.step)
        strokes.pixels.flat[self.painted[0]] = self.painted[1]
        return strokes


@dataclass(frozen=True, eq=False)
class Project:
    names: dict[int, str]
    colours: dict[int, str]
    #: The image that was being worked on comes first.
    pages: list[ImageRecord]
    options: dict[str, Any]

    def write(self, path: Path, inputs: list[Path], report: Report) -> None:
        index = {
            "format": _FORMAT,
            "format_version": FORMAT_VERSION,
            "version": __version__,
            "classes": [
                {"number": n, "name": name, "colour": self.colours[n]}
                for n, name in self.names.items()
            ],
            "options": self.options,
            "images": [_record(page) for page in self.pages],
        }
        with (
            together(inputs),
            staged(path, None, True) as draft,
            zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as file,
        ):
            file.writestr(_INDEX, json.dumps(index, indent=1))
            for n, page in enumerate(self.pages):
                report(n / len(self.pages), "saving")
                arrays = {"strokes_at": page.painted[0], "strokes": page.painted[1]}
                arrays |= {f"layer_{number}": each for number, each in page.pixels.items()}
                for name, array in arrays.items():
                    with file.open(f"{n}/{name}.npy", "w", force_zip64=True) as member:
                        np.save(member, np.asarray(array), allow_pickle=False)
                for number, packed in page.superpixels.items():
                    file.writestr(f"{n}/superpixels_{number}", packed.labels, zipfile.ZIP_STORED)

    @classmethod
    def read(cls, path: Path) -> "Project":
        try:
            with zipfile.ZipFile(path) as file:
                index = json.loads(file.read(_INDEX))
                if index["format"] != _FORMAT:
                    raise ValueError("another kind of file")
                version = index["format_version"]
                if version <= FORMAT_VERSION:
                    return cls._from(file, index)
        except (
            ArithmeticError,
            AttributeError,
            EOFError,
            LookupError,
            TypeError,
            ValueError,
            zipfile.BadZipFile,
            zlib.error,
        ) as error:
            raise ValueError(
                f"'{path.name}' is damaged, or is not a project; open one made by Save project"
            ) from error
        raise ValueError(
            f"'{path.name}' has format version {version}, and this release reads up to "
            f"{FORMAT_VERSION}; upgrade napari-fuzzyslic"
        )

    @classmethod
    def _from(cls, file: zipfile.ZipFile, index: dict[str, Any]) -> "Project":
        names = {int(each["number"]): str(each["name"]) for each in index["classes"]}
        colours = {int(each["number"]): each["colour"] for each in index["classes"]}
        for number, colour in colours.items():
            if not 0 < number <= MOST_CLASSES or len(bytes.fromhex(colour[1:])) != 3:
                raise ValueError("no such class")
        pages = [_page(file, n, record) for n, record in enumerate(index["images"])]
        return cls(names, colours, [pages[0], *pages[1:]], dict(index["options"]))


def _record(page: ImageRecord) -> dict[str, Any]:
    plain = ("layers", "axes", "per_slice", "level", "size", "shape", "step")
    return {name: getattr(page, name) for name in plain} | {
        "blocks": [
            {part: [(s.start, s.stop) for s in getattr(block, part)] for part in ("core", "box")}
            for block in page.blocks
        ],
        "superpixels": {number: packed.settings for number, packed in page.superpixels.items()},
    }


def _page(file: zipfile.ZipFile, n: int, record: dict[str, Any]) -> ImageRecord:
    def array(name: str) -> Any:
        with file.open(f"{n}/{name}.npy") as member:
            return np.load(member, allow_pickle=False)

    shape, step = tuple(map(int, record["shape"])), int(record["step"])
    at, classes = array("strokes_at").astype(np.int64), array("strokes").astype(np.uint8)
    room = math.prod(shape[:-2]) * math.prod(-(-length // step) for length in shape[-2:])
    if at.shape != classes.shape or ((at < 0) | (at >= room)).any():
        raise ValueError("strokes beyond the image")
    layers = [{key: layer[key] for key in _LAYER} for layer in record["layers"]]
    return ImageRecord(
        layers,
        str(record["axes"]),
        bool(record["per_slice"]),
        int(record["level"]),
        float(record["size"]),
        shape,
        step,
        (at, classes),
        [
            Block(**{part: tuple(slice(*span) for span in block[part]) for part in ("core", "box")})
            for block in record["blocks"]
        ],
        {
            int(number): StoredSuperpixels(file.read(f"{n}/superpixels_{number}"), dict(settings))
            for number, settings in record["superpixels"].items()
        },
        {i: array(f"layer_{i}") for i, layer in enumerate(layers) if layer["embedded"]},
    )
