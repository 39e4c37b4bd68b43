"""Write labels or probabilities as an OME-Zarr pyramid."""

import dataclasses
import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from ..._utils.progress import part_of
from ..._utils.types import Shape
from .. import _ngff, _record
from .._windows import TILE
from .chunks import TransposedArray, create_array, fill, resample
from .job import WriteJob
from .legend import rgb

_logger = logging.getLogger("napari_fuzzyslic")
_TYPES = {"T": "time", "P": "position", "C": "channel"}


@dataclasses.dataclass(frozen=True)
class Pyramid:
    """The levels of an OME-Zarr pyramid to write.

    `layout` has a letter of ``TPZYXC`` for each stored axis, or a dot for one that was dropped.
    """

    metadata: _ngff.Multiscale
    shapes: Sequence[Shape]
    layout: str
    #: The level that the labels are given at.
    level: int = 0
    zarr_format: Any = 3


def write(job: WriteJob) -> None:
    """Write the job's labels as a new store, halving Y and X until a level fits in one tile."""
    image, axes = job.image, job.axes
    if image.georeference:
        geo = dataclasses.asdict(image.georeference)
        job = dataclasses.replace(job, record={**job.record, "georeference": geo})
        _logger.warning(
            "%s: OME-Zarr has no georeferencing, so it is recorded where GIS programs will not "
            "look; write a .tif for those",
            job.path,
        )
    entries = [{"name": axis.lower(), "type": _TYPES.get(axis, "space")} for axis in axes]
    for entry in entries[-len(image.spatial_axes) :] if image.unit else ():
        entry["unit"] = str(image.unit)
    scale, origin = np.ones(len(axes)), np.zeros(len(axes))
    scale[-len(image.spatial_axes) :] = image.spacing or 1
    origin[-len(image.spatial_axes) :] = image.origin or 0
    shapes = [tuple(job.labels.shape)]
    while max(shapes[-1][-2:]) > TILE:
        shapes.append((*shapes[-1][:-2], *(-(-length // 2) for length in shapes[-1][-2:])))
    scales = [scale * np.divide(shapes[0], shape) for shape in shapes]
    metadata = _ngff.Multiscale(
        entries,
        [str(level) for level in range(len(shapes))],
        [each.tolist() for each in scales],
        # Coordinates are those of pixel centres, which move as pixels grow.
        [(origin + (each - scale) / 2).tolist() for each in scales],
    )
    with job.staged() as draft:
        write_pyramid(draft, job, Pyramid(metadata, shapes, axes), {})


def write_pyramid(path: Path, job: WriteJob, pyramid: Pyramid, image_label: dict[str, Any]) -> None:
    """Store the labels as one level, and derive each other level from its neighbour.

    `image_label` holds entries for the ``image-label`` metadata, to which the legend is added.
    """
    metadata, given, version = pyramid.metadata, pyramid.level, pyramid.zarr_format
    names, colours = _record.legend(job.record)
    if names:
        image_label = image_label | {
            "colors": [{"label-value": v, "rgba": [*rgb(c), 255]} for v, c in colours.items()],
            "properties": [{"label-value": v, "name": name} for v, name in names.items()],
        }
    kind, dtype = {"image-label": image_label}, "int32"
    if job.channels:
        limits = {"min": 0, "start": 0, "end": 1, "max": 1}
        listed = [{"label": name, "color": "FFFFFF", "window": limits} for name in job.channels]
        kind, dtype = {"omero": {"channels": listed}}, "float32"
    attributes = {**_attributes(pyramid, kind), _record.KEY: job.record}
    zarr.create_group(zarr.storage.LocalStore(path), zarr_format=version, attributes=attributes)
    axes = [str(axis.get("name")) for axis in metadata.axes]
    arrays = [
        create_array(path / str(index), shape, pyramid.layout, version, axes, dtype)
        for index, shape in enumerate(pyramid.shapes)
    ]
    target = TransposedArray(arrays[given], pyramid.layout, job.axes)
    workers = fill(job.labels, target, part_of(job.report, 0, 0.8))
    others = [*range(given + 1, len(arrays)), *reversed(range(given))]
    for step, index in enumerate(others):
        source = index - 1 if index > given else index + 1
        scales = metadata.scales[source], metadata.scales[index]
        for done in resample(arrays[source], arrays[index], scales, workers):
            job.report(0.8 + 0.2 * (step + done) / len(others), "writing")
    job.report(1, "writing")


def _attributes(pyramid: Pyramid, kind: dict[str, Any]) -> dict[str, Any]:
    """Return the group attributes of a pyramid: OME-Zarr 0.5 in Zarr 3, and else 0.4.

    `kind` has its ``image-label`` or its ``omero`` metadata.
    """
    metadata, datasets = pyramid.metadata, []
    for index, scale in enumerate(metadata.scales):
        transformations = [{"type": "scale", "scale": scale}]
        if any(map(any, metadata.translations)):
            shift = metadata.translations[index]
            transformations.append({"type": "translation", "translation": shift})
        datasets.append({"path": str(index), "coordinateTransformations": transformations})
    axes = [
        {"type": _TYPES.get(letter, "space"), **axis}
        for letter, axis in zip(metadata.letters, metadata.axes, strict=True)
    ]
    entry = {"name": "superpixels", "type": "nearest", "axes": axes, "datasets": datasets}
    if pyramid.zarr_format == 3:
        return {"ome": {"version": "0.5", "multiscales": [entry], **kind}}
    stamp = {"version": "0.4"}
    return {"multiscales": [entry | stamp], **{key: kind[key] | stamp for key in kind}}
