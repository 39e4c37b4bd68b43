"""What a tile step is given, and what a runner of tile steps can do."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Protocol, TypeAlias, TypeVar

import numpy as np

from ..core.arrays import Array, Bools, Box, Floats, Shape, relative
from ..core.features import extract
from ..core.recipe import Recipe
from . import team
from .plan import Plan
from .validity import Validity, both

Job = TypeVar("Job")
#: Told the share of a pass that is done. It cancels the pass by raising.
Tick: TypeAlias = Callable[[float], None]
#: Fewer rows than this are not worth a thread.
_LEAST_BAND = 96


class Source(NamedTuple):
    """An image as NumPy arrays, or as lazy ones."""

    pixels: Any  # (z, y, x, channel); it may be a masked array
    mask: Any = None  # (z, y, x), true where valid
    labels: Any = None  # (z, y, x), when labels are peeled rather than made


@dataclass
class Window:
    """One tile and its halo, in memory."""

    data: Source
    box: Box  # of the window in the image
    place: Box  # of the tile in the image
    validity: Validity
    workers: int = 1  # threads that the tile may use
    _features: dict[Recipe, Floats] = field(default_factory=dict)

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
        subject = self.validity.subject
        return valid if subject is None else both(valid, subject.among(self.pixels, self.box))

    @cached_property
    def usable(self) -> Bools | None:
        """The values that are present in valid pixels; the last axis is 1 if that says all."""
        valid = None if self.valid is None else self.valid[..., None]
        if self.present is None or (self.present is self.known and self.validity.whole):
            return valid
        return self.present if valid is None else self.present & valid

    def features(self, recipe: Recipe) -> Floats:
        if recipe not in self._features:
            self._features[recipe] = extract(self.pixels, self.usable, recipe)
        return self._features[recipe]

    def in_bands(self, task: Callable[[slice], None], rows: slice, multiple: int) -> None:
        """Share out rows among the tile's threads, in bands of a `multiple` of rows."""
        height = rows.stop - rows.start
        bands = max(min(self.workers, height // _LEAST_BAND), 1)
        step = -(-height // (bands * multiple)) * multiple
        parts = [slice(y, min(y + step, rows.stop)) for y in range(rows.start, rows.stop, step)]
        team.each(lambda index: task(parts[index]), len(parts), self.workers)


class Gather(NamedTuple):
    """A second step, each task of which takes its job and the results of a few tiles."""

    step: Callable[[Any, list[Any]], Any]
    jobs: Sequence[Any]
    needs: Sequence[Sequence[int]]


class Runner(Protocol):
    """Runs `step(job, window)` on every tile; there is one job for each."""

    source: Source
    plan: Plan
    validity: Validity
    workers: int | None
    #: Whether results must be computed again rather than kept, to bound memory.
    lazy: bool

    def collect(
        self,
        step: Callable[[Job, Window], Any],
        jobs: Sequence[Job],
        halo: Shape,
        tick: Tick,
        gather: Gather | None = None,
    ) -> list[Any]:
        """The results of the step, or those of the `gather` that follows it."""

    def image(
        self, step: Callable[[Job, Window], Array], jobs: Sequence[Job], halo: Shape, dtype: type
    ) -> Any:
        """The (z, y, x) array that the step's results make up."""
