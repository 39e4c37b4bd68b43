"""A class and its probabilities for every superpixel."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._core.pooling import renumber
from .._measure.frames import volume
from .._measure.pool import LabelAggregator
from .._tiling.runner import InputArrays, OverlappingTile
from .._tiling.runners import runner_for
from .._tiling.validity import Validity
from .._utils.progress import Report, checked_progress
from .._utils.types import Array, Floats, Longs
from .classmap import ClassMap
from .feature_cache import FeatureCache
from .legend import class_type
from .strokes import Painted

if TYPE_CHECKING:
    import pandas as pd


class Votes(NamedTuple):
    """For the superpixels in one tile."""

    labels: Longs
    sizes: Longs
    probabilities: Floats


class FrameProbabilities(NamedTuple):
    """For the superpixels of one frame."""

    labels: Longs
    probabilities: Floats
    rows: list[Longs]  # for each tile, those of its superpixels

    @classmethod
    def of(
        cls, tiles: Sequence[Votes], strokes: Sequence[Painted], classes: Longs
    ) -> "FrameProbabilities":
        pool = LabelAggregator([tile.labels for tile in tiles])
        _, sizes, votes = map(np.concatenate, zip(*tiles, strict=True))
        probabilities = pool.mean(votes, sizes.astype(float)).astype(np.float32)
        if strokes:
            labels, kinds, pixels = map(np.concatenate, zip(*strokes, strict=True))
            known = (labels > 0) & np.isin(kinds, classes)
            rows, at = np.unique(np.searchsorted(pool.labels, labels[known]), return_inverse=True)
            counts = probabilities[rows] / 2  # which settles a tie
            np.add.at(counts, (at, np.searchsorted(classes, kinds[known])), pixels[known])
            probabilities[rows] = np.eye(len(classes))[counts.argmax(1)]
        ends = np.cumsum([len(tile.labels) for tile in tiles])
        return cls(pool.labels, probabilities, np.split(pool.rows, ends[:-1]))


class Prediction(ClassMap):
    """A `ClassMap` that knows its superpixels. `Classifier.predict` makes these."""

    def __init__(
        self,
        scene: FeatureCache,
        verdicts: Sequence[FrameProbabilities],
        names: Mapping[int, str],
        colours: Mapping[int, str],
        settings: Mapping[str, Any],
    ) -> None:
        self._scene, self._verdicts = scene, verdicts
        self._classes = np.array(list(names), class_type(names))
        image = self._painted([self._classes[v.probabilities.argmax(1)] for v in verdicts])
        super().__init__(image, scene.image, names, colours, settings=settings)
        self.image, self._inputs = self._spared(image), scene.inputs

    @cached_property
    def certainty(self) -> Any:
        """The probability of each pixel's class, as float32; 0 where there is no superpixel."""
        return self._spared(self._painted([v.probabilities.max(1) for v in self._verdicts]))

    @cached_property
    def table(self) -> "pd.DataFrame":
        """A row for each superpixel, in the order of ``features()``.

        The columns are the frame's place, ``label``, ``class``, ``class_name``, ``certainty``,
        and ``probability_<name>`` for each class.
        """
        import pandas as pd

        tables = []
        for number, (labels, probabilities, _) in enumerate(self._verdicts):
            winners = probabilities.argmax(1)
            names = [self.names[int(value)] for value in self._classes]
            columns = {
                "label": labels.astype(self._scene.labels.dtype),
                "class": self._classes[winners].astype(np.int64),
                "class_name": np.array(names, object)[winners],
                "certainty": probabilities.max(1),
            }
            columns |= {f"probability_{name}": probabilities[:, k] for k, name in enumerate(names)}
            tables.append(pd.DataFrame(self._scene.series.place(number) | columns))
        return pd.concat([t for t in tables if len(t)] or tables[:1], ignore_index=True)

    def _spared(self, array: Any) -> Any:
        return array.reshape(self._scene.shape)

    def _painted(self, values: Sequence[Array]) -> Any:
        """An image from a value for each superpixel of each frame."""
        scene, dtype = self._scene, values[0].dtype.type

        def draw(number: int, report: Report) -> Any:
            labels = scene.series.cut(scene.labels, number, report)
            source = InputArrays(volume(labels)[..., None])
            runner = runner_for(source, scene.grid, scene.workers, Validity())
            jobs = [values[number][rows] for rows in self._verdicts[number].rows]
            drawn = runner.image(_paint, jobs, (0, 0, 0), dtype)
            return drawn if labels.ndim == 3 else drawn[0]

        return scene.series.joined(draw, dtype, checked_progress(None))


def _paint(values: Array, window: OverlappingTile) -> Array:
    return np.append(values, values.dtype.type(0)).take(renumber(window.pixels[..., 0])[0])
