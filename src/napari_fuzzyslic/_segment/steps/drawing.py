"""Draw the label and confidence images from the run lengths that each tile kept."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._core.membership import MembershipRule
from ..._core.pieces import Runs
from ..._core.preprocessing import Preprocessing
from ..._tiling.grid import TileGrid
from ..._tiling.runner import OutputLayout, OverlappingTile, Runner
from ..._utils.boxes import corners
from ..._utils.types import Floats, Ints, Longs, Shape
from .labellers import Clusters
from .stitching import StitchedPieces

#: For a pixel that none of its superpixel's clusters reaches, since 0 is for no label.
_LEAST_CONFIDENCE = np.float32(1e-3)


class FittedClusters(NamedTuple):
    """The clusters from which regions were made, kept in order to compute confidence."""

    clusters: Sequence[Clusters]  # for each tile of the reduced image
    grid: TileGrid  # of the reduced image
    factors: Shape
    preprocessing: Preprocessing  # at full resolution
    before_refining: tuple[StitchedPieces, Ints] | None = None  # its pieces, and their regions


def draw_labels(runner: Runner, pieces: StitchedPieces, labels: Ints) -> Any:
    """Return the label image, given each piece's label. This does not read the source."""
    needs, layout = [[runs] for runs in pieces.runs], OutputLayout(pieces.grid)
    return runner.image(_relabel, pieces.lookups_by_tile(labels, 0), None, np.int32, needs, layout)


def draw_confidence(
    runner: Runner, pieces: StitchedPieces, labels: Ints, fit: FittedClusters | None
) -> Any:
    """Return the image of each pixel's membership in its superpixel, given each piece's label.

    Clusters that ended up in one superpixel count as one. With no `fit`, valid pixels get 1.
    """
    if fit is None:
        return (draw_labels(runner, pieces, labels) > 0).astype(np.float32)
    ids, owners = pieces.owners(labels)  # a cluster belongs where its largest piece went
    if fit.before_refining is not None:
        cells, regions = fit.before_refining[0].owners(fit.before_refining[1])
        ids, owners = cells, _looked_up(ids, owners, regions)
    refined, lookups = fit.before_refining is not None, pieces.lookups_by_tile(labels, 0)
    jobs = [
        (clusters, _looked_up(ids, owners, clusters.cells), lookup, fit.preprocessing, refined)
        for clusters, lookup in zip(_on_source(fit, runner.grid), lookups, strict=True)
    ]
    halo = tuple(depth + 1 for depth in fit.preprocessing.halo)
    return runner.image(_confidence, jobs, halo, np.float32, [[runs] for runs in pieces.runs])


def _looked_up(ids: Longs, owners: Ints, wanted: Any) -> Any:
    """Return the owner of each `wanted` id, given the sorted `ids` and their `owners`.

    An id that is not among those gets a negative number of its own.
    """
    at = np.minimum(np.searchsorted(ids, wanted), len(ids) - 1)
    return np.where(ids[at] == wanted, owners[at], -2 - wanted)


def _on_source(fit: FittedClusters, grid: TileGrid) -> Sequence[Clusters]:
    """Return the clusters for each tile of the source, scaled up from the downsampled image."""
    if fit.factors == (1, 1, 1):
        return fit.clusters
    moved = []
    for clusters, box in zip(fit.clusters, fit.grid.boxes, strict=True):
        centres = clusters.centres.astype(np.float64)
        # Where two tiles fitted one centre, the tile that it lies further within knows it better.
        low, high = corners(box)
        centres[:, :3] += low
        outside = np.maximum(low - centres[:, :3], centres[:, :3] - high).clip(0).max(1)
        centres[:, :3] = (centres[:, :3] + 0.5) * fit.factors - 0.5
        moved.append((centres, clusters.cells, outside))
    centres, cells, outside = map(np.concatenate, zip(*moved, strict=True))
    order = np.argsort(outside, kind="stable")
    cells, firsts = np.unique(cells[order], return_index=True)
    centres, rule = centres[order[firsts]], _enlarged(fit.clusters[0].rule, fit.factors)
    shared = grid.points_by_tile(centres[:, :3], tuple(reach + 1 for reach in rule.reach))
    result = []
    for index, box in enumerate(grid.boxes):
        rows = shared.get(index, np.empty(0, np.int64))
        theirs = centres[rows]
        theirs[:, :3] -= corners(box)[0]
        result.append(Clusters(theirs.astype(np.float32), cells[rows], rule))
    return result


def _enlarged(rule: MembershipRule, factors: Shape) -> MembershipRule:
    """Convert a rule for an image that was downsampled by `factors` to full resolution."""
    return rule._replace(
        reach=tuple(reach * f for reach, f in zip(rule.reach, factors, strict=True)),
        pull=tuple(pull / f**2 for pull, f in zip(rule.pull, factors, strict=True)),
    )


def _relabel(lookup: Ints, runs: Sequence[Runs]) -> Ints:
    return runs[0].paint(lookup)


def _confidence(
    job: tuple[Clusters, Longs, Ints, Preprocessing, bool],
    tile: OverlappingTile,
    parts: Sequence[Runs],
) -> Floats:
    """Return the confidence of one tile.

    The job has the tile's clusters, the label of each, the label of each piece, the preprocessing,
    and whether boundaries were refined, after which a pixel may not be in its winning cluster.
    """
    (clusters, owners, lookup, preprocessing, refined), runs = job, parts[0]
    valid = runs.paint(lookup) > 0
    if not len(owners):
        return valid.astype(np.float32)
    groups = np.unique(np.append(owners, lookup), return_inverse=True)[1].astype(np.int32)
    chosen = runs.paint(groups[len(owners) :]) if refined else None
    planes = tile.features(preprocessing)
    shares = clusters.confidence(tile, planes, groups[: len(owners)], chosen)
    return np.maximum(shares, _LEAST_CONFIDENCE) * valid
