"""Relabel: images that are drawn from the kept runs, once each piece has its label."""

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
    """The clusters from which regions were made."""

    clusters: Sequence[Clusters]  # for each tile of the reduced image
    grid: TileGrid  # of the reduced image
    factors: Shape
    preprocessing: Preprocessing  # at full resolution
    before_refining: tuple[StitchedPieces, Ints] | None = None  # its pieces, and their regions


def draw_labels(runner: Runner, mosaic: StitchedPieces, labels: Ints) -> Any:
    """The label image, given each piece's label. It does not read the source."""
    needs, layout = [[runs] for runs in mosaic.runs], OutputLayout(mosaic.grid)
    return runner.image(_relabel, mosaic.shared_out(labels, 0), None, np.int32, needs, layout)


def draw_confidence(
    runner: Runner, mosaic: StitchedPieces, labels: Ints, fit: FittedClusters | None
) -> Any:
    """The membership in a pixel's superpixel. Clusters that ended up in one count as one."""
    if fit is None:
        return (draw_labels(runner, mosaic, labels) > 0).astype(np.float32)
    names, owners = mosaic.owners(labels)  # a cluster belongs where its largest piece went
    if fit.before_refining is not None:
        cells, regions = fit.before_refining[0].owners(fit.before_refining[1])
        names, owners = cells, _looked_up(names, owners, regions)
    jobs = [
        (clusters, _looked_up(names, owners, clusters.cells), lookup, fit.preprocessing)
        for clusters, lookup in zip(
            _on_source(fit, runner.grid), mosaic.shared_out(labels, 0), strict=True
        )
    ]
    step = _winning if fit.before_refining is None else _own
    halo = tuple(depth + 1 for depth in fit.preprocessing.halo)
    return runner.image(step, jobs, halo, np.float32, [[runs] for runs in mosaic.runs])


def _looked_up(names: Longs, owners: Ints, wanted: Any) -> Any:
    """The owners of some names; one that is not known gets a negative number of its own."""
    at = np.minimum(np.searchsorted(names, wanted), len(names) - 1)
    return np.where(names[at] == wanted, owners[at], -2 - wanted)


def _on_source(fit: FittedClusters, grid: TileGrid) -> Sequence[Clusters]:
    """The clusters for the tiles of the source."""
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
    shared = grid.share_out(centres[:, :3], tuple(reach + 1 for reach in rule.reach))
    result = []
    for tile, box in enumerate(grid.boxes):
        rows = shared.get(tile, np.empty(0, np.int64))
        theirs = centres[rows]
        theirs[:, :3] -= corners(box)[0]
        result.append(Clusters(theirs.astype(np.float32), cells[rows], rule))
    return result


def _enlarged(rule: MembershipRule, factors: Shape) -> MembershipRule:
    return rule._replace(
        reach=tuple(reach * f for reach, f in zip(rule.reach, factors, strict=True)),
        pull=tuple(pull / f**2 for pull, f in zip(rule.pull, factors, strict=True)),
    )


def _relabel(lookup: Ints, runs: Sequence[Runs]) -> Ints:
    return runs[0].paint(lookup)


def _winning(job: Any, window: OverlappingTile, runs: Sequence[Runs]) -> Floats:
    return _confidence(job, window, runs[0], False)


def _own(job: Any, window: OverlappingTile, runs: Sequence[Runs]) -> Floats:
    return _confidence(job, window, runs[0], True)


def _confidence(
    job: tuple[Clusters, Longs, Ints, Preprocessing],
    window: OverlappingTile,
    runs: Runs,
    settled: bool,
) -> Floats:
    clusters, owners, lookup, preprocessing = job
    valid = runs.paint(lookup) > 0
    if not len(owners):
        return valid.astype(np.float32)
    groups = np.unique(np.append(owners, lookup), return_inverse=True)[1].astype(np.int32)
    chosen = runs.paint(groups[len(owners) :]) if settled else None
    planes = window.features(preprocessing)
    shares = clusters.confidence(window, planes, groups[: len(owners)], chosen)
    return np.maximum(shares, _LEAST_CONFIDENCE) * valid
