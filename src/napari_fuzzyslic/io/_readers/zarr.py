"""Read OME-Zarr, xarray's Zarr and plain Zarr, on disk or behind a URL."""

import itertools
import json
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar

import zarr

from .. import _ngff, _record
from .._axis_names import letters
from .._model import Georeference
from .._remote import PathOrRemote, Remote
from .._units import Length, known_pixel_sizes, pixel_size, unit_named
from . import variables
from .stored import Entry, Level, Note, ReadError, Stored, StoredChannels, is_accessory, looks_rgb
from .table import is_zarr
from .zarr_remote import RemoteStore

_P = TypeVar("_P", Path, Remote)
#: Attributes that only xarray makes use of.
_DECODED = {"_FillValue", "missing_value", "scale_factor", "grid_mapping", "_CRS", "proj:code"}


def _store(place: PathOrRemote) -> Any:
    is_local = isinstance(place, Path)
    return zarr.storage.LocalStore(str(place), read_only=True) if is_local else RemoteStore(place)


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
    store = _store(place)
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
        children = (child.name for child in place.iterdir() if not child.is_symlink())
        names = sorted(children, key=_by_length)
    elif not (names := _consolidated_names(place)):
        # A server need not list a folder, but those series can be counted.
        numbers = map(str, range(10_000))
        names = list(itertools.takewhile(lambda name: is_zarr(place / name), numbers))
    folders = [place / _ngff.path_in_store(name) for name in names]

    def inner(folder: _P) -> list[_P]:
        return image_folders(folder) if is_zarr(folder) else []

    # A plate has hundreds of wells, and a server is slow to answer for each.
    with ThreadPoolExecutor(16) as pool:
        found = map(inner, folders) if isinstance(place, Path) else pool.map(inner, folders)
        return list(itertools.chain.from_iterable(found))


def _by_length(name: str) -> tuple[int, str]:
    """A sort key that puts the series of bioformats2raw in numerical order."""
    return len(name), name


def _consolidated_names(place: PathOrRemote) -> list[str]:
    """Return the names of a group's members, if its consolidated metadata lists them."""
    group = zarr.open_group(_store(place), mode="r", zarr_format=_describe(place)[0])
    listing = group.metadata.consolidated_metadata
    return sorted(listing.metadata if listing else (), key=_by_length)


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
    entries, datasets = [], cache(_dataset)
    for folder, name in names.items():
        dataset = datasets(folder.parent) if not in_plate and _has_dimensions(folder) else None
        array = None if dataset is None or folder.name not in dataset else dataset[folder.name]
        rank = None if array is None else variables.rank(dataset, folder.name, name)
        rank = -is_accessory(name) if rank is None else rank
        entries.append(Entry(name, partial(_read, folder, array), rank, in_plate))
    yield entries


def _has_dimensions(folder: PathOrRemote) -> bool:
    return _describe(folder)[1] and bool(_dimensions(open_node(folder)))


def _dimensions(array: Any) -> Any:
    """Return the axis names that Zarr 3 or xarray gave an array, or None."""
    names = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS")
    return names if isinstance(names, list | tuple) and len(names) == array.ndim else None


def _dataset(group: PathOrRemote) -> Any:
    """Return a group as xarray decodes it, or None if xarray is not installed or cannot do so."""
    with suppress(ImportError, LookupError, OSError, TypeError, ValueError):
        if is_zarr(group) and "multiscales" not in _ngff.ome(_describe(group)[2]):
            import xarray

            layout = {"zarr_format": _describe(group)[0], "consolidated": isinstance(group, Remote)}
            raw = xarray.open_zarr(_store(group), chunks=None, decode_cf=False, **layout)
            return variables.decoded(raw)
    return None


def _read(folder: PathOrRemote, array: Any) -> Stored:
    """Describe one image. `array` is its DataArray, if it is a variable that xarray decoded."""
    node = open_node(folder)
    if not isinstance(node, zarr.Array):
        stored = _read_multiscale(folder, node)
    else:
        stored = _read_array(node) if array is None else _read_variable(node, array)
        stored = replace(stored, levels=[replace(stored.levels[0], folder=folder)])
    return replace(stored, skips_size_check=isinstance(folder, Remote))


def _read_variable(node: Any, array: Any) -> Stored:
    """Describe a Zarr array that xarray has decoded as the DataArray `array`."""
    stored = variables.describe(array, node, is_netcdf=False)
    # Zarr 2 has one field for the value of absent chunks, often 0, and for xarray's fill value.
    is_doubtful = node.metadata.zarr_format == 2 and stored.channels.nodata == 0
    note = Note("took its fill value, 0, for no data", "--nodata names another")
    return replace(stored, notes=[*stored.notes, *[note] * is_doubtful])


def _read_array(array: Any) -> Stored:
    """Describe a plain Zarr array, with a note if it has metadata that xarray would decode."""
    fill = array.metadata.fill_value if "_ARRAY_DIMENSIONS" in array.attrs else None
    has_more = bool(_DECODED & set(array.attrs) or (fill and fill == fill))
    note = (
        "its fill value, scale and map are not read; that needs xarray (pip install "
        "'napari-fuzzyslic[geo]') and a whole store as xarray writes it"
    )
    return Stored(
        [Level(array)],
        letters(_dimensions(array) or [None] * array.ndim),
        StoredChannels(rgb=looks_rgb(array.shape, array.dtype)),
        notes=[note] * has_more,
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
        level = Level(arrays[0], folder=folder / pyramid.paths[0])
        return replace(_read_array(arrays[0]), levels=[level], notes=[note])
    names = _ngff.channel_labels(attributes)
    rgb = [str(name).lower() for name in names] in (["red", "green", "blue"], ["r", "g", "b"])
    record = _record.valid_record(attributes.get(_record.KEY))
    geo = record.get("georeference") if record else None
    note = f"only {len(arrays)} of its {len(pyramid.paths)} levels are there"
    return Stored(
        [_level(folder, array, pyramid, index) for index, array in enumerate(arrays)],
        pyramid.letters,
        StoredChannels(names, rgb),
        georeference=_georeference(**geo) if geo else None,
        is_labels="image-label" in _ngff.ome(attributes),
        record=record,
        notes=[note] * (len(arrays) < len(pyramid.paths)),
    )


def _level(folder: PathOrRemote, array: Any, pyramid: _ngff.Multiscale, index: int) -> Level:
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
        folder=folder / pyramid.paths[index],
    )


def _georeference(crs: Any, transform: Any, control_points: Any, rpcs: Any) -> Georeference:
    """Rebuild a `Georeference` from the JSON fields that `write_labels` recorded."""
    transform = tuple(transform) if transform else None
    points = tuple(map(tuple, control_points))
    return Georeference(crs=crs, transform=transform, control_points=points, rpcs=rpcs)
