"""Labellers, which give the pixels of a tile their first labels.

Each gives small labels for the tile's pixels, and for each label an id that holds across tiles.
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
    """The labels that a `Labeller` gives one tile, before they are split into pieces."""

    labels: Ints  # with spare columns after each row
    ids: Longs  # of each label
    corner: Shape = (0, 0, 0)  # where the tile starts in `labels`
    clusters: "Clusters | None" = None  # if the tile found them itself
    means: Doubles | None = None  # of each label, if they are known; positions are in pixels


@dataclass(frozen=True)
class Clusters:
    """A labeller that assigns pixels to the fitted centres near a tile, by fuzzy membership.

    A centre's id is the cell of its seed.
    """

    centres: Floats  # positions count from the tile's corner
    cells: Longs
    rule: MembershipRule

    #: For the spatial support.
    halo = 1, 1, 1

    def label(self, tile: OverlappingTile, planes: Floats) -> TileLabels:
        core, centres = tile.core, self._local(tile)
        labels = clustering.new_labels(core)
        tile.in_bands(
            lambda rows: clustering.assign(planes, core, rows, centres, self.rule, labels),
            core[1],
            clustering.block_height(planes),
        )
        return TileLabels(labels, np.append(self.cells, [ORPHAN, INVALID]))

    def confidence(
        self, tile: OverlappingTile, planes: Floats, groups: Ints, chosen: Ints | None
    ) -> Floats:
        """Return each pixel's summed membership in one group of centres.

        `groups` has each centre's group. `chosen` has each pixel's, or is None for that of the
        centre which wins the pixel.
        """
        centres = self._local(tile)
        return clustering.confidence(planes, tile.core, centres, self.rule, groups, chosen)

    def _local(self, tile: OverlappingTile) -> Doubles:
        """Return the centres with positions that count from the corner of the tile's halo."""
        centres = self.centres.astype(np.float64)
        centres[:, :3] += corners(tile.core)[0]
        return centres


@dataclass(frozen=True)
class SeedLabeller:
    """A labeller that places seeds in a tile and its halo, fits them, and assigns the pixels.

    It saves the separate pass of `fit_centres` where seeds are close enough for a halo to hold a
    few rows of them. Two tiles agree on a centre near their seam all but exactly, and on its id.
    """

    seed_grid: SeedGrid
    method: Method

    @property
    def halo(self) -> Shape:
        return self.seed_grid.halo

    def label(self, tile: OverlappingTile, planes: Floats) -> TileLabels:
        method, rule = self.method, self.seed_grid.rule(self.method, reduced=False)
        centres, cells, _ = place_seeds(planes, tile.box, tile.core_box, self.seed_grid)
        shape = extents(tile.box)
        height = clustering.block_height(planes)
        bands = partial(tile.in_bands, rows=slice(0, shape[1]), multiple=height)
        centres = clustering.fit(
            planes, shape, centres, rule, method.max_iterations, method.tolerance, bands
        )
        centres[:, :3] -= corners(tile.core)[0]
        clusters = Clusters(centres.astype(np.float32), cells, rule)
        return clusters.label(tile, planes)._replace(clusters=clusters)


class GivenLabeller:
    """A labeller that reads the label image that came with the source. Its values are the ids."""

    halo = 0, 0, 0

    def label(self, tile: OverlappingTile, planes: Floats) -> TileLabels:
        given = tile.data.labels[tile.core].ravel()
        firsts = np.flatnonzero(np.append(True, given[1:] != given[:-1]))
        ids, labels = np.unique(given[firsts], return_inverse=True)
        lengths = np.diff(firsts, append=given.size)
        return TileLabels(_on_valid(np.repeat(labels, lengths), tile), ids.astype(np.int64))


@dataclass(frozen=True)
class PixelLabeller:
    """A labeller that gives each pixel its own label, from which any count can be reached."""

    shape: Shape

    halo = 0, 0, 0

    def label(self, tile: OverlappingTile, planes: Floats) -> TileLabels:
        labels = np.arange(math.prod(extents(tile.core_box)), dtype=np.int32)
        ids = np.ravel_multi_index(np.ogrid[tile.core_box], self.shape)
        return TileLabels(_on_valid(labels, tile), ids.ravel())


class Labeller(Protocol):
    """A way to label the pixels of one tile, given its features as `planes`."""

    @property
    def halo(self) -> Shape:
        """The depth of features that it needs around the tile."""

    def label(self, tile: OverlappingTile, planes: Floats) -> TileLabels: ...


def _on_valid(flat: Array, tile: OverlappingTile) -> Ints:
    """Lay out flat labels as `TileLabels.labels`, with INVALID where a pixel is not valid."""
    labels, shape = clustering.new_labels(tile.core_box), extents(tile.core_box)
    labels[..., : shape[2]] = flat.reshape(shape)
    if tile.valid is not None:
        labels[..., : shape[2]][~tile.valid[tile.core]] = INVALID
    return labels
