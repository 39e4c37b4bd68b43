"""What a tile step is given, and what a runner of tile steps can do."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import pairwise
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from .._core.arrays import planes_of
from .._core.features import scaled
from .._core.preprocessing import Preprocessing
from .._utils.boxes import extents, relative
from .._utils.progress import Report
from .._utils.types import Array, Bools, Box, Floats, Shape
from . import thread_pool
from .grid import TileGrid
from .validity import Validity, both

Step: TypeAlias = Callable[..., Any]
#: A ticket for a value that a runner holds in memory, on disk or on a cluster.
Handle: TypeAlias = Any
#: What a step is told of each tile: in a list for all tiles, or in a dict for some.
Jobs: TypeAlias = Sequence[Any] | dict[int, Any]
#: For each job, the tickets of the values that it needs.
Needs: TypeAlias = Sequence[Sequence[Handle]] | None
#: Fewer pixels than this are not worth a thread.
_BAND, _MOST_BANDS = 1 << 16, 8


class InputArrays(NamedTuple):
    """An image as NumPy arrays, or as lazy ones."""

    pixels: Any  # (z, y, x, channel); it may be a masked array
    mask: Any = None  # (z, y, x), true where valid
    labels: Any = None  # (z, y, x), when labels are peeled rather than made


class OutputLayout(NamedTuple):
    """The tiles of an image that a pass makes."""

    grid: TileGrid
    channels: int | None = None  # the length of a last axis, if there is one

    @property
    def chunks(self) -> list[Shape]:
        sides = [tuple(b - a for a, b in pairwise(edges)) for edges in self.grid.edges]
        return sides if self.channels is None else [*sides, (self.channels,)]


@dataclass
class OverlappingTile:
    """One tile and its halo, in memory."""

    data: InputArrays
    box: Box  # of the window in the image
    place: Box  # of the tile in the image
    validity: Validity
    workers: int = 1  # threads that the tile may use
    _features: dict[Preprocessing, Floats] = field(default_factory=dict)
    _begun: dict[Preprocessing, Callable[[], Floats]] = field(default_factory=dict)

    @property
    def core(self) -> Box:
        """The tile in the window."""
        return relative(self.place, self.box)

    @cached_property
    def pixels(self) -> Array:
        """The (z, y, x, channel) values as a plain array, gaps and all."""
        return np.asarray(np.ma.getdata(self.data.pixels))

    @cached_property
    def known(self) -> Bools | None:
        return self.validity.known(self.data.pixels)

    @cached_property
    def present(self) -> Bools | None:
        """Which of the `pixels` are no gaps; None if that is all."""
        return self.validity.present(self.pixels, self.known)

    @cached_property
    def valid(self) -> Bools | None:
        """Where the pixels get a label; None if that is everywhere."""
        valid = both(self.data.mask, self.validity.valid(self.known, self.present))
        foreground = self.validity.foreground
        return valid if foreground is None else both(valid, foreground.among(self.pixels, self.box))

    @cached_property
    def usable(self) -> Bools | None:
        """The values that are present in valid pixels; the last axis is 1 if that says all."""
        valid = None if self.valid is None else self.valid[..., None]
        if self.present is None or (self.present is self.known and self.validity.whole):
            return valid
        return self.present if valid is None else self.present & valid

    def scaled(self, preprocessing: Preprocessing) -> Floats:
        if preprocessing.prescaled:
            return planes_of(self.pixels)
        return scaled(self.pixels, self.usable, preprocessing)

    def features(self, preprocessing: Preprocessing) -> Floats:
        """The last are kept, since a lone tile has the same window in every pass."""
        if preprocessing not in self._features:
            begun = self._begun.pop(preprocessing, None)
            self._features = {
                preprocessing: self._filtered(preprocessing) if begun is None else begun()
            }
        return self._features[preprocessing]

    def begin(self, preprocessing: Preprocessing) -> None:
        self._begun[preprocessing] = thread_pool.ahead(partial(self._filtered, preprocessing))

    def _filtered(self, preprocessing: Preprocessing) -> Floats:
        return preprocessing.chain.run(self.scaled(preprocessing), extents(self.box))

    def in_bands(self, task: Callable[[slice], Any], rows: slice, multiple: int) -> list[Any]:
        """Share out rows among the tile's threads, in bands of a `multiple` of rows.

        Only a lone tile has several bands, and they depend on its shape alone.
        """
        blocks, bands = -(-(rows.stop - rows.start) // multiple), 1
        if self.box == self.place:
            bands = min(max(math.prod(extents(self.box)) // _BAND, 1), blocks, _MOST_BANDS)
        firsts = [rows.start + band * blocks // bands * multiple for band in range(bands)]
        parts = [slice(*ends) for ends in pairwise([*firsts, rows.stop])]
        return thread_pool.each(lambda index: task(parts[index]), bands, self.workers)


class Runner(Protocol):
    """Runs a step once for each job.

    With a `halo` there is a job for each tile, and the step is given its window. With `needs`,
    the step is also given a list of what earlier passes kept: `step(job, window, parts)`.
    """

    source: InputArrays
    grid: TileGrid
    validity: Validity
    workers: int | None
    #: Whether the image is too large to hold, and so are the results of its tiles.
    lazy: bool

    def collect(
        self,
        step: Step,
        jobs: Jobs,
        halo: Shape | None,
        report: Report,
        needs: Needs = None,
    ) -> list[Any]:
        """The results of the step."""

    def keep(
        self,
        step: Step,
        jobs: Jobs,
        halo: Shape | None,
        report: Report,
        needs: Needs = None,
        persistent: bool = False,
    ) -> tuple[list[Any], list[Handle]]:
        """For a step that returns a pair: the first halves, and tickets for the second.

        What is `persistent` outlives `finish`, for an `image` to need, and goes with its ticket.
        """

    def image(
        self,
        step: Step,
        jobs: Jobs,
        halo: Shape | None,
        dtype: type,
        needs: Needs = None,
        layout: OutputLayout | None = None,
    ) -> Any:
        """The array that the results make up: by default (z, y, x), in the runner's own tiles."""

    def stored(
        self, step: Step, jobs: Jobs, halo: Shape, report: Report, layout: OutputLayout
    ) -> Any:
        """A float32 `image` with channels that is computed now, and kept until `finish`."""

    def over(self, pixels: Any, grid: TileGrid) -> "Runner":
        """A runner for an image that this one made. What it keeps is dropped by `finish` here."""

    def start_filtering(self, preprocessing: Preprocessing) -> None:
        """Let an idle thread start on the features that a later pass over a lone tile needs."""

    def finish(self, failed: bool) -> None:
        """Drop what is kept: all of it after a failure, and otherwise what is not lasting."""


def by_tile(jobs: Jobs) -> dict[int, Any]:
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
