"""The regions of a whole image, as a graph that can be merged and drawn."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._core.graph import RegionGraph, components, contract
from ..._core.merging import absorb_small
from ..._tiling.runner import Runner
from ..._utils.types import Ints
from .drawing import FittedClusters, draw_confidence, draw_labels
from .stitching import StitchedPieces


@dataclass(frozen=True)
class Regions:
    """A segmentation as a region graph and its tiles' pieces. Region r has label r + 1."""

    runner: Runner
    pieces: StitchedPieces
    graph: RegionGraph
    lookup: Ints  # each piece's region, or -1
    spacing: tuple[float, ...]  # the sides of a pixel, in the graph's units
    fit: FittedClusters | None

    @property
    def count(self) -> int:
        return self.graph.regions

    def labels(self) -> Any:
        return draw_labels(self.runner, self.pieces, self.lookup + 1)

    def confidence(self) -> Any:
        return draw_confidence(self.runner, self.pieces, self.lookup + 1, self.fit)

    def merged(self, pairs: Ints) -> "Regions":
        """Return the regions with each of `pairs` made one."""
        return self._mapped(*components(self.count, pairs)) if len(pairs) else self

    def without_specks(self, size: float) -> "Regions":
        """Return the regions with those under `size` pixels absorbed by a neighbour."""
        if size <= 1 or not (self.graph.sizes < size).any():
            return self
        return self.merged(absorb_small(self.graph, size, np.ones(self.count, bool)))

    def without_fragments(self, size: float) -> "Regions":
        """Absorb the regions under `size` pixels into their neighbours.

        One that holds the largest piece of a cluster or of a given label stays.
        """
        if size <= 1:
            return self
        movable = np.ones(self.count + 1, bool)  # the last stands for the pieces that have gone
        movable[self.pieces.owners(self.lookup)[1]] = False
        return self.merged(absorb_small(self.graph, size, movable[:-1]))

    def islands(self) -> tuple[Ints, int]:
        """Return each region's island (connected patch of valid pixels), and their number."""
        return components(self.count, self.graph.pairs)

    def without_islands(self, size: float) -> "Regions":
        """Return the regions with the islands of fewer than `size` pixels made invalid."""
        if size <= 1:
            return self
        islands, _ = self.islands()
        kept = np.bincount(islands, self.graph.sizes)[islands] >= size
        return self._mapped(np.where(kept, np.cumsum(kept) - 1, -1).astype(np.int32), kept.sum())

    def _mapped(self, lookup: Ints, count: int) -> "Regions":
        """Renumber the regions by `lookup` into `count` new ones; -1 drops a region."""
        graph = contract(self.graph, lookup, int(count))
        return replace(self, graph=graph, lookup=np.append(lookup, np.int32(-1))[self.lookup])
