"""Palettes and channel names."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .stored import Stored

#: A display table has at least this many shades, and no primary travels further along it.
_RAMP_SHADES, _RAMP_TRAVEL = 32, 4 * 255


def true_palette(palette: NDArray[np.uint8]) -> NDArray[np.uint8] | None:
    """The table to look values up in, or None if they are intensities already.

    A display table (grey, green, "fire") changes smoothly from each entry to the next, while an
    indexed picture's jumps about.
    """
    changes = np.diff(palette.astype(int), axis=0)
    grey = bool((palette == palette[:, :1]).all())
    shades = np.count_nonzero(changes.any(axis=1)) + 1
    if shades >= _RAMP_SHADES and np.abs(changes).sum(axis=0).max() <= _RAMP_TRAVEL:
        return None
    return palette[:, :1] if grey else palette


def channel_names(stored: Stored, channels: Sequence[int]) -> list[str]:
    """A distinct, printable name for each channel: the file's, or else its index."""
    given = stored.channel_names
    if not any(given) and stored.marked_rgb:
        given = ("red", "green", "blue")
    texts = [str(given[c] or "") if c < len(given) else "" for c in channels]
    names = [
        " ".join("".join(c if c.isprintable() else " " for c in text).split()) or str(index)
        for index, text in enumerate(texts)
    ]
    if len(set(names)) == len(names):
        return names
    return [f"{name}_{index}" for index, name in enumerate(names)]
