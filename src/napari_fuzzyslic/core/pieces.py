"""Split a tile's labels into face-connected pieces, working on runs of equal labels along x."""

from typing import NamedTuple

import numpy as np

from .arrays import MARGIN, WIDTH, Box, Floats, Ints, Longs, Shape, corners, extents
from .clustering import INVALID
from .graph import Graph, components, contract
from .jit import inline, kernel
from .lanes import load, ramp, spread, total, where


class Runs(NamedTuple):
    """A label image in run-length form. An invalid run has the piece -1."""

    shape: Shape
    first: Longs  # the runs of row r are first[r]:first[r + 1]
    lengths: Ints
    pieces: Ints

    def paint(self, lookup: Ints) -> Ints:
        """The image of `lookup[piece]`; invalid pixels take the lookup's last entry."""
        return np.repeat(lookup[self.pieces], self.lengths).reshape(self.shape)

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


def split(
    labels: Ints, planes: Floats, core: Box, place: Box, spacing: tuple[float, ...]
) -> tuple[Runs, Graph, Ints]:
    """Find the pieces of the `core` of the planes, which lies at `place` in the image.

    Returns their runs, their graph, and the label that each had.
    """
    shape = depth, height, width = extents(core)
    first = np.empty(depth * height + 1, np.int64)
    stops = np.empty(depth * height * width + 1, np.int32)
    count = _find_runs(labels, width, first, stops)
    most_pairs = count * (3 if depth == 1 else 5)
    runs = Graph(
        np.empty(count),
        np.empty((count, 3 + len(planes)), np.float32),
        np.empty((most_pairs, 2), np.int32),
        np.empty(most_pairs, np.float32),
    )
    names = np.empty(count, np.int32)
    _describe_runs(
        labels, planes, corners(core)[0], corners(place)[0], spacing, first, stops, names, runs
    )
    joins = np.empty((count * (2 if depth == 1 else 4), 2), np.int32)
    joined, touching = _link_runs(shape, face_areas(spacing), first, stops, names, runs, joins)
    lookup, found = components(count, joins[:joined])
    piece_names = np.empty(found, np.int32)
    piece_names[lookup] = names
    valid = piece_names != INVALID
    if not valid.all():
        lookup = np.where(valid, np.cumsum(valid) - 1, -1).astype(np.int32)[lookup]
        piece_names = piece_names[valid]
    runs = runs._replace(pairs=runs.pairs[:touching], borders=runs.borders[:touching])
    graph = contract(runs, lookup, len(piece_names))
    return Runs(shape, first, runs.sizes.astype(np.int32), lookup), graph, piece_names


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
def _describe_runs(
    labels: Ints,
    planes: Floats,
    core: Shape,
    place: Shape,
    spacing: tuple[float, ...],
    first: Longs,
    stops: Ints,
    names: Ints,
    runs: Graph,
) -> None:
    for z in range(labels.shape[0]):
        for y in range(labels.shape[1]):
            row, start = z * labels.shape[1] + y, 0
            for run in range(first[row], first[row + 1]):
                stop = stops[run]
                names[run] = labels[z, y, start]
                runs.sizes[run] = stop - start
                runs.means[run, 0] = (place[0] + z) * spacing[0]
                runs.means[run, 1] = (place[1] + y) * spacing[1]
                runs.means[run, 2] = (place[2] + (start + stop - 1) / 2) * spacing[2]
                share = np.float32(1) / np.float32(stop - start)
                for c in range(len(planes)):
                    along = spread(0)
                    for x in range(start, stop, WIDTH):
                        pixels = load(planes, (c, core[0] + z, core[1] + y, MARGIN + core[2] + x))
                        along += where(ramp() < stop - x, pixels, 0)
                    runs.means[run, 3 + c] = total(along) * share
                start = stop


@inline
def _touch(runs: Graph, pair: int, a: int, b: int, area: float) -> None:
    runs.pairs[pair, 0], runs.pairs[pair, 1], runs.borders[pair] = a, b, area


@kernel
def _link_runs(
    shape: Shape,
    areas: tuple[float, ...],
    first: Longs,
    stops: Ints,
    names: Ints,
    runs: Graph,
    joins: Ints,
) -> tuple[int, int]:
    """List the touching runs: in `joins` if their labels are equal, otherwise in `runs.pairs`."""
    joined = touching = 0
    for row in range(shape[0] * shape[1]):
        for run in range(first[row] + 1, first[row + 1]):
            _touch(runs, touching, run - 1, run, areas[2])
            touching += 1
        for axis in range(2):
            if (row // shape[1] if axis == 0 else row % shape[1]) == 0:
                continue
            a, b, x = first[row - (shape[1] if axis == 0 else 1)], first[row], 0
            while x < shape[2]:
                stop_a, stop_b = stops[a], stops[b]
                stop = min(stop_a, stop_b)
                same = names[a] == names[b]
                joins[joined, 0], joins[joined, 1] = a, b  # both written, one kept: no branch
                _touch(runs, touching, a, b, (stop - x) * areas[axis])
                joined += same
                touching += not same
                a += stop_a == stop
                b += stop_b == stop
                x = stop
    return joined, touching
