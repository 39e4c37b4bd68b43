"""Read shapes from GeoJSON, GeoPackage, Shapefile and the like."""

import json
import logging
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._extras import quietly, require
from .._readers.stored import ReadError
from .._remote import PathOrRemote

_logger = logging.getLogger("napari_fuzzyslic")
_JSON = (".geojson", ".json")
_ENDINGS = (*_JSON, ".gpkg", ".shp", ".shp.zip", ".fgb", ".kml")
_DEPTHS = {"Point": 0, "LineString": 1, "Polygon": 2}


class VectorShape(NamedTuple):
    """One polygon, line or point. Each of its `rings` is an array with rows of (x, y)."""

    rings: list[NDArray[np.float64]]
    is_area: bool
    properties: Mapping[str, Any]
    #: Its index along T, P or Z, where the file gives one.
    plane: Mapping[str, int]


class ShapeCollection(NamedTuple):
    """The shapes of one file or object, with their CRS if it names one."""

    shapes: list[VectorShape]
    crs: str | None
    #: GeoJSON with no CRS of its own should be in degrees, but often is not.
    may_be_degrees: bool = False


def is_shapes(source: object) -> bool:
    """Return whether an object holds shapes in GeoJSON's form, or has ``__geo_interface__``."""
    first = source[0] if isinstance(source, list | tuple) and source else source
    return isinstance(first, Mapping) or hasattr(first, "__geo_interface__")


def from_file(place: PathOrRemote) -> ShapeCollection | None:
    """Read the shapes in a file, or return None if it has none and so may be a raster.

    Of several layers, the first that holds polygons is read, or else the first.
    """
    name = place.name.lower()
    if name.endswith(_JSON):
        return from_memory(_parse(place))._replace(may_be_degrees=True)
    if not name.endswith(_ENDINGS):
        return None
    if not isinstance(place, Path):
        raise ReadError("of shapes, only GeoJSON is read from a URL; download the file")
    purpose = f"{place} holds shapes, and reading them"
    pyogrio, shapely = (require(module, "geo", purpose) for module in ("pyogrio", "shapely"))
    with quietly(Warning):
        try:
            layers = [(layer, kind) for layer, kind in pyogrio.list_layers(place) if kind]
        except pyogrio.errors.DataSourceError:
            if name.endswith(".gpkg"):
                return None
            raise
        if not layers:
            return None
        layer = next((layer for layer, kind in layers if "Polygon" in kind), layers[0][0])
        about, _, blobs, columns = pyogrio.raw.read(place, layer=layer, force_2d=True)
    if len(layers) > 1:
        _logger.warning("%s: the file holds %d layers; read %s", place, len(layers), layer)
    if name.endswith(".shp") and any(blob is None for blob in blobs):
        with place.open("rb") as file:  # GDAL gives what a cut file lacks as empty shapes.
            if 2 * int.from_bytes(file.read(28)[24:]) > place.stat().st_size:
                raise EOFError("it ends before its shapes do")
    fields = dict(zip(about["fields"], (column.tolist() for column in columns), strict=True))
    features = [
        {"geometry": geometry, "properties": {key: fields[key][row] for key in fields}}
        for row, geometry in enumerate(shapely.from_wkb(blobs))
    ]
    return ShapeCollection(list(_shapes(features, {})), about["crs"])


def _parse(place: PathOrRemote) -> Any:
    """Parse a JSON file in any Unicode encoding, or else in Windows-1252."""
    data = place.read_bytes()
    try:
        text = data.decode(json.detect_encoding(data))
    except UnicodeDecodeError:
        _logger.warning("%s: the text is not Unicode; took it for Windows-1252", place)
        text = data.decode("cp1252", "replace")
    try:
        return json.loads(text.strip("\ufeff\x1a\0 \t\r\n"), strict=False)
    except json.JSONDecodeError as error:
        raise ReadError(
            f"it is truncated or not GeoJSON (line {error.lineno}: {error.msg}); export it again"
        ) from None


def from_memory(source: Any) -> ShapeCollection:
    """Collect the shapes and the CRS of an object that has GeoJSON's form."""
    crs = source.get("crs") if isinstance(source, Mapping) else getattr(source, "crs", None)
    if isinstance(crs, Mapping):
        about = crs.get("properties") or {}
        crs = about.get("name") or (about.get("code") and f"{crs['type']}:{about['code']}")
    try:
        return ShapeCollection(list(_shapes(source, {})), str(crs) if crs else None)
    except (LookupError, TypeError, ValueError, AttributeError, RecursionError) as error:
        raise ReadError(f"its shapes are not those of GeoJSON ({error!r:.100})") from None


def _shapes(node: Any, properties: Mapping[str, Any]) -> Iterator[VectorShape]:
    """Yield every polygon, line and point under a GeoJSON node, with its feature's properties."""
    node = getattr(node, "__geo_interface__", node)
    if isinstance(node, list | tuple):
        for each in node:
            yield from _shapes(each, properties)
    elif node is None:
        return
    elif "geometry" in node:
        yield from _shapes(node["geometry"], node.get("properties") or {})
    elif "coordinates" not in node:
        yield from _shapes(node["features" if "features" in node else "geometries"], properties)
    else:
        kind = node["type"].removeprefix("Multi")
        # QuPath keeps the plane in the geometry, and this package among the properties.
        stated = node.get("plane") or (properties if "label" in properties else {})
        plane = {a.upper(): stated[a] for a in "tpz" if isinstance(stated.get(a), int)}
        for part in [node["coordinates"]] if kind == node["type"] else node["coordinates"]:
            rings = part if _DEPTHS[kind] == 2 else [part] if _DEPTHS[kind] else [[part]]
            if len(part) and len(rings[0]):
                points = [np.array([p[:2] for p in ring], float).reshape(-1, 2) for ring in rings]
                if not all(np.isfinite(ring).all() for ring in points):
                    raise ValueError("a coordinate is not a number")
                yield VectorShape(points, kind == "Polygon", properties, plane)
