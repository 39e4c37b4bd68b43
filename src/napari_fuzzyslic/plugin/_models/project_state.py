"""The state of classifying in one viewer, which outlasts the dock as its layers do."""

import weakref
import zlib
from collections.abc import Callable
from contextlib import suppress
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
from .classification_layers import ClassificationLayers, remove_layers
from .learner import Learner
from .legend import Legend
from .project import ImageRecord, Project

_states: weakref.WeakKeyDictionary[Any, "ProjectState"] = weakref.WeakKeyDictionary()


class ProjectState:
    """The classes, the classifier and the painted images of one viewer, saved or not."""

    def __init__(self) -> None:
        self.legend = Legend()
        self.learner = Learner(self.legend)
        self.images: list[ClassificationLayers] = []
        #: The project's file once it has one, and the `fingerprint` of what that holds.
        self.path: Path | None = None
        self.saved: Any = None

    @classmethod
    def of(cls, viewer: Any) -> "ProjectState":
        """Return the viewer's state, or start a new one if none of its images is still open."""
        state = _states.get(viewer) or cls()
        state.prune(viewer)
        _states[viewer] = state if state.images else cls()
        return _states[viewer]

    def prune(self, viewer: Any) -> None:
        """Forget the images whose layers the user has all closed, the strokes included."""
        self.images = [
            layers
            for layers in self.images
            if any(layer in viewer.layers for layer in (layers.strokes, *layers.image_layers))
        ]

    def find(self, image_layers: list[Any], finest: LayerImage) -> ClassificationLayers | None:
        """Return the image that has any of these layers and the same axes and shape, or None.

        It takes these as its layers from now on, and its strokes move to where they lie.
        """
        grid = finest.settings["axes"], finest.image.label_shape
        for layers in self.images:
            if set(layers.image_layers) & set(image_layers) and (layers.axes, layers.shape) == grid:
                layers.image_layers = image_layers
                layers.follow(finest)
                return layers
        return None

    def size_for(self, source: LayerImage) -> float:
        """Choose a superpixel size: that of similar images, so that one classifier suits all."""
        class_maps = (layers.class_map for layers in reversed(self.images))
        alike = (each.size for each in class_maps if kind_of(each.source) == kind_of(source))
        return next(alike, None) or default_size(source.image, source.per_slice)

    def training_maps(self, layers: ClassificationLayers) -> list[BlockwiseClassMap]:
        """Return an image's class map, and then those of the other images that train with it."""
        others = (each.class_map for each in self.images if each is not layers)
        return [layers.class_map, *(each for each in others if each.kind == layers.class_map.kind)]

    def erase(self, number: int) -> None:
        """Remove a class and its strokes, in a way that Ctrl+Z undoes."""
        for layers in self.images:
            layers.strokes.data_setitem(np.nonzero(layers.strokes.data == number), 0)
        self.legend.remove(number)

    def is_painted(self, number: int) -> bool:
        return any((layers.painted.sparse()[1] == number).any() for layers in self.images)

    def is_unsaved(self, viewer: Any) -> bool:
        """Return whether the viewer has strokes, and they or the classes differ from the file's."""
        is_open = any(layers.strokes in viewer.layers for layers in self.images)
        return is_open and bool((now := self.fingerprint())[0]) and now != self.saved

    def fingerprint(self) -> tuple[Any, ...]:
        """Return the checksums of the strokes, and the names and colours of the classes."""
        painted = (layers.painted.sparse() for layers in self.images)
        sums = sorted(zlib.crc32(at.data, zlib.crc32(v.data)) for at, v in painted if len(at))
        return sums, self.legend.names, self.legend.colours

    def writer(
        self, path: Path, first: ClassificationLayers, options: dict[str, Any]
    ) -> Callable[[Report], None]:
        """Return a function that writes the project as it is now, for a worker to call.

        The image `first` is saved first, and the others only if they have strokes.
        """
        others = [each for each in self.images if each is not first and each.painted.pixels.any()]
        pairs = [(_record(each, path.parent), each.class_map) for each in (first, *others)]
        inputs = [file for _, class_map in pairs for file in class_map.source.image.files]
        names, colours = self.legend.names, self.legend.colours

        def write(report: Report) -> None:
            records = [replace(record, superpixels=dict(each.packed())) for record, each in pairs]
            Project(names, colours, records, options).write(path, inputs, report)

        return write

    def load(self, viewer: Any, project: Project, found: list[list[Any]], path: Path) -> None:
        """Replace the state with a project's; if an image does not fit, raise and change nothing.

        `found` has the Image layers of each of the project's images.
        """
        images = [_restore(*pair) for pair in zip(project.images, found, strict=True)]
        for layers in self.images:
            remove_layers(viewer, layers.strokes, layers.classes, layers.doubt)
        self.images, self.learner, self.legend.hidden = images, Learner(self.legend), set()
        with suppress(KeyError, TypeError):
            self.legend.hidden = set(project.options["hidden"])
        self.legend.replace(project.names, project.colours)
        self.path, self.saved = path, self.fingerprint()
        for layers in images[1:]:
            layers.show(viewer, doubt=False)
            layers.deactivate(viewer, hide=True)


def _restore(record: ImageRecord, image_layers: list[Any]) -> ClassificationLayers:
    """Rebuild an image's strokes and superpixels from its record, if it still has its shape."""
    reading = image_layers[0], image_layers[1:], None, record.axes, record.per_slice
    finest, source = LayerImage.of(*reading, 0), LayerImage.of(*reading, record.level)
    ends = np.max([[span.stop for span in block.box] for block in record.blocks], axis=0)
    if (finest.image.label_shape, source.image.label_shape) != (record.shape, tuple(ends)):
        raise ValueError(f"'{source.name}' does not have the shape that the project was made on")
    layers = ClassificationLayers(image_layers, finest, source, record.size, record.strokes())
    layers.class_map.restore(record.blocks, record.superpixels)
    return layers


def _record(layers: ClassificationLayers, folder: Path) -> ImageRecord:
    """Record an image, but for its superpixels, for a project that is saved in `folder`."""
    class_map, source, images = layers.class_map, layers.class_map.source, layers.image_layers
    described = [describe(layer, folder) for layer in images]
    pixels = {n: levels_of(images[n])[0] for n, each in enumerate(described) if each["embedded"]}
    reading = layers.axes, source.per_slice, source.settings["level"], class_map.size
    strokes = layers.shape, layers.painted.step, layers.painted.sparse()
    return ImageRecord(described, *reading, *strokes, class_map.blocks, pixels=pixels)
