"""Microscopy and remote-sensing files in; labels, tables, polygons and overlays out."""

from ._model import Georeference, Image
from ._read import read_image
from ._write import write_labels

__all__ = [
    "Georeference",
    "Image",
    "read_image",
    "write_labels",
]
