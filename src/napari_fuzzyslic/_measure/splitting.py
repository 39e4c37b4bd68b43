"""Decide which watershed basins are parts of one object, and merge them.

Superpixels shape the outline of a class, but their borders inside it are no feature here. They
follow the same dark lines as the contrast, and split no more simulated cells rightly.
"""

import math
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from .._core.pieces import face_areas
from .._utils.progress import Report
from .._utils.types import Array, Doubles, Ints
from .basins import ObjectModel, basins
from .frames import Frame
from .patches import Patches, PatchGraph, find_patches

#: The log odds that two basins are one object are these weights times `border_features`.
#: ``python -m benchmarks.splitting --fit`` fits them to simulated cells.
WEIGHTS = np.array([
    -2.02, 0.99, -0.02, 0.45, -1.72, -0.19, -1.31, -0.98, -5.61, -0.65, 5.06, 4.09, -0.21,
    1.27, -0.09, 0.57, -0.68, 0.63, 0.41, -1.73, 2.66, -0.82, -6.69, -6.22, 1.33,
])  # fmt: skip
#: Surer merges come first, so that doubtful ones are judged on nearly whole objects. At about
#: even odds an object stays whole, which scores best on simulated cells.
_THRESHOLDS = (5, 4, 3, 2, 1, 0.5, 0, -0.3)
#: A part under this share of its neighbour, and of a typical object, is never an object.
_SLIVER = 0.25
#: The rows of `border_features` with the width of the neck, and the contrast of a line along it.
_NECK, LINE = 2, 4
#: Size alone never cuts an object. That takes a narrower neck, or a line of more contrast.
_NO_NECK, _NO_LINE = 0.97, 0.02
#: So many borders are judged at a time.
_BATCH = 1 << 16


def ball(steps: Doubles, slices: int = 0) -> tuple[float, int]:
    """Return the pixels in a disc or ball of radius 1, and its number of dimensions.

    With `slices`, it is a disc that goes through so many.
    """
    sides = steps[_axes(steps, slices)]
    return math.pi * (4 / 3 if len(sides) == 3 else slices or 1) / sides.prod(), max(len(sides), 2)


def _axes(steps: Doubles, slices: int) -> Array:
    """Return the axes along which shapes are measured."""
    return np.flatnonzero(np.isfinite(steps) & [not slices, True, True])


def find_basins(
    frame: Frame, models: Mapping[int, ObjectModel], whole: Sequence[int], report: Report
) -> Patches:
    """Find the basins of the classes in `models`, and the patches of those that stay `whole`."""
    steps = frame.steps
    halo = tuple(np.max([model.halo(steps) for model in models.values()], axis=0).tolist())
    areas = face_areas(tuple(np.where(np.isfinite(steps), steps, 1)))
    return find_patches(frame.runner(), partial(basins, models, whole, steps), report, areas, halo)


def merge_basins(
    graph: PatchGraph, models: Mapping[int, ObjectModel], steps: Doubles, report: Report
) -> tuple[PatchGraph, Ints]:
    """Merge basins into objects; return their graph, and the object of each basin."""
    members = np.arange(len(graph.sizes), dtype=np.int32)
    alike = np.equal(*graph.classes[graph.pairs])
    graph = PatchGraph(graph.patches, graph.pairs[:, alike], graph.borders.take(alike))
    odds = _odds(graph, models, steps)
    for done, threshold in enumerate(_THRESHOLDS):
        while (odds > threshold).any():
            report(done / len(_THRESHOLDS), "splitting")
            graph, lookup = graph.joined(best_merges(graph, odds, threshold))
            members, odds = lookup[members], _odds(graph, models, steps)
    return graph, members


def best_merges(graph: PatchGraph, odds: Array, threshold: float) -> Array:
    """Return the pairs whose odds pass `threshold`, and are the best that their smaller one has."""
    (a, b), best = graph.pairs, np.full(len(graph.sizes), -np.inf)
    for ends in (a, b):
        np.maximum.at(best, ends, odds)
    smaller = np.where(graph.sizes[a] < graph.sizes[b], a, b)
    rows = np.flatnonzero((odds > threshold) & (odds == best[smaller]))
    return graph.pairs[:, rows[np.unique(smaller[rows], return_index=True)[1]]]


def _odds(graph: PatchGraph, models: Mapping[int, ObjectModel], steps: Doubles) -> Array:
    """Return the log odds that each pair is one object.

    They are above 0 if one is a sliver, or if neither the outline nor the image shows a border.
    """
    odds, classes = np.empty(graph.pairs.shape[1]), graph.classes[graph.pairs[0]]
    (smaller, larger), joins = np.sort(graph.sizes[graph.pairs], 0), np.zeros(len(odds), bool)
    for kind, model in models.items():
        rows = np.flatnonzero(classes == kind)
        for batch in np.split(rows, range(_BATCH, len(rows), _BATCH)):
            features = border_features(graph, batch, model, steps)
            odds[batch] = WEIGHTS @ features
            joins[batch] = (features[_NECK] > _NO_NECK) & (features[LINE] < _NO_LINE)
        unit, dimensions = ball(steps, model.slices)
        typical = unit * model.radius**dimensions
        joins[rows] |= smaller[rows] < _SLIVER * np.minimum(larger[rows], typical)
    odds = np.maximum(odds, np.where(joins, 0.5 / (2 + abs(odds)), -np.inf))  # late, in their order
    return odds.round(6)  # so that the order in which tiles were added up breaks no tie


def border_features(graph: PatchGraph, rows: Array, model: ObjectModel, steps: Doubles) -> Doubles:
    """Describe some borders and the basins on either side, with a row for each feature."""
    a, b = (graph.patches.take(ends[rows]) for ends in graph.pairs)
    (area, _, along, _), (neck, _, saddle) = graph.borders.take(rows)
    both, (unit, dimensions) = a.sums + b.sums, ball(steps, model.slices)
    sizes, typical = np.array([a.sums[0], b.sums[0]]), unit * model.radius**dimensions
    depths, heights = (np.array([a.highs[row], b.highs[row]]) for row in (2, 4))
    means = np.array([a.sums[2], b.sums[2]]) / sizes
    texture = np.sqrt(np.maximum(both[5] / both[0] - (means**2 * sizes).sum(0) / both[0], 0))
    pixel = 2 / model.radius  # an outline's error, which makes false necks in thin objects
    waist = (neck + pixel) / (depths.min(0) + pixel)
    valley = means.min(0) - along / area
    (fill_a, long_a), (fill_b, long_b), (fill, long) = (
        ellipse_fit(sums, steps, model.slices) for sums in (a.sums, b.sums, both)
    )
    roundness = np.clip(1 - np.maximum(long_a, long_b) / 0.6, 0, 1)
    smaller, merged = np.log(sizes.min(0) / typical), np.log(both[0] / typical)
    section = (sizes.min(0) / unit) ** (1 - 1 / dimensions) * (2 if dimensions == 2 else math.pi)
    section *= model.slices * steps[0] if model.slices else 1
    return np.array(
        [
            np.ones(len(rows)),
            waist,
            (neck + pixel) / (depths.max(0) + pixel),
            np.sqrt(np.clip(heights.min(0) - saddle, 0, 1)),
            np.clip(valley, -0.3, 0.5),
            np.clip(smaller, -3.5, 0),
            np.clip(merged, -1, 1),
            np.clip(valley / (texture + 0.03), -2, 3),
            np.clip(np.ptp(means, axis=0), 0, 0.5),
            np.clip(area / section, 0, 1.5),
            np.clip(fill - (fill_a * sizes[0] + fill_b * sizes[1]) / both[0], -0.25, 0.1),
            np.clip(fill, -0.25, 0),
            np.clip(long - (long_a * sizes[0] + long_b * sizes[1]) / both[0], -0.7, 0.7),
            np.clip(long, 0, 1.5),
            np.clip(smaller, -1.5, 0),
            np.clip(neck, 0.8, 1.6),
            np.clip(merged, 0.3, 1.5) * np.clip(1.2 - long, 0, 1),
            np.clip(merged, 0, 1.5) * np.clip(area / section, 0, 1.5),
            np.full(len(rows), min(model.elongation, 1.5)),
            np.clip(long - model.elongation, 0, 1),
            np.full(len(rows), min(model.variety, 0.7)),
            np.clip(merged, 0, 1.5) * min(model.variety, 0.7),
            roundness * np.clip(0.95 - neck / depths.min(0), 0, 0.4),
            np.clip(np.minimum(fill_a, fill_b), -0.25, 0),
            np.clip((waist - 0.8) / 0.15, 0, 1) * np.clip(1 - valley / 0.1, 0, 1),
        ]
    )


def ellipse_fit(sums: Doubles, steps: Doubles, slices: int) -> tuple[Doubles, Doubles]:
    """Return the logarithms of how well patches fill their ellipses, and of their elongation."""
    axes, (unit, dimensions) = _axes(steps, slices), ball(steps, slices)
    centres = (sums[-9:-6] / sums[0]).T
    products = (sums[-6:] / sums[0]).T[:, [[0, 1, 2], [1, 3, 4], [2, 4, 5]]]
    spread = products - centres[:, None] * centres[..., None] + np.eye(3) / 12
    spread = spread[:, axes[:, None], axes] * np.outer(steps[axes], steps[axes])
    radii = np.log(np.maximum(np.linalg.eigvalsh(spread), 0.01) * (dimensions + 2)) / 2
    others = radii[:, :-1].sum(1) / (dimensions - 1)
    return np.log(sums[0] / unit) - radii.sum(1), radii[:, -1] - others
