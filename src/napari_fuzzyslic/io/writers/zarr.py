"""Labels as an OME-Zarr pyramid, on its own or in the ``labels`` group of its image."""

import dataclasses
import json
import logging
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from .. import _ngff, _record
from .._model import SPATIAL, Array, Image
from .._windows import TILE, batches, label_block, nearest, windows
from ..readers.stored import decoding
from ..readers.zarr import image_folders, open_node, series_folders
from .atomic import enclosing_store, is_zarr, staged

_logger = logging.getLogger("napari_fuzzyslic")
_PLANE_CHUNK, _VOLUME_CHUNK = {"Y": 4 * TILE, "X": 4 * TILE}, {"Z": 16, "Y": TILE, "X": TILE}
_TYPES = {"T": "time", "P": "position", "C": "channel"}

Shape = tuple[int, ...]


def write_alone(
    path: Path, labels: Array, image: Image, record: dict[str, Any], overwrite: bool
) -> None:
    if image.georeference:
        record = {**record, "georeference": dataclasses.asdict(image.georeference)}
        _logger.warning(
            "%s: OME-Zarr has no georeferencing, so it is recorded where GIS programs will not "
            "look; write a .tif for those",
            path,
        )
    axes = image.label_axes
    entries = [{"name": axis.lower(), "type": _TYPES.get(axis, "space")} for axis in axes]
    for entry in entries[-len(image.spatial_axes) :] if image.unit else ():
        entry["unit"] = str(image.unit)
    scale, origin = np.ones(len(axes)), np.zeros(len(axes))
    scale[-len(image.spatial_axes) :] = image.spacing or 1
    origin[-len(image.spatial_axes) :] = image.origin or 0
    shapes = [tuple(labels.shape)]
    while max(shapes[-1][-2:]) > TILE:
        shapes.append((*shapes[-1][:-2], *(-(-length // 2) for length in shapes[-1][-2:])))
    scales = [scale * np.divide(shapes[0], shape) for shape in shapes]
    pyramid = _ngff.Multiscale(
        entries,
        [str(level) for level in range(len(shapes))],
        [each.tolist() for each in scales],
        # Coordinates are those of pixel centres, which move as pixels grow.
        [(origin + (each - scale) / 2).tolist() for each in scales],
    )
    with staged(path, image, overwrite) as draft:
        _write_pyramid(draft, labels, pyramid, shapes, 0, 3, record, {})


def add_to_image(
    path: Path, labels: Array, image: Image, record: dict[str, Any], overwrite: bool
) -> None:
    """Follow the image's version, axes and levels, as the specification requires."""
    pyramid, shapes, version = host_pyramid(path)
    level = matching_level(path, shapes, image)
    pyramid = dataclasses.replace(pyramid, paths=[str(index) for index in range(len(shapes))])
    with staged(path, image, overwrite, then=lambda: _list_label(path, version)) as draft:
        source = {"source": {"image": "../../"}}
        _write_pyramid(draft, labels, pyramid, shapes, level, version, record, source)
    if any(map(_is_consolidated, path.absolute().parents)):
        _logger.warning(
            "%s: the store's consolidated metadata does not list the new labels; "
            "zarr.consolidate_metadata updates it",
            path,
        )


def _is_consolidated(folder: Path) -> bool:
    file = folder / "zarr.json"
    inline = file.is_file() and json.loads(file.read_bytes()).get("consolidated_metadata")
    return bool(inline) or (folder / ".zmetadata").is_file()


def host_pyramid(path: Path) -> tuple[_ngff.Multiscale, list[Shape], int]:
    """Of the image that owns ``labels/NAME``: metadata, label shapes and Zarr format."""
    host = path.absolute().parent.parent
    with decoding(host):
        group = open_node(host)
        attributes = group.attrs.asdict()
        if "multiscales" in _ngff.ome(attributes):
            pyramid = _ngff.multiscale(attributes)
            shapes = [
                tuple(
                    1 if axis == "C" else length
                    for axis, length in zip(
                        pyramid.letters, open_node(host / name).shape, strict=True
                    )
                )
                for name in pyramid.paths
            ]
            return pyramid, shapes, group.metadata.zarr_format
        inner = [folder for folder in image_folders(host) if folder != host]
    remedy = f"use {inner[0] / 'labels' / path.name}" if inner else "write NAME.zarr"
    raise ValueError(f"{host} is not itself an OME-Zarr image; {remedy} instead")


def matching_level(path: Path, shapes: Sequence[Shape], image: Image) -> int:
    """The level of the host that the labels of this image lie on."""
    host, source = path.absolute().parents[1].resolve(), image.path and image.path.resolve()
    # The wells of a plate all have one shape, so shape alone would let them be mixed up.
    if source and source.is_relative_to(enclosing_store(host) or host):
        read = series_folders(source)[image.series]
        if not read.is_relative_to(host):
            raise ValueError(
                f"{path}: these would be the labels of another image, {read}; give {host} as the "
                "input"
            )
    shape = image.label_shape
    squeezed = [[length for length in each if length > 1] for each in (shape, *shapes)]
    if squeezed[0] not in squeezed[1:]:
        raise ValueError(f"{path}: labels of shape {shape} fit no level of that image")
    return squeezed[1:].index(squeezed[0])


def _list_label(path: Path, version: int) -> None:
    """Add one name to the group's list, and change nothing else."""
    group = path.parent
    file = group / ("zarr.json" if version == 3 else ".zattrs")
    if not is_zarr(group):
        zarr.create_group(zarr.storage.LocalStore(group), zarr_format=3 if version == 3 else 2)
    document = json.loads(file.read_bytes()) if file.exists() else {}
    metadata = document
    if version == 3:
        metadata = document.setdefault("attributes", {}).setdefault("ome", {})
        metadata.setdefault("version", "0.5")
    if path.name not in metadata.setdefault("labels", []):
        metadata["labels"].append(path.name)
        with staged(file, None, overwrite=True) as draft:
            draft.write_text(json.dumps(document, indent=2), encoding="utf-8")


def _write_pyramid(
    path: Path,
    labels: Array,
    pyramid: _ngff.Multiscale,
    shapes: Sequence[Shape],
    level: int,
    version: Any,
    record: dict[str, Any],
    image_label: dict[str, Any],
) -> None:
    """Store the labels as one level, and derive each other level from its neighbour."""
    attributes = {**_attributes(pyramid, version, image_label), _record.KEY: record}
    zarr.create_group(zarr.storage.LocalStore(path), zarr_format=version, attributes=attributes)
    names = [str(axis.get("name")) for axis in pyramid.axes]
    arrays = [
        create_array(path / name, shape, pyramid.letters, version, names)
        for name, shape in zip(pyramid.paths, shapes, strict=True)
    ]
    copy_labels(labels, arrays[level])
    for index in range(level + 1, len(arrays)):
        _resample(arrays[index - 1], arrays[index])
    for index in reversed(range(level)):
        _resample(arrays[index + 1], arrays[index])


def _attributes(
    pyramid: _ngff.Multiscale, version: int, image_label: dict[str, Any]
) -> dict[str, Any]:
    datasets = []
    for name, scale, shift in zip(pyramid.paths, pyramid.scales, pyramid.translations, strict=True):
        transformations = [{"type": "scale", "scale": scale}]
        if any(map(any, pyramid.translations)):
            transformations.append({"type": "translation", "translation": shift})
        datasets.append({"path": name, "coordinateTransformations": transformations})
    axes = [
        {"type": _TYPES.get(letter, "space"), **axis}
        for letter, axis in zip(pyramid.letters, pyramid.axes, strict=True)
    ]
    entry = {"name": "superpixels", "type": "nearest", "axes": axes, "datasets": datasets}
    if version == 3:
        return {"ome": {"version": "0.5", "multiscales": [entry], "image-label": image_label}}
    stamp = {"version": "0.4"}
    return {"multiscales": [entry | stamp], "image-label": image_label | stamp}


def create_array(
    path: Path, shape: Shape, axes: str, version: Any = 3, names: Sequence[str] | None = None
) -> Any:
    deep = any(axis == SPATIAL[0] and n > 1 for axis, n in zip(axes, shape, strict=True))
    sizes = _VOLUME_CHUNK if deep else _PLANE_CHUNK
    options: dict[str, Any] = {"dimension_names": names}
    if version == 2:
        # Blosc is what readers of 0.4 are sure to have, and nested keys are required.
        options = {
            "compressors": {"id": "blosc", "cname": "zstd", "clevel": 3, "shuffle": 1},
            "chunk_key_encoding": {"name": "v2", "separator": "/"},
        }
    return zarr.create_array(
        zarr.storage.LocalStore(path),
        shape=shape,
        dtype="int32",
        chunks=tuple(min(sizes.get(a, 1), n) for a, n in zip(axes, shape, strict=True)),
        fill_value=0,
        zarr_format=version,
        **options,
    )


def copy_labels(
    labels: Array,
    target: Any,
    frame: Shape = (),
    progress: Callable[[float], None] | None = None,
) -> None:
    """Fill ``target[frame]``, which may have other axes of length 1 than the labels have."""
    pieces = list(batches(labels))
    for done, window in enumerate(pieces, 1):
        spans = (span for span, length in zip(window, labels.shape, strict=True) if length > 1)
        key = [next(spans) if length > 1 else slice(0, 1) for length in target.shape[len(frame) :]]
        block = label_block(labels, window)
        target[(*frame, *key)] = block.reshape([span.stop - span.start for span in key])
        if progress:
            progress(done / len(pieces))


def _resample(source: Any, target: Any) -> None:
    picks = [nearest(*lengths) for lengths in zip(source.shape, target.shape, strict=True)]
    for window in windows(target.shape, target.chunks):
        wanted = [pick[span] for pick, span in zip(picks, window, strict=True)]
        block = source[tuple(slice(int(w[0]), int(w[-1]) + 1) for w in wanted)]
        for axis, indices in enumerate(wanted):
            block = block.take(indices - indices[0], axis)
        target[window] = block
