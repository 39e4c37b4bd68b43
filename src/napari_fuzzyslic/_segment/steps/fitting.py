"""Fit the cluster centres on bin means of an image, and hand them to the image's tiles."""

from typing import NamedTuple

import numpy as np

from ..._core.arrays import interleaved, planes_of
from ..._core.clustering import fit
from ..._core.method import Method
from ..._core.preprocessing import Preprocessing
from ..._core.reduction import BinSums, bin_means, reduced_box, sum_bins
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
    """Fit the centres, and return for each tile those whose search windows meet it.

    They are fitted on bin means, which have tiles of their own, a good many seeds wide however
    wide the superpixels. Each centre is taken from the one such tile that holds its seed.
    """
    grid = runner.grid
    halo = seed_grid.halo
    shape = extents(reduced_box(tuple(slice(0, n) for n in grid.shape), seed_grid.factors))
    reduced = TileGrid.make(shape, preprocessing.channels, None, tuple(2 * h for h in halo))
    reductions = [(preprocessing, seed_grid.factors)] * len(grid.boxes)
    sums = runner.keep(_tile_sums, reductions, preprocessing.halo, part_of(report, 0, 0.5))[1]
    covered = (_enlarged(box, seed_grid.factors) for box in reduced.boxes)
    needs = [[sums[index] for index in grid.tiles_meeting(box)] for box in covered]
    layout = OutputLayout(reduced, preprocessing.channels)
    pixels = runner.image(_means, reduced.boxes, None, np.float32, needs, layout)
    means = runner.over(pixels, reduced)
    jobs = [_FitJob(seed_grid, method, grid)] * len(reduced.boxes)
    by_tile = means.collect(_fit, jobs, halo, part_of(report, 0.5, 0.5))
    no_centres = np.empty((0, 3 + preprocessing.channels), np.float32), np.empty(0, np.int64)
    parts = [[no_centres] for _ in grid.boxes]
    while by_tile:
        for index, part in by_tile.pop().items():
            parts[index].append(part)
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


def _tile_sums(job: tuple[Preprocessing, Shape], tile: OverlappingTile) -> tuple[None, BinSums]:
    preprocessing, factors = job
    return None, sum_bins(tile.features(preprocessing), tile.core, tile.core_box, factors)


def _means(box: Box, parts: list[BinSums]) -> Floats:
    return interleaved(bin_means(parts, box), extents(box)[2])


def _fit(job: _FitJob, tile: OverlappingTile) -> dict[int, tuple[Floats, Longs]]:
    """Fit the centres of one tile of bin means.

    Returns, by the index of each tile of the image that they reach, centres and their seeds' cells.
    """
    seed_grid, method, planes = job.seed_grid, job.method, planes_of(tile.pixels)
    centres, cells, owned = place_seeds(planes, tile.box, tile.core_box, seed_grid)
    shape, rule = extents(tile.box), seed_grid.rule(method, reduced=True)
    centres = fit(planes, shape, centres, rule, method.max_iterations, method.tolerance)
    centres, cells = centres[owned], cells[owned]
    positions = (centres[:, :3] + corners(tile.box)[0] + 0.5) * seed_grid.factors - 0.5
    centres[:, :3] = np.minimum(positions, np.subtract(job.grid.shape, 1))
    # One pixel further than the rule reaches, since labelling a tile looks at a halo of 1.
    reach = tuple(r + 1 for r in seed_grid.rule(method, reduced=False).reach)
    by_tile = {}
    for index, rows in job.grid.points_by_tile(centres[:, :3], reach).items():
        theirs = centres[rows]
        theirs[:, :3] -= corners(job.grid.boxes[index])[0]  # so that single precision will do
        by_tile[index] = theirs.astype(np.float32), cells[rows]
    return by_tile
