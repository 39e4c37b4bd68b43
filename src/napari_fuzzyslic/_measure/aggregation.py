"""Combine the measurements of tiles into one row for each label."""

from collections.abc import Sequence

import numpy as np

from .._utils.types import Array, Doubles, Longs


class LabelAggregator:
    """Reduce values with a row for each piece to values with a row for each label.

    A *piece* is the part of a label that lies in one tile. `labels` holds the distinct labels in
    rising order, and `rows` the index of each piece's label among them.
    """

    def __init__(self, labels: Sequence[Longs]) -> None:
        """Take the labels of the pieces, as an array for each tile."""
        self.labels, self.rows = np.unique(np.concatenate(labels), return_inverse=True)

    def total(self, values: Array) -> Doubles:
        return self._reduced(np.add, values, np.zeros((len(self.labels), *values.shape[1:])))

    def mean(self, values: Array, weights: Doubles) -> Doubles:
        """Return each label's weighted mean, or NaN where it has no weight."""
        weights = weights.reshape(weights.shape + (1,) * (values.ndim - weights.ndim))
        with np.errstate(invalid="ignore", over="ignore"):
            return self.total(values * (weights / self.total(weights)[self.rows]))

    def spread(self, means: Doubles, variances: Doubles, weights: Doubles) -> Doubles:
        """Return each label's standard deviation, from the means and variances of its pieces."""
        with np.errstate(invalid="ignore", over="ignore"):
            shifts = np.where(weights > 0, means - self.mean(means, weights)[self.rows], 0)
            return np.sqrt(self.mean(variances + shifts**2, weights))

    def extreme(self, choose: np.ufunc, values: Array) -> Array:
        """Return each label's least or greatest value, as a ufunc such as `np.minimum` chooses."""
        chosen = np.empty((len(self.labels), *values.shape[1:]), values.dtype)
        chosen[self.rows] = values
        return self._reduced(choose, values, chosen)

    def _reduced(self, how: np.ufunc, values: Array, out: Array) -> Array:
        for column in np.ndindex(values.shape[1:]):  # `at` is quick in one dimension only
            how.at(out[:, *column], self.rows, values[:, *column].astype(out.dtype, copy=False))
        return out
