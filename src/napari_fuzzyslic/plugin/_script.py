"""Segment a layer from a script or the console, as the dock's Run button does."""

from collections.abc import Sequence
from typing import Any, Literal

from napari.layers import Image, Labels, Shapes

from .._utils.progress import Report, no_progress
from ._layers.layer_image import LayerImage
from ._layers.outputs import labels_of
from ._models.segmentation import Extras, segment


def segment_layer(
    layer: Image,
    n_segments: int | None = None,
    *,
    channels: Sequence[Image] = (),
    mask: Labels | Shapes | Literal["auto"] | None = None,
    axes: str | None = None,
    per_slice: bool = False,
    level: int = 0,
    progress: Report | None = None,
    **options: Any,
) -> Labels:
    """Cut an Image layer into superpixels. This needs neither a viewer nor a display.

    Parameters
    ----------
    layer : napari.layers.Image
        The image to segment. Its scale gives the spacing. Pixels that are transparent, NaN or
        nodata are left out.
    n_segments : int, optional
        The number of superpixels in each time point, or with `per_slice` in each slice.
    channels : sequence of napari.layers.Image
        Further layers of the same shape and place, taken as more channels of `layer`.
    mask : napari.layers.Labels, napari.layers.Shapes or "auto", optional
        Only what it covers is segmented. A shape reaches through every slice and time point.
        "auto" leaves out the background, as in `fuzzy_slic`.
    axes : str, optional
        A letter of ``TPZYXC`` (time, position, depth, row, column, channel) for each axis of the
        layer, not counting RGB. By default they come from the layer's axis labels or its shape.
    per_slice : bool
        Segment each Z slice on its own, rather than the volume.
    level : int
        The level of a multiscale layer, 0 being the finest.
    progress : callable, optional
        Called with the fraction done and the name of the stage, as in `fuzzy_slic`.
    **options
        Passed to `segment_image`, such as `size` (in the layer's units), `compactness`, `method`,
        `window` and `missing`.

    Returns
    -------
    napari.layers.Labels
        A layer placed on `layer`, with the features table, and with the settings in
        ``metadata["napari_fuzzyslic"]``. Labels count on from one time point or slice to the
        next. The layer is not added to a viewer.

    Examples
    --------
    >>> import numpy as np
    >>> from napari.layers import Image
    >>> layer = Image(np.random.default_rng(0).random((60, 80)), scale=(0.5, 0.5))
    >>> len(segment_layer(layer, 13).features)
    13
    """
    if "channel_axis" in options:
        raise TypeError("a layer has no channel_axis; name its axes instead, as in axes='CYX'")
    is_auto, missing = isinstance(mask, str) and mask == "auto", options.get("missing", "any")
    mask_layer = None if is_auto else mask
    source = LayerImage.of(layer, channels, mask_layer, axes, per_slice, level, missing)
    options |= {"n_segments": n_segments, "mask": "auto" if is_auto else None}
    result = segment(source, options, Extras(), progress or no_progress)
    labels: Labels = labels_of(result).layer()
    return labels
