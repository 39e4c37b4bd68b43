"""Save and restore what a label file cannot hold of a layer's axes.

That is their order, axes of length 1, and the scale, offset and unit of non-spatial axes.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pint

from ..._utils.types import AnyArray
from ...io._model import ORDER, SPATIAL
from .._layers.axes import is_valid
from .._layers.placement import Placement

#: The key of the layout in a file's settings.
LAYOUT = "napari_layout"


def layout_of(axes: str, shape: tuple[int, ...], placement: Placement) -> dict[str, Any] | None:
    """Return the layout to save with labels, or None if they reopen correctly without one."""
    steps = {
        axis: [float(placement.scale[i]), float(placement.translate[i]), str(placement.units[i])]
        for i, axis in enumerate(axes)
        if axis not in SPATIAL or (axis == "Z" and shape[i] == 1)
    }
    in_order = list(axes) == sorted(axes, key=ORDER.index)
    plain = all(step == [1, 0, "pixel"] for step in steps.values())
    if in_order and plain and 1 not in (n for n, a in zip(shape, axes, strict=True) if a in steps):
        return None
    return {"axes": axes, "steps": steps}


def restore_layout(
    layout: Any, axes: str, levels: list[AnyArray], calibration: Mapping[str, Any]
) -> tuple[list[AnyArray], dict[str, Any]]:
    """Return the levels and calibration arguments of labels, laid out as when they were saved.

    `axes` and `calibration` are as read from the file. A missing or invalid `layout` is ignored.
    """
    names = "scale", "translate", "units"
    steps = {axis: [calibration[name][i] for name in names] for i, axis in enumerate(axes)}
    try:
        wanted = layout["axes"]
        for axis, (scale, translate, unit) in layout["steps"].items():
            steps[axis] = [float(scale), float(translate), pint.Unit(unit)]
        usable = is_valid(wanted, len(steps)) and set(wanted) == set(steps)
    except (AttributeError, KeyError, TypeError, ValueError):
        usable = False
    if not usable:
        return levels, dict(calibration)
    held = axes + "".join(axis for axis in wanted if axis not in axes)
    order, new = [held.index(axis) for axis in wanted], (None,) * (len(held) - len(axes))
    columns = zip(*(steps[axis] for axis in wanted), strict=True)
    arguments = {"axis_labels": tuple(wanted.lower()), **dict(zip(names, columns, strict=True))}
    return [np.transpose(level[..., *new], order) for level in levels], arguments
