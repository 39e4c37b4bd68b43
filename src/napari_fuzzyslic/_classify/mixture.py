"""Group cells by brightness and contrast, and fit other cells as a mixture of those groups.

All values here are standardised by the mean and deviation of the training images.
"""

from typing import NamedTuple

import numpy as np

from .._utils.types import Array, Doubles
from .cells import SIDE

#: Contrast below this share of a channel's deviation counts as none.
FLAT = 0.01
#: No group is narrower than this: in deviations of the channel, and in the log of the contrast.
_LEAST_WIDTHS = 0.05, 0.35
#: The degrees of freedom of a group's t-distribution, whose tails allow for what is new in a frame.
_TAILS = 4
#: How firmly the groups' shares are drawn to those of the training in each round of fitting.
_PULL = 0.15
#: Cells that stand out weigh at least this share of the frame, if there are twice `_FEWEST`.
_OBJECTS, _FEWEST = 0.4, 6
#: A cell is left out of a fit if it lies this many deviations beyond every group.
_REACH = 1


class Fit(NamedTuple):
    """Gains and offsets for each channel, and the shares of the groups that go with them."""

    gains: Doubles
    offsets: Doubles
    shares: Doubles
    likelihood: float = -np.inf  # its log, for each cell


class Mixture(NamedTuple):
    """Groups of cells. The columns are each channel's brightness, and then its log contrast."""

    shares: Doubles
    means: Doubles  # (group, 2 * channel)
    variances: Doubles  # likewise

    @classmethod
    def of(cls, values: Doubles, contrasts: Doubles, count: int) -> "Mixture":
        """Put cells in up to `count` groups."""
        points = _points(values, contrasts)
        members = _grouped(points, count)
        means, widths = moments(points, members)
        unseen = members.T @ np.isfinite(points) == 0  # a channel that a whole group lacks
        means, widths = np.where(unseen, moments(points)[0], means), np.where(unseen, 1, widths)
        return cls(members.mean(0), means, widths**2)

    @property
    def levels(self) -> Doubles:
        """The brightness of each (group, channel)."""
        return self.means[:, : self.means.shape[1] // 2]

    @property
    def log_contrasts(self) -> Doubles:
        return self.means[:, self.means.shape[1] // 2 :]

    def moments(self, shares: Doubles) -> tuple[Doubles, Doubles]:
        """Return each channel's mean and deviation if the groups have these shares."""
        mean = shares @ self.levels
        return mean, np.sqrt(shares @ (self.variances[:, : len(mean)] + (self.levels - mean) ** 2))

    def fitted(
        self, values: Doubles, contrasts: Doubles, start: Fit, rounds: int, fixed: bool = False
    ) -> Fit:
        """Fit the groups' shares and, unless `fixed`, the gains and offsets, from a `start`."""
        (gains, offsets, shares, _), channels = start, values.shape[1]
        weight, seen = channel_weight(channels), np.isfinite(values).any(0)
        noise, reach = quantile(contrasts, 0.25), 3 * self.variances[:, :channels] ** 0.5 + _REACH
        low, high = (self.levels - reach).min(0), (self.levels + reach).max(0)
        emphasis = _emphasis(values, contrasts)
        for turn in range(rounds + 1):
            if not (fixed and turn):
                points = _points(values * gains + offsets, contrasts * gains)
                # Noise changes less than the light does, so a gain may leave more of it, or less.
                most = np.log(gains).clip(-2, 3) * np.where(gains > 1, 1, 0.5)
                excess = np.log(noise * gains + FLAT) - self.log_contrasts.min(0)
                excess = excess.clip(np.minimum(most, 0), np.maximum(most, 0))
                logs = weight * self._log_densities(points, excess)
                highest = logs.max(0)
                densities = np.exp(logs - highest)
            totals = shares @ densities
            if turn == rounds:
                break
            found = shares * (densities @ (1 / totals)) / len(totals)
            if not fixed:
                level, width = self.moments(found)
                # Glare and debris, beyond all that was trained on, must not set the gain.
                inside = (points[:, :channels] > low) & (points[:, :channels] < high)
                inside |= inside.mean(0) < 0.5
                gains, offsets = matched(*moments(np.where(inside, values, np.nan)), level, width)
                gains, offsets = np.where(seen, gains, 1), np.where(seen, offsets, 0)
            shares = (found + 1e-6) ** (1 - _PULL) * self.shares**_PULL
            shares /= shares.sum()
        likelihood = (
            np.average(np.log(totals) + highest, weights=emphasis) + weight * np.log(gains).mean()
        )
        return Fit(gains, offsets, shares, float(likelihood))

    def divergence(self, fit: Fit) -> float:
        """Return by how many nats the shares of a fit diverge from those of the training."""
        return float(fit.shares @ np.log(fit.shares / self.shares))

    def distances(self, values: Doubles, contrasts: Doubles) -> Doubles:
        """Return for each channel by how many widths the median cell misses its nearest group."""
        points, channels = _points(values, contrasts), values.shape[1]
        groups = self._log_densities(points, np.zeros(channels)).argmax(0)
        widths = np.maximum(self.variances**0.5, np.repeat(_LEAST_WIDTHS, channels))
        distances = quantile(np.abs(points - self.means[groups]) / widths[groups], 0.5)
        return np.asarray(distances.reshape(2, -1).max(0))

    def _log_densities(self, points: Doubles, excess: Doubles) -> Doubles:
        """Return the (group, cell) log density for one channel, but for a constant.

        `excess` is the log of how much noisier than the training each channel is taken to be.
        """
        squares, known = np.exp(2 * self.log_contrasts), np.isfinite(points)
        added = squares.min(0) * np.expm1(2 * excess)
        means = np.c_[self.levels, np.log(squares + added) / 2]
        variances = self.variances + np.r_[added / SIDE**2, 0 * excess]
        # The least width grows with the noise, or stretching a flat background would be free.
        least = np.repeat(_LEAST_WIDTHS, len(excess)) * np.exp(np.r_[excess.clip(0), 0 * excess])
        variances = np.maximum(variances, least**2)
        filled, known = np.where(known, points, 0).T, known.T.astype(float)
        channels = np.maximum(known.sum(0) / 2, 1)
        squares = (1 / variances) @ filled**2 - (2 * means / variances) @ filled
        squares = np.maximum(squares + (means**2 / variances) @ known, 0) / channels
        widths = np.log(variances) @ known / channels
        return np.asarray(-(_TAILS + 2) / 2 * np.log1p(squares / _TAILS) - widths / 2)


def channel_weight(channels: int) -> float:
    """Return how many independent channels so many count as."""
    return float(min(channels**0.5, 4))


def matched(
    mean: Doubles, deviation: Doubles, to_mean: Doubles | float, to_deviation: Doubles | float
) -> tuple[Doubles, Doubles]:
    """Return the gains and offsets that give channels another mean and deviation, if they vary."""
    varies = (deviation > 1e-9 * np.abs(mean)) & (np.asarray(to_deviation) > 1e-9)
    gains = np.where(varies, to_deviation / np.where(varies, deviation, 1), 1)
    return gains, to_mean - gains * mean


def moments(values: Array, members: Doubles | None = None) -> tuple[Doubles, Doubles]:
    """Return each column's mean and deviation without its NaNs, or those of each group of rows."""
    known, weights = np.isfinite(values), np.ones(len(values)) if members is None else members.T
    filled = np.where(known, values, 0).astype(float)
    centre = filled.sum(0) / np.maximum(known.sum(0), 1)
    filled, counts = (filled - centre) * known, np.maximum(weights @ known, 1e-9)
    means = weights @ filled / counts
    return centre + means, np.sqrt(np.maximum(weights @ filled**2 / counts - means**2, 0))


def quantile(values: Doubles, share: float) -> Doubles:
    """Return a quantile of each column without its NaNs, or 0."""
    rows = (np.isfinite(values).sum(0) * share).astype(int)
    return np.nan_to_num(np.sort(values, 0)[rows, range(values.shape[1])])


def _emphasis(values: Doubles, contrasts: Doubles) -> Doubles:
    """Return a weight for each cell, so that a few objects count against a flat background.

    Any other background shows the gain itself, and what stands out of it may be debris.
    """
    away = np.abs(values - quantile(values, 0.5))
    usual = quantile(away, 0.5)
    is_flat = usual <= quantile(contrasts, 0.5) / 2
    objects = (is_flat & (away > np.maximum(8 * usual, contrasts / 2))).any(1)
    count = int(np.count_nonzero(objects))
    share = _OBJECTS * min(count / (2 * _FEWEST), 1) * (count >= _FEWEST)
    return np.where(objects, max(share / (1 - share) * (len(values) - count) / max(count, 1), 1), 1)


def _points(values: Doubles, contrasts: Doubles) -> Doubles:
    """Return the coordinates by which cells are grouped: brightness, and the log of contrast."""
    return np.concatenate([values, np.log(contrasts + FLAT)], 1)


def _grouped(points: Doubles, count: int) -> Doubles:
    """Cluster points by k-means, and return a (point, group) array of 0 and 1.

    The group with the most scatter is split until there are `count`, so no seeds are drawn.
    """
    points = np.where(np.isfinite(points), points, moments(points)[0])
    groups = np.zeros(len(points), np.int64)
    for new in range(1, count + 1):
        members = np.eye(new)[groups]
        sizes = np.maximum(members.sum(0), 1)[:, None]
        means = members.T @ points / sizes
        if new < count:
            scatter = members.T @ points**2 - sizes * means**2
            group = scatter.sum(1).argmax()
            axis = scatter[group].argmax()
            groups[(groups == group) & (points[:, axis] > means[group, axis])] = new
    for _ in range(8):
        members = np.eye(count)[groups]
        members = members[:, members.any(0)]
        means = members.T @ points / members.sum(0)[:, None]
        groups = ((means**2).sum(1) - 2 * points @ means.T).argmin(1)
    return np.asarray(members)
