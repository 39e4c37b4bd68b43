"""From a file to a class map: frame by frame, and a large frame block by block."""

import zlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._errors import NoValidPixelError
from .._options import Report, checked_progress, part_of, unfinished
from ..core.arrays import Array, extents
from ..images.arrays import fetch, on_disk, sliceable
from ..images.frames import Series
from ..images.opening import Reading, open_image
from ..images.segmenting import Job, segment_image
from ..io import Image
from ..io.internal import with_channels
from ..measuring import Frame
from ..tiling.plan import Plan
from ..tiling.progress import Progress
from ..tiling.runner import Source, Window
from ..tiling.runners import runner_for
from .blocks import block_plan
from .classmap import ClassMap
from .legend import class_type
from .predicting import Tally, check_fit, judge
from .scene import Scene
from .stored import Learnt, arguments

#: How many times wider the superpixels are that only find the subject.
_COARSE = 16


@dataclass(frozen=True)
class _Task:
    """What classifying a block takes, without any of the image's arrays."""

    learnt: Learnt
    settings: dict[str, Any]
    like: dict[str, Any]  # the fields of a frame's `Image`

    def run(
        self, pixels: Any, valid: Any, workers: int | None, report: Report
    ) -> tuple[Array | None, Tally]:
        image = Image(pixels, valid=valid, **self.like)
        try:
            found = segment_image(
                image, workers=workers, progress=part_of(report, 0, 0.6), **self.settings
            )
        except NoValidPixelError:
            return None, Tally(0, 0, 0)
        prediction, tally = judge(self.learnt, Scene(found), None, part_of(report, 0.6, 0.4))
        return prediction.image, tally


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
    series = Series(job.image, job.settings["per_slice"])
    plan, halo = block_plan(job.image, job.settings["per_slice"])
    if job.find_subject and len(plan.boxes) == 1:
        settings["mask"] = "auto"
    elif job.find_subject:
        # No block can tell by itself what the background is; coarse superpixels of the whole can.
        coarse = replace(job.options, size=_COARSE * settings["size"], exact=False)
        inside = replace(job, options=coarse).run(unfinished(part_of(report, 0, 0.3))).labels > 0
        series = Series(replace(job.image, valid=inside), job.settings["per_slice"])
        report = part_of(report, 0.3, 0.7)
    dtype, tallies = class_type(learnt.names), list[Tally]()

    def draw(number: int, within: Report) -> Any:
        frame = series.frame(number, part_of(within, 0, 0.05), valid=True)
        like = {name: getattr(frame, name) for name in ("axes", "spacing", "nodata")}
        task, rest = _Task(learnt, settings, like), part_of(within, 0.05, 0.95)
        parts = Frame.of(frame, frame.pixels[..., 0] if "C" in frame.axes else frame.pixels)
        runner = runner_for(
            Source(parts.pixels, parts.valid), plan, workers, parts.validity, [frame.pixels]
        )
        if len(plan.boxes) == 1:
            pixels, valid = (
                a if a is None else fetch(a, part_of(within, 0.05, 0))
                for a in (frame.pixels, frame.valid)
            )
            classes, tally = task.run(pixels, valid, workers, rest)
            tallies.append(tally)
            return classes
        found = runner.collect(
            _classify, [task] * len(plan.boxes), halo, Progress(rest).stage("classifying", 1)
        )
        tallies.extend(tally for _, tally in found)
        return parts.restore(_unpacked([packed for packed, _ in found], plan, dtype, runner.lazy))

    classes = series.joined(draw, dtype, unfinished(report))
    tally = Tally.total(tallies)
    if not tally.superpixels:
        raise NoValidPixelError
    tally.check_values(image)
    result = ClassMap(classes, job.image, learnt.names, learnt.colours, settings=job.settings)
    result._inputs = job.inputs
    report(1.0, "done")
    return result


def _classify(task: _Task, window: Window) -> tuple[bytes | None, Tally]:
    """A block's classes, compressed, since those of all blocks wait in memory."""
    key = (0,) * ("Z" not in task.like["axes"])
    pixels, valid = window.data.pixels[key], window.data.mask
    pixels = pixels if "C" in task.like["axes"] else pixels[..., 0]
    classes, tally = task.run(
        pixels, None if valid is None else valid[key], 1, checked_progress(None)
    )
    if classes is None:
        return None, tally
    return zlib.compress(classes.reshape(extents(window.box))[window.core].tobytes(), 1), tally


def _unpacked(blocks: list[bytes | None], plan: Plan, dtype: np.dtype[Any], lazy: bool) -> Any:
    target = on_disk(plan.shape, plan.tile, dtype) if lazy else np.zeros(plan.shape, dtype)
    for box, packed in zip(plan.boxes, blocks, strict=True):
        if packed is not None:
            target[box] = np.frombuffer(zlib.decompress(packed), dtype).reshape(extents(box))
    return sliceable(target)
