"""Assign: label a tile's pixels, split the labels into pieces, and absorb the specks."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._core.graph import RegionGraph, components, contract
from ..._core.merging import MergeCost, absorb, local_merges
from ..._core.pieces import Runs, describe, inherit, split
from ..._core.preprocessing import Preprocessing
from ..._tiling.runner import OverlappingTile
from ..._utils.boxes import extents
from ..._utils.types import Floats, Ints, Longs, Shape
from .labellers import Clusters, Labeller


@dataclass(frozen=True)
class LabellingJob:
    """All that it takes to cut one tile into pieces."""

    labeller: Labeller
    preprocessing: Preprocessing
    shape: Shape
    spacing: tuple[float, ...]
    speck_size: float
    cost: MergeCost | None  # if the tile is to work out its share of the cheapest merges
    packed: bool  # whether the runs are to be put away

    @property
    def halo(self) -> Shape:
        return tuple(
            a + b for a, b in zip(self.preprocessing.halo, self.labeller.halo, strict=True)
        )


class TilePieces(NamedTuple):
    """The connected pieces of one tile."""

    graph: RegionGraph
    names: Longs  # pieces of one name that meet at a seam are one region
    faces: dict[tuple[int, int], Ints]  # by (axis, 0 or -1): the pieces along a seam
    merges: Ints  # these two as from `local_merges`
    prices: Floats
    clusters: Clusters | None


def label_tile(cut: LabellingJob, window: OverlappingTile) -> tuple[TilePieces, Runs]:
    """Cut a tile. A speck on a seam may be the tip of a large region, so it is left for later."""
    planes = window.features(cut.preprocessing)
    labels, names, corner, clusters, means = cut.labeller.label(window, planes)
    raw = split(labels, corner, extents(window.place), cut.spacing)
    if means is None:
        graph = describe(raw, planes, window.core, window.place, cut.spacing)
    else:
        graph = inherit(raw, means, cut.spacing)
    runs, names = raw.runs, names[raw.labels]
    faces = {
        (axis, end): runs.face(axis, end)
        for axis, side in enumerate(window.place)
        for end, inside in ((0, side.start > 0), (-1, side.stop < cut.shape[axis]))
        if inside
    }
    interior = np.ones(graph.regions + 1, bool)  # the last stands for invalid pixels
    for face in faces.values():
        interior[face] = False
    interior = interior[:-1]
    if cut.speck_size > 1 and len(merged := absorb(graph, cut.speck_size, interior)):
        lookup, count = components(graph.regions, merged)
        staying = np.ones(graph.regions, bool)
        staying[merged[:, 0]] = False
        heirs = np.empty(count, np.int64)
        heirs[lookup[staying]] = np.flatnonzero(staying)
        graph, names, interior = contract(graph, lookup, count), names[heirs], interior[heirs]
        lookup = np.append(lookup, np.int32(-1))
        runs = runs._replace(pieces=lookup.take(runs.pieces))
        faces = {key: lookup[face] for key, face in faces.items()}
    foreseen = np.empty((0, 2), np.int32), np.zeros(graph.regions, np.float32)
    if cut.cost is not None and faces:
        foreseen = local_merges(graph, interior, cut.cost)
    return TilePieces(
        graph, names, faces, *foreseen, clusters
    ), runs.packed() if cut.packed else runs
