"""Compile every kernel that the docks use, so that no wait comes in the middle of the work."""

import contextlib

import numpy as np

from ..._classify.classifier import Classifier
from ..._measure.table import MEASURES
from ..._segment.fuzzy_slic import segment
from ..._segment.segment_image import segment_image
from ..._utils.progress import Report
from ...io import Image


def warm_up(report: Report) -> None:
    """Segment, measure and classify tiny images of each kind, the most usual first."""
    noise = np.random.default_rng(0).random((48, 48, 12)) * 255
    for pixels in (noise[..., :3].astype(np.uint8), noise.astype(np.uint16), noise.astype("f4")):
        found = segment(pixels, 6, channel_axis=-1, progress=report).merge_to(3)
        found.features(progress=report)
        _ = found.confidence

    image, strokes = Image(noise[..., :2].astype(np.float32), "YXC"), np.zeros((48, 48), np.uint8)
    image.pixels[:24] += 255
    strokes[5:15], strokes[35:45] = 1, 2
    with contextlib.suppress(ImportError):  # training needs an extra
        classifier = Classifier.train(segment_image(image, size=6, progress=report), strokes)
        classifier.apply(image, progress=report).objects(1)

    found.features(measures=MEASURES, progress=report)
    segment(noise, 9, channel_axis=None, progress=report)  # a volume, of float64
    segment(noise[..., 0], 11, method="paper", progress=report)
    with_gaps_and_salt = np.where(noise > 230, 255, noise / 99)
    with_gaps_and_salt[:9, :, 0] = np.nan
    segment(with_gaps_and_salt, 9, channel_axis=-1, missing="all", progress=report)
