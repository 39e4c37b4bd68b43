"""Size, place and channel statistics of labelled regions, in the image's own units."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .arrays import Array, Doubles, Ints, Longs, Shape
from .pieces import Runs


class Measures(NamedTuple):
    """One row per label."""

    labels: Ints
    sizes: Doubles
    means: Doubles  # z, y and x in pixels, then the channels
    scatter: Doubles  # each channel's sum of squared differences from its mean
    starts: Longs
    stops: Longs


def measure(runs: Runs, lookup: Ints, pixels: Array, origin: Shape) -> Measures:
    """Measure the labels of one tile, label 0 among them."""
    firsts = np.cumsum(runs.lengths) - runs.lengths
    starts = np.column_stack(np.unravel_index(firsts, runs.shape)) + origin
    stops = starts + 1
    stops[:, 2] += runs.lengths - 1
    labels = lookup[runs.pieces]
    means = np.empty((len(labels), 3 + pixels.shape[3]))
    means[:, :3] = (starts + stops - 1) / 2
    scatter = np.empty((len(labels), pixels.shape[3]))
    with np.errstate(invalid="ignore", over="ignore"):  # invalid pixels spoil label 0 alone
        for c in range(pixels.shape[3]):
            values = pixels[..., c].astype(np.float64).ravel()
            means[:, 3 + c] = np.add.reduceat(values, firsts) / runs.lengths
            values -= np.repeat(means[:, 3 + c], runs.lengths)
            scatter[:, c] = np.add.reduceat(values * values, firsts)
    return combine([Measures(labels, runs.lengths.astype(float), means, scatter, starts, stops)])


def combine(parts: Sequence[Measures]) -> Measures:
    """Pool the rows that have the same label; the result is sorted by label."""
    labels = np.concatenate([part.labels for part in parts])
    order = np.argsort(labels, kind="stable")
    labels, sizes, means, scatter, starts, stops = (
        np.concatenate(column)[order] for column in zip(*parts, strict=True)
    )
    present, firsts, counts = np.unique(labels, return_index=True, return_counts=True)
    totals = np.add.reduceat(sizes, firsts)
    with np.errstate(invalid="ignore", over="ignore"):
        pooled = np.add.reduceat(means * sizes[:, None], firsts) / totals[:, None]
        scatter += (means[:, 3:] - np.repeat(pooled[:, 3:], counts, axis=0)) ** 2 * sizes[:, None]
        scatter = np.add.reduceat(scatter, firsts)
    box = np.minimum.reduceat(starts, firsts), np.maximum.reduceat(stops, firsts)
    return Measures(present, totals, pooled, scatter, *box)
