"""The table of formats that are written, and the choice of one by a path's ending."""

import importlib
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

from .._extras import require
from .._model import Image
from .targets import check_local, is_ngff_label_path


class WriteFormat(NamedTuple):
    """A format that is written: its role, its module in this package, and its file endings.

    The role is ``"labels"``, ``"probabilities"``, ``"features"``, ``"polygons"`` or ``"overlay"``.
    """

    role: str
    module: str
    endings: tuple[str, ...]
    #: The library that the module imports, and the extra that brings it.
    needs: tuple[str, str] | None = None


#: Every format that is written. The first of each role is its default.
FORMATS = (
    WriteFormat("labels", "tiff", (".tif", ".tiff")),
    WriteFormat("labels", "zarr", (".zarr",)),
    WriteFormat("labels", "nifti", (".nii.gz", ".nii"), ("nibabel", "medical")),
    WriteFormat("probabilities", "tiff", (".tif", ".tiff")),
    WriteFormat("probabilities", "zarr", (".zarr",)),
    WriteFormat("features", "csv", (".csv",)),
    WriteFormat("features", "parquet", (".parquet",), ("pyarrow", "parquet")),
    WriteFormat("polygons", "geojson", (".geojson", ".json")),
    WriteFormat("polygons", "geopackage", (".gpkg",), ("pyogrio", "geo")),
    WriteFormat("overlay", "png", (".png",)),
)
_NGFF_LABELS = WriteFormat("labels", "ngff_labels", ())

ENDINGS = {
    role: tuple(ending for each in FORMATS if each.role == role for ending in each.endings)
    for role, *_ in FORMATS
}


def _format(role: str, path: Path, strict: bool) -> WriteFormat:
    """Choose a path's format. An unknown ending raises if `strict`, or else gets the default."""
    check_local(path)
    if role == "labels" and is_ngff_label_path(path.absolute()):
        return _NGFF_LABELS
    choices = [each for each in FORMATS if each.role == role]
    named = [each for each in choices if path.name.lower().endswith(each.endings)]
    if strict and not named:
        names = [f"NAME{each.endings[0]}" for each in choices]
        names += ["IMAGE.zarr/labels/NAME"] * (role == "labels")
        raise ValueError(f"{path}: write the {role} to {' or '.join(names)}")
    return (named or choices)[0]


def label_format(path: Path) -> str:
    """Return the name of the module that writes labels to a path.

    It is ``"tiff"``, ``"zarr"``, ``"nifti"``, or ``"ngff_labels"`` for labels within their image.
    """
    return _format("labels", path, strict=True).module


def writer(role: str, path: Path, *, strict: bool) -> ModuleType:
    """Import the module that writes a path. Unless `strict`, an unknown ending gets the default."""
    chosen = _format(role, path, strict)
    if chosen.needs:
        require(*chosen.needs, f"{path}: writing this format")
    return importlib.import_module(f".{chosen.module}", __package__)


def check_format(role: str, path: Path, image: Image | None = None) -> None:
    """Raise now if the ending is unknown, a library is missing, or `image` does not fit."""
    module = writer(role, path, strict=True)
    if image is not None and hasattr(module, "check"):
        module.check(path, image)
