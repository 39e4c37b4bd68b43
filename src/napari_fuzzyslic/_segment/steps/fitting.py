"""Fit: cluster the reduced image tile by tile, and share the centres out to the image's tiles."""

from typing import NamedTuple

import numpy as np

from ..._core.arrays import interleaved, planes_of
from ..._core.clustering import fit
from ..._core.method import Method
from ..._core.preprocessing import Recipe
from ..._core.reduction import BlockSums, block_means, reduced_box, sum_blocks
from ..._core.seeds import Grid, sow
from ..._tiling.grid import Plan
from ..._tiling.runner import Layout, Runner, Window
from ..._utils.boxes import corners, extents
from ..._utils.progress import Report, part_of
from ..._utils.types import Box, Floats, Longs, Shape
from .labellers import Clusters


class _Fit(NamedTuple):
    grid: Grid
    method: Method
    plan: Plan  # of the image


def fit_centres(
    runner: Runner, recipe: Recipe, grid: Grid, method: Method, report: Report
) -> list[Clusters]:
    """For each tile, the centres whose search windows meet it.

    The reduced image has tiles of its own, a good many seeds wide however wide the superpixels.
    Each centre is published by the one tile that holds its seed.
    """
    plan = runner.plan
    halo = grid.halo
    shape = extents(reduced_box(tuple(slice(0, n) for n in plan.shape), grid.factors))
    reduced = Plan.make(shape, recipe.channels, None, tuple(2 * h for h in halo))
    reductions = [(recipe, grid.factors)] * len(plan.boxes)
    sums = runner.keep(_reduce, reductions, recipe.halo, part_of(report, 0, 0.5))[1]
    needs = [[sums[t] for t in plan.meeting(_enlarged(box, grid.factors))] for box in reduced.boxes]
    layout = Layout(reduced, recipe.channels)
    means = runner.over(
        runner.image(_means, reduced.boxes, None, np.float32, needs, layout), reduced
    )
    jobs = [_Fit(grid, method, plan)] * len(reduced.boxes)
    published = means.collect(_fit, jobs, halo, part_of(report, 0.5, 0.5))
    parts = [
        [(np.empty((0, 3 + recipe.channels), np.float32), np.empty(0, np.int64))]
        for _ in plan.boxes
    ]
    while published:
        for tile, part in published.pop().items():
            parts[tile].append(part)
    rule = grid.rule(method, reduced=False)
    clusters = []
    for part in parts:
        centres, cells = map(np.concatenate, zip(*part, strict=True))
        part.clear()
        order = np.argsort(cells, kind="stable")
        clusters.append(Clusters(centres[order], cells[order], rule))
    return clusters


def _enlarged(box: Box, factors: Shape) -> Box:
    return tuple(slice(s.start * f, s.stop * f) for s, f in zip(box, factors, strict=True))


def _reduce(job: tuple[Recipe, Shape], window: Window) -> tuple[None, BlockSums]:
    recipe, factors = job
    return None, sum_blocks(window.features(recipe), window.core, window.place, factors)


def _means(box: Box, parts: list[BlockSums]) -> Floats:
    return interleaved(block_means(parts, box), extents(box)[2])


def _fit(job: _Fit, window: Window) -> dict[int, tuple[Floats, Longs]]:
    grid, method, planes = job.grid, job.method, planes_of(window.pixels)
    centres, cells, owned = sow(planes, window.box, window.place, grid)
    rule = grid.rule(method, reduced=True)
    centres = fit(
        planes, extents(window.box), centres, rule, method.max_iterations, method.tolerance
    )
    centres, cells = centres[owned], cells[owned]
    positions = (centres[:, :3] + corners(window.box)[0] + 0.5) * grid.factors - 0.5
    centres[:, :3] = np.minimum(positions, np.subtract(job.plan.shape, 1))
    reach = tuple(r + 1 for r in grid.rule(method, reduced=False).reach)  # a block has a rim of 1
    shared = job.plan.share_out(centres[:, :3], reach)
    published = {}
    for tile, rows in shared.items():
        theirs = centres[rows]
        box = job.plan.boxes[tile]
        theirs[:, :3] -= corners(box)[0]  # so that single precision will do
        published[tile] = theirs.astype(np.float32), cells[rows]
    return published
