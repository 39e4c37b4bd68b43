"""Save a Labels layer with its calibration, georeferencing and settings."""

from dataclasses import fields
from typing import Any

import numpy as np
from napari.utils.notifications import show_warning

from ...io import Image, write_labels
from ...io._model import ORDER, SPATIAL
from ...io._units import unit_named
from ..layers.arrays import sliceable
from ..layers.maps import files_beneath, georeference_of
from ..layers.metadata import file_in, label_axes, settings_in
from ..layers.placement import Placement
from .layout import LAYOUT, layout_of


def write_layer(path: str, data: Any, attributes: dict[str, Any]) -> list[str]:
    """napari has asked already before an existing file is replaced."""
    try:
        _write(path, data, attributes)
    except ValueError as error:
        # napari takes a ValueError to mean that there is no writer, and drops its message.
        raise OSError(f"the labels were not saved: {error}") from error
    return [path]


def _write(path: str, data: Any, attributes: dict[str, Any]) -> None:
    labels = sliceable(data[0] if attributes.get("multiscale") else data)
    metadata = attributes["metadata"]
    placement = Placement(**{field.name: attributes[field.name] for field in fields(Placement)})
    axes = label_axes(metadata, placement.axis_labels)
    if "C" in axes and labels.shape[axes.index("C")] > 1:
        raise ValueError("labels with several channels cannot be saved; split the layer first")
    settings = settings_in(metadata)
    if layout := layout_of(axes, labels.shape, placement):
        settings[LAYOUT] = layout
    order = sorted(range(len(axes)), key=lambda axis: ORDER.index(axes[axis]))
    labels = labels.transpose(order)[..., 0] if "C" in axes else labels.transpose(order)
    spatial = [axis for axis in order if axes[axis] in SPATIAL]
    linear = placement.matrix[np.ix_(spatial, spatial)]
    if not np.allclose(linear, np.diag(abs(linear.diagonal())), atol=1e-9 * abs(linear).max()):
        show_warning("The file keeps the pixel size, but not the layer's rotation, shear or flip.")
    file = file_in(metadata) or _borrowed_file(labels.shape, placement)
    unit = unit_named(placement.units[spatial[-1]])
    spacing = placement.spacing(spatial)
    # A source file is never replaced, but labels held in memory may be saved over their own.
    is_copy = bool(file) and file[0].is_labels and isinstance(data, np.ndarray)
    image = Image(
        labels,
        "".join(axes[axis] for axis in order).removesuffix("C"),
        spacing=spacing if unit or set(spacing) != {1} else None,
        unit=unit,
        origin=tuple(placement.matrix[spatial, -1].tolist()),
        georeference=georeference_of(file, labels.shape),
        path=file[0].path if file and not is_copy else None,
    )
    write_labels(path, labels, image, settings=settings, overwrite=True)


def _borrowed_file(shape: tuple[int, ...], placement: Placement) -> tuple[Image, ...]:
    """For labels that napari made, the map that they lie on, if there is just one."""
    files = files_beneath(shape, placement)
    if len(files) > 1:
        show_warning("The labels lie on images of several places, so they have no georeferencing.")
    return files[0] if len(files) == 1 else ()
