"""Turn the pixel sizes that a file states into one spacing in one unit."""

from collections.abc import Sequence
from typing import NamedTuple

from .._model import SPATIAL
from .._readers.stored import Note, Stored
from .._units import Length
from .view import ArrangedSource

#: A step that differs from the pixel width by more than this factor is a placeholder.
_MAX_ANISOTROPY = 1e4


class SpatialCalibration(NamedTuple):
    """The spacing, unit and origin of an image, with notes on what was assumed."""

    spacing: tuple[float, ...] | None
    unit: str | None
    origin: tuple[float, ...] | None
    notes: Sequence[str]


def calibrate(
    stored: Stored, finest: ArrangedSource, chosen: ArrangedSource, level: int
) -> SpatialCalibration:
    """Return the calibration of the level `chosen`, in the unit of its X step.

    A step that is missing or absurd is taken to be the pixel width. A level that states no spacing
    has that of the finest, scaled by the ratio of their shapes.
    """
    first, own = stored.levels[0], stored.levels[level]
    stated = own.spacing or first.spacing
    width = stated.get("X", Length(1.0, None))
    spacing, origin, notes = [], [], []
    for index, axis in enumerate(chosen.axes):
        if axis not in SPATIAL:
            continue
        value = stated[axis].to(width.unit) if axis in stated else 0.0
        if not 1 / _MAX_ANISOTROPY <= value / width.value <= _MAX_ANISOTROPY:
            value = width.value
            if width.unit:
                fact = f"the file gives no usable {axis} step; assumed the pixel width"
                notes.append(Note(fact, "--spacing changes that"))
        factor = finest.shape[index] / chosen.shape[index]
        spacing.append(value if own.spacing else value * factor)
        shift = (own.origin or first.origin).get(axis, Length(0.0, None)).to(width.unit)
        # The centre of a coarse pixel lies amid the fine ones. On a map, the transform says so.
        placed = own.origin or stored.georeference
        origin.append(shift if placed else shift + spacing[-1] * (1 - 1 / factor) / 2)
    is_calibrated = width.unit is not None or set(spacing) != {1.0}
    offset = tuple(origin) if any(origin) else None
    return SpatialCalibration(tuple(spacing) if is_calibrated else None, width.unit, offset, notes)
