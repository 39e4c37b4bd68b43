"""The result of `Classifier.predict`: a class and probabilities for every superpixel."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from .._core.pooling import renumber
from .._measure.aggregation import LabelAggregator
from .._measure.frames import volume
from .._tiling.runner import InputArrays, OverlappingTile
from .._tiling.runners import runner_for
from .._tiling.validity import Validity
from .._utils.progress import Report, no_progress
from .._utils.types import Array, Floats, Longs
from .classmap import ClassMap
from .feature_cache import FeatureCache
from .legend import class_type
from .probabilities import as_channels
from .strokes import StrokeCounts

if TYPE_CHECKING:
    import pandas as pd


class TileVotes(NamedTuple):
    """The class probabilities of the superpixels in one tile, and their sizes within it."""

    labels: Longs
    sizes: Longs
    probabilities: Floats


class FrameProbabilities(NamedTuple):
    """The class probabilities of the superpixels in one frame."""

    labels: Longs
    probabilities: Floats
    rows: list[Longs]  # for each tile, the rows of its superpixels

    @classmethod
    def of(
        cls, tiles: Sequence[TileVotes], strokes: Sequence[StrokeCounts], classes: Longs
    ) -> Self:
        """Average the votes of a frame's tiles, weighted by each superpixel's size in the tile.

        A superpixel under `strokes` gets probability 1 for the one of `classes` painted most on it.
        """
        aggregator = LabelAggregator([tile.labels for tile in tiles])
        _, sizes, votes = map(np.concatenate, zip(*tiles, strict=True))
        probabilities = aggregator.mean(votes, sizes.astype(float)).astype(np.float32)
        if strokes:
            labels, kinds, pixels = map(np.concatenate, zip(*(s[:3] for s in strokes), strict=True))
            known = (labels > 0) & np.isin(kinds, classes)
            rows, at = np.unique(
                np.searchsorted(aggregator.labels, labels[known]), return_inverse=True
            )
            counts = probabilities[rows] / 2  # less than a pixel, so it only breaks ties
            np.add.at(counts, (at, np.searchsorted(classes, kinds[known])), pixels[known])
            probabilities[rows] = np.eye(len(classes))[counts.argmax(1)]
        ends = np.cumsum([len(tile.labels) for tile in tiles])
        return cls(aggregator.labels, probabilities, np.split(aggregator.rows, ends[:-1]))


class Prediction(ClassMap):
    """A `ClassMap` that also has the class probabilities of its superpixels.

    `Classifier.predict` returns it; do not construct one yourself.

    Examples
    --------
    >>> from napari_fuzzyslic import Classifier, segment
    >>> image = np.random.default_rng(0).normal(np.arange(80) > 39, 0.1, (60, 80))
    >>> strokes = np.zeros((60, 80), int)
    >>> strokes[10:50, 20], strokes[10:50, 60] = 1, 2
    >>> superpixels = segment(image, size=5.5)  # pixels
    >>> prediction = Classifier.train(superpixels, strokes, ["dark", "bright"]).predict(superpixels)
    >>> prediction.certainty.shape
    (60, 80)
    >>> list(prediction.table)
    ['label', 'class', 'class_name', 'certainty', 'probability_dark', 'probability_bright']
    """

    def __init__(
        self,
        cache: FeatureCache,
        frames: Sequence[FrameProbabilities],
        names: Mapping[int, str],
        colours: Mapping[int, str],
        settings: Mapping[str, Any],
    ) -> None:
        self._cache, self._frames = cache, frames
        self._classes = np.array(list(names), class_type(names))
        image = self._as_image([self._classes[f.probabilities.argmax(1)] for f in frames])
        super().__init__(image, cache.image, names, colours, settings=settings)
        self.image, self._inputs = image.reshape(cache.shape), cache.inputs
        self._xarray = cache.xarray

    @cached_property
    def certainty(self) -> Any:
        """The probability of each pixel's class, as float32; 0 where there is no superpixel."""
        highest = [frame.probabilities.max(1) for frame in self._frames]
        return self._as_image(highest).reshape(self._cache.shape)

    @cached_property
    def probabilities(self) -> Any:
        """Each class's probability along a last axis, as float32; NaN where there is no class."""
        return as_channels([*map(self._plane, range(len(self._classes)))], self.image)

    @cached_property
    def table(self) -> "pd.DataFrame":
        """A table with a row for each superpixel, in the order of ``features()``.

        The columns are the frame's ``t``, ``p`` and ``z`` as in ``features()``, ``label``,
        ``class``, ``class_name``, ``certainty``, and ``probability_<name>`` for each class.
        """
        import pandas as pd

        tables = []
        for number, (labels, probabilities, _) in enumerate(self._frames):
            winners = probabilities.argmax(1)
            names = [self.names[int(value)] for value in self._classes]
            columns = {
                "label": labels.astype(self._cache.labels.dtype),
                "class": self._classes[winners].astype(np.int64),
                "class_name": np.array(names, object)[winners],
                "certainty": probabilities.max(1),
            }
            columns |= {f"probability_{name}": probabilities[:, k] for k, name in enumerate(names)}
            tables.append(pd.DataFrame(self._cache.series.place(number) | columns))
        return pd.concat([t for t in tables if len(t)] or tables[:1], ignore_index=True)

    def _plane(self, at: int) -> Any:
        """Return each pixel's probability of the class at an index."""
        values = [frame.probabilities[:, at] for frame in self._frames]
        return self._as_image(values).reshape(self._cache.shape)

    def _as_image(self, values: Sequence[Array]) -> Any:
        """Return an image in which each pixel has its superpixel's value, or else 0.

        `values` holds an array for each frame, with an item for each superpixel.
        """
        cache, dtype = self._cache, values[0].dtype.type

        def draw(number: int, report: Report) -> Any:
            labels = cache.series.select(cache.labels, number, report)
            source = InputArrays(volume(labels)[..., None])
            runner = runner_for(source, cache.grid, cache.workers, Validity())
            jobs = [values[number][rows] for rows in self._frames[number].rows]
            drawn = runner.image(_draw_tile, jobs, (0, 0, 0), dtype)
            return drawn if labels.ndim == 3 else drawn[0]

        return cache.series.assemble(draw, dtype, no_progress)


def _draw_tile(values: Array, tile: OverlappingTile) -> Array:
    """Replace a tile's labels by `values`, which has an item for each label in rising order."""
    return np.append(values, values.dtype.type(0)).take(renumber(tile.pixels[..., 0])[0])
