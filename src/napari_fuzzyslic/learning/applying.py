"""From a file to a class map: frame by frame, and a large frame block by block."""

import uuid
import zlib
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._errors import NoValidPixelError
from .._options import Report, checked_progress, part_of, unfinished
from ..core.arrays import Array, Shape, extents
from ..images.arrays import fetch
from ..images.frames import Series
from ..images.opening import Reading, open_image
from ..images.segmenting import Job
from ..io import Image
from ..io.internal import with_channels
from ..measuring.frames import volume
from ..tiling.plan import Plan
from ..tiling.progress import Progress
from ..tiling.runner import Source, Window
from ..tiling.runners import runner_for
from ..tiling.validity import Validity
from .blocks import block_plan
from .classmap import ClassMap
from .legend import class_type
from .predicting import Tally, check_fit, judge
from .scene import Scene
from .stored import Learnt, arguments

#: How many times wider the superpixels are that only find the subject.
_COARSE = 16
_FIELDS = ("axes", "spacing", "nodata", "channel_names")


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
        task = _Task(learnt, settings, {name: getattr(frame, name) for name in _FIELDS})
        if len(plan.boxes) == 1:
            classes, tally = task.whole(frame, workers, part_of(within, 0.05, 0.95))
        else:
            classes, tally = task.in_blocks(frame, plan, halo, workers, part_of(within, 0.05, 0.95))
        tallies.append(tally)
        return classes

    classes = series.joined(draw, dtype, unfinished(report))
    tally = Tally.total(tallies)
    if not tally.superpixels:
        raise NoValidPixelError
    tally.check_values(image)
    result = ClassMap(classes, job.image, learnt.names, learnt.colours, settings=job.settings)
    result._inputs = job.inputs
    report(1.0, "done")
    return result


@dataclass(frozen=True)
class _Task:
    """What classifying a block takes. It goes to other processes, and so holds no pixels."""

    learnt: Learnt
    settings: dict[str, Any]
    fields: dict[str, Any]  # of the frame's `Image`

    def whole(
        self, image: Image, workers: int | None, report: Report, is_block: bool = False
    ) -> tuple[Any, Tally]:
        progress = unfinished(part_of(report, 0, 0.6))
        valid = None if image.valid is None else fetch(image.valid, part_of(report, 0, 0))
        settings = self.settings | {"lazy": False, "workers": workers}
        job = Job.of(
            replace(image, valid=valid), settings.pop("mask", None), False, "restart", **settings
        )
        try:
            # What one block lacks says nothing of the image.
            found = job.run(progress, lambda _: None) if is_block else job.run(progress)
        except NoValidPixelError:
            return None, Tally.total([])
        prediction, tally = judge(self.learnt, Scene(found), None, part_of(report, 0.6, 0.4))
        return prediction.image, tally

    def in_blocks(
        self, image: Image, plan: Plan, halo: Shape, workers: int | None, report: Report
    ) -> tuple[Any, Tally]:
        pixels = volume(image.pixels if "C" in image.axes else image.pixels[..., None], 4)
        source = Source(pixels, None if image.valid is None else volume(image.valid))
        runner = runner_for(source, plan, workers, Validity(), [image.pixels])
        tick = Progress(report).stage("classifying", 1)
        found = runner.collect(_classify, [self] * len(plan.boxes), halo, tick)
        if self.settings["missing"] == "any":
            # Only a channel that has no value in any block is passed over.
            empty = frozenset.intersection(*(block.empty for block in found))
            void = _Block(None, Tally.total([]), empty)
            found = [block if block.empty == empty else void for block in found]
        classes = _unpacked([block.packed for block in found], plan, class_type(self.learnt.names))
        return classes if "Z" in image.axes else classes[0], Tally.total([b.tally for b in found])


class _Block(NamedTuple):
    packed: bytes | None  # the classes, compressed, since those of all blocks stay in memory
    tally: Tally
    empty: frozenset[int]  # the channels in which every value is absent


def _classify(task: _Task, window: Window) -> _Block:
    pixels, valid, _ = (a if a is None or "Z" in task.fields["axes"] else a[0] for a in window.data)
    image = Image(
        pixels if "C" in task.fields["axes"] else pixels[..., 0], valid=valid, **task.fields
    )
    classes, tally = task.whole(image, 1, checked_progress(None), is_block=True)
    packed = None if classes is None else zlib.compress(volume(classes)[window.core].tobytes(), 1)
    known = np.ones_like(window.pixels[:1, :1, :1], bool) if window.known is None else window.known
    # A block that is masked out says nothing of which channels have values.
    empty = ~known.any((0, 1, 2)) | (classes is None)
    return _Block(packed, tally, frozenset(np.flatnonzero(empty).tolist()))


def _unpacked(blocks: list[bytes | None], plan: Plan, dtype: np.dtype[Any]) -> Any:
    import dask.array as da

    name = f"classes-{uuid.uuid4().hex}"
    tasks = {
        (name, *place): (partial(_unpack, packed, extents(plan.box(place)), dtype),)
        for place, packed in zip(np.ndindex(plan.counts), blocks, strict=True)
    }
    return da.Array(tasks, name, da.core.normalize_chunks(plan.tile, plan.shape), dtype)


def _unpack(packed: bytes | None, shape: Shape, dtype: np.dtype[Any]) -> Array:
    if packed is None:
        return np.zeros(shape, dtype)
    return np.frombuffer(bytearray(zlib.decompress(packed)), dtype).reshape(shape)
