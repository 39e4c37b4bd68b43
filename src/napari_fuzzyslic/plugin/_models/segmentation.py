"""Segment, merge or peel a `LayerImage`, and prepare the result for display.

Nothing here touches a layer, so all of it can run in a background thread.
"""

from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from ..._segment.labelled import LabelledImage
from ..._segment.segment_image import peel_image, segment_image
from ..._segment.segmentation import Segmentation
from ..._utils.progress import Report, part_of
from ..._utils.types import AnyArray
from .._layers.arrays import levels_from
from .._layers.layer_image import LayerImage
from .._layers.outputs import Result

#: The share of the progress that goes to segmenting, rather than to drawing and measuring.
_SEGMENTING = 0.6


@dataclass(frozen=True)
class Extras:
    """The optional outputs of a run: further measures for the features, and a confidence map."""

    measures: tuple[str, ...] = ()
    confidence: bool = False


def segment(source: LayerImage, options: dict[str, Any], extras: Extras, report: Report) -> Result:
    """Segment an image with the `options` of `segment_image`, and measure its superpixels."""
    found = segment_image(source.image, **_arguments(source, report), **options)
    return _make_result(source, found, extras, part_of(report, _SEGMENTING, 1 - _SEGMENTING))


def merge(result: Result, count: int, extras: Extras, report: Report) -> Result:
    """Merge the superpixels of an earlier result down to `count` per frame, and measure them."""
    found = result.segmentation.merge_to(count, progress=part_of(report, 0, 0.2))
    return _make_result(result.source, found, extras, part_of(report, 0.2, 0.8))


def peel(source: LayerImage, labels: AnyArray, options: dict[str, Any], report: Report) -> Result:
    """Merge the regions of `labels`, which have the shape of `source`, by onion peeling.

    `options` are those of `peel_image`. The result has no features.
    """
    regions = source.from_layer_axes(labels)
    found = peel_image(source.image, regions, **_arguments(source, report), **options)
    levels = _levels(source, found.labels, part_of(report, _SEGMENTING, 1 - _SEGMENTING))
    return Result(source, found, levels)


def _arguments(source: LayerImage, report: Report) -> dict[str, Any]:
    """Return the keyword arguments that `segment_image` and `peel_image` are both given."""
    # Each superpixel needs its own row in the layer's features.
    progress = part_of(report, 0, _SEGMENTING)
    return {"per_slice": source.per_slice, "numbering": "continue", "progress": progress}


def _make_result(source: LayerImage, found: Segmentation, extras: Extras, report: Report) -> Result:
    """Compute the labels, the features and, if asked for, the confidence of a segmentation."""
    share = 1 / (2 + extras.confidence)
    labels = _levels(source, found.labels, part_of(report, 0, share))
    image = replace(found.image, channel_names=tuple(source.channel_names))
    labelled = LabelledImage(image, found.labels, found.settings)
    table = labelled.features(extras.measures, progress=part_of(report, share, share))
    last = part_of(report, 1 - share, share)
    confidence = _levels(source, found.confidence, last) if extras.confidence else []
    report(1, "done")
    return Result(source, found, labels, as_features(table), confidence)


def _levels(source: LayerImage, array: AnyArray, report: Report) -> list[AnyArray]:
    """Return a label-shaped array as pyramid levels, with its axes in the layer's order."""
    return levels_from(source.to_layer_axes(array), source.axes, len(source.spatial) == 3, report)


def as_features(table: pd.DataFrame) -> pd.DataFrame:
    """Put the ``label`` column first and rename it ``index``, by which napari finds a row."""
    others = [name for name in table if name != "label"]
    return table[["label", *others]].rename(columns={"label": "index"})
