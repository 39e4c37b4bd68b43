"""Describe the variables of NetCDF and of xarray's Zarr, from what xarray decodes of them.

xarray tells data from coordinates, and finds the fill values, packing and grid mapping. The pixels
do not pass through it, since it would turn integers into floats.
"""

import math
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._utils.types import Box
from .._axis_names import letter
from .._extras import quietly
from .._model import Georeference
from .._units import Length, known_pixel_sizes, pixel_size, unit_named
from .._xarray.channels import FILLS
from .._xarray.coordinates import coordinate_axis
from .._xarray.georeference import EAST, NORTH, georeference, grid_matrix
from .gdal import with_georeference
from .limits import MAX_CHANNELS
from .sources import ChunkedSource
from .stored import Level, Stored, StoredChannels, is_accessory, looks_rgb

#: What marks a dimension as an axis, in its name or its coordinate's standard name or units.
_MARKS = {
    "X": rf"{EAST}|(grid_)?longitude|projection_x_.*",
    "Y": rf"{NORTH}|(grid_)?latitude|projection_y_.*",
    "T": r".* since .*|time",
    "C": r".*(wavelength|wavenumber|band|channel).*",
}
#: By pixel type, what NetCDF leaves where nothing was written, if a variable names no fill.
_UNWRITTEN = {"i2": -32767, "u2": 65535, "i4": 1 - 2**31, "f4": 15 * 2.0**119, "f8": 15 * 2.0**119}
_NUMBER = re.compile(r"\s*[-+]?\d+\.?\d*([eE][-+]?\d+)?(?=[fs]?\s*$)")


@dataclass(frozen=True)
class VariableSource(ChunkedSource):
    """A pixel source that gives every missing value of another as the first of `fills`.

    Values outside `limits` are missing too. With `flipped`, the rows come in reverse order.
    """

    source: Any
    fills: Sequence[Any]
    limits: Sequence[Any]
    flipped: bool

    def __getitem__(self, window: Box) -> NDArray[Any]:
        if self.flipped:
            *leading, rows, columns = window
            height = self.shape[-2]
            window = (*leading, slice(height - rows.stop, height - rows.start), columns)
        block: NDArray[Any] = np.asarray(self.source[window]).astype(self.dtype)
        for fill in self.fills[1:]:
            block[block == fill] = self.fills[0]
        if self.fills and self.limits:
            block[(block < self.limits[0]) | (block > self.limits[1])] = self.fills[0]
        return block[..., ::-1, :] if self.flipped else block


def decoded(raw: Any, parents: Sequence[Any] = ()) -> Any:
    """Decode a Dataset lazily, with the coordinates that it takes from its parent groups."""
    import xarray

    for parent in parents:
        shared = (d for d, n in raw.sizes.items() if d not in raw and parent.sizes.get(d) == n)
        raw = raw.assign_coords({d: parent[d].variable for d in shared if d in parent})
    for variable in raw.variables.values():
        if "crs" in raw.attrs and "grid_mapping" not in variable.attrs:
            variable.attrs.setdefault("crs", raw.attrs["crs"])
    decode = partial(xarray.decode_cf, raw, decode_times=False, decode_timedelta=False)
    with quietly(Warning):  # Such as that a variable has several fill values.
        with suppress(AttributeError, ValueError):  # A variable refers to others in a wrong way.
            return decode(decode_coords="all")
        return decode(decode_coords=False).set_coords([key for key in raw if not raw[key].ndim])


def rank(dataset: Any, name: str, group: str = "") -> float | None:
    """Return the rank of a variable's `Entry`, or None if it is no array of pixels.

    Data rank by the size of their plane. Coordinates, their bounds and previews rank below 0.
    """
    array = dataset[name]
    if array.ndim < 2 or array.dtype.kind not in "biufc":
        return None
    if name in dataset.coords or _is_angle(array) or is_accessory(f"{group}/{name}"):
        return -1
    plane = [n for axis, n in zip(_letters(array), array.shape, strict=True) if axis in "YX"]
    return math.prod(plane if len(plane) == 2 else sorted(array.shape)[-2:])


def _is_angle(array: Any) -> bool:
    return bool(re.fullmatch(f"{EAST}|{NORTH}", str(array.attrs.get("units")), re.I))


def _letters(array: Any) -> str:
    """Return the letter of each dimension, or Q, from its coordinate's attributes or its name."""
    found = ""
    for dimension in array.dims:
        attrs = array[dimension].attrs if dimension in array.coords else {}
        marks = [str(attrs.get("standard_name")), str(attrs.get("units")), str(dimension)]
        marked = (a for m in marks for a in _MARKS if re.fullmatch(_MARKS[a], m, re.I))
        vertical = "Z" if "positive" in attrs else "Q"
        found += letter(attrs.get("axis")) or next(marked, None) or letter(dimension) or vertical
    if "X" not in found:  # Beside lines, samples are columns.
        pairs = zip(array.dims, found, strict=True)
        found = "".join("X" if d in ("sample", "samples") else axis for d, axis in pairs)
    missing = [axis for axis in "YX" if axis not in found]
    if found.count("Q") < len(missing):  # A section, such as depth by latitude.
        return re.sub("[YX]", "Q", found[:-2]) + "QQ"
    for axis in missing if found.count("Q") == len(missing) else ():
        found = found.replace("Q", axis, 1)
    return found


def _numbers(dtype: np.dtype[Any], stored: np.dtype[Any], *values: Any) -> list[Any]:
    """Return the numbers in some attributes, as pixels of `dtype`, less any that it cannot hold.

    Where unsigned pixels are `stored` as signed ones, the attributes may be too.
    """
    items = [item for value in values for item in np.ravel(value)]
    texts = [os.fsdecode(item) for item in items if isinstance(item, str | bytes)]
    items += [np.float64(found[0]) for found in map(_NUMBER.match, texts) if found]
    numbers = [item for item in items if isinstance(item, np.number)]
    with np.errstate(all="ignore"):
        fit = (n for n in numbers if dtype.kind == "f" or n in (n.astype(dtype), n.astype(stored)))
        return [number.astype(dtype) for number in fit]


def _source(array: Any, stored: Any, flipped: bool, is_netcdf: bool) -> VariableSource:
    """Wrap the stored pixels of a variable in a source that knows its missing values."""
    # Zarr's own fill value is only that of absent chunks.
    stated = array.encoding | {"fill_value": None} | array.attrs
    dtype = stored.dtype.newbyteorder("=")
    # xarray leaves the valid range alone.
    ends = [stated.get("valid_min"), stated.get("valid_max")]
    ends = list(pair) if len(pair := np.ravel(stated.get("valid_range", ()))) == 2 else ends
    # Before _Unsigned, a range up to 255 marked bytes as unsigned.
    is_unsigned = dtype == np.int8 and ends == [0, 255]
    if dtype.kind == "i" and (is_unsigned or str(stated.get("_Unsigned")).lower() == "true"):
        dtype = np.dtype(f"u{dtype.itemsize}")
    numbers = partial(_numbers, dtype, stored.dtype)
    fills = numbers(*map(stated.get, FILLS))
    fills = fills or numbers(_UNWRITTEN.get(dtype.str[1:]) if is_netcdf else None)
    # On packed integers, a range in floats is of unpacked values.
    if dtype.kind != "f" and {"scale_factor", "add_offset"} & stated.keys():
        ends = [None if isinstance(end, float | np.floating) else end for end in ends]
    low, high = (*numbers(ends[0]), -np.inf)[0], (*numbers(ends[1]), np.inf)[0]
    limits = (low, high) if low < high and np.isfinite([low, high]).any() else ()
    if limits and not fills and dtype.kind in "iu":
        fills = [n for n in (np.iinfo(dtype).min, np.iinfo(dtype).max) if not low <= n <= high]
    chunks = getattr(stored, "chunks", None) or (1,) * array.ndim
    return VariableSource(stored.shape, dtype, chunks, stored, fills, limits, flipped)


def _north_up(array: Any, y: Any, x: Any, bottom_up: bool) -> tuple[Any, bool]:
    """Put a grid's coordinates north up, and within 180 degrees if all lie west of Greenwich.

    Return the array, and whether its rows were reversed. They are only if Y and X come last.
    """
    row, column = coordinate_axis(array, y), coordinate_axis(array, x)
    if column and re.fullmatch(EAST, column.unit or "", re.I) and array[x].min() > 180:
        array = array.assign_coords({x: array[x].variable.copy(data=array[x].to_numpy() - 360)})
    rises = row.step > 0 and grid_matrix(row, column) is not None if row else bottom_up
    flipped = rises and array.dims[-2:] == (y, x)
    return array.isel({y: slice(None, None, -1)}) if flipped else array, flipped


def _placed(stored: Stored, array: Any, any_grid: bool) -> Stored:
    """Give an image the map, or else the spacing and origin, that its coordinates imply.

    With `any_grid`, even coordinates with no CRS are a map too.
    """
    dimensions = {a: d for a, d in zip(stored.axes, array.dims, strict=True) if a in "ZYX"}
    along = {a: found for a, d in dimensions.items() if (found := coordinate_axis(array, d))}
    row, column, notes = along.get("Y"), along.get("X"), list[str]()
    geo, grid = georeference(array, row, column, notes), grid_matrix(row, column)
    if any_grid and not geo and grid is not None:
        geo = Georeference(transform=tuple(grid[:2].ravel().tolist()))
    if geo and not find_spec("rasterio"):
        return replace(stored, notes=["its map is not read: pip install 'napari-fuzzyslic[geo]'"])
    if geo and {*"YX"} <= dimensions.keys():
        shape = [array.sizes[dimensions[axis]] for axis in "YX"]
        return with_georeference(replace(stored, notes=notes), geo, shape)
    if not notes and any(map(_is_angle, array.coords.values())):
        notes.append("its longitudes and latitudes form no regular grid, so it is on no map")
    even = {a: c for a, c in along.items() if c.even and grid is not None}
    spacing = known_pixel_sizes(**{a: pixel_size(c.step, c.unit) for a, c in even.items()})
    origin = {a: Length(c.first, unit_named(c.unit)) for a, c in even.items() if c.step > 0}
    return replace(stored, levels=[Level(stored.levels[0].pixels, spacing, origin)], notes=notes)


def describe(array: Any, pixels: Any, *, is_netcdf: bool, bottom_up: bool = False) -> Stored:
    """Describe a decoded DataArray whose stored values are the source `pixels`.

    NetCDF is presented as GDAL presents it: north up, with any even grid as a map, and with unknown
    axes as bands. `bottom_up` says that rows without coordinates begin at the bottom.
    """
    axes, flipped = _letters(array), False
    if is_netcdf and {*"YX"} <= set(axes):
        axes = axes.replace("Q", "C")
        y, x = (array.dims[axes.index(axis)] for axis in "YX")
        array, flipped = _north_up(array, y, x, bottom_up)
    source = _source(array, pixels, flipped, is_netcdf)
    count = math.prod(n for axis, n in zip(axes, array.shape, strict=True) if axis == "C")
    channels = StoredChannels(
        [array.name] * (is_netcdf and count == 1 and axes.count("Q") < 3),
        rgb=not is_netcdf and looks_rgb(array.shape, source.dtype),
        nodata=float(source.fills[0]) if source.fills else None,
        # Whichever axes turn out to be channels, all are packed alike.
        scales=[float(np.ravel(array.encoding.get("scale_factor", 1))[0])] * MAX_CHANNELS,
        offsets=[float(np.ravel(array.encoding.get("add_offset", 0))[0])] * MAX_CHANNELS,
    )
    return _placed(Stored([Level(source)], axes, channels), array, is_netcdf)
