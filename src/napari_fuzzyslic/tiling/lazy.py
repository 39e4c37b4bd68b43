"""Runs tile steps on Dask arrays, as a graph for whichever scheduler is active."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import dask
import numpy as np

from ..core.arrays import Array, Box, Shape, relative
from ..core.recipe import Recipe
from .blocks import Blocks, Graph, array_of, blocks_of
from .plan import Plan
from .rims import Slab, rim_of, with_halo
from .runner import Kept, Needs, Source, Step, Tick, Window
from .schedulers import Outcome, run
from .shelf import Parcel, Shelf
from .validity import Validity

_NO_HALO = 0, 0, 0


@dataclass(frozen=True)
class _Site:
    """Where a task's window lies, and what of it is to be kept."""

    shape: Shape
    place: Box
    box: Box
    validity: Validity
    members: tuple[bool, ...]  # which of the source's arrays there are
    overlapped: bool  # whether the blocks come with their halo
    rim: Shape | None

    def window(self, blocks: Sequence[Array], rims: Sequence[Any]) -> Window:
        have = self.box if self.overlapped else self.place
        pixels, *others = (np.asanyarray(block)[relative(have, have)] for block in blocks)
        rest = (np.ma.filled(others.pop(0)[..., 0], 0) if m else None for m in self.members[1:])
        data = Source(pixels, *rest)
        data = with_halo(Slab(have, data), rims, self.box) if rims else data
        return Window(data, self.box, self.place, self.validity)


@dataclass(frozen=True)
class _Task:
    """A step with its own job, and so with only its own part of any global table."""

    step: Step
    job: Any
    site: _Site | None
    needy: bool

    def __call__(self, blocks: list[Array], rims: list[Parcel], parts: list[Parcel]) -> Any:
        return self._run(blocks, rims, parts)[0]

    def collecting(self, *inputs: list[Any]) -> Outcome:
        result, rim = self._run(*inputs)
        return Outcome(result, None, rim)

    def keeping(self, *inputs: list[Any]) -> Outcome:
        (result, kept), rim = self._run(*inputs)
        return Outcome(result, Parcel(kept), rim)

    def _run(
        self, blocks: list[Array], rims: list[Parcel], parts: list[Parcel]
    ) -> tuple[Any, Parcel | None]:
        arguments: list[Any] = [[part.open() for part in parts]] if self.needy else []
        if (site := self.site) is None:
            return self.step(self.job, *arguments), None
        window, rim = site.window(blocks, [rim.open() for rim in rims]), None
        if site.rim is not None:
            tile = Source(*(a if a is None else a[window.core] for a in window.data))
            rim = Parcel(rim_of(Slab(site.place, tile), site.rim, site.shape))
        return self.step(self.job, window, *arguments), rim


class DaskRunner:
    """See `Runner`. A pass is one task for each tile, beside those that read the source.

    A halo comes from the rims that the pass before kept, or failing those from `map_overlap`.
    """

    lazy = True

    def __init__(
        self,
        source: Source,
        plan: Plan,
        workers: int | None,
        validity: Validity,
        inputs: Sequence[Any],
    ) -> None:
        """`inputs` are the Dask arrays as the user gave them, to name a chunk in an error."""
        self.source, self.plan, self.workers, self.validity = source, plan, workers, validity
        self._inputs = inputs
        self._rims: list[Kept] = []
        self._rim: Shape = _NO_HALO
        self._wanted_rim: Shape | None = None
        self._held: list[tuple[bool, Shelf, list[Kept]]] = []

    def collect(
        self, step: Step, jobs: Sequence[Any], halo: Shape | None, tick: Tick, needs: Needs = None
    ) -> list[Any]:
        return self._pass("collecting", step, jobs, halo, tick, needs, False)[0]

    def keep(
        self,
        step: Step,
        jobs: Sequence[Any],
        halo: Shape | None,
        tick: Tick,
        needs: Needs = None,
        lasting: bool = False,
    ) -> tuple[list[Any], list[Kept]]:
        return self._pass("keeping", step, jobs, halo, tick, needs, lasting)

    def image(
        self, step: Step, jobs: Sequence[Any], halo: Shape | None, dtype: type, needs: Needs = None
    ) -> Any:
        tasks, graph = self._tasks(step, jobs, halo, needs, None)
        return array_of(tasks, graph, self.plan, dtype, step.__name__.strip("_"))

    def anticipate(self, recipe: Recipe) -> None:
        pass

    def foresee(self, halo: Shape) -> None:
        halo = self._across_seams(halo)
        self._wanted_rim = halo if any(np.greater(halo, self._rim)) else None

    def finish(self, failed: bool) -> None:
        for lasting, shelf, tickets in self._held:
            if failed or not lasting:
                shelf.close()
                for ticket in tickets:
                    getattr(ticket, "release", lambda: None)()
        self._held, self._rims, self._rim, self._wanted_rim = [], [], _NO_HALO, None

    @cached_property
    def _blocks(self) -> Blocks:
        return blocks_of([array for array in self.source if array is not None], self.plan)

    def _across_seams(self, halo: Shape) -> Shape:
        return tuple(depth * (n > 1) for depth, n in zip(halo, self.plan.counts, strict=True))

    def _pass(
        self,
        manner: str,
        step: Step,
        jobs: Sequence[Any],
        halo: Shape | None,
        tick: Tick,
        needs: Needs,
        lasting: bool,
    ) -> tuple[list[Any], list[Kept]]:
        rim = None if halo is None else self._wanted_rim
        tasks, graph = self._tasks(step, jobs, halo, needs, rim)
        tasks = [(getattr(task, manner), *inputs) for task, *inputs in tasks]
        shelves = [Shelf(dask.config.get("temporary-directory", None)) for _ in range(2)]
        kept: list[Kept] = []
        rims: list[Kept] = []
        self._held += [(lasting, shelves[0], kept), (False, shelves[1], rims)]
        inputs = () if halo is None else self._inputs
        name = step.__name__.strip("_")
        outcomes = run(name, tasks, graph, shelves, lasting, inputs, self.workers, tick)
        kept += (outcome.kept for outcome in outcomes)
        if rim is not None:
            rims += (outcome.rim for outcome in outcomes)
            self._rims, self._rim, self._wanted_rim = rims, rim, None
        return [outcome.result for outcome in outcomes], list(kept)

    def _tasks(
        self, step: Step, jobs: Sequence[Any], halo: Shape | None, needs: Needs, rim: Shape | None
    ) -> tuple[list[Any], Graph]:
        parts = [[]] * len(jobs) if needs is None else list(map(list, needs))
        if halo is None:
            tasks = [_Task(step, job, None, needs is not None) for job in jobs]
            return [(task, [], [], some) for task, some in zip(tasks, parts, strict=True)], {}
        plan, halo = self.plan, self._across_seams(halo)
        overlapped = bool(any(np.greater(halo, self._rim)))
        arrays = [array for array in self.source if array is not None]
        blocks = blocks_of(arrays, plan, halo) if overlapped else self._blocks
        members, entries = tuple(array is not None for array in self.source), []
        for tile, (job, place) in enumerate(zip(jobs, plan.boxes, strict=True)):
            box = plan.grown(place, halo)
            site = _Site(
                plan.shape, place, box, self.validity.within(box), members, overlapped, rim
            )
            around = [] if overlapped else [self._rims[t] for t in plan.meeting(box) if t != tile]
            task = _Task(step, job, site, needs is not None)
            entries.append((task, blocks.keys[tile], around, parts[tile]))
        return entries, blocks.graph
