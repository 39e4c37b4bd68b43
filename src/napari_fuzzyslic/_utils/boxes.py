"""Boxes, which are tuples of slices: their geometry, and cutting an array into them."""

from collections.abc import Iterator, Sequence
from itertools import pairwise, product

from .types import Box, Shape


def boxes_between(edges: Sequence[Sequence[int]]) -> Iterator[Box]:
    """The cells of a grid in row-major order, given the edges along each axis."""
    return product(*([slice(*ends) for ends in pairwise(each)] for each in edges))


def regular_edges(shape: Sequence[int], sides: Sequence[int]) -> tuple[Shape, ...]:
    """Edges that lie `sides` apart along each axis; the last cell may be smaller."""
    return tuple((*range(0, n, side), n) for n, side in zip(shape, sides, strict=True))


def windows(shape: Sequence[int], sides: Sequence[int]) -> Iterator[Box]:
    """Cover a shape with boxes of equal size, in row-major order."""
    return boxes_between(regular_edges(shape, sides))


def corners(box: Box) -> tuple[Shape, Shape]:
    """The first index of a (z, y, x) box, and the one past its last."""
    z, y, x = box
    return (z.start, y.start, x.start), (z.stop, y.stop, x.stop)


def extents(box: Box) -> Shape:
    """The shape of what a box selects."""
    return tuple([side.stop - side.start for side in box])


def common(first: Box, second: Box) -> Box:
    """What two boxes that meet both hold."""
    pairs = zip(first, second, strict=True)
    return tuple(slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in pairs)


def relative(box: Box, frame: Box) -> Box:
    """A box in the coordinates of an array that covers `frame`."""
    return tuple(
        slice(s.start - f.start, s.stop - f.start) for s, f in zip(box, frame, strict=True)
    )
