"""Find the channels of an xarray by the names of its dimensions, without importing xarray."""

import logging
import math
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from .._axis_names import letter

_logger = logging.getLogger("napari_fuzzyslic")
#: What CF, odc-stac and rioxarray call the nodata value. Once xarray decodes it, it is NaN.
FILLS = ("_FillValue", "nodata", "missing_value", "fill_value")


def is_xarray(value: object) -> bool:
    """Return whether a value is a DataArray, Dataset or DataTree, without importing xarray."""
    return any(
        kind.__module__.partition(".")[0] == "xarray" for kind in type(value).__mro__
    ) and hasattr(value, "coords")


def _channel_dims(array: Any) -> list[Hashable]:
    return [dimension for dimension in array.dims if letter(dimension) == "C"]


@dataclass(frozen=True)
class XarrayChannels:
    """A DataArray, or the variables of a Dataset that are images, as one stack of channels."""

    arrays: list[Any]
    is_dataset: bool

    @classmethod
    def of(cls, source: Any) -> "XarrayChannels":
        """Wrap a DataArray, or the variables of a Dataset that share its largest one's plane."""
        if getattr(source, "children", None):
            raise TypeError("image is a DataTree; give one of its levels, or use segment_image")
        if not hasattr(source, "data_vars"):
            return cls([source], False)
        source = source.to_dataset() if hasattr(source, "children") else source
        # A grid mapping is a variable of its own in a file that was opened with the defaults.
        source = source.set_coords([name for name, a in source.data_vars.items() if not a.ndim])
        arrays = [a for a in source.data_vars.values() if a.ndim > 1 and a.dtype.kind in "biufc"]
        if not arrays:
            raise ValueError("the Dataset has no variable that is an image; give one that has")
        if "crs" in source.attrs:
            arrays = [a.assign_attrs({"crs": source.attrs["crs"]} | a.attrs) for a in arrays]
        largest = max(arrays, key=lambda array: array.size)
        plane = [d for d in largest.dims if letter(d) in ("Y", "X")] or largest.dims[-2:]
        return cls([array for array in arrays if set(plane) <= set(array.dims)], True)

    @cached_property
    def sizes(self) -> dict[Hashable, int]:
        """The length of each dimension that is not a channel dimension."""
        arrays = sorted(self.arrays, key=lambda array: -array.ndim)
        return {d: n for a in arrays for d, n in a.sizes.items() if letter(d) != "C"}

    @property
    def has_channels(self) -> bool:
        return len(self.arrays) > 1 or bool(_channel_dims(self.arrays[0]))

    @property
    def channels_last(self) -> bool:
        return len(self.arrays) == 1 and letter(self.arrays[0].dims[-1]) == "C"

    def values(self) -> Any:
        """Return the pixels as one array, with the axes of `sizes` and then any channels."""
        if not self.has_channels:
            return self.arrays[0].data
        parts = []
        for array in self.arrays:
            own = {dimension: array.sizes[dimension] for dimension in _channel_dims(array)}
            spread = array.variable.set_dims(self.sizes | own).data
            parts.append(spread.reshape(*self.sizes.values(), math.prod(own.values())))
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)

    @property
    def names(self) -> tuple[str, ...]:
        """The name of each channel, or an empty tuple unless all have distinct names."""
        names = [
            str(array.name) if len(own) == 1 else f"{array.name} {name}"
            for array in self.arrays
            for own in [_names(array)]
            for name in own
        ]
        if len(self.arrays) == 1 and not (self.is_dataset and len(names) == 1):
            names = _names(self.arrays[0])
        return tuple(names) if all(names) and len(set(names)) == len(names) else ()

    @property
    def nodata(self) -> tuple[float | None, ...]:
        """The nodata value of each channel, or an empty tuple if none has one."""
        fills = self.numbers(*FILLS)
        return fills if any(fill is not None for fill in fills) else ()

    def numbers(self, *keys: str) -> tuple[float | None, ...]:
        """Return each channel's value of the first of these attributes that its array has.

        A value that is missing or is not a finite number becomes None.
        """
        return tuple(
            float(value) if isinstance(value, Real) and math.isfinite(value) else None
            for array in self.arrays
            for value in _by_channel(array, next((k for k in keys if k in array.attrs), ""))
        )

    def channel_axis(self) -> int | str | None:
        """Return the `channel_axis` that `fuzzy_slic` needs for the array from `values`.

        It warns if a dimension of time or position would be taken for depth.
        """
        letters = list(map(letter, self.sizes))
        for dimension, length in self.sizes.items():
            if letter(dimension) in ("T", "P") and length > 1:
                _logger.warning(
                    "the dimension %r is taken for depth; segment_image segments each of its "
                    "frames on its own",
                    dimension,
                )
        if self.has_channels:
            return -1
        narrow = list(self.sizes.values())[-1:] in ([3], [4])
        return None if all(letters) or (narrow and letters[-1]) else "auto"

    def aligned(self, other: Any) -> Any:
        """Transpose a mask or labels to the order of `sizes`, if they have the same dimensions.

        A channel axis of length 1 is dropped.
        """
        if not is_xarray(other) or hasattr(other, "data_vars"):
            single = self.has_channels and sum(map(_count, self.arrays)) == 1
            spare = single and getattr(other, "shape", None) == self.arrays[0].shape
            return other.reshape(*self.sizes.values()) if spare else other
        other = other.squeeze([d for d in _channel_dims(other) if other.sizes[d] == 1])
        return other.transpose(*self.sizes) if set(other.dims) == set(self.sizes) else other


def _count(array: Any) -> int:
    """Return the number of channels in a DataArray."""
    return math.prod(array.sizes[dimension] for dimension in _channel_dims(array))


def _labels(array: Any) -> list[Any]:
    """Return the coordinates along a DataArray's channel dimension, or an empty list."""
    spans = (d for d in _channel_dims(array) if array.sizes[d] == _count(array))
    return next((array[d].to_numpy().tolist() for d in spans if d in array.coords), [])


def _by_channel(array: Any, key: str) -> list[Any]:
    """Return an attribute's value for each channel, or None for each if they cannot be matched."""
    value = array.attrs.get(key)
    if np.ndim(value) == 0 or np.size(value) == 1:
        return [np.ravel(value).tolist()[0]] * _count(array)
    # rioxarray lists every band of the file, whichever have been selected since.
    bands = _labels(array) or ([array["band"].item()] if "band" in array.coords else [])
    if len(bands) == _count(array) and all(band in range(1, len(value) + 1) for band in bands):
        return [value[int(band) - 1] for band in bands]
    return [None] * _count(array)


def _names(array: Any) -> list[str]:
    """Return the name of each channel from its coordinate or ``long_name``, or else empty text."""
    labels = _labels(array) or [""] * _count(array)
    described = _by_channel(array, "long_name")
    if not isinstance(labels[0], str) and all(described) and len(set(described)) == len(labels):
        labels = described
    return [f"{label:g}" if isinstance(label, float) else str(label) for label in labels]
