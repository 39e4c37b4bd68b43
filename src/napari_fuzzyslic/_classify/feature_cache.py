"""An image with its superpixels, cut into tiles whose features are computed once."""

import math
import threading
from collections.abc import Callable, Mapping
from functools import partial
from itertools import chain, groupby
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from .._segment.frames import FrameSeries
from .._segment.labelled import LabelledImage
from .._segment.superpixels import Superpixels
from .._tiling import thread_pool
from .._tiling.grid import TileGrid
from .._tiling.runner import InputArrays, OverlappingTile, Step
from .._tiling.runners import runner_for
from .._tiling.validity import Validity
from .._utils.arrays import on_cluster
from .._utils.progress import Report, checked_progress, in_stage, no_progress, part_of
from .._utils.types import Shape
from ..io import Image
from ..io._record import make_record
from .features import TileFeatures, describe

Result = TypeVar("Result")
#: A frame's number, and that of a tile in it.
Tile = tuple[int, int]

#: Bytes of features that a scene keeps. Further tiles are described again when they are needed.
BUDGET = 1 << 30
#: Pixels in a tile, by the number of dimensions, and the halo that goes with them.
_PIXELS, _HALO = {2: 1 << 20, 3: 1 << 21}, {2: 32, 3: 16}
#: Tiles are smaller if they would hold more values than this.
_VALUES = 1 << 25

_caches: "WeakKeyDictionary[object, FeatureCache]" = WeakKeyDictionary()
_lock = threading.Lock()


class FeatureCache:
    """The tiles depend on the image's shape and spacing alone, never on its chunks."""

    def __init__(self, labelled: LabelledImage, workers: int | None = None) -> None:
        """It keeps no reference to `labelled`, whose life its own is tied to."""
        self.image, self.labels, self.settings = labelled.image, labelled.labels, labelled.settings
        self.series: FrameSeries = labelled._series
        self.inputs, self.workers = (
            labelled._inputs,
            workers or labelled._workers or thread_pool.cores(),
        )
        self.shape: Shape = self.image.label_shape  # as the caller knows it
        ndim = self.series.dimensions
        self.spacing = (self.image.spacing or (1.0,) * ndim)[-ndim:]
        self.channels = self.image.pixels.shape[-1] if "C" in self.image.axes else 1
        self.grid, self.halo = tiles_for(self.shape[-ndim:], self.spacing, self.channels)
        self.tiles = list(np.ndindex(self.series.count, len(self.grid.boxes)))
        self.cache = _KeptFeatures()

    @staticmethod
    def of(superpixels: object) -> "FeatureCache":
        if not isinstance(superpixels, Superpixels | LabelledImage):
            raise TypeError(
                f"superpixels is a {type(superpixels).__name__}; give what segment or "
                "segment_image returns"
            )
        with _lock:
            if superpixels not in _caches:
                _caches[superpixels] = (
                    _bare(superpixels)
                    if isinstance(superpixels, Superpixels)
                    else FeatureCache(superpixels)
                )
            return _caches[superpixels]

    def sweep(
        self,
        tasks: Mapping[Tile, Callable[[TileFeatures], Result]],
        report: Report,
        stage: str,
        room: int = 1,
    ) -> list[Result]:
        """Run a task on the features of each of some tiles, computing those that are not kept.

        Tiles under strokes are given more `room` in the cache, as every training needs them.
        """
        kept = [tile for tile in tasks if tile in self.cache.sheets]
        share = len(kept) / max(len(tasks), 1)
        staged = in_stage(part_of(report, 0, share), stage)
        found = thread_pool.each(
            lambda at: tasks[kept[at]](self.cache.sheets[kept[at]]), len(kept), self.workers, staged
        )
        results = dict(zip(kept, found, strict=True))
        offer, pixels = partial(self.cache.offer, room), self.image.pixels
        jobs = {t: (t, tasks[t], self.spacing, offer) for t in tasks if t not in results}
        arrays = InputArrays(
            pixels if "C" in self.image.axes else pixels[..., None], None, self.labels
        )
        within = part_of(report, share, 1 - share)
        results |= self.collect(_described, jobs, arrays, self.halo, within, stage)
        return [results[tile] for tile in tasks]

    def collect(
        self,
        step: Step,
        jobs: Mapping[Tile, Any],
        arrays: InputArrays,
        halo: Shape,
        report: Report,
        stage: str,
    ) -> dict[Tile, Any]:
        """`Runner.collect` for tiles of any frames, on arrays that have the axes of the labels."""
        frames = [[*tiles] for _, tiles in groupby(sorted(jobs), key=lambda tile: tile[0])]
        staged, validity = in_stage(report, stage), Validity(nodata=self.image.nodata or None)
        side_by_side = len(self.grid.boxes) == 1 and not on_cluster(self.image.pixels)

        def run(at: int) -> list[Any]:
            within = (
                no_progress if side_by_side else part_of(staged, at / len(frames), 1 / len(frames))
            )
            key = *self.series.index(frames[at][0][0]), *[None] * (self.series.dimensions == 2)
            source = InputArrays(*(array if array is None else array[key] for array in arrays))
            runner = runner_for(source, self.grid, self.workers, validity, [source.pixels])
            return runner.collect(step, {tile[1]: jobs[tile] for tile in frames[at]}, halo, within)

        found = thread_pool.each(run, len(frames), self.workers if side_by_side else 1, staged)
        return dict(zip(sorted(jobs), chain(*found), strict=True))


class _KeptFeatures:
    """The features of as many tiles as fit the `BUDGET`. Other processes get an empty one."""

    def __init__(self) -> None:
        self.sheets: dict[Tile, TileFeatures] = {}
        self.bytes = 0

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return _KeptFeatures, ()

    def offer(self, room: int, tile: Tile, sheet: TileFeatures) -> None:
        with _lock:
            if tile not in self.sheets and self.bytes + sheet.nbytes <= BUDGET * room:
                self.sheets[tile] = sheet
                self.bytes += sheet.nbytes


def prepare(superpixels: object, progress: Report | None = None) -> None:
    """Compute the features of a block now, so that the first training need not."""
    scene = FeatureCache.of(superpixels)
    scene.sweep(dict.fromkeys(scene.tiles, len), checked_progress(progress), "measuring")


def tiles_for(shape: Shape, spacing: tuple[float, ...], channels: int) -> tuple[TileGrid, Shape]:
    """Tiles of about equal sides in space, and their halo."""
    ndim, steps = len(shape), np.divide(spacing, min(spacing))
    pixels, tile = float(min(_PIXELS[ndim], _VALUES / channels)), list(shape)
    order = np.argsort(shape * steps, kind="stable")
    for done, axis in enumerate(order):
        side = (pixels * steps[order[done:]].prod()) ** (1 / (ndim - done)) / steps[axis]
        tile[axis] = math.ceil(shape[axis] / max(round(shape[axis] / side), 1) / 16) * 16
        pixels /= min(tile[axis], shape[axis])
    halo = (0, *(math.ceil(_HALO[ndim] / step) for step in steps))[-3:]
    return TileGrid.make((1, *shape)[-3:], channels, (1, *tile)[-3:]), halo


def _described(job: tuple[Tile, Step, tuple[float, ...], Step], window: OverlappingTile) -> Any:
    tile, task, spacing, offer = job
    offer(tile, sheet := describe(window, spacing))
    return task(sheet)


def _bare(superpixels: Superpixels) -> FeatureCache:
    """From an array, which has no more calibration than its spacing."""
    frame, options = superpixels._frame(), superpixels._options
    image = Image(
        frame.restore(frame.pixels),
        "ZYXC"[-frame.ndim - 1 :],
        spacing=None if options.spacing is None else frame.spacing,
        rgb=options.rgb is True,
        nodata=frame.validity.nodata or (),
    )
    labelled = LabelledImage(
        image, frame.restore(frame.labels), make_record(vars(options))["settings"]
    )
    scene = FeatureCache(labelled, frame.workers)
    scene.shape = superpixels._units.restore(frame.labels).shape
    return scene
