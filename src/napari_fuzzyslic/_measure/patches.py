"""Find the patches of a class map tile by tile, and join them into one graph.

Each tile also labels the last layer of pixels of the tiles before it. Pieces that share a pixel
there are one patch, so the graph does not depend on the tiles.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from .._core.graph import components
from .._core.pooling import renumber
from .._tiling.runner import Handle, OverlappingTile, Runner
from .._utils.boxes import corners, relative
from .._utils.progress import Report
from .._utils.types import Array, Box, Doubles, Ints, Longs, Shape


class Totals(NamedTuple):
    """Sums and maxima of values, with a row for each value and a column for each item."""

    sums: Doubles
    highs: Doubles

    @classmethod
    def of(cls, into: Array, count: int, sums: Any, highs: Any) -> "Totals":
        """Pool the entries of each array in `sums` and in `highs` into the items `into`."""
        summed = [np.bincount(into, values, count) for values in sums]
        highest = np.full((len(highs), count), -np.inf)
        for row, values in zip(highest, highs, strict=True):
            np.maximum.at(row, into, np.asarray(values, float))
        return cls(np.array(summed, float), highest)

    def take(self, items: Array) -> "Totals":
        return Totals(self.sums[:, items], self.highs[:, items])


class PatchGraph(NamedTuple):
    """Patches, and the pairs of them that touch.

    The first sum is a patch's size, or a border's area. A patch's first maxima are its class and
    the negated flat index of its first pixel. With `Pieces.layers`, sums go on with each layer and
    its square, and maxima with each layer; a patch's sums end with the moments of its coordinates.
    """

    patches: Totals
    pairs: Ints  # (2, borders)
    borders: Totals

    @property
    def sizes(self) -> Array:
        return np.asarray(self.patches.sums[0])

    @property
    def classes(self) -> Longs:
        return np.asarray(self.patches.highs[0], np.int64)

    def joined(self, links: Array) -> tuple["PatchGraph", Ints]:
        """Join the pairs of patches in `links`; return the graph, and each patch's new index."""
        lookup, count = components(len(self.sizes), np.ascontiguousarray(links.T, np.int32))
        return self.relabelled(lookup, count), lookup

    def relabelled(self, lookup: Array, count: int) -> "PatchGraph":
        """Return the graph of `count` patches in which patch i is part of ``lookup[i]``."""
        a, b = np.sort(lookup[self.pairs], axis=0).astype(np.int64)
        keys, into = np.unique((a << 32 | b)[a != b], return_inverse=True)
        borders = Totals.of(into, len(keys), *self.borders.take(a != b))
        pairs = np.array([keys >> 32, keys & 0xFFFFFFFF], np.int32)
        return PatchGraph(Totals.of(lookup, count, *self.patches), pairs, borders)


class Pieces(NamedTuple):
    """The labels, from 1, of the pieces in a box, with the classes and any further layers there."""

    labels: Ints
    classes: Array
    layers: Sequence[Array] = ()


class Patches(NamedTuple):
    """A frame's graph, with the patches in the order of their first pixels, and where they lie."""

    graph: PatchGraph
    members: list[Ints]  # for each tile, the patch of each of its pieces; -1 for none
    runner: Runner
    runs: list[Handle]

    def draw(self, values: Array) -> Any:
        """Return a (z, y, x) image with each patch's value, or else 0; lazy for a lazy map."""
        values = np.append(values, values.dtype.type(0))
        jobs = [values[np.append(-1, own)] for own in self.members]
        return self.runner.image(_draw, jobs, None, values.dtype.type, [[r] for r in self.runs])


def connected(classes: Sequence[int] | None, tile: OverlappingTile, box: Box) -> Pieces:
    """Label the face-connected pieces of some classes (None for all) in a box of a tile."""
    values = (tile.pixels[..., 0] if tile.data.labels is None else tile.data.labels)[box]
    labels, total = np.zeros(values.shape, np.int32), 0
    for kind in renumber(values)[1].tolist():
        if classes is None or kind in classes:
            own, count = ndimage.label(values == kind)
            np.add(own, total, out=labels, where=own > 0)
            total += count
    return Pieces(labels, values)


def find_patches(
    runner: Runner,
    label: Callable[[OverlappingTile, Box], Pieces],
    report: Report,
    areas: Sequence[float] = (),
    halo: Shape = (1, 1, 1),
) -> Patches:
    """Run `label` on every tile, and join its pieces.

    Borders are measured only if `areas` has the area of a pixel's face across each axis.
    """
    grid = runner.grid
    jobs = [partial(_tile_graph, label, areas, grid.shape)] * len(grid.boxes)
    try:
        tiles, runs = runner.keep(_find_pieces, jobs, halo, report, persistent=True)
    except BaseException:
        runner.finish(failed=True)
        raise
    graphs, faces = zip(*tiles, strict=True)
    starts = np.cumsum([0, *(len(graph.sizes) for graph in graphs)])
    links = [np.empty((2, 0), np.int64)]
    for index, own in enumerate(faces):
        for axis, before in grid.preceding(index).items():
            a, b = faces[before][axis][1].astype(np.int64), own[axis][0]
            keys = np.unique((a << 32 | b)[a > 0])
            links.append(
                np.array([keys >> 32, keys & 0xFFFFFFFF]) + starts[[[before], [index]]] - 1
            )
    patches, borders = (
        Totals(*(np.concatenate([g[part][k] for g in graphs], 1) for k in (0, 1)))
        for part in (0, 2)
    )
    pairs = np.concatenate([g.pairs + start for g, start in zip(graphs, starts, strict=False)], 1)
    del tiles, graphs, faces
    graph, lookup = PatchGraph(patches, pairs, borders).joined(np.concatenate(links, 1))
    # A piece that lies only in a corner of those layers has no pixel, and so comes last.
    ranks = np.argsort(np.argsort(-graph.patches.highs[1])).astype(np.int32)
    count = np.count_nonzero(graph.sizes)
    graph = graph.relabelled(ranks, len(ranks))
    graph = graph._replace(patches=graph.patches.take(np.arange(count)))
    members = np.where(ranks < count, ranks, -1)[lookup]
    return Patches(graph, np.split(members, starts[1:-1]), runner, runs)


def _find_pieces(job: Callable[[OverlappingTile], Any], tile: OverlappingTile) -> Any:
    return job(tile)


def _tile_graph(
    label: Callable[[OverlappingTile, Box], Pieces],
    areas: Sequence[float],
    shape: Shape,
    tile: OverlappingTile,
) -> Any:
    """Return a tile's graph and its labels on the seams, and then its labels as runs, to keep."""
    box = tuple(slice(max(side.start - 1, 0), side.stop) for side in tile.core_box)
    labels, classes, layers = label(tile, relative(box, tile.box))
    core, count = relative(tile.core_box, box), int(labels.max(initial=0))

    # Runs along x are enough for the sizes, classes and first pixels.
    own = np.ascontiguousarray(labels[core])
    flat = own.ravel()
    heads = np.flatnonzero(np.append(True, flat[1:] != flat[:-1]))
    lengths = np.diff(heads, append=flat.size)
    runs = own.shape, flat[heads], lengths.astype(np.int32)
    if layers:
        heads, lengths = np.arange(flat.size), np.ones(flat.size)
    heads, lengths = heads[flat[heads] > 0], lengths[flat[heads] > 0]
    at = np.unravel_index(heads, own.shape)
    place = [index + first for index, first in zip(at, corners(tile.core_box)[0], strict=True)]
    values = [layer[core][at].astype(float) for layer in layers]
    sums = [lengths, *values, *(each**2 for each in values)]
    if layers:
        sums += [*place, *(place[i] * place[j] for i in range(3) for j in range(i, 3))]
    highs = [classes[core][at], -np.ravel_multi_index(place, shape), *values]
    patches = Totals.of(flat[heads] - 1, count, sums, highs)

    found = [np.empty((3 + len(layers), 0))]
    for axis, area in enumerate(areas):
        before, after = (
            (*core[:axis], side, *core[axis + 1 :]) for side in (slice(-1), slice(1, None))
        )
        a, b = labels[before], labels[after]
        touch = np.nonzero((a != b) & (a > 0) & (b > 0))
        lower = [np.minimum(layer[before][touch], layer[after][touch]) for layer in layers]
        found.append(np.array([a[touch] - 1, b[touch] - 1, np.full(len(touch[0]), area), *lower]))
    pairs, (weights, *values) = np.split(np.concatenate(found, 1), [2])
    borders = Totals(
        np.array([weights, *(weights * each for each in values)]),
        np.reshape(values, (len(values), len(weights))),
    )
    graph = PatchGraph(patches, pairs.astype(np.int32), borders).relabelled(np.arange(count), count)
    narrow = np.min_scalar_type(count)
    faces = [
        [labels[*core[:axis], end, *core[axis + 1 :]].astype(narrow) for end in (0, -1)]
        if shape[axis] > own.shape[axis]
        else []
        for axis in range(3)
    ]
    return (graph, faces), runs


def _draw(values: Array, parts: Sequence[Any]) -> Array:
    shape, labels, lengths = parts[0]
    return np.repeat(values[labels], lengths).reshape(shape)
