"""`fuzzy_slic` and `segment`, which cut one array into superpixels."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Literal

from .._core.method import Method
from .._utils.progress import Report, Stages, checked_progress
from .arguments import ChannelInfo, prepare
from .findings import Findings, log_findings
from .options import Options
from .pipeline import Pipeline
from .steps.image_statistics import image_statistics
from .superpixels import Superpixels


def fuzzy_slic(
    image: Any,
    n_segments: int | None = None,
    *,
    size: float | None = None,
    compactness: float | None = None,
    method: Literal["adaptive", "paper"] | Method = "adaptive",
    exact: bool = True,
    channel_axis: int | Literal["auto"] | None = "auto",
    rgb: bool | Literal["auto"] = "auto",
    spacing: Sequence[float] | None = None,
    mask: Any = None,
    min_island: int = 1,
    tile_shape: Sequence[int] | None = None,
    workers: int | None = None,
    progress: Callable[[float, str], object] | None = None,
    window: Sequence[Any] | None = None,
    missing: Literal["any", "all"] = "any",
) -> Any:
    """Cut an image into exactly `n_segments` connected superpixels.

    Parameters
    ----------
    image : NumPy, Dask or Zarr array, or xarray
        Two or three spatial axes and at most one of channels, of any integer or float dtype.
        Further axes may have length 1. The variables of an xarray Dataset are its channels.
    n_segments : int, optional
        The number of superpixels: 400 if neither this nor `size` is given.
    size : float, optional
        Instead of a count, the mean width of a superpixel in the units of `spacing`.
    compactness : float, optional
        Higher gives rounder and more even superpixels, which follow edges less closely. A value
        means the same at any dtype or range. The default is the method's own.
    method : {"adaptive", "paper"} or Method
        "adaptive" suits itself to the noise; "paper" is Fuzzy SLIC as published.
    exact : bool
        False skips the final merging (Onion Peeling), so that the count is approximate.
    channel_axis : int, None or "auto"
        "auto" takes a last axis of length 3 or 4 for channels, if there are 3 axes or more.
        For an xarray it goes by the dimensions' names, and leaves out the fill value.
    rgb : bool or "auto"
        Whether to cluster in CIELAB. "auto" does so for exactly three channels on the last axis.
        Give False for three fluorescence channels or bands.
    spacing : sequence of float, optional
        The size of a pixel along each spatial axis.
    mask : array or "auto", optional
        Of the image's spatial shape; only pixels where it is neither 0 nor NaN are segmented.
        "auto" leaves out glass, an empty field, air and constant fill, and logs their share.
    min_island : int
        Connected patches of valid pixels that are smaller than this count as invalid.
    tile_shape : sequence of int, optional
        The tiles in which the work is done, and the chunks of a lazy result. Sides under 32
        are raised to 32. The default depends on the image's shape and channels alone.
    workers : int, optional
        Threads to use; all cores by default. A `distributed` cluster ignores it.
    progress : callable, optional
        Called as ``progress(fraction, stage)`` in the calling thread. Raise from it to cancel.
    window : (low, high), or such a pair or None for each channel, optional
        The values in which to look for borders, in the image's units; those beyond count as the
        nearer end. By default they are found from the image. Tables measure the original values.
    missing : {"any", "all"}
        Whether a pixel is left out if any of its channels is NaN, infinite or masked, or only if
        all are. A channel with no value at all is ignored either way, with a warning.

    Returns
    -------
    labels : int32 array
        1 to `n_segments`, each one face-connected piece, and 0 exactly where the image is masked
        out, NaN or infinite. A Dask or Zarr image gives a Dask array: the passes over the whole
        image run in this call, and the chunks of the result are then drawn without reading it.

    See Also
    --------
    segment : The same, with confidence, features, adjacency and further merging.
    segment_image : For files, time series and physical units.

    Examples
    --------
    >>> import numpy as np
    >>> image = np.random.default_rng(0).random((60, 80))
    >>> int(fuzzy_slic(image, 13).max())
    13
    """
    return segment(
        image,
        n_segments,
        size=size,
        compactness=compactness,
        method=method,
        exact=exact,
        channel_axis=channel_axis,
        rgb=rgb,
        spacing=spacing,
        mask=mask,
        min_island=min_island,
        tile_shape=tile_shape,
        workers=workers,
        progress=progress,
        window=window,
        missing=missing,
    ).labels


def segment(
    image: Any,
    n_segments: int | None = None,
    *,
    size: float | None = None,
    compactness: float | None = None,
    method: Literal["adaptive", "paper"] | Method = "adaptive",
    exact: bool = True,
    channel_axis: int | Literal["auto"] | None = "auto",
    rgb: bool | Literal["auto"] = "auto",
    spacing: Sequence[float] | None = None,
    mask: Any = None,
    min_island: int = 1,
    tile_shape: Sequence[int] | None = None,
    workers: int | None = None,
    progress: Callable[[float, str], object] | None = None,
    window: Sequence[Any] | None = None,
    missing: Literal["any", "all"] = "any",
) -> Superpixels:
    """Cut an image into superpixels that can then be measured and merged further.

    Parameters
    ----------
    image, n_segments, size, compactness, method, exact, channel_axis, rgb, spacing
        As in `fuzzy_slic`.
    mask, min_island, tile_shape, workers, progress, window, missing
        As in `fuzzy_slic`.

    Returns
    -------
    Superpixels
        The labels that `fuzzy_slic` gives, with their confidence, features and adjacency.

    Examples
    --------
    >>> import numpy as np
    >>> superpixels = segment(np.random.default_rng(0).random((60, 80)), 13)
    >>> len(superpixels.features()), superpixels.merge_to(4).n_segments
    (13, 4)
    """
    options = Options(
        n_segments=n_segments,
        size=size,
        compactness=compactness,
        method=method,
        exact=exact,
        channel_axis=channel_axis,
        rgb=rgb,
        spacing=spacing,
        min_island=min_island,
        tile_shape=tile_shape,
        workers=workers,
        window=window,
        missing=missing,
    )
    return superpixels_of(image, options, mask, progress=progress)


def superpixels_of(
    image: Any,
    options: Options,
    mask: Any = None,
    channels: ChannelInfo | None = None,
    labels: Any = None,
    background: int | None = None,
    progress: Report | None = None,
    auto_mask: bool = False,
    on_findings: Callable[[Findings], None] = lambda findings: log_findings([findings]),
    fragment_share: float = 0,
) -> Superpixels:
    """Segment an array or, if it comes with `labels`, peel those.

    `on_findings` is called with the image's `Findings`, and by default logs them. `fragment_share`
    is as in `Pipeline.peel_given`, and the other arguments are as in `prepare`.
    """
    report = checked_progress(progress)
    stages = Stages(report)
    runner, request, units = prepare(image, options, mask, channels, labels, background, auto_mask)
    stats = image_statistics(runner, request, stages.start("calibrating", 0.05))
    pipeline = Pipeline(runner, request, stats, stages)
    on_findings(Findings.of(stats, runner.validity.empty, request.channel_names))
    regions = pipeline.segment() if labels is None else pipeline.peel_given(fragment_share)
    report(1.0, "done")
    return Superpixels(regions, units, pipeline.cost, replace(options, rgb=request.colour))
