"""Compute the features of an image's superpixels tile by tile, and keep them for reuse."""

import math
import threading
from collections.abc import Callable, Mapping
from copy import copy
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
from .._tiling.runner import InputArrays, OverlappingTile, Runner, Step
from .._tiling.runners import runner_for
from .._tiling.validity import Validity
from .._utils.arrays import is_loaded, on_cluster
from .._utils.progress import Report, checked_progress, in_stage, no_progress, part_of
from .._utils.types import Shape
from ..io import Image
from ..io._record import make_record
from .cells import Cells, sample_frame
from .conversion import Conversion
from .features import TileFeatures, compute_features

Result = TypeVar("Result")
#: A frame's number, and that of a tile in it.
TileKey = tuple[int, int]

#: Bytes of features that a cache keeps. Those of further tiles are computed whenever needed.
BUDGET = 1 << 30
#: Pixels in a tile, by the number of dimensions, and the halo that goes with them.
_PIXELS, _HALO = {2: 1 << 20, 3: 1 << 21}, {2: 32, 3: 16}
#: Tiles are smaller if they would hold more values than this.
_VALUES = 1 << 25

_caches: "WeakKeyDictionary[object, FeatureCache]" = WeakKeyDictionary()
_lock = threading.Lock()


class BlockSuperpixels(LabelledImage):
    """The superpixels of one block of a frame, which is compared with others as a whole."""

    #: Samples the cells of the whole frame.
    frame_cells: Callable[[Report], Cells]
    #: Where in the frame the block's slices start.
    first_slice: int
    #: The frame's row and column at which the block starts.
    corner: Shape


class FeatureCache:
    """An image with its superpixels, cut into tiles whose features are computed once and kept.

    The tiles depend on the image's shape, spacing and number of channels, never on its chunks.
    """

    def __init__(self, labelled: LabelledImage, workers: int | None = None) -> None:
        """Keep no reference to `labelled` itself, so that the cache can be freed with it."""
        self.image, self.labels, self.settings = labelled.image, labelled.labels, labelled.settings
        self.series: FrameSeries = labelled._series
        self.inputs, self.reading = labelled._inputs, labelled._reading
        self.has_chosen_channels = self.reading.get("channels") is not None
        self.workers = workers or labelled._workers or thread_pool.cores()
        self.shape: Shape = self.image.label_shape  # of the labels that the caller holds
        self.xarray = labelled._xarray  # the source, if it was one
        self.spacing, series = self.series.spacing, self.series
        self.grid, self.halo = tiles_for(series.frame_sides, series.spacing, series.channels)
        self.tiles = list(np.ndindex(self.series.count, len(self.grid.boxes)))
        self.store = _FeatureStore()
        #: What is done to the pixels before their features are computed.
        self.conversion: Conversion | None = None
        self._converted: dict[Any, FeatureCache] = {}
        self._cells: dict[int, Cells] = {}
        self.frame_cells = getattr(labelled, "frame_cells", None)
        self.first_slice: int = getattr(labelled, "first_slice", 0)
        self.corner: Shape = getattr(labelled, "corner", (0, 0))

    def cells(self, frame: int, report: Report) -> Cells:
        """Sample the cells of a frame once, with the values that the image has."""
        if self.frame_cells:
            return self.frame_cells(report)  # type: ignore[no-any-return]
        if frame not in self._cells:
            # Lazy labels are read only if nothing else says what an automatic mask left out.
            use = is_loaded(self.labels) or self.settings.get("mask") == "auto"
            arrays = InputArrays(self._pixels, self.image.valid, self.labels if use else None)
            runner = self._runner(arrays, frame, Validity(True, self.image.nodata or None))
            self._cells[frame] = sample_frame(runner, in_stage(report, "measuring"))
        return self._cells[frame]

    @property
    def _pixels(self) -> Any:
        return self.image.pixels if "C" in self.image.axes else self.image.pixels[..., None]

    def _runner(self, arrays: InputArrays, frame: int, validity: Validity) -> Runner:
        """Return a runner for one frame of arrays that have the axes of the labels."""
        key = *self.series.index(frame), *[None] * (self.series.dimensions == 2)
        source = InputArrays(*(array if array is None else array[key] for array in arrays))
        return runner_for(source, self.grid, self.workers, validity, [source.pixels])

    def converted(self, conversion: Conversion) -> "FeatureCache":
        """Return a cache of the same superpixels with converted pixels. The latest one is kept."""
        if conversion.keeps_values and conversion.picks == tuple(range(self.series.channels)):
            return self
        if (cache := self._converted.get(conversion.key)) is None:
            cache = copy(self)
            cache.store, cache.conversion, cache._converted = _FeatureStore(), conversion, {}
            self._converted = {conversion.key: cache}
        return cache

    @staticmethod
    def of(superpixels: object) -> "FeatureCache":
        """Return the cache of a segmentation, which is made on first use and freed with it."""
        if not isinstance(superpixels, Superpixels | LabelledImage):
            raise TypeError(
                f"superpixels is a {type(superpixels).__name__}; give what segment or "
                "segment_image returns"
            )
        with _lock:
            if superpixels not in _caches:
                make: Any = _from_array if isinstance(superpixels, Superpixels) else FeatureCache
                _caches[superpixels] = make(superpixels)
            return _caches[superpixels]

    def map_features(
        self,
        tasks: Mapping[TileKey, Callable[[TileFeatures], Result]],
        report: Report,
        stage: str,
        budgets: int = 1,
    ) -> list[Result]:
        """Run each tile's task on its features, computing those that are not kept.

        The results are in the order of `tasks`. New features are kept up to `budgets` times
        `BUDGET`: tiles under strokes are allowed more, as every training needs them.
        """
        stored = self.store.tiles
        kept = [key for key in tasks if key in stored]
        share = len(kept) / max(len(tasks), 1)
        staged = in_stage(part_of(report, 0, share), stage)
        found = thread_pool.each(
            lambda at: tasks[kept[at]](stored[kept[at]]), len(kept), self.workers, staged
        )
        results = dict(zip(kept, found, strict=True))
        offer = partial(self.store.offer, budgets)
        compute = partial(compute_features, spacing=self.spacing, conversion=self.conversion)
        jobs = {key: (key, tasks[key], compute, offer) for key in tasks if key not in results}
        # The mask only tells pixels that were lost to a NaN from those that were never wanted.
        mask = self.image.valid if self.image.pixels.dtype.kind == "f" else None
        arrays = InputArrays(self._pixels, mask, self.labels)
        within = part_of(report, share, 1 - share)
        results |= self.collect(_run_task, jobs, arrays, within, self.halo, stage)
        return [results[key] for key in tasks]

    def collect(
        self,
        step: Step,
        jobs: Mapping[TileKey, Any],
        arrays: InputArrays,
        report: Report,
        halo: Shape,
        stage: str,
    ) -> dict[TileKey, Any]:
        """Run `step(job, tile)` as `Runner.collect` does, but for tiles of any frames.

        `arrays` have the axes of the labels. If each frame is a single tile, the frames run in
        parallel, unless they are on a cluster.
        """
        frames = [[*tiles] for _, tiles in groupby(sorted(jobs), key=lambda tile: tile[0])]
        staged, validity = in_stage(report, stage), Validity(nodata=self.image.nodata or None)
        by_frame = len(self.grid.boxes) == 1 and not on_cluster(self.image.pixels)

        def run(at: int) -> list[Any]:
            share = 1 / len(frames)
            within = no_progress if by_frame else part_of(staged, at / len(frames), share)
            runner = self._runner(arrays, frames[at][0][0], validity)
            return runner.collect(step, {tile[1]: jobs[tile] for tile in frames[at]}, halo, within)

        found = thread_pool.each(run, len(frames), self.workers if by_frame else 1, staged)
        return dict(zip(sorted(jobs), chain(*found), strict=True))


class _FeatureStore:
    """The features of as many tiles as fit the `BUDGET`. A pickled copy is empty."""

    def __init__(self) -> None:
        self.tiles: dict[TileKey, TileFeatures] = {}
        self.bytes = 0

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return _FeatureStore, ()

    def offer(self, budgets: int, key: TileKey, features: TileFeatures) -> None:
        """Keep a tile's features if the total stays within `budgets` times `BUDGET`."""
        with _lock:
            if key not in self.tiles and self.bytes + features.nbytes <= BUDGET * budgets:
                self.tiles[key] = features
                self.bytes += features.nbytes


def precompute_features(superpixels: object, progress: Report | None = None) -> None:
    """Compute and cache the features of superpixels now, so that the first training need not."""
    cache = FeatureCache.of(superpixels)
    cache.map_features(dict.fromkeys(cache.tiles, len), checked_progress(progress), "measuring")


def tiles_for(shape: Shape, spacing: tuple[float, ...], channels: int) -> tuple[TileGrid, Shape]:
    """Return a grid of tiles whose sides are about equal in physical space, and their halo."""
    ndim, steps = len(shape), np.divide(spacing, min(spacing))
    pixels, tile = float(min(_PIXELS[ndim], _VALUES / channels)), list(shape)
    order = np.argsort(shape * steps, kind="stable")
    for done, axis in enumerate(order):
        side = (pixels * steps[order[done:]].prod()) ** (1 / (ndim - done)) / steps[axis]
        tile[axis] = math.ceil(shape[axis] / max(round(shape[axis] / side), 1) / 16) * 16
        pixels /= min(tile[axis], shape[axis])
    halo = (0, *(math.ceil(_HALO[ndim] / step) for step in steps))[-3:]
    return TileGrid.make((1, *shape)[-3:], channels, (1, *tile)[-3:]), halo


def _run_task(job: tuple[TileKey, Step, Step, Step], tile: OverlappingTile) -> Any:
    """Compute a tile's features, offer them to the store, and run the job's task on them."""
    key, task, compute, offer = job
    offer(key, features := compute(tile))
    return task(features)


def _from_array(superpixels: Superpixels) -> FeatureCache:
    """Make the cache for the superpixels of a plain array, whose only calibration is a spacing."""
    frame, options = superpixels._frame(), superpixels._options
    image = Image(
        frame.restore(frame.pixels),
        "ZYXC"[-frame.ndim - 1 :],
        spacing=None if options.spacing is None else frame.spacing,
        rgb=options.rgb is True,
        nodata=frame.validity.nodata or (),
    )
    settings = make_record(vars(options))["settings"]
    cache = FeatureCache(LabelledImage(image, frame.restore(frame.labels), settings), frame.workers)
    cache.shape = superpixels._units.restore(frame.labels).shape
    return cache
