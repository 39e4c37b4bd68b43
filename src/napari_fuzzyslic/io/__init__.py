"""Read microscopy, medical and map files, and write labels, tables, polygons and overlays."""

from typing import TYPE_CHECKING, Any

from ._model import Georeference, Image
from ._readers.read import list_series, read_image
from ._writers.atomic import together
from ._writers.write import write_features, write_labels, write_overlay, write_polygons

if TYPE_CHECKING:
    from ._masks.read import read_classes, read_mask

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


def __getattr__(name: str) -> Any:
    """Import the mask readers on first use."""
    if name not in ("read_classes", "read_mask"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from ._masks import read

    return getattr(read, name)
