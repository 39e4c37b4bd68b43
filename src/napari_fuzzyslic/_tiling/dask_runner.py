"""Runs tile steps on Dask arrays, as a graph for whichever scheduler is active."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import dask
import numpy as np

from .._core.preprocessing import Preprocessing
from .._utils.arrays import active_client
from .._utils.progress import Report, part_of
from .._utils.types import Array, Box, Shape
from .graphs import TaskGraph, array_of
from .grid import TileGrid
from .overlap import overlapped, strips
from .runner import Handle, InputArrays, Jobs, Needs, OutputLayout, OverlappingTile, Step, by_tile
from .schedulers import Outcome, run
from .spill import SpillableValue, SpillFile
from .validity import Validity

#: Tiles across a strip of the source, and of an intermediate image, which is cheap to read twice.
_STRIP, _INTERMEDIATE_STRIP = 16, 4


@dataclass(frozen=True)
class _TileLocation:
    """Where a task's window lies."""

    place: Box
    box: Box
    in_chunk: Box
    validity: Validity
    members: tuple[bool, ...]  # which of the source's arrays there are

    def window(self, chunks: Sequence[Array]) -> OverlappingTile:
        pixels, *others = (np.asanyarray(chunk)[self.in_chunk] for chunk in chunks)
        rest = (np.ma.filled(others.pop(0), 0) if m else None for m in self.members[1:])
        return OverlappingTile(InputArrays(pixels, *rest), self.box, self.place, self.validity)


@dataclass(frozen=True)
class _TileTask:
    """A step with its own job, and so with only its own part of any global table."""

    step: Step
    job: Any
    site: _TileLocation | None
    needy: bool

    def __call__(self, chunks: list[Array], parts: list[SpillableValue]) -> Any:
        window = [] if self.site is None else [self.site.window(chunks)]
        return self.step(self.job, *window, *([[p.open() for p in parts]] if self.needy else []))

    def collecting(self, chunks: list[Array], parts: list[SpillableValue]) -> Outcome:
        return Outcome(self(chunks, parts), None)

    def keeping(self, chunks: list[Array], parts: list[SpillableValue]) -> Outcome:
        result, kept = self(chunks, parts)
        return Outcome(result, SpillableValue(kept))


@dataclass
class DaskRunner:
    """A `Runner` that makes a task of each tile, and gets its halo from `map_overlap`."""

    source: InputArrays
    grid: TileGrid
    workers: int | None
    validity: Validity
    inputs: Sequence[Any]  # the Dask arrays as the user gave them, to name a chunk in an error
    intermediate: bool = False  # whether an earlier pass made the source
    _held: list[tuple[bool, SpillFile, list[Handle]]] = field(default_factory=list)
    lazy: bool = True

    def collect(
        self,
        step: Step,
        jobs: Jobs,
        halo: Shape | None,
        report: Report,
        needs: Needs = None,
    ) -> list[Any]:
        return self._pass("collecting", step, jobs, halo, report, needs, False)[0]

    def keep(
        self,
        step: Step,
        jobs: Jobs,
        halo: Shape | None,
        report: Report,
        needs: Needs = None,
        persistent: bool = False,
    ) -> tuple[list[Any], list[Handle]]:
        return self._pass("keeping", step, jobs, halo, report, needs, persistent)

    def image(
        self,
        step: Step,
        jobs: Jobs,
        halo: Shape | None,
        dtype: type,
        needs: Needs = None,
        layout: OutputLayout | None = None,
    ) -> Any:
        tasks, graph = self._tasks(step, by_tile(jobs), halo, needs, fuse=True)
        chunks = (layout or OutputLayout(self.grid)).chunks
        return array_of(tasks, graph, chunks, dtype, step.__name__.strip("_"))

    def stored(
        self, step: Step, jobs: Jobs, halo: Shape, report: Report, layout: OutputLayout
    ) -> Any:
        kept = self.keep(_stored, [(step, job) for job in by_tile(jobs).values()], halo, report)[1]
        return self.image(_loaded, jobs, None, np.float32, [[each] for each in kept], layout)

    def over(self, pixels: Any, grid: TileGrid) -> "DaskRunner":
        return DaskRunner(InputArrays(pixels), grid, self.workers, Validity(), (), True, self._held)

    def start_filtering(self, preprocessing: Preprocessing) -> None:
        pass

    def finish(self, failed: bool) -> None:
        while self._held:
            persistent, spill_file, tickets = self._held.pop()
            if failed or not persistent:
                spill_file.close()
                for ticket in tickets:
                    getattr(ticket, "release", lambda: None)()

    def _pass(
        self,
        manner: str,
        step: Step,
        jobs: Jobs,
        halo: Shape | None,
        report: Report,
        needs: Needs,
        persistent: bool,
    ) -> tuple[list[Any], list[Handle]]:
        jobs = by_tile(jobs)
        spill_file, kept = SpillFile(dask.config.get("temporary-directory", None)), list[Handle]()
        self._held += [(persistent, spill_file, kept)] * (manner == "keeping")
        name, inputs = step.__name__.strip("_"), () if halo is None else self.inputs
        chunk = getattr(self.source.pixels, "chunksize", self.grid.tile)[:3]
        width = _INTERMEDIATE_STRIP if self.intermediate else _STRIP
        groups = [[*jobs]] if halo is None else strips(self.grid, [*jobs], width, chunk)
        outcomes: dict[int, Outcome] = {}
        for group in groups:
            within = part_of(report, len(outcomes) / len(jobs), len(group) / len(jobs))
            some = {tile: jobs[tile] for tile in group}
            tasks, graph = self._tasks(step, some, halo, needs, fuse=not active_client())
            tasks = [(getattr(task, manner), *arguments) for task, *arguments in tasks]
            found = run(name, tasks, graph, spill_file, persistent, inputs, self.workers, within)
            kept += (outcome.kept for outcome in found)
            outcomes.update(zip(group, found, strict=True))
        return [outcomes[t].result for t in jobs], [outcomes[t].kept for t in jobs]

    def _tasks(
        self, step: Step, jobs: dict[int, Any], halo: Shape | None, needs: Needs, fuse: bool
    ) -> tuple[list[Any], TaskGraph]:
        """A task for each of the jobs, which are given by tile, and the graph that they need."""
        sites: list[_TileLocation | None] = [None] * len(jobs)
        graph, keys = TaskGraph(), [list[Any]()] * len(jobs)
        if halo is not None:
            arrays = [array for array in self.source if array is not None]
            graph, keys, boxes = overlapped(arrays, self.grid, [*jobs], halo, fuse)
            members = tuple(array is not None for array in self.source)
            for at, tile in enumerate(jobs):
                box = self.grid.grown(place := self.grid.boxes[tile], halo)
                sites[at] = _TileLocation(place, box, boxes[at], self.validity.within(box), members)
        tasks = [
            (_TileTask(step, job, site, needs is not None), chunks, [*needs[tile]] if needs else [])
            for (tile, job), site, chunks in zip(jobs.items(), sites, keys, strict=True)
        ]
        return tasks, graph


def _stored(job: tuple[Step, Any], window: OverlappingTile) -> tuple[None, Array]:
    # Contiguous, so that it is mapped from the file. This is quicker than `ascontiguousarray`.
    return None, np.stack(list(np.moveaxis(job[0](job[1], window), -1, 0)), -1)


def _loaded(job: Any, parts: Sequence[Array]) -> Array:
    return parts[0]
