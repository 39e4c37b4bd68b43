"""Save a Labels layer with its calibration, georeferencing, settings, colours and features."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from napari.utils.notifications import show_warning

from ..._classify.replacing import check_replaceable
from ..._utils.arrays import as_array
from ..._utils.progress import Report, no_progress
from ...io import Image, together, write_features, write_labels
from ...io._model import ORDER, SPATIAL
from ...io._units import unit_named
from ...io._writers.formats import label_format
from ...io._writers.targets import record_in
from .._layers.axes import in_order
from .._layers.colours import legend_in
from .._layers.maps import files_beneath, level_on_map
from .._layers.metadata import PARTIAL, file_in, label_axes, level_shaped, settings_in, spacing_from
from .._layers.placement import Placement
from ._layer_state import STATE, state_of, table_beside
from ._layout import LAYOUT, layout_of


def write_layer(path: str, data: Any, attributes: dict[str, Any]) -> list[str]:
    """Save a Labels layer for napari's File menu, and return the path written, in a list.

    napari has already asked before replacing `path`. A path without a known extension gets
    ``.tif``, and a file of that new name is never replaced.
    """
    try:
        label_format(Path(path))
    except ValueError:
        path += ".tif"
        if Path(path).exists():
            raise FileExistsError(f"{path} exists; give that whole name to replace it") from None
    try:
        LabelsSnapshot.of(data, attributes).write(Path(path), no_progress)
    except ValueError as error:
        # napari takes a ValueError to mean that there is no writer, and drops its message.
        raise OSError(f"the labels were not saved: {error}") from error
    return [path]


@dataclass(frozen=True, eq=False)
class LabelsSnapshot:
    """A copy of a Labels layer, which a background thread can save while the layer changes."""

    image: Image  # whose pixels are the labels
    settings: dict[str, Any]
    attributes: dict[str, Any]
    table: pd.DataFrame | None

    @classmethod
    def of(cls, data: Any, attributes: dict[str, Any]) -> "LabelsSnapshot":
        """Copy a layer, given the data and attributes of its ``as_layer_data_tuple()``.

        Raises ValueError for an unfinished class map, or for labels with several channels.
        """
        if attributes["metadata"].get(PARTIAL):
            raise ValueError(
                "not all of the image is classified yet; use 'Save class map', which does the rest"
            )
        labels = as_array(data[0] if attributes.get("multiscale") else data).copy()
        metadata = attributes["metadata"]
        placement = Placement(**{field.name: attributes[field.name] for field in fields(Placement)})
        axes = label_axes(metadata, placement.axis_labels)
        if "C" in axes and labels.shape[axes.index("C")] > 1:
            raise ValueError("labels with several channels cannot be saved; split the layer first")
        settings = settings_in(metadata)
        if layout := layout_of(axes, labels.shape, placement):
            settings[LAYOUT] = layout
        labels = in_order(labels, axes)
        file = file_in(metadata) or _file_beneath(labels.shape, placement)
        mapped, stored = level_on_map(file, labels.shape), level_shaped(file, labels.shape)
        spatial = [axes.index(axis) for axis in SPATIAL if axis in axes]
        linear = placement.matrix[np.ix_(spatial, spatial)]
        upright = np.diag(abs(linear.diagonal()))
        if not np.allclose(linear, upright, atol=1e-9 * abs(linear).max()) and not mapped:
            show_warning(
                "The file keeps the pixel size, but not the layer's rotation, shear or flip."
            )
        unit, spacing = unit_named(placement.units[spatial[-1]]), placement.spacing(spatial)
        if (
            stored
            and len(stored.spacing or ()) == len(spatial)
            and spacing_from(file, spacing, unit)
        ):
            unit, spacing = stored.unit, stored.spacing or spacing
        # A source file is never replaced, but labels held in memory may be saved over their own.
        is_copy = bool(file) and file[0].is_labels and isinstance(data, np.ndarray)
        image = Image(
            labels,
            "".join(axis for axis in ORDER[:-1] if axis in axes),
            spacing=spacing if unit or set(spacing) != {1} else None,
            unit=unit,
            origin=None if mapped else tuple(placement.matrix[spatial, -1].tolist()),
            georeference=mapped.georeference if mapped else None,
            affine=stored.affine if stored else None,
            path=file[0].path if file and not is_copy else None,
            files=file[0].files if file and not is_copy else (),
        )
        table = attributes["features"].rename(columns={"index": "label"})
        return cls(image, settings, attributes, table if table.size else None)

    def write(self, path: Path, report: Report) -> None:
        """Write the labels to `path` and their features beside it, replacing existing files."""
        image, table, colours = self.image, self.table, legend_in(self.attributes["colormap"])
        classes = None
        if colours and table is not None and list(table) == ["label", "class"]:
            classes, table = dict(zip(table["label"].tolist(), table["class"], strict=True)), None
        beside = None if table is None else table_beside(path)
        state = state_of(self.attributes, beside is not None)
        # Even an empty state marks the file as one that may have been painted on.
        settings = self.settings | {STATE: state}
        if beside is not None and not _has_table(path):
            check_replaceable([beside])  # The user was asked only about `path`.
        options: dict[str, Any] = {"classes": classes, "colours": colours} if classes else {}
        if colours and not classes:
            settings[STATE] = state | {"colours": colours}
        options |= {"settings": settings, "overwrite": True, "progress": report}
        with together():
            write_labels(path, image.pixels, image, **options)
            if beside is not None:
                write_features(beside, table, image, overwrite=True)


def _has_table(path: Path) -> bool:
    """Return whether a path holds labels that were saved with their features beside them."""
    state = (record_in(path) or {}).get("settings", {}).get(STATE)
    return isinstance(state, dict) and bool(state.get("features"))


def _file_beneath(shape: tuple[int, ...], placement: Placement) -> tuple[Image, ...]:
    """Return the georeferenced file that labels made by napari lie on, if there is just one."""
    files = files_beneath(shape, placement)
    if len(files) > 1:
        show_warning("The labels lie on images of several places, so they have no georeferencing.")
    return files[0] if len(files) == 1 else ()
