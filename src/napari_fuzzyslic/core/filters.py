"""Filters from one set of feature planes into another.

An invalid neighbour, or one beyond the edge, counts as equal to the pixel itself.
"""

from .arrays import MARGIN, WIDTH, Floats, Shape
from .jit import inline, kernel
from .lanes import Lanes, absolute, greater, lesser, load, spread, store, where


@inline
def _columns(planes: Floats) -> range:
    return range(MARGIN, planes.shape[3] - MARGIN, WIDTH)


@inline
def _neighbour(planes: Floats, at: Shape, step: Shape, times: int, otherwise: Lanes) -> Lanes:
    c, z, y, x = at
    z, y, x = z + times * step[0], y + times * step[1], x + times * step[2]
    if z < 0 or y < 0 or z >= planes.shape[1] or y >= planes.shape[2]:
        return otherwise
    value = load(planes, (c, z, y, x))
    return where(value == value, value, otherwise)


@inline
def _sorted(a: Lanes, b: Lanes, c: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    low, high = lesser(a, b), greater(a, b)
    return lesser(low, c), greater(low, lesser(high, c)), greater(high, c)


@inline
def _sorted_row(planes: Floats, at: Shape, dy: int, pixel: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    return _sorted(
        _neighbour(planes, at, (0, dy, -1), 1, pixel),
        _neighbour(planes, at, (0, dy, 0), 1, pixel),
        _neighbour(planes, at, (0, dy, 1), 1, pixel),
    )


@kernel
def replace_impulses(planes: Floats, out: Floats, limits: Floats) -> None:
    """Replace a value further than its channel's limit from the 3 x 3 median by that median."""
    for c in range(len(planes)):
        for z in range(planes.shape[1]):
            for y in range(planes.shape[2]):
                for x in _columns(planes):
                    at = c, z, y, x
                    pixel = load(planes, at)
                    above = _sorted_row(planes, at, -1, pixel)
                    level = _sorted_row(planes, at, 0, pixel)
                    below = _sorted_row(planes, at, 1, pixel)
                    median = _sorted(
                        _sorted(above[0], level[0], below[0])[2],
                        _sorted(above[1], level[1], below[1])[1],
                        _sorted(above[2], level[2], below[2])[0],
                    )[1]
                    store(out, at, where(absolute(pixel - median) > limits[c], median, pixel))


@kernel
def blur(planes: Floats, out: Floats, step: Shape, taps: Floats) -> None:
    """Convolve along `step` with a symmetric filter, whose taps run from the middle outwards."""
    for c in range(len(planes)):
        for z in range(planes.shape[1]):
            for y in range(planes.shape[2]):
                for x in _columns(planes):
                    at = c, z, y, x
                    pixel = load(planes, at)
                    mean = pixel * taps[0]
                    for k in range(1, len(taps)):
                        before = _neighbour(planes, at, step, -k, pixel)
                        mean += (before + _neighbour(planes, at, step, k, pixel)) * taps[k]
                    store(out, at, mean)


@kernel
def flatten(
    planes: Floats, out: Floats, step: Shape, tolerances: Floats, own_weight: float, share: float
) -> None:
    """Move each pixel a `share` of the way to a weighted mean of itself and the two `step` away.

    A neighbour weighs 1 / (1 + Σ tolerance · difference²)². With a weight of its own the pixel is
    smoothed, but not across edges. With none, it is drawn to whichever side is more like it.
    """
    for z in range(planes.shape[1]):
        for y in range(planes.shape[2]):
            for x in _columns(planes):
                before = after = spread(1)
                for c in range(len(planes)):
                    pixel = load(planes, (c, z, y, x))
                    gap = _neighbour(planes, (c, z, y, x), step, -1, pixel) - pixel
                    before += gap * gap * tolerances[c]
                    gap = _neighbour(planes, (c, z, y, x), step, 1, pixel) - pixel
                    after += gap * gap * tolerances[c]
                before, after = before * before, after * after
                scale = share / (before * after * own_weight + before + after)  # the one division
                before, after = after * scale, before * scale
                for c in range(len(planes)):
                    pixel = load(planes, (c, z, y, x))
                    mean = (
                        pixel + (_neighbour(planes, (c, z, y, x), step, -1, pixel) - pixel) * before
                    )
                    mean += (_neighbour(planes, (c, z, y, x), step, 1, pixel) - pixel) * after
                    store(out, (c, z, y, x), mean)


@kernel
def mix(planes: Floats, out: Floats, matrix: Floats) -> None:
    """Project the channels: out = matrix @ planes."""
    for z in range(planes.shape[1]):
        for y in range(planes.shape[2]):
            for x in _columns(planes):
                for row in range(len(matrix)):
                    mixed = spread(0)
                    for c in range(len(planes)):
                        mixed += load(planes, (c, z, y, x)) * matrix[row, c]
                    store(out, (row, z, y, x), mixed)
