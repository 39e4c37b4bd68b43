"""A module for each format that is written, and what the rest of the package may use of them."""

from .atomic import check_output, scratch_beside, staged, together
from .formats import ENDINGS, check_format, label_format
from .legend import default_colours
from .outputs import write_features, write_labels, write_overlay, write_polygons
from .targets import enclosing_store, is_foreign_image, is_label_slot, is_zarr

__all__ = [
    "ENDINGS",
    "check_format",
    "check_output",
    "default_colours",
    "enclosing_store",
    "is_foreign_image",
    "is_label_slot",
    "is_zarr",
    "label_format",
    "scratch_beside",
    "staged",
    "together",
    "write_features",
    "write_labels",
    "write_overlay",
    "write_polygons",
]
