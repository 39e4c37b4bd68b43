"""Read an image's calibration from an xarray's coordinates, and put labels back on them."""

import os
from collections.abc import Hashable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._utils.arrays import IN_MEMORY
from ..._utils.types import AnyArray
from .._ground import map_spacing
from .._metadata.interpret import from_array
from .._model import Image
from .._units import Length, unit_named
from .channels import XarrayChannels
from .georeference import GRID_MAPPING_KEYS, CoordinateAxis, georeference

#: Coordinates within this share of a step of a straight line are evenly spaced.
_EVEN = 0.05
_COLOURS = (("red", "green", "blue"), ("r", "g", "b"))


def chosen_level(source: Any, level: int) -> XarrayChannels:
    """Return the channels of one pyramid level, counted from the finest.

    The children of a DataTree are its levels, as in spatialdata. Any other xarray has one level.
    """
    nodes = getattr(source, "children", {}).values() or [source]
    levels = sorted(map(XarrayChannels.of, nodes), key=lambda each: -each.arrays[0].size)
    if level not in range(len(levels)):
        raise ValueError(f"level is {level!r}; give a whole number from 0 to {len(levels) - 1}")
    return levels[level]


def image_of(source: Any, level: int, axes: str | None) -> Image:
    """Convert one level of an xarray to an `Image`, with its channel names and calibration.

    `axes`, if given, has a letter for each of the source's dimensions.
    """
    stack = chosen_level(source, level)
    stack = replace(stack, arrays=list(map(_chunked, stack.arrays)))
    dimensions = [*map(str, stack.sizes), *["c"] * stack.has_channels]
    image = from_array(stack.values(), dimensions, axes=axes and _channels_last(stack, axes))
    count = len(image.channel_names)

    # If dates are taken for channels, the source's own channels repeat for each date.
    def per_channel(values: tuple[Any, ...]) -> tuple[Any, ...]:
        return values and values * (count // len(values))

    names = stack.names if len(stack.names) == count else image.channel_names
    if stack.has_channels and 0 < len(stack.names) < count:
        names = tuple(f"{n} {i}" for i in range(count // len(stack.names)) for n in stack.names)
    scales = per_channel(tuple(s or 1.0 for s in stack.numbers("scale_factor", "scales")))
    offsets = per_channel(tuple(o or 0.0 for o in stack.numbers("add_offset", "offsets")))
    packed = set(scales) != {1} or set(offsets) != {0}
    coloured = stack.channels_last or not stack.has_channels
    coloured |= tuple(name.lower() for name in names) in _COLOURS
    sources = (array.encoding.get("source") for array in stack.arrays)
    files = [Path(s).absolute() for s in sources if isinstance(s, str) and os.path.lexists(s)]
    notes = list(image.notes)
    image = replace(
        _calibrated(image, stack, notes),
        channel_names=names,
        rgb=coloured and count == 3 and image.pixels.dtype == np.uint8,
        nodata=per_channel(stack.nodata),
        scales=scales * packed,
        offsets=offsets * packed,
        level=level,
        path=files[0] if files else None,
        files=tuple(dict.fromkeys(files)),
    )
    return replace(image, notes=tuple(notes))


def _channels_last(stack: XarrayChannels, axes: str) -> str:
    """Reorder `axes`, a letter for each of the source's dimensions, to fit ``stack.values()``."""
    own = max(stack.arrays, key=np.ndim).dims
    letters = dict(zip(own, str(axes).upper(), strict=False))
    if len(axes) != len(own) or any(letters[d] != "C" for d in own if d not in stack.sizes):
        raise ValueError(
            f"axes is {axes!r}; give a letter for each of {own}, with C for those that are named "
            "as channels, or rename the dimensions"
        )
    return "".join(letters.get(d, "?") for d in stack.sizes) + "C" * stack.has_channels


def _chunked(array: Any) -> Any:
    """Chunk a large array that is not yet read, which xarray would otherwise load all at once."""
    unread = array.chunks is None and not getattr(array.variable, "_in_memory", True)
    return array.chunk("auto") if unread and array.size > IN_MEMORY else array


def _dimensions(image: Image, stack: XarrayChannels) -> dict[str, Hashable]:
    """Return the xarray dimension behind each axis letter of the labels."""
    pairs = zip(image.stored_axes, stack.sizes, strict=False)
    return {letter: dimension for letter, dimension in pairs if letter in image.label_axes}


def coordinate_axis(array: Any, dimension: Hashable) -> CoordinateAxis | None:
    """Describe the coordinates along a dimension, or return None if they give no numeric step."""
    along = array.coords.variables.get(dimension)
    if along is None or along.ndim != 1 or along.dtype.kind not in "iuf":
        return None
    values = along.to_numpy().astype(float)
    if len(values) < 2 or not np.isfinite(values).all() or values[0] == values[-1]:
        return None
    line, step = np.linspace(values[0], values[-1], len(values), retstep=True)
    # Coordinates that were stored as float32 are no straighter than that.
    slack = _EVEN * abs(step) + 2 * np.spacing(np.abs(along.to_numpy()).max())
    # bioio names no unit. It gives micrometres, or steps of 1 where it does not know.
    from_bioio = "unprocessed" in array.attrs and step != 1
    unit = along.attrs.get("units", "um" if from_bioio else None)
    even = bool(np.abs(values - line).max() <= slack)
    return CoordinateAxis(float(values[0]), float(f"{step:.12g}"), even, unit and str(unit))


def _calibrated(image: Image, stack: XarrayChannels, notes: list[str]) -> Image:
    """Return the image with the spacing, unit, origin and georeference that the coordinates give.

    Whatever had to be assumed is appended to `notes`.
    """
    array, dimensions = max(stack.arrays, key=np.ndim), _dimensions(image, stack)
    found = {letter: coordinate_axis(array, dimensions[letter]) for letter in image.spatial_axes}
    for letter, axis in found.items():
        if axis and not axis.even:
            notes.append(f"{dimensions[letter]} is unevenly spaced; its mean step is taken")
    row, column = found["Y"], found["X"]
    geo = georeference(array, row, column, notes)
    if geo and geo.transform:
        plane, unit = map_spacing(geo, image.label_shape[-2:])
    elif row and column and not geo:
        unit = unit_named(column.unit)
        plane = Length(abs(row.step), unit_named(row.unit)).to(unit), abs(column.step)
    else:
        return replace(image, georeference=geo)
    spacing = tuple(plane)
    if "Z" in found:
        if (depth := found["Z"]) is None:
            notes.append("there are no coordinates along Z; its step is taken to be a pixel's")
        deep = Length(abs(depth.step), unit_named(depth.unit)).to(unit) if depth else plane[1]
        spacing = (deep, *plane)
    origin = None
    if not geo and all(axis is None or axis.step > 0 for axis in found.values()):
        origin = tuple(
            Length(axis.first, unit_named(axis.unit)).to(unit) if axis else 0.0
            for axis in found.values()
        )
    return replace(image, spacing=spacing, unit=unit, origin=origin, georeference=geo)


def data_array(labels: AnyArray, image: Image, source: Any) -> Any:
    """Wrap labels in a DataArray with the dimensions and coordinates of the xarray `source`.

    If `source` is None, they are made from the image's axes and calibration.
    """
    try:
        import xarray
    except ImportError:
        raise ImportError("to_xarray needs xarray: pip install xarray") from None
    if source is None:
        names = list(image.label_axes.lower())
        result = xarray.DataArray(labels, _coordinates(image), names, "labels")
    else:
        stack = chosen_level(source, image.level)
        dimensions = _dimensions(image, stack)
        result = xarray.DataArray(labels, None, [dimensions[a] for a in image.label_axes], "labels")
        single = [d for d, n in stack.sizes.items() if n == 1 and d not in result.dims]
        result = result.expand_dims(single)
        result = result.transpose(*(d for d in stack.sizes if d in result.dims))
        source = max(stack.arrays, key=np.ndim)
        result = result.assign_coords(
            {n: c.variable for n, c in source.coords.items() if set(c.dims) <= set(result.dims)}
        )
        # This is where spatialdata keeps its coordinate systems.
        kept = ("transform", "crs") & source.attrs.keys()
        result.attrs |= {key: source.attrs[key] for key in kept}
    for name, coordinate in result.coords.items():
        if GRID_MAPPING_KEYS & set(coordinate.attrs):
            result.encoding["grid_mapping"] = name
    return result


def _coordinates(image: Image) -> dict[str, Any]:
    """Return xarray coordinates for the labels, from the image's map transform or its spacing."""
    lengths = dict(zip(image.label_axes, image.label_shape, strict=True))
    geo = image.georeference
    if geo and geo.transform:
        a, b, c, d, e, f = geo.transform
        attrs = {"GeoTransform": " ".join(map(repr, map(float, (c, a, b, f, d, e))))}
        attrs |= {"spatial_ref": geo.crs} if geo.crs else {}
        x, y = (np.arange(lengths[axis]) + 0.5 for axis in "XY")
        along = {} if b or d else {"y": f + e * y, "x": c + a * x}
        return along | {"spatial_ref": ((), 0, attrs)}
    if image.spacing is None:
        return {}
    attrs = {"units": image.unit} if image.unit else {}
    origin = image.origin or (0.0,) * len(image.spacing)
    return {
        axis.lower(): (axis.lower(), first + step * np.arange(lengths[axis]), attrs)
        for axis, first, step in zip(image.spatial_axes, origin, image.spacing, strict=True)
    }
