"""Make the image that is clustered: the source, scaled and downsampled to bin means."""

from dataclasses import replace

import numpy as np

from ..._core.arrays import interleaved
from ..._core.preprocessing import Preprocessing
from ..._core.reduction import reduced
from ..._tiling.grid import TileGrid
from ..._tiling.runner import OutputLayout, OverlappingTile, Runner
from ..._utils.boxes import relative
from ..._utils.progress import Report
from ..._utils.types import Box, Floats, Shape


def downsample(
    runner: Runner, scaling: Preprocessing, filters: Preprocessing, factors: Shape, report: Report
) -> tuple[Runner, Preprocessing]:
    """Return a runner for the downsampled image, and the preprocessing that filters it.

    The image is made in one pass and kept, so the source is not read again however often it is
    used. `factors` are the sides of a bin.
    """
    whole = factors == (1, 1, 1)
    if whole and not runner.lazy:  # scaling an image in memory again costs less than keeping it
        return runner, filters
    parts = runner.grid.reduced(factors)
    halo = tuple(  # a bin reaches into the tile before only if the tiles' edges cut it
        depth + max(edge % factor for edge in edges[:-1])
        for depth, factor, edges in zip(scaling.halo, factors, runner.grid.edges, strict=True)
    )
    layout = OutputLayout(parts, scaling.channels)
    jobs = [(scaling, factors, bins) for bins in parts.boxes]
    pixels = runner.image(_downsample_tile, jobs, halo, np.float32, None, layout, report)
    grid = runner.grid if whole else TileGrid.make(parts.shape, scaling.channels, None)
    return runner.over(pixels, grid), replace(filters, prescaled=True)


def _downsample_tile(job: tuple[Preprocessing, Shape, Box], tile: OverlappingTile) -> Floats:
    """Return the means of the job's box of bins, as (z, y, x, channel)."""
    preprocessing, factors, bins = job
    covered = tuple(
        slice(side.start * f, min(side.stop * f, end.stop))
        for side, f, end in zip(bins, factors, tile.box, strict=True)
    )
    planes = tile.scaled(preprocessing)
    if factors != (1, 1, 1) or covered != tile.box:
        planes = reduced(planes, relative(covered, tile.box), factors)
    return interleaved(planes, bins[2].stop - bins[2].start)
