"""Compute all metrics of a segmentation at once, and the variance of counts over images."""

from statistics import fmean

import numpy as np
from numpy.typing import ArrayLike

from ._boundary import PAPER_TOLERANCE, Contours
from ._overlap import Overlaps
from ._partition import Partition
from ._regularity import regularity_of


def evaluate(
    labels: ArrayLike,
    truth: ArrayLike,
    *more_truths: ArrayLike,
    tolerance: float = PAPER_TOLERANCE,
    mask: ArrayLike | None = None,
) -> dict[str, float]:
    """Return every metric of one segmentation.

    Parameters
    ----------
    labels : array_like of int
        Superpixels, 2-D or 3-D. Pixels labelled 0 are left out.
    truth, *more_truths : array_like of int
        The true regions, of which 0 is one. Given several annotations of the image, a figure is
        the mean over them, and CDBR divides by the mean recall.
    tolerance : float, optional
        The greatest distance, in pixels, at which a boundary counts as recalled.
    mask : array_like of bool, optional
        False on further pixels to leave out.

    Returns
    -------
    dict of str to float
        ========= ===============================================
        ``count`` the number of superpixels
        ``ASA``   `achievable_segmentation_accuracy`
        ``UE``    `undersegmentation_error`, the paper's
        ``UE_NP`` `neubert_protzel_error`
        ``BR``    `boundary_recall`
        ``CD``    `contour_density`
        ``CDBR``  `contour_density_over_recall`
        ``GR``    `global_regularity`; absent for a 3-D image
        ========= ===============================================

    Examples
    --------
    >>> scores = evaluate([[1, 1, 1, 1, 2]], [[0, 0, 0, 7, 7]])
    >>> scores["count"], scores["UE_NP"], scores["BR"]
    (2, 0.4, 1.0)
    """
    partition = Partition(labels, mask)
    truths = [partition.check_truth(each) for each in (truth, *more_truths)]
    contours = Contours(partition)
    recall = fmean(contours.recall(each, tolerance) for each in truths)
    overlaps = [Overlaps(partition, each) for each in truths]
    scores = {
        "count": partition.count,
        "ASA": fmean(each.majority_share() for each in overlaps),
        "UE": fmean(each.leaking_share() for each in overlaps),
        "UE_NP": fmean(each.smaller_side_share() for each in overlaps),
        "BR": recall,
        "CD": contours.density,
        "CDBR": contours.density_over(recall),
    }
    if partition.labels.ndim == 2:
        scores["GR"] = regularity_of(partition)
    return scores


def count_variance(counts: ArrayLike) -> float:
    """Return VSN, the variance of the number of superpixels over a set of images.

    Parameters
    ----------
    counts : array_like of int
        How many superpixels a method returned for each image, the images being of one size and
        the request the same. `evaluate` reports this as ``count``.

    Returns
    -------
    float
        The population variance; 0 if the count never changes.

    Examples
    --------
    >>> count_variance([398, 402])
    4.0
    """
    values = np.asarray(counts)
    if values.ndim != 1 or not values.size:
        raise ValueError(
            f"counts has shape {values.shape}. Pass a list with one superpixel count per image."
        )
    return float(values.var())
