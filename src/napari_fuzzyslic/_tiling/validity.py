"""Decide which values of an image are missing, and which pixels are therefore invalid."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._core.foreground import ForegroundMask
from .._utils.types import Array, Bools, Box

#: A nodata value beyond this stands for the end of the float range, which writers round variously.
_HUGE = 1e30


@dataclass(frozen=True)
class Validity:
    """The rule for missing values.

    A value is *absent* if it is NaN, infinite or masked, and a *gap* if it is absent or its
    channel's nodata value. No gap is ever compared or measured. A pixel is invalid if all its
    channels have gaps or, unless `partial`, if any is absent.
    """

    partial: bool = False
    nodata: tuple[float | None, ...] | None = None  # one for each channel
    empty: tuple[int, ...] = ()  # channels that have no value anywhere, and spoil no pixel
    foreground: ForegroundMask | None = None  # all else is invalid

    def within(self, box: Box) -> "Validity":
        """Return the rule with its foreground mask cropped to a box, for that box's task."""
        foreground = self.foreground
        return self if foreground is None else replace(self, foreground=foreground.within(box))

    def known(self, pixels: Any) -> Bools | None:
        """Return where (z, y, x, channel) values are not absent; None if that is everywhere."""
        known = ~np.ma.getmaskarray(pixels) if np.ma.is_masked(pixels) else None
        if pixels.dtype.kind == "f":
            known = both(known, np.isfinite(np.ma.getdata(pixels)))
        return known

    def present(self, pixels: Array, known: Bools | None) -> Bools | None:
        """Return where values are neither absent nor nodata; None if that is everywhere."""
        if self.nodata is None:
            return known
        filled = np.zeros(pixels.shape, bool)
        for c, value in enumerate(self.nodata):
            if value is not None:
                filled[..., c] = _is_nodata(pixels[..., c], value)
        return both(known, ~filled)

    def valid(self, known: Bools | None, present: Bools | None) -> Bools | None:
        """Return which (z, y, x) pixels have enough channels to be valid; None if all do."""
        valid: Any = None
        if known is not None and not self.partial:
            valid = (np.delete(known, self.empty, -1) if self.empty else known).all(-1)
        if present is not None and (valid is None or present is not known or self.empty):
            valid = both(valid, np.asarray(present.any(-1)))
        return both(valid, None)


def both(first: Bools | None, second: Bools | None) -> Bools | None:
    """Return the logical and of two masks. None stands for all true, going in and coming out."""
    if first is not None and second is not None:
        first = first & second
    joint = second if first is None else first
    return None if joint is None or joint.all() else joint


def _is_nodata(values: Array, nodata: float) -> Any:
    """Return where one channel holds its nodata value, allowing for how floats round that."""
    if values.dtype.kind != "f":
        return values == nodata
    if abs(nodata) > _HUGE:
        limit = np.float64(nodata * (1 - 1e-5))
        return values >= limit if nodata > 0 else values <= limit
    with np.errstate(over="ignore"):
        return values == values.dtype.type(nodata)
