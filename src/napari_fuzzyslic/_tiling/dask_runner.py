"""Run a function on each tile of Dask arrays, as a graph for whichever scheduler is active."""

import ctypes
import sys
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import dask
import numpy as np

from .._utils.progress import Report, part_of
from .._utils.types import Array, Box, Shape
from . import runner
from .graphs import TaskGraph, array_of
from .grid import TileGrid
from .overlap import overlapped, strips
from .runner import Handle, InputArrays, Jobs, Keep, Needs, OutputLayout, OverlappingTile, Step
from .schedulers import TaskOutput, run
from .spill import SpillableValue, SpillFile
from .validity import Validity

#: Tiles across a strip of the source, and of an intermediate image: large, but cheap to reread.
_STRIP, _INTERMEDIATE_STRIP = 16, 4
#: After a pass over so many tiles, the memory that they used is worth giving back.
_MANY_TILES = 64


@dataclass(frozen=True)
class _TileLocation:
    """Where a tile lies, in the image and in the chunks that its task is given."""

    core_box: Box  # `core_box` and `box` are as in `OverlappingTile`
    box: Box
    in_chunk: Box  # where `box` lies in the task's chunks
    validity: Validity
    has_array: tuple[bool, ...]  # which of the source's arrays there are

    def tile(self, chunks: Sequence[Array]) -> OverlappingTile:
        """Cut the tile and its halo out of one chunk of each of the source's arrays."""
        pixels, *others = (np.asanyarray(chunk)[self.in_chunk] for chunk in chunks)
        rest = (np.ma.filled(others.pop(0), 0) if m else None for m in self.has_array[1:])
        return OverlappingTile(InputArrays(pixels, *rest), self.box, self.core_box, self.validity)


@dataclass(frozen=True)
class _TileTask:
    """A Dask task that runs a step on one job, and so holds only its part of any global table."""

    step: Step
    job: Any
    location: _TileLocation | None
    takes_parts: bool

    def __call__(self, chunks: list[Array], parts: list[SpillableValue]) -> Any:
        tile = [] if self.location is None else [self.location.tile(chunks)]
        loaded = [[part.load() for part in parts]] if self.takes_parts else []
        return self.step(self.job, *tile, *loaded)

    def output(self, keep: bool, chunks: list[Array], parts: list[SpillableValue]) -> TaskOutput:
        """Run the step and, if `keep`, make the second item of its result spillable."""
        if not keep:
            return TaskOutput(self(chunks, parts), None)
        result, kept = self(chunks, parts)
        return TaskOutput(result, SpillableValue(kept))


@dataclass(eq=False)
class DaskRunner(runner.Runner):
    """A `Runner` that makes a task of each tile, and gets its halo from `map_overlap`."""

    inputs: Sequence[Any]  # the Dask arrays as the user gave them, to name a chunk in an error
    narrow_strips: bool = False
    _held: list[tuple[bool, SpillFile, list[Handle]]] = field(default_factory=list)
    lazy = True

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
        jobs, name = runner.by_index(jobs), step.__name__.strip("_")
        if report is not None:
            kept = self.keep(_stored, [(step, job) for job in jobs.values()], halo, report, needs)
            step, halo, needs = _loaded, None, [[each] for each in kept[1]]
        tasks, graph = dict[int, Any](), TaskGraph()
        for group in self._strips(jobs, halo):
            some, loading = self._tasks(step, group, halo, needs)
            tasks.update(zip(group, some, strict=True))
            graph |= loading
        chunks = (layout or OutputLayout(self.grid)).chunks
        return array_of([tasks[index] for index in jobs], graph, chunks, dtype, name)

    def over(self, pixels: Any, grid: TileGrid) -> "DaskRunner":
        return DaskRunner(InputArrays(pixels), grid, self.workers, Validity(), (), True, self._held)

    def finish(self, failed: bool) -> None:
        while self._held:
            persistent, spill_file, handles = self._held.pop()
            if failed or not persistent:
                spill_file.close(wait=failed)
                for handle in handles:
                    getattr(handle, "release", lambda: None)()

    def _pass(
        self, step: Step, jobs: Jobs, halo: Shape | None, report: Report, needs: Needs, keep: Keep
    ) -> tuple[list[Any], list[Handle]]:
        jobs, outputs = runner.by_index(jobs), dict[int, TaskOutput]()
        spill_file, kept = SpillFile(dask.config.get("temporary-directory", None)), list[Handle]()
        if keep is not None:
            self._held.append((keep, spill_file, kept))
        name, inputs = step.__name__.strip("_"), () if halo is None else self.inputs
        for group in self._strips(jobs, halo):
            within = part_of(report, len(outputs) / len(jobs), len(group) / len(jobs))
            tasks, graph = self._tasks(step, group, halo, needs)
            tasks = [(partial(task.output, keep is not None), *rest) for task, *rest in tasks]
            found = run(name, tasks, graph, spill_file, bool(keep), inputs, self.workers, within)
            kept += (output.kept for output in found)
            outputs.update(zip(group, found, strict=True))
        if len(jobs) >= _MANY_TILES:
            _return_free_memory()
        return [outputs[i].result for i in jobs], [outputs[i].kept for i in jobs]

    def _strips(self, jobs: dict[int, Any], halo: Shape | None) -> list[dict[int, Any]]:
        """Group the jobs by strip, or all together if they read no tile."""
        chunk = getattr(self.source.pixels, "chunksize", self.grid.tile)[:3]
        width = _INTERMEDIATE_STRIP if self.narrow_strips else _STRIP
        groups = [[*jobs]] if halo is None else strips(self.grid, [*jobs], width, chunk)
        return [{index: jobs[index] for index in group} for group in groups]

    def _tasks(
        self, step: Step, jobs: dict[int, Any], halo: Shape | None, needs: Needs
    ) -> tuple[list[Any], TaskGraph]:
        """Return a task for each job, and the graph that loads their tiles."""
        locations: list[_TileLocation | None] = [None] * len(jobs)
        graph, keys = TaskGraph(), [list[Any]()] * len(jobs)
        if halo is not None:
            arrays = [array for array in self.source if array is not None]
            graph, keys, boxes = overlapped(arrays, self.grid, [*jobs], halo)
            has_array = tuple(array is not None for array in self.source)
            for at, index in enumerate(jobs):
                box = self.grid.grown(core_box := self.grid.boxes[index], halo)
                validity = self.validity.within(box)
                locations[at] = _TileLocation(core_box, box, boxes[at], validity, has_array)
        tasks = []
        for (index, job), location, chunks in zip(jobs.items(), locations, keys, strict=True):
            parts = [*needs[index]] if needs else []
            tasks.append((_TileTask(step, job, location, needs is not None), chunks, parts))
        return tasks, graph


def _stored(job: tuple[Step, Any], *rest: Any) -> tuple[None, Array]:
    """Run the step that comes with the job, and return its (z, y, x, channel) result to be kept."""
    # Contiguous, so that it is mapped from the file. This is quicker than `ascontiguousarray`.
    return None, np.stack(list(np.moveaxis(job[0](job[1], *rest), -1, 0)), -1)


def _loaded(job: Any, parts: Sequence[Array]) -> Array:
    return parts[0]


def _return_free_memory() -> None:
    """Have glibc give back what the threads freed, which the next step could not reuse."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
