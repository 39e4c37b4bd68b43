"""Segment and classify an image: frame by frame, and a large frame block by block."""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import chain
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
from ..io._opening import ReadOptions
from .blocks import BlockSegmenter
from .classmap import ClassMap
from .conversion import Conversion
from .drift import FrameConversions
from .feature_cache import FeatureCache
from .features import lost_pixels
from .input_spec import Comparison
from .legend import class_type
from .predicting import PredictionCounts, frame_conversion, predict_superpixels
from .probabilities import ProbabilityPlanes, as_channels
from .reading import open_like
from .resampling import on_grid_of, resampled
from .stored import TrainedModel, arguments


def classify_block(
    trained: TrainedModel,
    superpixels: LabelledImage,
    conversion: Conversion,
    core: Box,
    report: Report,
) -> tuple[Array, Callable[..., Floats], PredictionCounts]:
    """Classify a block's superpixels, and cut off its halo. `core` slices the last axes.

    `conversion` is that of the block's own slices. Returns each pixel's class, a function that
    draws the probability of that class or of the one at a given index, and the counts.
    """
    cache = FeatureCache.of(superpixels).converted(conversion)
    prediction, counts = predict_superpixels(trained, cache, None, report)
    key = (..., *core[-superpixels.labels.ndim :])

    def draw(at: int | None = None) -> Any:
        return (prediction.certainty if at is None else prediction._plane(at))[key]

    return prediction.image[key], draw, counts


def open_for(
    trained: TrainedModel, source: Any, per_slice: bool | None, options: dict[str, Any]
) -> tuple[Image, bool]:
    """Open a source with the trained channels, and return it and whether its slices are frames.

    Raise if it does not suit the classifier, or if any of the `options` is not one for reading.
    """
    per_slice = trained.settings["per_slice"] if per_slice is None else per_slice
    if not isinstance(per_slice, bool | np.bool_):
        raise TypeError(f"per_slice is {per_slice!r}; give True or False")
    reading = ReadOptions.taken_from(options := {"level": None} | options)
    if name := next(iter(options), None):
        raise TypeError(f"apply takes no {name!r}; the classifier brings its own settings")
    return open_like(trained.input_spec, trained.reading, source, reading, per_slice), per_slice


def apply_to(
    trained: TrainedModel,
    image: Image,
    mask: Any,
    normalize: bool,
    per_slice: bool,
    workers: int | None,
    report: Report,
    probabilities: bool = False,
) -> ClassMap:
    """Segment and classify an image that `open_for` has opened, as `Classifier.apply` describes."""
    spec, series = trained.input_spec, FrameSeries(image, per_slice)
    conversions = FrameConversions(trained, series, range(series.channels), normalize)
    comparison = Comparison.of(spec, image, series.dimensions)
    settings = arguments(trained.settings)
    settings |= {"per_slice": per_slice, "workers": workers}
    if not conversions.keeps_values:
        settings["window"] = None  # it is in the trained values
    # The superpixels are to be as many pixels wide as in training, whatever the image's unit.
    width = settings.pop("size") / min(spec.spacing or (1.0,))
    own = job = SegmentationJob.of(image, mask, size=width * min(series.spacing), **settings)
    if not comparison.spaced_alike:
        other = resampled(own.image, comparison.ratios())
        size = width * min(FrameSeries(other, per_slice).spacing)
        job = SegmentationJob.of(other, "auto" if own.auto_mask else None, size=size, **settings)
        own = replace(own, settings=own.settings | {"size": size})
        conversions.series = FrameSeries(other, per_slice)
    segmenter, frame_counts = BlockSegmenter(job), list[PredictionCounts]()
    classify = _classify_in_blocks if len(segmenter.grid.boxes) > 1 else _classify_whole
    planes = ProbabilityPlanes(segmenter.series, len(trained.names) if probabilities else 0)

    def classify_frame(frame: int, within: Report) -> Any:
        classes, counts = classify(conversions, segmenter, frame, planes, within)
        frame_counts.append(counts)
        return classes

    classes = segmenter.series.assemble(
        classify_frame, class_type(trained.names), nested_progress(report)
    )
    counts = PredictionCounts.total(frame_counts)
    if not counts.superpixels:
        raise NoValidPixelError
    segmenter.warn()
    counts.check_values(image, conversions)
    classes = classes if job.image is own.image else on_grid_of(own.image, classes)
    made_by = own.settings | ({"normalize": True} if normalize else {})
    result = ClassMap(classes, own.image, trained.names, trained.colours, settings=made_by)
    result._inputs = own.inputs
    if probabilities:
        drawn = [*map(planes.plane, range(planes.count))]
        drawn = drawn if job.image is own.image else [on_grid_of(own.image, p) for p in drawn]
        result.probabilities = as_channels(drawn, classes)
    report(1.0, "done")
    return result


def _classify_whole(
    conversions: FrameConversions,
    segmenter: BlockSegmenter,
    frame: int,
    planes: ProbabilityPlanes,
    report: Report,
) -> tuple[Any, PredictionCounts]:
    """Return the classes (None if no pixel is valid) and the counts of a frame of one block."""
    if (superpixels := segmenter.superpixels(frame, part_of(report, 0, 0.6))) is None:
        return None, PredictionCounts.total([])
    core, within = segmenter.blocks[frame].inner, part_of(report, 0.6, 0.4)
    conversion = frame_conversion(
        conversions, frame, FeatureCache.of(superpixels), part_of(within, 0, 0)
    )
    classes, draw, counts = classify_block(
        conversions.trained, superpixels, conversion, core, within
    )
    planes.add(frame, map(draw, range(planes.count)))
    return classes, counts


def _classify_in_blocks(
    conversions: FrameConversions,
    segmenter: BlockSegmenter,
    frame: int,
    planes: ProbabilityPlanes,
    report: Report,
) -> tuple[Any, PredictionCounts]:
    """Return the classes and counts of a frame of several blocks.

    All blocks are classified now, and kept compressed. With no valid pixel, classes is None.
    """
    if (found := segmenter.calibrated(frame, part_of(report, 0, 0.05))) is None:
        return None, PredictionCounts.total([])
    (runner, calibrated), dtype = found, class_type(conversions.trained.names)
    conversion = conversions.of(frame, segmenter.cells(frame, part_of(report, 0.05, 0)))
    jobs = [(conversions.trained, conversion, calibrated, planes.count)] * len(runner.grid.boxes)
    staged = in_stage(part_of(report, 0.05, 0.95), "classifying")
    with finishing(runner):
        counts, packed = runner.keep(_classify_tile, jobs, segmenter.halo, staged, persistent=True)

    def unpacked(at: int, dtype: np.dtype[Any]) -> Any:
        shapes = [(at, extents(box), dtype) for box in runner.grid.boxes]
        found = runner.image(_decompress, shapes, None, dtype.type, [[each] for each in packed])
        return found if segmenter.series.dimensions == 3 else found[0]

    planes.add(frame, (unpacked(1 + at, np.dtype(np.float32)) for at in range(planes.count)))
    return unpacked(0, dtype), PredictionCounts.total(counts)


def _classify_tile(
    job: tuple[TrainedModel, Conversion, LocalSegmenter, int], tile: OverlappingTile
) -> tuple[PredictionCounts, list[bytes] | None]:
    """Segment and classify one block, and return its counts and its compressed arrays.

    Those are its classes, and the probabilities of as many classes as the job asks for.
    """
    trained, conversion, segmenter, count = job
    lost = lost_pixels(tile, None if tile.valid is None else ~tile.valid)
    if (superpixels := segmenter.segment(tile)) is None:
        return PredictionCounts(0, 0, 0, 0, lost), None
    own = conversion.within(tile.box[0])
    classes, draw, counts = classify_block(trained, superpixels, own, tile.core, no_progress)
    counts = counts._replace(pixels=int(np.count_nonzero(classes)), lost=lost)
    arrays = chain([classes], map(draw, range(count)))
    return counts, [zlib.compress(each.tobytes(), 1) for each in arrays]


def _decompress(job: tuple[int, Shape, np.dtype[Any]], packed: Sequence[Any]) -> Array:
    """Unpack an array of a block, given its index, shape and dtype. An empty block gives zeros."""
    at, shape, dtype = job
    if packed[0] is None:
        return np.zeros(shape, dtype)
    return np.frombuffer(bytearray(zlib.decompress(packed[0][at])), dtype).reshape(shape)
