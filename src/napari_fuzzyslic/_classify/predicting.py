"""Predict the classes of superpixels, and check that they resemble those of the training."""

import logging
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._utils.errors import AdviceError
from .._utils.progress import Report, part_of
from .._utils.types import Longs
from ..io import Image
from .conversion import Conversion
from .drift import FrameConversions
from .feature_cache import FeatureCache, TileKey
from .features import TileFeatures
from .input_spec import Comparison, image_name
from .prediction import FrameProbabilities, Prediction, TileVotes
from .rescaling import moved_votes, needs_rescaling, rescaled
from .stored import TrainedModel
from .strokes import StrokeCounts, read_strokes

_logger = logging.getLogger("napari_fuzzyslic")
#: Ratios of the superpixels' width to the trained one, beyond which to warn and to refuse.
_WARN_RATIO, _REFUSE_RATIO = 1.5, 3
#: Fewer superpixels than this say nothing of the size that was asked for.
_FEW = 16
#: Gaps are warned of if they are this many times as common as under the strokes.
_GAPS = 10
#: Drift is harmless if correcting it leaves each class this intersection over union.
_HARMLESS = 0.95


class PredictionCounts(NamedTuple):
    """Counts of what was classified, which show whether the input suits the classifier."""

    superpixels: int
    pixels: int
    out_of_range: int  # superpixels with a band far outside the values that were trained on
    incomplete: int  # superpixels with no value in a band that was trained on
    lost: int  # pixels with no superpixel, as some of their channels have no value
    new_gaps: int = 0  # superpixels with no value in a band that had no gaps in training

    @classmethod
    def total(cls, counts: list["PredictionCounts"]) -> "PredictionCounts":
        return cls(*np.sum([(0,) * len(cls._fields), *counts], 0).tolist())

    def check_values(self, image: Image, conversions: FrameConversions) -> None:
        """Log a warning if the image's values are unlike those of the training, or missing."""
        if not conversions.warn() and self.out_of_range > 0.9 * self.superpixels:
            _logger.warning(
                "nearly all of %s has values unlike those that the classifier was trained on, so "
                "its classes are guesses; check its units and exposure, or train on it too",
                image_name(image),
            )
        if self.lost > 0.01 * (self.pixels + self.lost):
            advice = AdviceError(
                "{share:.0%} of {name} has no class, as some of its channels have no value there",
                "to classify it by the others, train with {missing} set to 'all'",
                "leave out the channels with gaps",
                share=self.lost / (self.pixels + self.lost),
                name=image_name(image),
            )
            advice.warn()
        is_common = self.incomplete > (0.01 + _GAPS * conversions.trained.gaps) * self.superpixels
        if is_common or self.new_gaps > 0.01 * self.superpixels:
            _logger.warning(
                "%.0f%% of %s has no value in a channel that the classifier uses, so its classes "
                "there may be wrong; mask that part, or paint strokes in it too",
                100 * (self.incomplete if is_common else self.new_gaps) / self.superpixels,
                image_name(image),
            )

    def check_size(self, trained: TrainedModel) -> None:
        """Warn if the superpixels' width is far from the trained one, and raise if very far."""
        if self.superpixels < _FEW:
            return
        pixels = self.pixels / self.superpixels
        ratio = max(pixels / trained.pixels, trained.pixels / pixels)
        ratio **= 1 / trained.input_spec.dimensions
        error = AdviceError(
            "the superpixels have {found:.0f} pixels, but the classifier expects {wanted:.0f}",
            "segment with a {size} of {width:.4g}",
            found=pixels,
            wanted=trained.pixels,
            width=trained.settings["size"],
        )
        if ratio > _REFUSE_RATIO:
            raise error
        if ratio > _WARN_RATIO:
            error.warn()


def predict_checked(
    trained: TrainedModel, cache: FeatureCache, annotation: Any, report: Report
) -> Prediction:
    """Classify superpixels that the caller made; raise or warn if they do not suit the model."""
    comparison = Comparison.of(trained.input_spec, cache.image, cache.series.dimensions)
    picks = comparison.picks(trained.reading.get("channels"), cache.has_chosen_channels)
    conversions = FrameConversions(trained, cache.series, picks, normalize=False)
    measured = cache
    if needs_rescaling(comparison, "use apply, which enlarges it"):
        measured = rescaled(cache, comparison)
        conversions.series = measured.series
    comparison.warn_if_unknown()
    if not cache.has_chosen_channels:
        comparison.warn_if_unnamed(trained.reading.get("channels"))
    frames = cache.series.each(part_of(report, 0, 0.05))
    found = [frame_conversion(conversions, frame, measured, within) for frame, within in frames]
    own = None if measured is cache else cache
    prediction, counts = predict_superpixels(
        trained, measured.converted(found[-1]), annotation, part_of(report, 0.05, 0.95), own
    )
    counts.check_size(trained)
    counts.check_values(cache.image, conversions)
    return prediction


def frame_conversion(
    conversions: FrameConversions, frame: int, cache: FeatureCache, report: Report
) -> Conversion:
    """Return the conversion of a frame, and dismiss slight drift that hardly changes its classes.

    `cache` has all frames, that frame alone, or one block, which is too little to dismiss drift by.
    """
    at = frame if cache.series.count > 1 else 0
    conversion = conversions.of(frame, cache.cells(at, report))
    if (corrected := conversions.slight.pop(frame, None)) and not cache.frame_cells:
        tiles = (key for key in cache.tiles if key[0] == at)
        tasks = dict.fromkeys(tiles, partial(_class_areas, conversions.trained))
        still = part_of(report, 1, 0)
        # The image as it is comes last, so that its features are kept.
        first, second = (
            np.concatenate(cache.converted(each).map_features(tasks, still, "classifying"))
            for each in (corrected, conversion)
        )
        shared, either = np.minimum(first, second).sum(0), np.maximum(first, second).sum(0)
        if (shared >= _HARMLESS * either).all():
            conversions.dismiss(frame)
    return conversion


def _class_areas(trained: TrainedModel, tile: TileFeatures) -> Longs:
    """Return a (superpixel, class) table with each superpixel's size under its class."""
    winners = trained.model.probabilities(tile).argmax(1)
    return np.where(winners[:, None] == np.arange(len(trained.names)), tile.sizes[:, None], 0)


def predict_superpixels(
    trained: TrainedModel,
    cache: FeatureCache,
    annotation: Any,
    report: Report,
    own: FeatureCache | None = None,
) -> tuple[Prediction, PredictionCounts]:
    """Classify every superpixel, and count those whose values are out of range or missing.

    With an `annotation`, a painted superpixel takes the class that was painted most on it. If
    `cache` is `rescaled` from another, the annotation and the result lie on that, its `own`.
    """
    own = own or cache
    strokes = {} if annotation is None else read_strokes(own, annotation, part_of(report, 0, 0.1))
    tasks = dict.fromkeys(cache.tiles, partial(_vote, trained))
    found = cache.map_features(tasks, part_of(report, 0.1, 0.9), "classifying")
    votes, classes = [each for each, _ in found], np.array(list(trained.names))
    if own is not cache:
        votes = moved_votes(_frames(cache, votes, {}, classes), own, part_of(report, 1, 0))
    frames = _frames(own, votes, strokes, classes)
    prediction = Prediction(own, frames, trained.names, trained.colours, own.settings)
    return prediction, PredictionCounts.total([counts for _, counts in found])


def _frames(
    cache: FeatureCache,
    votes: list[TileVotes],
    strokes: dict[TileKey, StrokeCounts],
    classes: Longs,
) -> list[FrameProbabilities]:
    """Join the votes and strokes of each frame's tiles."""
    n_tiles = len(cache.grid.boxes)
    return [
        FrameProbabilities.of(
            votes[frame * n_tiles : (frame + 1) * n_tiles],
            [strokes[frame, tile] for tile in range(n_tiles) if (frame, tile) in strokes],
            classes,
        )
        for frame in range(cache.series.count)
    ]


def _vote(trained: TrainedModel, tile: TileFeatures) -> tuple[TileVotes, PredictionCounts]:
    """Return the probabilities and counts of a tile's superpixels, less those only in its halo."""
    low, high = trained.ranges.T[..., None]
    own, means = tile.sizes > 0, tile.features[: len(low)]
    out_of_range = (np.maximum(low - means, means - high) > (high - low) / 8).any(0) & own
    gaps = np.isnan(means) & (high > low) & own
    incomplete, new_gaps = gaps.any(0), gaps[list(trained.whole_bands)].any(0)
    votes = TileVotes(tile.labels[own], tile.sizes[own], trained.model.probabilities(tile)[own])
    totals = (int(np.sum(n)) for n in (votes.sizes, out_of_range, incomplete, tile.lost, new_gaps))
    return votes, PredictionCounts(len(votes.labels), *totals)
