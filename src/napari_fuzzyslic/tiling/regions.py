"""Peel: the region graph of a whole image, and the ways to bring its count down."""

from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Ints
from ..core.graph import Graph, components, contract
from ..core.merging import Cost, absorb, merge_cheapest
from ..core.method import Method
from ..core.onion import peel
from ..core.tune import T
from .runner import Runner, Tick
from .stitching import Mosaic


@dataclass(frozen=True)
class Regions:
    """A segmentation as tables. Region r has the label r + 1."""

    runner: Runner
    mosaic: Mosaic
    graph: Graph
    lookup: Ints  # each piece's region, or -1

    @property
    def count(self) -> int:
        return self.graph.regions

    def merged(self, pairs: Ints) -> "Regions":
        """With each of the pairs of regions made one."""
        return self._mapped(*components(self.count, pairs)) if len(pairs) else self

    def without_specks(self, size: float) -> "Regions":
        return self.merged(absorb(self.graph, size, np.ones(self.count, bool)))

    def islands(self) -> tuple[Ints, int]:
        """Each region's island, and the number of islands."""
        return components(self.count, self.graph.pairs)

    def without_islands(self, size: int) -> "Regions":
        """With the islands of fewer pixels than `size` made invalid."""
        if size <= 1:
            return self
        islands, _ = self.islands()
        kept = np.bincount(islands, self.graph.sizes)[islands] >= size
        return self._mapped(np.where(kept, np.cumsum(kept) - 1, -1).astype(np.int32), kept.sum())

    def peeled(self, count: int, method: Method, width: float, tick: Tick) -> "Regions":
        """Down to `count` regions, whose typical width is given."""
        if method.peeling == "smallest":
            pull = (method.compactness / width) ** 2
            return self.merged(peel(self.graph, count, self.islands()[0], pull))
        return self.merged(self.cheapest_merges(count, method, width, tick))

    def cheapest_merges(self, count: int, method: Method, width: float, tick: Tick) -> Ints:
        m = method.compactness**2
        cost = Cost(
            T["mpull"] * m / width**2,
            T["floor"] * m / 100,
            T["gamma"],
            T["beta"],
            T["alpha"],
            T["delta"],
        )
        return merge_cheapest(self.graph, count, cost, tick)

    def _mapped(self, lookup: Ints, count: int) -> "Regions":
        graph = contract(self.graph, lookup, int(count))
        return replace(self, graph=graph, lookup=np.append(lookup, np.int32(-1))[self.lookup])
