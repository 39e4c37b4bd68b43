"""Split a tile's labels into face-connected pieces, working on runs of equal labels along x."""

import math
from typing import NamedTuple

import numpy as np

from .._utils.boxes import corners
from .._utils.types import Box, Doubles, Floats, Ints, Longs, Shape
from .arrays import MARGIN, WIDTH
from .clustering import INVALID
from .graph import RegionGraph, components, pool_borders
from .jit import kernel
from .lanes import equal_bits, load, lowest_bit, ramp, spread_integer, store, total, where


class Runs(NamedTuple):
    """A label image in run-length form. An invalid run has the piece -1."""

    shape: Shape
    first: Longs  # the runs of row r are first[r]:first[r + 1]
    lengths: Ints
    pieces: Ints

    def paint(self, lookup: Ints) -> Ints:
        """Return the image of `lookup[piece]`; invalid pixels take the lookup's last entry."""
        painted = np.empty(math.prod(self.shape) + WIDTH, np.int32)
        lengths, pieces = (each.astype(np.int32, copy=False) for each in self[2:])
        _paint(lengths, pieces, lookup, painted)
        return painted[:-WIDTH].reshape(self.shape)

    def packed(self) -> "Runs":
        """Return the runs in the smallest integer types that hold them, for storage."""
        lengths = self.lengths.astype(np.min_scalar_type(self.shape[2]))
        pieces = self.pieces.astype(np.min_scalar_type(-2 - int(self.pieces.max())))
        return self._replace(lengths=lengths, pieces=pieces)

    def face(self, axis: int, end: int) -> Ints:
        """Return the pieces in the first (0) or last (-1) layer of pixels across an axis, flat."""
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
    """A tile's labels, split into connected pieces."""

    runs: Runs
    labels: Ints  # the label that each piece had
    pairs: Ints  # runs that touch, and the area over which they do
    borders: Floats


def split(labels: Ints, corner: Shape, shape: Shape, spacing: tuple[float, ...]) -> Split:
    """Find the connected pieces in the box of `labels` that has this `corner` and `shape`.

    Returns the box as runs that each have a piece, the label of each piece, and which runs touch.
    Pixels labelled INVALID form no piece. Each row of `labels` must go on past the box, since the
    kernel reads whole vectors.
    """
    depth, height, width = shape
    first = np.empty(depth * height + 1, np.int64)
    stops, values = np.empty((2, depth * height * width), np.int32)
    count = _find_runs(labels, corner, shape, first, stops, values)
    values, lengths = values[:count], np.empty(count, np.int32)
    joins = np.empty((count * (2 if depth == 1 else 4), 2), np.int32)
    pairs = np.empty((len(joins) + count, 2), np.int32)
    borders = np.empty(len(pairs), np.float32)
    joined, touching = _link_runs(
        shape, face_areas(spacing), first, stops, values, lengths, joins, pairs, borders
    )
    lookup, found = components(count, joins[:joined])
    piece_labels = np.empty(found, np.int32)
    piece_labels[lookup] = values
    valid = piece_labels != INVALID
    if not valid.all():
        lookup = np.where(valid, np.cumsum(valid) - 1, -1).astype(np.int32)[lookup]
        piece_labels = piece_labels[valid]
    runs = Runs(shape, first, lengths, lookup)
    return Split(runs, piece_labels, pairs[:touching], borders[:touching])


def measured_graph(
    pieces: Split, planes: Floats, core: Box, core_box: Box, spacing: tuple[float, ...]
) -> RegionGraph:
    """Build the graph of the pieces, with means measured on the planes.

    The pieces cover `core` in the planes, which lies at `core_box` in the image.
    """
    sums = np.zeros((len(pieces.labels), 4 + len(planes)))
    _sum_pieces(pieces.runs, planes, corners(core)[0], sums)
    sizes = sums[:, 0].copy()
    means = sums[:, 1:] / sizes[:, None]
    means[:, :3] = (means[:, :3] + corners(core_box)[0]) * spacing
    links = pool_borders(pieces.pairs, pieces.borders, pieces.runs.pieces, sizes)
    return RegionGraph(sizes, means.astype(np.float32), *links)


def graph_from_means(pieces: Split, means: Doubles, spacing: tuple[float, ...]) -> RegionGraph:
    """Build the graph of the pieces, giving each the row of `means` that belongs to its label."""
    runs = pieces.runs
    sizes = np.bincount(runs.pieces + 1, runs.lengths, len(pieces.labels) + 1)[1:].astype(float)
    own = means.take(pieces.labels, 0)
    own[:, :3] *= spacing
    links = pool_borders(pieces.pairs, pieces.borders, runs.pieces, sizes)
    return RegionGraph(sizes, own.astype(np.float32), *links)


def face_areas(spacing: tuple[float, ...]) -> tuple[float, ...]:
    """Return the area of a pixel's face across each axis."""
    z, y, x = spacing
    return y * x, z * x, z * y


@kernel
def _find_runs(
    labels: Ints, corner: Shape, shape: Shape, first: Longs, stops: Ints, values: Ints
) -> int:
    """Write each run's end to `stops` and its label to `values`, and return the count.

    The runs of row r are `first[r]:first[r + 1]`.
    """
    count, last = np.uint64(0), shape[2] - 1
    for z in range(shape[0]):
        for y in range(shape[1]):
            first[z * shape[1] + y] = count
            row = labels[corner[0] + z, corner[1] + y, corner[2] :]
            for start in range(0, last, 3 * WIDTH):
                ends = 0
                for x in range(start, min(start + 3 * WIDTH, last), WIDTH):
                    ends |= (equal_bits(load(row, (x,)), load(row, (x + 1,))) ^ 0xFFFF) << x - start
                ends &= (1 << min(last - start, 3 * WIDTH)) - 1
                while ends:
                    x = start + lowest_bit(ends)
                    stops[count], values[count] = x + 1, row[np.uint64(x)]
                    count += np.uint64(1)
                    ends &= ends - 1
            stops[count], values[count] = shape[2], row[last]
            count += np.uint64(1)
    first[-1] = count
    return np.int64(count)  # type: ignore[return-value]


@kernel
def _link_runs(
    shape: Shape,
    areas: tuple[float, ...],
    first: Longs,
    stops: Ints,
    values: Ints,
    lengths: Ints,
    joins: Ints,
    pairs: Ints,
    borders: Floats,
) -> tuple[int, int]:
    """List the runs that touch, in `joins` if their labels are equal and otherwise in `pairs`.

    Row r has the runs `first[r]` up to `first[r + 1]`; each ends before x = `stops[run]`, and has
    the label `values[run]`. Fills `lengths` with each run's pixels, and `borders` with each pair's
    contact area, from the face `areas`. Returns the numbers of joins and of pairs.
    """
    depth, height, width = shape
    joined = touching = 0
    for z in range(depth):
        for y in range(height):
            row, start = z * height + y, 0
            for run in range(first[row], first[row + 1]):
                lengths[run] = stops[run] - start
                pairs[touching, 0], pairs[touching, 1], borders[touching] = run - 1, run, areas[2]
                touching += start > 0
                start = stops[run]
            for axis in range(int(z == 0), 1 + (y > 0)):
                a, b, x = first[row - (height if axis == 0 else 1)], first[row], 0
                while x < width:
                    stop_a, stop_b = stops[a], stops[b]
                    stop, same = min(stop_a, stop_b), values[a] == values[b]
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
    """Add up each piece's size, and its sums of z, y, x and the features, in a row of `sums`."""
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
def _paint(lengths: Ints, pieces: Ints, lookup: Ints, out: Ints) -> None:
    start = 0
    for run in range(len(pieces)):
        label = spread_integer(lookup[pieces[run]])
        for x in range(start, start + lengths[run], WIDTH):
            store(out, (x,), label)  # the next run overwrites what is too much
        start += lengths[run]
