"""Allocate the padded feature planes that kernels work on, and prepare their other inputs."""

import contextlib
import math
import weakref
from collections import deque

import numpy as np

from .._utils.types import Array, Bools, Floats, Shape

#: Floats that one vector holds.
WIDTH = 16
#: Columns of NaN on either side of a row of planes.
MARGIN = WIDTH
#: Statistics clip values to this magnitude, so that their squares stay finite. It is a NumPy double
#: so that float32 pixels are promoted; in float32 it would overflow.
MAX_VALUE = np.float64(1e150)
#: Buffers of these sizes are reused, since the first touch of fresh memory costs as much as
#: several filters. The C library reuses smaller ones, and NumPy gives larger ones huge pages.
_REUSED_SIZES = range(1 << 15, 1 << 20)
_idle: deque[Floats] = deque(maxlen=8)


def aligned(*shape: int) -> Floats:
    """Return uninitialised floats that start on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    return (_reused(size)[:size] if size in _REUSED_SIZES else _fresh(size)).reshape(shape)


def _fresh(size: int) -> Floats:
    raw = np.empty(size + WIDTH, np.float32)
    skip = -raw.ctypes.data // 4 % WIDTH
    return raw[skip : skip + size]


def _reused(size: int) -> Floats:
    """Return a buffer of at least `size`, which goes back to `_idle` when its last view is gone."""
    for _ in range(len(_idle)):
        with contextlib.suppress(IndexError):  # another thread took the last
            buffer = _idle.popleft()
            if size <= len(buffer) < 1.5 * size:
                break
            _idle.append(buffer)
    else:
        buffer = _fresh(size + size // 8)
    lent = np.frombuffer(buffer.data, np.float32)  # views then keep `lent` alive, not `buffer`
    weakref.finalize(lent, _idle.append, buffer).atexit = False
    return lent


def new_planes(channels: int, shape: Shape) -> Floats:
    """Allocate planes for the features of a (z, y, x) shape, as (channel, z, y, MARGIN + x).

    NaN marks an invalid pixel, and the margins are NaN too. The kernels therefore need no mask and
    no special case for the ends of a row.
    """
    depth, height, width = shape
    planes = aligned(channels, depth, height, -(-width // WIDTH) * WIDTH + 2 * MARGIN)
    planes[..., :MARGIN] = planes[..., MARGIN + width :] = np.nan
    return planes


def interleaved(planes: Floats, width: int) -> Floats:
    """Return a view of planes as (z, y, x, channel), without their margins."""
    return planes[..., MARGIN : MARGIN + width].transpose(1, 2, 3, 0)


def planes_of(pixels: Floats) -> Floats:
    """Copy (z, y, x, channel) values into new planes."""
    planes = new_planes(pixels.shape[3], pixels.shape[:3])
    planes[..., MARGIN : MARGIN + pixels.shape[2]] = pixels.transpose(3, 0, 1, 2)
    return planes


def kernel_ready(
    array: Array, kinds: tuple[type, ...] = (np.uint8, np.uint16, np.float32)
) -> Array:
    """Return an array as contiguous, native-endian and read-only, to keep compilations few.

    Its dtype is the first of `kinds` that holds its values, or else float64.
    """
    kind = next((kind for kind in kinds if np.can_cast(array.dtype, kind)), np.float64)
    ready: Array = np.require(array, kind, ["C", "A"]).view()
    ready.flags.writeable = False
    return ready


def kernel_mask(condition: Bools | None, axes: int) -> Bools:
    """Prepare an optional mask for a kernel. None becomes an empty array, meaning all true."""
    return kernel_ready(np.empty((0,) * axes, bool) if condition is None else condition, (bool,))
