"""The canvas: the image that is clustered, which is the source scaled and perhaps reduced."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import MARGIN, Box, Floats, Shape, common, extents, new_planes, relative
from ..core.recipe import Recipe
from ..core.reduction import reduced, reduced_box
from .plan import Plan
from .runner import Kept, Needs, Runner, Source, Step, Tick, Window
from .team import cores
from .validity import Validity

#: How far the scaling of a pixel and its block reach.
HALO = 5


class _Part(NamedTuple):
    box: Box
    planes: Floats


@dataclass
class _Assembled(Window):
    """A window of a canvas, which has planes but no pixels."""

    parts: Sequence[_Part] = field(default_factory=list)

    def scaled(self, recipe: Recipe) -> Floats:
        planes = new_planes(recipe.channels, extents(self.box))
        for box, part in self.parts:
            shared = common(box, self.box)
            values = part[..., MARGIN:][:, *relative(shared, box)]
            planes[..., MARGIN:][:, *relative(shared, self.box)] = values
        return planes


class Canvas:
    """Runs steps on its own tiles, as a `Runner` does on those of the source.

    It is made in one pass and kept, so the source is not read again however often it is used.
    """

    def __init__(self, runner: Runner, recipe: Recipe, factors: Shape, tick: Tick) -> None:
        self._runner, self.factors, self.plan = runner, factors, runner.plan
        self._parts: list[Kept] | None = None
        if factors != (1, 1, 1):
            shape = tuple(-(-n // f) for n, f in zip(runner.plan.shape, factors, strict=True))
            self.plan = Plan.make(shape, recipe.channels, None)
        elif not runner.lazy:
            return  # scaling an image in memory again costs less than keeping it
        halo = tuple(
            min(depth + f - 1, HALO) for depth, f in zip(recipe.halo, factors, strict=True)
        )
        jobs = [(recipe, factors)] * len(runner.plan.boxes)
        self._parts = runner.keep(_reduce, jobs, halo, tick)[1]

    def collect(
        self, step: Step, jobs: Sequence[Any], halo: None, tick: Tick, needs: Needs
    ) -> list[Any]:
        return self._runner.collect(step, jobs, halo, tick, needs)

    def keep(
        self, step: Step, jobs: Sequence[Any], halo: Shape, tick: Tick, lasting: bool = False
    ) -> tuple[list[Any], list[Kept]]:
        if self._parts is None:
            return self._runner.keep(step, jobs, halo, tick, lasting=lasting)
        alone = len(jobs) == 1 and not self._runner.lazy
        workers = (self._runner.workers or cores()) if alone else 1
        errands, needs = [], []
        for job, place in zip(jobs, self.plan.boxes, strict=True):
            box = self.plan.grown(place, halo)
            errands.append((step, job, box, place, workers))
            firsts = tuple(
                slice(side.start * f, (side.stop - 1) * f + 1)
                for side, f in zip(box, self.factors, strict=True)
            )
            needs.append([self._parts[tile] for tile in self._runner.plan.meeting(firsts)])
        return self._runner.keep(_on_parts, errands, None, tick, needs, lasting)


def _reduce(job: tuple[Recipe, Shape], window: Window) -> tuple[None, _Part]:
    """The blocks whose first pixels lie in a tile."""
    recipe, factors = job
    covered = tuple(
        slice(min(-(-side.start // f) * f, end.stop), min(-(-side.stop // f) * f, end.stop))
        for side, f, end in zip(window.place, factors, window.box, strict=True)
    )
    if not all(extents(covered)):
        return None, _Part(covered, np.empty(0, np.float32))
    planes = window.scaled(recipe)
    if factors != (1, 1, 1) or covered != window.box:
        planes = reduced(planes, relative(covered, window.box), factors)
    return None, _Part(reduced_box(covered, factors), planes)


def _on_parts(errand: tuple[Step, Any, Box, Box, int], parts: Sequence[_Part]) -> Any:
    step, job, box, place, workers = errand
    parts = [part for part in parts if part.planes.size]
    return step(job, _Assembled(Source(None), box, place, Validity(), workers, parts=parts))
