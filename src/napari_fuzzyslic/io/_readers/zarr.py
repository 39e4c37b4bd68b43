"""Read OME-Zarr and plain Zarr, on disk or behind a URL."""

import itertools
import json
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import zarr

from .. import _ngff, _record
from .._axis_names import letters
from .._model import Georeference
from .._remote import PathOrRemote, Remote
from .._units import Length, known_pixel_sizes, pixel_size, unit_named
from .stored import Entry, Level, ReadError, Stored, StoredChannels, looks_rgb
from .table import is_zarr
from .zarr_remote import RemoteStore

_P = TypeVar("_P", Path, Remote)


def _describe(place: PathOrRemote) -> tuple[Any, bool, Mapping[str, Any]]:
    """Return a node's Zarr version, whether it is an array, and its attributes."""
    if (place / "zarr.json").is_file():
        node = json.loads((place / "zarr.json").read_bytes())
        return 3, node.get("node_type") == "array", node.get("attributes") or {}
    file = place / ".zattrs"
    return 2, (place / ".zarray").is_file(), json.loads(file.read_bytes()) if file.is_file() else {}


def open_node(place: PathOrRemote) -> Any:
    """Open a group or array read-only, ignoring consolidated metadata, which may be stale."""
    if not is_zarr(place):
        raise ReadError(f"{place.name} is a folder but not a Zarr store; give an image or a store")
    is_local = isinstance(place, Path)
    store = zarr.storage.LocalStore(str(place), read_only=True) if is_local else RemoteStore(place)
    version, is_array, _ = _describe(place)
    if is_array:
        return zarr.open_array(store, mode="r", zarr_format=version)
    return zarr.open_group(store, mode="r", zarr_format=version, use_consolidated=False)


def image_folders(place: _P) -> list[_P]:
    """Return where a store's images are: itself, its series, its wells' fields or its arrays."""
    _, is_array, attributes = _describe(place)
    metadata = _ngff.ome(attributes)
    if is_array or "multiscales" in metadata:
        return [place]
    if "well" in metadata:
        fields = [
            place / _ngff.path_in_store(field["path"]) for field in metadata["well"]["images"]
        ]
        return [field for field in fields if isinstance(field, Remote) or is_zarr(field)]
    if "plate" in metadata:
        names = [well["path"] for well in metadata["plate"]["wells"]]
    elif isinstance(place, Path):
        # By length first, so that the series of bioformats2raw come in numerical order.
        children = (child.name for child in place.iterdir() if not child.is_symlink())
        names = sorted(children, key=lambda name: (len(name), name))
    else:  # A server need not list a folder, but those series can be counted.
        numbers = map(str, range(10_000))
        names = list(itertools.takewhile(lambda name: is_zarr(place / name), numbers))
    folders = [place / _ngff.path_in_store(name) for name in names]

    def inner(folder: _P) -> list[_P]:
        return image_folders(folder) if is_zarr(folder) else []

    # A plate has hundreds of wells, and a server is slow to answer for each.
    with ThreadPoolExecutor(16) as pool:
        found = map(inner, folders) if isinstance(place, Path) else pool.map(inner, folders)
        return list(itertools.chain.from_iterable(found))


def _is_plate(place: PathOrRemote) -> bool:
    return bool({"plate", "well"} & set(_ngff.ome(_describe(place)[2])))


def series_folders(place: _P) -> list[_P]:
    """Return the `image_folders` that count as series, leaving out arrays of coordinates."""
    folders = image_folders(place)
    if len(folders) == 1 or _is_plate(place):
        return folders
    # Coordinates are stored as arrays too.
    return [folder for folder in folders if getattr(open_node(folder), "ndim", 2) > 1]


@contextmanager
def images(place: Any) -> Iterator[list[Entry]]:
    """List the images of a store, each named by its path within it."""
    place = place.resolve() if isinstance(place, Path) else place
    folders, in_plate = series_folders(place), _is_plate(place)
    if not folders:
        raise ReadError("the Zarr store holds no image")
    names = {folder: str(folder)[len(str(place)) + 1 :].replace("\\", "/") for folder in folders}
    yield [Entry(names[folder], partial(_read, folder), in_plate=in_plate) for folder in folders]


def _read(folder: PathOrRemote) -> Stored:
    node = open_node(folder)
    stored = _read_array(node) if isinstance(node, zarr.Array) else _read_multiscale(folder, node)
    return replace(stored, skips_size_check=isinstance(folder, Remote))


def _read_array(array: Any) -> Stored:
    """Describe a plain Zarr array, with the axis names that Zarr 3 or xarray gave it."""
    names = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS")
    named = isinstance(names, list | tuple) and len(names) == array.ndim
    is_map = bool({"grid_mapping", "_CRS", "proj:code"} & set(array.attrs))
    return Stored(
        [Level(array)],
        letters(names) if named else "Q" * array.ndim,
        StoredChannels(rgb=looks_rgb(array.shape, array.dtype)),
        notes=["a Zarr array's georeferencing is not read; use GeoTIFF to keep it"] * is_map,
    )


def _read_multiscale(folder: PathOrRemote, group: Any) -> Stored:
    """Describe an OME-Zarr image, with as many of its levels as are present."""
    attributes = group.attrs.asdict()
    pyramid = _ngff.multiscale(attributes)
    present = itertools.takewhile(is_zarr, (folder / name for name in pyramid.paths))
    arrays = list(map(open_node, present))
    if not arrays:
        raise ReadError(f"its array {pyramid.paths[0]!r} is missing; copy the store again")
    if any(array.ndim != len(pyramid.axes) for array in arrays):
        note = "the metadata's axes contradict the pixels; trusted the pixels"
        return replace(_read_array(arrays[0]), notes=[note])
    names = _ngff.channel_labels(attributes)
    rgb = [str(name).lower() for name in names] in (["red", "green", "blue"], ["r", "g", "b"])
    record = _record.valid_record(attributes.get(_record.KEY))
    geo = record.get("georeference") if record else None
    note = f"only {len(arrays)} of its {len(pyramid.paths)} levels are there"
    return Stored(
        [_level(array, pyramid, index) for index, array in enumerate(arrays)],
        pyramid.letters,
        StoredChannels(names, rgb),
        georeference=_georeference(**geo) if geo else None,
        is_labels="image-label" in _ngff.ome(attributes),
        record=record,
        notes=[note] * (len(arrays) < len(pyramid.paths)),
    )


def _level(array: Any, pyramid: _ngff.Multiscale, index: int) -> Level:
    """Return one level of a pyramid, with its scale as spacing and its translation as origin."""
    scale, shift = pyramid.scales[index], pyramid.translations[index]
    units = [axis.get("unit") for axis in pyramid.axes]
    axes = list(enumerate(pyramid.letters))
    # Early versions state no scales, so the spacing must follow from the levels' shapes.
    is_stated = not index or pyramid.scales[0] != pyramid.scales[-1]
    return Level(
        array,
        known_pixel_sizes(**{axis: pixel_size(scale[i], units[i]) for i, axis in axes})
        if is_stated
        else {},
        {axis: Length(shift[i], unit_named(units[i])) for i, axis in axes},
    )


def _georeference(crs: Any, transform: Any, control_points: Any, rpcs: Any) -> Georeference:
    """Rebuild a `Georeference` from the JSON fields that `write_labels` recorded."""
    transform = tuple(transform) if transform else None
    points = tuple(map(tuple, control_points))
    return Georeference(crs=crs, transform=transform, control_points=points, rpcs=rpcs)
