"""Calibrate an image in one pass that counts and samples its valid pixels."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._core.calibration import Calibration, calibrate
from ..._core.foreground import find_foreground
from ..._core.jit import check_compiler
from ..._core.probes import SAMPLE_SIZE, SIDE, Probes, cells_at, probe, spread_out
from ..._core.shading import find_shading
from ..._core.thumbnail import Thumbnail, assembled, cell_sides, tile_thumbnail
from ..._tiling.runner import OverlappingTile, Runner
from ..._utils.boxes import corners, extents
from ..._utils.errors import NoValidPixelError
from ..._utils.progress import Report
from ..._utils.types import Bools, Doubles, Shape
from ..request import Request

#: With fewer cells than this, the probes have all but missed a small mask.
_FEW_CELLS = SAMPLE_SIZE // 8


class ImageStatistics(NamedTuple):
    """The calibration of a whole image, and how many of its pixels are valid."""

    shape: Shape
    calibration: Calibration
    valid: int  # pixels
    left_out: float | None  # the share outside the foreground, if that was looked for
    tiles: list[float]  # about how many valid pixels each tile has
    doubts: tuple[str, ...] = ()  # what the foreground keeps, though it may be background


class _StatisticsJob(NamedTuple):
    shape: Shape
    spare_cells: int  # how many to sample if the probes miss a tile's valid pixels
    sides: Shape | None  # of a thumbnail's cells


class _TileStatistics(NamedTuple):
    """One tile's statistics, assuming that a channel it lacks is empty in the whole image."""

    lacks: Bools  # for each channel, whether it has no value in this tile
    lacks_wholly: bool  # whether the tile has no valid pixel if another has any of those channels
    valid: int
    gaps: bool  # whether a valid pixel lacks some channel
    probes: Probes
    spare: Doubles
    thumbnail: Thumbnail | None


def image_statistics(
    runner: Runner, request: Request, report: Report, done: dict[Shape, Any] | None = None
) -> ImageStatistics:
    """Calibrate the runner's image, and record empty channels and the foreground in its validity.

    The foreground is looked for only with `request.auto_mask`. Each tile's statistics are recorded
    in `done`, under the tile's corner, so that a cancelled call can be resumed.
    """
    check_compiler()
    grid = runner.grid
    sides = cell_sides(grid.shape, request.spacing, request.channels)
    spare = max(SAMPLE_SIZE // len(grid.boxes), _FEW_CELLS // 4)
    job = _StatisticsJob(grid.shape, spare, sides if request.auto_mask else None)
    halo = 0, *(SIDE * (side % SIDE > 0) for side in grid.tile[1:])  # a default tile needs none
    done, starts = {} if done is None else done, [corners(box)[0] for box in grid.boxes]
    left = [index for index, start in enumerate(starts) if start not in done]
    jobs = dict.fromkeys(left, (job, done))
    found = runner.collect(_recorded_statistics, jobs, halo, report) if left else []
    done.update(zip((starts[index] for index in left), found, strict=True))
    per_tile = [done[start] for start in starts]
    empty = np.logical_and.reduce([stats.lacks for stats in per_tile])
    per_tile = [
        _emptied(each) if each.lacks_wholly and (each.lacks != empty).any() else each
        for each in per_tile
    ]
    tiles: list[float] = [stats.valid for stats in per_tile]
    valid = sum(stats.valid for stats in per_tile)
    if not valid:
        raise NoValidPixelError()
    if empty.any():
        runner.validity = replace(runner.validity, empty=tuple(np.flatnonzero(empty).tolist()))
    probes = Probes.joined([stats.probes for stats in per_tile])
    shading = None
    if _cells_seen(probes) < _FEW_CELLS:
        spares = np.concatenate([stats.spare for stats in per_tile], axis=2)
        probes = Probes.of_cells(spares) if spares.shape[2] > _cells_seen(probes) else probes
    elif request.method.denoise:
        given = [c for c, window in enumerate(request.windows or ()) if window is not None]
        shading = find_shading(probes, grid.shape, request.colour, given)
    gaps = any(stats.gaps for stats in per_tile)
    settings = request.colour, request.method.denoise, request.windows, gaps
    if shading is None:
        calibration = calibrate(probes, *settings)
    else:
        calibration = replace(calibrate(shading.removed_from(probes), *settings), shading=shading)
    if not request.auto_mask:
        return ImageStatistics(grid.shape, calibration, valid, None, tiles)
    thumbnail = assembled([each.thumbnail for each in per_tile if each.thumbnail is not None])
    curves = (calibration if shading is None else calibrate(probes, *settings)).curves
    foreground, inside, doubts = find_foreground(thumbnail, sides, curves, request.colour)
    inside = min(inside, valid)
    if inside < valid:
        runner.validity = replace(runner.validity, foreground=foreground)
        shares = (foreground.within(box).cells.mean() for box in grid.boxes)
        tiles = [n * share for n, share in zip(tiles, shares, strict=True)]
    return ImageStatistics(grid.shape, calibration, inside, 1 - inside / valid, tiles, doubts)


def _recorded_statistics(
    job: tuple[_StatisticsJob, dict[Shape, Any]], tile: OverlappingTile
) -> _TileStatistics:
    """Return a tile's statistics, and record them in the job's dict.

    Another process records them in its own copy, so only work on threads is resumed.
    """
    job[1][corners(tile.core_box)[0]] = stats = _tile_statistics(job[0], tile)
    return stats


def _tile_statistics(job: _StatisticsJob, tile: OverlappingTile) -> _TileStatistics:
    """Count and probe a tile's valid pixels, and note which channels have no value in it.

    If the probes miss a small mask, spare cells are sampled in it. With `job.sides`, the tile's
    part of the thumbnail is made too.
    """
    core = tile.core
    lacks: Any = np.zeros(tile.pixels.shape[3], bool)
    if tile.present is not None:
        mask = tile.data.mask
        lacks = ~tile.present[core].any((0, 1, 2), where=mask is None or mask[core][..., None])
    elif tile.data.mask is not None:
        lacks[:] = not tile.data.mask[core].any()
    invalid = tile.valid is not None and not tile.valid[core].any()
    if invalid and not lacks.all():
        validity = replace(tile.validity, empty=tuple(np.flatnonzero(lacks).tolist()))
        tile = OverlappingTile(tile.data, tile.box, tile.core_box, validity)
    valid, usable = tile.valid, tile.usable
    count = math.prod(extents(tile.core_box)) if valid is None else np.count_nonzero(valid[core])
    probes = probe(tile.pixels, usable, job.shape, tile.box, tile.core_box)
    spare = np.empty((9, len(lacks), 0))
    if _cells_seen(probes) < min(_FEW_CELLS, count):
        inside = np.zeros(extents(tile.box), bool)
        inside[core] = True if valid is None else valid[core]
        chosen = np.flatnonzero(inside)[spread_out(int(count), job.spare_cells)]
        spare = cells_at(tile.pixels, usable, np.unravel_index(chosen, inside.shape))
    gaps = usable is not None and usable.shape[3] > 1 and (usable.any(-1) > usable.all(-1)).any()
    thumbnail = None
    if job.sides is not None:
        there = None if usable is None else usable[core]
        thumbnail = tile_thumbnail(tile.pixels[core], there, tile.core_box, job.sides)
    return _TileStatistics(lacks, invalid, int(count), bool(gaps), probes, spare, thumbnail)


def _emptied(stats: _TileStatistics) -> _TileStatistics:
    """Return blank statistics for a tile that turns out to have no valid pixel."""
    cells, means, levels, structure, noise, numbers = stats.probes
    zeros = np.zeros_like(structure), np.zeros_like(noise)
    probes = Probes(cells * np.nan, means * np.nan, levels * np.nan, *zeros, numbers)
    thumbnail = stats.thumbnail
    if thumbnail is not None:
        blank = np.zeros_like(thumbnail.sums)
        thumbnail = Thumbnail(thumbnail.box, blank, blank, blank + np.inf, blank - np.inf)
    return _TileStatistics(stats.lacks, True, 0, False, probes, stats.spare[..., :0], thumbnail)


def _cells_seen(probes: Probes) -> int:
    """Count the sampled cells whose centre has a value."""
    return int(np.count_nonzero(~np.isnan(probes.cells[4]).all(1)))
