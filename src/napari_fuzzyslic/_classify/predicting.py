"""From a scene to a prediction, with a check that the scene is like those that were learnt."""

import logging
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._utils.errors import AdviceError
from .._utils.progress import Report, part_of
from ..io import Image
from .feature_cache import FeatureCache
from .features import TileFeatures
from .input_spec import InputSpec, image_name
from .prediction import FrameProbabilities, Prediction, Votes
from .stored import TrainedModel
from .strokes import painted

_logger = logging.getLogger("napari_fuzzyslic")
#: Ratios of the superpixels' width to the trained one, beyond which to warn and to refuse.
_ODD, _UNFIT = 1.5, 3
#: Fewer superpixels than this say nothing of their settings.
_FEW = 16


class PredictionCounts(NamedTuple):
    superpixels: int
    pixels: int
    strange: int  # superpixels with a band far outside the values that were trained on
    lacking: int  # those with no value in a band that was trained on

    @classmethod
    def total(cls, tallies: list["PredictionCounts"]) -> "PredictionCounts":
        return cls(*np.sum([(0, 0, 0, 0), *tallies], 0).tolist())

    def check_values(self, image: Image) -> None:
        if self.strange > 0.9 * self.superpixels:
            _logger.warning(
                "nearly all of %s has values unlike those that the classifier was trained on, so "
                "its classes are guesses; check its units and exposure, or train on it too",
                image_name(image),
            )
        if self.lacking > 0.01 * self.superpixels:
            _logger.warning(
                "%.0f%% of %s has no value in a channel that the classifier uses, so its classes "
                "there may be wrong; mask that part, or paint strokes in it too",
                100 * self.lacking / self.superpixels,
                image_name(image),
            )

    def check_size(self, trained: TrainedModel) -> None:
        if self.superpixels < _FEW:
            return
        pixels = self.pixels / self.superpixels
        ratio = max(pixels / trained.pixels, trained.pixels / pixels) ** (
            1 / trained.expected.dimensions
        )
        error = AdviceError(
            "the superpixels have {found:.0f} pixels, but the classifier expects {wanted:.0f}",
            "segment with a {size} of {width:.4g}",
            found=pixels,
            wanted=trained.pixels,
            width=trained.settings["size"],
        )
        if ratio > _UNFIT:
            raise error
        if ratio > _ODD:
            _logger.warning("%s", error)


def check_fit(trained: TrainedModel, image: Image, dimensions: int) -> None:
    found = InputSpec.of(image, dimensions)
    trained.expected.check(found, image_name(image))
    trained.expected.warn_if_unknown(found, image_name(image))


def predict_superpixels(
    trained: TrainedModel, scene: FeatureCache, annotation: Any, report: Report
) -> tuple[Prediction, PredictionCounts]:
    strokes = {} if annotation is None else painted(scene, annotation, part_of(report, 0, 0.1))
    tasks = dict.fromkeys(scene.tiles, partial(_vote, trained))
    found = scene.sweep(tasks, part_of(report, 0.1, 0.9), "classifying")
    classes, count = np.array(list(trained.names)), len(scene.grid.boxes)
    verdicts = [
        FrameProbabilities.of(
            [votes for votes, _ in found[frame * count : (frame + 1) * count]],
            [strokes[frame, tile] for tile in range(count) if (frame, tile) in strokes],
            classes,
        )
        for frame in range(scene.series.count)
    ]
    prediction = Prediction(scene, verdicts, trained.names, trained.colours, scene.settings)
    return prediction, PredictionCounts.total([tally for _, tally in found])


def _vote(trained: TrainedModel, sheet: TileFeatures) -> tuple[Votes, PredictionCounts]:
    low, high = trained.ranges.T[..., None]
    own, means = sheet.sizes > 0, sheet.features[: len(low)]
    strange = (np.maximum(low - means, means - high) > (high - low) / 8).any(0) & own
    lacking = (np.isnan(means) & (high > low)).any(0) & own
    votes = Votes(sheet.labels[own], sheet.sizes[own], trained.model.probabilities(sheet)[own])
    return votes, PredictionCounts(
        len(votes.labels), *(int(n.sum()) for n in (votes.sizes, strange, lacking))
    )
