"""Segment and classify an image: frame by frame, and a large frame block by block."""

import zlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._segment.frames import FrameSeries
from .._segment.labelled import LabelledImage
from .._segment.local import LocalSegmenter
from .._segment.segment_image import SegmentationJob
from .._tiling.runner import OverlappingTile, finishing
from .._utils.boxes import extents
from .._utils.errors import NoValidPixelError
from .._utils.progress import Report, in_stage, nested_progress, no_progress, part_of
from .._utils.types import Array, Box, Floats, Shape
from ..io import Image
from ..io._metadata.channels import with_channels
from ..io._opening import ReadOptions, open_image
from .blocks import BlockSegmenter
from .classmap import ClassMap
from .feature_cache import FeatureCache
from .legend import class_type
from .predicting import PredictionCounts, check_input, predict_superpixels
from .stored import TrainedModel, arguments


def classify_block(
    trained: TrainedModel, superpixels: LabelledImage, core: Box, report: Report
) -> tuple[Array, Callable[[], Floats], PredictionCounts]:
    """Classify a block's superpixels, and cut off its halo. `core` slices the last axes.

    Returns each pixel's class, a function that draws the probability of that class, and the counts.
    """
    prediction, counts = predict_superpixels(trained, FeatureCache.of(superpixels), None, report)
    key = (..., *core[-superpixels.labels.ndim :])
    return prediction.image[key], lambda: prediction.certainty[key], counts


def open_for(trained: TrainedModel, source: Any, options: dict[str, Any]) -> Image:
    """Open a source, and raise if it does not suit the classifier.

    Unless channels are chosen, those of the training are picked by name. The arguments for reading
    are removed from `options`.
    """
    per_slice, wanted = trained.settings["per_slice"], trained.input_spec.channels
    reading = ReadOptions.taken_from(options)
    image = open_image(source, reading, per_slice)
    has_all = {*wanted} <= {*image.channel_names} and not any(name.isdecimal() for name in wanted)
    if reading.channels is None and has_all and image.channel_names != wanted:
        image = with_channels(image, wanted)
    check_input(trained, image, FrameSeries(image, per_slice).dimensions)
    return image


def apply_to(
    trained: TrainedModel, source: Any, mask: Any, report: Report, options: dict[str, Any]
) -> ClassMap:
    """Open, segment and classify a source. The arguments are those of `Classifier.apply`."""
    image, workers = open_for(trained, source, options), options.pop("workers", None)
    if name := next(iter(options), None):
        raise TypeError(f"apply takes no {name!r}; the classifier brings its own settings")
    settings, ndim = arguments(trained.settings), trained.input_spec.dimensions
    # The superpixels are to be as many pixels wide as in training, whatever the image's unit.
    steps = [min((each.spacing or (1.0,))[-ndim:]) for each in (image, trained.input_spec)]
    settings["size"] *= steps[0] / steps[1]
    job = SegmentationJob.of(image, mask, settings.pop("per_slice"), workers=workers, **settings)
    segmenter, frame_counts = BlockSegmenter(job), list[PredictionCounts]()
    classify = _classify_in_blocks if len(segmenter.grid.boxes) > 1 else _classify_whole

    def classify_frame(frame: int, within: Report) -> Any:
        classes, counts = classify(trained, segmenter, frame, within)
        frame_counts.append(counts)
        return classes

    classes = segmenter.series.assemble(
        classify_frame, class_type(trained.names), nested_progress(report)
    )
    counts = PredictionCounts.total(frame_counts)
    if not counts.superpixels:
        raise NoValidPixelError
    segmenter.warn()
    counts.check_values(image)
    result = ClassMap(classes, job.image, trained.names, trained.colours, settings=job.settings)
    result._inputs = job.inputs
    report(1.0, "done")
    return result


def _classify_whole(
    trained: TrainedModel, segmenter: BlockSegmenter, frame: int, report: Report
) -> tuple[Any, PredictionCounts]:
    """Return the classes (None if no pixel is valid) and the counts of a frame of one block."""
    if (superpixels := segmenter.superpixels(frame, part_of(report, 0, 0.6))) is None:
        return None, PredictionCounts.total([])
    core = segmenter.blocks[frame].inner
    classes, _, counts = classify_block(trained, superpixels, core, part_of(report, 0.6, 0.4))
    return classes, counts


def _classify_in_blocks(
    trained: TrainedModel, segmenter: BlockSegmenter, frame: int, report: Report
) -> tuple[Any, PredictionCounts]:
    """Return the classes and counts of a frame of several blocks.

    All blocks are classified now, and kept compressed. With no valid pixel, classes is None.
    """
    if (found := segmenter.calibrated(frame, part_of(report, 0, 0.05))) is None:
        return None, PredictionCounts.total([])
    (runner, calibrated), dtype = found, class_type(trained.names)
    jobs = [(trained, calibrated)] * len(runner.grid.boxes)
    staged = in_stage(part_of(report, 0.05, 0.95), "classifying")
    with finishing(runner):
        counts, packed = runner.keep(_classify_tile, jobs, segmenter.halo, staged, persistent=True)
    shapes = [(extents(box), dtype) for box in runner.grid.boxes]
    classes = runner.image(_decompress, shapes, None, dtype.type, [[each] for each in packed])
    total = PredictionCounts.total(counts)
    return classes if segmenter.series.dimensions == 3 else classes[0], total


def _classify_tile(
    job: tuple[TrainedModel, LocalSegmenter], tile: OverlappingTile
) -> tuple[PredictionCounts, bytes | None]:
    """Segment and classify one block, and return its counts and its compressed classes."""
    trained, segmenter = job
    if (superpixels := segmenter.segment(tile)) is None:
        return PredictionCounts.total([]), None
    classes, _, counts = classify_block(trained, superpixels, tile.core, no_progress)
    return counts, zlib.compress(classes.tobytes(), 1)


def _decompress(job: tuple[Shape, np.dtype[Any]], packed: Sequence[bytes | None]) -> Array:
    """Unpack the classes of a block, given their shape and dtype. An empty block gives zeros."""
    if packed[0] is None:
        return np.zeros(*job)
    return np.frombuffer(bytearray(zlib.decompress(packed[0])), job[1]).reshape(job[0])
