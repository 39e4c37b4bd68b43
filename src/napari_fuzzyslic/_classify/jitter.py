"""Add copies of the training examples as they would be at another gain and offset.

The trees then lean on contrast with the surroundings where that tells classes apart as well as
brightness does, which holds up better in another part of the image, and in the next one.
"""

import numpy as np

from .._utils.types import Doubles, Floats, Longs
from .features import channel_means, offset_response
from .input_spec import InputSpec
from .mixture import moments

#: A copy's gain about the mean is up to this factor either way, and its offset up to so many
#: deviations.
_GAIN, _OFFSET = 4 / 3, 0.25
#: The most copies of an example, and the number of rows beyond which none are added.
_COPIES, _MOST_ROWS = 4, 1500
#: A copy moves at most `_REACH` of the way to another class, along the features that separate the
#: two at least `_TELLING` as well as the best does.
_REACH, _TELLING = 0.4, 0.8


def jittered(
    features: Floats, kinds: Longs, sample: Floats, spec: InputSpec
) -> tuple[Floats, Longs]:
    """Return the (feature, example) table with copies added, and each column's example.

    `kinds` is each example's class, counted from 0. The features of a `sample` of all superpixels
    give the channels' means and deviations.
    """
    count = len(kinds)
    extra = int(np.clip(_MOST_ROWS - count, 0, _COPIES * count))
    if not extra:
        return features, np.arange(count)
    means = channel_means(sample, len(spec.channels))
    centres, steps = (offset_response(each, spec.dimensions) for each in moments(means.T))
    rows = np.arange(extra) * count // extra
    gains = np.resize([_GAIN, 1, 1 / _GAIN, 1], extra)
    offsets = np.resize([0, _OFFSET, 0, -_OFFSET], extra)
    with np.errstate(all="ignore"):
        moves = (features[:, rows] - centres[:, None]) * (gains - 1) + steps[:, None] * offsets
        limits = _REACH * class_gaps(features, kinds)[:, kinds[rows]]
        moves *= np.fmin.reduce(limits / np.abs(moves), 0, initial=1)
        copies = (features[:, rows] + moves).astype(np.float32)
    copies[np.isinf(copies)] = np.nan
    return np.concatenate([features, copies], 1), np.r_[np.arange(count), rows]


def class_gaps(features: Floats, kinds: Longs, least: float = 0) -> Doubles:
    """Return for each (feature, class) the gap to the nearest class that the feature tells it from.

    It must do so nearly as well as any feature, and by over `least` times the two's deviations.
    """
    members, known = np.eye(kinds.max() + 1)[kinds], np.isfinite(features)
    values, counts = np.where(known, features, 0).astype(float), known @ members
    means = values @ members / counts
    widths = np.sqrt(((values - np.nan_to_num(means)[:, kinds]) * known) ** 2 @ members / counts)
    gaps = np.abs(means[:, :, None] - means[:, None])
    merits = np.nan_to_num(gaps / (widths[:, :, None] + widths[:, None] + gaps / 20))
    telling = (merits > least) & (merits >= _TELLING * merits.max(0))
    return np.asarray(np.where(telling, gaps, np.inf).min(2))
