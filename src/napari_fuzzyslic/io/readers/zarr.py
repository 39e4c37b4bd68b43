"""The reader for OME-Zarr and plain Zarr."""

import json
from pathlib import Path
from typing import Any

import zarr

from .. import _ngff, _record
from .._model import Georeference
from .._units import Length, step, steps, unit_named
from ..writers.atomic import is_zarr
from .plain import looks_rgb
from .stored import (
    ReadError,
    Stored,
    bytes_needed,
    check_claim,
    check_piece,
    choose,
    other_series,
)


def open_node(path: Path) -> Any:
    """A group or array, read from its own metadata and not from a summary that may be stale."""
    if not is_zarr(path):
        raise ReadError(
            f"{path.name} is a folder but not a Zarr store; give an image file or store"
        )
    store = zarr.storage.LocalStore(path, read_only=True)
    if (path / "zarr.json").is_file():
        version: Any = 3
        is_array = json.loads((path / "zarr.json").read_bytes()).get("node_type") == "array"
    else:
        version, is_array = 2, (path / ".zarray").is_file()
    if is_array:
        return zarr.open_array(store, mode="r", zarr_format=version)
    return zarr.open_group(store, mode="r", zarr_format=version, use_consolidated=False)


def image_folders(path: Path) -> list[Path]:
    """Where the images of a store are: itself, its series, its wells' fields, or its arrays."""
    node = open_node(path)
    metadata = _ngff.ome(node.attrs.asdict())
    if isinstance(node, zarr.Array) or "multiscales" in metadata:
        return [path]
    if "plate" in metadata:
        names = [well["path"] for well in metadata["plate"]["wells"]]
    elif "well" in metadata:
        names = [field["path"] for field in metadata["well"]["images"]]
    else:
        # By length first, so that the series of bioformats2raw come in numerical order.
        children = (child.name for child in path.iterdir() if not child.is_symlink())
        names = sorted(children, key=lambda name: (len(name), name))
    folders = [path / _ngff.inside(name) for name in names]
    return [image for folder in folders if is_zarr(folder) for image in image_folders(folder)]


def series_folders(path: Path) -> list[Path]:
    folders = image_folders(path)
    if len(folders) == 1:
        return folders
    # Coordinates are stored as arrays too.
    return [folder for folder in folders if getattr(open_node(folder), "ndim", 2) > 1]


def read_zarr(path: Path, series: int | None) -> Stored:
    folders = series_folders(path)
    if not folders:
        raise ReadError("the Zarr store holds no image")
    folder = folders[choose("series", series or 0, len(folders))]
    node = open_node(folder)
    stored = _read_array(node) if isinstance(node, zarr.Array) else _read_multiscale(folder, node)
    stored.series = series or 0
    if series is None:
        stored.notes += other_series(0, len(folders))
    finest: Any = stored.levels[0]
    check_piece(finest.chunks, finest.dtype)
    _check_held(folder, finest)
    return stored


def _check_held(folder: Path, array: Any) -> None:
    """Absent chunks are legal, but a vast array of nothing else would be walked for days."""
    needed, held = bytes_needed(array.shape, array.dtype), 0
    for file in folder.rglob("*"):
        if held >= needed:
            return
        held += file.stat().st_size if file.is_file() else 0
    check_claim(array.shape, array.dtype, held)


def _read_array(array: Any) -> Stored:
    names = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS")
    named = isinstance(names, list | tuple) and len(names) == array.ndim
    axes = "".join(map(_ngff.letter, names)) if named else "Q" * array.ndim
    stored = Stored([array], axes, marked_rgb=looks_rgb(array.shape, array.dtype))
    if {"grid_mapping", "_CRS", "proj:code"} & set(array.attrs):
        stored.notes.append("a Zarr array's georeferencing is not read; use GeoTIFF to keep it")
    return stored


def _read_multiscale(folder: Path, group: Any) -> Stored:
    attributes = group.attrs.asdict()
    pyramid = _ngff.multiscale(attributes)
    levels = []
    for name in pyramid.paths:
        if not is_zarr(folder / name):
            break
        levels.append(open_node(folder / name))
    if not levels:
        raise ReadError(f"its array {pyramid.paths[0]!r} is missing; copy the store again")
    if any(level.ndim != len(pyramid.axes) for level in levels):
        stored = _read_array(levels[0])
        stored.notes.append("the metadata's axes contradict the pixels; trusted the pixels")
        return stored
    names = _ngff.channel_labels(attributes)
    stored = Stored(
        levels,
        pyramid.letters,
        marked_rgb=[str(n).lower() for n in names] in (["red", "green", "blue"], ["r", "g", "b"]),
        channel_names=names,
        is_labels="image-label" in _ngff.ome(attributes),
        record=_record.checked(attributes.get(_record.KEY)),
    )
    if len(levels) < len(pyramid.paths):
        stored.notes.append(f"only {len(levels)} of its {len(pyramid.paths)} levels are there")
    _calibrate(stored, pyramid)
    if stored.record and stored.record.get("georeference"):
        stored.georeference = _georeference(**stored.record["georeference"])
    return stored


def _calibrate(stored: Stored, pyramid: _ngff.Multiscale) -> None:
    units = [axis.get("unit") for axis in pyramid.axes]
    spacings = [
        steps(**{a: step(s, u) for a, s, u in zip(stored.axes, scale, units, strict=True)})
        for scale in pyramid.scales
    ]
    stored.spacing = spacings[0]
    # Early versions state no scales, so that the levels' shapes must tell.
    if spacings[0] != spacings[-1]:
        stored.level_spacings = spacings
    stored.level_origins = [
        {a: Length(s, unit_named(u)) for a, s, u in zip(stored.axes, shift, units, strict=True)}
        for shift in pyramid.translations
    ]


def _georeference(crs: Any, transform: Any, control_points: Any, rpcs: Any) -> Georeference:
    return Georeference(
        crs=crs,
        transform=tuple(transform) if transform else None,
        control_points=tuple(map(tuple, control_points)),
        rpcs=rpcs,
    )
