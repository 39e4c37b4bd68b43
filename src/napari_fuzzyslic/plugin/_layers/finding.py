"""Describe an Image layer for a project file, and find or reopen the layer from that.

Throughout, `saved` is what `describe` returned, and `taken` has the layers already accounted for.
"""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image

from ..._utils.arrays import IN_MEMORY
from ..._utils.types import AnyArray
from ...io._remote import is_url
from .adoption import is_adopted
from .arrays import levels_of
from .metadata import channel_in, file_in

_PLUGIN = "napari-fuzzyslic"
#: The side of the patch of pixels by which an image is recognised.
_PATCH = 8


def describe(layer: Any, folder: Path) -> dict[str, Any]:
    """Return a layer's file, shape, central pixels and appearance as values for JSON.

    The file is also named relative to the project's `folder`, since the two may be moved together.
    """
    file, reader, place = file_in(layer.metadata), layer.source.reader_plugin, layer.source.path
    if file and (file[0].path or file[0].url) and not is_adopted(layer):
        reader = _PLUGIN
        place = place if place and not is_url(place) else file[0].url or file[0].path
    elif place and is_url(place):
        place = None  # it may hold a password
    places = _places(place, folder)
    return {
        "name": layer.name,
        "shape": [int(n) for n in layer.data.shape],
        "patch": _patch(layer),
        "places": places,
        # A copy or a channel that napari made has its calibration from this file.
        "origin": _places(file[0].path, folder) if is_adopted(layer) and not places else [],
        "reader": reader,
        "channel": None if is_adopted(layer) else channel_in(layer.metadata),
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


def _places(place: Any, folder: Path) -> list[str]:
    """Return a URL as it is, or a path first relative to `folder` and then absolute."""
    places = [str(place)] if place else []
    if place and not is_url(str(place)):
        places = [str(Path(place).absolute())]
        with suppress(ValueError):  # on another drive
            places.insert(0, Path(os.path.relpath(place, folder)).as_posix())
    return places


def matches(layer: Any, saved: dict[str, Any]) -> bool:
    """Return whether a layer has the saved shape, and the saved values at its centre."""
    if not isinstance(layer, Image) or list(layer.data.shape) != saved["shape"]:
        return False
    # Decoders of JPEG differ a little.
    tolerance = 3 if np.dtype(layer.dtype) == np.uint8 else 0
    return bool(np.allclose(_patch(layer), saved["patch"], rtol=1e-5, atol=tolerance))


def find_open(viewer: Any, saved: dict[str, Any], taken: list[Any]) -> Any:
    """Return the open layer that matches and has the saved name or else file, or None."""
    like = [layer for layer in viewer.layers if layer not in taken and matches(layer, saved)]
    named = (layer for layer in like if layer.name == saved["name"])
    same = (each for each in like if file_in(each.metadata) and _has_same_file(each, saved))
    return next(named, None) or next(same, None)


def locate_file(places: list[str], folder: Path) -> str | None:
    """Return the first of a file's saved places that is a URL or still exists, or else None."""
    for place in places:
        if is_url(place) or (folder / place).exists():
            return place if is_url(place) else os.path.normpath(folder / place)
    return None


def open_file(viewer: Any, place: str, saved: dict[str, Any]) -> list[Any]:
    """Open a file with the reader that first opened it, and return its layers."""
    return list(viewer.open(place, plugin=saved["reader"] or _PLUGIN))


def pick_layer(opened: list[Any], saved: dict[str, Any], taken: list[Any]) -> Any:
    """Return a file's layer of the saved shape and channel, or None. One that matches wins."""
    fitting = [
        layer
        for layer in opened
        if isinstance(layer, Image) and list(layer.data.shape) == saved["shape"]
        if channel_in(layer.metadata) == saved["channel"] and layer not in taken
    ]
    like = (layer for layer in fitting if matches(layer, saved))
    return next(like, None) or next(iter(fitting), None)


def add_embedded(viewer: Any, saved: dict[str, Any], pixels: AnyArray) -> Any:
    """Add a layer of pixels that the project itself holds, with its saved appearance."""
    names = "name", "rgb", "scale", "translate", "units", "axis_labels", "contrast_limits"
    layer = viewer.add_image(pixels, blending=saved["blending"], **{n: saved[n] for n in names})
    with suppress(KeyError, ValueError):  # a custom colormap, which napari does not know
        layer.colormap = saved["colormap"]
    return layer


def calibrate(layer: Any, saved: dict[str, Any]) -> None:
    """Give a layer the pixel size that the user had set, which superpixels are measured in."""
    if not np.allclose(layer.scale, saved["scale"], 1e-2, 0):
        layer.scale, layer.translate = saved["scale"], saved["translate"]
    if list(map(str, layer.units)) != saved["units"]:
        layer.units = saved["units"]


def _has_same_file(layer: Any, saved: dict[str, Any]) -> bool:
    """Return whether a layer is the saved channel of a file with the saved name."""
    path, names = file_in(layer.metadata)[0].path, {Path(place).name for place in saved["places"]}
    return bool(path and path.name in names) and channel_in(layer.metadata) == saved["channel"]


def _patch(layer: Any) -> list[float]:
    """Return a few pixels from the centre of a layer, along its two longest axes."""
    finest = levels_of(layer)[0]
    key = [slice(n // 2, n // 2 + 1) for n in finest.shape]
    for axis in np.argsort(finest.shape)[-2:]:
        key[axis] = slice(key[axis].start, key[axis].start + _PATCH)
    return [float(v) for v in np.nan_to_num(np.real(np.asarray(finest[tuple(key)]))).ravel()]
