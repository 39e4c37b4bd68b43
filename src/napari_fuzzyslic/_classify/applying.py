"""From a file to a class map: frame by frame, and a large frame block by block."""

import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._segment.frames import FrameSeries
from .._segment.labelled import LabelledImage
from .._segment.segment_image import SegmentationJob
from .._tiling.runner import OverlappingTile, finishing
from .._utils.boxes import extents
from .._utils.errors import NoValidPixelError
from .._utils.progress import Report, checked_progress, in_stage, part_of, unfinished
from .._utils.types import Array, Box, Floats, Shape
from ..io import Image
from ..io._metadata.channels import with_channels
from ..io._opening import ReadOptions, open_image
from .blocks import BlockSegmenter, WindowSegmenter
from .classmap import ClassMap
from .feature_cache import FeatureCache
from .legend import class_type
from .predicting import PredictionCounts, check_fit, predict_superpixels
from .stored import TrainedModel, arguments


class BlockClasses(NamedTuple):
    """The core of a block, classified."""

    classes: Array
    certainty: Floats
    tally: PredictionCounts


def classify_block(
    trained: TrainedModel, superpixels: LabelledImage, core: Box, report: Report
) -> BlockClasses:
    """Classify a block's superpixels, and cut off its halo. `core` slices the last axes."""
    prediction, tally = predict_superpixels(trained, FeatureCache.of(superpixels), None, report)
    key = (..., *core[-superpixels.labels.ndim :])
    return BlockClasses(prediction.image[key], prediction.certainty[key], tally)


def open_for(trained: TrainedModel, source: Any, options: dict[str, Any]) -> Image:
    """The source as the classifier takes it. The arguments for reading leave `options`."""
    per_slice, wanted = trained.settings["per_slice"], trained.expected.channels
    reading = ReadOptions.taken_from(options)
    image = open_image(source, reading, per_slice)
    among = {*wanted} <= {*image.channel_names} and not any(name.isdecimal() for name in wanted)
    if reading.channels is None and among and image.channel_names != wanted:
        image = with_channels(image, wanted)
    check_fit(trained, image, FrameSeries(image, per_slice).dimensions)
    return image


def apply_to(
    trained: TrainedModel, source: Any, mask: Any, report: Report, options: dict[str, Any]
) -> ClassMap:
    image, workers = open_for(trained, source, options), options.pop("workers", None)
    for name in options:
        raise TypeError(f"apply takes no {name!r}; the classifier brings its own settings")
    settings, ndim = arguments(trained.settings), trained.expected.dimensions
    # The superpixels are to be as many pixels wide as in training, whatever the image's unit.
    steps = [min((each.spacing or (1.0,))[-ndim:]) for each in (image, trained.expected)]
    settings["size"] *= steps[0] / steps[1]
    job = SegmentationJob.of(
        image, mask, settings.pop("per_slice"), "restart", workers=workers, **settings
    )
    segmenter, dtype, tallies = (
        BlockSegmenter(job),
        class_type(trained.names),
        list[PredictionCounts](),
    )

    def draw(frame: int, within: Report) -> Any:
        in_blocks = len(segmenter.grid.boxes) > 1
        classes, tally = (_in_blocks if in_blocks else _whole)(trained, segmenter, frame, within)
        tallies.append(tally)
        return classes

    classes = segmenter.series.joined(draw, dtype, unfinished(report))
    tally = PredictionCounts.total(tallies)
    if not tally.superpixels:
        raise NoValidPixelError
    segmenter.warn()
    tally.check_values(image)
    result = ClassMap(classes, job.image, trained.names, trained.colours, settings=job.settings)
    result._inputs = job.inputs
    report(1.0, "done")
    return result


def _whole(
    trained: TrainedModel, segmenter: BlockSegmenter, frame: int, report: Report
) -> tuple[Any, PredictionCounts]:
    """The classes of a frame that is one block; None if no pixel is valid."""
    if (superpixels := segmenter.superpixels(frame, part_of(report, 0, 0.6))) is None:
        return None, PredictionCounts.total([])
    core = segmenter.blocks[frame].inner
    found = classify_block(trained, superpixels, core, part_of(report, 0.6, 0.4))
    return found.classes, found.tally


def _in_blocks(
    trained: TrainedModel, segmenter: BlockSegmenter, frame: int, report: Report
) -> tuple[Any, PredictionCounts]:
    """The same for a frame of several. They are all classified now, and kept compressed."""
    if (found := segmenter.calibrated(frame, part_of(report, 0, 0.05))) is None:
        return None, PredictionCounts.total([])
    (runner, windows), dtype = found, class_type(trained.names)
    jobs = [(trained, windows)] * len(runner.grid.boxes)
    staged = in_stage(part_of(report, 0.05, 0.95), "classifying")
    with finishing(runner):
        tallies, kept = runner.keep(_classify, jobs, segmenter.halo, staged, persistent=True)
    shapes = [(extents(box), dtype) for box in runner.grid.boxes]
    classes = runner.image(_classes, shapes, None, dtype.type, [[each] for each in kept])
    return classes if segmenter.series.dimensions == 3 else classes[0], PredictionCounts.total(
        tallies
    )


def _classify(
    job: tuple[TrainedModel, WindowSegmenter], window: OverlappingTile
) -> tuple[PredictionCounts, bytes | None]:
    if (superpixels := job[1].segment(window)) is None:
        return PredictionCounts.total([]), None
    found = classify_block(job[0], superpixels, window.core, checked_progress(None))
    return found.tally, zlib.compress(found.classes.tobytes(), 1)


def _classes(job: tuple[Shape, np.dtype[Any]], packed: Sequence[bytes | None]) -> Array:
    if packed[0] is None:
        return np.zeros(*job)
    return np.frombuffer(bytearray(zlib.decompress(packed[0])), job[1]).reshape(job[0])
