"""One image while it is being classified: its superpixels block by block, and its class map."""

import math
import tempfile
import zlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._classify.applying import classify_block
from ..._classify.blocks import Block, BlockSegmenter, painted_blocks
from ..._classify.classifier import Classifier
from ..._classify.feature_cache import prepare
from ..._classify.predicting import check_fit
from ..._segment.labelled import LabelledImage
from ..._segment.segment_image import SegmentationJob
from ..._utils.arrays import fetch
from ..._utils.progress import Report, part_of
from ..._utils.types import Box
from .._layers.arrays import is_large
from .._layers.layer_image import LayerImage
from .strokes import Strokes

#: The most pixels whose superpixels and features are held, besides those under strokes.
_MOST_HELD = 2**25
Painted = dict[int, NDArray[np.uint8]]


class StoredSuperpixels(NamedTuple):
    """The superpixels of a block, as a project keeps them."""

    labels: bytes  # little-endian int32, deflated
    settings: dict[str, Any]


class BlockwiseClassMap:
    """Only one worker at a time may use this; the window only looks at its arrays."""

    def __init__(
        self,
        source: LayerImage,
        strokes: Strokes,
        reduction: tuple[float, ...],
        size: float,
    ) -> None:
        """`reduction` is how much coarser the source is than the image's finest level."""
        self.source, self.strokes, self.size, self._reduction = source, strokes, size, reduction
        self._segmenter = BlockSegmenter(
            SegmentationJob.of(source.image, None, source.per_slice, size=size)
        )
        self.blocks = list(self._segmenter.blocks)
        self.classes, self.doubt = (_canvas(source.image.label_shape) for _ in range(2))
        #: Goes up whenever the arrays have changed.
        self.version = 0
        #: Superpixels from a project, which are used rather than made again.
        self._stored: dict[int, StoredSuperpixels] = {}
        self._held: dict[int, LabelledImage | None] = {}
        self._counts: dict[int, int] = {}
        self._drawn: dict[int, tuple[Classifier, NDArray[np.int64]]] = {}
        self._cores = np.array([[(s.start, s.stop) for s in b.core] for b in self.blocks])

    @property
    def kind(self) -> tuple[Any, ...]:
        """What images must share for one classifier to learn from them all."""
        return (*kind_of(self.source), _roughly(self.size))

    @property
    def fits(self) -> bool:
        """Whether all its superpixels can be held at once."""
        return math.prod(self.classes.shape) <= _MOST_HELD

    @property
    def count(self) -> int:
        """Of the superpixels that have been made so far."""
        return sum(self._counts.copy().values())

    def restore(self, blocks: list[Block], superpixels: dict[int, StoredSuperpixels]) -> None:
        """Use a project's superpixels, with the halos that they have, where the cores agree."""
        for number, (theirs, ours) in enumerate(zip(blocks, self.blocks, strict=False)):
            if number in superpixels and theirs.core == ours.core:
                self.blocks[number], self._stored[number] = theirs, superpixels[number]

    def painted(self) -> Painted:
        """The strokes in each block that has any, less those in its margin."""
        within = self.strokes.within
        return dict(painted_blocks(self.blocks, lambda _, core: within(core, self._reduction)))

    def nearest(self, view: Box) -> tuple[list[int], list[int]]:
        """The blocks that reach into a box, from its middle outwards, and then all the others."""
        low, high = np.transpose([(span.start, span.stop) for span in view])
        starts, stops = self._cores[..., 0], self._cores[..., 1]
        apart = ((starts >= high) | (stops <= low)).sum(1)
        order = np.lexsort((abs(starts + stops - low - high).sum(1), apart))
        return order[apart[order] == 0].tolist(), order[apart[order] > 0].tolist()

    def calibrate(self, number: int, report: Report) -> None:
        """Read a block's whole frame once, if it has several blocks. A cancelled call resumes."""
        blocks = len(self._segmenter.grid.boxes)
        if blocks > 1 and number not in self._stored:
            self._segmenter.calibrated(number // blocks, report)

    def superpixels(self, number: int, report: Report) -> LabelledImage | None:
        """With their features; None for a block that has no valid pixel."""
        if number not in self._held:
            self._held[number] = found = self._made(number, part_of(report, 0, 0.6))
            self._counts[number] = 0 if found is None else int(found.labels.max())
        if (found := self._held[number]) is not None:
            prepare(found, progress=part_of(report, 0.6, 0.4))
        return found

    def _made(self, number: int, report: Report) -> LabelledImage | None:
        if number not in self._stored:
            found = self._segmenter.superpixels(number, report)
            self._segmenter.warn()
            return found
        image, (packed, settings) = self.source.image, self._stored[number]
        pixels = fetch(image.pixels[self.blocks[number].box], report)
        part = replace(image, pixels=pixels, valid=None, origin=None, georeference=None)
        size = 4 * math.prod(part.label_shape)
        labels = np.frombuffer(zlib.decompressobj().decompress(packed, size), "<i4")
        return LabelledImage(part, labels.reshape(part.label_shape).astype(np.int32), settings)

    def packed(self) -> Iterator[tuple[int, StoredSuperpixels]]:
        held = {n: found for n, found in self._held.copy().items() if n not in self._stored}
        yield from self._stored.items()
        for number, found in held.items():
            if found is not None:
                labels = np.ascontiguousarray(found.labels, "<i4")
                yield number, StoredSuperpixels(zlib.compress(labels.data, 1), found.settings)

    def let_go(self, order: list[int], keep: Painted) -> None:
        """Of the superpixels that come too late in `order` to be held."""
        sizes = np.prod(self._cores[order, :, 1] - self._cores[order, :, 0], axis=1)
        for number in np.array(order)[sizes.cumsum() - sizes > _MOST_HELD].tolist():
            if number not in keep:
                self._held.pop(number, None)

    def is_drawn(self, number: int, classifier: Classifier | None) -> bool:
        return number in self._drawn and self._drawn[number][0] is classifier

    def draw(self, number: int, classifier: Classifier, painted: Painted, report: Report) -> None:
        """Classify a block whose superpixels have been made."""
        block, found, strokes = self.blocks[number], self._held[number], painted.get(number)
        if found is not None:
            check_fit(classifier._trained, self.source.image, len(self.source.spatial))
            classes, certainty, tally = classify_block(
                classifier._trained, found, block.inner, report
            )
            tally.check_values(self.source.image)
            # An even call between the two likeliest classes is as unsure as is worth showing.
            doubt = np.minimum((1 - certainty) * 510, 255).astype(np.uint8) * (classes > 0)
            if strokes is not None:
                own = strokes[block.inner] * (classes > 0)
                classes, doubt = np.where(own, own, classes), np.where(own, 0, doubt)
            self.classes[block.core], self.doubt[block.core] = classes, doubt
        shown = self.classes[block.core]
        sizes = np.zeros(256, np.int64)
        for each in classifier.names:
            sizes[each] = np.count_nonzero(shown == each)
        self._drawn[number] = classifier, sizes
        self.version += 1

    def clear(self) -> None:
        while self._drawn:
            core = self.blocks[self._drawn.popitem()[0]].core
            self.classes[core] = self.doubt[core] = 0
            self.version += 1

    def shares(self, classifier: Classifier | None) -> dict[int, float]:
        """Of the image that each class has; nothing until all of it is classified."""
        drawn = [sizes for by, sizes in self._drawn.copy().values() if by is classifier]
        if len(drawn) < len(self.blocks):
            return {}
        sizes = np.sum(drawn, axis=0)
        return {int(n): float(sizes[n] / sizes.sum()) for n in np.flatnonzero(sizes)}


def kind_of(source: LayerImage) -> tuple[Any, ...]:
    image = source.image
    return (image.channel_names, image.pixels.dtype, image.unit, *map(_roughly, source.spacing))


def _roughly(length: float) -> float:
    return float(f"{length:.2g}")


def _canvas(shape: tuple[int, ...]) -> NDArray[np.uint8]:
    """A large one lies in a file that has no name, and so cannot outlive the program."""
    if not is_large(shape):
        return np.zeros(shape, np.uint8)
    with tempfile.TemporaryFile(prefix="fuzzyslic-") as file:
        return np.asarray(np.memmap(file, np.uint8, "w+", shape=shape))
