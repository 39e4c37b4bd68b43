"""Make the small superpixels that classifying needs, block by block in a large image.

They would number tens of millions on a gigapixel. A class map needs no common numbering of them, so
each block is segmented alone with its halo, on one calibration of the whole frame.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._core.seeds import cell_width
from .._segment.arguments import ChannelInfo, prepare
from .._segment.findings import Findings, log_findings
from .._segment.frames import FrameSeries
from .._segment.labelled import LabelledImage
from .._segment.local import LocalSegmenter
from .._segment.segment_image import SegmentationJob
from .._segment.steps.image_statistics import image_statistics
from .._tiling.grid import TileGrid
from .._tiling.runner import InputArrays, Runner
from .._tiling.runners import runner_for
from .._tiling.validity import Validity
from .._utils.arrays import fetch
from .._utils.boxes import extents, relative
from .._utils.errors import NoValidPixelError, place_text
from .._utils.progress import Report, Stages, in_stage, nested_progress, part_of
from .._utils.types import Array, Box, Shape
from ..io import Image
from .cells import Cells, sample_frame
from .feature_cache import BlockSuperpixels, tiles_for

#: Pixels in a superpixel, by the number of dimensions.
_PIXELS = {2: 30, 3: 64}
#: A frame of up to so many pixels, or values, is one block.
SINGLE_BLOCK_PIXELS, _SINGLE_BLOCK_VALUES = 4_500_000, 1 << 26
#: A block's halo is at least so many superpixels deep, by the number of dimensions.
_HALO = {2: 5.8, 3: 4}
#: The fields of a frame's `Image` that its blocks keep.
_FIELDS = (
    *("axes", "spacing", "unit", "rgb", "channel_names", "nodata", "scales", "offsets"),
    *("path", "files"),
)


class Block(NamedTuple):
    """A part of an image that is segmented alone, as slices along all axes of the labels."""

    box: Box  # what is segmented
    core: Box  # the part of that whose classes count

    @property
    def inner(self) -> Box:
        """The core, in the coordinates of an array that covers the box."""
        return relative(self.core, self.box)


def painted_blocks(
    blocks: Sequence[Block], strokes_in: Callable[[int, Box], Array | None]
) -> Iterator[tuple[int, Array]]:
    """Yield the number of each block that has strokes, and its strokes in an array for its box.

    `strokes_in(number, core)` returns the strokes in a block's core, or None. The halo is left
    unpainted.
    """
    for number, block in enumerate(blocks):
        if (core := strokes_in(number, block.core)) is not None and core.any():
            strokes = np.zeros(extents(block.box), core.dtype)
            strokes[block.inner] = core
            yield number, strokes


class BlockSegmenter:
    """Cut the frames of an image into blocks, and make the superpixels of any block on demand."""

    def __init__(self, job: SegmentationJob) -> None:
        self.job, self.series = job, FrameSeries(job.image, job.settings["per_slice"])
        series = self.series
        shape, spacing, channels = series.frame_sides, series.spacing, series.channels
        self.grid, halo = tiles_for(shape, spacing, channels)
        if math.prod(shape) <= min(SINGLE_BLOCK_PIXELS, _SINGLE_BLOCK_VALUES / channels):
            self.grid = TileGrid.make(self.grid.shape, channels, self.grid.shape)
        depths = (0, *(_HALO[len(shape)] * (job.options.size or 0) / step for step in spacing))[-3:]
        sides = zip(halo, depths, self.grid.tile, strict=True)
        self.halo = tuple(max(low, min(2 * round(depth / 2), n // 2)) for low, depth, n in sides)
        own = slice(-len(shape), None)
        frames = (tuple(slice(i, i + 1) for i in index) for index in np.ndindex(series.shape))
        #: All blocks, frame by frame. Their cores cover the image.
        self.blocks = [
            Block(frame + self.grid.grown(core, self.halo)[own], frame + core[own])
            for frame in frames
            for core in self.grid.boxes
        ]
        self._findings: dict[int, Findings] = {}
        self._statistics: dict[int, dict[Shape, Any]] = {}  # lets a cancelled calibration resume
        self._calibrated: dict[int, tuple[Runner, LocalSegmenter] | None] = {}
        self._cells: dict[int, Cells] = {}

    def warn(self) -> None:
        """Log what segmenting has found out since the last call, such as an empty channel."""
        findings, self._findings = sorted(self._findings.items()), {}
        log_findings(
            [found._replace(place=place_text(self.series.place(n))) for n, found in findings]
        )

    def superpixels(self, number: int, report: Report) -> LabelledImage | None:
        """Segment a block's box in memory, or return None if no pixel of its core is valid."""
        frame, tile = divmod(number, len(self.grid.boxes))
        if len(self.grid.boxes) == 1:
            return self._whole_frame(frame, report)
        if (found := self.calibrated(frame, part_of(report, 0, 0.3))) is None:
            return None
        runner, segmenter = found
        staged = in_stage(part_of(report, 0.3, 0.7), "segmenting")
        job = replace(segmenter, workers=runner.workers)
        block = runner.collect(LocalSegmenter.segment, {tile: job}, self.halo, staged)[0]
        return block and self.placed(number, block)

    def placed(self, number: int, found: LabelledImage) -> LabelledImage:
        """Return a block's superpixels with what they need to know of their frame and its file."""
        if (count := len(self.grid.boxes)) > 1:
            found = BlockSuperpixels(found.image, found.labels, found.settings, found._workers)
            found.frame_cells = partial(self.cells, number // count)
            found.first_slice = self.blocks[number].box[-3].start if found.labels.ndim == 3 else 0
            found.corner = tuple(side.start for side in self.blocks[number].box[-2:])
        found._reading = vars(self.job.reading)
        return found

    def cells(self, frame: int, report: Report) -> Cells:
        """Sample the cells of a frame of several blocks, once."""
        if frame not in self._cells:
            if self.job.auto_mask and (found := self.calibrated(frame, part_of(report, 0, 0))):
                runner = found[0]
            else:
                image, key = self.series.lazy_frame(frame), (None,) * (3 - self.series.dimensions)
                pixels = image.pixels[key if "C" in image.axes else (*key, ..., None)]
                source = InputArrays(pixels, None if image.valid is None else image.valid[key])
                validity = Validity(True, image.nodata or None)
                runner = runner_for(source, self.grid, self.job.options.workers, validity, [pixels])
            self._cells[frame] = sample_frame(runner, in_stage(report, "calibrating"))
        return self._cells[frame]

    def calibrated(self, frame: int, report: Report) -> tuple[Runner, LocalSegmenter] | None:
        """Calibrate a frame of several blocks, once, and return its runner and segmenter.

        Return None if the frame has no valid pixel.
        """
        if frame not in self._calibrated:
            job, image = self.job, self.series.lazy_frame(frame)
            options = replace(job.options, tile_shape=self.grid.tile[-self.series.dimensions :])
            channels = ChannelInfo(image.channel_names, image.nodata or None)
            runner, request, _ = prepare(
                image.pixels, options, image.valid, channels, auto_mask=job.auto_mask
            )
            stages, done = Stages(report), self._statistics.setdefault(frame, {})
            try:
                stats = image_statistics(runner, request, stages.start("calibrating", 0.9), done)
            except NoValidPixelError:
                self._calibrated[frame], self._findings[frame] = None, Findings(blank=True)
                del self._statistics[frame]
                return None
            fields = {name: getattr(image, name) for name in _FIELDS}
            local = LocalSegmenter(request, stats, fields, job.record)
            self._calibrated[frame] = runner, local.fitted(runner, stages.start("calibrating", 1))
            del self._statistics[frame]
            empty = runner.validity.empty
            self._findings[frame] = Findings.of(stats, empty, image.channel_names)
        return self._calibrated[frame]

    def _whole_frame(self, frame: int, report: Report) -> LabelledImage | None:
        """Segment a frame of one block as `segment_image` would; None if no pixel is valid."""
        image, loading = self.series.lazy_frame(frame), part_of(report, 0, 0.05)
        valid = None if image.valid is None else fetch(image.valid, loading)
        image = replace(image, pixels=fetch(image.pixels, loading), valid=valid)
        job = replace(self.job, image=image)

        def note(findings: list[Findings]) -> None:
            self._findings[frame] = findings[0]

        try:
            found = job.run(nested_progress(part_of(report, 0.05, 0.95)), note)
        except NoValidPixelError:
            note([Findings(blank=True)])
            return None
        whole = LabelledImage(found.image, found.labels, found.settings, job.options.workers)
        return self.placed(frame, whole)


def default_size(image: Image, per_slice: bool = False) -> float:
    """Return the superpixel `size` that suits classifying, in the units of the image's spacing."""
    series = FrameSeries(image, per_slice)
    ndim = max(sum(n > 1 for n in series.frame_sides), 2)
    return width_for(series.frame_sides, series.spacing, _PIXELS[ndim])


def width_for(shape: Shape, spacing: tuple[float, ...], pixels: float) -> float:
    """Return the `size` at which the superpixels of a frame have this many `pixels` each."""
    return cell_width(shape, tuple(spacing), max(math.prod(shape) / pixels, 1))
