"""Evaluate a random forest that is stored as plain arrays."""

from typing import NamedTuple

import numpy as np

from .._utils.types import Bools, Floats, Ints, Longs
from .jit import inline, kernel

#: Rows that go down the trees together, which keeps their features in the cache.
_BATCH = 1024


class Forest(NamedTuple):
    """Decision trees as flat arrays. A node n >= 0 is a split, and any other is the leaf `~n`."""

    roots: Ints
    features: Ints  # for each split
    thresholds: Floats  # up to which a value goes to the first child
    gaps_first: Bools  # whether NaN does
    children: Ints  # (split, 2)
    leaves: Floats  # (leaf, class): probabilities

    def vote(self, features: Floats) -> Floats:
        """Return the trees' mean probabilities as (row, class), for features as (feature, row)."""
        votes = np.zeros((features.shape[1], self.leaves.shape[1]), np.float32)
        stack = np.empty((len(self.features) + 2, 3), np.int64)
        _vote(self, features, votes, np.empty(_BATCH, np.uint32), stack)
        return votes / np.float32(len(self.roots))


@inline
def _split(
    values: Floats, threshold: float, gaps_first: bool, rows: Ints, start: int, stop: int
) -> int:
    """Move the first child's rows to the front of `rows[start:stop]`; return where they end.

    It has no branch, which would be mispredicted half the time.
    """
    middle = start
    for at in range(start, stop):
        row = rows[np.uint32(at)]
        rows[np.uint32(at)] = rows[np.uint32(middle)]
        rows[np.uint32(middle)] = row
        middle += (values[row] <= threshold) | (gaps_first & (values[row] != values[row]))
    return middle


@inline
def _push(stack: Longs, depth: int, node: int, start: int, stop: int) -> int:
    """Push a node and its range of rows unless that is empty; return the stack's new depth."""
    stack[depth, 0], stack[depth, 1], stack[depth, 2] = node, start, stop
    return depth + (start < stop)


@kernel
def _vote(forest: Forest, features: Floats, votes: Floats, rows: Ints, stack: Longs) -> None:
    """Add each tree's probabilities to `votes`, taking a batch of rows down it together."""
    for first in range(0, len(votes), _BATCH):
        count = min(len(votes) - first, _BATCH)
        for at in range(count):
            rows[at] = first + at
        for tree in range(len(forest.roots)):
            depth = _push(stack, 0, forest.roots[tree], 0, count)
            while depth:
                depth -= 1
                node, start, stop = stack[depth, 0], stack[depth, 1], stack[depth, 2]
                if node >= 0:
                    values, threshold = features[forest.features[node]], forest.thresholds[node]
                    middle = _split(values, threshold, forest.gaps_first[node], rows, start, stop)
                    depth = _push(stack, depth, forest.children[node, 0], start, middle)
                    depth = _push(stack, depth, forest.children[node, 1], middle, stop)
                    continue
                for column in range(votes.shape[1]):
                    share = forest.leaves[~node, column]
                    for at in range(start, stop if share else start):
                        votes[rows[np.uint32(at)], column] += share
