"""Measure the shape of labels: their outline, principal axes and orientation."""

import itertools
import math
from functools import lru_cache

import numpy as np

from .._core.measures import outline_sums
from .._utils.types import Array, Box, Doubles, Ints, Longs

#: The power of length in each column that has a unit of length.
POWERS = {"perimeter": 1, "surface": 2, "length": 1, "width": 1}


def outline(
    labels: Array, core: Box, regions: Ints, count: int, spacing: tuple[float, ...]
) -> Doubles:
    """Return each region's share of its label's perimeter or surface.

    `labels` has a halo of 1 around its `core`, whose pixels `regions` numbers. Crofton's formula is
    used, from how often lines in 4 directions (13 in a volume) leave the label. Counting pixel
    faces instead would make a disc's outline 27% too long.
    """
    rims = int(len(spacing) == 3), 1, 1
    around = tuple(slice(s.start, s.stop + 2 * rim) for s, rim in zip(core, rims, strict=True))
    padded = np.pad(labels, [(rim, rim) for rim in rims])[around].astype(np.int64, order="C")
    return outline_sums(padded, *_directions(spacing), regions, count)


def columns(
    sizes: Doubles, outlines: Doubles, covariances: Doubles, spacing: tuple[float, ...]
) -> dict[str, Array]:
    """Return the shape columns, from each label's size, outline and (z, y, x) covariance."""
    ndim = len(spacing)
    covariances = covariances[:, -ndim:, -ndim:] * np.outer(spacing, spacing)
    variances, axes = np.linalg.eigh(covariances)
    variances = np.maximum(variances, 0)
    lengths = 2 * np.sqrt((ndim + 2) * variances)  # of the ellipse with the same moments
    floored = np.maximum(variances, min(spacing) ** 2 / 12)  # nothing is thinner than a pixel
    longest, content = axes[..., -1], sizes * math.prod(spacing)
    y, x = (longest[:, -2:] * np.where(longest[:, -2:-1] < 0, -1, 1)).T
    sphere = 4 * np.pi if ndim == 2 else 36 * np.pi
    found = {
        "perimeter" if ndim == 2 else "surface": outlines,
        "compactness": sphere * content ** (ndim - 1) / outlines**ndim,
        "length": lengths[:, -1],
        "width": lengths[:, 0],
        "elongation": np.sqrt(floored[:, -1] / floored[:, 0]),
        "orientation": np.arctan2(x, np.abs(y)),
    }
    if ndim == 3:
        found["inclination"] = np.arctan2(np.abs(longest[:, 0]), np.hypot(y, x))
    return found


@lru_cache(8)
def _directions(spacing: tuple[float, ...]) -> tuple[Longs, Doubles]:
    """Return the (z, y, x) step to each neighbour, and the outline that it adds if it leaves."""
    steps = [step for step in itertools.product((-1, 0, 1), repeat=len(spacing)) if any(step)]
    vectors = np.multiply(steps, spacing)
    lengths = np.linalg.norm(vectors, axis=1)
    # A step weighs as much as the share of all directions to which it is the nearest.
    if len(spacing) == 2:
        angles = np.arctan2(*vectors.T)
        gaps = (angles[:, None] - angles) % (2 * np.pi) + np.diag(np.full(len(steps), np.inf))
        weights = (gaps.min(0) + gaps.min(1)) / 4
    else:
        order = np.arange(1 << 15) + 0.5
        z, turn = 1 - 2 * order / len(order), np.pi * (3 - 5**0.5) * order
        even = np.c_[z, np.sqrt(1 - z * z)[:, None] * np.c_[np.sin(turn), np.cos(turn)]]
        nearest = (even @ (vectors / lengths[:, None]).T).argmax(1)
        weights = 4 * np.bincount(nearest, minlength=len(steps)) / len(order)
    return np.array([(0, *step)[-3:] for step in steps]), weights * math.prod(spacing) / lengths
