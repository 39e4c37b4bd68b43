"""Metrics of how superpixels straddle true regions: both kinds of UE, and ASA."""

import numpy as np
from numpy.typing import ArrayLike

from ._partition import Partition, run_starts


class Overlaps:
    """The area of each non-empty intersection of a superpixel with a true region."""

    def __init__(self, partition: Partition, truth: ArrayLike) -> None:
        objects = partition.check_truth(truth)[partition.valid]
        starts = run_starts(partition.regions, objects)
        lengths = np.diff(starts, append=partition.size)
        superpixels, objects = partition.regions[starts], objects[starts]
        order = np.lexsort((objects, superpixels))
        pairs = run_starts(superpixels[order], objects[order])

        self._size = partition.size
        self._areas = partition.areas
        self._owners = superpixels[order[pairs]]
        self._shared = np.add.reduceat(lengths[order], pairs)
        self._largest = np.maximum.reduceat(self._shared, run_starts(self._owners))

    def leaking_share(self) -> float:
        """Return the paper's UE."""
        return int(self._areas[self._largest < self._areas].sum()) / self._size

    def smaller_side_share(self) -> float:
        """Return Neubert and Protzel's UE."""
        outside = self._areas[self._owners] - self._shared
        return int(np.minimum(self._shared, outside).sum()) / self._size

    def majority_share(self) -> float:
        """Return ASA."""
        return int(self._largest.sum()) / self._size


def undersegmentation_error(
    labels: ArrayLike, truth: ArrayLike, *, mask: ArrayLike | None = None
) -> float:
    """Return UE as the Fuzzy SLIC paper prints it: the share of pixels in leaking superpixels.

    A superpixel that meets two true regions counts whole, even if it leaks by one pixel. Most
    published figures are the gentler `neubert_protzel_error`.

    Parameters
    ----------
    labels : array_like of int
        Superpixels, 2-D or 3-D. Pixels labelled 0 are left out.
    truth : array_like of int
        The true regions, of which 0 is one.
    mask : array_like of bool, optional
        False on further pixels to leave out.

    Returns
    -------
    float
        From 0 to 1; lower is better.

    Examples
    --------
    >>> undersegmentation_error([[1, 1, 1, 1, 2]], [[0, 0, 0, 7, 7]])
    0.8
    """
    return Overlaps(Partition(labels, mask), truth).leaking_share()


def neubert_protzel_error(
    labels: ArrayLike, truth: ArrayLike, *, mask: ArrayLike | None = None
) -> float:
    """Return undersegmentation error as Neubert and Protzel (2012) define it.

    Each true region is charged, for each superpixel that meets it, the part inside or the part
    outside, whichever is smaller.

    Parameters
    ----------
    labels, truth, mask
        As for `undersegmentation_error`.

    Returns
    -------
    float
        From 0 to 1; lower is better.

    Examples
    --------
    >>> neubert_protzel_error([[1, 1, 1, 1, 2]], [[0, 0, 0, 7, 7]])
    0.4
    """
    return Overlaps(Partition(labels, mask), truth).smaller_side_share()


def achievable_segmentation_accuracy(
    labels: ArrayLike, truth: ArrayLike, *, mask: ArrayLike | None = None
) -> float:
    """Return ASA, the share of pixels that are right if each superpixel takes its best region.

    No classifier of these superpixels can be more accurate.

    Parameters
    ----------
    labels, truth, mask
        As for `undersegmentation_error`.

    Returns
    -------
    float
        From 0 to 1; higher is better.

    Examples
    --------
    >>> achievable_segmentation_accuracy([[1, 1, 1, 1, 2]], [[0, 0, 0, 7, 7]])
    0.8
    """
    return Overlaps(Partition(labels, mask), truth).majority_share()
