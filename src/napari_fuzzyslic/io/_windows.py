"""Walk through an array of any size in pieces of a bounded size."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._utils.boxes import windows
from .._utils.types import AnyArray, Box

#: The side of a written tile.
TILE = 256
_BATCH = 2**24


def batches(array: AnyArray) -> Iterator[Box]:
    """Cover an array with windows of whole tiles, each large enough for many Dask tasks at once."""
    step = list(getattr(array, "chunksize", None) or (1,) * array.ndim)
    step[-2:] = [math.ceil(size / TILE) * TILE for size in step[-2:]]
    for axis in reversed(range(array.ndim)):
        fit = max(_BATCH // math.prod(step), 1)
        step[axis] *= min(fit, math.ceil(array.shape[axis] / step[axis]))
    return windows(array.shape, step)


def label_block(labels: AnyArray, window: Box) -> NDArray[Any]:
    """Compute a window of labels as int32, and raise if a label is negative or too large.

    Probabilities, which are float32, stay as they are.
    """
    block: NDArray[Any] = np.asarray(labels[window])
    if block.dtype == np.float32:
        return block
    if block.size and not 0 <= block.min() <= block.max() < 2**31:
        raise ValueError(
            f"labels must lie between 0 and {2**31 - 1}, but run from {block.min()} to "
            f"{block.max()}; number them again from 1"
        )
    return block.astype(np.int32, copy=False)


def nearest(length: int, count: int) -> NDArray[np.intp]:
    """Return the nearest-neighbour indices that resize an axis from `length` to `count` pixels."""
    return (2 * np.arange(count) + 1) * length // (2 * count)
