"""All that is being classified in one viewer. It outlasts the dock, as its layers do."""

import weakref
import zlib
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._classify.blocks import default_size
from ..._utils.progress import Report
from .._layers.arrays import levels_of
from .._layers.finding import describe
from .._layers.layer_image import LayerImage
from .blockwise_class_map import BlockwiseClassMap, kind_of
from .classification_layers import ClassificationLayers
from .learner import Learner
from .legend import Legend
from .project import ImageRecord, Project

_studios: weakref.WeakKeyDictionary[Any, "ProjectState"] = weakref.WeakKeyDictionary()


class ProjectState:
    def __init__(self) -> None:
        self.legend = Legend()
        self.learner = Learner(self.legend)
        self.easels: list[ClassificationLayers] = []
        #: The project's file, once it has one.
        self.path: Path | None = None
        self._saved: Any = None

    @classmethod
    def of(cls, viewer: Any) -> "ProjectState":
        studio = _studios.get(viewer) or cls()
        studio.prune(viewer)
        return studio if studio.easels else cls()

    def kept_for(self, viewer: Any) -> "ProjectState":
        _studios[viewer] = self
        return self

    def prune(self, viewer: Any) -> None:
        """Forget the images that the user has closed, strokes and all."""
        self.easels = [
            easel
            for easel in self.easels
            if any(layer in viewer.layers for layer in (easel.strokes, *easel.layers))
        ]

    def easel_for(self, layers: list[Any], finest: LayerImage) -> ClassificationLayers | None:
        """The one that any of these layers is on."""
        grid = finest.settings["axes"], finest.image.label_shape
        for easel in self.easels:
            if set(easel.layers) & set(layers) and (easel.axes, easel.shape) == grid:
                easel.layers = layers
                easel.follow(finest)
                return easel
        return None

    def size_for(self, source: LayerImage) -> float:
        """That of the other images of the kind, so that one classifier suits them all."""
        studies = (easel.study for easel in reversed(self.easels))
        alike = (study.size for study in studies if kind_of(study.source) == kind_of(source))
        return next(alike, None) or default_size(source.image, source.per_slice)

    def others(self, easel: ClassificationLayers) -> list[BlockwiseClassMap]:
        """The other images whose strokes the classifier learns from."""
        others = (each.study for each in self.easels if each is not easel)
        return [study for study in others if study.kind == easel.study.kind]

    def erase(self, number: int) -> None:
        """A class and its strokes, which Ctrl+Z brings back."""
        for easel in self.easels:
            easel.strokes.data_setitem(np.nonzero(easel.strokes.data == number), 0)
        self.legend.remove(number)

    def is_painted(self, number: int) -> bool:
        return any((easel.held.sparse()[1] == number).any() for easel in self.easels)

    def is_unsaved(self, viewer: Any) -> bool:
        """Whether strokes in the viewer would be lost."""
        is_open = any(easel.strokes in viewer.layers for easel in self.easels)
        return is_open and bool((state := self.state())[0]) and state != self._saved

    def state(self) -> tuple[Any, ...]:
        painted = (easel.held.sparse() for easel in self.easels)
        sums = sorted(zlib.crc32(at.data, zlib.crc32(v.data)) for at, v in painted if len(at))
        return sums, self.legend.names, self.legend.colours

    def saved_as(self, path: Path, state: tuple[Any, ...]) -> None:
        self.path, self._saved = path, state

    def saving(
        self, path: Path, first: ClassificationLayers, options: dict[str, Any]
    ) -> Callable[[Report], None]:
        """Work that writes the project as it is now."""
        others = [each for each in self.easels if each is not first and each.held.pixels.any()]
        easels = [first, *others]
        pages, studies = [_page(e, path.parent) for e in easels], [e.study for e in easels]
        project = Project(self.legend.names, self.legend.colours, pages, options)
        inputs = [file for study in studies for file in study.source.image.files]

        def write(report: Report) -> None:
            pairs = zip(pages, studies, strict=True)
            whole = [replace(page, superpixels=dict(study.packed())) for page, study in pairs]
            replace(project, pages=whole).write(path, inputs, report)

        return write

    def resume(self, page: ImageRecord, layers: list[Any]) -> ClassificationLayers:
        def source(level: int) -> LayerImage:
            return LayerImage.of(layers[0], layers[1:], None, page.axes, page.per_slice, level)

        finest, read = source(0), source(page.level)
        ends = np.max([[span.stop for span in block.box] for block in page.blocks], axis=0)
        if (finest.image.label_shape, read.image.label_shape) != (page.shape, tuple(ends)):
            raise ValueError(f"'{read.name}' does not have the shape that the project was made on")
        easel = ClassificationLayers(layers, finest, read, page.size, page.strokes())
        easel.study.restore(page.blocks, page.superpixels)
        self.easels.append(easel)
        return easel


def _page(easel: ClassificationLayers, folder: Path) -> ImageRecord:
    study, records = easel.study, [describe(layer, folder) for layer in easel.layers]
    pixels = {n: levels_of(easel.layers[n])[0] for n, r in enumerate(records) if r["embedded"]}
    how = easel.axes, study.source.per_slice, study.source.settings["level"], study.size
    strokes = easel.shape, easel.held.step, easel.held.sparse()
    return ImageRecord(records, *how, *strokes, study.blocks, pixels=pixels)
