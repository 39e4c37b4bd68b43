"""A module for each format that is written, and what the rest of the package may use of them."""

from .atomic import check_output, scratch_beside, staged, together
from .labels import label_format
from .targets import enclosing_store, is_foreign_image, is_label_slot, is_zarr

__all__ = [
    "check_output",
    "enclosing_store",
    "is_foreign_image",
    "is_label_slot",
    "is_zarr",
    "label_format",
    "scratch_beside",
    "staged",
    "together",
]
