"""Run a function on each tile in a thread pool, keeping results in memory."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._core.preprocessing import Preprocessing
from .._utils.progress import Report, no_progress
from .._utils.types import Array, Shape
from . import runner, thread_pool
from .grid import TileGrid
from .runner import Handle, InputArrays, Jobs, Keep, Needs, OutputLayout, OverlappingTile, Step
from .validity import Validity


class ThreadRunner(runner.Runner):
    """A `Runner` that slices NumPy arrays into tiles. A kept value is its own handle."""

    _whole: OverlappingTile | None = None

    @property
    def _threads(self) -> int:
        return self.workers or thread_pool.cores()

    def image(
        self,
        step: Step,
        jobs: Jobs,
        halo: Shape | None,
        dtype: type,
        needs: Needs = None,
        layout: OutputLayout | None = None,
        report: Report | None = None,
    ) -> Array:
        task = self._task(step, jobs, halo, needs)
        grid, channels = layout or OutputLayout(self.grid)
        if len(jobs) == 1:
            return np.ascontiguousarray(task(0), dtype) if channels is None else task(0)
        out: Array = np.empty((channels or 1, *grid.shape), dtype)  # steps work channel by channel
        out = out[0] if channels is None else out.transpose(1, 2, 3, 0)

        def fill(index: int) -> None:
            out[grid.boxes[index]] = task(index)

        thread_pool.each(fill, len(jobs), self._threads, report or no_progress)
        return out

    def over(self, pixels: Array, grid: TileGrid) -> "ThreadRunner":
        return ThreadRunner(InputArrays(pixels), grid, self.workers, Validity())

    def start_filtering(self, preprocessing: Preprocessing) -> None:
        if len(self.grid.boxes) == 1 and self._threads > 1:
            self._tile(0, (0, 0, 0)).start_filtering(preprocessing)

    def finish(self, failed: bool) -> None:
        self._whole = None  # frees its features

    def _pass(
        self, step: Step, jobs: Jobs, halo: Shape | None, report: Report, needs: Needs, keep: Keep
    ) -> tuple[list[Any], list[Handle]]:
        task = self._task(step, jobs, halo, needs)
        found = thread_pool.each(task, len(jobs), self._threads, report)
        return (found, []) if keep is None else ([a for a, _ in found], [b for _, b in found])

    def _task(
        self, step: Step, jobs: Jobs, halo: Shape | None, needs: Needs
    ) -> Callable[[int], Any]:
        """Return a function that runs the step on the job at a given position in `jobs`."""
        listed = [*runner.by_index(jobs).items()]

        def task(position: int) -> Any:
            index, job = listed[position]
            tile = [] if halo is None else [self._tile(index, halo)]
            return step(job, *tile, *([] if needs is None else [needs[index]]))

        return task

    def _tile(self, index: int, halo: Shape) -> OverlappingTile:
        """Slice out a tile with its halo. An image of one tile reuses it between passes."""
        core, validity = self.grid.boxes[index], self.validity
        if len(self.grid.boxes) == 1:  # it has all the threads, and keeps its features
            if self._whole is None or self._whole.validity is not validity:
                self._whole = OverlappingTile(self.source, core, core, validity, self._threads)
            return self._whole
        box = self.grid.grown(core, halo)
        data = InputArrays(*(a if a is None else a[box] for a in self.source))
        return OverlappingTile(data, box, core, validity)
