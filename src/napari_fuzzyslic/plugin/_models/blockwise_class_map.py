"""The class map of one image, which is segmented and classified block by block as it is needed."""

import math
import zlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._classify.applying import classify_block
from ..._classify.blocks import Block, BlockSegmenter, painted_blocks
from ..._classify.classifier import Classifier
from ..._classify.drift import FrameConversions
from ..._classify.feature_cache import FeatureCache, precompute_features
from ..._classify.input_spec import Comparison
from ..._classify.predicting import PredictionCounts, frame_conversion
from ..._segment.labelled import LabelledImage
from ..._segment.segment_image import SegmentationJob
from ..._utils.arrays import fetch
from ..._utils.progress import Report, part_of
from ..._utils.types import Box
from ...io._opening import ReadOptions
from .._layers.layer_image import LayerImage
from .pyramid import WritablePyramid
from .strokes import Strokes

#: The most pixels whose superpixels and features are held, besides those under strokes.
_MOST_HELD = 2**25
#: The strokes of an image by block number, each in an array for the block's box.
Painted = dict[int, NDArray[np.uint8]]


class StoredSuperpixels(NamedTuple):
    """The superpixels of one block, as a project file stores them."""

    labels: bytes  # little-endian int32, deflated
    settings: dict[str, Any]


class BlockwiseClassMap:
    """The superpixels, classes and doubt of one image, each block of which is made on request.

    `reduction` is how much coarser `source` is than the image's finest level, along each axis, and
    `size` is the superpixels' width. `options` are the `window`, `missing` and `mask` of
    `segment_image`. Only one worker at a time may change it; the GUI only reads.
    """

    def __init__(
        self,
        source: LayerImage,
        strokes: Strokes,
        reduction: tuple[float, ...],
        size: float,
        options: dict[str, Any],
    ) -> None:
        self.source, self.strokes, self.size, self._reduction = source, strokes, size, reduction
        self.options = options
        job = SegmentationJob.of(source.image, per_slice=source.per_slice, size=size, **options)
        self._segmenter = BlockSegmenter(replace(job, reading=ReadOptions(**source.read_options)))
        self.blocks = list(self._segmenter.blocks)
        self.classes, self.doubt = WritablePyramid(source), WritablePyramid(source)
        #: Goes up whenever the arrays have changed.
        self.version = 0
        #: Superpixels from a project, which are used rather than made again.
        self._stored: dict[int, StoredSuperpixels] = {}
        self._held: dict[int, LabelledImage | None] = {}
        self._counts: dict[int, int] = {}
        #: For each block that is drawn, its classifier and the number of pixels of each class.
        self._drawn: dict[int, tuple[Classifier, NDArray[np.int64]]] = {}
        #: How the frames are converted for the latest classifier, and the counts of its blocks.
        self._conversions: FrameConversions | None = None
        self._classified: dict[int, PredictionCounts] = {}
        self._cores = np.array([[(s.start, s.stop) for s in b.core] for b in self.blocks])

    @property
    def kind(self) -> tuple[Any, ...]:
        """The properties that images must share for one classifier to learn from them all."""
        return (*kind_of(self.source), _rounded(self.size))

    @property
    def fits_in_memory(self) -> bool:
        """Whether the superpixels of all the blocks can be held at once."""
        return math.prod(self.source.shape) <= _MOST_HELD

    @property
    def count(self) -> int:
        """The number of superpixels that have been made so far."""
        return sum(self._counts.copy().values())

    def restore(self, blocks: list[Block], superpixels: dict[int, StoredSuperpixels]) -> None:
        """Use a project's superpixels, with their own halos, for the blocks whose cores match."""
        for number, (theirs, ours) in enumerate(zip(blocks, self.blocks, strict=False)):
            if number in superpixels and theirs.core == ours.core:
                self.blocks[number], self._stored[number] = theirs, superpixels[number]

    def painted(self) -> Painted:
        """Return the strokes of each block that has any in its core; its halo is left blank."""
        within = self.strokes.within
        return dict(painted_blocks(self.blocks, lambda _, core: within(core, self._reduction)))

    def nearest(self, view: Box) -> tuple[list[int], list[int]]:
        """Return the numbers of the blocks that overlap `view`, and of the rest, nearest first."""
        low, high = np.transpose([(span.start, span.stop) for span in view])
        starts, stops = self._cores[..., 0], self._cores[..., 1]
        apart = ((starts >= high) | (stops <= low)).sum(1)
        order = np.lexsort((abs(starts + stops - low - high).sum(1), apart))
        return order[apart[order] == 0].tolist(), order[apart[order] > 0].tolist()

    def calibrate(self, number: int, report: Report) -> None:
        """Read a block's whole frame once, if it has several blocks. A cancelled call resumes."""
        blocks = len(self._segmenter.grid.boxes)
        if blocks > 1 and number not in self._stored:
            self._segmenter.calibrated(
                number // blocks, lambda done, stage: report(0, f"{stage}, {done:.0%}")
            )

    def superpixels(self, number: int, report: Report) -> LabelledImage | None:
        """Return a block's superpixels with their features, or None if it has no valid pixel."""
        if number not in self._held:
            self._held[number] = found = self._load_or_segment(number, part_of(report, 0, 0.6))
            self._counts[number] = 0 if found is None else int(found.labels.max())
        if (found := self._held[number]) is not None:
            precompute_features(found, progress=part_of(report, 0.6, 0.4))
        return found

    def _load_or_segment(self, number: int, report: Report) -> LabelledImage | None:
        """Unpack a block's superpixels if the project had them, and otherwise segment it."""
        if number not in self._stored:
            found = self._segmenter.superpixels(number, report)
            self._segmenter.warn()
            return found
        image, (packed, settings) = self.source.image, self._stored[number]
        pixels = fetch(image.pixels[self.blocks[number].box], report)
        part = replace(image, pixels=pixels, valid=None, origin=None, georeference=None)
        size = 4 * math.prod(part.label_shape)
        labels = np.frombuffer(zlib.decompressobj().decompress(packed, size), "<i4")
        stored = LabelledImage(part, labels.reshape(part.label_shape).astype(np.int32), settings)
        return self._segmenter.placed(number, stored)

    def packed(self) -> Iterator[tuple[int, StoredSuperpixels]]:
        """Yield the number and compressed superpixels of each block that is stored or held."""
        held = {n: found for n, found in self._held.copy().items() if n not in self._stored}
        yield from self._stored.items()
        for number, found in held.items():
            if found is not None:
                labels = np.ascontiguousarray(found.labels, "<i4")
                yield number, StoredSuperpixels(zlib.compress(labels.data, 1), found.settings)

    def evict(self, order: list[int], keep: Painted) -> None:
        """Free the superpixels of the last blocks in `order` that exceed the memory limit.

        Those of the blocks in `keep` stay.
        """
        sizes = np.prod(self._cores[order, :, 1] - self._cores[order, :, 0], axis=1)
        for number in np.array(order)[sizes.cumsum() - sizes > _MOST_HELD].tolist():
            if number not in keep:
                self._held.pop(number, None)

    def use(self, classifier: Classifier, normalize: bool) -> None:
        """Say how blocks are to be drawn from now on. Those drawn otherwise are out of date."""
        trained, last, series = classifier._trained, self._conversions, self._segmenter.series
        if last is None or last.trained is not trained or last.normalize != normalize:
            comparison = Comparison.of(trained.input_spec, series.image, series.dimensions)
            self._conversions = FrameConversions(trained, series, comparison.picks(None), normalize)
            self._classified = {}

    def warn(self) -> None:
        """Log what is doubtful in the blocks that are up to date, such as a frame that drifted."""
        if self._conversions is not None:
            counts = PredictionCounts.total([*self._classified.values()])
            # A block's superpixels do not tell what was masked from what was lost.
            counts = counts._replace(lost=0) if self.source.image.valid is not None else counts
            counts.check_values(self.source.image, self._conversions)

    def is_drawn(self, number: int, classifier: Classifier | None) -> bool:
        return number in self._classified and self._drawn.get(number, [0])[0] is classifier

    def draw(self, number: int, classifier: Classifier, painted: Painted, report: Report) -> None:
        """Classify a block whose superpixels are held, and write its classes and doubt.

        A painted pixel keeps the class of its stroke, and has no doubt.
        """
        block, found, strokes = self.blocks[number], self._held[number], painted.get(number)
        trained, sizes = classifier._trained, np.zeros(256, np.int64)
        counts = PredictionCounts.total([])
        if found is not None:
            assert self._conversions
            cache, frame = FeatureCache.of(found), number // len(self._segmenter.grid.boxes)
            conversion = frame_conversion(self._conversions, frame, cache, part_of(report, 0, 0))
            its = conversion.within(slice(cache.first_slice, None))
            classes, certainty, counts = classify_block(trained, found, its, block.inner, report)
            # Doubt is greatest at a certainty of one half, which is a tie between two classes.
            doubt = np.minimum((1 - certainty()) * 510, 255).astype(np.uint8) * (classes > 0)
            if strokes is not None:
                own = strokes[block.inner] * (classes > 0)
                classes, doubt = np.where(own, own, classes), np.where(own, 0, doubt)
            self.classes.write(block.core, classes)
            self.doubt.write(block.core, doubt)
            for each in classifier.names:
                sizes[each] = np.count_nonzero(classes == each)
        self._drawn[number], self._classified[number] = (classifier, sizes), counts
        self.version += 1

    def clear(self) -> None:
        """Erase every block that has been drawn."""
        while self._drawn:
            core = self.blocks[self._drawn.popitem()[0]].core
            self.classes.write(core, 0)
            self.doubt.write(core, 0)
            self.version += 1

    def shares(self, classifier: Classifier | None) -> dict[int, float]:
        """Return each class's fraction of the map, or {} until `classifier` has drawn it all."""
        drawn = [
            sizes for n, (_, sizes) in self._drawn.copy().items() if self.is_drawn(n, classifier)
        ]
        if len(drawn) < len(self.blocks):
            return {}
        sizes = np.sum(drawn, axis=0)
        return {int(n): float(sizes[n] / sizes.sum()) for n in np.flatnonzero(sizes)}


def kind_of(source: LayerImage) -> tuple[Any, ...]:
    """Return an image's channel names, dtype, unit and rounded spacing, to compare it by."""
    image = source.image
    return (image.channel_names, image.pixels.dtype, image.unit, *map(_rounded, source.spacing))


def _rounded(length: float) -> float:
    return float(f"{length:.2g}")
