"""Settle: bring the regions of the canvas to full resolution, and cut the image by them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..core import settling
from ..core.arrays import Box, Doubles, Floats, Ints, Shape, common, corners, extents, relative
from ..core.clustering import INVALID
from ..core.pieces import Runs
from ..core.reduction import reduced_box
from ..core.settling import Settling
from .cutting import Cut, Pieces, cut_tile
from .labellers import Labelled
from .plan import LEAST_SIDE
from .regions import Regions
from .runner import Kept, Tick, Window


class _Patch(NamedTuple):
    """A tile of the canvas with its final regions."""

    box: Box
    labels: Ints  # rows of the other two, or INVALID
    regions: Ints
    means: Doubles


@dataclass(frozen=True)
class Settled:
    """Labels by the regions of the canvas, whose numbers are their names."""

    factors: Shape
    rule: Settling
    patches: Sequence[_Patch] = ()

    @property
    def halo(self) -> Shape:
        return (self.rule.halo,) * 3

    def label(self, window: Window, planes: Floats) -> Labelled:
        _, coarse, regions, means = self._joined(reduced_box(window.box, self.factors))
        shape, origin = extents(window.box), corners(window.box)[0]
        labels = settling.settle(planes, shape, origin, coarse, self.factors, means, self.rule)
        starts = zip(settling.inside(labels), corners(window.core)[0], strict=True)
        return Labelled(labels, regions.astype(np.int64), tuple(map(sum, starts)), means=means)

    def _joined(self, box: Box) -> _Patch:
        """One patch for a box, in which each region has one row."""
        if len(self.patches) == 1:
            only = self.patches[0]
            return only._replace(labels=np.ascontiguousarray(only.labels[relative(box, only.box)]))
        every = np.concatenate([patch.regions for patch in self.patches])
        regions, firsts, rows = np.unique(every, return_index=True, return_inverse=True)
        labels, start = np.empty(extents(box), np.int32), 0
        for patch in self.patches:
            shared = common(box, patch.box)
            lookup = np.append(rows[start : start + len(patch.regions)], INVALID).astype(np.int32)
            labels[relative(shared, box)] = lookup.take(patch.labels[relative(shared, patch.box)])
            start += len(patch.regions)
        means = np.concatenate([patch.means for patch in self.patches])[firsts]
        return _Patch(box, labels, regions, means)


def halo_of(cut: Cut) -> Shape:
    """Cut short, a halo moves a pixel here and there, and stitching still makes regions whole."""
    return tuple(min(depth, LEAST_SIDE) for depth in cut.halo)


def settle_tiles(
    coarse: Regions, factors: Shape, cut: Cut, tick: Tick
) -> tuple[list[Pieces], list[Kept]]:
    """Cut every tile of the source, by a `cut` whose labeller is `Settled`."""
    runner, mosaic = coarse.runner, coarse.mosaic
    jobs = []
    for box, lookup in zip(mosaic.plan.boxes, mosaic.shared_out(coarse.lookup, -1), strict=True):
        regions, rows = np.unique(lookup, return_inverse=True)  # -1 is the first
        means = coarse.graph.means[regions[1:]]
        jobs.append((box, (rows - 1).astype(np.int32), regions[1:], means, factors, coarse.spacing))
    patches = runner.keep(_patch, jobs, None, lambda _: tick(0), [[r] for r in mosaic.runs])[1]
    del jobs
    halo, plan = halo_of(cut), runner.plan
    needs = [
        [patches[tile] for tile in mosaic.plan.meeting(reduced_box(plan.grown(box, halo), factors))]
        for box in plan.boxes
    ]
    return runner.keep(_settle, [cut] * len(needs), halo, tick, needs, lasting=True)


def _patch(
    job: tuple[Box, Ints, Ints, Floats, Shape, tuple[float, ...]], runs: Sequence[Runs]
) -> tuple[None, _Patch]:
    box, lookup, regions, given, factors, spacing = job
    means = given.astype(np.float64)
    # In 64ths of a pixel, which single precision holds exactly from any tile's corner.
    means[:, :3] = np.round(((means[:, :3] / spacing + 0.5) * factors - 0.5) * 64) / 64
    return None, _Patch(box, runs[0].paint(lookup), regions, means)


def _settle(cut: Cut, window: Window, patches: Sequence[_Patch]) -> tuple[Pieces, Runs]:
    assert isinstance(cut.labeller, Settled)
    return cut_tile(replace(cut, labeller=replace(cut.labeller, patches=patches)), window)
