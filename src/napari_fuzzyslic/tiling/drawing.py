"""Relabel: passes over the tiles once each piece has its label."""

from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Floats, Ints, extents
from ..core.pieces import Runs
from .cutting import Cut, cut_again
from .labellers import Clusters
from .runner import Runner, Window
from .stitching import Mosaic


class _Tile(NamedTuple):
    cut: Cut
    runs: Runs | None
    absorbed: Ints | None
    lookup: Ints  # each piece's label, then 0 for the invalid pixels

    def runs_in(self, window: Window) -> Runs:
        return self.runs or cut_again(self.cut, window, len(self.lookup) - 1, self.absorbed)


def draw_labels(runner: Runner, mosaic: Mosaic, labels: Ints) -> Any:
    """The label image, given each piece's label."""
    return runner.image(_relabel, _tiles(mosaic, labels), mosaic.cuts[0].halo, np.int32)


def draw_confidence(runner: Runner, mosaic: Mosaic, labels: Ints) -> Any:
    """The winning membership. Clusters that ended up in one superpixel count as one."""
    names = np.concatenate(mosaic.names)
    order = np.lexsort((-np.concatenate(mosaic.sizes), names))
    names, largest = np.unique(names[order], return_index=True)
    owners = labels[order[largest]]  # a cluster belongs where its largest piece went
    jobs = []
    for tile in _tiles(mosaic, labels):
        groups = None
        if isinstance(tile.cut.labeller, Clusters):
            cells = tile.cut.labeller.cells
            at = np.minimum(np.searchsorted(names, cells), len(names) - 1)
            owner = np.where(names[at] == cells, owners[at], -1 - cells)
            groups = np.unique(owner, return_inverse=True)[1].astype(np.int32)
        jobs.append((tile, groups))
    return runner.image(_confidence, jobs, mosaic.cuts[0].halo, np.float32)


def _tiles(mosaic: Mosaic, labels: Ints) -> list[_Tile]:
    tiles, first = [], 0
    for cut, runs, absorbed, names, _ in zip(*mosaic, strict=True):
        lookup = np.zeros(len(names) + 1, np.int32)
        lookup[:-1] = labels[first : first + len(names)]
        tiles.append(_Tile(cut, runs, absorbed, lookup))
        first += len(names)
    return tiles


def _relabel(tile: _Tile, window: Window) -> Ints:
    return tile.runs_in(window).paint(tile.lookup)


def _confidence(job: tuple[_Tile, Ints | None], window: Window) -> Floats:
    tile, groups = job
    shares = np.ones(extents(window.place), np.float32)
    if isinstance(tile.cut.labeller, Clusters) and groups is not None and len(groups):
        shares = tile.cut.labeller.confidence(window, window.features(tile.cut.recipe), groups)
    return shares * (_relabel(tile, window) > 0)
