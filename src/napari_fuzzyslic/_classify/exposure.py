"""Find the gain and offset by which a frame differs from the images that were trained on.

Matching the mean and deviation of a frame would be right only if it showed the same things in the
same amounts: it would stretch an empty frame until its noise looked like objects. So the cells of
the training images are grouped by brightness and contrast, and a frame is fitted as a mixture of
those groups in any shares. Its mean and deviation are matched to those of that mixture.
"""

from typing import NamedTuple

import numpy as np

from .._utils.types import Array, Bools, Doubles
from .cells import Cells
from .conversion import Conversion

#: The number of groups for one painted tile, and the most for several.
_GROUPS, _MOST_GROUPS = 8, 16
#: Fewer cells than this say nothing of a frame.
_FEW = 24
#: No group is narrower than this: in deviations of the channel, and in the log of the contrast.
_LEAST_WIDTH, _LEAST_LOG_WIDTH = 0.05, 0.35
#: Contrast below this share of a channel's deviation counts as none.
_FLAT = 0.01
#: The degrees of freedom of a group's t-distribution, whose tails allow for what is new in a frame.
_TAILS = 4
#: How firmly the groups' shares are drawn to those of the training, and the rounds of fitting.
_PULL, _ROUNDS = 0.15, 12
#: What a fit pays, in log-likelihood for each cell: for each nat by which its shares diverge from
#: those of the training, for the log of the size of its change, and for changing the frame at all.
_SHARES_COST, _CHANGE_COST, _LEAST_GAIN = 0.4, 0.1, 0.05
#: A frame whose mean and deviation are this near those of a painted one, in deviations, is like it.
_ALIKE = 0.05
_MOST_PAINTED = 64
#: In a channel of mere noise, cells differ by less than this share of what their pixels do.
_NOISE = 0.5
#: A volume fades if its gain changes by this factor from end to end, and this steadily.
_FADING, _STEADY = 1.5, 0.9
_DRIFT = 0.35


class PaintedFrame(NamedTuple):
    """The cells of a frame that has strokes, and the slices that those are on."""

    cells: Cells
    slices: set[int]


class _Fit(NamedTuple):
    """Gains and offsets between standardised values, with the shares of the groups they give."""

    score: float
    gains: Doubles
    offsets: Doubles
    shares: Doubles


class Exposure(NamedTuple):
    """The brightness and contrast of the training images. The fields are keys of a saved file."""

    centre: Doubles  # each channel's mean
    spread: Doubles  # and its deviation; all that follows is standardised by the two
    shares: Doubles  # of the groups
    means: Doubles  # (group, 2 * channel): of the cells' brightness, then of their log contrast
    variances: Doubles  # likewise
    painted: Doubles  # (part, 2, channel): the mean and deviation of tiles and slabs with strokes

    @classmethod
    def of(cls, frames: list[PaintedFrame]) -> "Exposure | None":
        """Describe the painted frames; None if they have too few cells.

        Of a volume that fades with depth, only the slabs with strokes count.
        """
        tiles, others = [], []
        for cells, slices in frames:
            slabs = cells.slabs() if len(cells.slices) >= _FEW else [cells]
            firsts = [slab.slices.min() for slab in slabs[1:]]
            painted = [slabs[at] for at in {*np.searchsorted(firsts, [*slices], "right").tolist()}]
            near = cls._of([Cells.joined(painted)], painted) if len(painted) < len(slabs) else None
            fades = near is not None and near._fading(cells, int(cells.slices.max()) + 1)
            tiles.append(Cells.joined(painted) if fades else cells)
            others += (painted if fades else slabs) * (len(slabs) > 1)
        return cls._of(tiles, others) if tiles else None

    @classmethod
    def _of(cls, tiles: list[Cells], others: list[Cells]) -> "Exposure | None":
        """Describe some frames. A frame or slab like any of the `others` is left as it is too."""
        cells = Cells.joined(tiles)
        if len(cells.slices) < _FEW:
            return None
        centre, spread = moments(cells.means)
        spread = np.maximum(spread, moments(cells.deviations)[0] / 4)
        spread = np.where(spread > 0, spread, np.maximum(np.abs(centre), 1) * 1e-3)
        points = _points((cells.means - centre) / spread, cells.deviations / spread)
        count = min(_GROUPS + 2 * (len(tiles) - 1), _MOST_GROUPS, len(points) // 12)
        members = _grouped(points, count)
        means, widths = moments(points, members)
        unseen = members.T @ np.isfinite(points) == 0  # a channel that a whole group lacks
        means, widths = np.where(unseen, moments(points)[0], means), np.where(unseen, 1, widths)
        parts = [part for part in (*tiles, *others) if len(part.slices) >= _FEW] or [cells]
        parts = parts[:: -(-len(parts) // _MOST_PAINTED)]
        painted = np.array([moments((part.means - centre) / spread) for part in parts])
        return cls(centre, spread, members.mean(0), means, widths**2, painted)

    def correction(self, cells: Cells, depth: int = 1) -> Conversion:
        """Return what brings a frame of `depth` slices to the trained values, given its cells."""
        gains, offsets = self._fading(cells, depth) or self._correction(cells)
        offsets = self.centre * (1 - gains) + offsets * self.spread
        return Conversion.of(range(len(self.centre)), gains, offsets)

    def drifted(self, correction: Conversion) -> Bools:
        """Return for which (slice, channel) a correction is large enough to change classes."""
        gains = correction.gains
        shifts = (correction.offsets + self.centre * (gains - 1)) / self.spread
        return np.asarray(np.abs(shifts) + np.abs(np.log(gains)) > _DRIFT)

    def misfit(self, cells: Cells) -> Bools:
        """Return in which channels corrected cells are still unlike the training's."""
        return np.zeros(len(self.centre), bool)

    def likeness(self, cells: Cells) -> float:
        """Return a score that is higher the more cells, as they are, resemble the training's."""
        if not len(cells.slices):
            return 0
        ones = np.ones(len(self.centre))
        return self._fitted(*self._standardised(cells), ones, 0 * ones, fixed=True).score

    def _standardised(self, cells: Cells) -> tuple[Doubles, Doubles]:
        return (cells.means - self.centre) / self.spread, cells.deviations / self.spread

    def _correction(self, cells: Cells) -> tuple[Doubles, Doubles]:
        """Return the gains and offsets of the best of several fits, between standardised values."""
        values, contrasts = self._standardised(cells)
        (mean, deviation), channels = moments(values), len(self.centre)
        same = np.ones(channels), np.zeros(channels)
        apart = np.abs(self.painted - [mean, deviation]) / np.maximum(self.painted[:, 1:], 1e-9)
        if len(values) < _FEW or apart.max((1, 2)).min() < _ALIKE:
            return same
        # One start supposes the training's shares, and one a frame that is mostly one group.
        common = self.means[self.shares.argmax()]
        middle, noise = _median(values), _median(contrasts) + _FLAT
        by_noise = np.exp(common[channels:]) / noise
        starts = [same, _matched(mean, deviation, 0, 1)]
        starts += [(gains, common[:channels] - gains * middle) for gains in (same[0], by_noise)]
        fits = (self._fitted(values, contrasts, *start) for start in starts)
        best = max(fits, key=lambda fit: fit.score)
        if best.score < self._fitted(values, contrasts, *same, fixed=True).score + _LEAST_GAIN:
            return same
        # A channel of mere noise has lost its objects, not its gain, and must not be stretched.
        trained_noise = np.exp(best.shares @ self.means[:, channels:])
        empty = (deviation < _NOISE * noise) & (best.gains * noise > 2 * trained_noise)
        usual = np.median(best.gains[~empty]) if not empty.all() else 1
        gains = np.where(empty, np.minimum(usual, trained_noise / noise), best.gains)
        quiet = self.means[self.means[:, channels:].argmin(0), range(channels)]
        return gains, np.where(empty, quiet - gains * middle, best.offsets)

    def _fading(self, cells: Cells, depth: int) -> tuple[Doubles, Doubles] | None:
        """Return gains and offsets for each slice, if a volume fades steadily with depth."""
        if depth == 1 or len(slabs := cells.slabs()) < 4:
            return None
        places = np.array([slab.slices.mean() for slab in slabs])
        gains, offsets = map(np.array, zip(*map(self._correction, slabs), strict=True))
        logs = np.log(gains)
        steepest = logs[:, np.abs(logs[-1] - logs[0]).argmax()]
        if np.ptp(steepest) < np.log(_FADING) or abs(np.corrcoef(places, steepest)[0, 1]) < _STEADY:
            return None
        # What is dark stays so at any depth, which makes it the level to interpolate about.
        dark = self.means[:, : len(self.centre)].min(0)
        powers = np.vander(np.arange(depth), 3)
        logs, levels = (powers @ np.polyfit(places, e, 2) for e in (logs, (dark - offsets) / gains))
        return np.exp(logs), dark - np.exp(logs) * levels

    def _fitted(
        self,
        values: Doubles,
        contrasts: Doubles,
        gains: Doubles,
        offsets: Doubles,
        fixed: bool = False,
    ) -> _Fit:
        """Fit the groups' shares and, unless `fixed`, the gains and offsets, from a start."""
        channels, shares = len(gains), self.shares
        centres, variances = self.means[:, :channels], self.variances[:, :channels]
        # Channels are far from independent, so many count as a few.
        weight, seen = min(channels**0.5, 4), np.isfinite(values).any(0)
        for turn in range(_ROUNDS + 1):
            if not (fixed and turn):
                points = _points(values * gains + offsets, contrasts * gains)
                logs = weight * self._log_densities(points)
                highest = logs.max(1, keepdims=True)
                densities = np.exp(logs - highest)
            members = densities * shares
            totals = members.sum(1, keepdims=True)
            members /= totals
            if turn == _ROUNDS:
                break
            found = members.mean(0)
            if not fixed:
                mean = found @ centres
                deviation = np.sqrt(found @ (variances + (centres - mean) ** 2))
                gains, offsets = _matched(*moments(values), mean, deviation)
                gains, offsets = np.where(seen, gains, 1), np.where(seen, offsets, 0)
            shares = (found + 1e-6) ** (1 - _PULL) * self.shares**_PULL
            shares /= shares.sum()
        score = (np.log(totals) + highest).mean() + weight * np.log(gains).mean()
        score -= _SHARES_COST * shares @ np.log(shares / self.shares)
        score -= _CHANGE_COST * np.log1p(np.abs([np.log(gains), offsets]).sum(0).mean())
        return _Fit(float(score), gains, offsets, shares)

    def _log_densities(self, points: Doubles) -> Doubles:
        """Return the (cell, group) log density for one channel, but for a constant."""
        least = np.repeat([_LEAST_WIDTH, _LEAST_LOG_WIDTH], len(self.centre))
        variances, known = np.maximum(self.variances, least**2), np.isfinite(points)
        channels = np.maximum(known.sum(1, keepdims=True) / 2, 1)
        squares = _squared_distances(points, known, self.means, variances) / channels
        widths = known @ np.log(variances).T / channels
        return np.asarray(-(_TAILS + 2) / 2 * np.log1p(squares / _TAILS) - widths / 2)


def likeliest(options: list[Conversion], exposure: Exposure | None, cells: Cells) -> Conversion:
    """Return the conversion that makes cells most like the training's, or else the first."""
    if exposure is None or len(options) == 1:
        return options[0]
    return max(options, key=lambda each: exposure.likeness(each.cells(cells)))


def _points(values: Doubles, contrasts: Doubles) -> Doubles:
    """Return the coordinates by which cells are grouped: brightness, and the log of contrast."""
    return np.concatenate([values, np.log(contrasts + _FLAT)], 1)


def _matched(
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


def _median(values: Doubles) -> Doubles:
    """Return each column's median without its NaNs, or 0."""
    middle = np.isfinite(values).sum(0) // 2
    return np.nan_to_num(np.sort(values, 0)[middle, range(values.shape[1])])


def _squared_distances(points: Doubles, known: Bools, means: Doubles, variances: Array) -> Doubles:
    """Return the (point, group) squared distances in units of variance, over what is `known`."""
    filled = np.where(known, points, 0)
    squares = filled**2 @ (1 / variances).T - 2 * filled @ (means / variances).T
    return np.maximum(squares + known @ (means**2 / variances).T, 0)  # type: ignore[no-any-return]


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
