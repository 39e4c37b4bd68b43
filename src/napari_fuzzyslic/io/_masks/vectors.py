"""Polygons, lines and points with their properties, and how they are read from GeoJSON."""

import json
import logging
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._readers.stored import ReadError
from .._remote import PathOrRemote
from .._units import Length

_logger = logging.getLogger("napari_fuzzyslic")
#: The properties that usually hold a shape's class, the likeliest first.
CLASS_FIELDS = ("classification", "class", "class_name", "classname", "category", "label", "name")
#: Keys of a shape's plane: its index among all slices and time points, and among channels as well.
FLAT, FLAT_WITH_CHANNELS = "flat", "flat with channels"
_DEPTHS = {"Point": 0, "LineString": 1, "Polygon": 2}


class VectorShape(NamedTuple):
    """One polygon, line or point. Each of its `rings` is an array with rows of (x, y)."""

    rings: list[NDArray[np.float64]]
    is_area: bool
    properties: Mapping[str, Any]
    #: Its index along T, P or Z, or a `FLAT` one, where the file gives one.
    plane: Mapping[str, int]
    #: How far it lies below the top of the first slice, where the file gives that instead.
    depth: Length | None = None

    @property
    def is_point(self) -> bool:
        """Whether the shape is a single point."""
        return len(self.rings[0]) == 1


class ShapeCollection(NamedTuple):
    """The shapes of one file or object, with their CRS if it names one."""

    shapes: list[VectorShape]
    crs: str | None
    #: GeoJSON with no CRS of its own should be in degrees, but often is not.
    may_be_degrees: bool = False
    #: That of the coordinates, if known: a length, "pixel", or "image" for that of its spacing.
    unit: str | None = None
    #: Whether each shape may have a name of its own, such as "water 2", as in KML and ImageJ.
    named_singly: bool = False
    #: How many of the file's features or rows have no coordinates.
    unplaced: int = 0


def is_shapes(source: object) -> bool:
    """Return whether an object holds shapes in GeoJSON's form, or has ``__geo_interface__``."""
    first = source[0] if isinstance(source, list | tuple) and source else source
    return isinstance(first, Mapping) or hasattr(first, "__geo_interface__")


def read_text(place: PathOrRemote) -> str:
    """Read a text file in any Unicode encoding, or else in Windows-1252."""
    data = place.read_bytes()
    try:
        text = data.decode(json.detect_encoding(data))
    except UnicodeDecodeError:
        _logger.warning("%s: the text is not Unicode; took it for Windows-1252", place)
        text = data.decode("cp1252", "replace")
    return text.lstrip("\ufeff").rstrip("\x1a\0 \t\r\n")


def from_geojson(place: PathOrRemote) -> ShapeCollection:
    """Read the shapes of a GeoJSON file."""
    try:
        document = json.loads(read_text(place), strict=False)
    except json.JSONDecodeError as error:
        raise ReadError(
            f"it is truncated or not GeoJSON (line {error.lineno}: {error.msg}); export it again"
        ) from None
    return from_memory(document)._replace(may_be_degrees=True)


def from_memory(source: Any) -> ShapeCollection:
    """Collect the shapes and the CRS of an object that has GeoJSON's form."""
    crs = source.get("crs") if isinstance(source, Mapping) else getattr(source, "crs", None)
    if isinstance(crs, Mapping):
        about = crs.get("properties") or {}
        crs = about.get("name") or (about.get("code") and f"{crs['type']}:{about['code']}")
    try:
        found = list(_shapes(source, {}))
    except (LookupError, TypeError, ValueError, AttributeError, RecursionError) as error:
        raise ReadError(f"its shapes are not those of GeoJSON ({error!r:.100})") from None
    # QuPath leaves the plane out where it is the first, so that is meant if others have one.
    first = {axis: 0 for each in found if each for axis in each.plane}
    shapes = [each._replace(plane={**first, **each.plane}) for each in found if each]
    return ShapeCollection(shapes, str(crs) if crs else None, unplaced=len(found) - len(shapes))


def _shapes(node: Any, properties: Mapping[str, Any]) -> Iterator[VectorShape | None]:
    """Yield every polygon, line and point under a GeoJSON node, with its feature's properties.

    A feature that has no geometry gives None.
    """
    node = getattr(node, "__geo_interface__", node)
    if isinstance(node, list | tuple):
        for each in node:
            yield from _shapes(each, properties)
    elif node is None:
        yield None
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
