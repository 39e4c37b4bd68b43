"""Array types shared by the kernels, and the padded layout of feature planes."""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Bools: TypeAlias = NDArray[np.bool_]
Floats: TypeAlias = NDArray[np.float32]
Doubles: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int32]
Longs: TypeAlias = NDArray[np.int64]
Shape: TypeAlias = tuple[int, ...]
Box: TypeAlias = tuple[slice, ...]

#: Floats that one vector holds.
WIDTH = 16
#: Columns of NaN on either side of a row of planes.
MARGIN = WIDTH


def aligned(*shape: int) -> Floats:
    """Uninitialised floats that start on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    raw = np.empty(size + WIDTH, np.float32)
    skip = -raw.ctypes.data // 4 % WIDTH
    return raw[skip : skip + size].reshape(shape)


def new_planes(channels: int, shape: Shape) -> Floats:
    """Room for features as (channel, z, y, MARGIN + x).

    NaN marks an invalid pixel, and the margins are NaN too. The kernels therefore need no
    mask and no special case for the ends of a row.
    """
    depth, height, width = shape
    planes = aligned(channels, depth, height, -(-width // WIDTH) * WIDTH + 2 * MARGIN)
    planes[..., :MARGIN] = planes[..., MARGIN + width :] = np.nan
    return planes


def corners(box: Box) -> tuple[Shape, Shape]:
    """The first index of a box, and the one past its last."""
    z, y, x = box
    return (z.start, y.start, x.start), (z.stop, y.stop, x.stop)


def extents(box: Box) -> Shape:
    """The shape of what a box selects."""
    z, y, x = box
    return z.stop - z.start, y.stop - y.start, x.stop - x.start


def relative(box: Box, frame: Box) -> Box:
    """A box in the coordinates of an array that covers `frame`."""
    return tuple(
        slice(s.start - f.start, s.stop - f.start) for s, f in zip(box, frame, strict=True)
    )
