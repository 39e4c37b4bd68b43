"""Microscopy and remote-sensing files in; labels, tables, polygons and overlays out."""

from ._model import Georeference, Image
from ._overlay import write_overlay
from ._polygons import write_polygons
from ._read import read_image
from ._table import write_features
from ._write import write_labels

__all__ = [
    "Georeference",
    "Image",
    "read_image",
    "write_features",
    "write_labels",
    "write_overlay",
    "write_polygons",
]
