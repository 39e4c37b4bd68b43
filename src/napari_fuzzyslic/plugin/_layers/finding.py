"""Describe an Image layer so that it can be found, or opened, on another day."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image

from ..._utils.arrays import IN_MEMORY
from ..._utils.types import AnyArray
from ...io._remote import is_url
from .arrays import levels_of
from .metadata import channel_in, file_in

_PLUGIN = "napari-fuzzyslic"
_PATCH = 8


def describe(layer: Any, folder: Path) -> dict[str, Any]:
    """In plain values. `folder` is the project's, which may be moved along with the image."""
    file, reader, place = file_in(layer.metadata), layer.source.reader_plugin, layer.source.path
    if file and (file[0].path or file[0].url):
        reader, place = (
            _PLUGIN,
            place if place and not is_url(place) else file[0].url or file[0].path,
        )
    elif place and is_url(place):
        place = None  # it may hold a password
    places = [str(place)] if place else []
    if place and not is_url(str(place)):
        places = [str(Path(place).absolute())]
        with suppress(ValueError):  # on another drive
            places.insert(0, Path(os.path.relpath(place, folder)).as_posix())
    return {
        "name": layer.name,
        "shape": [int(n) for n in layer.data.shape],
        "patch": _patch(layer),
        "places": places,
        "reader": reader,
        "channel": channel_in(layer.metadata),
        "embedded": not places and np.prod(layer.data.shape, dtype=float).item() <= IN_MEMORY,
        "rgb": bool(layer.rgb),
        "scale": [float(step) for step in layer.scale],
        "translate": [float(shift) for shift in layer.translate],
        "units": [str(unit) for unit in layer.units],
        "axis_labels": [str(label) for label in layer.axis_labels],
        "contrast_limits": [float(limit) for limit in layer.contrast_limits],
        "colormap": layer.colormap.name,
        "blending": str(layer.blending),
    }


def is_like(layer: Any, record: dict[str, Any]) -> bool:
    """Whether a layer has the shape that was recorded, and in its middle the values too."""
    if not isinstance(layer, Image) or list(layer.data.shape) != record["shape"]:
        return False
    # Decoders of JPEG differ a little.
    slack = 3 if np.dtype(layer.dtype) == np.uint8 else 0
    return bool(np.allclose(_patch(layer), record["patch"], rtol=1e-5, atol=slack))


def find(viewer: Any, record: dict[str, Any], taken: list[Any]) -> Any:
    """The layer among those that are open, or None."""
    like = [layer for layer in viewer.layers if layer not in taken and is_like(layer, record)]
    named = (layer for layer in like if layer.name == record["name"])
    same = (each for each in like if file_in(each.metadata) and _has_place(each, record))
    return next(named, None) or next(same, None)


def place_of(record: dict[str, Any], folder: Path) -> str | None:
    """Where the layer's file is now, if it is still there."""
    for place in map(str, record["places"]):
        if is_url(place) or (folder / place).exists():
            return place if is_url(place) else os.path.normpath(folder / place)
    return None


def open_file(viewer: Any, place: str, record: dict[str, Any]) -> list[Any]:
    return list(viewer.open(place, plugin=record["reader"] or _PLUGIN))


def pick(opened: list[Any], record: dict[str, Any], taken: list[Any]) -> Any:
    """Of a file's layers, the one of the recorded shape and channel, or None."""
    fitting = [
        layer
        for layer in opened
        if isinstance(layer, Image) and list(layer.data.shape) == record["shape"]
        if channel_in(layer.metadata) == record["channel"] and layer not in taken
    ]
    like = (layer for layer in fitting if is_like(layer, record))
    return next(like, None) or next(iter(fitting), None)


def add_embedded(viewer: Any, record: dict[str, Any], pixels: AnyArray) -> Any:
    names = "name", "rgb", "scale", "translate", "units", "axis_labels", "contrast_limits"
    layer = viewer.add_image(pixels, blending=record["blending"], **{n: record[n] for n in names})
    with suppress(KeyError, ValueError):  # one of the user's own
        layer.colormap = record["colormap"]
    return layer


def calibrate(layer: Any, record: dict[str, Any]) -> None:
    """Give a layer the pixel size that the user had set, which superpixels are measured in."""
    if not np.allclose(layer.scale, record["scale"], 1e-2, 0):
        layer.scale, layer.translate = record["scale"], record["translate"]
    if list(map(str, layer.units)) != record["units"]:
        layer.units = record["units"]


def _has_place(layer: Any, record: dict[str, Any]) -> bool:
    path, names = file_in(layer.metadata)[0].path, {Path(place).name for place in record["places"]}
    return bool(path and path.name in names) and channel_in(layer.metadata) == record["channel"]


def _patch(layer: Any) -> list[float]:
    finest = levels_of(layer)[0]
    key = [slice(n // 2, n // 2 + 1) for n in finest.shape]
    for axis in np.argsort(finest.shape)[-2:]:
        key[axis] = slice(key[axis].start, key[axis].start + _PATCH)
    return [float(v) for v in np.nan_to_num(np.real(np.asarray(finest[tuple(key)]))).ravel()]
