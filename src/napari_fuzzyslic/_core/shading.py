"""Estimate uneven light as one polynomial over the whole image, from its probes.

The polynomial is fitted to the differences between places a tenth of the image apart. Those across
a real edge are few and large, so a robust fit ignores them, whereas light changes all of them.
"""

import itertools
import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._utils.types import Bools, Box, Doubles, Floats, Longs, Shape
from .probes import SIDE, Probes, by_probe, cell_indices, cell_places, spread_out

#: The highest power of y and x, and of any term with z.
DEGREE, _DEGREE_WITH_Z = 4, 2
#: About how many differences are fitted, how many are too few, and the rounds of the fit.
_PAIRS, _FEW_PAIRS, _ROUNDS = 1024, 200, 16
#: A channel is fitted only if a polynomial explains this share of the signs of its differences.
_COHERENT = 0.1
#: The fit is used if it shrinks the median difference to this share, and if it spans so much of
#: the range that it leaves or, for colour, so many natural logarithms.
_SHRUNK, _LEAST_SPAN, _LEAST_LOG_SPAN = 0.9, 0.4, 0.5
#: Colour needs stronger evidence, since a photograph's wide gradients are mostly its subject.
_COLOUR_COHERENT, _COLOUR_SHRUNK = 0.3, 0.5
#: With more than this share of the cells missing, the pairs are chosen among the others.
_MISSING = 0.03
#: Pairs at any distance are then added, with this weight, to keep islands on one level.
_FAR_WEIGHT = 0.1
#: The share that is removed. What is left keeps a plain gradient from becoming mere rounding.
_REMOVED = 31 / 32
#: The logarithm of the most by which colour is brightened or dimmed.
MOST_LOG_GAIN = 1.2


class Shading(NamedTuple):
    """A polynomial for each channel, in coordinates that run from -1 to 1 across the image.

    It is subtracted from the values or, if `divides`, it is the logarithm of what divides them.
    """

    terms: Doubles  # (power of z, of y, of x, channel)
    divides: bool
    shape: Shape  # of the image
    origin: Shape = (0, 0, 0)  # where in the image the pixels that it is applied to start

    def along_rows(self, box: Box) -> tuple[Doubles, Floats]:
        """Return the (z, y, channel, power) terms in x of each row of a box, and its x."""
        z, y, x = (
            _coordinates(np.arange(side.start, side.stop) + first, n)
            for side, first, n in zip(box, self.origin, self.shape, strict=True)
        )
        terms = np.polynomial.polynomial.polygrid2d(z, y, self.terms).transpose(2, 3, 1, 0)
        return np.ascontiguousarray(terms), x.astype(np.float32)

    def removed_from(self, probes: Probes) -> Probes:
        """Return the probes as they would be under even light."""
        lines = zip(cell_places(self.shape, len(probes.structure)), self.shape, strict=True)
        z, y, x = (_coordinates(line, n) for line, n in lines)
        light = by_probe(
            np.asarray(np.polynomial.polynomial.polygrid3d(z, y, x, self.terms), float)
        )
        kept = light[: probes.cells.shape[1]]
        if self.divides:
            return probes.with_values(probes.cells * _gain(kept), probes.means * _gain(light))
        return probes.with_values(probes.cells - kept, probes.means - light)


class _Pairs(NamedTuple):
    """Pairs of the probes' cells, and what is needed to fit a polynomial to their differences."""

    powers: list[Shape]  # of z, y and x in each term
    cells: tuple[Longs, Longs]  # the cell and the probe, each as (end, pair)
    monomials: Doubles  # (term, pair): the terms at the first end
    worth: Doubles  # the weight of each pair
    design: Doubles  # how much more they are at the second, times that weight
    inverse: Doubles  # the pseudo-inverse of that


def find_shading(probes: Probes, shape: Shape, colour: bool, exempt: list[int]) -> Shading | None:
    """Return the uneven light in an image of this `shape`, or None if there is little.

    Light multiplies colour, by one factor for all three channels. Other channels each have an
    additive background, apart from those that are `exempt`.
    """
    means, channels = probes.means, len(probes.structure)
    seen = np.asarray(means.sum(1) > 0 if colour else ~np.isnan(means).all(1))
    masked = np.count_nonzero(seen) < (1 - _MISSING) * seen.size
    chosen = _pairs(shape, channels, seen) if masked else _all_pairs(shape, channels)
    powers, cells, monomials, worth, design, inverse = chosen
    if design.shape[1] < _FEW_PAIRS or not powers or (colour and exempt):
        return None
    values = np.moveaxis(means[cells[0], :, cells[1]], -1, 0)
    if colour:
        brightness = values.sum(0, keepdims=True)
        values = np.log(np.where(brightness > 0, brightness, np.nan))
    differences = np.nan_to_num(values[:, 1] - values[:, 0]) * worth
    differences[exempt] = 0
    coherent, most = (_COLOUR_COHERENT, _COLOUR_SHRUNK) if colour else (_COHERENT, _SHRUNK)
    signs = np.sign(differences)
    explained = _product(_product(signs, inverse.T), design)
    if not len(fitted := np.flatnonzero((explained * signs).mean(1) > coherent)):
        return None
    weights, shrunk = _robust_fit(differences[fitted], design, inverse)
    light = _product(weights, monomials)
    least = _LEAST_LOG_SPAN if colour else _LEAST_SPAN * _span(values[fitted, 0] - light)
    if not (used := (shrunk < most) & (_span(light) > least)).any():
        return None
    terms = np.zeros((_DEGREE_WITH_Z + 1, DEGREE + 1, DEGREE + 1, len(differences)))
    terms[(*np.transpose(powers)[..., None], fitted[used])] = weights[used].T
    terms[0, 0, 0, fitted[used]] = -np.median(light[used], 1)
    return Shading(np.repeat(terms * _REMOVED, 3 if colour else 1, 3), colour, shape)


def _robust_fit(differences: Doubles, design: Doubles, inverse: Doubles) -> tuple[Doubles, Doubles]:
    """Return each channel's weight for each term, and the share of the median difference left.

    This is least squares, followed by steps down Cauchy's loss on the scale of the median residual.
    """
    weights = _product(differences, inverse.T)
    for _ in range(_ROUNDS):
        residuals = differences - _product(weights, design)
        scale = _median_size(residuals)
        with np.errstate(over="ignore"):
            weights += 1.8 * _product(residuals / (1 + (residuals / scale) ** 2), inverse.T)
    return weights, (scale / _median_size(differences))[:, 0]


@lru_cache(4)  # images often come in a series of one shape
def _all_pairs(shape: Shape, channels: int) -> _Pairs:
    return _pairs(shape, channels, None)


def _pairs(shape: Shape, channels: int, seen: Bools | None) -> _Pairs:
    """Choose the terms and the pairs of cells for an image. A short axis gets fewer terms.

    `seen` is (cell, probe), and marks the cells that have a value; None if all have.
    """
    lines = cell_places(shape, channels)
    most = min(shape[0] // 4, _DEGREE_WITH_Z), *(min(n // SIDE, DEGREE) for n in shape[1:])
    powers = [
        each
        for each in itertools.product(*(range(n + 1) for n in most))
        if 0 < sum(each) <= (_DEGREE_WITH_Z if each[0] else DEGREE)
    ]
    counts, axes = np.array([len(line) for line in lines]), np.flatnonzero(most)
    parts = [np.empty((2, 0), np.int64)]
    if seen is not None:
        valid = seen[cell_indices(np.arange(seen.size), counts)].reshape(counts)
    for axis in axes:
        if seen is not None:
            parts.append(_pairs_within(valid, int(axis), _PAIRS // len(axes)))
            continue
        lag = np.eye(3, dtype=int)[axis] * max(counts[axis] // 10, counts[axis] > 1)
        chosen = spread_out(int(np.prod(counts - lag)), _PAIRS // len(axes))
        first = np.transpose(np.unravel_index(chosen, counts - lag))
        parts.append(np.array([np.ravel_multi_index(at.T, counts) for at in (first, first + lag)]))
    near = sum(part.shape[1] for part in parts)
    if seen is not None and near:
        far = np.flatnonzero(valid)[spread_out(np.count_nonzero(valid), near // 4)]
        parts.append(np.array([far, np.roll(far, len(far) * 3 // 8)]))
    pairs = np.hstack(parts)
    worth = np.where(np.arange(pairs.shape[1]) < near, 1, _FAR_WEIGHT)
    before, after = (_monomials(powers, lines, shape, cells) for cells in pairs)
    design = (after - before) * worth
    return _Pairs(
        powers, cell_indices(pairs, counts), before, worth, design, _pseudo_inverse(design)
    )


def _pairs_within(valid: Bools, axis: int, count: int) -> Longs:
    """Return the flat indices of up to `count` pairs of valid cells, as (end, pair).

    Their ends are a tenth of the valid cells' mean width apart along the axis, or less on a narrow
    island. An island without pairs would get whatever the polynomial comes to far from its data.
    """
    cells = np.flatnonzero(valid)
    first = cells[spread_out(len(cells), count)] if len(cells) else cells
    stride, at = math.prod(valid.shape[axis + 1 :]), np.unravel_index(first, valid.shape)[axis]
    widths = valid.sum(axis)
    lag = max(int((widths**2).sum() / max(len(cells), 1)) // 10, 1)
    second = first.copy()
    while lag:
        for step in (lag, -lag):
            other = np.where(
                (at + step >= 0) & (at + step < valid.shape[axis]), first + step * stride, first
            )
            second = np.where((second == first) & valid.flat[other], other, second)
        lag //= 2
    return np.sort([first, second], 0)[:, first != second]


def _monomials(
    powers: list[Shape], lines: tuple[Longs, ...], shape: Shape, cells: Longs
) -> Doubles:
    """Return the value of each term at some cells of the lattice, as (term, cell)."""
    indices = np.unravel_index(cells, [len(line) for line in lines])
    z, y, x = (
        np.vander(_coordinates(np.take(line, at), n), DEGREE + 1, increasing=True).T
        for line, at, n in zip(lines, indices, shape, strict=True)
    )
    return np.reshape([z[i] * y[j] * x[k] for i, j, k in powers], (len(powers), len(cells)))


def _pseudo_inverse(design: Doubles) -> Doubles:
    """Return the matrix that fits by least squares, damped where a mask leaves a term open."""
    normal = _product(design, design.T)
    damping = (1e-5 * np.trace(normal) / max(len(normal), 1) + 1e-30) * np.eye(len(normal))
    return _product(np.linalg.inv(normal + damping), design)


def _product(first: Doubles, second: Doubles) -> Doubles:
    # Unlike a matrix product, einsum rounds alike however many threads BLAS has.
    return np.einsum("ij,jk->ik", first, second)  # type: ignore[no-any-return]


def _coordinates(indices: Longs, length: int) -> Doubles:
    return (2 * indices + 1) / length - 1


def _gain(logarithm: Doubles) -> Doubles:
    """Return about exp(-logarithm), by the formula that the kernel uses."""
    return (1 - np.clip(logarithm, -MOST_LOG_GAIN, MOST_LOG_GAIN) / 8) ** 8


def _median_size(values: Doubles) -> Doubles:
    middle = values.shape[1] // 2
    sizes: Doubles = np.partition(np.abs(values), middle)[:, middle, None]
    return sizes + 1e-150


def _span(values: Doubles) -> Doubles:
    """Return the range of each row, less a hundredth at either end. NaN is left out."""
    ranks = np.count_nonzero(~np.isnan(values), 1)[:, None] * [0.01, 0.99]
    return np.ptp(np.take_along_axis(np.sort(values), ranks.astype(int), 1), axis=1)  # type: ignore[no-any-return]
