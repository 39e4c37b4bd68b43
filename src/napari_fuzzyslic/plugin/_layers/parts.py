"""Read the channels of one layer, and decide which layers can be channels of one image."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path, PurePath
from typing import Any

import numpy as np
from napari.layers import Image

from ... import io
from ..._utils.arrays import as_array
from ..._utils.types import AnyArray
from .adoption import is_adopted, path_of
from .arrays import levels_of
from .axes import from_order, in_order
from .metadata import channel_in, file_in, level_shaped
from .placement import Placement


@dataclass(frozen=True, eq=False)
class ImagePart:
    """The channels that one layer contributes to a `LayerImage`, at one pyramid level."""

    data: Any  # the layer's array at this level, untouched
    pixels: AnyArray  # with the axes of the labels, and then channels
    names: list[str]
    axes: str  # the layer's axis letters
    placement: Placement
    display: dict[str, Any]  # the layer's name, rgb, colormap, contrast limits and gamma
    alpha: AnyArray | None
    stored: io.Image | None  # the file that it came from, at this level
    channels: Sequence[int]  # the indices of these channels in that file
    valid: AnyArray | None  # the file's, with the axes of the labels
    path: Path | None  # that napari opened it from, with any reader

    def file_values(self, name: str, otherwise: Any) -> list[Any]:
        """Return the file's per-channel attribute `name` for each of these channels.

        Each value is `otherwise` if there is no file, or if it does not have that attribute.
        """
        values = getattr(self.stored, name, ()) if self.channels else ()
        return [values[c] for c in self.channels] if values else [otherwise] * len(self.names)


def lies_on(other: Any, layer: Any) -> bool:
    """Return whether two layers have the same placement, and the same shape at every level."""
    shapes = [[a.shape[: each.ndim] for a in levels_of(each)] for each in (other, layer)]
    return shapes[0] == shapes[1] and Placement.of(other).matches(Placement.of(layer))


def is_sibling(other: Any, layer: Any) -> bool:
    """Return whether two layers were opened from one file."""
    if file := file_in(layer.metadata):
        return file_in(other.metadata) == file
    return bool(layer.source.path) and other.source.path == layer.source.path


def common_name(layers: list[Any]) -> str:
    """Return a name for the image that the layers make together.

    It is the name of their common file, or else the words that their names all begin with, or else
    the first layer's name.
    """
    first = layers[0]
    if len(layers) == 1:
        return str(first.name)
    file, paths = file_in(first.metadata), {layer.source.path for layer in layers}
    if file and all(file_in(layer.metadata) == file for layer in layers):
        return file[0].name
    if len(paths) == 1 and first.source.path:
        return PurePath(first.source.path).name.partition(".")[0] or str(first.name)
    columns = zip(*(layer.name.split(" ") for layer in layers), strict=False)
    shared = [words[0] for words in takewhile(lambda words: len(set(words)) == 1, columns)]
    return " ".join(shared).removesuffix("channel").strip(" :-_") or str(first.name)


def checked_image(layer: Any) -> Image:
    """Return `layer`, or raise TypeError if it is not an Image layer."""
    if not isinstance(layer, Image):
        raise TypeError(
            f"a {type(layer).__name__} is not an Image layer; give one from viewer.layers, or "
            "use fuzzy_slic for an array"
        )
    return layer


def part_from(layer: Image, axes: str, level: int) -> ImagePart:
    """Take one level of a layer with the given `axes`, moving its channels to the last axis."""
    data = levels_of(layer)[level]
    pixels, alpha = as_array(data), None
    if layer.rgb and "C" in axes:
        raise ValueError(f"'{layer.name}' has RGB as its channels; give axes without a C")
    file, is_rgb = file_in(layer.metadata), layer.rgb
    if is_rgb and is_adopted(layer):  # napari takes any three or four bands for colour
        is_rgb = file[0].rgb
    if layer.rgb and not is_rgb:
        pixels = pixels[..., : file[0].pixels.shape[-1]]
        names = list(file[0].channel_names)
    elif layer.rgb:
        alpha = pixels[..., 3] if pixels.shape[-1] == 4 else None
        pixels, names = pixels[..., :3], ["red", "green", "blue"]
    elif "C" in axes:
        pixels = np.moveaxis(pixels, axes.index("C"), -1)
        if axes[0] != "C":
            pixels = pixels[(slice(None),) * axes.index("C") + (None,)]
        names = [str(channel) for channel in range(pixels.shape[-1])]
    else:
        pixels, names = pixels[..., None], ["intensity"]
    stored, label_axes = level_shaped(file, pixels.shape[:-1]), axes.removeprefix("C")
    valid = stored and stored.valid
    if not stored and (stored := level_shaped(file, in_order(pixels, label_axes).shape[:-1])):
        valid = None if stored.valid is None else from_order(stored.valid, label_axes)
    channels: Sequence[int] = ()
    if stored and (channel := channel_in(layer.metadata)) is not None and len(names) == 1:
        channels = [channel]
    elif stored and len(names) == (stored.pixels.shape[-1] if "C" in stored.axes else 1):
        channels = range(len(names))
        names = list(stored.channel_names) if "C" in axes and stored.channel_names else names
    display = {"name": layer.name, "rgb": is_rgb, "colormap": layer.colormap}
    display |= {key: getattr(layer, key) for key in ("contrast_limits", "gamma")}
    placement, path = Placement.of(layer, level), path_of(layer)
    return ImagePart(
        data, pixels, names, axes, placement, display, alpha, stored, channels, valid, path
    )
