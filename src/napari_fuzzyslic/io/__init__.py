"""Microscopy, medical and remote-sensing files in; labels, tables, polygons and overlays out."""

from ._model import Georeference, Image
from .masks.read import read_classes, read_mask
from .readers.read import list_series, read_image
from .writers import together, write_features, write_labels, write_overlay, write_polygons

__all__ = [
    "Georeference",
    "Image",
    "list_series",
    "read_classes",
    "read_image",
    "read_mask",
    "together",
    "write_features",
    "write_labels",
    "write_overlay",
    "write_polygons",
]
