"""Write polygons as GeoJSON, for QGIS and QuPath."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from .. import _record
from .features import UNKNOWN_CRS, Batch, PolygonFeatures, class_names, finest_zoom
from .job import WriteJob
from .legend import rgb

#: The properties that mean something to QuPath.
_RESERVED = (
    *("objectType", "name", "color", "classification", "measurements", "metadata"),
    *("isLocked", "isMissing", "children", "childObjects"),
)


def write(job: WriteJob) -> None:
    """Stream the job's features to a file: in map coordinates if there are any, else for QuPath."""
    features = PolygonFeatures(job, _RESERVED)
    header = {"type": "FeatureCollection", _record.KEY: job.record}
    if features.geo and features.crs != "EPSG:4326":
        header["crs"] = {"type": "name", "properties": {"name": features.crs or UNKNOWN_CRS}}
    colours, depth = features.colours(), finest_zoom(job.image).get("z", 1)
    encode = json.JSONEncoder(separators=(",", ":"), allow_nan=False, default=str).encode
    with job.staged() as draft, draft.open("w", encoding="utf-8", newline="\n") as file:
        file.write(json.dumps(header).removesuffix("}") + ', "features": [')
        separator = "\n"
        for batch in features.batches(draft.parent):
            for feature in _plain(batch) if features.geo else _for_qupath(batch, colours, depth):
                file.write(separator + encode(feature))
                separator = ",\n"
        file.write("\n]}\n")


def _plain(batch: Batch) -> Iterator[dict[str, Any]]:
    """Yield a batch as GeoJSON features, with each row of values as the properties."""
    # JSON has neither NaN nor infinity.
    rows = batch.rows.replace([np.inf, -np.inf], np.nan)
    columns = [rows[name].astype(object).where(rows[name].notna(), None).tolist() for name in rows]
    names = list(rows)
    for shape, *values in zip(batch.shapes, *columns, strict=True):
        parts = [[ring.tolist() for ring in polygon] for polygon in shape]
        geometry: dict[str, Any] = {"type": "MultiPolygon", "coordinates": parts}
        if len(parts) == 1:
            geometry = {"type": "Polygon", "coordinates": parts[0]}
        properties = dict(zip(names, values, strict=True))
        properties |= {"objectType": "detection", "name": str(values[0])}
        yield {"type": "Feature", "geometry": geometry, "properties": properties}


def _for_qupath(batch: Batch, colours: dict[str, str], depth: float) -> Iterator[dict[str, Any]]:
    """Yield a batch as GeoJSON features with QuPath's plane, classification and measurements.

    QuPath refuses a measurement that is no number, and a class that has no colour. `depth` is how
    many slices of the finest level one slice of the labels spans.
    """
    rows, plane = batch.rows, batch.plane
    numeric = rows.select_dtypes("number").columns
    measured = list(numeric.difference(["label", "class", *plane], sort=False))
    classes = class_names(rows)
    names = [None] * len(rows) if classes is None else classes.tolist()
    z = int((plane.get("z", 0) + 0.5) * depth)
    for feature, name in zip(_plain(batch), names, strict=True):
        properties = feature["properties"]
        if plane:
            feature["geometry"]["plane"] = {"c": -1, "z": z, "t": plane.get("t", 0)}
        if isinstance(name, str):
            properties["classification"] = {"name": name, "color": rgb(colours[name])}
        if measured:
            known = (column for column in measured if properties[column] is not None)
            properties["measurements"] = {column: properties[column] for column in known}
        yield feature
