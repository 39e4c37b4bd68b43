"""`onion_peel` and `exact_count`, which bring labels from any source to an exact count."""

import math
from collections.abc import Callable, Sequence
from typing import Any, Literal

import numpy as np

from .._core.method import Method
from .._core.onion import more_seeds
from .._utils.arrays import is_lazy
from .._utils.checks import check_number
from .._utils.errors import TooFewRegionsError
from .._utils.progress import Report
from .._utils.types import Longs
from .fuzzy_slic import superpixels_of
from .options import Options

#: Runs of a segmenter that falls short, before its regions are split instead.
_MOST_RUNS = 6
#: A piece of a label, other than its largest, is no region under this share of a superpixel.
_STRAY_SHARE = 1 / 8


def onion_peel(
    labels: Any,
    image: Any,
    n_segments: int,
    *,
    background: int | None = 0,
    compactness: float | None = None,
    method: Literal["adaptive", "paper"] | Method = "paper",
    channel_axis: int | Literal["auto"] | None = "auto",
    rgb: bool | Literal["auto"] = "auto",
    spacing: Sequence[float] | None = None,
    mask: Any = None,
    min_island: int = 1,
    tile_shape: Sequence[int] | None = None,
    workers: int | None = None,
    progress: Callable[[float, str], object] | None = None,
) -> Any:
    """Merge the regions of a label image until exactly `n_segments` are left.

    Each face-connected piece of a label is a region. Arguments not described here are as in
    `fuzzy_slic`.

    Parameters
    ----------
    labels : NumPy, Dask or Zarr array of integers
        Of the image's spatial shape.
    image : NumPy, Dask or Zarr array
        Decides which regions are alike. An axis more than `labels` has is taken to be the last,
        unless `channel_axis` says otherwise.
    n_segments : int
        At most the number of regions.
    background : int or None
        The label of pixels to leave out, which become 0. None if every label is a region.
    method : {"paper", "adaptive"} or Method
        "paper" removes the smallest regions, each into the most similar survivor beside it.
        "adaptive" merges the pairs that cost least, which keeps small distinct objects.

    Returns
    -------
    labels : int32 array
        As from `fuzzy_slic`; a Dask array if `labels` or `image` is lazy.

    Examples
    --------
    >>> onion_peel([[1, 1, 2, 3, 3]], [[0, 0, 8, 9, 9]], 2)
    array([[1, 1, 2, 2, 2]], dtype=int32)
    """
    options = Options(
        n_segments=n_segments,
        compactness=compactness,
        method=method,
        channel_axis=channel_axis,
        rgb=rgb,
        spacing=spacing,
        min_island=min_island,
        tile_shape=tile_shape,
        workers=workers,
    )
    return _peeled(labels, image, options, background, mask, progress)


def exact_count(
    segmenter: Callable[[Any, int], Any],
    image: Any,
    n_segments: int,
    *,
    amplification: float = 0.2,
    background: int | None = None,
    **options: Any,
) -> Any:
    """Make any superpixel method give exactly `n_segments`: the whole of Onion Peeling.

    While the segmenter gives too few regions it is run again with more seeds, and if that does
    not help, its regions are split along a grid. The surplus is then peeled. Specks that lie apart
    from the rest of their label are absorbed first, and do not count.

    Parameters
    ----------
    segmenter : callable
        ``segmenter(image, n)`` returns a label image with about n regions.
    image : array
        Passed to the segmenter as it is.
    n_segments : int
        The number of superpixels.
    amplification : float
        The share of extra seeds in a rerun.
    background : int or None
        The label that the segmenter gives to pixels that it leaves out, if any.
    **options
        Passed to `onion_peel`.

    Returns
    -------
    labels : int32 array
        As from `fuzzy_slic`.

    Examples
    --------
    The paper's SLICNC:

    >>> from skimage import data, segmentation
    >>> int(exact_count(segmentation.slic, data.astronaut(), 250).max())
    250
    """
    if not callable(segmenter):
        raise TypeError("segmenter is not callable; give a function of (image, n)")
    check_number("n_segments", n_segments, 1, whole=True)
    check_number("amplification", amplification, 0, 10)
    mask, progress = options.pop("mask", None), options.pop("progress", None)
    settings = Options.of(n_segments=n_segments, **{"method": "paper"} | options)
    seeds = n_segments
    for _ in range(_MOST_RUNS):
        labels = segmenter(image, seeds)
        try:
            return _peeled(labels, image, settings, background, mask, progress, _STRAY_SHARE)
        except TooFewRegionsError as short:
            pixels = math.prod(getattr(labels, "shape", None) or np.shape(labels))
            seeds = min(more_seeds(seeds, n_segments, short.found, amplification), pixels)
    labels = np.asanyarray(labels.compute() if is_lazy(labels) else labels)
    side = int((labels.size / n_segments) ** (1 / labels.ndim))
    while True:  # ends at single pixels, of which there are known to be enough
        try:
            pieces, share = _split(labels, side, background), _STRAY_SHARE if side > 1 else 0
            return _peeled(pieces, image, settings, 0, mask, progress, share)
        except TooFewRegionsError:
            side //= 2


def _peeled(
    labels: Any,
    image: Any,
    options: Options,
    background: int | None,
    mask: Any,
    progress: Report | None,
    fragment_share: float = 0,
) -> Any:
    """Return `labels` peeled to the count in `options`; see `Pipeline.peel_given`."""
    check_number("n_segments", options.n_segments, 1, whole=True)
    if labels is None:
        raise TypeError("labels is None; give an array of integers")
    return superpixels_of(
        image, options, mask, None, labels, background, progress, fragment_share=fragment_share
    ).labels


def _split(labels: Any, side: int, background: int | None) -> Longs:
    """Cut regions along a grid `side` pixels wide. Background and masked pixels become 0."""
    side = max(side, 1)
    cells = np.ravel_multi_index(
        tuple(index // side for index in np.indices(labels.shape, sparse=True)), labels.shape
    )
    values = np.ma.getdata(labels)
    pieces = np.unique(values, return_inverse=True)[1].reshape(labels.shape) * labels.size + cells
    return np.where(np.ma.getmaskarray(labels) | (values == background), 0, pieces + 1)
