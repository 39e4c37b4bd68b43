"""Learn from the strokes on every image, and bring one image's class map up to date."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ..._classify.classifier import Classifier
from ..._classify.classmap import ClassMap
from ..._classify.model import need_trees
from ..._classify.training import TooFewClassesError
from ..._utils.progress import Report, in_stage, part_of
from ..._utils.types import Box
from .blockwise_class_map import BlockwiseClassMap, Painted
from .legend import Legend
from .tasks import CancelledError


class Learner:
    """Whatever it has done outlasts a cancelled call, so calling again costs little."""

    def __init__(self, legend: Legend) -> None:
        self._legend = legend
        self._learnt: dict[BlockwiseClassMap, Painted] = {}
        self._classifier: Classifier | None = None
        #: The classes that have strokes.
        self.numbers: list[int] = []

    def shares(self, study: BlockwiseClassMap) -> dict[int, float]:
        return study.shares(self._classifier)

    @property
    def is_trained(self) -> bool:
        return self._classifier is not None

    def update(
        self,
        study: BlockwiseClassMap,
        others: Sequence[BlockwiseClassMap],
        view: Box,
        report: Report,
        whole: bool = False,
    ) -> None:
        """Classify what is in view, and then the rest if it is small or the `whole` is wanted."""
        need_trees()
        near, far = study.nearest(view)
        painted = self._learn([study, *others], report)[study]
        near.sort(key=lambda number: number not in painted)  # where the user is looking
        classifier, order = self._classifier, near + far
        if classifier is None:
            study.clear()
        wanted = order if whole or study.fits else near if classifier else near[:4]
        wanted = [number for number in wanted if not study.is_drawn(number, classifier)]
        for done, number in enumerate(wanted):
            within = part_of(report, done / len(wanted), 1 / len(wanted))
            stage = in_stage(within, "classifying" if classifier else "making superpixels")
            study.calibrate(number, part_of(within, 0, 0))
            study.superpixels(number, _to_the_end(stage) if number in near else stage)
            if classifier is not None:
                study.draw(number, classifier, painted, part_of(stage, 1, 0))
            study.let_go(order, painted)

    def classifier(
        self, study: BlockwiseClassMap, others: Sequence[BlockwiseClassMap], report: Report
    ) -> Classifier:
        """With the names and colours of the moment."""
        return self._train(self._learn([study, *others], report), report)

    def class_map(
        self,
        study: BlockwiseClassMap,
        others: Sequence[BlockwiseClassMap],
        view: Box,
        report: Report,
    ) -> ClassMap:
        self.update(study, others, view, report, whole=True)
        if self._classifier is None:
            raise ValueError("there is no class map yet; paint a stroke of at least two classes")
        made_by = {"size": study.size, "per_slice": study.source.per_slice}
        settings = study.source.recorded(made_by | {"source": study.source.file_name})
        return ClassMap(study.classes, study.source.image, *self._named(), settings=settings)

    def _named(self) -> tuple[dict[int, str], dict[int, str]]:
        names, colours = self._legend.names, self._legend.colours
        numbers = [number for number in self.numbers if number in names and number in colours]
        return {n: names[n] for n in numbers}, {n: colours[n] for n in numbers}

    def _learn(
        self, studies: list[BlockwiseClassMap], report: Report
    ) -> dict[BlockwiseClassMap, Painted]:
        painted = {study: study.painted() for study in studies}
        strokes = {study: found for study, found in painted.items() if found}
        if not _same(strokes, self._learnt):
            seen = (each[each > 0] for found in strokes.values() for each in found.values())
            self.numbers = sorted({n for each in seen for n in np.unique(each).tolist()})
            try:
                self._classifier = self._train(strokes, report) if self.numbers[1:] else None
            except TooFewClassesError:  # the others lie where the image has no data
                self._classifier = None
            self._learnt = strokes
        return painted

    def _train(self, painted: dict[BlockwiseClassMap, Painted], report: Report) -> Classifier:
        stage, examples = in_stage(part_of(report, 0, 0), "learning"), []
        # In one order whichever image is in view, so that they all get the same classifier.
        for study in sorted(painted, key=lambda study: study.source.name):
            for number, strokes in painted[study].items():
                stage(0, "")
                study.calibrate(number, part_of(report, 0, 0))
                if (found := study.superpixels(number, _to_the_end(stage))) is not None:
                    examples.append((found, strokes.reshape(found.labels.shape)))
        if not examples:
            raise TooFewClassesError([])
        names, colours = self._named()
        names = {n: names.get(n, str(n)) for n in self.numbers}
        superpixels, annotations = map(list, zip(*examples, strict=True))
        return Classifier.train(superpixels, annotations, names, colours=colours, progress=stage)


def _same(
    first: dict[BlockwiseClassMap, Painted], second: dict[BlockwiseClassMap, Painted]
) -> bool:
    return first.keys() == second.keys() and all(
        found.keys() == second[study].keys()
        and all(np.array_equal(each, second[study][number]) for number, each in found.items())
        for study, found in first.items()
    )


def _to_the_end(report: Report) -> Report:
    """For work that the next call would only have to start again."""

    def tell(fraction: float, stage: str) -> None:
        with suppress(CancelledError):
            report(fraction, stage)

    return tell
