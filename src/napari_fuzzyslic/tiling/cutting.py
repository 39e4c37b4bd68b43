"""Assign: label a tile's pixels, split the labels into pieces, and absorb the specks."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..core.arrays import Bools, Ints, Longs, Shape
from ..core.graph import Graph, components, contract
from ..core.merging import Cost, absorb
from ..core.pieces import Runs, split
from ..core.recipe import Recipe
from .labellers import Labeller
from .runner import Window


@dataclass(frozen=True)
class Cut:
    """All that it takes to cut one tile into pieces, the same ones every time."""

    labeller: Labeller
    recipe: Recipe
    shape: Shape
    spacing: tuple[float, ...]
    speck_size: float
    cost: Cost | None  # if the tile is to work out its share of the cheapest merges

    @property
    def halo(self) -> Shape:
        """The filters' halo, and a pixel for the spatial support."""
        return tuple(depth + 1 for depth in self.recipe.halo)


class Pieces(NamedTuple):
    """The connected pieces of one tile."""

    graph: Graph
    names: Longs  # pieces of one name that meet at a seam are one region
    runs: Runs | None
    faces: dict[tuple[int, int], Ints]  # by (axis, 0 or -1): the pieces along a seam


def cut_tile(cut: Cut, window: Window) -> Pieces:
    """Cut a tile. A speck on a seam may be the tip of a large region, so it is left for later."""
    planes = window.features(cut.recipe)
    labels, names = cut.labeller.label(window, planes)
    runs, graph, piece_labels = split(labels, planes, window.core, window.place, cut.spacing)
    faces = {
        (axis, end): runs.face(axis, end)
        for axis, side in enumerate(window.place)
        for end, inside in ((0, side.start > 0), (-1, side.stop < cut.shape[axis]))
        if inside
    }
    merged = absorb(graph, cut.speck_size, interior(graph.regions, faces.values()))
    if len(merged):
        lookup, count = components(graph.regions, merged)
        staying = np.ones(graph.regions, bool)
        staying[merged[:, 0]] = False
        kept_labels = np.empty(count, np.int32)
        kept_labels[lookup[staying]] = piece_labels[staying]
        graph, piece_labels = contract(graph, lookup, count), kept_labels
        lookup = np.append(lookup, np.int32(-1))
        runs = runs._replace(pieces=lookup.take(runs.pieces))
        faces = {key: lookup[face] for key, face in faces.items()}
    return Pieces(graph, names[piece_labels], runs, faces)


def interior(count: int, faces: Iterable[Ints]) -> Bools:
    """Which of a tile's pieces touch no seam."""
    inside = np.ones(count + 1, bool)  # the last stands for invalid pixels
    for face in faces:
        inside[face] = False
    return inside[:-1]
