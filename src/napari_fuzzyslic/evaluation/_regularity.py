"""Global regularity, GR = SRC x SMF (Giraud, Ta and Papadakis 2017)."""

import numpy as np
from numpy.typing import ArrayLike

from .._utils.types import Doubles
from ._hull import hull_measures
from ._partition import Indices, Partition


def _perimeters(partition: Partition) -> Indices:
    """Count the pixel sides of each superpixel that face anything else."""
    image = np.full(partition.labels.shape, -1, np.intp)
    image[partition.valid] = partition.regions
    joints = np.zeros(partition.count + 1, np.intp)
    for here, ahead in ((image[:-1], image[1:]), (image[:, :-1], image[:, 1:])):
        joints += np.bincount(here[here == ahead] + 1, minlength=len(joints))
    return 4 * partition.areas - 2 * joints[1:]


def _centre(partition: Partition, coordinate: Indices) -> tuple[Indices, Doubles]:
    """Return each pixel's offset from its rounded centroid, and each superpixel's deviation."""
    regions, areas = partition.regions, partition.areas
    means = np.bincount(regions, coordinate) / areas
    # Halves round up, not to even, so that equal shapes coincide wherever they lie.
    rounded = np.floor(means + 0.5).astype(np.intp)
    offsets = coordinate - rounded[regions]
    variances = np.bincount(regions, offsets * offsets) / areas - (means - rounded) ** 2
    return offsets, np.sqrt(np.maximum(variances, 0))


def _matching_factor(partition: Partition, down: Indices, across: Indices) -> float:
    """Return SMF from each pixel's offset from its superpixel's centroid."""
    down, across = down - down.min(), across - across.min()
    places = down * (across.max() + 1) + across
    mean_shape = np.bincount(places) / partition.size
    # For distributions, 1 - |M - B / area| / 2 is the sum of min(M, B / area), which is zero
    # outside the superpixel. Weighted by area / N, that leaves one term per pixel.
    return float(np.minimum(mean_shape[places] * partition.areas[partition.regions], 1).mean())


def regularity_of(partition: Partition) -> float:
    """Return GR of a 2-D partition."""
    rows, columns = np.nonzero(partition.valid)
    down, tall = _centre(partition, rows)
    across, wide = _centre(partition, columns)
    longer = np.maximum(tall, wide)
    balance = np.divide(np.minimum(tall, wide), longer, out=np.ones_like(longer), where=longer > 0)

    hull_areas, hull_perimeters = hull_measures(partition.regions, rows, columns)
    # Only a region in several pieces can have a shorter perimeter than its hull.
    smoothness = np.minimum(hull_perimeters / _perimeters(partition), 1)
    shapes = smoothness * (partition.areas / hull_areas) * np.sqrt(balance)
    criteria = float(np.average(shapes, weights=partition.areas))
    return criteria * _matching_factor(partition, down, across)


def global_regularity(labels: ArrayLike, *, mask: ArrayLike | None = None) -> float:
    """Return GR, which is high if superpixels are convex, balanced, smooth and all alike.

    Parameters
    ----------
    labels : array_like of int
        Superpixels, 2-D. Pixels labelled 0 are left out.
    mask : array_like of bool, optional
        False on further pixels to leave out.

    Returns
    -------
    float
        From 0 to 1; a grid of equal squares scores 1.

    Notes
    -----
    GR is the product of two means weighted by area (Giraud, Ta and Papadakis 2017).

    The shape regularity criteria (SRC) of a superpixel is the perimeter-to-area ratio of its
    convex hull over its own, times the root of the ratio of the lesser to the greater standard
    deviation of its coordinates. Areas count pixels and perimeters count pixel sides, for hull
    and superpixel alike, so a disc scores as well as a square.

    Its smooth matching factor (SMF) is one minus the total variation distance between its shape
    and the mean shape, all shapes being shifted to their rounded centroids.

    Examples
    --------
    >>> global_regularity([[1, 1, 2, 2], [1, 1, 2, 2]])
    1.0
    """
    partition = Partition(labels, mask)
    if partition.labels.ndim != 2:
        raise ValueError(
            f"Global regularity is defined in 2-D only, and labels has shape "
            f"{partition.labels.shape}. Pass one plane, such as labels[0]."
        )
    return regularity_of(partition)
