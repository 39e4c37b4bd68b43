"""Fit the contrast curves that map each channel's values to the scale on which it is segmented.

One rule sets a curve: a value is scaled by the range of the values *within its reach*, and its
reach is set by the contrast of the structure that has that value. In a plain image everything is
within reach of everything, and the curve is one window over the robust range. Beside a fill or a
cloud, the foreground cannot reach across, so it gets a window of its own, as if it stood alone. The
curve is the sum of the windows, and the widest keeps the outlines between them.
"""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from .._utils.types import Bools, Doubles

#: For each channel, the values between which the user wants borders, or None to find them.
ValueWindows: TypeAlias = Sequence[tuple[float, float] | None]

#: The share of a sample left out at either end of its robust range.
_TAIL = 0.005
#: The sample is cut at so many ranks, and each few of the steps between them make a band.
_STEPS, _BANDS = 64, 16
#: A band reaches so many times its contrast, and crosses no step of more than so many times.
_REACH, _MAX_STEP = 32.0, 2.5
#: The soft edge of a bright cloud fills the gap in the histogram between it and the subject. A step
#: counts as such an edge if its probes have `_EDGE_CONTRAST` times a band's contrast, and also more
#: contrast than the range of all values on the band's side, which are at least `_MAJOR` of all.
_EDGE_CONTRAST, _MAJOR = 3.0, 0.3
#: On such an edge, this takes the place of `_MAX_STEP`.
_MAX_EDGE_STEP = 0.45
#: In colour that range is multiplied by this, or a photograph's shadows would get a window.
_COLOUR_EDGE = 4
#: Where noise grows with the value, as in radar, a band has a second and shorter reach: so many
#: times the first, by its share of the noise above it, but as far as its fainter contrasts.
_QUIET = 2.0
#: A band gets a window if the curve so far gives what it reaches less than this much of 0..1.
_MIN_SPAN = 0.45
#: Unless it has less than the first, a band needs so many levels to be worth one.
_FLATTENED, _FEW_LEVELS = 0.025, 40
#: Probes of mere noise differ from each other by the first share of their own contrast, and those
#: of the foreground by over the second. Mere noise gets a window of this weight.
_VARIETY, _NOISE_WEIGHT = (0.25, 0.42), 0.3
_MOST_WINDOWS = 6
#: The contrast of a typical probe in a plain image of strong contrast.
_STRONG_CONTRAST = 0.55
#: Where the widest window, a narrower one and one that the user gave end. Their range is 0..1.
_WIDEST, _NARROWER, _GIVEN = (-2.0, 8.0), (-0.4, 2.0), (0.0, 1.0)


class Curves(NamedTuple):
    """A contrast curve for each channel, which is a weighted sum over windows of values.

    curve(value) = Σ weight * bend(clip((value - low) * gain, least, most)) - black
    bend(v) = v * sqrt((1 + knee) / (1 + knee * |v|))
    """

    windows: Doubles  # (channel, window, 5): low, gain, least, most, weight; weight 0 ends a list
    knee: float
    black: float = 0.0

    def __call__(self, values: Doubles) -> Doubles:
        """Apply the curves to values whose last two axes are channel and point."""
        total: Doubles = np.full(values.shape, -self.black)
        for low, gain, least, most, weight in self.windows.transpose(1, 2, 0)[..., None]:
            scaled = np.minimum(np.maximum((values - low) * gain, least), most)
            if self.knee:
                scaled *= np.sqrt((1 + self.knee) / (1 + self.knee * np.abs(scaled)))
            total += weight * scaled
        return total

    def slope_limited(self, ends: Doubles) -> "Curves":
        """Return curves that give a typical probe no more contrast than a plain image would.

        `ends` holds the highest and the lowest value of some probes. Windows that nest add up
        within one probe, which would pass for contrast and noise.
        """
        if self.windows.shape[1] == 1 or not self.knee:
            return self
        contrasts = np.sort(np.nan_to_num(np.subtract(*self(ends))))[:, ends.shape[2] // 2]
        nested = self.windows[:, 1, 4] > 0
        windows = self.windows.copy()
        windows[nested, :, 4] /= np.maximum(contrasts[nested, None] / _STRONG_CONTRAST, 1)
        return self._replace(windows=windows)


class CurveSample(NamedTuple):
    """Points where the image has structure, as (channel, point) arrays that may hold NaN.

    A value and its noise come from a 3 x 3 cell, and the contrast and the mean from its probe.
    """

    values: Doubles
    noises: Doubles
    contrasts: Doubles
    means: Doubles


def robust_range(values: Doubles, tail: float = _TAIL) -> tuple[Doubles, Doubles]:
    """Return the `tail` and `1 - tail` quantiles of each row, ignoring NaN."""
    ordered, rows = np.sort(values), np.arange(len(values))
    counts = values.shape[1] - np.isnan(ordered).sum(1)
    tails = (tail * counts).astype(np.int64)
    return ordered[rows, tails], ordered[rows, counts - 1 - tails]


def find_curves(
    sample: CurveSample,
    low: Doubles,
    high: Doubles,
    colour: bool,
    knee: float,
    given: ValueWindows | None,
) -> Curves:
    """Fit the curves of channels that span `low` to `high`. A `given` window overrides the fit.

    Colour has one curve for all three, which keeps black at 0 unless the values are negative.
    """
    if colour:
        sample = CurveSample(*(np.fmax.reduce(each)[None] for each in sample))
        low, high = low.min(keepdims=True), high.max(keepdims=True)
    lows, highs, middles = _reaches(sample, colour)
    if colour:
        low, lows = _from_black(low, high), _from_black(lows, highs)
    lists = [[_window(*ends, _WIDEST, 1.0)] for ends in zip(low, high, strict=True)]
    for c in np.flatnonzero((highs - lows < 0.6 * (high - low)[:, None]).any(1)).tolist():
        channel = CurveSample(*(each[c] for each in sample))
        _add_narrower(lists[c], lows[c], highs[c], channel, knee)
    black = 0.0
    if colour and given is None and (typical := middles[0, _BANDS // 2]) > 0:
        black = _black(np.array(lists), typical)
    lists = lists * 3 if colour else lists
    for c, ends in enumerate(given or ()):
        lists[c] = lists[c] if ends is None else [_window(*ends, _GIVEN, 1.0)]
    windows = np.zeros((len(lists), max(map(len, lists)), 5))
    for c, each in enumerate(lists):
        windows[c, : len(each)] = each
    return Curves(windows, knee, black)


def _window(low: float, high: float, ends: tuple[float, float], weight: float) -> list[float]:
    """Return the row of `Curves.windows` that maps low..high to 0..1 and clips it to `ends`."""
    return [low, 1 / max(high - low, 1e-150), *ends, weight]


def _black(windows: Doubles, typical: float) -> float:
    """Return the offset that lets typical structure keep its colour, whatever lies below it."""
    low, gain, least, most, weight = windows[0].T
    scaled = (typical - low) * gain
    return float(weight @ np.where(scaled > most, most, np.clip(-low * gain, least, most)))


def _from_black(low: Doubles, high: Doubles) -> Doubles:
    """Return 0 as the lower end of each range, unless the range is mostly negative."""
    return np.where(low + high > 0, 0.0, low)


def _reaches(sample: CurveSample, colour: bool) -> tuple[Doubles, Doubles, Doubles]:
    """Return the lowest and highest value that each band reaches, and the band's middle value.

    A band is one of `_BANDS` equal shares of the sorted sample. The results are (channel, band).
    Except in colour, the first two go on with a second, shorter reach for each band.
    """
    values, rows = sample.values, np.arange(len(sample.values))[:, None]
    counts = values.shape[1] - np.isnan(values).sum(1, keepdims=True)
    ranks = np.linspace(_TAIL, 1 - _TAIL, 8 * _STEPS + 1) * counts
    order = np.argsort(values, kind="stable")[rows, ranks.astype(np.int64)]
    cuts = values[rows, order[:, ::8]][:, None]
    contrasts, noises = (
        np.sort(each[rows, order[:, 1:]].reshape(len(values), _BANDS, -1))
        for each in (sample.contrasts, sample.noises)
    )
    by_step = np.sort(sample.contrasts[rows, order[:, 1:]].reshape(len(values), 1, _STEPS, -1))
    faint, contrasts = (contrasts[..., int(q * contrasts.shape[2]), None] for q in (0.2, 0.6))
    at = np.arange(_STEPS // _BANDS // 2, _STEPS, _STEPS // _BANDS)
    middles, steps = cuts[:, 0, at], np.arange(_STEPS)
    # The range and the share of the sample on the band's side of each step.
    below = steps < at[:, None]
    behind = np.where(below, cuts[..., -1:] - cuts[..., 1:], cuts[..., :-1] - cuts[..., :1])
    behind *= _COLOUR_EDGE if colour else 1
    major = np.where(below, _STEPS - 1 - steps, steps) >= _MAJOR * _STEPS
    on_edge = major & (by_step[..., 3] > np.maximum(_EDGE_CONTRAST * contrasts, behind))
    jumps = np.diff(cuts) > np.where(on_edge, _MAX_EDGE_STEP, _MAX_STEP) * contrasts

    def within(reaches: Doubles) -> tuple[Doubles, Doubles]:
        far = np.abs(cuts - middles[..., None]) > reaches
        blocked = jumps | far[..., 1:] | far[..., :-1]
        first = np.where(blocked & (steps < at[:, None]), steps + 1, 0).max(2)
        last = np.where(blocked & (steps >= at[:, None]), steps, _STEPS).min(2)
        return cuts[rows, 0, first], cuts[rows, 0, last]

    lows, highs = within(_REACH * contrasts)
    if colour:  # whose gamma has evened the noise out
        return lows, highs, middles
    # What is smooth has no noise to speak of, which must not count as quiet.
    noises = noises[..., noises.shape[2] * 3 // 4] + 0.02 * faint[..., 0] + 1e-150
    above = (middles[:, None] >= middles[..., None]) & (middles[:, None] <= highs[..., None])
    quiet = _QUIET * (highs - lows) * noises / np.where(above, noises[:, None], 1e-150).max(2)
    nearer = within(np.clip(quiet[..., None], faint, _REACH * contrasts))
    return np.hstack([lows, nearer[0]]), np.hstack([highs, nearer[1]]), middles


def _add_narrower(
    windows: list[list[float]], lows: Doubles, highs: Doubles, sample: CurveSample, knee: float
) -> None:
    """Append to a channel's `windows` one for each range to which they give too little contrast.

    The ranges run from `lows` to `highs`, and are taken widest first.
    """
    for low, high in sorted({*zip(lows, highs, strict=True)}, key=lambda e: (e[0] - e[1], e[0])):
        if not high > low or len(windows) == _MOST_WINDOWS:
            continue
        span = np.ptp(Curves(np.array([windows]), knee)(np.array([[low, high]])))
        inside = (sample.values >= low) & (sample.values <= high)
        if span >= _MIN_SPAN or (span > _FLATTENED and _is_rounding(sample, inside, high - low)):
            continue
        if (target := _target_span(sample, inside)) > 2 * span:
            windows.append(_window(low, high, _NARROWER, target - span))


def _is_rounding(sample: CurveSample, inside: Bools, extent: float) -> bool:
    """Return whether a minor part of the sample has few levels, like a photo's black border."""
    steps = np.diff(np.unique(sample.values[~np.isnan(sample.values)]))
    return bool(inside.mean() < 0.5 and extent < _FEW_LEVELS * steps.min(initial=np.inf))


def _target_span(sample: CurveSample, inside: Bools) -> float:
    """Return how much of 0..1 a part of the sample should span.

    Mere noise gets little, since it would draw superpixels away from the foreground.
    """
    means, contrasts = np.sort(sample.means[inside]), np.sort(sample.contrasts[inside])
    tail = len(means) // 25
    variety = (means[-1 - tail] - means[tail]) / contrasts[len(means) // 2]
    return float(np.interp(variety, _VARIETY, (_NOISE_WEIGHT, 1)))
