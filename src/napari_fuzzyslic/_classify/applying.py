"""From a file to a class map: frame by frame, and a large frame block by block."""

import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._segment.frames import Series
from .._segment.labelled import Labelled
from .._segment.segment_image import Job
from .._tiling.runner import Window, finishing
from .._utils.boxes import extents
from .._utils.errors import NoValidPixelError
from .._utils.progress import Report, checked_progress, in_stage, part_of, unfinished
from .._utils.types import Array, Box, Floats, Shape
from ..io import Image
from ..io._metadata.channels import with_channels
from ..io._opening import Reading, open_image
from .blocks import BlockSegmenter, WindowSegmenter
from .classmap import ClassMap
from .feature_cache import Scene
from .legend import class_type
from .predicting import Tally, check_fit, judge
from .stored import Learnt, arguments


class BlockClasses(NamedTuple):
    """The core of a block, classified."""

    classes: Array
    certainty: Floats
    tally: Tally


def classify_block(
    learnt: Learnt, superpixels: Labelled, core: Box, report: Report
) -> BlockClasses:
    """Classify a block's superpixels, and cut off its halo. `core` slices the last axes."""
    prediction, tally = judge(learnt, Scene.of(superpixels), None, report)
    key = (..., *core[-superpixels.labels.ndim :])
    return BlockClasses(prediction.image[key], prediction.certainty[key], tally)


def open_for(learnt: Learnt, source: Any, options: dict[str, Any]) -> Image:
    """The source as the classifier takes it. The arguments for reading leave `options`."""
    per_slice, wanted = learnt.settings["per_slice"], learnt.expected.channels
    reading = Reading.taken_from(options)
    image = open_image(source, reading, per_slice)
    among = {*wanted} <= {*image.channel_names} and not any(name.isdecimal() for name in wanted)
    if reading.channels is None and among and image.channel_names != wanted:
        image = with_channels(image, wanted)
    check_fit(learnt, image, Series(image, per_slice).dimensions)
    return image


def apply_to(
    learnt: Learnt, source: Any, mask: Any, report: Report, options: dict[str, Any]
) -> ClassMap:
    image, workers = open_for(learnt, source, options), options.pop("workers", None)
    for name in options:
        raise TypeError(f"apply takes no {name!r}; the classifier brings its own settings")
    settings, ndim = arguments(learnt.settings), learnt.expected.dimensions
    # The superpixels are to be as many pixels wide as in training, whatever the image's unit.
    steps = [min((each.spacing or (1.0,))[-ndim:]) for each in (image, learnt.expected)]
    settings["size"] *= steps[0] / steps[1]
    job = Job.of(image, mask, settings.pop("per_slice"), "restart", workers=workers, **settings)
    segmenter, dtype, tallies = BlockSegmenter(job), class_type(learnt.names), list[Tally]()

    def draw(frame: int, within: Report) -> Any:
        in_blocks = len(segmenter.plan.boxes) > 1
        classes, tally = (_in_blocks if in_blocks else _whole)(learnt, segmenter, frame, within)
        tallies.append(tally)
        return classes

    classes = segmenter.series.joined(draw, dtype, unfinished(report))
    tally = Tally.total(tallies)
    if not tally.superpixels:
        raise NoValidPixelError
    segmenter.warn()
    tally.check_values(image)
    result = ClassMap(classes, job.image, learnt.names, learnt.colours, settings=job.settings)
    result._inputs = job.inputs
    report(1.0, "done")
    return result


def _whole(
    learnt: Learnt, segmenter: BlockSegmenter, frame: int, report: Report
) -> tuple[Any, Tally]:
    """The classes of a frame that is one block; None if no pixel is valid."""
    if (superpixels := segmenter.superpixels(frame, part_of(report, 0, 0.6))) is None:
        return None, Tally.total([])
    core = segmenter.blocks[frame].inner
    found = classify_block(learnt, superpixels, core, part_of(report, 0.6, 0.4))
    return found.classes, found.tally


def _in_blocks(
    learnt: Learnt, segmenter: BlockSegmenter, frame: int, report: Report
) -> tuple[Any, Tally]:
    """The same for a frame of several. They are all classified now, and kept compressed."""
    if (found := segmenter.calibrated(frame, part_of(report, 0, 0.05))) is None:
        return None, Tally.total([])
    (runner, windows), dtype = found, class_type(learnt.names)
    jobs = [(learnt, windows)] * len(runner.plan.boxes)
    staged = in_stage(part_of(report, 0.05, 0.95), "classifying")
    with finishing(runner):
        tallies, kept = runner.keep(_classify, jobs, segmenter.halo, staged, lasting=True)
    shapes = [(extents(box), dtype) for box in runner.plan.boxes]
    classes = runner.image(_classes, shapes, None, dtype.type, [[each] for each in kept])
    return classes if segmenter.series.dimensions == 3 else classes[0], Tally.total(tallies)


def _classify(job: tuple[Learnt, WindowSegmenter], window: Window) -> tuple[Tally, bytes | None]:
    if (superpixels := job[1].segment(window)) is None:
        return Tally.total([]), None
    found = classify_block(job[0], superpixels, window.core, checked_progress(None))
    return found.tally, zlib.compress(found.classes.tobytes(), 1)


def _classes(job: tuple[Shape, np.dtype[Any]], packed: Sequence[bytes | None]) -> Array:
    if packed[0] is None:
        return np.zeros(*job)
    return np.frombuffer(bytearray(zlib.decompress(packed[0])), job[1]).reshape(job[0])
