"""Combine layers into one `io.Image`, which a background thread can use while they change."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import dask.array as da
import numpy as np
import pint
from napari.layers import Image

from ... import io
from ..._utils.arrays import IN_MEMORY, as_array, is_loaded
from ..._utils.types import AnyArray, Box
from ...io._model import ORDER, SPATIAL
from ...io._units import unit_named
from .arrays import levels_of
from .axes import checked_axes, from_order, in_order
from .maps import check_lined_up
from .masks import mask_on
from .metadata import file_in, spacing_from
from .parts import ImagePart, checked_image, common_name, lies_on, part_from
from .placement import Placement


@dataclass(frozen=True, eq=False)
class LayerImage:
    """A snapshot of Image layers, a mask and the way to read them, as one image to segment.

    `axes`, `shape` and `placement` are those of the Labels layer that will lie on it. The labels
    have the layer's axes, except that a leading channel axis is dropped. Any other channel axis
    stays, one pixel long and as wide as all the channels, since napari lines layers up by their
    last axes.
    """

    name: str
    parts: list[ImagePart]
    in_mask: AnyArray | None  # shaped like the labels
    axes: str
    placement: Placement
    per_slice: bool
    missing: str
    file: tuple[io.Image, ...]
    settings: dict[str, Any]  # the layers' names, the axes and the level

    @classmethod
    def of(
        cls,
        layer: Image,
        channels: Sequence[Image] = (),
        mask: Any = None,
        axes: str | None = None,
        per_slice: bool = False,
        level: int = 0,
        missing: str = "any",
    ) -> "LayerImage":
        """Check and combine layers. The arguments are described in `segment_layer`."""
        layers = list(dict.fromkeys(map(checked_image, (layer, *channels))))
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
        parts = [part_from(each, axes, level) for each in layers]
        if all(part.stored is parts[0].stored and part.channels for part in parts):
            parts.sort(key=lambda part: part.channels[0])
        placement, shape = parts[0].placement, parts[0].pixels.shape[:-1]
        if "C" in axes:
            widths = [levels_of(layer)[0].shape[i] if a == "C" else 1 for i, a in enumerate(axes)]
            placement = placement.resampled(widths).last(len(shape))
        label_axes, in_mask = axes.removeprefix("C"), None
        if mask is not None:
            in_mask = mask_on(mask, placement, shape, label_axes)
            check_lined_up(mask, layer)
        settings = {
            "source": layer.name,
            "channels": [other.name for other in layers[1:]],
            "mask": None if mask is None else mask.name,
            "axes": axes,
            "level": int(level),
        }
        file, name, per_slice = file_in(layer.metadata), common_name(layers), bool(per_slice)
        return cls(name, parts, in_mask, label_axes, placement, per_slice, missing, file, settings)

    @cached_property
    def image(self) -> io.Image:
        """The layers as an `io.Image`, in the library's axis order, with the mask in `valid`."""
        parts, whole, stored = self.parts, self._whole_file, self.parts[0].stored
        axes = "".join(axis for axis in ORDER[:-1] if axis in self.axes)
        planes = [in_order(part.pixels, self.axes) for part in parts]
        lazy = da if sum(plane.size for plane in planes) > IN_MEMORY else np
        pixels = planes[0] if len(planes) == 1 else lazy.concatenate(planes, -1)
        space = [self.axes.index(axis) for axis in SPATIAL if axis in axes]
        spacing, unit = self.placement.spacing(space), unit_named(self.unit)
        spacing = self._file_scale.spacing if self._file_scale else spacing  # type: ignore[assignment]
        origin: Any = tuple(self.placement.matrix[space, -1].tolist())
        if stored and stored.spatial_axes != "".join(self.axes[axis] for axis in space):
            stored = replace(stored, affine=None, origin=None, spacing=None)  # its axes differ
        if stored and stored.spacing and np.allclose(spacing, stored.spacing, 1e-6, 0):
            spacing = stored.spacing  # the file's exact values, free of rounding errors
        nodata, scales, offsets = (
            tuple(value for part in parts for value in part.file_values(name, blank))
            for name, blank in (("nodata", None), ("scales", 1.0), ("offsets", 0.0))
        )
        is_scaled = set(scales) != {1} or any(offsets)
        files = [path for p in parts if p.stored for path in (p.stored.path, *p.stored.files)]
        files += (part.path for part in parts)
        return replace(
            stored or io.Image(pixels, axes + "C"),
            pixels=pixels if pixels.shape[-1] > 1 else pixels[..., 0],
            axes=axes + "C" * (pixels.shape[-1] > 1),
            spacing=spacing if unit or set(spacing) != {1} else None,
            unit=unit,
            origin=stored.origin
            if stored and (stored.georeference or self._file_scale)
            else origin,
            rgb=self.rgb,
            channel_names=whole.channel_names if whole else tuple(self._own_names),
            valid=self._valid(),
            nodata=nodata if set(nodata) != {None} else (),
            scales=scales if is_scaled else (),
            offsets=offsets if is_scaled else (),
            files=tuple(dict.fromkeys(path for path in files if path)),
        )

    def _valid(self) -> AnyArray | None:
        """Return where the files, the mask and any alpha channels are valid; None if everywhere.

        With ``missing="all"``, one valid file is enough if every file has nodata.
        """
        files = {part.stored: part.valid for part in self.parts if part.stored}
        masks = [valid for valid in files.values() if valid is not None]
        if self.missing == "all" and len(files) > 1 and all(each.nodata for each in files):
            masks = [reduce(np.logical_or, masks)] if len(masks) == len(files) else []
        others = (self.in_mask, *(part.alpha for part in self.parts))
        masks += [each != 0 for each in others if each is not None]
        return in_order(reduce(np.logical_and, masks), self.axes) if masks else None

    @cached_property
    def _file_scale(self) -> io.Image | None:
        """The file, if its spacing stands in for a scale that another reader did not set."""
        stored, space = self.parts[0].stored, [i for i, a in enumerate(self.axes) if a in SPATIAL]
        own = self.placement.spacing(space), unit_named(self.placement.units[space[-1]])
        fits = stored and stored.spacing and len(stored.spacing) == len(space)
        return stored if fits and spacing_from(self.file, *own) else None

    @property
    def _whole_file(self) -> io.Image | None:
        """The source file if the layers are all its channels and nothing else, or None."""
        stored = self.parts[0].stored
        held = [c for part in self.parts if part.stored is stored for c in part.channels]
        count = stored.pixels.shape[-1] if stored and "C" in stored.axes else 1
        return stored if held == list(range(count)) and len(self.channel_names) == count else None

    @property
    def _own_names(self) -> list[str]:
        """The channel names in the file, so that a classifier also suits other files like it.

        If any is missing or repeated, these are `channel_names` instead.
        """
        names = [name for part in self.parts for name in part.file_values("channel_names", None)]
        return names if None not in names and len(set(names)) == len(names) else self.channel_names

    @property
    def file_name(self) -> str | None:
        """The source file's name, to record with the results.

        As in the library, it is None for a medical scan, which may be named after the patient.
        """
        path = self.file[0].path if self.file and not self.file[0].affine else None
        return path.name if path else None

    @property
    def read_options(self) -> dict[str, Any]:
        """The keyword arguments that select this level and these channels in another file."""
        stored, reading = self.parts[0].stored, {"level": self.settings["level"]}
        if not self._whole_file and all(p.stored is stored and p.channels for p in self.parts):
            reading["channels"] = [c for part in self.parts for c in part.channels]
        return reading

    def recorded(self, settings: dict[str, Any]) -> dict[str, Any]:
        """Return the library's `settings` with what only napari knows added.

        That is the mask's name and, unless the image is a whole file with its own axes, the layers'
        names, axes, level and scale.
        """
        whole, mask = self._whole_file, {"mask": settings.get("mask") or self.settings["mask"]}
        if whole and whole.label_axes == self.axes:
            return settings | mask
        scale = {"spacing": list(self.spacing), "unit": str(self.unit)}
        return settings | self.settings | scale | mask

    def is_like(self, other: "LayerImage") -> bool:
        """Return whether `other` reads the same arrays in the same way, at the same place."""
        ours, theirs = (
            ({id(part.data) for part in each.parts}, each.axes, each.per_slice, each.shape)
            for each in (self, other)
        )
        masks = self.in_mask, other.in_mask
        is_same = masks[0] is masks[1] or (all(map(is_loaded, masks)) and np.array_equal(*masks))  # type: ignore[arg-type]
        is_same &= (self.missing, self.file) == (other.missing, other.file)
        return is_same and ours == theirs and self.placement.matches(other.placement)

    def crop(self, key: Box) -> io.Image:
        """Return a box of `image` without georeferencing. `key` has a slice for each of `axes`."""
        image = self.image
        key = tuple(key[self.axes.index(axis)] for axis in image.label_axes)
        valid = None if image.valid is None else image.valid[key]
        return replace(image, pixels=image.pixels[key], valid=valid, georeference=None)

    def to_layer_axes(self, array: AnyArray) -> AnyArray:
        """Rearrange an array shaped like the labels of `image` to have the layer's axes."""
        return from_order(array, self.axes)

    def from_layer_axes(self, array: AnyArray) -> AnyArray:
        """Rearrange a Labels layer's data to be shaped like the labels of `image`."""
        return in_order(as_array(array), self.axes)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.parts[0].pixels.shape[:-1])

    @property
    def spatial(self) -> list[int]:
        """The indices of the axes that a superpixel extends along. The others count frames."""
        return [i for i, a in enumerate(self.axes) if a in ("YX" if self.per_slice else "ZYX")]

    @property
    def spacing(self) -> tuple[float, ...]:
        """The size of a pixel along the `spatial` axes, in `unit`."""
        own = self._file_scale and self._file_scale.spacing
        return own[-len(self.spatial) :] if own else self.placement.spacing(self.spatial)

    @property
    def unit(self) -> Any:
        if self._file_scale and self._file_scale.unit:
            return pint.Unit(self._file_scale.unit)
        return self.placement.units[self.spatial[-1]]

    @property
    def rgb(self) -> bool:
        return len(self.channel_names) == 3 and bool(self.parts[0].display["rgb"])

    @property
    def has_gaps(self) -> bool:
        """Whether a file or a layer says that some pixels have no data."""
        return any(
            part.alpha is not None or (part.stored and part.stored.valid is not None)
            for part in self.parts
        )

    def width(self, count: float) -> float:
        """Return a superpixel's mean width, in `unit`, if a whole frame is cut into `count`."""
        volume = math.prod(self.shape[axis] for axis in self.spatial) * math.prod(self.spacing)
        return math.pow(volume / count, 1 / len(self.spatial))

    @property
    def channel_names(self) -> list[str]:
        """The name of each channel, as used in the columns of the features table."""
        if len(self.parts) == 1:
            return self.parts[0].names
        names = [
            f"{part.display['name']} {name}" if len(part.names) > 1 else part.display["name"]
            for part in self.parts
            for name in part.names
        ]
        # Layers outside a viewer may share a name.
        return [f"{n} {i}" if names.count(n) > 1 else n for i, n in enumerate(names)]

    @property
    def contrast_limits(self) -> list[tuple[float, float]]:
        """The contrast limits that each channel is displayed with."""
        return [tuple(part.display["contrast_limits"]) for part in self.parts for _ in part.names]
