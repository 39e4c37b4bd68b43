"""Runs tile steps on arrays in memory, with a pool of threads."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._core.preprocessing import Preprocessing
from .._utils.progress import Report, no_progress
from .._utils.types import Array, Shape
from . import thread_pool
from .grid import TileGrid
from .runner import Handle, InputArrays, Jobs, Needs, OutputLayout, OverlappingTile, Step, by_tile
from .validity import Validity


class ThreadRunner:
    """A `Runner` that slices NumPy arrays into tiles, and keeps its results in memory."""

    lazy = False

    def __init__(
        self, source: InputArrays, grid: TileGrid, workers: int | None, validity: Validity
    ) -> None:
        self.source, self.grid, self.workers, self.validity = source, grid, workers, validity
        self._threads = workers or thread_pool.cores()
        self._whole = None
        if len(grid.boxes) == 1:  # a lone tile has all the threads, and keeps its features
            self._whole = OverlappingTile(
                source, grid.boxes[0], grid.boxes[0], validity, self._threads
            )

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
        persistent: bool = False,
    ) -> tuple[list[Any], list[Handle]]:
        pairs = self.collect(step, jobs, halo, report, needs)
        return [first for first, _ in pairs], [second for _, second in pairs]

    def image(
        self,
        step: Step,
        jobs: Jobs,
        halo: Shape | None,
        dtype: type,
        needs: Needs = None,
        layout: OutputLayout | None = None,
        report: Report = no_progress,
    ) -> Array:
        task, (grid, channels) = (
            self._task(step, jobs, halo, needs),
            layout or OutputLayout(self.grid),
        )
        if len(jobs) == 1:
            return np.ascontiguousarray(task(0), dtype) if channels is None else task(0)
        out: Array = np.empty((channels or 1, *grid.shape), dtype)  # steps work channel by channel
        out = out[0] if channels is None else out.transpose(1, 2, 3, 0)

        def fill(index: int) -> None:
            out[grid.boxes[index]] = task(index)

        thread_pool.each(fill, len(jobs), self._threads, report)
        return out

    def stored(
        self, step: Step, jobs: Jobs, halo: Shape, report: Report, layout: OutputLayout
    ) -> Array:
        return self.image(step, jobs, halo, np.float32, None, layout, report)

    def over(self, pixels: Array, grid: TileGrid) -> "ThreadRunner":
        return ThreadRunner(InputArrays(pixels), grid, self.workers, Validity())

    def start_filtering(self, preprocessing: Preprocessing) -> None:
        if self._whole is not None and self._threads > 1:
            self._window(0, (0, 0, 0)).begin(preprocessing)

    def finish(self, failed: bool) -> None:
        if (whole := self._whole) is not None:  # without its features
            self._whole = OverlappingTile(
                self.source, whole.box, whole.box, self.validity, self._threads
            )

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

    def _window(self, index: int, halo: Shape) -> OverlappingTile:
        if self._whole is not None:
            if self._whole.validity is not self.validity:
                whole = self._whole.box
                self._whole = OverlappingTile(
                    self.source, whole, whole, self.validity, self._threads
                )
            return self._whole
        place = self.grid.boxes[index]
        box = self.grid.grown(place, halo)
        return OverlappingTile(
            InputArrays(*(a if a is None else a[box] for a in self.source)),
            box,
            place,
            self.validity,
        )
