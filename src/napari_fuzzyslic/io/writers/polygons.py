"""Labels as GeoJSON, for QGIS and QuPath."""

import json
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _geo, _record
from .._model import Array, Image
from .atomic import staged
from .labels import describing
from .outlines import Ring, outlines, signed_area

Projection = Callable[[NDArray[Any]], NDArray[Any]]


def write_polygons(
    path: str | os.PathLike[str],
    labels: Array,
    image: Image | None = None,
    *,
    settings: Mapping[str, Any] | None = None,
    overwrite: bool = False,
) -> None:
    """Write GeoJSON with one feature for each label in each plane, along the pixels' edges.

    Coordinates are on the map if `image` is georeferenced, as QGIS expects, and otherwise in
    pixels of the finest level, as QuPath expects. The arguments are those of `write_labels`.
    """
    image = describing(labels, image)
    place = image.georeference
    if place and not (place.transform or place.control_points or place.rpcs):
        place = None
    header = {"type": "FeatureCollection", _record.KEY: _record.make_record(settings)}
    name = _geo.crs_name(place) if place else None
    if name and name != "EPSG:4326":
        header["crs"] = {"type": "name", "properties": {"name": name}}
    with (
        _geo.to_map(place) if place else nullcontext(_to_finest(image)) as project,
        staged(Path(path), image, overwrite) as draft,
        draft.open("w", encoding="utf-8") as file,
    ):
        file.write(json.dumps(header).removesuffix("}") + ', "features": [')
        for index, feature in enumerate(_features(labels, image.axes, project, not place)):
            file.write(",\n" if index else "\n")
            file.write(json.dumps(feature, separators=(",", ":"), allow_nan=False))
        file.write("\n]}\n")


def _to_finest(image: Image) -> Projection:
    rows, columns = (image.axes.index(axis) for axis in "YX")
    shape = image.pixels.shape
    finest = image.level_shapes[0] if image.level_shapes else shape
    zoom = [finest[axis] / shape[axis] for axis in (columns, rows)]
    return lambda points: points if zoom == [1, 1] else points * zoom


def _features(
    labels: Array, axes: str, project: Projection, for_qupath: bool
) -> Iterator[dict[str, Any]]:
    def coordinates(ring: Ring, hole: bool) -> Any:
        points = project(np.vstack([ring, ring[:1]]))
        # GeoJSON has shells run anticlockwise, and holes clockwise.
        return points[:: 1 if (signed_area(points) < 0) == hole else -1].tolist()

    if not hasattr(labels, "reshape"):
        import dask.array as da

        labels = da.from_array(labels)  # Taking a plane of a Zarr array would load all of it.
    for frame in np.ndindex(*labels.shape[:-2]):
        where = dict(zip(axes.lower(), frame, strict=False))
        for label, polygons in outlines(labels[frame]):
            parts = [[coordinates(ring, i > 0) for i, ring in enumerate(p)] for p in polygons]
            geometry: dict[str, Any] = {"type": "MultiPolygon", "coordinates": parts}
            if len(parts) == 1:
                geometry = {"type": "Polygon", "coordinates": parts[0]}
            if where and for_qupath:
                geometry["plane"] = {"c": -1, "z": where.get("z", 0), "t": where.get("t", 0)}
            properties = {"label": label, **where, "objectType": "detection", "name": str(label)}
            yield {"type": "Feature", "geometry": geometry, "properties": properties}
