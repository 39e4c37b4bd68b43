"""Split a tile's labels into face-connected pieces, working on runs of equal labels along x."""

import math
from typing import NamedTuple

import numpy as np

from .arrays import MARGIN, WIDTH, Box, Doubles, Floats, Ints, Longs, Shape, corners
from .clustering import INVALID
from .graph import Graph, components, pool_borders
from .jit import kernel
from .lanes import load, ramp, spread_integer, store, total, where


class Runs(NamedTuple):
    """A label image in run-length form. An invalid run has the piece -1."""

    shape: Shape
    first: Longs  # the runs of row r are first[r]:first[r + 1]
    lengths: Ints
    pieces: Ints

    def paint(self, lookup: Ints) -> Ints:
        """The image of `lookup[piece]`; invalid pixels take the lookup's last entry."""
        painted = np.empty(math.prod(self.shape) + WIDTH, np.int32)
        _paint(self, lookup, painted)
        return painted[:-WIDTH].reshape(self.shape)

    def face(self, axis: int, end: int) -> Ints:
        """The pieces along the first (0) or last (-1) layer of pixels across an axis, flat."""
        depth, height, _ = self.shape
        if axis == 2:
            return self.pieces[self.first[1:] - 1 if end else self.first[:-1]]
        if axis == 0:
            spans = [(depth - 1) * height, depth * height] if end else [0, height]
            chosen = np.arange(*self.first[spans])
        else:
            rows = np.arange(end % height, depth * height, height)
            chosen = np.concatenate([np.arange(self.first[r], self.first[r + 1]) for r in rows])
        return np.repeat(self.pieces[chosen], self.lengths[chosen])


class Split(NamedTuple):
    """A tile's labels as connected pieces."""

    runs: Runs
    labels: Ints  # the label that each piece had
    pairs: Ints  # runs that touch, and the area over which they do
    borders: Floats


def split(labels: Ints, shape: Shape, spacing: tuple[float, ...]) -> Split:
    """Find the pieces of a label image, whose rows may end in spare columns."""
    depth, height, width = shape
    first = np.empty(depth * height + 1, np.int64)
    stops = np.empty(depth * height * width + 1, np.int32)
    count = _find_runs(labels, width, first, stops)
    names, lengths = np.empty(count, np.int32), np.empty(count, np.int32)
    joins = np.empty((count * (2 if depth == 1 else 4), 2), np.int32)
    pairs = np.empty((len(joins) + count, 2), np.int32)
    borders = np.empty(len(pairs), np.float32)
    joined, touching = _link_runs(
        labels, width, face_areas(spacing), first, stops, names, lengths, joins, pairs, borders
    )
    lookup, found = components(count, joins[:joined])
    piece_names = np.empty(found, np.int32)
    piece_names[lookup] = names
    valid = piece_names != INVALID
    if not valid.all():
        lookup = np.where(valid, np.cumsum(valid) - 1, -1).astype(np.int32)[lookup]
        piece_names = piece_names[valid]
    runs = Runs(shape, first, lengths, lookup)
    return Split(runs, piece_names, pairs[:touching], borders[:touching])


def describe(
    pieces: Split, planes: Floats, core: Box, place: Box, spacing: tuple[float, ...]
) -> Graph:
    """The graph of the pieces of the planes' `core`, which lies at `place` in the image."""
    sums = np.zeros((len(pieces.labels), 4 + len(planes)))
    _sum_pieces(pieces.runs, planes, corners(core)[0], sums)
    sizes = sums[:, 0].copy()
    means = sums[:, 1:] / sizes[:, None]
    means[:, :3] = (means[:, :3] + corners(place)[0]) * spacing
    links = pool_borders(pieces.pairs, pieces.borders, pieces.runs.pieces, sizes)
    return Graph(sizes, means.astype(np.float32), *links)


def face_areas(spacing: tuple[float, ...]) -> tuple[float, ...]:
    """The area of a pixel's face across each axis."""
    z, y, x = spacing
    return y * x, z * x, z * y


@kernel
def _find_runs(labels: Ints, width: int, first: Longs, stops: Ints) -> int:
    """List where each run stops; those of row r are `first[r]:first[r + 1]`."""
    count = np.uint64(0)
    for z in range(labels.shape[0]):
        for y in range(labels.shape[1]):
            first[z * labels.shape[1] + y] = count
            row = labels[z, y]
            for x in range(width - 1):
                stops[count] = x + 1  # kept only if the next line moves on: no branch to miss
                count += np.uint64(row[x] != row[x + 1])
            stops[count] = width
            count += np.uint64(1)
    first[-1] = count
    return np.int64(count)  # type: ignore[return-value]


@kernel
def _link_runs(
    labels: Ints,
    width: int,
    areas: tuple[float, ...],
    first: Longs,
    stops: Ints,
    names: Ints,
    lengths: Ints,
    joins: Ints,
    pairs: Ints,
    borders: Floats,
) -> tuple[int, int]:
    """Name the runs, and list those that touch: in `joins` if their names are equal."""
    height = labels.shape[1]
    joined = touching = 0
    for z in range(labels.shape[0]):
        for y in range(height):
            row, start = z * height + y, 0
            for run in range(first[row], first[row + 1]):
                names[run], lengths[run] = labels[z, y, start], stops[run] - start
                pairs[touching, 0], pairs[touching, 1], borders[touching] = run - 1, run, areas[2]
                touching += start > 0
                start = stops[run]
            for axis in range(int(z == 0), 1 + (y > 0)):
                a, b, x = first[row - (height if axis == 0 else 1)], first[row], 0
                while x < width:
                    stop_a, stop_b = stops[a], stops[b]
                    stop, same = min(stop_a, stop_b), names[a] == names[b]
                    joins[joined, 0], joins[joined, 1] = a, b  # both written, one kept: no branch
                    pairs[touching, 0], pairs[touching, 1] = a, b
                    borders[touching] = (stop - x) * areas[axis]
                    joined += same
                    touching += not same
                    a += stop_a == stop
                    b += stop_b == stop
                    x = stop
    return joined, touching


@kernel
def _sum_pieces(runs: Runs, planes: Floats, corner: Shape, sums: Doubles) -> None:
    """Each piece's size, and its sums of z, y, x and the features."""
    for z in range(runs.shape[0]):
        for y in range(runs.shape[1]):
            row, start = z * runs.shape[1] + y, 0
            for run in range(runs.first[row], runs.first[row + 1]):
                piece, length = runs.pieces[run], runs.lengths[run]
                if piece >= 0:
                    sums[piece, 0] += length
                    sums[piece, 1] += length * z
                    sums[piece, 2] += length * y
                    sums[piece, 3] += length * (start + (length - 1) / 2)
                    for x in range(0, length, WIDTH):
                        inside, column = ramp() < length - x, MARGIN + corner[2] + start + x
                        for c in range(len(planes)):
                            pixels = load(planes, (c, corner[0] + z, corner[1] + y, column))
                            sums[piece, 4 + c] += total(where(inside, pixels, 0))
                start += length


@kernel
def _paint(runs: Runs, lookup: Ints, out: Ints) -> None:
    start = 0
    for run in range(len(runs.pieces)):
        label = spread_integer(lookup[runs.pieces[run]])
        for x in range(start, start + runs.lengths[run], WIDTH):
            store(out, (x,), label)  # the next run overwrites what is too much
        start += runs.lengths[run]
