"""Read NetCDF through GDAL. Each variable is an image, and those on one grid can be channels."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._utils.types import Box
from .._axis_names import letter
from .._model import Georeference
from . import gdal
from .stored import TRUNCATED, Entry, Level, PixelSource, ReadError, Stored, StoredChannels

#: The attributes of a file as GDAL gives them, under keys such as "lon#units".
_Tags = dict[str, str]
_COORDINATES = re.compile(r"(^|/|_)(lat(itude)?|lon(gitude)?|bnds|bounds)$", re.IGNORECASE)
#: The attributes by which the CF conventions mark a coordinate as X or Y.
_AXIS_ATTRIBUTES = "axis={0}|units=degrees?_?{1}.*|standard_name=(projection_{0}_coordinate|{2})"


@dataclass(frozen=True)
class StackedSource:
    """A pixel source that stacks sources of one shape along a new first axis."""

    parts: Sequence[PixelSource]
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    chunks: tuple[int, ...]

    def __getitem__(self, window: Box) -> NDArray[Any]:
        return np.stack([part[window[1:]] for part in self.parts[window[0]]], dtype=self.dtype)


@contextmanager
def images(path: Path) -> Iterator[list[Entry]]:
    """List the variables of a file, and an entry "all" that joins those on the first one's grid."""
    _check_length(path)
    whole = gdal.Dataset(path, "netCDF")
    with whole.open() as dataset:
        parts = {name: replace(whole, part=part) for name, part in gdal.subdatasets(dataset)}
        if dataset.count:
            parts = {dataset.tags(1).get("NETCDF_VARNAME", ""): whole}
        described = list(dataset.tags(ns="SUBDATASETS").values())[1::2] or [""]
    # GDAL describes each as "[2x90x180] name (type)".
    grids = dict(zip(parts, (text.partition("]")[0] for text in described), strict=False))
    data = [name for name in parts if not _COORDINATES.search(name)]
    entries = [Entry(n, partial(_read, n, parts[n]), 0 if n in data else -1) for n in parts]
    alike = {name: parts[name] for name in data if grids[name] == grids[data[0]]}
    if len(alike) > 1:
        # GDAL writes each band of a raster as a variable of such a name.
        are_bands = all(re.fullmatch(r"Band\d+", name) for name in alike)
        entries = [entry._replace(rank=-1) for entry in entries] if are_bands else entries
        entries.append(Entry("all", partial(_read_all, alike), -0.5, joins=True))
    yield entries


def _check_length(path: Path) -> None:
    """Refuse a truncated file of the classic format.

    The NetCDF library would read what it lacks as zeros, but SciPy fails to map it.
    """
    from scipy.io import netcdf_file

    with path.open("rb") as file:
        if file.read(4) not in (b"CDF\x01", b"CDF\x02"):
            return
        file.seek(0)
        with suppress(LookupError, TypeError, ValueError):
            netcdf_file(file, mmap=True).close()
            return
    raise ReadError(TRUNCATED)


def _oriented(raster: gdal.Dataset) -> gdal.Dataset:
    """Return the raster with the options under which GDAL gets its orientation right.

    GDAL georeferences a grid only if its coordinates are marked as such, and flips any other.
    """
    with raster.open() as dataset:
        # What GDAL wrote itself is stored bottom up.
        if not dataset.transform.is_identity or "NC_GLOBAL#GDAL" in dataset.tags():
            return raster
    unchecked = replace(raster, options=(("GDAL_NETCDF_IGNORE_XY_AXIS_NAME_CHECKS", "YES"),))
    with unchecked.open() as dataset:
        transform, width = dataset.transform, dataset.width
    if _is_taken_for_x(raster, ("x", "lon", "longitude", "X", "easting"), transform, width):
        return unchecked
    return replace(raster, options=(("GDAL_NETCDF_BOTTOMUP", "NO"),))


def _is_taken_for_x(raster: gdal.Dataset, names: Iterable[str], transform: Any, width: int) -> bool:
    """Return whether GDAL took one of the coordinates `names` for X.

    It takes the last axis, whatever that is.
    """
    columns = transform[2] + transform[0] * (np.arange(width) + 0.5)
    for name in names:
        values = _coordinate_values(raster, name)
        if values.shape == columns.shape and np.allclose(values, columns, 1e-6):
            return True
    return False


def _coordinate_values(raster: gdal.Dataset, name: str) -> NDArray[np.float64]:
    """Return the values of a coordinate variable, or an empty array if the file lacks it."""
    axis = replace(raster, part=f'NETCDF:"{raster.place}":{name}')
    with suppress(OSError), axis.open() as dataset:
        return np.asarray(dataset.read(), float).ravel()
    return np.empty(0)


def _read_yx_first(raster: gdal.Dataset, tags: _Tags, leading: list[tuple[str, int]]) -> Stored:
    """Describe a variable such as (lat, lon, time), whose last two axes GDAL takes for Y and X."""
    raster = replace(raster, options=(("GDAL_NETCDF_BOTTOMUP", "NO"),))
    stored = gdal.read(raster, leading=[("Q", length) for _, length in leading])
    level, axes = stored.levels[0], "".join(axis for axis, _ in leading)
    names = {key.partition("#")[0] for key in tags if "#" in key}
    values = {
        axis: _coordinate_values(raster, name)
        for name in sorted(names)
        if (axis := _letter(name, tags))
    }
    rest = [axis for axis in "YXTZ" if axis not in axes and (axis in "YX" or axis in values)]
    rest = [*rest, "C", "C"][:2]
    if len(values.get(rest[0], ())) == level.pixels.shape[-1] != level.pixels.shape[-2]:
        rest.reverse()
    axes += "".join(rest)
    shape = [level.pixels.shape[axes.index(axis)] for axis in "YX"]
    y, x = (values.get(axis, np.empty(0)) for axis in "YX")
    geo = None
    if [len(y), len(x)] == shape and _is_even(y) and _is_even(x):
        down, across = (float(each[-1] - each[0]) / (len(each) - 1) for each in (y, x))
        transform = (across, 0, float(x[0]) - across / 2, 0, down, float(y[0]) - down / 2)
        crs = stored.georeference.crs if stored.georeference else None
        geo = Georeference(crs=crs, transform=transform)
    stored = replace(stored, axes=axes, levels=[Level(level.pixels)], notes=())
    return _with_datum(stored, geo, tags, shape)


def _is_even(values: NDArray[np.float64]) -> bool:
    """Return whether coordinates are evenly spaced, to within 1%."""
    gaps = np.diff(values)
    return bool(len(gaps) and gaps[0] and np.allclose(gaps, gaps[0], 1e-2, 0))


def _letter(axis: str, tags: _Tags) -> str | None:
    """Return the axis letter of a dimension, from its attributes or its name, or None."""
    is_time = " since " in tags.get(f"{axis}#units", "")
    return letter(tags.get(f"{axis}#axis")) or letter(axis) or ("T" if is_time else None)


def _mend_georeference(stored: Stored, raster: gdal.Dataset, tags: _Tags, shape: Any) -> Stored:
    """Correct GDAL's georeference of a grid that stores X before Y, or names no datum."""
    geo = stored.georeference
    if not (geo and (transform := geo.transform)):
        return stored
    x = _marked(tags, _AXIS_ATTRIBUTES.format("x", "e", "longitude"))
    y = _marked(tags, _AXIS_ATTRIBUTES.format("y", "n", "latitude"))
    is_x = partial(_is_taken_for_x, raster, transform=transform, width=shape[1])
    if is_x(y) and not is_x(x):
        geo = replace(geo, transform=transform[3:] + transform[:3])
    return _with_datum(stored, geo, tags, shape)


def _marked(tags: _Tags, pattern: str) -> set[str]:
    """Return the variables with an attribute that matches `pattern` when written as key=value."""
    marks = ((key.partition("#"), text.lower()) for key, text in tags.items())
    return {name for (name, _, key), text in marks if re.fullmatch(pattern, f"{key}={text}")}


def _in_degrees(tags: _Tags) -> bool:
    return any(key.endswith("#units") and "degrees_e" in tags[key].lower() for key in tags)


def _with_datum(stored: Stored, geo: Georeference | None, tags: _Tags, shape: Any) -> Stored:
    """Return the image with the georeference `geo`, in WGS 84 if it has degrees but no CRS."""
    notes = []
    if geo and not geo.crs and _in_degrees(tags):
        notes = ["the grid has longitudes and latitudes but no datum; assumed WGS 84"]
        geo = Georeference(crs="EPSG:4326", transform=geo.transform)
    if geo == stored.georeference:
        return stored
    return gdal.with_georeference(replace(stored, notes=notes), geo, shape)


def _read(name: str, raster: gdal.Dataset) -> Stored:
    """Describe one variable, with the axes that GDAL flattens into bands restored."""
    raster = _oriented(raster)
    with raster.open() as dataset:
        tags, shape, count = dataset.tags(), dataset.shape, dataset.count
        last = dataset.tags(count)
    leading = []
    for axis in re.findall("[^{},]+", tags.get("NETCDF_DIM_EXTRA", "")):
        # An axis with no coordinates has no definition, and is counted from 1.
        stated = tags.get(f"NETCDF_DIM_{axis}_DEF") or last.get(f"NETCDF_DIM_{axis}", "")
        length = re.search(r"\d+", stated)
        leading.append((_letter(axis, tags) or "C", int(length[0]) if length else 0))
    if np.prod([length for _, length in leading]) != count or not leading:
        leading = [("C", count)]
    if any(axis in "YX" for axis, _ in leading):
        stored = _read_yx_first(raster, tags, leading)
    else:
        stored = _mend_georeference(gdal.read(raster, leading=leading), raster, tags, shape)
    if not stored.georeference and _in_degrees(tags):
        note = "its longitudes and latitudes are not evenly spaced, so it is on no map"
        stored = replace(stored, notes=[*stored.notes, note])
    channels = stored.channels
    if {*stored.axes[-2:]} != {*"YX"}:  # GDAL's bands are then no channels.
        count = _channel_count(stored)
        own: Any = channels
        channels = StoredChannels(
            nodata=own.nodata[:1] * count,
            scales=own.scales[:1] * count,
            offsets=own.offsets[:1] * count,
        )
    names = [name] if _channel_count(stored) == 1 else []
    return replace(stored, channels=replace(channels, names=names))


def _channel_count(stored: Stored) -> int:
    lengths = zip(stored.axes, stored.levels[0].pixels.shape, strict=True)
    return math.prod(length for axis, length in lengths if axis == "C")


def _read_all(parts: dict[str, gdal.Dataset]) -> Stored:
    """Describe several variables on one grid as the channels of one image."""
    each = [_read(name, raster) for name, raster in parts.items()]
    first = each[0]
    if _channel_count(first) != 1:
        raise ReadError("its variables have bands of their own; pick one with --series")
    sources: list[Any] = [stored.levels[0].pixels for stored in each]
    dtype = np.result_type(*{source.dtype for source in sources})
    joined = StackedSource(sources, (len(each), *sources[0].shape), dtype, (1, *sources[0].chunks))
    described: list[Any] = [stored.channels for stored in each]
    channels = StoredChannels(
        list(parts),
        nodata=[c.nodata[0] for c in described],
        scales=[c.scales[0] for c in described],
        offsets=[c.offsets[0] for c in described],
    )
    level = replace(first.levels[0], pixels=joined)
    return replace(first, levels=[level], axes="C" + first.axes, channels=channels)
