"""Measure the extremes and quartiles of each label's values.

A label within one tile is finished there. For one that spans several, each tile returns its values
or, where they are too many, evenly ranked ones that stand for the rest.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._core.measures import sorted_by_region
from .._utils.types import Array, Bools, Doubles, Ints, Longs
from .aggregation import LabelAggregator

NAMES = ("minimum", "q1", "median", "q3", "maximum")
_SHARES = np.linspace(0, 1, len(NAMES))
#: How many values all tiles may return together, and how many a piece may return in any case.
BUDGET, _LEAST = 1 << 24, 128


class Ranges(NamedTuple):
    """The quantiles of one channel in one tile, and values of the labels that span tiles."""

    quantiles: Doubles  # (piece, 5)
    pieces: Longs  # for each value that is returned, its piece
    values: Doubles
    weights: Doubles  # and the number of pixels that it stands for


def in_tile(regions: Ints, values: Doubles, counts: Longs, shared: Bools, budget: int) -> Ranges:
    """Return each region's quantiles, and about `budget` sample values of those that span tiles.

    `counts` has the number of each region's values that are not NaN, and `shared` says whether its
    label is in other tiles too.
    """
    values = sorted_by_region(regions, values, counts)
    quantiles = _quantiles(values, np.arange(len(values), dtype=float), counts)

    kept = np.where(shared, counts, 0)
    if kept.sum() > budget:
        kept = np.minimum(kept, np.maximum(kept * budget // kept.sum(), _LEAST))
    pieces = np.repeat(np.arange(len(kept)), kept)
    weights = counts[pieces] / kept[pieces]
    ranks = (np.arange(len(pieces)) - (np.cumsum(kept) - kept)[pieces] + 0.5) * weights
    chosen = (np.cumsum(counts) - counts)[pieces] + ranks.astype(np.int64)
    return Ranges(quantiles, pieces, values[chosen], weights)


def pooled(aggregator: LabelAggregator, tiles: Sequence[Ranges]) -> Doubles:
    """Combine the tiles into (label, 5) quantiles, with NaN for a label that has no value."""
    quantiles, pieces, values, weights = map(np.concatenate, zip(*tiles, strict=True))
    found = aggregator.extreme(np.fmin, quantiles)
    found[:, -1] = aggregator.extreme(np.fmax, quantiles[:, -1])
    firsts = np.cumsum([0, *(len(tile.quantiles) for tile in tiles[:-1])])
    rows = aggregator.rows[pieces + np.repeat(firsts, [len(tile.pieces) for tile in tiles])]
    order = _by_owner(rows, values)
    ranks = np.cumsum(weights[order]) - (weights[order] + 1) / 2
    counts = np.rint(np.bincount(rows, weights, len(found))).astype(np.int64)
    found[counts > 0, 1:-1] = _quantiles(values[order], ranks, counts)[counts > 0, 1:-1]
    return found


def _by_owner(owners: Array, values: Doubles) -> Longs:
    """Return the order that sorts by owner, and then by value. It is quicker than `lexsort`."""
    order = np.argsort(values)
    keys = np.sort(owners[order].astype(np.int64) << 32 | np.arange(len(order)))
    return np.asarray(order[keys & 0xFFFFFFFF])


def _quantiles(values: Doubles, ranks: Array, counts: Longs) -> Doubles:
    """Return the quantiles of groups of sorted values, interpolated as in `numpy.quantile`.

    The groups follow one another, and stand for `counts` pixels each. `ranks` gives each value's
    position among all those pixels.
    """
    found = np.full((len(counts), len(NAMES)), np.nan)
    if len(values):
        wanted = (np.cumsum(counts) - counts)[:, None] + (counts[:, None] - 1) * _SHARES
        found[counts > 0] = np.interp(wanted[counts > 0], ranks, values)
    return found
