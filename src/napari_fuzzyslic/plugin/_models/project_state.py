"""The state of classifying in one viewer, which outlasts the dock as its layers do."""

import json
import math
import weakref
import zlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..._classify.blocks import default_size
from ..._utils.progress import Report
from .._layers import kept_masks
from .._layers.adoption import is_withheld
from .._layers.arrays import levels_of
from .._layers.finding import describe
from .._layers.layer_image import LayerImage
from .blockwise_class_map import BlockwiseClassMap, kind_of
from .classification_layers import ClassificationLayers, remove_layers
from .learner import Learner
from .legend import Legend
from .project import ImageRecord, Project
from .removals import Removal

_DEFAULT_OPTIONS: dict[str, Any] = {"window": None, "missing": "any", "mask": None}
_states: weakref.WeakKeyDictionary[Any, "ProjectState"] = weakref.WeakKeyDictionary()


class ProjectState:
    """The classes, the classifier and the painted images of one viewer, saved or not."""

    def __init__(self) -> None:
        self.legend = Legend()
        self.learner = Learner(self.legend)
        self.images: list[ClassificationLayers] = []
        #: The `window`, `missing` and `mask` with which all images are segmented.
        self.options = _DEFAULT_OPTIONS
        #: The values of the dock's controls, while it is closed.
        self.controls: dict[str, Any] = {}
        #: What can be put back, the latest last.
        self.removals: list[Removal] = []
        #: The project's file, while all its images are open, and the `fingerprint` of that.
        self.path: Path | None = None
        self.saved: Any = None
        self._in_file = weakref.WeakSet[ClassificationLayers]()

    @classmethod
    def of(cls, viewer: Any) -> "ProjectState":
        """Return the viewer's state, or start a new one if none of its images is still open."""
        state = _states.get(viewer) or cls()
        state.prune(viewer)
        _states[viewer] = state if state.images else cls()
        return _states[viewer]

    def prune(self, viewer: Any) -> None:
        """Forget the images whose layers the user has all closed, the strokes included."""
        for layers in self.images[:]:
            if not any(layer in viewer.layers for layer in (layers.strokes, *layers.image_layers)):
                self._forget(layers)

    def _forget(self, layers: ClassificationLayers) -> None:
        """Drop an image. The project's file may hold it, and so is no longer replaced unasked."""
        self.images.remove(layers)
        if layers.painted.pixels.any() or not self.images:
            self.path = None

    def note_saved(self, path: Path | None, fingerprint: Any = None) -> None:
        """Record the file that holds the work, and the `fingerprint` of what it holds."""
        self.path, self.saved = path, fingerprint
        self._in_file = weakref.WeakSet(each for each in self.images if each.painted.pixels.any())

    @property
    def own_path(self) -> Path | None:
        """The project's file, unless saving over it would take all strokes off an image in it."""
        return self.path if all(each.painted.pixels.any() for each in self._in_file) else None

    def reset(self, viewer: Any) -> None:
        """Remove all strokes, maps and classes, and forget the project's file."""
        images, self.images, self.removals = self.images, [], []
        for layers in images:
            remove_layers(viewer, layers.strokes, layers.classes, layers.doubt)
        self.learner = Learner(self.legend)
        self.legend.reset()
        self.note_saved(None)

    def use_options(self, viewer: Any, options: dict[str, Any]) -> None:
        """Segment all images with these options from now on, or raise if they do not suit one."""
        options = json.loads(json.dumps(options))  # as a project holds them
        for layers in self.images:
            if (old := layers.class_map).options != options:
                source = replace(old.source, missing=options["missing"])
                layers.reset_class_map(viewer, source, old.size, options)
        self.options = options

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

    def size_for(self, source: LayerImage, own: ClassificationLayers | None = None) -> float:
        """Choose a superpixel size: that of its `own` last reading, or else of similar images."""
        class_maps = (layers.class_map for layers in (own, *reversed(self.images)) if layers)
        alike = (each.size for each in class_maps if kind_of(each.source) == kind_of(source))
        return next(alike, None) or default_size(source.image, source.per_slice)

    def training_maps(self, layers: ClassificationLayers) -> list[BlockwiseClassMap]:
        """Return an image's class map, and then those of the other images that train with it."""
        others = (each.class_map for each in self.images if each is not layers)
        return [layers.class_map, *(each for each in others if each.kind == layers.class_map.kind)]

    def left_out(self, layers: ClassificationLayers) -> list[str]:
        """Name the painted images that do not train with this one."""
        unlike = (each for each in self.images if each.class_map.kind != layers.class_map.kind)
        return [each.finest.name for each in unlike if each.painted.pixels.any()]

    def used_names(self) -> dict[int, str]:
        """Return the classes that have strokes, a name of their own, or may be put back."""
        painted = {n for each in self.images for n in np.unique(each.painted.sparse()[1]).tolist()}
        names = self.legend.names.items()
        used = {n: name for n, name in names if n in painted or self.legend.is_named(n)}
        return {n: each[0] for gone in self.removals for n, each in gone.classes.items()} | used

    def add_class(self) -> int:
        """Add a class, under a number that no class had which may be put back."""
        return self.legend.add([n for removal in self.removals for n in removal.classes])

    def erase(self, removal: Removal, number: int | None = None) -> None:
        """Erase the strokes of a removal, and remove the class `number`, until `undo`."""
        removal.erase()
        self.removals.append(removal)
        if number is not None:
            self.legend.remove(number)

    def note_deleted(self, viewer: Any, layers: ClassificationLayers) -> None:
        """Drop an image whose strokes layer the user has deleted, but keep it for `undo`."""
        removal = Removal.of(f"the strokes of '{layers.finest.name}'", [layers], self.legend, None)
        # A closed image is not held in memory for strokes that its project has.
        is_saved = self.saved and _checksum(layers) in self.saved[0]
        if not is_saved or layers.image_layers[0] in viewer.layers:
            self.removals.append(replace(removal, is_deletion=True))
        self._forget(layers)

    def undo(self, viewer: Any, removal: Removal) -> None:
        """Put classes, images and strokes back. What has been painted since stays."""
        self.removals.remove(removal)
        self.legend.restore(removal.classes)
        for layers, strokes in removal.strokes.items():
            if (found := self.find(layers.image_layers, layers.finest)) is None:
                self.images.append(found := layers)
                viewer.layers.extend(
                    each for each in found.image_layers if each not in viewer.layers
                )
            found.paint_where_blank(*strokes)
            if found.strokes not in viewer.layers:
                found.strokes.visible = False
                viewer.layers.append(found.strokes)

    def follow_undo(self, viewer: Any) -> None:
        """Put back all of each removal that napari's own undo has begun to."""
        for removal in [each for each in self.removals if each.is_undone]:
            self.undo(viewer, removal)

    def is_unsaved(self, viewer: Any) -> bool:
        """Return whether the viewer has strokes, and they or the classes differ from the file's."""
        is_open = any(layers.strokes in viewer.layers for layers in self.images)
        return is_open and bool((now := self.fingerprint())[0]) and now != self.saved

    def fingerprint(self) -> tuple[Any, ...]:
        """Return the checksums of the strokes, and the names and colours of the classes."""
        return (
            sorted(filter(None, map(_checksum, self.images))),
            self.legend.names,
            self.legend.colours,
        )

    def writer(
        self,
        path: Path,
        first: ClassificationLayers,
        options: dict[str, Any],
        superpixels: bool = True,
    ) -> Callable[[Report], None]:
        """Return a function that writes the project as it is now, for a worker to call.

        The image `first` is saved first, and the others only if they have strokes. `options` are
        the values of the dock's controls.
        """
        others = [each for each in self.images if each is not first and each.painted.pixels.any()]
        pairs = [(_record(each, path.parent), each.class_map) for each in (first, *others)]
        inputs = [file for _, class_map in pairs for file in class_map.source.image.files]
        names, colours = self.legend.names, self.legend.colours
        options = options | {"hidden": sorted(self.legend.hidden), "segmenting": self.options}

        def write(report: Report) -> None:
            records = [
                replace(record, superpixels=dict(each.packed() if superpixels else ()))
                for record, each in pairs
            ]
            Project(names, colours, records, options).write(path, inputs, report)

        return write

    def load(self, viewer: Any, project: Project, found: list[tuple[list[Any], Any]]) -> None:
        """Replace the state with a project's; if an image does not fit, raise and change nothing.

        `found` has the Image layers of each of the project's images, and its mask or None.
        """
        options = project.options.get("segmenting", _DEFAULT_OPTIONS)
        pairs = zip(project.images, found, strict=True)
        images = [_restore(record, *layers, options) for record, layers in pairs]
        self.reset(viewer)
        self.images, self.options = images, options
        with suppress(KeyError, TypeError):
            self.legend.hidden = set(project.options["hidden"])
        self.legend.replace(project.names, project.colours)
        for layers in images[1:]:
            layers.show(viewer, doubt=False)
            layers.deactivate(viewer, hide=True)


def _checksum(layers: ClassificationLayers) -> int | None:
    """Return a checksum of an image's strokes, or None if it has none."""
    at, classes = layers.painted.sparse()
    return 1 + zlib.crc32(at.data, zlib.crc32(classes.data)) if len(at) else None


def _restore(
    record: ImageRecord, image_layers: list[Any], mask: Any, options: dict[str, Any]
) -> ClassificationLayers:
    """Rebuild an image's strokes and superpixels from its record, if it still has its shape.

    A mask or an option that is refused does not keep the strokes back: the dock says what is wrong
    with it once the image is chosen.
    """
    first, *rest = image_layers
    finest = LayerImage.of(first, rest, None, record.axes, record.per_slice)
    how = record.axes, record.per_slice, record.level
    source = LayerImage.of(first, rest, None, *how)
    ends = np.max([[span.stop for span in block.box] for block in record.blocks], axis=0)
    if (finest.image.label_shape, source.image.label_shape) != (record.shape, tuple(ends)):
        raise ValueError(f"'{source.name}' does not have the shape that the project was made on")
    strokes = record.strokes()
    # The pixel size differs if it came from a file that has gone or changed.
    ratio = source.spacing[-1] / (record.pixel or source.spacing[-1])
    size = record.size if math.isclose(ratio, 1, rel_tol=0.02) else record.size * ratio
    make = partial(ClassificationLayers, image_layers, finest, size=size, strokes=strokes)
    try:
        layers = make(LayerImage.of(first, rest, mask, *how, options["missing"]), options=options)
    except (ValueError, TypeError, KeyError):
        layers = make(source, options=_DEFAULT_OPTIONS)
    else:
        layers.class_map.restore(record.blocks, record.superpixels if size == record.size else {})
    layers.mask = mask
    return layers


def _record(layers: ClassificationLayers, folder: Path) -> ImageRecord:
    """Record an image, but for its superpixels, for a project that is saved in `folder`."""
    class_map, source, images = layers.class_map, layers.class_map.source, layers.image_layers
    described = [describe(layer, folder) for layer in images]
    pixels = {n: levels_of(images[n])[0] for n, each in enumerate(described) if each["embedded"]}
    reading = layers.axes, source.per_slice, source.settings["level"], class_map.size
    strokes = layers.shape, layers.painted.step, layers.painted.sparse()
    record = ImageRecord(described, *reading, *strokes, class_map.blocks, pixels=pixels)
    mask = None if layers.mask is None else kept_masks.describe(layers.mask)
    adopts = not any(map(is_withheld, images))
    return replace(record, mask=mask, adopts=adopts, pixel=float(source.spacing[-1]))
