"""``fuzzyslic info``, which shows how a file is read."""

import json
import math
from argparse import Namespace
from collections.abc import Mapping, Sequence
from dataclasses import asdict, fields

from ..io import Georeference, Image, list_series
from ..io._geo import crs_name
from ..io._opening import ReadOptions, open_image
from . import _reading
from ._console import Console, one_line
from ._inputs import expanded, inputs_of

#: Longer lists are cut short in the table, though not in JSON.
_MOST_LISTED = 16


def run(options: Namespace, console: Console) -> int:
    source, *others = inputs_of(expanded(options.inputs), options, every_field=False)
    if others:
        raise ValueError("info shows one image; give one file, or --stack to join several")
    image = open_image(source.source, ReadOptions(**_reading.keywords(options), lazy=True))
    series = list_series(source.source).names if len(source.sources) == 1 else ()
    if options.json:
        print(json.dumps(_json_fields(image) | {"series_names": series}, indent=2, default=str))
    else:
        print_table(_table_rows(image, series))
    return 0


def print_table(rows: Mapping[str, str]) -> None:
    """Print names and texts in two columns, leaving out the rows whose text is empty."""
    width = max(map(len, rows))
    for name, text in rows.items():
        if text:
            print(one_line(f"{name:{width}}  {text}"))


def _json_fields(image: Image) -> dict[str, object]:
    """Return an image's metadata for ``--json``."""
    values = {field.name: getattr(image, field.name) for field in fields(image)}
    del values["pixels"], values["valid"]
    return values | {
        "path": image.url or str(image.path),
        # JSON has no infinity.
        "nodata": [v if v is None or math.isfinite(v) else str(v) for v in image.nodata],
        "shape": image.pixels.shape,
        "dtype": str(image.pixels.dtype),
        "has_validity_mask": image.valid is not None,
        "georeference": image.georeference and asdict(image.georeference),
    }


def _table_rows(image: Image, series: Sequence[str]) -> dict[str, str]:
    """Return an image's metadata as rows of text. `series` names all series of its file."""
    frames = image.label_shape[: -len(image.spatial_axes)]
    each = f", in each of {_reading.shape_text(frames)} frames" if frames else ""
    scaling = [f"x {s:g} {o:+g}" for s, o in zip(image.scales, image.offsets, strict=False)]
    others = [f"{number} {name}".rstrip() for number, name in enumerate(series)]
    declared = "as the file's mask, alpha or nodata says, and " * (image.valid is not None)
    return {
        "axes": image.axes,
        "shape": _reading.shape_text(image.pixels.shape),
        "type": f"{image.pixels.dtype}{' labels' * image.is_labels}",
        "channels": f"{_reading.channel_text(image)}: {_listed(image.channel_names)}",
        "nodata": _by_channel(["none" if v is None else f"{v:g}" for v in image.nodata]),
        "scaling": _by_channel(scaling) + " (--scaled applies it to tables)" * bool(scaling),
        "classes": _listed([f"{value} {name}" for value, name in image.classes.items()]),
        "spacing": _reading.spacing_text(image),
        "segmented in": image.spatial_axes + each,
        "invalid": f"{declared}where NaN or infinite",
        "georeference": _georeference_text(image.georeference) if image.georeference else "",
        "levels": "; ".join(map(_reading.shape_text, image.level_shapes)),
        "series": f"{image.series} of {_listed(others)}" if len(others) > 1 else "",
        "files": str(len(image.files)) if len(image.files) > 1 else "",
        "settings": json.dumps(image.settings) if image.settings else "",
    }


def _listed(items: Sequence[str]) -> str:
    return ", ".join(items[:_MOST_LISTED]) + ", ..." * (len(items) > _MOST_LISTED)


def _by_channel(items: Sequence[str]) -> str:
    """List a text for each channel, or give it once if all are the same."""
    return items[0] if len(set(items)) == 1 else _listed(items)


def _georeference_text(where: Georeference) -> str:
    parts = [
        crs_name(where) or "no CRS",
        where.transform and f"transform {where.transform}",
        where.control_points and f"{len(where.control_points)} control points",
        where.rpcs and "RPCs",
    ]
    return ", ".join(str(part) for part in parts if part)
