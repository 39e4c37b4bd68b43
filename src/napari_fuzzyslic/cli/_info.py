"""``fuzzyslic info``."""

import json
from argparse import Namespace
from collections.abc import Mapping
from dataclasses import asdict, fields

from ..io import Georeference, Image
from ..io._geo import crs_name
from . import _reading
from ._console import Console, one_line


def run(options: Namespace, console: Console) -> int:
    image = _reading.read(options.input, options, lazy=True)
    if options.json:
        print(json.dumps(_facts(image), indent=2))
    else:
        print_table(_lines(image))
    return 0


def print_table(rows: Mapping[str, str]) -> None:
    width = max(map(len, rows))
    for name, text in rows.items():
        if text:
            print(one_line(f"{name:{width}}  {text}"))


def _facts(image: Image) -> dict[str, object]:
    facts = {field.name: getattr(image, field.name) for field in fields(image)}
    del facts["pixels"], facts["valid"]
    return facts | {
        "path": str(image.path),
        "shape": image.pixels.shape,
        "dtype": str(image.pixels.dtype),
        "has_validity_mask": image.valid is not None,
        "georeference": image.georeference and asdict(image.georeference),
    }


def _lines(image: Image) -> dict[str, str]:
    frames = image.label_shape[: -len(image.spatial_axes)]
    each = f", in each of {_reading.shape_text(frames)} frames" if frames else ""
    names = image.channel_names
    declared = "as the file's mask, alpha or nodata says, and " * (image.valid is not None)
    return {
        "axes": image.axes,
        "shape": _reading.shape_text(image.pixels.shape),
        "type": f"{image.pixels.dtype}{' labels' * image.is_labels}",
        "channels": f"{_reading.channel_text(image)}: {', '.join(names[:16])}"
        + ", ..." * (len(names) > 16),
        "spacing": _reading.spacing_text(image),
        "segmented in": image.spatial_axes + each,
        "invalid": f"{declared}where NaN or infinite",
        "georeference": _place(image.georeference) if image.georeference else "",
        "levels": "; ".join(map(_reading.shape_text, image.level_shapes)),
        "settings": json.dumps(image.settings) if image.settings else "",
    }


def _place(place: Georeference) -> str:
    parts = [
        crs_name(place) or "no CRS",
        place.transform and f"transform {place.transform}",
        place.control_points and f"{len(place.control_points)} control points",
        place.rpcs and "RPCs",
    ]
    return ", ".join(str(part) for part in parts if part)
