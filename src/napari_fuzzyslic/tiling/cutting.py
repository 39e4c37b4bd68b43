"""Assign: label a tile's pixels, split the labels into pieces, and absorb the specks."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..core.arrays import Bools, Ints, Longs, Shape, extents
from ..core.graph import Graph, components, contract
from ..core.merging import Cost, absorb
from ..core.pieces import Runs, describe, split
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
    faces: dict[tuple[int, int], Ints]  # by (axis, 0 or -1): the pieces along a seam
    # Two ways to draw the pieces again with less work than cutting the tile anew:
    runs: Runs | None
    absorbed: Ints | None  # what became of each piece before specks were absorbed, then -1


def cut_tile(cut: Cut, window: Window) -> Pieces:
    """Cut a tile. A speck on a seam may be the tip of a large region, so it is left for later."""
    planes = window.features(cut.recipe)
    labels, names = cut.labeller.label(window, planes)
    raw = split(labels, extents(window.place), cut.spacing)
    graph = describe(raw, planes, window.core, window.place, cut.spacing)
    faces = {
        (axis, end): raw.runs.face(axis, end)
        for axis, side in enumerate(window.place)
        for end, inside in ((0, side.start > 0), (-1, side.stop < cut.shape[axis]))
        if inside
    }
    merged = absorb(graph, cut.speck_size, interior(graph.regions, faces.values()))
    lookup, count = components(graph.regions, merged)
    staying = np.ones(graph.regions, bool)
    staying[merged[:, 0]] = False
    kept_names = np.empty(count, np.int64)
    kept_names[lookup[staying]] = names[raw.labels[staying]]
    absorbed = np.append(lookup, np.int32(-1))
    return Pieces(
        contract(graph, lookup, count) if len(merged) else graph,
        kept_names,
        {key: absorbed[face] for key, face in faces.items()},
        raw.runs._replace(pieces=absorbed.take(raw.runs.pieces)),
        absorbed,
    )


def cut_and_forget(cut: Cut, window: Window) -> Pieces:
    """Cut a tile, but keep nothing that grows with its pixels or its noise."""
    pieces = cut_tile(cut, window)
    few_specks = pieces.absorbed is not None and len(pieces.absorbed) < 3 * len(pieces.names)
    return pieces._replace(runs=None, absorbed=pieces.absorbed if few_specks else None)


def cut_again(cut: Cut, window: Window, count: int, absorbed: Ints | None) -> Runs:
    """The runs of the `count` pieces that `cut_tile` found."""
    if absorbed is None:
        runs = cut_tile(cut, window).runs
        assert runs is not None
        absorbed = np.append(np.arange(count, dtype=np.int32), np.int32(-1))
    else:
        labels, _ = cut.labeller.label(window, window.features(cut.recipe))
        runs = split(labels, extents(window.place), cut.spacing).runs
    if runs.pieces.max() + 2 != len(absorbed):
        raise RuntimeError(
            "a tile no longer gives the pieces that it gave before: keep the image unchanged "
            "while its labels are in use, and use workers with one kind of processor"
        )
    return runs._replace(pieces=absorbed.take(runs.pieces))


def interior(count: int, faces: Iterable[Ints]) -> Bools:
    """Which of a tile's pieces touch no seam."""
    inside = np.ones(count + 1, bool)  # the last stands for invalid pixels
    for face in faces:
        inside[face] = False
    return inside[:-1]
