"""Filters that read one set of feature planes and write another.

An invalid neighbour counts as equal to the pixel itself.
"""

from .._utils.types import Floats, Shape
from .arrays import MARGIN, WIDTH
from .jit import inline, kernel
from .lanes import Lanes, absolute, greater, lesser, load, spread, store, where


@inline
def _columns(planes: Floats) -> range:
    return range(MARGIN, planes.shape[3] - MARGIN, WIDTH)


@inline
def _neighbour_row(planes: Floats, z: int, y: int, step: Shape, times: int) -> Shape:
    """Return (z, y, x shift) of the row `times` steps away, or this row's z and y if outside."""
    dz, dy = times * step[0], times * step[1]
    inside = (z + dz >= 0) & (z + dz < planes.shape[1]) & (y + dy >= 0) & (y + dy < planes.shape[2])
    return z + dz * inside, y + dy * inside, times * step[2]


@inline
def _difference(planes: Floats, c: int, row: Shape, x: int, pixel: Lanes) -> Lanes:
    """Return a neighbour's value less the pixel's, or 0 if either is invalid."""
    gap = load(planes, (c, row[0], row[1], x + row[2])) - pixel
    return where(gap == gap, gap, 0)


@inline
def _sorted(a: Lanes, b: Lanes, c: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    low, high = lesser(a, b), greater(a, b)
    return lesser(low, c), greater(low, lesser(high, c)), greater(high, c)


@inline
def _sorted_differences(
    planes: Floats, at: Shape, dy: int, pixel: Lanes
) -> tuple[Lanes, Lanes, Lanes]:
    """Return the sorted differences to the three nearest pixels of the row `dy` away."""
    c, z, y, x = at
    row = _neighbour_row(planes, z, y, (0, 1, 0), dy)
    left, right = (
        _difference(planes, c, row, x - 1, pixel),
        _difference(planes, c, row, x + 1, pixel),
    )
    return _sorted(left, _difference(planes, c, row, x, pixel), right)


@kernel
def replace_impulses(planes: Floats, out: Floats, limits: Floats) -> None:
    """Replace a value further than its channel's limit from the 3 x 3 median by that median."""
    for c in range(len(planes)):
        for z in range(planes.shape[1]):
            for y in range(planes.shape[2]):
                for x in _columns(planes):
                    at = c, z, y, x
                    pixel = load(planes, at)
                    above = _sorted_differences(planes, at, -1, pixel)
                    level = _sorted_differences(planes, at, 0, pixel)
                    below = _sorted_differences(planes, at, 1, pixel)
                    to_median = _sorted(
                        _sorted(above[0], level[0], below[0])[2],
                        _sorted(above[1], level[1], below[1])[1],
                        _sorted(above[2], level[2], below[2])[0],
                    )[1]
                    store(out, at, pixel + where(absolute(to_median) > limits[c], to_median, 0))


@inline
def blur_row(
    planes: Floats, out: Floats, first: int, z: int, y: int, step: Shape, taps: Floats
) -> None:
    """Convolve along `step` with a symmetric filter, whose taps run from the middle outwards."""
    for k in range(1, len(taps)):
        before, after = (
            _neighbour_row(planes, z, y, step, -k),
            _neighbour_row(planes, z, y, step, k),
        )
        tap = spread(taps[k])
        for c in range(first, len(planes)):
            for x in _columns(planes):
                pixel = load(planes, (c, z, y, x))
                gaps = _difference(planes, c, before, x, pixel) + _difference(
                    planes, c, after, x, pixel
                )
                so_far = pixel if k == 1 else load(out, (c, z, y, x))
                store(out, (c, z, y, x), so_far + gaps * tap)


@inline
def copy_row(planes: Floats, out: Floats, first: int, z: int, y: int) -> None:
    for c in range(first, len(planes)):
        for x in _columns(planes):
            store(out, (c, z, y, x), load(planes, (c, z, y, x)))


@inline
def _around(planes: Floats, at: Shape, before: Shape, after: Shape) -> tuple[Lanes, Lanes, Lanes]:
    """Return the pixels at `at`, and the differences to their neighbours on either side."""
    pixel, c, x = load(planes, at), at[0], at[3]
    return pixel, _difference(planes, c, before, x, pixel), _difference(planes, c, after, x, pixel)


@inline
def _neighbour_weights(
    before: Lanes, after: Lanes, own_weight: float, share: float
) -> tuple[Lanes, Lanes]:
    """Return two neighbours' normalised weights times `share`, in one division.

    `before` and `after` are their values of 1 + Σ tolerance · difference².
    """
    before, after = before * before, after * after
    scale = share / (before * after * own_weight + before + after)
    return after * scale, before * scale


@inline
def flatten_row(planes: Floats, out: Floats, z: int, y: int, step: Shape, numbers: Floats) -> None:
    """Move each pixel a `share` of the way to a weighted mean of itself and the two `step` away.

    A neighbour weighs 1 / (1 + Σ tolerance · difference²)². With a weight of its own the pixel is
    smoothed, but not across edges. With none, it is drawn to whichever side is more like it.
    """
    own_weight, share, tolerances = numbers[0], numbers[1], numbers[2:]
    before, after = _neighbour_row(planes, z, y, step, -1), _neighbour_row(planes, z, y, step, 1)
    if len(planes) == 3:  # spelt out, so that colour stays in registers
        t0, t1, t2 = spread(tolerances[0]), spread(tolerances[1]), spread(tolerances[2])
        for x in _columns(planes):
            p0, b0, a0 = _around(planes, (0, z, y, x), before, after)
            p1, b1, a1 = _around(planes, (1, z, y, x), before, after)
            p2, b2, a2 = _around(planes, (2, z, y, x), before, after)
            back = 1 + b0 * b0 * t0 + b1 * b1 * t1 + b2 * b2 * t2
            forth = 1 + a0 * a0 * t0 + a1 * a1 * t1 + a2 * a2 * t2
            back, forth = _neighbour_weights(back, forth, own_weight, share)
            store(out, (0, z, y, x), p0 + b0 * back + a0 * forth)
            store(out, (1, z, y, x), p1 + b1 * back + a1 * forth)
            store(out, (2, z, y, x), p2 + b2 * back + a2 * forth)
        return
    for x in _columns(planes):
        back = forth = spread(1)
        for c in range(len(planes)):
            _, b, a = _around(planes, (c, z, y, x), before, after)
            back, forth = back + b * b * tolerances[c], forth + a * a * tolerances[c]
        back, forth = _neighbour_weights(back, forth, own_weight, share)
        for c in range(len(planes)):
            pixel, b, a = _around(planes, (c, z, y, x), before, after)
            store(out, (c, z, y, x), pixel + b * back + a * forth)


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
