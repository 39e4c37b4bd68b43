"""Layers as one image to segment: a snapshot that a worker can use while the layers change."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from napari.layers import Image

from ... import io
from ...io._model import Array
from ...io._windows import IN_MEMORY
from .arrays import Key, Report, fetch, levels_of, part_of, sliceable
from .axes import checked_axes
from .maps import check_lined_up
from .masks import mask_on
from .metadata import file_in, level_shaped
from .placement import Placement


@dataclass(frozen=True, eq=False)
class Part:
    """One layer's share of the channels."""

    pixels: Array  # with the axes of the labels, and then channels
    names: list[str]
    axes: str  # the layer's own
    placement: Placement
    look: dict[str, Any]  # how the layer is displayed


@dataclass(frozen=True, eq=False)
class Source:
    """An image on the grid of its labels.

    The labels have the layer's axes. A leading channel axis is dropped. Any other stays, one
    pixel long and as wide as all the channels, since napari lines layers up by their last axes.
    """

    parts: list[Part]
    conditions: list[Array]  # each shaped like the labels, and 0 where there is no data
    axes: str
    placement: Placement
    per_slice: bool
    file: tuple[io.Image, ...]
    settings: dict[str, Any]

    @classmethod
    def of(
        cls,
        layer: Image,
        channels: Sequence[Image] = (),
        mask: Any = None,
        axes: str | None = None,
        per_slice: bool = False,
        level: int = 0,
    ) -> "Source":
        layers = list(dict.fromkeys(map(_checked_image, (layer, *channels))))
        axes, count = checked_axes(layer, axes), len(levels_of(layer))
        if not isinstance(level, int | np.integer) or not 0 <= level < count:
            raise ValueError(f"level is {level!r}; give a whole number from 0 to {count - 1}")
        for other in layers[1:]:
            if not lies_on(other, layer):
                raise ValueError(
                    f"'{other.name}' cannot be a channel of '{layer.name}'; choose layers of the "
                    "same shape, scale and position"
                )
            check_lined_up(other, layer)
        parts, conditions = [], []
        for each in layers:
            part, valid = _part(each, axes, level)
            parts.append(part)
            conditions += valid
        placement, shape = parts[0].placement, parts[0].pixels.shape[:-1]
        if "C" in axes:
            widths = [levels_of(layer)[0].shape[i] if a == "C" else 1 for i, a in enumerate(axes)]
            placement = placement.resampled(widths).last(len(shape))
        label_axes = axes.removeprefix("C")
        if mask is not None:
            conditions.append(mask_on(mask, placement, shape, label_axes))
            check_lined_up(mask, layer)
        settings = {
            "source": layer.name,
            "channels": [other.name for other in layers[1:]],
            "mask": None if mask is None else mask.name,
            "axes": axes,
            "per_slice": bool(per_slice),
            "level": int(level),
        }
        file = file_in(layer.metadata)
        return cls(parts, conditions, label_axes, placement, per_slice, file, settings)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.parts[0].pixels.shape[:-1])

    @property
    def spatial(self) -> list[int]:
        """The axes that a superpixel extends along. Each index of the others is a frame."""
        return [i for i, a in enumerate(self.axes) if a in ("YX" if self.per_slice else "ZYX")]

    @property
    def spacing(self) -> tuple[float, ...]:
        return self.placement.spacing(self.spatial)

    @property
    def unit(self) -> Any:
        return self.placement.units[self.spatial[-1]]

    def width(self, count: float) -> float:
        """Of a superpixel, in `unit`, if a whole frame is cut into `count`."""
        volume = math.prod(self.shape[axis] for axis in self.spatial) * math.prod(self.spacing)
        return math.pow(volume / count, 1 / len(self.spatial))

    @property
    def channel_names(self) -> list[str]:
        if len(self.parts) == 1:
            return self.parts[0].names
        names = [
            f"{part.look['name']} {name}" if len(part.names) > 1 else part.look["name"]
            for part in self.parts
            for name in part.names
        ]
        # Layers outside a viewer may share a name.
        return [f"{n} {i}" if names.count(n) > 1 else n for i, n in enumerate(names)]

    @property
    def options(self) -> dict[str, Any]:
        """The arguments of `segment` that follow from the layers."""
        rgb = len(self.channel_names) == 3 and self.parts[0].look["rgb"]
        return {"spacing": self.spacing, "rgb": rgb}

    def frames(self) -> list[Key]:
        spatial = self.spatial
        lengths = [1 if axis in spatial else n for axis, n in enumerate(self.shape)]
        return [
            tuple(slice(None) if axis in spatial else at for axis, at in enumerate(index))
            for index in np.ndindex(*lengths)
        ]

    def valid(self, key: Key) -> Array | None:
        windows = [condition[key] for condition in self.conditions]
        return reduce(np.logical_and, windows, np.True_) if windows else None

    def read(self, key: Key, report: Report) -> tuple[Array, Array | None]:
        """A window's pixels, channels last, and its mask; in memory if they fit."""
        windows, valid = [part.pixels[key] for part in self.parts], self.valid(key)
        if sum(window.size for window in windows) <= IN_MEMORY:
            share = 1 / len(windows)
            windows = [fetch(w, part_of(report, i * share, share)) for i, w in enumerate(windows)]
            valid = None if valid is None else fetch(valid, part_of(report, 1, 0))
        return windows[0] if len(windows) == 1 else np.concatenate(windows, -1), valid


def lies_on(other: Any, layer: Any) -> bool:
    """Whether two layers have their pixels in the same places."""
    shapes = [[a.shape[: each.ndim] for a in levels_of(each)] for each in (other, layer)]
    return shapes[0] == shapes[1] and Placement.of(other).matches(Placement.of(layer))


def _checked_image(layer: Any) -> Image:
    if not isinstance(layer, Image):
        raise TypeError(
            f"a {type(layer).__name__} is not an Image layer; give one from viewer.layers, or "
            "use fuzzy_slic for an array"
        )
    return layer


def _part(layer: Image, axes: str, level: int) -> tuple[Part, list[Array]]:
    """A layer's channels, and what it says of where it has data."""
    pixels, conditions = sliceable(levels_of(layer)[level]), []
    if layer.rgb and "C" in axes:
        raise ValueError(f"'{layer.name}' has RGB as its channels; give axes without a C")
    if layer.rgb:
        if pixels.shape[-1] == 4:
            conditions.append(pixels[..., 3])
        pixels, names = pixels[..., :3], ["red", "green", "blue"]
    elif "C" in axes:
        pixels = np.moveaxis(pixels, axes.index("C"), -1)
        if axes[0] != "C":
            pixels = pixels[(slice(None),) * axes.index("C") + (None,)]
        names = [str(channel) for channel in range(pixels.shape[-1])]
    else:
        pixels, names = pixels[..., None], ["intensity"]
    stored = level_shaped(file_in(layer.metadata), pixels.shape[:-1])
    if stored and stored.valid is not None:
        conditions.append(stored.valid)
    if stored and "C" in axes and len(stored.channel_names) == len(names):
        names = list(stored.channel_names)
    look = {"name": layer.name, "rgb": layer.rgb, "colormap": layer.colormap}
    look |= {key: getattr(layer, key) for key in ("contrast_limits", "gamma")}
    return Part(pixels, names, axes, Placement.of(layer, level), look), conditions
