"""Trace the exact outlines of labels, many at a time, in bounded memory."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import Any

import numpy as np
from scipy.sparse import csgraph, csr_array

from ..._utils.progress import Report
from ..._utils.types import AnyArray, Array, Ints, Longs
from .._windows import batches, label_block

#: About this many corners are joined up at once. Until then each is stored as five int32.
_GROUP, _FIELDS = 2**19, 5


@dataclass(frozen=True)
class Outlines:
    """Traced polygons in order of label. Each is a shell and any holes; all rings are simple."""

    #: Pixel corners as rows of (x, y). Shells run anticlockwise when y points up, holes clockwise.
    points: Longs
    #: For each polygon, its label and the rows of `points` that are its closed rings.
    labels: Ints
    polygons: list[list[slice]]


def outlines(plane: AnyArray, scratch: Path, report: Report) -> Iterator[Outlines]:
    """Yield the outlines of all labels in a plane, a group of labels at a time.

    It first finds all corners, spilling them to the folder `scratch` if they are many, and then
    joins those of each label into rings.
    """
    pieces = list(batches(plane))
    with SpooledTemporaryFile(2**26, dir=str(scratch)) as file:
        found, marks, total = [], [], 0
        for done, window in enumerate(pieces, 1):
            corners = _corners(plane, *window)
            labels, firsts = np.unique(corners[:, 0], return_index=True)
            found.append((labels, total + np.append(firsts, len(corners))))
            marks.append(corners[::256, 0].copy())
            total += len(corners)
            file.write(corners.tobytes())
            report(0.3 * done / len(pieces), "writing")
        limits = [*np.unique(np.sort(np.concatenate(marks))[:: _GROUP // 256]).tolist(), 2**31]
        for done, limit in enumerate(itertools.pairwise(limits), 1):
            parts = []
            for labels, rows in found:
                start, stop = rows[np.searchsorted(labels, limit)] * 4 * _FIELDS
                file.seek(start)
                parts.append(np.frombuffer(file.read(stop - start), np.int32))
            yield _join(*np.concatenate(parts).reshape(-1, _FIELDS).T)
            report(0.3 + 0.7 * done / (len(limits) - 1), "writing")


def _corners(plane: AnyArray, rows: slice, columns: slice) -> Ints:
    """Return the vertices in a window at which outlines turn, sorted by label.

    Each row is (label, x, y, right, below). The last two are 1 if the label's pixel lies to the
    right of the vertex, and below it.
    """
    top, left = max(rows.start - 1, 0), max(columns.start - 1, 0)
    block = label_block(plane, (slice(top, rows.stop), slice(left, columns.stop)))
    margins = [
        (int(span.start == 0), int(span.stop == length))
        for span, length in zip((rows, columns), plane.shape, strict=True)
    ]
    block = np.pad(block, margins)
    around = [[block[:-1, :-1], block[:-1, 1:]], [block[1:, :-1], block[1:, 1:]]]
    found = []
    for below, right in itertools.product((0, 1), repeat=2):
        own = around[below][right]
        beside, over = own == around[below][1 - right], own == around[1 - below][right]
        concave = beside & over & (own != around[1 - below][1 - right])
        y, x = np.nonzero((own > 0) & (concave | ~(beside | over)))
        fields = own[y, x], x + columns.start, y + rows.start, right, below
        found.append(np.array(np.broadcast_arrays(*fields), np.int32))
    table = np.concatenate(found, axis=1).T
    return table[np.argsort(table[:, 0], kind="stable")]


def _join(label: Array, x: Array, y: Array, right: Array, below: Array) -> Outlines:
    """Join all the corners of some labels, given as the columns of `_corners`, into polygons."""
    # Along any row or column of vertices, a label's corners pair off into its edges.
    order = np.lexsort((right, x, y, label))
    label, x, y, right, below = (field[order] for field in (label, x, y, right, below))
    corners, upright = np.arange(len(label)), np.lexsort((below, y, x, label)).reshape(-1, 2).T
    following = np.empty_like(corners)
    for (first, second), forward in ((corners.reshape(-1, 2).T, below), (upright, 1 - right)):
        onward = forward[first] == 1
        following[np.where(onward, first, second)] = np.where(onward, second, first)

    # A ring that meets itself at a vertex is parted there in two.
    ring = _components(corners, following, len(corners))
    met = np.flatnonzero((np.diff(ring) == 0) & (np.diff(x) == 0) & (np.diff(y) == 0))
    following[met], following[met + 1] = following[met + 1], following[met]
    ring = _components(corners, following, len(corners))

    # Rings are numbered as they first occur, so a polygon's shell comes before its holes.
    heads = np.unique(ring, return_index=True)[1]
    stops = np.cumsum(np.bincount(ring))
    walk = np.insert(_walk(following, ring, heads), stops, heads)
    spans = itertools.pairwise([0, *(stops + np.arange(1, len(stops) + 1)).tolist()])
    owner = _owners(label, x, y, ring, *upright)
    polygons: list[list[slice]] = [[] for _ in range(owner.max() + 1)]
    for number, span in zip(owner.tolist(), spans, strict=True):
        polygons[number].append(slice(*span))
    shells = heads[np.unique(owner, return_index=True)[1]]
    return Outlines(np.column_stack([x[walk], y[walk]]).astype(np.int64), label[shells], polygons)


def _graph(first: Array, second: Array, count: int) -> Any:
    ends = first.astype(np.int32), second.astype(np.int32)
    return csr_array((np.ones(len(first), bool), ends), shape=(count, count))


def _components(first: Array, second: Array, count: int) -> Array:
    """Return the connected component of each node, numbered in the order of their first nodes.

    The graph has `count` nodes, and an edge from each of `first` to the same entry of `second`.
    """
    found = csgraph.connected_components(_graph(first, second, count), directed=False)[1]
    return np.asarray(np.unique(found, return_index=True)[1].argsort().argsort()[found])


def _walk(following: Array, ring: Array, heads: Array) -> Array:
    """Return the indices of all corners in the order of travel, ring after ring.

    The last corner of each ring is linked to the head of the next, so one traversal visits them
    all.
    """
    onward = np.where(following == heads[ring], np.roll(heads, -1)[ring], following)
    chain = _graph(np.arange(len(onward)), onward, len(onward))
    return np.asarray(csgraph.breadth_first_order(chain, 0, return_predecessors=False))


def _owners(label: Array, x: Array, y: Array, ring: Array, top: Array, bottom: Array) -> Array:
    """Return the number of the polygon that each ring belongs to.

    The rings at the two ends of a run of pixels bound the same polygon. `top` and `bottom` are the
    corners at the ends of each vertical edge.
    """
    heights = y[bottom] - y[top]
    edge = np.repeat(top, heights)
    row = y[edge] + np.arange(len(edge)) - np.repeat(np.cumsum(heights) - heights, heights)
    left, right = ring[edge[np.lexsort((x[edge], row, label[edge]))]].reshape(-1, 2).T
    return _components(left, right, ring.max() + 1)
