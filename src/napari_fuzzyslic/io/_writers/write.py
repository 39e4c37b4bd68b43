"""The public writers, which check their arguments and call the module for the path's format."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._utils.progress import Report, no_progress
from ..._utils.types import AnyArray
from .._model import Image
from .._record import make_record
from .._units import unit_named
from . import legend
from .formats import label_format, writer
from .job import NO_IMAGE, WriteJob

if TYPE_CHECKING:
    import pandas as pd

_DEFAULT_AXES = {2: "YX", 3: "ZYX", 4: "TZYX", 5: "TPZYX"}


def write_labels(
    path: str | os.PathLike[str],
    labels: AnyArray,
    image: Image | None = None,
    *,
    settings: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    classes: Mapping[int, str] | None = None,
    colours: Mapping[int, str] | None = None,
    progress: Report | None = None,
) -> None:
    """Write labels or a class map, a piece at a time. The output appears whole or not at all.

    Parameters
    ----------
    path : path
        ``NAME.tif`` for a tiled OME-TIFF, or a GeoTIFF if `image` is georeferenced;
        ``NAME.zarr`` for an OME-Zarr pyramid; ``IMAGE.zarr/labels/NAME`` to add to an image;
        ``NAME.nii.gz`` or ``NAME.nii`` for NIfTI.
    labels : NumPy, Dask or Zarr array of integers
        The labels or class map, where 0 is no label.
    image : Image, optional
        What was segmented: its axes, calibration and georeferencing are kept. For labels that
        have no file behind them, pass ``Image(labels, "YX", spacing=..., unit=...)``.
    settings : mapping, optional
        Recorded in the output, and given back by `read_image`.
    overwrite : bool
        Replace an existing output. The files that `image` came from are never replaced.
    classes, colours : mapping, optional
        For a class map, the name and the ``"#rrggbb"`` of each value.
    progress : callable, optional
        Called with the fraction that is done and ``"writing"``. It may raise to cancel.

    Examples
    --------
    >>> import tempfile
    >>> from pathlib import Path
    >>> import numpy as np
    >>> from napari_fuzzyslic.io import read_image
    >>> labels = np.array([[1, 1, 2], [1, 2, 2]])
    >>> image = Image(labels, "YX", spacing=(0.5, 0.5), unit="micrometer")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_labels(Path(folder, "labels.tif"), labels, image)
    ...     read_image(Path(folder, "labels.tif")).spacing
    (0.5, 0.5)
    """
    image = _image_for(labels, image)
    extras = {"axes": image.label_axes, "classes": legend.entries(classes, colours)}
    if classes and image.level and image.level_shapes:
        # Shapes that the map is compared with later are in pixels of the finest level.
        y = image.axes.index("Y")
        settings = {**(settings or {}), "finest_shape": image.level_shapes[0][y : y + 2]}
    _write("labels", path, image, settings, overwrite, extras, progress, labels=labels)


def write_probabilities(
    path: Path,
    probabilities: AnyArray,
    image: Image,
    classes: Mapping[int, str],
    *,
    settings: Mapping[str, Any],
    overwrite: bool,
    progress: Report,
) -> None:
    """Write an array whose last axis is the `classes` as channels, as `write_labels` would."""
    if probabilities is None:
        raise ValueError("this map has no probabilities; get it from apply(probabilities=True)")
    image, at = _image_for(np.broadcast_to(0, image.label_shape), image), -len(image.spatial_axes)
    axes = f"{image.label_axes[:at]}C{image.spatial_axes}"
    planes = np.moveaxis(probabilities.reshape(*image.label_shape, len(classes)), -1, at - 1)
    names = list(classes.values())
    if image.georeference and axes != "CYX" and label_format(path) == "tiff":
        # A GeoTIFF has only bands, so each frame has one for each class.
        frames = (
            zip(axes.replace("C", "").lower(), i, strict=False)
            for i in np.ndindex(image.label_shape[:-2])
        )
        places = [" ".join(f"{axis}={index}" for axis, index in frame) for frame in frames]
        planes = np.moveaxis(planes, at - 1, -3).reshape(-1, *planes.shape[-2:])
        axes, names = "CYX", [f"{name} {place}" for place in places for name in names]
    extras = {"axes": axes, "channels": names}
    _write("probabilities", path, image, settings, overwrite, extras, progress, planes)


def write_features(
    path: str | os.PathLike[str],
    table: "pd.DataFrame",
    image: Image | None = None,
    *,
    overwrite: bool = False,
    settings: Mapping[str, Any] | None = None,
    units: Mapping[str, str] | None = None,
) -> None:
    """Write a table as Parquet, or as CSV in which text stays text when a spreadsheet opens it.

    Parameters
    ----------
    path : path
        ``NAME.parquet``, or any other name for CSV.
    table : pandas.DataFrame
        Such as ``Superpixels.features()``. Its index is not written.
    image : Image, optional
        What was segmented, so that its files are never replaced.
    overwrite : bool
        Replace an existing output.
    settings, units : mapping, optional
        Recorded in Parquet. `units` is by column, and by default ``table.attrs["units"]``.

    Examples
    --------
    >>> import tempfile
    >>> from pathlib import Path
    >>> import pandas as pd
    >>> table = pd.DataFrame({"label": [1, 2], "size": [30, 34]})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_features(Path(folder, "table.csv"), table)
    ...     Path(folder, "table.csv").read_text().splitlines()
    ['"label","size"', '1,30', '2,34']
    """
    extras = {"units": _units(table, units)}
    _write("features", path, _checked(image), settings, overwrite, extras, table=table)


def write_polygons(
    path: str | os.PathLike[str],
    labels: AnyArray,
    image: Image | None = None,
    *,
    settings: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    table: "pd.DataFrame | None" = None,
    classes: Mapping[int, str] | None = None,
    colours: Mapping[int, str] | None = None,
    progress: Report | None = None,
) -> None:
    """Write one polygon feature for each label in each plane, traced along the pixels' edges.

    Coordinates are on the map if `image` is georeferenced, as QGIS expects, and otherwise in
    pixels of the finest level, as QuPath expects.

    Parameters
    ----------
    path : path
        ``NAME.gpkg`` for a GeoPackage, or any other name for GeoJSON.
    labels : NumPy, Dask or Zarr array of integers
        The labels or class map, where 0 is no label.
    image : Image, optional
        What was segmented, which gives the axes and the coordinates.
    settings : mapping, optional
        Recorded in the output.
    overwrite : bool
        Replace an existing output. The files that `image` came from are never replaced.
    table : pandas.DataFrame, optional
        Each feature gets the row with its ``label``, and its ``t``, ``p`` and ``z`` if the table
        has those. A column ``class`` holds its class, by number or by name.
    classes, colours : mapping, optional
        The names and colours of the table's classes. Without a table they say that `labels` is
        a class map, and each of its connected patches becomes a feature.
    progress : callable, optional
        Called with the fraction that is done and ``"writing"``. It may raise to cancel.

    Examples
    --------
    >>> import json, tempfile
    >>> from pathlib import Path
    >>> import numpy as np
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_polygons(Path(folder, "cells.geojson"), np.array([[1, 1, 2], [1, 2, 2]]))
    ...     document = json.loads(Path(folder, "cells.geojson").read_text())
    >>> [feature["properties"]["label"] for feature in document["features"]]
    [1, 2]
    """
    image = _image_for(labels, image)
    units = None if table is None else _units(table)
    extras = {"classes": legend.entries(classes, colours), "units": units}
    _write("polygons", path, image, settings, overwrite, extras, progress, labels, table)


def write_overlay(
    path: str | os.PathLike[str],
    labels: AnyArray,
    image: Image,
    *,
    settings: Mapping[str, Any] | None = None,
    overwrite: bool = False,
) -> None:
    """Write a PNG of the image with the boundaries drawn on it, transparent where the label is 0.

    It shows the middle slice of the first time point and position, at most 2048 pixels a side.

    Parameters
    ----------
    path : path
        ``NAME.png``.
    labels : NumPy, Dask or Zarr array of integers
        The labels or class map, where 0 is no label.
    image : Image
        What was segmented, on which the boundaries are drawn.
    settings : mapping, optional
        Recorded in the output.
    overwrite : bool
        Replace an existing output. The files that `image` came from are never replaced.

    Examples
    --------
    >>> import tempfile
    >>> from pathlib import Path
    >>> import numpy as np
    >>> labels = np.array([[1, 1, 2], [1, 2, 2]])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_overlay(Path(folder, "overlay.png"), labels, Image(labels * 0.5, "YX"))
    ...     Path(folder, "overlay.png").exists()
    True
    """
    _write("overlay", path, _image_for(labels, image), settings, overwrite, {}, labels=labels)


def _write(
    role: str,
    path: str | os.PathLike[str],
    image: Image | None,
    settings: Mapping[str, Any] | None,
    overwrite: bool,
    extras: dict[str, Any],
    progress: Report | None = None,
    labels: AnyArray = None,
    table: Any = None,
) -> None:
    """Build the record and the `WriteJob`, and run the writer that `role` and the path select.

    `extras` are further entries for the record; empty ones are left out.
    """
    record = make_record(settings) | {name: value for name, value in extras.items() if value}
    if image and image.affine is not None:
        # Scans and their masks are often filed under the patient's name or number.
        kept = record["settings"]
        kept |= {key: None for key in kept.keys() & {"source", "mask"} if kept[key] != "auto"}
    report = progress or no_progress
    job = WriteJob(Path(path), image or NO_IMAGE, record, overwrite, report, labels, table)
    writer(role, job.path, strict=role == "labels").write(job)


def _units(table: "pd.DataFrame", given: Mapping[str, str] | None = None) -> dict[str, str]:
    """Return the unit of each column that has one, from `given` or else the table's attributes."""
    if not hasattr(table, "columns"):
        raise TypeError(f"table is a {type(table).__name__}; give a DataFrame, as .features() is")
    units = table.attrs.get("units", {}) if given is None else given
    return {str(name): str(units[name]) for name in table.columns if units.get(name)}


def _checked(image: Image | None) -> Image | None:
    if not isinstance(image, Image | None):
        raise TypeError(f"image is a {type(image).__name__}; give Image(pixels, axes) for an array")
    return image


def _image_for(labels: AnyArray, image: Image | None) -> Image:
    """Check the labels against their image and return it, or a bare one if none is given."""
    if not hasattr(labels, "dtype"):
        raise TypeError(f"labels is a {type(labels).__name__}; give an array, such as its .labels")
    image = _checked(image)
    if np.dtype(labels.dtype).kind not in "biu":
        raise TypeError(f"labels must be integers, not {labels.dtype}")
    if labels.ndim not in _DEFAULT_AXES or 0 in labels.shape:
        raise ValueError(f"labels need 2 to 5 axes, none of them empty, not shape {labels.shape}")
    if image is None:
        return Image(labels, _DEFAULT_AXES[labels.ndim])
    if tuple(labels.shape) != image.label_shape:
        raise ValueError(f"the labels have shape {labels.shape}, the image {image.label_shape}")
    if image.unit is not None and unit_named(image.unit) is None:
        raise ValueError(f"unit {image.unit!r} is not a known length; use 'micrometer' or the like")
    return replace(image, unit=unit_named(image.unit))
