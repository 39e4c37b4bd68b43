"""Calibrate: one pass that counts the valid pixels, probes them and may find the subject."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._core.calibration import Calibration, calibrate
from ..._core.foreground import find_foreground
from ..._core.jit import check_compiler
from ..._core.probes import SAMPLE_SIZE, SIDE, Probes, cells_at, probe, spread_out
from ..._core.thumbnail import Thumbnail, assembled, cell_sides, shrink
from ..._tiling.runner import OverlappingTile, Runner
from ..._utils.boxes import corners, extents
from ..._utils.errors import NoValidPixelError
from ..._utils.progress import Report
from ..._utils.types import Bools, Doubles, Shape
from ..request import Request

#: With fewer cells than this, the probes have all but missed a small mask.
_FEW_CELLS = SAMPLE_SIZE // 8


class ImageStatistics(NamedTuple):
    """What calibrating found."""

    shape: Shape
    calibration: Calibration
    valid: int  # pixels
    left_out: float | None  # the share that is not the subject, if that was looked for
    tiles: list[float]  # about how many valid pixels each tile has


class _StatisticsJob(NamedTuple):
    shape: Shape
    spare_cells: int
    sides: Shape | None  # of a thumbnail's cells


class _TileStatistics(NamedTuple):
    """What a tile holds, if the channels that it lacks are lacking everywhere."""

    lacks: Bools
    lacks_wholly: bool  # so that it has no valid pixel if another tile has any of those
    valid: int
    gaps: bool
    probes: Probes
    spare: Doubles
    thumbnail: Thumbnail | None


def image_statistics(
    runner: Runner, request: Request, progress: Report, done: dict[Shape, Any] | None = None
) -> ImageStatistics:
    """Calibrate, and tell the runner's validity of empty channels and of the subject.

    What each tile gave is noted in `done`, with which a cancelled call can be resumed.
    """
    check_compiler()
    grid = runner.grid
    sides = cell_sides(grid.shape, request.spacing, request.channels)
    spare = max(SAMPLE_SIZE // len(grid.boxes), _FEW_CELLS // 4)
    job = _StatisticsJob(grid.shape, spare, sides if request.auto_mask else None)
    halo = 0, *(SIDE * (side % SIDE > 0) for side in grid.tile[1:])  # a default tile needs none
    done, starts = {} if done is None else done, [corners(box)[0] for box in grid.boxes]
    left = [tile for tile, start in enumerate(starts) if start not in done]
    jobs = dict.fromkeys(left, (job, done))
    found = runner.collect(_noted_report, jobs, halo, progress) if left else []
    done.update(zip((starts[tile] for tile in left), found, strict=True))
    reports = [done[start] for start in starts]
    empty = np.logical_and.reduce([report.lacks for report in reports])
    reports = [
        _emptied(each) if each.lacks_wholly and (each.lacks != empty).any() else each
        for each in reports
    ]
    tiles: list[float] = [report.valid for report in reports]
    valid = sum(report.valid for report in reports)
    if not valid:
        raise NoValidPixelError()
    if empty.any():
        runner.validity = replace(runner.validity, empty=tuple(np.flatnonzero(empty).tolist()))
    probes = Probes.joined([report.probes for report in reports])
    if _cells_seen(probes) < _FEW_CELLS:
        spares = np.concatenate([report.spare for report in reports], axis=2)
        probes = Probes.of_cells(spares) if spares.shape[2] > _cells_seen(probes) else probes
    gaps = any(report.gaps for report in reports)
    calibration = calibrate(probes, request.colour, request.method.denoise, request.windows, gaps)
    if not request.auto_mask:
        return ImageStatistics(grid.shape, calibration, valid, None, tiles)
    thumbnail = assembled([each.thumbnail for each in reports if each.thumbnail is not None])
    foreground, inside = find_foreground(thumbnail, sides, calibration.curves)
    inside = min(inside, valid)
    if inside < valid:
        runner.validity = replace(runner.validity, foreground=foreground)
        tiles = [
            n * foreground.within(b).cells.mean() for n, b in zip(tiles, grid.boxes, strict=True)
        ]
    return ImageStatistics(grid.shape, calibration, inside, 1 - inside / valid, tiles)


def _noted_report(
    job: tuple[_StatisticsJob, dict[Shape, Any]], window: OverlappingTile
) -> _TileStatistics:
    """Another process notes it in its own copy, so only work on threads is resumed."""
    job[1][corners(window.place)[0]] = report = _report(job[0], window)
    return report


def _report(job: _StatisticsJob, window: OverlappingTile) -> _TileStatistics:
    core = window.core
    lacks: Any = np.zeros(window.pixels.shape[3], bool)
    if window.present is not None:
        mask = window.data.mask
        lacks = ~window.present[core].any((0, 1, 2), where=mask is None or mask[core][..., None])
    elif window.data.mask is not None:
        lacks[:] = not window.data.mask[core].any()
    invalid = window.valid is not None and not window.valid[core].any()
    if invalid and not lacks.all():
        validity = replace(window.validity, empty=tuple(np.flatnonzero(lacks).tolist()))
        window = OverlappingTile(window.data, window.box, window.place, validity)
    valid, usable = window.valid, window.usable
    count = math.prod(extents(window.place)) if valid is None else np.count_nonzero(valid[core])
    probes = probe(window.pixels, usable, job.shape, window.box, window.place)
    spare = np.empty((9, len(lacks), 0))
    if _cells_seen(probes) < min(_FEW_CELLS, count):
        inside = np.zeros(extents(window.box), bool)
        inside[core] = True if valid is None else valid[core]
        chosen = np.flatnonzero(inside)[spread_out(int(count), job.spare_cells)]
        spare = cells_at(window.pixels, usable, np.unravel_index(chosen, inside.shape))
    gaps = usable is not None and usable.shape[3] > 1 and (usable.any(-1) > usable.all(-1)).any()
    thumbnail = None
    if job.sides is not None:
        there = None if usable is None else usable[core]
        thumbnail = shrink(window.pixels[core], there, window.place, job.sides)
    return _TileStatistics(lacks, invalid, int(count), bool(gaps), probes, spare, thumbnail)


def _emptied(report: _TileStatistics) -> _TileStatistics:
    """The report of a tile that turns out to have no valid pixel."""
    cells, levels, structure, numbers = report.probes
    probes = Probes(cells * np.nan, levels * np.nan, np.zeros_like(structure), numbers)
    thumbnail = report.thumbnail
    if thumbnail is not None:
        zeros = np.zeros_like(thumbnail.sums)
        thumbnail = Thumbnail(thumbnail.box, zeros, zeros, zeros + np.inf, zeros - np.inf)
    return _TileStatistics(report.lacks, True, 0, False, probes, report.spare[..., :0], thumbnail)


def _cells_seen(probes: Probes) -> int:
    return int(np.count_nonzero(~np.isnan(probes.cells[4]).all(1)))
