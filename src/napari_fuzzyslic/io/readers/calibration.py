"""Turn the pixel sizes that a file states into one spacing in one unit."""

from collections.abc import Sequence

from .._model import SPATIAL
from .._units import Length
from .stored import Stored
from .view import Arranged

#: No instrument's steps differ by more than this factor; a placeholder's do.
_MAX_ANISOTROPY = 1e4

Vector = tuple[float, ...] | None


def calibrate(
    stored: Stored, levels: Sequence[Arranged], level: int
) -> tuple[Vector, str | None, Vector]:
    """The spacing of a level, its unit and its origin."""
    finest, chosen = levels[0], levels[level]
    axes = [axis for axis in chosen.axes if axis in SPATIAL]
    stated = stored.level_spacings[level] if stored.level_spacings else stored.spacing
    width = stated.get("X", Length(1.0, None))
    spacing = []
    for axis in axes:
        value = stated[axis].to(width.unit) if axis in stated else 0.0
        if not 1 / _MAX_ANISOTROPY <= value / width.value <= _MAX_ANISOTROPY:
            value = width.value
            if width.unit:
                stored.notes.append(
                    f"the file gives no usable {axis} step; assumed the pixel width "
                    "(--spacing changes that)"
                )
        if not stored.level_spacings:
            index = chosen.axes.index(axis)
            value *= finest.shape[index] / chosen.shape[index]
        spacing.append(value)
    shifts = stored.level_origins[level] if stored.level_origins else {}
    origin = tuple(shifts[axis].to(width.unit) if axis in shifts else 0.0 for axis in axes)
    calibrated = width.unit is not None or set(spacing) != {1.0}
    return tuple(spacing) if calibrated else None, width.unit, origin if any(origin) else None
