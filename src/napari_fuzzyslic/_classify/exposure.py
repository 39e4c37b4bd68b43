"""Find the gain and offset by which a frame differs from the images that were trained on.

Matching the mean and deviation of a frame would be right only if it showed the same things in the
same amounts: it would stretch an empty frame until its noise looked like objects. So the cells of
the training images are grouped by brightness and contrast, and a frame is fitted as a mixture of
those groups in any shares. Its mean and deviation are matched to those of that mixture.
"""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from .._utils.types import Bools, Doubles, Longs
from .cells import Cells
from .conversion import Conversion
from .mixture import FLAT, Fit, Mixture, channel_weight, matched, moments, quantile

#: The number of groups for one painted frame, and the most for several.
_GROUPS, _MOST_GROUPS = 8, 16
#: The unit of a channel is at most this share of the gap between two classes, and at least that
#: share of its deviation, which one very bright class can make far larger than the other gaps.
_GAP, _LEAST_SPREAD = 0.8, 1 / 8
#: Fewer cells than this say nothing of a frame.
_FEW = 24
#: Rounds of fitting from every start, how many of those fits go on, and for how many rounds.
_TRIAL, _KEPT, _ROUNDS = 3, 3, 9
#: What a fit pays, in log-likelihood for each cell: for each nat by which its shares diverge from
#: the training's, for the log of the size of its change, and for that of how its channels differ.
_SHARES_COST, _CHANGE_COST, _TINT_COST = 0.8, 0.1, 0.3
#: A frame as it is pays less for its shares, and is changed only if that scores so much better:
#: after training on one exposure, and on several.
_OWN_SHARES_COST, _MARGINS = 0.3, (0.05, 0.4)
#: A frame whose mean and deviation are this near those of a painted one, in deviations, is like it.
_ALIKE, _MOST_PAINTED = 0.05, 64
#: In a channel of mere noise, cells differ by less than this share of what their pixels do.
_NOISE = 0.5
#: Noise alone gives hardly any cell this many times the median contrast; an edge does.
_EDGE = 1.8
#: A channel that is left with less than this share of the trained deviation shows nothing.
_FLATTENED = 0.15
#: A correction is in doubt if a fit that scores within `_TIE` of it differs by a gain of `_APART`.
#: Such fits are also sought from `_RIVAL` times its gain, either way.
_TIE, _APART, _RIVAL = 0.25, 1.8, 2.5
#: A frame is inverted if its negative scores so much better, with shares within so many nats of
#: the training's.
_INVERTED, _USUAL_SHARES = 0.7, 0.3
#: A volume fades if its gain changes by this factor from end to end, and this steadily.
_FADING, _STEADY = 1.5, 0.85
#: A volume is also compared in up to so many thin slabs, of at least so many cells. Those are
#: fitted whose likeness is so far below that of the better slabs.
_THIN, _THIN_CELLS, _UNLIKE = 32, 64, 0.25
#: Adjacent thin slabs are corrected if all need a gain of the first factor, and one of the second.
_RUN, _ASTRAY = 1.25, 1.8
#: A frame is in a smaller unit if its noise is under this share of the least that was trained on.
_QUIET = 1 / 3
#: A channel has drifted if its shift, in deviations, and the log of its gain add up to this.
_DRIFT = 0.3
#: Drift up to this is slight: it may well leave the classes as they are.
_SLIGHT = 0.5
#: A channel is unlike the training if its median cell is this many widths from every group.
_MISFIT = 3


class Doubt(IntEnum):
    """Why a gain and an offset may not mend a channel. The higher, the more specific."""

    NONE = 0
    MISFIT = 1  # it is unlike the training at any gain
    AMBIGUOUS = 2  # it fits about as well at another gain, with other classes
    INVERTED = 3
    DARK = 4  # in single slices, which have too few cells to find a gain from


class PaintedFrame(NamedTuple):
    """The cells of a frame that has strokes, and the slices that those are on."""

    cells: Cells
    slices: set[int]


class Difference(NamedTuple):
    """How a frame differs from the training images."""

    correction: Conversion  # to the trained values
    drifted: Bools  # (slice, channel): where that is large enough to change classes
    doubts: Longs  # a `Doubt` for each channel, or for each (slice, channel)
    is_slight: bool  # so that it may well change no class


class _Correction(NamedTuple):
    """Gains and offsets between standardised values, and a `Doubt` for each channel."""

    gains: Doubles
    offsets: Doubles
    doubts: Longs


class Exposure(NamedTuple):
    """The brightness and contrast of the training images."""

    centre: Doubles  # each channel's mean
    spread: Doubles  # its deviation, or less if classes are close; these standardise what follows
    painted: Doubles  # (part, 2, channel): the mean and deviation of the frames and their slabs
    mixture: Mixture
    margin: Doubles  # by which a fit must score better than the frame as it is

    @classmethod
    def of(cls, frames: list[PaintedFrame], gaps: Doubles | float = np.inf) -> "Exposure | None":
        """Describe the painted frames; None if they have too few cells.

        Of a volume that fades with depth, only the slabs with strokes count. `gaps` has for each
        channel the least difference between classes that it tells apart.
        """
        parts, others = [], list[Cells]()
        for cells, slices in frames:
            slabs = cells.slabs()
            firsts = [slab.slices.min() for slab in slabs[1:]]
            painted = [slabs[at] for at in np.unique(np.searchsorted(firsts, [*slices], "right"))]
            is_part = len(painted) < len(slabs)
            near = cls._of([Cells.joined(painted)], painted, gaps) if is_part else None
            fades = near is not None and near._fading(cells, int(cells.slices.max()) + 1)
            parts.append(Cells.joined(painted) if fades else cells)
            others += (painted if fades else slabs) * (len(slabs) > 1)
        return cls._of(parts, others, gaps) if parts else None

    @classmethod
    def _of(
        cls, frames: list[Cells], others: list[Cells], gaps: Doubles | float
    ) -> "Exposure | None":
        """Describe some frames. A frame or slab like any of the `others` is left as it is too."""
        cells = Cells.joined(frames)
        if len(cells.slices) < _FEW:
            return None
        centre, spread = moments(cells.means)
        spread = np.clip(_GAP * gaps, _LEAST_SPREAD * spread, spread)
        spread = np.maximum(spread, moments(cells.deviations)[0] / 4)
        spread = np.where(spread > 0, spread, np.maximum(np.abs(centre), 1) * 1e-3)
        count = min(_GROUPS + 2 * (len(frames) - 1), _MOST_GROUPS, len(cells.slices) // 12)
        mixture = Mixture.of((cells.means - centre) / spread, cells.deviations / spread, count)
        parts = [part for part in (*frames, *others) if len(part.slices) >= _FEW] or [cells]
        parts = parts[:: -(-len(parts) // _MOST_PAINTED)]
        painted = np.array([moments((part.means - centre) / spread) for part in parts])
        # Among several painted exposures, a frame of one fits another about as well.
        several = np.ptp(painted[: len(frames)], axis=0).max() > _DRIFT / 2
        return cls(centre, spread, painted, mixture, np.array(_MARGINS[bool(several)]))

    def difference(self, cells: Cells, depth: int = 1) -> Difference:
        """Compare a frame of `depth` slices with the training, given its cells."""
        overall = self._fading(cells, depth) or self._correction(cells)
        gains, offsets, doubts = self._with_stray_slices(cells, depth, overall)
        drifted = np.atleast_2d(_has_drifted(gains, offsets))
        is_slight = not _has_drifted(gains, offsets, _SLIGHT).any()
        offsets = self.centre * (1 - gains) + offsets * self.spread
        correction = Conversion.of(range(len(self.centre)), gains, offsets)
        if len(cells.slices) >= _FEW:
            distances = self.mixture.distances(*self._standardised(correction.cells(cells)))
            doubts = np.maximum(doubts, Doubt.MISFIT * (distances > _MISFIT))
            if depth > _THIN and (dark := correction.cells(cells).dark_slices(depth)).any():
                doubts = np.where(doubts, doubts, Doubt.DARK * dark)
        return Difference(correction, drifted, doubts, is_slight and not doubts.any())

    def likeness(self, cells: Cells) -> float:
        """Return a score that is higher the more cells, as they are, resemble the training's."""
        if not len(cells.slices):
            return 0
        start = Fit(np.ones_like(self.centre), np.zeros_like(self.centre), self.mixture.shares)
        fit = self.mixture.fitted(*self._standardised(cells), start, _ROUNDS, fixed=True)
        return self._score(fit, _OWN_SHARES_COST)

    def _standardised(self, cells: Cells) -> tuple[Doubles, Doubles]:
        return (cells.means - self.centre) / self.spread, cells.deviations / self.spread

    def _score(self, fit: Fit, shares_cost: float = _SHARES_COST) -> float:
        """Return a fit's likelihood, less what it pays for departing from the training."""
        logs, zeros = np.log(fit.gains), fit.offsets * self.spread + (1 - fit.gains) * self.centre
        cost = shares_cost * self.mixture.divergence(fit)
        cost += _CHANGE_COST * np.log1p(np.abs([logs, fit.offsets]).sum(0).mean())
        cost += _TINT_COST * np.log1p(3 * (logs.std() + zeros.std() / self.spread.mean()))
        return float(fit.likelihood - cost)

    def _is_painted(self, values: Doubles) -> bool:
        """Return whether standardised values have the mean and deviation of a painted part."""
        apart = np.abs(self.painted - moments(values)) / np.maximum(self.painted[:, 1:], 1e-9)
        return bool(apart.max((1, 2)).min() < _ALIKE)

    def _correction(self, cells: Cells) -> _Correction:
        """Return the gains and offsets of the best fit, unless the frame is like a painted one."""
        (values, contrasts), mixture = self._standardised(cells), self.mixture
        same = _Correction(
            np.ones_like(self.centre), 0 * self.centre, np.zeros(values.shape[1], int)
        )
        if len(values) < _FEW or self._is_painted(values):
            return same
        starts = (Fit(*each, mixture.shares) for each in self._starts(values, contrasts))
        fits = [mixture.fitted(values, contrasts, start, _TRIAL) for start in starts]
        kept = sorted(fits, key=self._score)[-_KEPT:]
        fits += [mixture.fitted(values, contrasts, fit, _ROUNDS) for fit in kept]
        best, as_it_is = max(fits, key=self._score), self.likeness(cells)
        if self._inverted_score(values, contrasts) > max(self._score(best), as_it_is) + _INVERTED:
            return same._replace(doubts=same.doubts + Doubt.INVERTED)
        if self._score(best) < as_it_is + self.margin:
            return same
        gains, offsets, doubts = self._unstretched(values, contrasts, best)
        tied = (gains * moments(values)[1] > _FLATTENED) & _has_drifted(gains, offsets)
        if tied.any():
            tied &= self._has_rival(values, contrasts, best, fits)
        return _Correction(gains, offsets, np.where(doubts, doubts, Doubt.AMBIGUOUS * tied))

    def _has_rival(self, values: Doubles, contrasts: Doubles, best: Fit, fits: list[Fit]) -> Bools:
        """Return the channels where a far other gain fits about as well as the `best` of `fits`.

        The objects may be one class at this gain, and another at that.
        """
        mixture, middle = self.mixture, quantile(values, 0.5)
        for gains in (best.gains * _RIVAL, best.gains / _RIVAL):
            start = Fit(gains, best.offsets + (best.gains - gains) * middle, mixture.shares)
            fits = [*fits, mixture.fitted(values, contrasts, start, _TRIAL)]
        rivals = [fit.gains for fit in fits if self._score(fit) > self._score(best) - _TIE]
        return np.asarray(np.abs(np.log(rivals / best.gains)).max(0) > np.log(_APART))

    def _inverted_score(self, values: Doubles, contrasts: Doubles) -> float:
        """Return the score of a frame's negative, if that has about the training's shares."""
        mixture = self.mixture
        start = Fit(*matched(*moments(-values), *mixture.moments(mixture.shares)), mixture.shares)
        fit = mixture.fitted(-values, contrasts, start, _TRIAL)
        return self._score(fit) if mixture.divergence(fit) < _USUAL_SHARES else -np.inf

    def _starts(self, values: Doubles, contrasts: Doubles) -> list[tuple[Doubles, Doubles]]:
        """Return gains and offsets to fit from, each of which supposes something of the frame."""
        (mean, deviation), levels = moments(values), self.mixture.levels
        low, middle, high = (quantile(values, share) for share in (0.02, 0.5, 0.998))
        away, trained = np.abs(values - middle), self.mixture.moments(self.mixture.shares)
        ones, zero = np.ones_like(mean), -self.centre / self.spread
        with np.errstate(all="ignore"):
            ratios = np.r_[[-zero / (mean - zero)], (levels - zero) / (middle - zero)]
        logs = np.log(np.where(np.isfinite(ratios) & (ratios > 0), ratios, 1))
        # The exposure by the mean, and by the group whose colour is most like the frame's.
        exposures = np.exp(np.median(logs[[0, 1 + logs[1:].std(1).argmin()][: len(mean)]], 1))
        common = self.mixture.shares.argmax()
        by_noise = np.exp(self.mixture.log_contrasts[common]) / (quantile(contrasts, 0.5) + FLAT)
        return [
            (ones, 0 * ones),
            # It has the training's shares, with or without its outliers, or the same extremes.
            matched(mean, deviation, *trained),
            matched(*moments(np.where(away <= 7 * quantile(away, 0.5), values, np.nan)), *trained),
            matched(low, high - low, levels.min(0), np.ptp(levels, axis=0)),
            # Only its exposure differs.
            *((gain * ones, zero * (1 - gain)) for gain in exposures),
            # It is mostly of the commonest group.
            *((gains, levels[common] - gains * middle) for gains in (ones, by_noise)),
        ]

    def _unstretched(self, values: Doubles, contrasts: Doubles, fit: Fit) -> _Correction:
        """Return a fit's gains and offsets, but with empty channels taken for background.

        A channel of mere noise or shading has lost its objects, not its gain. It is in doubt
        if it has more than noise, and yet nothing of that is left.
        """
        noise, trained = quantile(contrasts, 0.5), np.exp(self.mixture.log_contrasts)
        least, had_edges = trained.min(0), trained.max(0) > _EDGE**2 * trained.min(0)
        is_clipped = (noise == 0) & (quantile(contrasts, 0.98) > 0)
        # In a smaller unit, as from 16 bits to 8, even the objects have less contrast than FLAT.
        noise = noise + np.where((noise > 0) & (noise < _QUIET * (least - FLAT)), 0, FLAT)
        empty = had_edges & (quantile(contrasts, 0.995) < _EDGE * noise)
        varies = (deviation := moments(values)[1]) >= _NOISE * noise
        empty = (empty | ~varies) & (fit.gains * noise > 2 * least)
        usual = np.median(fit.gains[~empty]) if not empty.all() else 1
        gains = np.where(empty, np.minimum(usual, least / noise), fit.gains)
        quiet = self.mixture.levels[trained.argmin(0), range(len(noise))]
        offsets = np.where(empty, quiet - gains * quantile(values, 0.5), fit.offsets)
        flattened = (gains < 1 / 3) & (gains * deviation < _FLATTENED)
        doubtful = (varies | is_clipped) & (empty | flattened)
        return _Correction(gains, offsets, Doubt.MISFIT * doubtful)

    def _fading(self, cells: Cells, depth: int) -> _Correction | None:
        """Return gains and offsets for each slice, if a volume fades steadily with depth."""
        if depth == 1 or len(slabs := cells.slabs()) < 3:
            return None
        places = np.array([slab.slices.mean() for slab in slabs])
        gains, offsets, doubts = map(np.array, zip(*map(self._correction, slabs), strict=True))
        logs = np.log(gains)
        steepest = logs[:, np.abs(logs[-1] - logs[0]).argmax()]
        if np.ptp(steepest) < np.log(_FADING) or abs(np.corrcoef(places, steepest)[0, 1]) < _STEADY:
            return None
        # What is dark stays so at any depth, which makes it the level to interpolate about.
        dark, powers = self.mixture.levels.min(0), np.vander(np.arange(depth), 3)
        logs, levels = (powers @ np.polyfit(places, e, 2) for e in (logs, (dark - offsets) / gains))
        return _Correction(np.exp(logs), dark - np.exp(logs) * levels, doubts.max(0))

    def _with_stray_slices(self, cells: Cells, depth: int, overall: _Correction) -> _Correction:
        """Add to a volume's correction that of slices which it leaves far too dim or bright."""
        values = self._standardised(cells)[0]
        if depth == 1 or self._is_painted(values):
            return overall
        gains, offsets = (np.broadcast_to(e, (depth, len(self.centre))).copy() for e in overall[:2])
        means: Any = (values * gains[cells.slices] + offsets[cells.slices]) * self.spread
        deviations: Any = cells.deviations * gains[cells.slices]
        cells = cells._replace(means=means + self.centre, deviations=deviations)
        slabs, doubts = cells.slabs(_THIN, _THIN_CELLS), np.tile(overall.doubts, (depth, 1))
        starts = [0, *(slab.slices.min() for slab in slabs[1:]), depth]
        sizes = self._log_gains(slabs)
        off, changed = np.flatnonzero(sizes > np.log(_RUN)), False
        for run in np.split(off, np.flatnonzero(np.diff(off) > 1) + 1):
            if sizes[run].max(initial=0) < np.log(_ASTRAY):
                continue
            # A thin slab has few cells, so it is fitted with its neighbours in the run.
            for at in run:
                near = np.concatenate([slabs[each].slices for each in run[abs(run - at) <= 1]])
                fit = self._correction(cells.where(np.isin(cells.slices, near)))
                own = slice(starts[at], starts[at + 1])
                doubts[own], changed = np.maximum(doubts[own], fit.doubts), True
                if not fit.doubts.any():  # or else these slices may just show other things
                    gains[own] *= fit.gains
                    offsets[own] = offsets[own] * fit.gains + fit.offsets
        return _Correction(gains, offsets, doubts) if changed else overall

    def _log_gains(self, slabs: list[Cells]) -> Doubles:
        """Return the size of the gain that each slab needs, as a logarithm, or 0 if not fitted.

        The slabs that are unlike the training are fitted, and so are the neighbours of any that
        needs a gain, since a very dim slab passes for background.
        """
        likeness, sizes = np.array([*map(self.likeness, slabs)]), dict[int, float]()
        waiting = np.flatnonzero(likeness < np.quantile(likeness, 0.75) - _UNLIKE).tolist()
        while waiting:
            if (at := waiting.pop()) not in sizes and 0 <= at < len(slabs):
                sizes[at] = np.abs(np.log(self._correction(slabs[at]).gains)).max()
                waiting += [at - 1, at + 1] if sizes[at] > np.log(_RUN) else []
        return np.array([sizes.get(at, 0) for at in range(len(slabs))])


def _has_drifted(gains: Doubles, offsets: Doubles, most: float = _DRIFT) -> Bools:
    """Return which corrections of standardised values are large enough to change classes."""
    return np.asarray(np.abs(offsets) + np.abs(np.log(gains)) > most)


def likeliest(options: list[Conversion], exposure: Exposure | None, cells: Cells) -> Conversion:
    """Return the conversion that makes cells most like the training's, or else the first."""
    if exposure is None or len(options) == 1:
        return options[0]

    def score(option: Conversion) -> float:
        # Without the gain's term, shrinking all values onto the background would score best.
        stretch = np.log(np.abs(option.gains)).mean() * channel_weight(len(option.picks))
        return float(exposure.likeness(option.cells(cells)) + stretch)

    return max(options, key=score)
