"""Read NumPy's ``.npy``."""

from pathlib import Path

import numpy as np

from .sources import RawSource
from .stored import Level, ReadError, Stored, StoredChannels, looks_rgb


def image(path: Path) -> Stored:
    """Describe the array of a ``.npy`` file, with its axes unnamed."""
    try:
        array = np.load(path, mmap_mode="r")
    except ValueError as error:
        if "Python objects" in str(error):
            raise ReadError("it holds Python objects, not pixels; save a numeric array") from None
        raise
    order = "F" if np.isfortran(array) else "C"
    raw = RawSource(path, array.offset, array.shape, array.dtype, order)
    channels = StoredChannels(rgb=looks_rgb(raw.shape, raw.dtype))
    return Stored([Level(raw)], "Q" * len(raw.shape), channels)
