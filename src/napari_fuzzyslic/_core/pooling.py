"""Statistics of the regions of one tile. Regions are numbered from 0, and -1 is none."""

import numpy as np

from .._utils.types import Array, Doubles, Ints, Longs
from .jit import kernel


def renumber(labels: Array) -> tuple[Ints, Longs]:
    """Number a tile's regions from 0; return each pixel's region and each region's label.

    The labels are in rising order. Label 0 is no region, and becomes -1.
    """
    highest = int(labels.max(initial=0))
    if highest > max(4 * labels.size, 1 << 16):  # a table of all labels would be mostly empty
        flat = labels.ravel()
        firsts = np.flatnonzero(np.r_[True, flat[1:] != flat[:-1]])
        unique, heads = np.unique(flat[firsts], return_inverse=True)
        heads = np.maximum(heads - np.count_nonzero(unique <= 0), -1).astype(np.int32)
        regions = np.repeat(heads, np.diff(firsts, append=flat.size))
        return regions.reshape(labels.shape), unique[unique > 0].astype(np.int64)
    regions = np.array(labels, np.int32, order="C")
    lookup = np.zeros(highest + 1, np.int32)
    _mark(regions.ravel(), lookup)
    unique = np.flatnonzero(lookup[1:]) + 1
    lookup[0], lookup[unique] = -1, np.arange(len(unique))
    _replace(regions.ravel(), lookup)
    return regions, unique


def region_geometry(regions: Ints, count: int) -> tuple[Doubles, Doubles, Doubles, Longs, Longs]:
    """Return each region's size, centroid, coordinate covariance, and box start and stop."""
    sums = np.zeros((count, 10))
    starts, stops = np.full((count, 3), max(regions.shape)), np.zeros((count, 3), np.int64)
    _add_places(regions, sums, starts, stops)
    sizes, centres = sums[:, 0], sums[:, 1:4] / sums[:, :1]
    products = sums[:, [[4, 5, 6], [5, 7, 8], [6, 8, 9]]] / sizes[:, None, None]
    return sizes, centres, products - centres[:, None] * centres[..., None], starts, stops


def moments(regions: Ints, count: int, values: Array) -> tuple[Doubles, Doubles, Doubles]:
    """Return each region's count, mean and variance of the values that are not NaN.

    All three are 0 for a region that has no such value.
    """
    sums = np.zeros((count, 4))
    _add_values(regions.ravel(), values.ravel(), sums)
    counts, firsts, shifts, squares = sums.T
    with np.errstate(invalid="ignore", over="ignore"):
        shifts, squares = shifts / np.maximum(counts, 1), squares / np.maximum(counts, 1)
        return counts, firsts + shifts, np.maximum(squares - shifts**2, 0)


@kernel
def _mark(labels: Ints, seen: Ints) -> None:
    for label in labels:
        seen[max(label, 0)] = 1


@kernel
def _replace(labels: Ints, lookup: Ints) -> None:
    for at in range(len(labels)):
        labels[at] = lookup[max(labels[at], 0)]


@kernel
def _add_places(regions: Ints, sums: Doubles, starts: Longs, stops: Longs) -> None:
    """Sum each region's coordinates and their products, and grow its bounding box."""
    for z in range(regions.shape[0]):
        for y in range(regions.shape[1]):
            n = xs = squares = 0  # sums over a run
            for x in range(regions.shape[2]):
                region = regions[z, y, x]
                n, xs, squares = n + 1, xs + x, squares + x * x
                if x + 1 < regions.shape[2] and regions[z, y, x + 1] == region:
                    continue
                if region >= 0:
                    zs, ys = n * z, n * y
                    terms = n, zs, ys, xs, z * zs, z * ys, z * xs, y * ys, y * xs, squares
                    for k, term in enumerate(terms):
                        sums[region, k] += term
                    for axis, (first, last) in enumerate(((z, z), (y, y), (x + 1 - n, x))):
                        starts[region, axis] = min(starts[region, axis], first)
                        stops[region, axis] = max(stops[region, axis], last + 1)
                n = xs = squares = 0


@kernel
def _add_values(regions: Ints, values: Array, sums: Doubles) -> None:
    """Fill each region's row of `sums`: count, first value v0, Σ (v - v0) and Σ (v - v0)²."""
    for at in range(len(regions)):
        region, value = regions[at], values[at]
        if region < 0 or value != value:
            continue
        # Sums are taken from the region's first value, so that an offset costs no precision.
        if sums[region, 0] == 0:
            sums[region, 1] = value
        value -= sums[region, 1]
        sums[region, 0] += 1
        sums[region, 2] += value
        sums[region, 3] += value * value
