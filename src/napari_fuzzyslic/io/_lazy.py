"""A base class for arrays that compute only the window that is asked for."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from .._utils.boxes import extents
from .._utils.types import AnyArray, Array, Box

_CHUNK_PIXELS, _CHUNK_VALUES = 2**20, 2**23


class WindowedArray(ABC):
    """An array that is computed a window at a time, and that Dask can wrap and pickle.

    A subclass provides `axes`, `shape` and `dtype`, as fields or properties, and `_read`, which
    gets a slice of step 1 for each axis. This class adds NumPy's integer and slice indexing.
    """

    if TYPE_CHECKING:  # Real properties would keep a subclass from having these as fields.

        @property
        def axes(self) -> str: ...
        @property
        def shape(self) -> tuple[int, ...]: ...
        @property
        def dtype(self) -> np.dtype[Any]: ...

    @abstractmethod
    def _read(self, window: Box) -> Array: ...

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def chunks(self) -> tuple[int, ...]:
        """The smallest block that costs no more to read than any part of it."""
        return (1,) * self.ndim

    def __getitem__(self, key: tuple[int | slice, ...]) -> Array:
        # Dask folds later slicing into the read, so integers and steps arrive here too.
        key = (*key, *[slice(None)] * (self.ndim - len(key)))
        picks = [range(length)[k] for k, length in zip(key, self.shape, strict=True)]
        spans = [p if isinstance(p, range) else range(p, p + 1) for p in picks]
        if not all(spans):
            return np.empty([len(p) for p in picks if isinstance(p, range)], self.dtype)
        block = self._read(tuple(slice(min(s[0], s[-1]), max(s[0], s[-1]) + 1) for s in spans))
        part = block[tuple(slice(None, None, p.step) if isinstance(p, range) else 0 for p in picks)]
        return np.array(part, self.dtype, order="C", copy=None if part.size == block.size else True)

    def array(self, lazy: bool, channel_count: int = 1) -> AnyArray:
        """Return the whole array as NumPy or, if `lazy`, as Dask.

        Dask's chunks start as `chunks`, and are doubled along Z, Y and X until each is worth a
        task. A large `channel_count` keeps them smaller.
        """
        if not lazy:
            return self[()]
        import dask.array as da

        lengths = dict(zip(self.axes.removesuffix("C"), self.shape, strict=False))
        size = {a: min(n, lengths[a]) for a, n in zip(lengths, self.chunks, strict=False)}
        while math.prod(size.values()) < min(_CHUNK_PIXELS, _CHUNK_VALUES // channel_count):
            growing = [axis for axis in size if axis in "ZYX" and size[axis] < lengths[axis]]
            if not growing:
                break
            axis = min(reversed(growing), key=size.__getitem__)
            size[axis] = min(2 * size[axis], lengths[axis])
        chunks = (*size.values(), *self.shape[len(size) :])
        meta = np.empty((0,) * self.ndim, self.dtype)
        return da.from_array(self, chunks, name=False, fancy=False, meta=meta)


def read_window(array: AnyArray, window: Box) -> Array:
    """Read a window of any array as NumPy.

    Dask computes it in this thread, since this runs inside tasks, which must not wait for others.
    """
    part = array[window]
    part = part.compute(scheduler="synchronous") if hasattr(part, "dask") else part
    block: Array = np.asanyarray(part)
    return block


def in_halves(read: Callable[[Box], Array], window: Box, axes: int | None = None) -> Array:
    """Read a window as two halves of the longest of its first `axes` axes, and join them."""
    axis = int(np.argmax(extents(window)[:axes]))
    start, stop = window[axis].start, window[axis].stop
    halves = slice(start, (start + stop) // 2), slice((start + stop) // 2, stop)
    return np.concatenate([read((*window[:axis], h, *window[axis + 1 :])) for h in halves], axis)
