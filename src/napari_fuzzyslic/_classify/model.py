"""Extremely randomised trees, whose votes are smoothed among neighbours that look alike."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from .._core.forest import Forest
from .._utils.types import Doubles, Floats, Longs
from .features import TileFeatures
from .input_spec import InputSpec
from .jitter import jittered

_TREES = 64
#: Many features separate a few examples by chance, so a split tries this share of the features.
#: Beyond `_FEW` examples it tries fewer, down to the usual square root, to keep retraining quick.
_TRIED, _FEW = 0.4, 400
#: The most painted superpixels of one class that are trained on. More would slow each retraining.
MOST_EXAMPLES = 2500
#: Smoothing of the votes: the weight of neighbours that look the same, how fast it falls as they
#: differ, and the number of rounds. Stronger smoothing wipes out small classes.
_PULL, _FALL, _ROUNDS = 8, 4, 6
#: A class weighs (its share of the image + `_RARE`) ** `_POWER`. The full share would be right
#: for accuracy by pixel, but would lose the rare classes, which are often the point.
_RARE, _POWER = 0.01, 0.25


class SuperpixelSample(NamedTuple):
    """A sample of the superpixels and borders, painted or not, in tiles that have strokes.

    It shows how common each class is, and how much neighbours usually differ.
    """

    features: Floats
    sizes: Longs
    contrasts: Floats

    @classmethod
    def of(cls, tile: TileFeatures, count: int) -> "SuperpixelSample":
        """Take up to `count` superpixels, and as many borders, evenly from a tile."""
        rows = np.flatnonzero(tile.sizes)
        rows, borders = (
            rows[evenly_spaced(len(rows), count)],
            evenly_spaced(tile.borders.nnz, count),
        )
        return cls(tile.features[:, rows], tile.sizes[rows], tile.contrasts[:, borders])

    @classmethod
    def joined(cls, samples: Sequence["SuperpixelSample"]) -> "SuperpixelSample":
        return cls(*(np.concatenate(parts, -1) for parts in zip(*samples, strict=True)))


class Model(NamedTuple):
    """A fitted forest, with the constants that smooth and weigh its votes."""

    forest: Forest
    contrasts: Doubles  # for each plane, the usual squared step between neighbours
    weights: Doubles  # for each class

    @classmethod
    def fit(
        cls,
        features: Floats,
        kinds: Longs,
        pixels: Longs,
        sample: SuperpixelSample,
        spec: InputSpec,
    ) -> Self:
        """Fit a model to painted superpixels.

        `features` is (feature, example). For each example, `kinds` is its class, counted from 0,
        and `pixels` is how many of its pixels were painted.
        """
        tried = max(_TRIED * min(_FEW / len(kinds), 1), len(features) ** -0.5)
        features, rows = jittered(features, kinds, sample.features, spec)
        kinds, weights = kinds[rows], np.sqrt(pixels[rows]) / np.bincount(rows)[rows]
        weights /= np.bincount(kinds, weights)[kinds]  # however much of a class was painted
        # scikit-learn takes a feature for constant if it spans under 1e-7, as radiances may.
        spans = np.fmax.reduce(features, 1) / 2 - np.fmin.reduce(features, 1) / 2
        powers = np.where(spans < 1e-3, -np.frexp(np.nan_to_num(spans))[1], 0)
        forest = _flattened(_grown(np.ldexp(features, powers[:, None]), kinds, weights, tried))
        forest = forest._replace(thresholds=np.ldexp(forest.thresholds, -powers[forest.features]))
        winners = forest.vote(np.ascontiguousarray(sample.features)).argmax(1)
        shares = np.bincount(winners, sample.sizes, kinds.max() + 1) / sample.sizes.sum()
        contrasts = np.pad(sample.contrasts.astype(float), ((0, 0), (0, 1)))
        # Capped, or one stark edge would make all others look faint enough to share votes across.
        contrasts = np.minimum(contrasts, np.quantile(contrasts, 0.9, 1, keepdims=True))
        return cls(forest, contrasts.mean(1), (shares + _RARE) ** _POWER)

    def probabilities(self, tile: TileFeatures) -> Floats:
        """Return the (superpixel, class) probabilities of a tile, smoothed among neighbours."""
        own = shared = self.forest.vote(tile.features)
        with np.errstate(over="ignore"):
            scales = np.maximum(self.contrasts, 1e-30).astype(np.float32)[:, None]
            pulls = _PULL / (1 + _FALL * (tile.contrasts / scales).mean(0)) ** 2
        borders = tile.borders
        entries = borders.data * pulls, borders.indices, borders.indptr
        links = sparse.csr_array(entries, borders.shape)
        totals = 1 + links @ np.ones((len(own), 1), np.float32)
        for _ in range(_ROUNDS):
            shared = (own + links @ shared) / totals
        shared = shared * self.weights.astype(np.float32)
        return np.asarray(shared / shared.sum(1, keepdims=True))


def _grown(features: Floats, kinds: Longs, weights: Doubles, tried: float) -> list[Any]:
    """Return the trees of an `ExtraTreesClassifier`, whose own checks take longer than they do."""
    tree, rows = require_sklearn(), np.asfortranarray(features.T, np.float32)
    from sklearn import config_context

    random, trees = np.random.RandomState(0), []
    gaps = not np.isfinite(rows).all()  # which only its check of the input finds
    with config_context(skip_parameter_validation=True):
        for seed in random.randint(2**31 - 1, size=_TREES).tolist():
            random.seed(seed)  # far quicker than a new generator
            each = tree(max_features=tried, random_state=random)
            trees.append(each.fit(rows, kinds, weights, check_input=gaps).tree_)
    return trees


def require_sklearn() -> Any:
    """Return scikit-learn's `ExtraTreeClassifier`, or raise and say how to install it."""
    try:
        from sklearn.tree import ExtraTreeClassifier
    except ImportError as error:
        raise ImportError(
            "training a classifier needs scikit-learn: pip install 'napari-fuzzyslic[learn]'"
        ) from error
    return ExtraTreeClassifier


def evenly_spaced(count: int, most: int) -> Longs:
    """Return up to `most` evenly spaced indices below `count`."""
    return np.arange(min(count, most)) * count // max(min(count, most), 1)


def _flattened(trees: Sequence[Any]) -> Forest:
    """Convert scikit-learn's trees to a `Forest`, which predicts without scikit-learn."""

    def joined(name: str) -> Any:
        return np.concatenate([getattr(tree, name) for tree in trees])

    counts = [tree.node_count for tree in trees]
    firsts = np.cumsum(counts) - counts
    children = np.c_[joined("children_left"), joined("children_right")]
    splits = children[:, 0] >= 0
    nodes = np.where(splits, np.cumsum(splits) - 1, -np.cumsum(~splits)).astype(np.int32)
    exact = np.minimum(joined("threshold")[splits], np.finfo(np.float32).max)
    thresholds = exact.astype(np.float32)  # rounded down, so that it splits float32 values alike
    thresholds = np.where(thresholds > exact, np.nextafter(thresholds, -np.inf), thresholds)
    leaves = joined("value")[~splits, 0]
    return Forest(
        nodes[firsts],
        joined("feature")[splits].astype(np.int32),
        thresholds,
        joined("missing_go_to_left")[splits].astype(bool),
        nodes[(children + np.repeat(firsts, counts)[:, None])[splits]],
        (leaves / leaves.sum(1, keepdims=True)).astype(np.float32),
    )
