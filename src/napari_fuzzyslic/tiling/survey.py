"""Calibrate: one pass that counts the valid pixels, probes them and may find the subject."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._errors import NoValidPixelError
from ..core.arrays import Bools, Doubles, Shape, extents
from ..core.calibration import Calibration, calibrate, has_structure
from ..core.jit import check_compiler
from ..core.probes import SAMPLE_SIZE, SIDE, Probes, cells_at, probe, spread_out
from ..core.subject import find_subject
from ..core.thumbnail import Thumbnail, assembled, cell_sides, shrink
from .request import Request
from .runner import Runner, Tick, Window

#: With fewer cells than this, the probes have all but missed a small mask.
_FEW_CELLS = SAMPLE_SIZE // 8
#: A sample of the tiles has at least so many, and grows until so many probes have structure.
_SAMPLED_TILES, _SAMPLED_STRUCTURE = 64, 256


class Survey(NamedTuple):
    """What calibrating found."""

    shape: Shape
    calibration: Calibration
    valid: int  # pixels; an estimate if only some tiles were read
    left_out: float | None  # the share that is not the subject, if that was looked for
    tiles: dict[int, float]  # about how many valid pixels each tile has that was read


class _Job(NamedTuple):
    shape: Shape
    spare_cells: int
    sides: Shape | None  # of a thumbnail's cells


class _Report(NamedTuple):
    """What a tile holds, if the channels that it lacks are lacking everywhere."""

    lacks: Bools
    lacks_wholly: bool  # so that it has no valid pixel if another tile has any of those
    valid: int
    gaps: bool
    probes: Probes
    spare: Doubles
    thumbnail: Thumbnail | None


def survey(runner: Runner, request: Request, tick: Tick, sampled: bool = False) -> Survey:
    """Calibrate, and tell the runner's validity of empty channels and of the subject.

    If `sampled`, only as many tiles are read as a calibration needs.
    """
    check_compiler()
    plan = runner.plan
    sides = cell_sides(plan.shape, request.spacing, request.channels)
    spare = max(SAMPLE_SIZE // len(plan.boxes), _FEW_CELLS // 4)
    job = _Job(plan.shape, spare, sides if request.find_subject else None)
    read = _read_tiles(runner, job, tick, sampled and not request.find_subject)
    empty = np.logical_and.reduce([report.lacks for report in read.values()])
    reports = [
        _emptied(each) if each.lacks_wholly and (each.lacks != empty).any() else each
        for each in read.values()
    ]
    tiles: dict[int, float] = {tile: each.valid for tile, each in zip(read, reports, strict=True)}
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
    if len(read) < len(plan.boxes):
        gaps = not runner.validity.whole or runner.validity.nodata is not None
        valid = (
            valid * math.prod(plan.shape) // sum(math.prod(extents(plan.boxes[t])) for t in read)
        )
    calibration = calibrate(probes, request.colour, request.method.denoise, request.windows, gaps)
    if not request.find_subject:
        return Survey(plan.shape, calibration, valid, None, tiles)
    thumbnail = assembled([each.thumbnail for each in reports if each.thumbnail is not None])
    subject, inside = find_subject(thumbnail, sides, calibration.curves)
    inside = min(inside, valid)
    if inside < valid:
        runner.validity = replace(runner.validity, subject=subject)
        tiles = {t: n * subject.within(plan.boxes[t]).cells.mean() for t, n in tiles.items()}
    return Survey(plan.shape, calibration, inside, 1 - inside / valid, tiles)


def _read_tiles(runner: Runner, job: _Job, tick: Tick, sampled: bool) -> dict[int, _Report]:
    """The reports of all tiles or of a sample that is spread over the image, in raster order."""
    plan, reports = runner.plan, dict[int, _Report]()
    halo = 0, *(SIDE * (side % SIDE > 0) for side in plan.tile[1:])  # a default tile needs none
    order = sorted(range(len(plan.boxes)), key=lambda tile: tile * 0.618034 % 1)
    count = _SAMPLED_TILES if sampled else len(order)
    while tiles := sorted(order[len(reports) : count]):
        found = runner.collect(_report, [job] * len(tiles), halo, tick, tiles=tiles)
        reports.update(zip(tiles, found, strict=True))
        if len(reports) < len(order) and _are_enough([*reports.values()]):
            break
        count *= 2
    return dict(sorted(reports.items()))


def _are_enough(reports: list[_Report]) -> bool:
    """Whether a sample has met much structure in tiles that have all the channels."""
    whole = (report for report in reports if not report.lacks.any())
    return bool(sum(has_structure(each.probes).sum() for each in whole) >= _SAMPLED_STRUCTURE)


def _report(job: _Job, window: Window) -> _Report:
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
        window = Window(window.data, window.box, window.place, validity)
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
    return _Report(lacks, invalid, int(count), bool(gaps), probes, spare, thumbnail)


def _emptied(report: _Report) -> _Report:
    """The report of a tile that turns out to have no valid pixel."""
    cells, levels, structure, numbers = report.probes
    probes = Probes(cells * np.nan, levels * np.nan, np.zeros_like(structure), numbers)
    thumbnail = report.thumbnail
    if thumbnail is not None:
        zeros = np.zeros_like(thumbnail.sums)
        thumbnail = Thumbnail(thumbnail.box, zeros, zeros, zeros + np.inf, zeros - np.inf)
    return _Report(report.lacks, True, 0, False, probes, report.spare[..., :0], thumbnail)


def _cells_seen(probes: Probes) -> int:
    return int(np.count_nonzero(~np.isnan(probes.cells[4]).all(1)))
