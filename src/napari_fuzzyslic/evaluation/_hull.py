"""The convex hulls of all the regions of an image at once.

One Qhull call per superpixel would cost ten times the rest of an evaluation.
"""

import numpy as np

from .._utils.types import Doubles
from ._partition import Indices, run_starts


def _outer_chains(
    regions: Indices, rows: Indices, reach: Indices
) -> tuple[Indices, Indices, Indices]:
    """Keep the corners of one side of each hull, given the greatest `reach` of every row."""
    while True:
        down, out = np.diff(rows), np.diff(reach)
        inner = regions[:-2] == regions[2:]
        dented = inner & (out[:-1] * down[1:] <= out[1:] * down[:-1])
        if not dented.any():
            return regions, rows, reach
        keep = np.concatenate(([True], ~dented, [True]))
        regions, rows, reach = regions[keep], rows[keep], reach[keep]


def hull_measures(regions: Indices, rows: Indices, columns: Indices) -> tuple[Doubles, Indices]:
    """Return the area and perimeter of each region's convex hull, as drawn in pixels.

    The area counts the pixels whose centre is in the hull of the region's pixel centres. The
    perimeter counts pixel sides, so for a convex shape it equals that of the bounding box.
    The arguments list the pixels in row-major order, with regions numbered from 0 without gaps.
    """
    first = run_starts(regions, rows)
    last = np.append(first[1:], len(regions)) - 1
    order = np.argsort(regions[first], kind="stable")
    first, last = first[order], last[order]
    lines = run_starts(regions[first], rows[first])
    left = np.minimum.reduceat(columns[first], lines)
    right = np.maximum.reduceat(columns[last], lines)
    regions, rows = regions[first[lines]], rows[first[lines]]

    top = run_starts(regions)
    bottom = np.append(top[1:], len(regions)) - 1
    height = rows[bottom] - rows[top] + 1
    width = np.maximum.reduceat(right, top) - np.minimum.reduceat(left, top) + 1

    # Pick's theorem: a polygon holds (twice its area + lattice steps round it) / 2 + 1 points.
    doubled = (right[top] - left[top] + right[bottom] - left[bottom]).astype(np.float64)
    for side in (right, -left):
        owners, y, x = _outer_chains(regions, rows, side)
        edges = np.diff(y) * (x[:-1] + x[1:]) + np.gcd(np.diff(y), np.diff(x))
        doubled += np.bincount(owners[1:], edges * (owners[1:] == owners[:-1]), len(top))
    return doubled / 2 + 1, 2 * (height + width)
