"""Boxes, which are tuples of slices: their geometry, and cutting an array into them."""

from collections.abc import Iterator, Sequence
from itertools import pairwise, product

from .types import Box, Shape


def boxes_between(edges: Sequence[Sequence[int]]) -> Iterator[Box]:
    """Yield the cells of a grid in row-major order, given the edges along each axis."""
    return product(*([slice(*ends) for ends in pairwise(each)] for each in edges))


def sides_between(edges: Sequence[Sequence[int]]) -> list[Shape]:
    """Return the lengths of a grid's cells along each axis, which Dask takes as chunks."""
    return [tuple(stop - start for start, stop in pairwise(each)) for each in edges]


def regular_edges(shape: Sequence[int], sides: Sequence[int]) -> tuple[Shape, ...]:
    """Return edges that lie `sides` apart along each axis; the last cell may be smaller."""
    return tuple((*range(0, n, side), n) for n, side in zip(shape, sides, strict=True))


def windows(shape: Sequence[int], sides: Sequence[int]) -> Iterator[Box]:
    """Cover a shape with boxes of equal size, in row-major order."""
    return boxes_between(regular_edges(shape, sides))


def corners(box: Box) -> tuple[Shape, Shape]:
    """Return the first index of a (z, y, x) box, and the one past its last."""
    z, y, x = box
    return (z.start, y.start, x.start), (z.stop, y.stop, x.stop)


def extents(box: Box) -> Shape:
    """Return the shape of what a box selects."""
    return tuple([side.stop - side.start for side in box])


def common(first: Box, second: Box) -> Box:
    """Return the intersection of two boxes that overlap."""
    pairs = zip(first, second, strict=True)
    return tuple(slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in pairs)


def relative(box: Box, frame: Box) -> Box:
    """Shift a box so that it indexes an array that holds only the box `frame`."""
    return tuple(
        slice(s.start - f.start, s.stop - f.start) for s, f in zip(box, frame, strict=True)
    )
