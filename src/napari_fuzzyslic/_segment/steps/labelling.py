"""Label a tile's pixels, split the labels into connected pieces, and absorb the specks."""

import operator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._core.graph import RegionGraph, components, contract
from ..._core.merging import MergeCost, absorb_small, local_merges
from ..._core.pieces import Runs, graph_from_means, measured_graph, split
from ..._core.preprocessing import Preprocessing
from ..._tiling.runner import OverlappingTile
from ..._utils.boxes import extents
from ..._utils.types import Floats, Ints, Longs, Shape
from .labellers import Clusters, Labeller


@dataclass(frozen=True)
class LabellingJob:
    """The arguments of `label_tile` for one tile. `shape` is that of the whole image."""

    labeller: Labeller
    preprocessing: Preprocessing
    shape: Shape
    spacing: tuple[float, ...]
    speck_size: float
    cost: MergeCost | None  # if the tile is to work out its share of the cheapest merges
    packed: bool  # whether to compress the runs, as they are to be spilled
    kept_share: float = 1 / 3  # about how many of the image's pieces peeling will leave

    @property
    def halo(self) -> Shape:
        return tuple(map(operator.add, self.preprocessing.halo, self.labeller.halo))


class TilePieces(NamedTuple):
    """The connected pieces of one tile as a graph, with what `stitch` needs to join them."""

    graph: RegionGraph
    ids: Longs  # pieces of one id that meet at a seam are one region
    faces: dict[tuple[int, int], Ints]  # by (axis, 0 or -1): the pieces along a seam
    merges: Ints  # the pairs that `local_merges` would merge
    costs: Floats  # for each piece, the cost at which that merged or froze it
    clusters: Clusters | None  # if the tile fitted them itself


def label_tile(job: LabellingJob, tile: OverlappingTile) -> tuple[TilePieces, Runs]:
    """Cut a tile into pieces, and return their graph and their pixels as run lengths.

    A speck on a seam may be the tip of a large region, so it is left until after stitching.
    """
    planes = tile.features(job.preprocessing)
    labels, ids, corner, clusters, means = job.labeller.label(tile, planes)
    raw = split(labels, corner, extents(tile.core_box), job.spacing)
    if means is None:
        graph = measured_graph(raw, planes, tile.core, tile.core_box, job.spacing)
    else:
        graph = graph_from_means(raw, means, job.spacing)
    runs, ids = raw.runs, ids[raw.labels]
    faces = {
        (axis, end): runs.face(axis, end)
        for axis, side in enumerate(tile.core_box)
        for end, inside in ((0, side.start > 0), (-1, side.stop < job.shape[axis]))
        if inside
    }
    interior = np.ones(graph.regions + 1, bool)  # the last stands for invalid pixels
    for face in faces.values():
        interior[face] = False
    interior = interior[:-1]
    if job.speck_size > 1 and len(merged := absorb_small(graph, job.speck_size, interior)):
        lookup, count = components(graph.regions, merged)
        staying = np.ones(graph.regions, bool)
        staying[merged[:, 0]] = False
        survivors = np.empty(count, np.int64)
        survivors[lookup[staying]] = np.flatnonzero(staying)
        graph, ids, interior = contract(graph, lookup, count), ids[survivors], interior[survivors]
        lookup = np.append(lookup, np.int32(-1))
        runs = runs._replace(pieces=lookup.take(runs.pieces))
        faces = {key: lookup[face] for key, face in faces.items()}
    merges_and_costs = np.empty((0, 2), np.int32), np.zeros(graph.regions, np.float32)
    if job.cost is not None and faces:
        merges_and_costs = local_merges(graph, interior, job.cost, job.kept_share)
    pieces = TilePieces(graph, ids, faces, *merges_and_costs, clusters)
    return pieces, runs.packed() if job.packed else runs
