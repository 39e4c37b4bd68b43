"""Runs tile steps on arrays in memory, with a pool of threads."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._core.preprocessing import Recipe
from .._utils.progress import Report, no_progress
from .._utils.types import Array, Shape
from . import thread_pool
from .grid import Plan
from .runner import Jobs, Kept, Layout, Needs, Source, Step, Window, by_tile
from .validity import Validity


class ThreadRunner:
    """A `Runner` that slices NumPy arrays into tiles, and keeps its results in memory."""

    lazy = False

    def __init__(self, source: Source, plan: Plan, workers: int | None, validity: Validity) -> None:
        self.source, self.plan, self.workers, self.validity = source, plan, workers, validity
        self._threads = workers or thread_pool.cores()
        self._whole = None
        if len(plan.boxes) == 1:  # a lone tile has all the threads, and keeps its features
            self._whole = Window(source, plan.boxes[0], plan.boxes[0], validity, self._threads)

    def collect(
        self,
        step: Step,
        jobs: Jobs,
        halo: Shape | None,
        report: Report,
        needs: Needs = None,
    ) -> list[Any]:
        return thread_pool.each(
            self._task(step, jobs, halo, needs), len(jobs), self._threads, report
        )

    def keep(
        self,
        step: Step,
        jobs: Jobs,
        halo: Shape | None,
        report: Report,
        needs: Needs = None,
        lasting: bool = False,
    ) -> tuple[list[Any], list[Kept]]:
        pairs = self.collect(step, jobs, halo, report, needs)
        return [first for first, _ in pairs], [second for _, second in pairs]

    def image(
        self,
        step: Step,
        jobs: Jobs,
        halo: Shape | None,
        dtype: type,
        needs: Needs = None,
        layout: Layout | None = None,
        report: Report = no_progress,
    ) -> Array:
        task, (plan, channels) = self._task(step, jobs, halo, needs), layout or Layout(self.plan)
        if len(jobs) == 1:
            return np.ascontiguousarray(task(0), dtype) if channels is None else task(0)
        out: Array = np.empty((channels or 1, *plan.shape), dtype)  # steps work channel by channel
        out = out[0] if channels is None else out.transpose(1, 2, 3, 0)

        def fill(index: int) -> None:
            out[plan.boxes[index]] = task(index)

        thread_pool.each(fill, len(jobs), self._threads, report)
        return out

    def stored(self, step: Step, jobs: Jobs, halo: Shape, report: Report, layout: Layout) -> Array:
        return self.image(step, jobs, halo, np.float32, None, layout, report)

    def over(self, pixels: Array, plan: Plan) -> "ThreadRunner":
        return ThreadRunner(Source(pixels), plan, self.workers, Validity())

    def start_filtering(self, recipe: Recipe) -> None:
        if self._whole is not None and self._threads > 1:
            self._window(0, (0, 0, 0)).begin(recipe)

    def finish(self, failed: bool) -> None:
        if (whole := self._whole) is not None:  # without its features
            self._whole = Window(self.source, whole.box, whole.box, self.validity, self._threads)

    def _task(
        self,
        step: Step,
        jobs: Jobs,
        halo: Shape | None,
        needs: Needs,
    ) -> Callable[[int], Any]:
        listed = [*by_tile(jobs).items()]

        def task(index: int) -> Any:
            tile, job = listed[index]
            window = [] if halo is None else [self._window(tile, halo)]
            return step(job, *window, *([] if needs is None else [needs[tile]]))

        return task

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
