"""Read the shapes of a file in any format, choosing among its layers."""

import logging
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from .. import _ground
from .._extras import quietly, require
from .._readers.stored import ReadError
from .._remote import PathOrRemote
from . import imagej, point_tables, vectors
from .vectors import CLASS_FIELDS, ShapeCollection

_logger = logging.getLogger("napari_fuzzyslic")
_KML = (".kml", ".kmz")
#: What GDAL reads, also from within a zip file.
_LAYERED = (".gpkg", ".shp", ".fgb", *_KML)


class VectorLayer(NamedTuple):
    """One layer of a file that GDAL reads. A folder of a KML file is a layer too."""

    path: Path | str
    number: int
    name: str
    geometry: str
    fields: list[str]
    features: int


def from_file(place: PathOrRemote, as_classes: bool, field: str | None) -> ShapeCollection | None:
    """Read the shapes in a file, or return None if it has none and so may be a raster.

    Of several layers, those with the class `field` are read if `as_classes`, and otherwise the
    first that holds polygons. All the folders of a KML file are read.
    """
    name = place.name.lower()
    if name.endswith((".geojson", ".json")):
        return vectors.from_geojson(place)
    if name.endswith((".csv", ".tsv", ".txt")):
        with place.open("rb") as file:
            is_grid = file.read(5).lower() == b"ncols"  # Esri's rasters of text
        return None if is_grid else point_tables.read(place)
    if not name.endswith((*_LAYERED, ".zip", ".roi")):
        return None
    if not isinstance(place, Path):
        raise ReadError("of shapes, only GeoJSON and CSV are read from a URL; download the file")
    if name.endswith(".roi"):
        return imagej.read({place.name: place.read_bytes()})
    paths: list[Any] = [place]
    if name.endswith(".zip"):
        with zipfile.ZipFile(place) as archive:
            # macOS adds a hidden file of the same ending for each one.
            members = [m for m in archive.namelist() if not Path(m).name.startswith(".")]
            if rois := [m for m in members if m.lower().endswith(".roi")]:
                return imagej.read({member: archive.read(member) for member in rois})
        members = [m for m in members if m.lower().endswith(_LAYERED)]
        paths = [f"/vsizip/{{{place.absolute().as_posix()}}}/{member}" for member in members]
    with quietly(Warning):
        layers = [layer for path in paths for layer in _layers(path, place)]
        if not layers and name.endswith(_KML):
            raise ReadError("it holds no placemark")
        if not layers:
            return None
        if all(str(path).lower().endswith(_KML) for path in paths):
            return _joined(layers, "folder")._replace(named_singly=True)
        chosen = _with_classes(layers, field) if as_classes else []
        by_layer = field == "layer" and not chosen
        if as_classes and not (chosen or by_layer) and len(layers) > 1:
            listed = "; ".join(f"{each.name} has {', '.join(each.fields)}" for each in layers)
            problem = (
                f"no layer has the field {field!r}" if field else "no field is plainly the class"
            )
            raise ReadError(f"{problem}; name one ({listed}), or 'layer' for the layers' names")
        areas = [layer for layer in layers if "Polygon" in layer.geometry]
        chosen = layers if by_layer else chosen or (areas or layers)[:1]
        found = _joined(chosen, "layer" if by_layer else None)
    if len(layers) > 1 and not by_layer and not (field and len(chosen) == 1):
        names = ", ".join(layer.name for layer in chosen)
        _logger.warning("%s: the file holds %d layers; read %s", place, len(layers), names)
    return found


def _layers(path: Path | str, place: Path) -> list[VectorLayer]:
    """List the layers that have geometry at `path`, which is the file `place` or lies within it."""
    pyogrio = require("pyogrio", "geo", f"{place} holds shapes, and reading them")
    try:
        listed = pyogrio.list_layers(path)
    except pyogrio.errors.DataSourceError:
        if place.suffix.lower() == ".gpkg":  # It may hold a raster.
            return []
        raise
    layers = []
    for number, (name, geometry) in enumerate(listed):
        if geometry:
            about = pyogrio.read_info(path, layer=number, force_feature_count=True)
            fields, count = about["fields"].tolist(), about["features"]
            layers.append(VectorLayer(path, number, name, geometry, fields, count))
    return [layer for layer in layers if layer.features] or layers[:1]


def _with_classes(layers: Sequence[VectorLayer], field: str | None) -> list[VectorLayer]:
    """Return the layers that have `field`, or else the field that is likeliest to be the class."""

    def having(key: str) -> list[VectorLayer]:
        return [each for each in layers if key.casefold() in map(str.casefold, each.fields)]

    # An outline of the study area often has a name, or one field, but it has few shapes.
    by_size = sorted(layers, key=lambda layer: -layer.features)
    weak = [f for e in by_size for f in e.fields if len(e.fields) == 1 or f.casefold() == "name"]
    if len(layers) > 1:  # QGIS gives each new layer an id, which only counts its shapes.
        weak = [each for each in weak if each.casefold() not in ("id", "fid", "objectid")]
    return next(filter(None, map(having, [field] if field else [*CLASS_FIELDS[:-1], *weak])), [])


def _joined(layers: Sequence[VectorLayer], key: str | None) -> ShapeCollection:
    """Read layers as one collection, in the first one's CRS. `key` holds each shape's layer."""
    parts = [_read(layer, {key: layer.name} if key else {}) for layer in layers]
    crs = next(filter(None, (part.crs for part in parts)), None)
    shapes = [
        shape._replace(rings=[_ground.reproject(ring, part.crs, crs) for ring in shape.rings])
        for part in parts
        for shape in part.shapes
    ]
    return ShapeCollection(shapes, crs, unplaced=sum(part.unplaced for part in parts))


def _read(layer: VectorLayer, shared: dict[str, str]) -> ShapeCollection:
    """Read one layer, and give each of its shapes the `shared` properties too."""
    pyogrio, shapely = (require(name, "geo", "reading shapes") for name in ("pyogrio", "shapely"))
    path = layer.path
    about, _, blobs, columns = pyogrio.raw.read(path, layer=layer.number, force_2d=True)
    if isinstance(path, Path) and path.suffix.lower() == ".shp" and None in blobs.tolist():
        with path.open("rb") as file:  # GDAL gives what a cut file lacks as empty shapes.
            if 2 * int.from_bytes(file.read(28)[24:]) > path.stat().st_size:
                raise EOFError("it ends before its shapes do")
    fields = dict(zip(about["fields"], (column.tolist() for column in columns), strict=True))
    features = [
        {"geometry": geometry, "properties": shared | {key: fields[key][row] for key in fields}}
        for row, geometry in enumerate(shapely.from_wkb(blobs))
        # GDAL gives a picture that is laid over the ground in KML as a polygon with an icon.
        if not (str(path).lower().endswith(_KML) and "icon" in fields and fields["icon"][row])
    ]
    return vectors.from_memory(features)._replace(crs=about["crs"])
