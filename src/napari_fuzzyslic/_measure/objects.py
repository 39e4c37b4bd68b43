"""Label the connected objects of a class map, tile by tile."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage, sparse

from .._core.pooling import renumber
from .._tiling.runner import OverlappingTile
from .._utils.boxes import corners
from .._utils.progress import Report
from .._utils.types import Array, Ints, Longs, Shape
from .aggregation import LabelAggregator
from .frames import Frame


class _TileObjects(NamedTuple):
    """The objects within one tile."""

    classes: Longs
    sizes: Longs
    firsts: Longs  # the flat index in the frame of each object's first pixel
    faces: list[Any]  # for each axis, the objects' numbers in the first and last layer


def find_objects(
    frame: Frame, classes: Sequence[int] | None, min_size: int, report: Report
) -> tuple[Any, Longs]:
    """Return the (z, y, x) labels of the objects in a frame of classes, and each object's class.

    An object is face-connected. Only those of the chosen `classes` (None for all) and of at least
    `min_size` pixels are kept. They are numbered in the order of their first pixels.
    """
    runner = frame.runner(pixels=False)
    grid, halo = runner.grid, (0, 0, 0)
    tiles = runner.collect(_tile_objects, [(classes, grid.shape)] * len(grid.boxes), halo, report)
    kinds, sizes, firsts = (np.concatenate([tile[k] for tile in tiles]) for k in range(3))
    starts = np.cumsum([0, *(len(tile.sizes) for tile in tiles)])
    links = [np.empty((2, 0), np.int64)]
    for index, tile in enumerate(tiles):
        for axis, before in grid.preceding(index).items():
            a, b = tiles[before].faces[axis][1].ravel(), tile.faces[axis][0].ravel()
            pairs = np.array([a + starts[before], b + starts[index]])[:, (a > 0) & (b > 0)] - 1
            links.append(np.unique(pairs[:, kinds[pairs[0]] == kinds[pairs[1]]], axis=1))
    a, b = np.concatenate(links, 1)
    graph = sparse.coo_array((np.ones(len(a), bool), (a, b)), (len(kinds),) * 2)
    aggregator = LabelAggregator([sparse.csgraph.connected_components(graph, directed=False)[1]])
    order = np.argsort(aggregator.extreme(np.minimum, firsts))
    order = order[aggregator.total(sizes)[order] >= min_size]
    numbers = np.zeros(len(aggregator.labels), np.int32)
    numbers[order] = np.arange(1, len(order) + 1)
    jobs = [(classes, part) for part in np.split(numbers[aggregator.rows], starts[1:-1])]
    labels = runner.image(_relabel, jobs, halo, np.int32)
    return labels, aggregator.extreme(np.minimum, kinds)[order]


def _label_objects(values: Array, classes: Sequence[int] | None) -> tuple[Ints, Longs]:
    """Label the objects of the chosen classes in one array, and return their classes too."""
    pieces, kinds = np.zeros(values.shape, np.int32), list[int]()
    for kind in renumber(values)[1].tolist():
        if classes is None or kind in classes:
            own, count = ndimage.label(values == kind)
            np.add(own, len(kinds), out=pieces, where=own > 0)
            kinds += [kind] * count
    return pieces, np.array(kinds, np.int64)


def _tile_objects(job: tuple[Sequence[int] | None, Shape], tile: OverlappingTile) -> _TileObjects:
    """Find the objects within a tile. `job` holds the chosen classes and the frame's shape."""
    pieces, kinds = _label_objects(tile.pixels[..., 0], job[0])
    flat, firsts = pieces.ravel(), np.full(len(kinds) + 1, pieces.size)
    heads = np.flatnonzero(np.diff(flat, prepend=-1))
    np.minimum.at(firsts, flat[heads], heads)
    at = np.transpose(np.unravel_index(firsts[1:], pieces.shape)) + corners(tile.core_box)[0]
    faces = [
        (pieces.take(0, axis), pieces.take(-1, axis))
        if n > pieces.shape[axis]
        else (flat[:0].copy(),) * 2
        for axis, n in enumerate(job[1])
    ]
    return _TileObjects(kinds, np.bincount(flat)[1:], np.ravel_multi_index(at.T, job[1]), faces)


def _relabel(job: tuple[Sequence[int] | None, Ints], tile: OverlappingTile) -> Ints:
    """Label a tile's objects. `job` holds the chosen classes and the objects' final numbers."""
    return np.append(np.int32(0), job[1])[_label_objects(tile.pixels[..., 0], job[0])[0]]
