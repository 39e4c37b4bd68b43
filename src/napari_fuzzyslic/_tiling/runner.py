"""The `Runner` base class, and the tiles that a runner passes to a step."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np

from .._core.arrays import planes_of
from .._core.features import scaled
from .._core.preprocessing import Preprocessing
from .._utils.boxes import extents, relative, sides_between
from .._utils.caching import cached_property
from .._utils.progress import Report
from .._utils.types import Array, Bools, Box, Floats, Shape
from . import thread_pool
from .grid import TileGrid
from .validity import Validity, both

Step: TypeAlias = Callable[..., Any]
#: A reference to a value that a runner holds in memory, on disk or on a cluster.
Handle: TypeAlias = Any
#: A step's first argument for each tile: in a list for all tiles, or in a dict by index for some.
Jobs: TypeAlias = Sequence[Any] | dict[int, Any]
#: For each job, the handles of the values that it needs.
Needs: TypeAlias = Sequence[Sequence[Handle]] | None
#: Whether what a pass keeps is persistent; None if it keeps nothing.
Keep: TypeAlias = bool | None
#: Fewer pixels than this are not worth a thread.
_BAND, _MOST_BANDS = 1 << 16, 8


class InputArrays(NamedTuple):
    """The arrays that a runner cuts into tiles, as NumPy or Dask arrays."""

    pixels: Any  # (z, y, x, channel); it may be a masked array
    mask: Any = None  # (z, y, x), true where valid
    labels: Any = None  # (z, y, x), a label image that comes with the pixels


class OutputLayout(NamedTuple):
    """The grid and channels of an image that is assembled from the results of a pass."""

    grid: TileGrid
    channels: int | None = None  # the length of a last axis, if there is one

    @property
    def chunks(self) -> list[Shape]:
        sides = sides_between(self.grid.edges)
        return sides if self.channels is None else [*sides, (self.channels,)]


@dataclass
class OverlappingTile:
    """One tile and its halo, in memory. Its arrays and masks all include the halo."""

    data: InputArrays
    box: Box  # of the tile with its halo, in the image
    core_box: Box  # of the tile alone, in the image
    validity: Validity
    workers: int = 1  # threads that the tile may use
    _features: dict[Preprocessing, Floats] = field(default_factory=dict)
    _started: dict[Preprocessing, Callable[[], Floats]] = field(default_factory=dict)

    @property
    def core(self) -> Box:
        """The box that selects the tile, without its halo, from these arrays."""
        return relative(self.core_box, self.box)

    @cached_property
    def pixels(self) -> Array:
        """The (z, y, x, channel) values as a plain array, missing ones included."""
        return np.asarray(np.ma.getdata(self.data.pixels))

    @cached_property
    def known(self) -> Bools | None:
        """Which of the `pixels` are finite and not masked; None if all are."""
        return self.validity.known(self.data.pixels)

    @cached_property
    def present(self) -> Bools | None:
        """Which of the `pixels` are `known` and not nodata; None if all are."""
        return self.validity.present(self.pixels, self.known)

    @cached_property
    def valid(self) -> Bools | None:
        """The (z, y, x) mask of the pixels that are to be processed; None if all are."""
        valid = both(self.data.mask, self.validity.valid(self.known, self.present))
        foreground = self.validity.foreground
        if foreground is None:
            return valid
        return both(valid, foreground.pixel_mask(self.pixels, self.box))

    @cached_property
    def usable(self) -> Bools | None:
        """Which values are `present` and in a `valid` pixel; None if all are.

        The last axis has length 1 if the answer is known to be the same for every channel.
        """
        valid = None if self.valid is None else self.valid[..., None]
        complete = not (self.validity.partial or self.validity.empty)  # no valid pixel lacks any
        if self.present is None or (self.present is self.known and complete):
            return valid
        return self.present if valid is None else self.present & valid

    def scaled(self, preprocessing: Preprocessing) -> Floats:
        """Return the channels as float32 planes, scaled but not filtered."""
        if preprocessing.prescaled:
            return planes_of(self.pixels)
        return scaled(self.pixels, self.usable, self.box, preprocessing)

    def features(self, preprocessing: Preprocessing) -> Floats:
        """Return the channels as float32 planes, scaled and filtered.

        The latest result is cached, since an image of one tile uses one object in every pass.
        """
        if preprocessing not in self._features:
            started = self._started.pop(preprocessing, None)
            self._features = {
                preprocessing: self._filtered(preprocessing) if started is None else started()
            }
        return self._features[preprocessing]

    def start_filtering(self, preprocessing: Preprocessing) -> None:
        """Start computing `features` on another thread, for a later call to pick up."""
        self._started[preprocessing] = thread_pool.in_background(
            partial(self._filtered, preprocessing)
        )

    def _filtered(self, preprocessing: Preprocessing) -> Floats:
        return preprocessing.chain.run(self.scaled(preprocessing), extents(self.box))

    def in_bands(self, task: Callable[[slice], Any], rows: slice, multiple: int) -> list[Any]:
        """Call `task` on bands of `rows` on the tile's threads, and return the results in order.

        Each band but the last has a whole multiple of `multiple` rows. Only a tile without a halo
        has several, and they depend on its shape alone, not on the number of threads.
        """
        blocks, bands = -(-(rows.stop - rows.start) // multiple), 1
        if self.box == self.core_box:
            bands = min(max(math.prod(extents(self.box)) // _BAND, 1), blocks, _MOST_BANDS)
        firsts = [rows.start + band * blocks // bands * multiple for band in range(bands)]
        parts = [slice(*ends) for ends in pairwise([*firsts, rows.stop])]
        return thread_pool.each(lambda index: task(parts[index]), bands, self.workers)


@dataclass(eq=False)
class Runner(ABC):
    """An executor that calls a step once for each job, as ``step(job, tile, parts)``.

    `tile` is the job's `OverlappingTile`, and is passed only if `halo` is not None. `parts` is a
    list of the values that earlier passes kept, and is passed only if `needs` gives their handles.
    """

    source: InputArrays
    grid: TileGrid
    workers: int | None
    validity: Validity
    #: Whether the image is too large to hold, and so are the results of its tiles.
    lazy: ClassVar[bool] = False

    def collect(
        self, step: Step, jobs: Jobs, halo: Shape | None, report: Report, needs: Needs = None
    ) -> list[Any]:
        """Run the step, and return its results in the order of the jobs."""
        return self._pass(step, jobs, halo, report, needs, None)[0]

    def keep(
        self,
        step: Step,
        jobs: Jobs,
        halo: Shape | None,
        report: Report,
        needs: Needs = None,
        persistent: bool = False,
    ) -> tuple[list[Any], list[Handle]]:
        """Run a step that returns a pair, and return the first items and handles to the second.

        What is `persistent` outlives `finish`, so that a lazy `image` can need it, and is freed
        with its handle.
        """
        return self._pass(step, jobs, halo, report, needs, persistent)

    @abstractmethod
    def image(
        self,
        step: Step,
        jobs: Jobs,
        halo: Shape | None,
        dtype: type,
        needs: Needs = None,
        layout: OutputLayout | None = None,
        report: Report | None = None,
    ) -> Any:
        """Assemble the step's results into one array, which is lazy if the runner is.

        Without a `layout` it is (z, y, x), in the runner's own tiles. With a `report` the step,
        which must give channels of this `dtype`, runs now. A lazy array then only loads what was
        kept, until `finish`.
        """

    @abstractmethod
    def over(self, pixels: Any, grid: TileGrid) -> "Runner":
        """Return a runner for an image that this one made, whose kept values `finish` drops too."""

    def start_filtering(self, preprocessing: Preprocessing) -> None:  # noqa: B027
        """Start on the features of a later pass, if there is only one tile and a thread is idle."""

    @abstractmethod
    def finish(self, failed: bool) -> None:
        """Drop the kept values: all after a failure, and otherwise those not `persistent`."""

    @abstractmethod
    def _pass(
        self, step: Step, jobs: Jobs, halo: Shape | None, report: Report, needs: Needs, keep: Keep
    ) -> tuple[list[Any], list[Handle]]:
        """Run the step, and return its results and the handles of what it kept."""


def by_index(jobs: Jobs) -> dict[int, Any]:
    """Return the jobs as a dict from the index of each tile to its job."""
    return jobs if isinstance(jobs, dict) else dict(enumerate(jobs))


@contextmanager
def finishing(runner: Runner) -> Iterator[None]:
    """Drop what a runner has kept once the passes in this context have ended, or failed."""
    try:
        yield
    except BaseException:
        runner.finish(failed=True)
        raise
    runner.finish(failed=False)
