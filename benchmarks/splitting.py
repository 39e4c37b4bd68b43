"""Score the splitting of touching objects on simulated cells, or fit its weights to them.

Usage: python -m benchmarks.splitting [--fit]
"""

import logging
import sys
from typing import Any

import numpy as np
from sklearn.linear_model import LogisticRegression

from napari_fuzzyslic import ClassMap
from napari_fuzzyslic._measure import objects, splitting
from napari_fuzzyslic._measure.frames import Frame
from napari_fuzzyslic._utils.progress import no_progress

from .cells import KINDS, kind_of, simulate


def _overlaps(found: Any, truth: Any) -> Any:
    table = np.zeros((found.max() + 1, truth.max() + 1))
    np.add.at(table, (found.ravel(), truth.ravel()), 1)
    return table


def f1(found: Any, truth: Any) -> float:
    """Return the F1 of objects, which match if their IoU is over a half."""
    both = _overlaps(found, truth)
    iou = both / np.maximum(both.sum(0) + both.sum(1)[:, None] - both, 1)
    return float(2 * (iou[1:, 1:] > 0.5).sum() / (found.max() + both[:, 1:].any(0).sum()))


def _typical(image: Any, truth: Any) -> tuple[float, float]:
    """Return the median size of the true objects, and the radius of a ball of that size."""
    sizes = np.bincount(truth.ravel())[1:]
    size, (unit, dimensions) = (
        np.median(sizes[sizes > 0]),
        splitting.ball(Frame.of(image, truth).steps),
    )
    return size, (size / unit) ** (1 / dimensions)


def score(image: Any, classes: Any, truth: Any) -> list[float]:
    """Return the F1 unsplit, split with the diameter, and split without it."""
    found, (size, radius) = ClassMap(classes, image), _typical(image, truth)
    ways: list[dict[str, Any]] = [{}, {"split": True, "diameter": 2 * radius}, {"split": True}]
    return [f1(found.object_labels(2, min_size=int(size / 5), **way), truth) for way in ways]


def fit(scenes: list[Any]) -> Any:
    """Fit the weights to the borders that are met while merging with the weights so far."""
    starts, rows, rng = [], [], np.random.default_rng(0)
    for image, classes, truth in scenes:
        frame, radius = Frame.of(image, classes), _typical(image, truth)[1]
        radius *= rng.lognormal(0, 0.15)
        model = objects.object_model([frame], 2, radius, frame.shape[0], no_progress)
        basins = splitting.find_basins(frame, {2: model}, (), no_progress)
        labels = basins.draw(np.arange(len(basins.graph.sizes)) + 1)
        starts.append((basins.graph, _overlaps(labels, truth)[1:], model, frame.steps))
    weights = splitting.WEIGHTS
    for _ in range(4):
        for graph, overlaps, model, steps in starts:
            own = []
            for threshold in (4, 4, 3, 2, 2, 1, 1, 0, 0, 0):
                every = np.arange(graph.pairs.shape[1])
                features = splitting.border_features(graph, every, model, steps)
                a, b = overlaps.argmax(1)[graph.pairs]
                # A border matters as far as the smaller basin is a real share of an object.
                worth = np.minimum(features[5] + 1, 0)
                own.append(np.vstack([a == b, np.exp(worth), features])[:, (a > 0) & (b > 0)])
                links = splitting.best_merges(graph, weights @ features, threshold)
                graph, lookup = graph.joined(links)
                overlaps, parts = np.zeros((len(graph.sizes), overlaps.shape[1])), overlaps
                np.add.at(overlaps, lookup, parts)
            rows.append(np.hstack(own))
            rows[-1][1] *= 20 / (rows[-1][1].sum() + 20) ** 0.75
        same, worth, *features = np.hstack(rows[-2 * len(starts) :])
        learner = LogisticRegression(C=3, fit_intercept=False, solver="newton-cholesky")
        weights = learner.fit(np.transpose(features), same, worth).coef_[0]
    return weights.round(2)


if __name__ == "__main__":
    if "--fit" in sys.argv:
        print(fit([simulate(seed) for seed in range(110)]).tolist())
    else:
        logging.disable(logging.WARNING)  # of the clumps in every unsplit count
        seeds = range(200, 266)
        scores = np.array([score(*simulate(seed)) for seed in seeds])
        groups = {kind: scores[[kind_of(seed) == kind for seed in seeds]] for kind in KINDS}
        for kind, rows in (groups | {"all": scores}).items():
            figures = "unsplit {:.2f}, split {:.2f}, with no diameter {:.2f}".format(*rows.mean(0))
            print(f"{kind:8} F1 {figures}")
