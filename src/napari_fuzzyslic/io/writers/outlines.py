"""Trace the exact outlines of labels, keeping nothing in memory but their corners."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._model import Array
from .._windows import batches, label_block

#: Pixel corners as rows of (x, y), the first not repeated at the end.
Ring = NDArray[np.int64]


def outlines(plane: Array) -> Iterator[tuple[int, list[list[Ring]]]]:
    """Each label in turn, with its polygons: a shell, then any holes. All rings are simple."""
    label, x, y, right, below = _corners(plane)
    following = _link(label, x, y, right, below)
    points = np.column_stack([x, y]).astype(np.int64)
    starts = np.flatnonzero(np.diff(label, prepend=0, append=0))
    for start, stop in itertools.pairwise(starts):
        rings = list(_rings(points[start:stop].tolist(), (following[start:stop] - start).tolist()))
        yield int(label[start]), _nest(rings)


def _corners(plane: Array) -> NDArray[np.int32]:
    """Where outlines turn: the label, the vertex, and on which sides of it the pixel lies."""
    found = []
    for rows, columns in batches(plane):
        top, left = max(rows.start - 1, 0), max(columns.start - 1, 0)
        block = label_block(plane, (slice(top, rows.stop), slice(left, columns.stop)))
        margins = [
            (int(span.start == 0), int(span.stop == length))
            for span, length in zip((rows, columns), plane.shape, strict=True)
        ]
        block = np.pad(block, margins)
        around = [[block[:-1, :-1], block[:-1, 1:]], [block[1:, :-1], block[1:, 1:]]]
        for below, right in itertools.product((0, 1), repeat=2):
            own = around[below][right]
            beside, over = own == around[below][1 - right], own == around[1 - below][right]
            concave = beside & over & (own != around[1 - below][1 - right])
            y, x = np.nonzero((own > 0) & (concave | ~(beside | over)))
            columns_of_table = own[y, x], x + columns.start, y + rows.start, right, below
            found.append(np.array(np.broadcast_arrays(*columns_of_table), np.int32))
    table = np.concatenate(found, axis=1)
    return table[:, np.argsort(table[0], kind="stable")]


def _link(
    label: NDArray[Any], x: NDArray[Any], y: NDArray[Any], right: NDArray[Any], below: NDArray[Any]
) -> NDArray[np.intp]:
    """The corner after each, going clockwise on the screen round the label.

    Along any row or column of vertices, a label's corners pair off into its edges.
    """
    following = np.empty(len(label), np.intp)
    for keys, forward in (((right, x, y, label), below), ((below, y, x, label), 1 - right)):
        first, second = np.lexsort(keys).reshape(-1, 2).T
        onward = forward[first] == 1
        following[np.where(onward, first, second)] = np.where(onward, second, first)
    return following


def _rings(points: list[list[int]], following: list[int]) -> Iterator[Ring]:
    """Follow the links, closing a ring whenever a vertex is met again."""
    for index in range(len(points)):
        trail: dict[tuple[int, ...], None] = {}
        while following[index] >= 0:
            vertex = tuple(points[index])
            if vertex in trail:
                loop = [trail.popitem()[0]]
                while loop[-1] != vertex:
                    loop.append(trail.popitem()[0])
                yield np.array(loop[::-1])
            trail[vertex] = None
            following[index], index = -1, following[index]
        if trail:
            yield np.array(list(trail))


def signed_area(ring: NDArray[Any]) -> float:
    """Positive for a ring that runs anticlockwise when y points up."""
    x, y = (ring - ring[0]).T
    return float(x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2


def _nest(rings: list[Ring]) -> list[list[Ring]]:
    by_area = sorted(((signed_area(ring), ring) for ring in rings), key=lambda pair: pair[0])
    polygons = [[ring] for area, ring in by_area if area > 0]
    for hole in (ring for area, ring in by_area if area < 0):
        around = (each for each in polygons if len(polygons) == 1 or _encloses(each[0], hole))
        next(around).append(hole)
    return polygons


def _encloses(shell: Ring, hole: Ring) -> bool:
    """Cast a ray from the first pixel of the hole, and count the edges that it crosses."""
    x, y = hole[np.lexsort(hole.T)[0]] + 0.5
    after = np.roll(shell, -1, axis=0)
    return bool(np.count_nonzero((shell[:, 0] > x) & ((shell[:, 1] > y) != (after[:, 1] > y))) % 2)
