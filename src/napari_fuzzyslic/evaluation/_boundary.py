"""Metrics of where the superpixels' contours run: BR, CD and CDBR."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial import KDTree

from ._partition import Partition

PAPER_TOLERANCE = 2.0


def _boundary_points(regions: NDArray[Any], valid: NDArray[np.bool_]) -> NDArray[np.intp]:
    """Return the coordinates of the valid pixels that differ from a next valid neighbour."""
    boundary = np.zeros(regions.shape, bool)
    for axis in range(regions.ndim):
        here = (slice(None),) * axis + (slice(None, -1),)
        ahead = (slice(None),) * axis + (slice(1, None),)
        boundary[here] |= (regions[here] != regions[ahead]) & valid[here] & valid[ahead]
    return np.column_stack(np.unravel_index(np.flatnonzero(boundary), boundary.shape))


class Contours:
    """The boundary pixels of a partition, ready to be matched with any number of truths."""

    def __init__(self, partition: Partition) -> None:
        self._partition = partition
        self._points = _boundary_points(partition.labels, partition.valid)
        self.density = len(self._points) / partition.size

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self._points, leafsize=32, balanced_tree=False, compact_nodes=False)

    def recall(self, truth: ArrayLike, tolerance: float) -> float:
        """Return the share of the truth's boundary within `tolerance` of these contours."""
        if not tolerance >= 0:
            raise ValueError(f"tolerance is {tolerance}. Pass a distance of 0 pixels or more.")
        wanted = _boundary_points(self._partition.check_truth(truth), self._partition.valid)
        if not len(wanted):
            return 1.0
        distances = self._tree.query(wanted, distance_upper_bound=tolerance + 0.5)[0]
        return float(np.mean(np.isfinite(distances) & (distances <= tolerance)))

    def density_over(self, recall: float) -> float:
        """Return CDBR for a recall that is already known."""
        return self.density / recall if recall else math.inf


def boundary_recall(
    labels: ArrayLike,
    truth: ArrayLike,
    *,
    tolerance: float = PAPER_TOLERANCE,
    mask: ArrayLike | None = None,
) -> float:
    """Return BR, the share of true boundary pixels that have a superpixel boundary nearby.

    Parameters
    ----------
    labels : array_like of int
        Superpixels, 2-D or 3-D. Pixels labelled 0 are left out.
    truth : array_like of int
        The true regions, of which 0 is one.
    tolerance : float, optional
        The greatest Euclidean distance, in pixels, that counts as a hit.
    mask : array_like of bool, optional
        False on further pixels to leave out.

    Returns
    -------
    float
        From 0 to 1; higher is better. It is 1 if the truth has no boundary to miss.

    Examples
    --------
    >>> labels, truth = [[1, 2, 2, 2, 2, 2]], [[0, 0, 5, 5, 5, 9]]
    >>> boundary_recall(labels, truth)
    0.5
    """
    return Contours(Partition(labels, mask)).recall(truth, tolerance)


def contour_density(labels: ArrayLike, *, mask: ArrayLike | None = None) -> float:
    """Return CD, the share of pixels that lie on a superpixel boundary.

    Boundaries are one pixel thick, and the edge of the image is not one. Tools that mark both
    sides of a boundary report about twice this figure.

    Parameters
    ----------
    labels, mask
        As for `boundary_recall`.

    Returns
    -------
    float
        From 0 to 1; at a given recall, lower is better.

    Examples
    --------
    >>> contour_density([[1, 1, 2, 2]])
    0.25
    """
    return Contours(Partition(labels, mask)).density


def contour_density_over_recall(
    labels: ArrayLike,
    truth: ArrayLike,
    *,
    tolerance: float = PAPER_TOLERANCE,
    mask: ArrayLike | None = None,
) -> float:
    """Return CDBR, contour density divided by boundary recall.

    Ragged contours raise recall by chance; this ratio charges for them.

    Parameters
    ----------
    labels, truth, tolerance, mask
        As for `boundary_recall`.

    Returns
    -------
    float
        Lower is better. It is infinite if no boundary is recalled.

    Examples
    --------
    >>> contour_density_over_recall([[1, 1, 2, 2]], [[0, 0, 0, 1]])
    0.25
    """
    contours = Contours(Partition(labels, mask))
    return contours.density_over(contours.recall(truth, tolerance))
