"""Microscopy and remote-sensing files in; labels, tables, polygons and overlays out."""

from ._model import Georeference, Image
from .readers.read import read_image
from .writers.labels import write_labels
from .writers.overlay import write_overlay
from .writers.polygons import write_polygons
from .writers.table import write_features

__all__ = [
    "Georeference",
    "Image",
    "read_image",
    "write_features",
    "write_labels",
    "write_overlay",
    "write_polygons",
]
