"""Compare like with like: the same images, and the same number of superpixels."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy.interpolate import make_interp_spline

from napari_fuzzyslic.evaluation import count_variance

from .contestants import Contestant

METRICS = ("UE_NP", "UE", "ASA", "BR", "CD", "CDBR", "GR")
#: How far, as a factor of the count, a curve may be extended past its ends.
REACH = 1.4


def runs_of(results: pd.DataFrame, contestants: Iterable[Contestant]) -> pd.DataFrame:
    """Return the runs of some contestants, on the images that all of them were given."""
    runs = results[results.contestant.isin([contestant.name for contestant in contestants])]
    takers = runs.groupby("image").contestant.transform("nunique")
    return runs[takers == runs.contestant.nunique()]


def averaged(runs: pd.DataFrame) -> pd.DataFrame:
    """Return means over images, and VSN, for each contestant, condition and request."""
    groups = runs.groupby(["contestant", "condition", "requested"], sort=False)
    means = groups[["count", *METRICS]].mean()
    # The ratio of the means stays finite when one collapsed image recalls nothing.
    means["CDBR"] = (means.CD / means.BR).fillna(np.inf)
    means["VSN"] = groups["count"].agg(count_variance)
    return means.reset_index()


def ratio_at_equal_count(ours: pd.DataFrame, theirs: pd.DataFrame, metric: str) -> float:
    """Return our mean figure over theirs, for runs under one condition.

    For each of their runs, our curve on the same image is read at the count they achieved,
    along straight lines in log-log space. Runs whose count is beyond `REACH` of that curve are
    left out; if that is most of them, there is no fair comparison and the result is NaN.
    """
    pairs: list[tuple[float, float]] = []
    for image, runs in theirs.groupby("image"):
        curve = ours[ours.image == image].groupby("count")[metric].mean()
        if len(curve) < 2 or not np.isfinite(curve).all():
            continue
        line = make_interp_spline(np.log(curve.index), np.log(curve.clip(lower=1e-9)), k=1)
        near = runs[runs["count"].between(curve.index[0] / REACH, curve.index[-1] * REACH)]
        pairs.extend(zip(np.exp(line(np.log(near["count"]))), near[metric], strict=True))
    if not pairs or 2 * len(pairs) < len(theirs):
        return np.nan
    our_mean, their_mean = np.mean(pairs, axis=0)
    return float(our_mean / their_mean) if their_mean else np.nan
