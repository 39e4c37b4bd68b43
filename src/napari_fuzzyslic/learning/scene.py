"""An image with its superpixels, cut into tiles whose features are computed once."""

import math
import threading
from collections.abc import Callable, Sequence
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from .._options import Report, checked_progress
from .._superpixels import Superpixels
from ..core.arrays import Box, Shape
from ..images.arrays import is_loaded, on_cluster
from ..images.frames import Series
from ..images.labelled import Labelled
from ..io import Image
from ..io._record import make_record
from ..measuring import Frame
from ..tiling import team
from ..tiling.plan import Plan
from ..tiling.progress import Progress
from ..tiling.runner import Source, Window
from ..tiling.runners import runner_for
from ..tiling.validity import Validity
from .sheets import Sheet, describe

Result = TypeVar("Result")
#: A frame's number, and that of a tile in it.
Tile = tuple[int, int]

#: Bytes of features that a scene keeps. Further tiles are described again when they are needed.
BUDGET = 1 << 30
#: Pixels in a tile, by the number of dimensions, and the halo that goes with them.
_PIXELS, _HALO = {2: 1 << 20, 3: 1 << 21}, {2: 32, 3: 16}
#: Tiles are smaller if they would hold more values than this.
_VALUES = 1 << 25

_scenes: "WeakKeyDictionary[object, Scene]" = WeakKeyDictionary()
_lock = threading.Lock()


class Scene:
    """The tiles depend on the image's shape and spacing alone, never on its chunks."""

    def __init__(self, labelled: Labelled, workers: int | None = None) -> None:
        """It keeps no reference to `labelled`, whose life its own is tied to."""
        self.image, self.labels, self.settings = labelled.image, labelled.labels, labelled.settings
        self.series: Series = labelled._series
        self.inputs, self.workers = labelled._inputs, workers or labelled._workers or team.cores()
        self.shape: Shape = self.image.label_shape  # as the caller knows it
        ndim = self.series.dimensions
        self.spacing = (self.image.spacing or (1.0,) * ndim)[-ndim:]
        self.channels = self.image.pixels.shape[-1] if "C" in self.image.axes else 1
        self.plan, self.halo = tiles_for(self.shape[-ndim:], self.spacing, self.channels)
        self.tiles = list(np.ndindex(self.series.count, len(self.plan.boxes)))
        self._sheets: dict[Tile, Sheet] = {}
        self._locks = {tile: threading.Lock() for tile in self.tiles}
        self._bytes = 0

    @staticmethod
    def of(superpixels: object) -> "Scene":
        if not isinstance(superpixels, Superpixels | Labelled):
            raise TypeError(
                f"superpixels is a {type(superpixels).__name__}; give what segment or "
                "segment_image returns"
            )
        with _lock:
            if superpixels not in _scenes:
                _scenes[superpixels] = (
                    _bare(superpixels)
                    if isinstance(superpixels, Superpixels)
                    else Scene(superpixels)
                )
            return _scenes[superpixels]

    def cut(self, array: Any, frame: int, box: Box) -> Any:
        """A box of a frame of the labels, or of the pixels, with the axes z, y and x."""
        part = array[(*self.series.index(frame), *box[-self.series.dimensions :])]
        part = part if is_loaded(part) else _read(part)
        return part if self.series.dimensions == 3 else part[None]

    def sheet(self, tile: Tile, room: float = 1) -> Sheet:
        """Tiles under strokes are given more `room`, as every training needs them."""
        with self._locks[tile]:
            if (sheet := self._sheets.get(tile)) is None:
                sheet = describe(self._window(tile), self.spacing)
                if self._bytes + sheet.nbytes <= BUDGET * room:
                    self._sheets[tile] = sheet
                    self._bytes += sheet.nbytes
            return sheet

    def sweep(self, task: Callable[[Sheet], Result], report: Report, stage: str) -> list[Result]:
        """For all tiles. A cluster keeps no features, but runs the task where the pixels are."""
        if not on_cluster(self.image.pixels):
            return self.each(lambda tile: task(self.sheet(tile)), self.tiles, report, stage)
        results, jobs = [], [(task, self.spacing)] * len(self.plan.boxes)
        for number, within in self.series.each(report):
            labels = self.series.cut(self.labels, number, within)
            frame = Frame.of(self.series.frame(number, within), labels)
            source = Source(frame.pixels, None, frame.labels)
            runner = runner_for(source, self.plan, None, frame.validity, [frame.pixels])
            results += runner.collect(_described, jobs, self.halo, Progress(within).stage(stage, 1))
        return results

    def each(
        self, task: Callable[[Tile], Result], tiles: Sequence[Tile], report: Report, stage: str
    ) -> list[Result]:
        tick = Progress(report).stage(stage, 1)
        return team.each(lambda at: task(tiles[at]), len(tiles), self.workers, tick)

    def _window(self, tile: Tile) -> Window:
        place = self.plan.boxes[tile[1]]
        box = self.plan.grown(place, self.halo)
        pixels, labels = (self.cut(each, tile[0], box) for each in (self.image.pixels, self.labels))
        source = Source(pixels if "C" in self.image.axes else pixels[..., None], None, labels)
        return Window(source, box, place, Validity(nodata=self.image.nodata or None))


def prepare(superpixels: object, progress: Report | None = None) -> None:
    """Compute the features now, so that the first training need not."""
    scene = Scene.of(superpixels)

    def describe_if_kept(tile: Tile) -> None:
        if scene._bytes < 0.9 * BUDGET:
            scene.sheet(tile)

    scene.each(describe_if_kept, scene.tiles, checked_progress(progress), "measuring")


def tiles_for(shape: Shape, spacing: tuple[float, ...], channels: int) -> tuple[Plan, Shape]:
    """Tiles of about equal sides in space, and their halo."""
    ndim, steps = len(shape), np.divide(spacing, min(spacing))
    pixels, tile = float(min(_PIXELS[ndim], _VALUES / channels)), list(shape)
    order = np.argsort(shape * steps, kind="stable")
    for done, axis in enumerate(order):
        side = (pixels * steps[order[done:]].prod()) ** (1 / (ndim - done)) / steps[axis]
        tile[axis] = math.ceil(shape[axis] / max(round(shape[axis] / side), 1) / 16) * 16
        pixels /= min(tile[axis], shape[axis])
    halo = (0, *(math.ceil(_HALO[ndim] / step) for step in steps))[-3:]
    return Plan.make((1, *shape)[-3:], channels, (1, *tile)[-3:]), halo


def _described(job: tuple[Callable[[Sheet], Result], tuple[float, ...]], window: Window) -> Result:
    return job[0](describe(window, job[1]))


def _read(part: Any) -> Any:
    if not on_cluster(part):
        return np.asanyarray(part.compute())
    import dask.array as da

    # Fusing would give a task that two reads share two meanings, which a scheduler cannot take.
    keys = {(part.name, *place) for place in np.ndindex(part.numblocks)}
    culled = da.Array(part.dask.cull(keys), part.name, part.chunks, meta=part._meta)
    return np.asanyarray(culled.compute(optimize_graph=False))


def _bare(superpixels: Superpixels) -> Scene:
    """From an array, which has no more calibration than its spacing."""
    frame, options = superpixels._frame(), superpixels._options
    image = Image(
        frame.restore(frame.pixels),
        "ZYXC"[-frame.ndim - 1 :],
        spacing=None if options.spacing is None else frame.spacing,
        rgb=options.rgb is True,
        nodata=frame.validity.nodata or (),
    )
    labelled = Labelled(image, frame.restore(frame.labels), make_record(vars(options))["settings"])
    scene = Scene(labelled, frame.workers)
    scene.shape = superpixels._units.restore(frame.labels).shape
    return scene
