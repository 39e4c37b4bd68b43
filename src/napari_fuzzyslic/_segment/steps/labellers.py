"""The sources of a tile's raw labels.

Each gives small labels for the tile's pixels, and for each label a name that holds across tiles.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from ..._core import clustering
from ..._core.clustering import INVALID, ORPHAN
from ..._core.membership import MembershipRule
from ..._core.method import Method
from ..._core.seeds import SeedGrid, place_seeds
from ..._tiling.runner import OverlappingTile
from ..._utils.boxes import corners, extents
from ..._utils.types import Array, Doubles, Floats, Ints, Longs, Shape


class TileLabels(NamedTuple):
    labels: Ints  # with spare columns after each row
    names: Longs
    corner: Shape = (0, 0, 0)  # where the tile starts in `labels`
    clusters: "Clusters | None" = None  # if the tile found them itself
    means: Doubles | None = None  # of each label, if they are known; positions are in pixels


@dataclass(frozen=True)
class Clusters:
    """Labels by fuzzy membership in the centres near a tile; a centre's name is its seed's cell."""

    centres: Floats  # positions count from the tile's corner
    cells: Longs
    rule: MembershipRule

    #: For the spatial support.
    halo = 1, 1, 1

    def label(self, window: OverlappingTile, planes: Floats) -> TileLabels:
        core, centres = window.core, self._local(window)
        labels = clustering.new_labels(core)
        window.in_bands(
            lambda rows: clustering.assign(planes, core, rows, centres, self.rule, labels),
            core[1],
            clustering.block_height(planes),
        )
        return TileLabels(labels, np.append(self.cells, [ORPHAN, INVALID]))

    def confidence(
        self, window: OverlappingTile, planes: Floats, groups: Ints, chosen: Ints | None
    ) -> Floats:
        centres = self._local(window)
        return clustering.confidence(planes, window.core, centres, self.rule, groups, chosen)

    def _local(self, window: OverlappingTile) -> Doubles:
        centres = self.centres.astype(np.float64)
        centres[:, :3] += corners(window.core)[0]
        return centres


@dataclass(frozen=True)
class SeedLabeller:
    """The same with centres that the tile fits for itself, which saves a pass if they lie close.

    Two tiles agree on a centre near their seam all but exactly, and on its name.
    """

    seed_grid: SeedGrid
    method: Method

    @property
    def halo(self) -> Shape:
        return self.seed_grid.halo

    def label(self, window: OverlappingTile, planes: Floats) -> TileLabels:
        method, rule = self.method, self.seed_grid.rule(self.method, reduced=False)
        centres, cells, _ = place_seeds(planes, window.box, window.place, self.seed_grid)
        shape = extents(window.box)
        bands = partial(
            window.in_bands, rows=slice(0, shape[1]), multiple=clustering.block_height(planes)
        )
        centres = clustering.fit(
            planes, shape, centres, rule, method.max_iterations, method.tolerance, bands
        )
        centres[:, :3] -= corners(window.core)[0]
        clusters = Clusters(centres.astype(np.float32), cells, rule)
        return clusters.label(window, planes)._replace(clusters=clusters)


class GivenLabeller:
    """The label image that came with the source."""

    halo = 0, 0, 0

    def label(self, window: OverlappingTile, planes: Floats) -> TileLabels:
        given = window.data.labels[window.core].ravel()
        firsts = np.flatnonzero(np.append(True, given[1:] != given[:-1]))
        names, labels = np.unique(given[firsts], return_inverse=True)
        lengths = np.diff(firsts, append=given.size)
        return TileLabels(_on_valid(np.repeat(labels, lengths), window), names.astype(np.int64))


@dataclass(frozen=True)
class PixelLabeller:
    """A label for each pixel: the last resort, from which any count can be reached."""

    shape: Shape

    halo = 0, 0, 0

    def label(self, window: OverlappingTile, planes: Floats) -> TileLabels:
        labels = np.arange(math.prod(extents(window.place)), dtype=np.int32)
        names = np.ravel_multi_index(np.ogrid[window.place], self.shape)
        return TileLabels(_on_valid(labels, window), names.ravel())


class Labeller(Protocol):
    @property
    def halo(self) -> Shape:
        """How much of the features it needs around the tile."""

    def label(self, window: OverlappingTile, planes: Floats) -> TileLabels: ...


def _on_valid(flat: Array, window: OverlappingTile) -> Ints:
    labels, shape = clustering.new_labels(window.place), extents(window.place)
    labels[..., : shape[2]] = flat.reshape(shape)
    if window.valid is not None:
        labels[..., : shape[2]][~window.valid[window.core]] = INVALID
    return labels
