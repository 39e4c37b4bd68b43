"""Give tiles their halos with `dask.array.map_overlap`, a strip of the image at a time.

`map_overlap` holds whole rows of tiles, so a wide image is cut into strips, each with a margin that
is read twice. Memory then depends on the width of a strip, and not on that of the image.
"""

import math
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import dask.array as da
import numpy as np

from .._utils.boxes import sides_between
from .._utils.types import Box, Shape
from .graphs import TaskGraph, chunks_of
from .grid import TileGrid


class OverlapGraph(NamedTuple):
    """A Dask graph that loads some tiles with their halos, and where to find each in it."""

    graph: TaskGraph
    keys: list[list[Any]]  # for each tile, the chunk of each array that holds it and its halo
    boxes: list[Box]  # for each tile, where it and its halo lie in those chunks


def strips(grid: TileGrid, indices: Sequence[int], width: int, chunk: Shape) -> Iterator[list[int]]:
    """Group tiles into strips along the longest axis, and order each strip along that axis.

    A strip is about `width` tiles wide; in a volume it has twice as many in its cross-section.
    Where the source's `chunk` is larger than a tile, chunks are counted instead, or the margins
    would have much of the source read twice.
    """
    units = [n / max(sides) for n, *sides in zip(grid.shape, grid.tile, chunk, strict=True)]
    along, wide, narrow = sorted(range(3), key=lambda axis: -math.ceil(units[axis]))
    counts = [1, 1, 1]
    counts[narrow] = max(round(units[narrow] / math.sqrt(2 * width)), 1)
    across = min(width, 2 * width * counts[narrow] / units[narrow])
    counts[wide] = max(round(units[wide] / across), 1)
    places = np.array(np.unravel_index(indices, grid.counts))
    numbers = np.ravel_multi_index(tuple((places.T * counts // grid.counts).T), counts)
    order = np.argsort(places[along], kind="stable")
    for number in np.unique(numbers):
        yield np.asarray(indices)[order[numbers[order] == number]].tolist()


def overlapped(
    arrays: Sequence[Any], grid: TileGrid, indices: Sequence[int], halo: Shape
) -> OverlapGraph:
    """Build the graph that loads the tiles at `indices` from (z, y, x[, channel]) arrays.

    `map_overlap` is run only on the part that those tiles span.
    """
    boxes = [grid.boxes[index] for index in indices]
    edges = []
    for axis, (every, depth) in enumerate(zip(grid.edges, halo, strict=True)):
        low = max(min(box[axis].start for box in boxes) - depth, 0)
        high = min(max(box[axis].stop for box in boxes) + depth, every[-1])
        edges.append(_chunk_edges(every, low, high, depth))
    depths = tuple(depth * (len(each) > 2) for each, depth in zip(edges, halo, strict=True))
    chunk_indices, chunk_corners = [], []
    for box in boxes:
        place = [bisect_right(e, side.start) - 1 for e, side in zip(edges, box, strict=True)]
        chunk_indices.append(int(np.ravel_multi_index(place, [len(each) - 1 for each in edges])))
        chunk_corners.append(
            [e[i] - d * (i > 0) for e, i, d in zip(edges, place, depths, strict=True)]
        )
    within = [
        tuple(
            slice(side.start - first, side.stop - first)
            for side, first in zip(grid.grown(box, halo), corner, strict=True)
        )
        for box, corner in zip(boxes, chunk_corners, strict=True)
    ]
    graph, keys = chunks_of([_with_halos(array, edges, depths) for array in arrays])
    return OverlapGraph(graph, [keys[chunk] for chunk in chunk_indices], within)


def _chunk_edges(edges: Shape, low: int, high: int, depth: int) -> list[int]:
    """Return the tile edges from `low` to `high`, less those that leave a chunk under `depth`.

    `map_overlap` takes a halo from adjacent chunks only, so thin tiles must share a chunk.
    """
    kept = [low]
    for edge in edges:
        if min(edge - kept[-1], high - edge) >= max(depth, 1):
            kept.append(edge)
    return [*kept, high]


def _with_halos(array: Any, edges: Sequence[Sequence[int]], depths: Shape) -> Any:
    """Crop and rechunk an array to `edges`, and extend each chunk into its neighbours."""
    chunks = (*sides_between(edges), -1)
    array = array[tuple(slice(each[0], each[-1]) for each in edges)]
    if isinstance(array, np.ndarray):
        array = da.from_array(array, chunks[: array.ndim], name=False, asarray=False)
    array = array.rechunk(chunks[: array.ndim], method="tasks")  # choosing imports `distributed`
    if not any(depths):
        return array
    return da.map_overlap(
        np.asanyarray,
        array,
        depth=(*depths, 0)[: array.ndim],
        boundary="none",
        trim=False,
        allow_rechunk=False,
        meta=np.empty((0,) * array.ndim, array.dtype),
    )
