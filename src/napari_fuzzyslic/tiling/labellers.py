"""The three sources of a tile's raw labels.

Each gives small labels for the tile's pixels, and for each label a name that holds across tiles.
"""

import math
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ..core import clustering
from ..core.arrays import Doubles, Floats, Ints, Longs, Shape, corners, extents
from ..core.clustering import INVALID, ORPHAN
from ..core.membership import Rule
from .runner import Window


@dataclass(frozen=True)
class Clusters:
    """Labels by fuzzy membership in the centres near a tile; a centre's name is its seed's cell."""

    centres: Floats  # positions count from the tile's corner
    cells: Longs
    rule: Rule

    def label(self, window: Window, planes: Floats) -> tuple[Ints, Longs]:
        core, centres = window.core, self._local(window)
        labels = clustering.new_labels(core)
        window.in_bands(
            lambda rows: clustering.assign(planes, core, rows, centres, self.rule, labels),
            core[1],
            clustering.block_height(planes),
        )
        return labels, np.append(self.cells, [ORPHAN, INVALID])

    def confidence(self, window: Window, planes: Floats, groups: Ints) -> Floats:
        return clustering.confidence(planes, window.core, self._local(window), self.rule, groups)

    def _local(self, window: Window) -> Doubles:
        centres = self.centres.astype(np.float64)
        centres[:, :3] += corners(window.core)[0]
        return centres


class Given:
    """The label image that came with the source."""

    def label(self, window: Window, planes: Floats) -> tuple[Ints, Longs]:
        given = window.data.labels[window.core].ravel()
        firsts = np.flatnonzero(np.append(True, given[1:] != given[:-1]))
        names, labels = np.unique(given[firsts], return_inverse=True)
        lengths = np.diff(firsts, append=given.size)
        return _on_valid(np.repeat(labels.astype(np.int32), lengths), window), names.astype(
            np.int64
        )


@dataclass(frozen=True)
class Pixels:
    """A label for each pixel: the last resort, from which any count can be reached."""

    shape: Shape

    def label(self, window: Window, planes: Floats) -> tuple[Ints, Longs]:
        labels = np.arange(math.prod(extents(window.place)), dtype=np.int32)
        names = np.ravel_multi_index(np.ogrid[window.place], self.shape)
        return _on_valid(labels, window), names.ravel()


Labeller: TypeAlias = Clusters | Given | Pixels


def _on_valid(labels: Ints, window: Window) -> Ints:
    labels = labels.reshape(extents(window.place))
    if window.valid is not None:
        labels[~window.valid[window.core]] = INVALID
    return labels
