"""Describe a mask layer for a project file, and find or remake the layer from that."""

import math
from typing import Any

import numpy as np
from napari.layers import Labels, Shapes

from ..._utils.arrays import IN_MEMORY
from ..._utils.types import AnyArray
from .arrays import levels_of
from .placement import Placement


def describe(layer: Any) -> tuple[dict[str, Any], AnyArray | None]:
    """Return a mask's name, placement and shapes for JSON, and its labels unless they are large."""
    placed = Placement.of(layer).arguments
    placed["units"] = [*map(str, placed["units"])]
    saved = {
        "name": layer.name,
        "placement": {k: np.asarray(v).tolist() for k, v in placed.items()},
    }
    if isinstance(layer, Shapes):
        outlines = [np.asarray(each, float).tolist() for each in layer.data]
        return saved | {"shapes": outlines, "kinds": list(layer.shape_type)}, None
    labels = levels_of(layer)[0]
    return saved, np.array(labels) if math.prod(labels.shape) <= IN_MEMORY else None


def restore(viewer: Any, saved: dict[str, Any], labels: AnyArray | None) -> Any:
    """Return the open layer that is this mask, or else add one; None for labels that it lacks."""
    for layer in viewer.layers:
        if isinstance(layer, Labels | Shapes) and layer.name == saved["name"]:
            found, own = describe(layer)
            if found == saved and (labels is None or np.array_equal(own, labels)):  # type: ignore[arg-type]
                return layer
    arguments = {"name": saved["name"], **saved["placement"]}
    if "shapes" in saved:
        outlines = [*map(np.array, saved["shapes"])]
        style = {"face_color": "transparent", "edge_color": "white"}
        arguments |= {"shape_type": saved["kinds"], "ndim": len(arguments["scale"])}
        return viewer.add_shapes(outlines, **style, **arguments)
    return None if labels is None else viewer.add_labels(labels, visible=False, **arguments)
