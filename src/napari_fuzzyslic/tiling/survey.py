"""Calibrate: count the valid pixels and sample them."""

import math

import numpy as np

from ..core.arrays import Doubles, Shape, extents
from ..core.calibration import SAMPLE_SIZE, lattice, neighbourhoods
from .runner import Runner, Tick, Window

_HALO = (0, 1, 1)


def survey(runner: Runner, tick: Tick) -> tuple[int, Doubles]:
    """The number of valid pixels, and a sample of their neighbourhoods."""
    tiles, wanted = len(runner.plan.boxes), SAMPLE_SIZE
    halo = tuple(
        depth * (side % 16 > 0) for depth, side in zip(_HALO, runner.plan.tile, strict=True)
    )
    parts = runner.collect(_on_lattice, [(runner.plan.shape, wanted)] * tiles, halo, tick)
    counts = [count for count, _ in parts]
    valid, samples = sum(counts), [sample for _, sample in parts]
    if sum(sample.shape[2] for sample in samples) < min(wanted, valid) / 8:
        stride = math.ceil(valid / wanted)  # the lattice has all but missed a small mask
        earlier = np.cumsum(counts) - counts
        jobs = [slice(-int(count) % stride, None, stride) for count in earlier]
        samples = runner.collect(_among_valid, jobs, _HALO, tick)
    return valid, np.concatenate(samples, axis=2)


def _on_lattice(job: tuple[Shape, int], window: Window) -> tuple[int, Doubles]:
    points = lattice(*job, window.place)
    points = tuple(axis - side.start for axis, side in zip(points, window.box, strict=True))
    valid = window.valid
    count = (
        math.prod(extents(window.place)) if valid is None else np.count_nonzero(valid[window.core])
    )
    return int(count), neighbourhoods(window.pixels, valid, points)


def _among_valid(chosen: slice, window: Window) -> Doubles:
    usable = np.zeros(extents(window.box), bool)
    usable[window.core] = True if window.valid is None else window.valid[window.core]
    points = np.unravel_index(np.flatnonzero(usable)[chosen], usable.shape)
    return neighbourhoods(window.pixels, window.valid, points)
