"""Fill the gaps of single channels with what a pixel's other channels lead one to expect.

Two pixels then differ only by the channels that they have, and the outline of a gap is no border.
"""

from typing import NamedTuple

import numpy as np

from .._utils.types import Doubles, Floats
from .arrays import MARGIN, WIDTH, aligned, new_planes
from .jit import kernel
from .lanes import load, spread, store, total, where

#: Added to the correlation of each channel with itself, since a sample is small.
_RIDGE = 0.05
_SWEEPS = 8


class ChannelImputer(NamedTuple):
    """A Gaussian model of the channels, which predicts a missing channel from the others.

    x[c] is expected at means[c] + weights[c] @ (x - means).
    """

    means: Floats
    weights: Floats

    @classmethod
    def of(cls, sample: Doubles) -> "ChannelImputer":
        """Fit the model to (channel, point) values that have NaN in the gaps."""
        known = (~np.isnan(sample)).astype(float)
        means = np.nansum(sample, 1) / np.maximum(known.sum(1), 1)
        centred = np.nan_to_num(sample - means[:, None])
        # Unlike a matrix product, einsum rounds alike however many threads BLAS has.
        covariance, pairs = (np.einsum("ik,jk->ij", each, each) for each in (centred, known))
        covariance /= np.maximum(pairs, 1)
        spreads = np.sqrt(np.maximum(covariance.diagonal(), 1e-12))
        strengths, directions = np.linalg.eigh(covariance / spreads / spreads[:, None])
        scaled = directions / np.sqrt(np.maximum(strengths, 0) + _RIDGE) / spreads[:, None]
        precision = np.einsum("ik,jk->ij", scaled, scaled)
        weights = np.eye(len(means)) - precision / precision.diagonal()[:, None]
        return cls(means.astype(np.float32), np.ascontiguousarray(weights, np.float32))

    def fill(self, planes: Floats, unit: float) -> None:
        """Fill in place each NaN of a pixel that is not all NaN.

        The planes hold `unit` times the values that the model was fitted to.
        """
        _fill(planes, self.means * np.float32(unit), self.weights, aligned(len(planes), WIDTH))

    def completed(self, sample: Doubles) -> Doubles:
        """Return a copy of a (9, channel, point) sample with its gaps filled."""
        planes = new_planes(sample.shape[1], (1, 9, sample.shape[2]))
        values = planes[:, 0, :, MARGIN : MARGIN + sample.shape[2]].swapaxes(0, 1)
        values[:] = sample
        self.fill(planes, 1)
        return values.astype(np.float64)


@kernel
def _fill(planes: Floats, means: Floats, weights: Floats, offsets: Floats) -> None:
    """Replace each gap by its conditional expectation, given the pixel's other channels.

    That is found by Gauss-Seidel, so that any pattern of gaps costs the same.
    """
    channels = len(planes)
    for z in range(planes.shape[1]):
        for y in range(planes.shape[2]):
            for x in range(MARGIN, planes.shape[3] - MARGIN, WIDTH):
                found = spread(0)
                for c in range(channels):
                    value = load(planes, (c, z, y, x))
                    found += where(value == value, 1, 0)
                    store(offsets, (c, 0), where(value == value, value - means[c], 0))
                for sweep in range(_SWEEPS):
                    for c in range(channels):
                        value = load(planes, (c, z, y, x))
                        if total(where(value == value, 0, found)) == 0:
                            continue
                        expected = spread(0)
                        for other in range(channels):
                            expected += load(offsets, (other, 0)) * weights[c, other]
                        expected = where(value == value, value - means[c], expected)
                        store(offsets, (c, 0), expected)
                        if sweep == _SWEEPS - 1:
                            filled = where(found > 0, expected + means[c], value)
                            store(planes, (c, z, y, x), where(value == value, value, filled))
