"""Fit: cluster the reduced image tile by tile, and share the centres out to the image's tiles."""

from typing import NamedTuple

import numpy as np

from ..._core.arrays import interleaved, planes_of
from ..._core.clustering import fit
from ..._core.method import Method
from ..._core.preprocessing import Preprocessing
from ..._core.reduction import BlockSums, block_means, reduced_box, sum_blocks
from ..._core.seeds import SeedGrid, place_seeds
from ..._tiling.grid import TileGrid
from ..._tiling.runner import OutputLayout, OverlappingTile, Runner
from ..._utils.boxes import corners, extents
from ..._utils.progress import Report, part_of
from ..._utils.types import Box, Floats, Longs, Shape
from .labellers import Clusters


class _FitJob(NamedTuple):
    seed_grid: SeedGrid
    method: Method
    grid: TileGrid  # of the image


def fit_centres(
    runner: Runner,
    preprocessing: Preprocessing,
    seed_grid: SeedGrid,
    method: Method,
    report: Report,
) -> list[Clusters]:
    """For each tile, the centres whose search windows meet it.

    The reduced image has tiles of its own, a good many seeds wide however wide the superpixels.
    Each centre is published by the one tile that holds its seed.
    """
    grid = runner.grid
    halo = seed_grid.halo
    shape = extents(reduced_box(tuple(slice(0, n) for n in grid.shape), seed_grid.factors))
    reduced = TileGrid.make(shape, preprocessing.channels, None, tuple(2 * h for h in halo))
    reductions = [(preprocessing, seed_grid.factors)] * len(grid.boxes)
    sums = runner.keep(_reduce, reductions, preprocessing.halo, part_of(report, 0, 0.5))[1]
    needs = [
        [sums[t] for t in grid.meeting(_enlarged(box, seed_grid.factors))] for box in reduced.boxes
    ]
    layout = OutputLayout(reduced, preprocessing.channels)
    means = runner.over(
        runner.image(_means, reduced.boxes, None, np.float32, needs, layout), reduced
    )
    jobs = [_FitJob(seed_grid, method, grid)] * len(reduced.boxes)
    published = means.collect(_fit, jobs, halo, part_of(report, 0.5, 0.5))
    parts = [
        [(np.empty((0, 3 + preprocessing.channels), np.float32), np.empty(0, np.int64))]
        for _ in grid.boxes
    ]
    while published:
        for tile, part in published.pop().items():
            parts[tile].append(part)
    rule = seed_grid.rule(method, reduced=False)
    clusters = []
    for part in parts:
        centres, cells = map(np.concatenate, zip(*part, strict=True))
        part.clear()
        order = np.argsort(cells, kind="stable")
        clusters.append(Clusters(centres[order], cells[order], rule))
    return clusters


def _enlarged(box: Box, factors: Shape) -> Box:
    return tuple(slice(s.start * f, s.stop * f) for s, f in zip(box, factors, strict=True))


def _reduce(job: tuple[Preprocessing, Shape], window: OverlappingTile) -> tuple[None, BlockSums]:
    preprocessing, factors = job
    return None, sum_blocks(window.features(preprocessing), window.core, window.place, factors)


def _means(box: Box, parts: list[BlockSums]) -> Floats:
    return interleaved(block_means(parts, box), extents(box)[2])


def _fit(job: _FitJob, window: OverlappingTile) -> dict[int, tuple[Floats, Longs]]:
    seed_grid, method, planes = job.seed_grid, job.method, planes_of(window.pixels)
    centres, cells, owned = place_seeds(planes, window.box, window.place, seed_grid)
    rule = seed_grid.rule(method, reduced=True)
    centres = fit(
        planes, extents(window.box), centres, rule, method.max_iterations, method.tolerance
    )
    centres, cells = centres[owned], cells[owned]
    positions = (centres[:, :3] + corners(window.box)[0] + 0.5) * seed_grid.factors - 0.5
    centres[:, :3] = np.minimum(positions, np.subtract(job.grid.shape, 1))
    reach = tuple(
        r + 1 for r in seed_grid.rule(method, reduced=False).reach
    )  # a block has a rim of 1
    shared = job.grid.share_out(centres[:, :3], reach)
    published = {}
    for tile, rows in shared.items():
        theirs = centres[rows]
        box = job.grid.boxes[tile]
        theirs[:, :3] -= corners(box)[0]  # so that single precision will do
        published[tile] = theirs.astype(np.float32), cells[rows]
    return published
