"""From strokes on scenes to all that a classifier is."""

import logging
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._utils.errors import AdviceError
from .._utils.progress import Report, part_of
from .._utils.types import Floats, Longs
from ..io._record import make_record
from .blocks import width_for
from .feature_cache import FeatureCache
from .features import TileFeatures, band_count
from .input_spec import InputSpec
from .legend import Legend, legend
from .model import MOST_EXAMPLES, Model, SuperpixelSample, evenly
from .stored import SETTINGS, TrainedModel
from .strokes import Painted, painted

_logger = logging.getLogger("napari_fuzzyslic")
#: Unpainted superpixels that show what a tile is like.
_SAMPLE = 1024
#: More classes than this are likelier the numbers of objects, or an image given by mistake.
_MOST_CLASSES = 100
#: A class with less than this share of what is painted on a superpixel is a slip of the brush.
_SLIP = 0.2


class TooFewClassesError(AdviceError):
    """There is nothing to tell apart yet."""

    def __init__(self, names: Sequence[str]) -> None:
        found = f"only the class {names[0]!r} is" if names else "nothing is"
        remedy = "paint at least two classes, the background too"
        super().__init__("{found} painted on the superpixels", remedy, found=found)


class TileSamples(NamedTuple):
    """What the strokes in one tile teach."""

    features: Floats  # (feature, example)
    classes: Longs
    pixels: Longs  # that were painted
    sample: SuperpixelSample
    area: int  # of all the tile's superpixels
    superpixels: int


class TrainingSet:
    """Gathers lessons, so that no scene need be kept once it has been seen."""

    def __init__(self) -> None:
        self._lessons: list[TileSamples] = []
        self.classes: set[int] = set()
        self._first: tuple[InputSpec, dict[str, Any], Any] | None = None

    def add(self, scene: FeatureCache, annotation: Any, name: str, report: Report) -> None:
        expected = InputSpec.of(scene.image, scene.series.dimensions)
        if self._first is None:
            settings = {name: scene.settings.get(name) for name in (*SETTINGS, "merge_to")}
            settings |= {"rgb": bool(scene.image.rgb), "per_slice": bool(settings["per_slice"])}
            self._first = (
                expected,
                settings,
                (scene.grid.shape[-len(scene.spacing) :], scene.spacing),
            )
        self._first[0].check(expected, name, "the first has")
        strokes = painted(scene, annotation, part_of(report, 0, 0.1))
        self.classes.update(*(np.unique(each.classes).tolist() for each in strokes.values()))
        if len(self.classes) > _MOST_CLASSES:
            raise ValueError(
                f"annotation has {len(self.classes)} different values, and a classifier takes up "
                f"to {_MOST_CLASSES} classes; paint all objects of a class with one number"
            )

        tasks = {
            t: partial(_tile_samples, each) for t, each in strokes.items() if each.labels.any()
        }
        self._lessons += scene.sweep(tasks, part_of(report, 0.1, 0.9), "measuring", room=2)

    def finish(self, names: Legend, colours: Legend) -> TrainedModel:
        names, colours = legend(names, colours, self.classes)
        lessons = self._lessons
        taught = np.concatenate([np.empty(0, int), *(lesson.classes for lesson in lessons)])
        classes, kinds = np.unique(taught, return_inverse=True)
        if len(classes) < 2 or self._first is None:
            raise TooFewClassesError([names[value] for value in classes])
        for value in sorted(self.classes.difference(classes.tolist())):
            _logger.warning(
                "the class %r is left out, as no stroke of it is on a superpixel", names[value]
            )
        rows = [np.flatnonzero(kinds == kind) for kind in range(len(classes))]
        kept = np.concatenate([each[evenly(len(each), MOST_EXAMPLES)] for each in rows])
        features = np.concatenate([lesson.features for lesson in lessons], 1)[:, kept]
        pixels = np.concatenate([lesson.pixels for lesson in lessons])[kept]
        sample = SuperpixelSample.joined([lesson.sample for lesson in lessons])
        model = Model.fit(features, kinds[kept], pixels, sample)

        expected, settings, (shape, spacing) = self._first
        size = sum(each.area for each in lessons) / sum(each.superpixels for each in lessons)
        means = np.c_[features, sample.features][: band_count(len(expected.channels))]
        ranges = np.nan_to_num(np.c_[np.fmin.reduce(means, 1), np.fmax.reduce(means, 1)])
        names, colours = ({v: each[v] for v in classes.tolist()} for each in (names, colours))
        settings = _settings(settings, width_for(shape, spacing, size))
        return TrainedModel(names, colours, expected, settings, size, ranges.astype(float), model)


def _tile_samples(strokes: Painted, sheet: TileFeatures) -> TileSamples:
    labels, classes, pixels = (column[strokes.labels > 0] for column in strokes)
    rows = np.searchsorted(sheet.labels, labels)
    meant = pixels >= _SLIP * np.bincount(rows, pixels)[rows]
    kept = []
    for value in np.unique(classes):
        own = classes == value
        own = np.flatnonzero(own & meant if (own & meant).any() else own)
        kept.append(own[evenly(len(own), MOST_EXAMPLES)])
    at = np.concatenate(kept)
    whole = int(sheet.sizes.sum()), int(np.count_nonzero(sheet.sizes))
    return TileSamples(
        sheet.features[:, rows[at]],
        classes[at],
        pixels[at],
        SuperpixelSample.of(sheet, _SAMPLE),
        *whole,
    )


def _settings(used: dict[str, Any], width: float) -> dict[str, Any]:
    """A count means nothing on an image of another size, so a width is recorded in its place."""
    settings = {name: used[name] for name in SETTINGS}
    settings["size"] = width if used["merge_to"] or not used["size"] else used["size"]
    settings |= {"method": used["method"] or "adaptive", "missing": used["missing"] or "any"}
    return dict(make_record(settings)["settings"])
