"""The strokes that the user has painted on one image."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..._utils.types import Box
from .._layers.arrays import TEXTURE_SIDE

#: The most pixels in a plane of strokes, which napari redraws whole, and in all of them.
_MOST_SHOWN, MOST_HELD = 2**26, 2**30


@dataclass(frozen=True, eq=False)
class Strokes:
    """An array of painted class numbers with the library's axes, in which 0 is unpainted.

    Each of its pixels spans `step` of the image's pixels in y and x.
    """

    pixels: NDArray[np.uint8]
    step: int

    @classmethod
    def blank(cls, shape: tuple[int, ...], step: int | None = None) -> "Strokes":
        """Make empty strokes for an image's shape, by default as fine as napari can paint."""
        coarse = (*shape[:-2], *(-(-n // (step or 1)) for n in shape[-2:]))
        return cls(np.zeros(coarse, np.uint8), step) if step else cls.blank(shape, _step(shape))

    def within(self, box: Box, reduction: tuple[float, ...]) -> NDArray[np.uint8] | None:
        """Return a copy of the strokes in a box, resampled to its pixels; None if it has none.

        The box lies in a level that is `reduction` times as coarse as the image along each axis.
        """
        steps = (1,) * (len(box) - 2) + (self.step,) * 2
        picks = [
            np.minimum(((np.arange(span.start, span.stop) + 0.5) * by / step).astype(int), n - 1)
            for span, by, step, n in zip(box, reduction, steps, self.pixels.shape, strict=True)
        ]
        found = self.pixels[tuple(slice(at[0], at[-1] + 1) for at in picks)]
        if not found.any():
            return None
        found = found.copy()
        for axis, at in enumerate(picks):
            found = found if len(at) == found.shape[axis] else found.take(at - at[0], axis)
        return found

    def sparse(self) -> tuple[NDArray[np.int64], NDArray[np.uint8]]:
        """Return the flat indices of the painted pixels, and their classes."""
        at = np.flatnonzero(self.pixels)
        return at.astype(np.int64), self.pixels.ravel()[at]


def _step(shape: tuple[int, ...]) -> int:
    """Return the smallest step at which the strokes fit in memory and in one texture."""
    excess = max(math.prod(shape[-2:]) / _MOST_SHOWN, math.prod(shape) / MOST_HELD)
    return math.ceil(max(math.sqrt(excess), max(shape[-2:]) / TEXTURE_SIDE))
