"""Limits on what a header may claim, checked before memory or time is spent on the pixels."""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._remote import PathOrRemote, size_of
from .stored import ReadError

MAX_CHANNELS = 4096
MAX_PLANES = 2_000_000
#: The most bytes decoded in one go: a whole PNG or JPEG, or one strip, tile, chunk or frame.
MAX_DECODED = 2**32
#: A header may claim this many bytes, and beyond them `MAX_COMPRESSION` for each byte on disk.
UNCHECKED_BYTES, MAX_COMPRESSION = 2**28, 50_000


def check_file_size(
    shape: Sequence[int], dtype: np.dtype[Any], places: Iterable[PathOrRemote]
) -> None:
    """Refuse a shape that the files and folders in `places` are too small to hold."""
    needed, held = (math.prod(shape) * dtype.itemsize - UNCHECKED_BYTES) // MAX_COMPRESSION, 0
    files = (file for place in places for file in _files(place))
    while held < needed:
        if (file := next(files, None)) is None:
            raise ReadError(
                f"the header claims {dtype} pixels of shape {tuple(shape)}, far more than the "
                f"{held} bytes stored can hold; the file is damaged or truncated"
            )
        held += size_of(file)


def _files(place: PathOrRemote) -> Iterable[PathOrRemote]:
    if isinstance(place, Path) and place.is_dir():
        return (path for path in place.rglob("*") if path.is_file())
    return [place]


def check_block_size(shape: Sequence[int], dtype: np.dtype[Any]) -> None:
    """Refuse a block that must be decoded whole and is larger than `MAX_DECODED`."""
    if math.prod(shape) * dtype.itemsize > MAX_DECODED:
        raise ReadError(
            f"a block of shape {tuple(shape)} would have to be decoded whole, and the limit is "
            f"{MAX_DECODED >> 30} GiB; convert the file to tiled TIFF or OME-Zarr"
        )


def check_planes(count: int) -> None:
    """Refuse a header that claims more than `MAX_PLANES` planes."""
    if count > MAX_PLANES:
        raise ReadError(f"the header claims more than the limit of {MAX_PLANES} planes")
