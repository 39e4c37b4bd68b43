"""Bring the regions of the downsampled image to full resolution, and refine their boundaries."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._core import refinement
from ..._core.pieces import Runs
from ..._core.pooling import renumber
from ..._core.preprocessing import Preprocessing
from ..._core.reduction import reduced_box
from ..._core.refinement import BoundaryCost
from ..._tiling.grid import LEAST_SIDE
from ..._tiling.runner import Handle, OverlappingTile
from ..._utils.boxes import corners, extents, relative
from ..._utils.progress import Report, part_of
from ..._utils.types import Array, Box, Doubles, Floats, Ints, Longs, Shape
from .labellers import TileLabels
from .labelling import LabellingJob, TilePieces, label_tile
from .regions import Regions


@dataclass(frozen=True)
class RefinedLabeller:
    """A labeller that enlarges the regions of the downsampled image and refines their borders.

    A region's number is its id.
    """

    factors: Shape
    rule: BoundaryCost
    regions: Longs  # those that the tile and its halo meet
    means: Doubles  # of each, with the positions in pixels
    bins: Ints  # for each bin under the tile and its halo, a row of those two, or -1

    @property
    def halo(self) -> Shape:
        return (self.rule.halo,) * 3

    def label(self, tile: OverlappingTile, planes: Floats) -> TileLabels:
        shape, origin, means = extents(tile.box), corners(tile.box)[0], self.means
        labels = refinement.refine_boundaries(
            planes, shape, origin, self.bins, self.factors, means, self.rule
        )
        starts = zip(refinement.first_pixel(labels), corners(tile.core)[0], strict=True)
        return TileLabels(labels, self.regions, tuple(map(sum, starts)), means=means)


class Refinement(NamedTuple):
    """The settings that all tiles share when their boundaries are refined."""

    factors: Shape
    rule: BoundaryCost
    preprocessing: Preprocessing
    shape: Shape
    spacing: tuple[float, ...]  # of the source
    packed: bool  # as in `LabellingJob`


def refine_tiles(
    coarse: Regions, settings: Refinement, report: Report
) -> tuple[list[TilePieces], list[Handle]]:
    """Cut every tile of the source into the `coarse` regions, with refined boundaries.

    Returns each tile's pieces and a handle to its run lengths, for `stitch`.
    """
    runner, grid, factors = coarse.runner, coarse.runner.grid, settings.factors
    # Cut short, a halo moves a pixel here and there, and stitching still makes regions whole.
    halo = tuple(min(n + settings.rule.halo, LEAST_SIDE) for n in settings.preprocessing.halo)
    boxes = [reduced_box(grid.grown(box, halo), factors) for box in grid.boxes]
    in_bins = tuple(-(-depth // f) + 1 for depth, f in zip(halo, factors, strict=True))
    # Downsampled tiles are so small that a task for each would cost more than its work.
    groups, members = grid.reduced(factors).grouped(tuple(min(f, 2) for f in factors))
    reduced, wanted = runner.over(coarse.labels(), groups), [[boxes[i] for i in m] for m in members]
    regions, bins = reduced.keep(_renumbered, wanted, in_bins, part_of(report, 0, 0))
    del reduced
    places = sorted((i, group, at) for group, m in enumerate(members) for at, i in enumerate(m))
    jobs = [
        (settings, at, regions[g][at], coarse.graph.means[regions[g][at]]) for _, g, at in places
    ]
    needs = [[bins[group]] for _, group, _ in places]
    return runner.keep(_refine_tile, jobs, halo, report, needs, persistent=True)


def _renumbered(boxes: list[Box], tile: OverlappingTile) -> tuple[list[Longs], list[Array]]:
    """Return the regions in each box of the downsampled labels, and each bin's row in that list."""
    found = [renumber(tile.pixels[relative(box, tile.box)]) for box in boxes]
    narrow = [rows.astype(np.min_scalar_type(-len(labels) - 1)) for rows, labels in found]
    return [labels - 1 for _, labels in found], narrow


def _refine_tile(
    job: tuple[Refinement, int, Longs, Floats], tile: OverlappingTile, bins: Sequence[list[Array]]
) -> tuple[TilePieces, Runs]:
    """Run `label_tile` on one tile, given the coarse regions that it meets and their means.

    The job's number is the tile's place among the `bins` of its group.
    """
    (factors, rule, preprocessing, shape, spacing, packed), at, regions, given = job
    means, steps = given.astype(np.float64), np.multiply(spacing, factors)
    # In 64ths of a pixel, which single precision holds exactly from any tile's corner.
    means[:, :3] = np.round(((means[:, :3] / steps + 0.5) * factors - 0.5) * 64) / 64
    labeller = RefinedLabeller(factors, rule, regions, means, bins[0][at].astype(np.int32))
    labelling = LabellingJob(labeller, preprocessing, shape, spacing, 0, None, packed)
    return label_tile(labelling, tile)
