"""Segment or peel a source, and make the result ready to show. Nothing here touches a layer."""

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

#: The share of the progress that goes to the superpixels, rather than to drawing and measuring.
_SEGMENTING = 0.6


@dataclass(frozen=True)
class Extras:
    """What is wanted besides the labels."""

    measures: tuple[str, ...] = ()
    confidence: bool = False


def segment(source: LayerImage, options: dict[str, Any], extras: Extras, report: Report) -> Result:
    found = segment_image(source.image, **_arguments(source, report), **options)
    return _make_result(source, found, extras, part_of(report, _SEGMENTING, 1 - _SEGMENTING))


def merge(result: Result, count: int, extras: Extras, report: Report) -> Result:
    found = result.segmentation.merge_to(count, progress=part_of(report, 0, 0.2))
    return _make_result(result.source, found, extras, part_of(report, 0.2, 0.8))


def peel(source: LayerImage, labels: AnyArray, options: dict[str, Any], report: Report) -> Result:
    """Bring labels, which lie on the source's grid, down to a count in each frame."""
    regions = source.from_layer_axes(labels)
    found = peel_image(source.image, regions, **_arguments(source, report), **options)
    levels = _levels(source, found.labels, part_of(report, _SEGMENTING, 1 - _SEGMENTING))
    return Result(source, found, levels)


def _arguments(source: LayerImage, report: Report) -> dict[str, Any]:
    # Each superpixel needs its own row in the layer's features.
    progress = part_of(report, 0, _SEGMENTING)
    return {"per_slice": source.per_slice, "numbering": "continue", "progress": progress}


def _make_result(source: LayerImage, found: Segmentation, extras: Extras, report: Report) -> Result:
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
    return levels_from(source.shown(array), source.axes, len(source.spatial) == 3, report)


def as_features(table: pd.DataFrame) -> pd.DataFrame:
    """napari finds a label's row by the column named ``index``."""
    others = [name for name in table if name != "label"]
    return table[["label", *others]].rename(columns={"label": "index"})
