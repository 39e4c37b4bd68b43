"""Runs tile steps on arrays in memory, with a pool of threads."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..core.arrays import Array, Shape
from . import team
from .plan import Plan
from .runner import Gather, Job, Source, Tick, Window
from .team import Result
from .validity import Validity


class ThreadRunner:
    """See `Runner`."""

    lazy = False

    def __init__(self, source: Source, plan: Plan, workers: int | None, validity: Validity) -> None:
        self.source, self.plan, self.workers, self.validity = source, plan, workers, validity
        self._threads = workers or team.cores()
        self._whole = None
        if len(plan.boxes) == 1:  # a lone tile has all the threads, and keeps its features
            self._whole = Window(source, plan.boxes[0], plan.boxes[0], validity, self._threads)

    def collect(
        self,
        step: Callable[[Job, Window], Any],
        jobs: Sequence[Job],
        halo: Shape,
        tick: Tick,
        gather: Gather | None = None,
    ) -> list[Any]:
        share = 1 if gather is None else 0.5
        results = self._each(
            lambda i: step(jobs[i], self._window(i, halo)), len(jobs), lambda f: tick(f * share)
        )
        if gather is None:
            return results
        return self._each(
            lambda i: gather.step(gather.jobs[i], [results[tile] for tile in gather.needs[i]]),
            len(gather.jobs),
            lambda f: tick(0.5 + f / 2),
        )

    def image(
        self, step: Callable[[Job, Window], Array], jobs: Sequence[Job], halo: Shape, dtype: type
    ) -> Array:
        if self._whole is not None:
            return np.ascontiguousarray(step(jobs[0], self._window(0, halo)), dtype)
        out: Array = np.empty(self.plan.shape, dtype)

        def fill(index: int) -> None:
            out[self.plan.boxes[index]] = step(jobs[index], self._window(index, halo))

        self._each(fill, len(jobs), lambda done: None)
        return out

    def _window(self, index: int, halo: Shape) -> Window:
        if self._whole is not None:
            if self._whole.validity is not self.validity:
                whole = self._whole.box
                self._whole = Window(self.source, whole, whole, self.validity, self._threads)
            return self._whole
        place = self.plan.boxes[index]
        box = self.plan.grown(place, halo)
        return Window(
            Source(*(a if a is None else a[box] for a in self.source)), box, place, self.validity
        )

    def _each(self, task: Callable[[int], Result], count: int, tick: Tick) -> list[Result]:
        return team.each(task, count, self._threads, tick)
