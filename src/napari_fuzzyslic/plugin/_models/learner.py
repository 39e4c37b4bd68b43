"""Train a classifier on the strokes of every image, and bring one class map up to date."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ..._classify.classifier import Classifier
from ..._classify.classmap import ClassMap
from ..._classify.model import require_sklearn
from ..._classify.provenance import provenance
from ..._classify.training import TooFewClassesError
from ..._utils.progress import Report, in_stage, part_of
from ..._utils.types import Box
from .blockwise_class_map import BlockwiseClassMap, Painted
from .legend import Legend
from .tasks import CancelledError

_Maps = Sequence[BlockwiseClassMap]
_PaintedMaps = dict[BlockwiseClassMap, Painted]


class Learner:
    """Keeps a classifier trained on the current strokes, and draws class maps with it.

    Its methods run in a worker. They learn from the strokes of all the `maps`, and draw the first.
    What a cancelled call has done is kept, so calling again costs little.
    """

    def __init__(self, legend: Legend) -> None:
        self._legend = legend
        self._trained_on: _PaintedMaps = {}
        self._classifier: Classifier | None = None
        #: The numbers of the classes that have strokes.
        self.numbers: list[int] = []
        #: Whether each frame is brought to the values that were trained on. The GUI sets it.
        self.normalize = False

    def shares(self, class_map: BlockwiseClassMap) -> dict[int, float]:
        """Return each class's fraction of a map, or {} until all of it is up to date."""
        return class_map.shares(self._classifier)

    @property
    def is_trained(self) -> bool:
        return self._classifier is not None

    def update(self, maps: _Maps, view: Box, report: Report, whole: bool = False) -> None:
        """Classify the blocks in `view`, and then the rest if they fit in memory or if `whole`.

        While there is no classifier, clear the map and only make superpixels.
        """
        require_sklearn()
        class_map = maps[0]
        near, far = class_map.nearest(view)
        painted = self._retrain(maps, report)[class_map]
        near.sort(key=lambda number: number not in painted)  # painted blocks first
        classifier, order = self._classifier, near + far
        if classifier is None:
            class_map.clear()
        else:
            class_map.use(classifier, self.normalize)
        pending = order if whole or class_map.fits_in_memory else near if classifier else near[:4]
        pending = [number for number in pending if not class_map.is_drawn(number, classifier)]
        for done, number in enumerate(pending):
            within = part_of(report, done / len(pending), 1 / len(pending))
            stage = in_stage(within, "classifying" if classifier else "making superpixels")
            class_map.calibrate(number, within)
            class_map.superpixels(number, _uncancellable(stage) if number in near else stage)
            if classifier is not None:
                class_map.draw(number, classifier, painted, part_of(stage, 1, 0))
            class_map.evict(order, painted)
        if classifier is not None:
            class_map.warn()

    def classifier(self, maps: _Maps, report: Report) -> Classifier:
        """Train and return a classifier that has the legend's current names and colours."""
        return self._train(self._retrain(maps, report), report)

    def whole_map(self, maps: _Maps, view: Box, report: Report) -> ClassMap:
        """Classify every block that is out of date, and return the finished class map."""
        self.update(maps, view, report, whole=True)
        if self._classifier is None:
            raise ValueError("there is no class map yet; paint a stroke of at least two classes")
        source, classes = maps[0].source, maps[0].classes.finest()
        made_by: dict[str, object] = {"size": maps[0].size, "per_slice": source.per_slice}
        made_by |= {"normalize": True} if self.normalize else {}
        made_by |= {name: value for name, value in maps[0].options.items() if value}
        made_by |= provenance(self._classifier._trained)
        settings = source.recorded(made_by | {"source": source.file_name})
        return ClassMap(classes, source.image, *self._names_and_colours(), settings=settings)

    def _names_and_colours(self) -> tuple[dict[int, str], dict[int, str]]:
        """Return the legend's names and colours for the classes that have strokes."""
        names, colours = self._legend.names, self._legend.colours
        numbers = [number for number in self.numbers if number in names and number in colours]
        return {n: names[n] for n in numbers}, {n: colours[n] for n in numbers}

    def _retrain(self, maps: _Maps, report: Report) -> _PaintedMaps:
        """Train again if the strokes have changed, and return the strokes of each map."""
        painted = {class_map: class_map.painted() for class_map in maps}
        strokes = {class_map: found for class_map, found in painted.items() if found}
        if not _same_strokes(strokes, self._trained_on):
            seen = (each[each > 0] for found in strokes.values() for each in found.values())
            self.numbers = sorted({n for each in seen for n in np.unique(each).tolist()})
            try:
                self._classifier = self._train(strokes, report) if self.numbers[1:] else None
            except TooFewClassesError:  # the other classes' strokes lie where the image has no data
                self._classifier = None
            self._trained_on = strokes
        return painted

    def _train(self, painted: _PaintedMaps, report: Report) -> Classifier:
        """Train a classifier on the painted blocks, segmenting those that are not held."""
        stage, examples = in_stage(part_of(report, 0, 0), "learning"), []
        # In one order whichever image is in view, so that they all get the same classifier.
        for class_map in sorted(painted, key=lambda each: each.source.name):
            for number, strokes in painted[class_map].items():
                stage(0, "")
                class_map.calibrate(number, report)
                if (found := class_map.superpixels(number, _uncancellable(stage))) is not None:
                    examples.append((found, strokes.reshape(found.labels.shape)))
        if not examples:
            raise TooFewClassesError([])
        names, colours = self._names_and_colours()
        names = {n: names.get(n, str(n)) for n in self.numbers}
        superpixels, annotations = map(list, zip(*examples, strict=True))
        return Classifier.train(superpixels, annotations, names, colours=colours, progress=stage)


def _same_strokes(first: _PaintedMaps, second: _PaintedMaps) -> bool:
    return first.keys() == second.keys() and all(
        found.keys() == second[class_map].keys()
        and all(np.array_equal(each, second[class_map][number]) for number, each in found.items())
        for class_map, found in first.items()
    )


def _uncancellable(report: Report) -> Report:
    """Wrap a progress callback to ignore cancelling, for work that the next call would repeat."""

    def progress(fraction: float, stage: str) -> None:
        with suppress(CancelledError):
            report(fraction, stage)

    return progress
