"""The region graph of a whole image, tied to the tiles that it came from."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._core.graph import RegionGraph, components, contract
from ..._core.merging import absorb
from ..._tiling.runner import Runner
from ..._utils.types import Ints
from .drawing import FittedClusters, draw_confidence, draw_labels
from .stitching import StitchedPieces


@dataclass(frozen=True)
class Regions:
    """A segmentation as tables. Region r has the label r + 1."""

    runner: Runner
    mosaic: StitchedPieces
    graph: RegionGraph
    lookup: Ints  # each piece's region, or -1
    spacing: tuple[float, ...]  # the sides of a pixel, in the graph's units
    fit: FittedClusters | None

    @property
    def count(self) -> int:
        return self.graph.regions

    def labels(self) -> Any:
        return draw_labels(self.runner, self.mosaic, self.lookup + 1)

    def confidence(self) -> Any:
        return draw_confidence(self.runner, self.mosaic, self.lookup + 1, self.fit)

    def merged(self, pairs: Ints) -> "Regions":
        """With each of the pairs of regions made one."""
        return self._mapped(*components(self.count, pairs)) if len(pairs) else self

    def without_specks(self, size: float) -> "Regions":
        if size <= 1 or not (self.graph.sizes < size).any():
            return self
        return self.merged(absorb(self.graph, size, np.ones(self.count, bool)))

    def without_fragments(self, size: float) -> "Regions":
        """With the small regions absorbed that are not the main piece of their name."""
        if size <= 1:
            return self
        movable = np.ones(self.count + 1, bool)  # the last stands for the pieces that have gone
        movable[self.mosaic.owners(self.lookup)[1]] = False
        return self.merged(absorb(self.graph, size, movable[:-1]))

    def islands(self) -> tuple[Ints, int]:
        """Each region's island, and the number of islands."""
        return components(self.count, self.graph.pairs)

    def without_islands(self, size: float) -> "Regions":
        """With the islands of fewer pixels than `size` made invalid."""
        if size <= 1:
            return self
        islands, _ = self.islands()
        kept = np.bincount(islands, self.graph.sizes)[islands] >= size
        return self._mapped(np.where(kept, np.cumsum(kept) - 1, -1).astype(np.int32), kept.sum())

    def _mapped(self, lookup: Ints, count: int) -> "Regions":
        graph = contract(self.graph, lookup, int(count))
        return replace(self, graph=graph, lookup=np.append(lookup, np.int32(-1))[self.lookup])
