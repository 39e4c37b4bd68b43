"""Run a pass's tasks with progress and prompt cancellation, locally or on a cluster."""

import contextlib
import time
import uuid
from collections.abc import Callable, Sequence
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from dask.base import get_scheduler

from ..core.arrays import Array
from .blocks import Graph, graph_of
from .runner import Kept, Tick
from .shelf import Shelf

#: Seconds between two looks at a cluster's progress.
_POLL = 0.05


class Outcome(NamedTuple):
    """What a task gives. All but the result is a parcel, a future of one, or None."""

    result: Any
    kept: Kept
    rim: Kept


class _Cancelled(BaseException):
    """Carries what went wrong in the calling thread past the search for an unreadable chunk."""


def run(
    name: str,
    tasks: Sequence[Any],
    graph: Graph,
    shelves: Sequence[Shelf],
    lasting: bool,
    sources: Sequence[Any],
    workers: int | None,
    tick: Tick,
) -> list[Outcome]:
    """Run tasks that give outcomes. If one fails because a chunk of a source does, name the chunk.

    Parcels go on the shelves. On a cluster they stay with the workers, which spill them and make
    them again if they are lost, unless they are `lasting`: labels must outlive their cluster.
    """

    def guarded(action: Callable[..., None], *arguments: Any) -> None:
        try:
            action(*arguments)
        except Exception as reason:
            raise _Cancelled(reason) from None

    def stow(outcome: Outcome) -> None:
        for parcel, shelf in zip(outcome[1:], shelves, strict=True):
            if hasattr(parcel, "stow"):
                guarded(parcel.stow, shelf)

    try:
        return _run(name, tasks, graph, stow, lasting, workers, partial(guarded, tick))
    except _Cancelled as cancelled:
        reason = cancelled.args[0]
    except Exception as error:
        reason = error
        with contextlib.suppress(_Cancelled):
            for source in sources:
                _blame_chunk(source, workers, lambda done: guarded(tick, 0))
    raise reason


def _run(
    name: str,
    tasks: Sequence[Any],
    graph: Graph,
    stow: Callable[[Outcome], None],
    lasting: bool,
    workers: int | None,
    tick: Tick,
) -> list[Outcome]:
    name = f"{name}-{uuid.uuid4().hex}"
    keys = [(name, index) for index in range(len(tasks))]
    graph = graph | dict(zip(keys, tasks, strict=True))
    get = get_scheduler(cls=da.core.Array)
    if hasattr(client := getattr(get, "__self__", None), "persist"):
        return _on_cluster(client, graph, keys, stow, lasting, tick)
    done = 0

    def finished(key: Any, result: Any, *state: Any) -> None:
        nonlocal done
        if isinstance(key, tuple) and key[0] == name:
            stow(result)
            done += 1
        tick(done / len(keys))

    # Passed to this call alone: a callback entered as a context would see every thread's graphs.
    options: dict[str, Any] = {"callbacks": [(None, None, None, finished, None)]}
    if workers is not None and not isinstance(get, partial):  # an executor has its own number
        options["num_workers"] = workers
    outcomes = list(get(graph, keys, **options))
    for outcome in outcomes:  # a scheduler of the user's own may know no callbacks
        stow(outcome)
    return outcomes


def _on_cluster(
    client: Any,
    graph: Graph,
    keys: list[Any],
    stow: Callable[[Outcome], None],
    lasting: bool,
    tick: Tick,
) -> list[Outcome]:
    """Fetch the results as they come, and leave futures of what is to stay."""
    staying = (2,) if lasting else (1, 2)
    wanted = {(f"part-{key[0]}", key[1], part): key for key in keys for part in (0, *staying)}
    for own, key in wanted.items():
        graph[own] = (itemgetter(own[2]) if own[2] else partial(_leaving, staying), key)
    futures = dict(zip(wanted, client.get(graph, list(wanted), sync=False), strict=True))
    pending = {own[1]: future for own, future in futures.items() if own[2] == 0}
    name, outcomes = next(iter(wanted))[0], dict[int, Outcome]()
    try:
        while pending:
            ready = [index for index, future in pending.items() if future.done()][:64]
            fetched = client.gather([pending[index] for index in ready]) if ready else []
            for index, parts in zip(ready, fetched, strict=True):
                parts = [
                    futures[name, index, i] if i in staying else p for i, p in enumerate(parts)
                ]
                outcomes[index] = Outcome(*parts)
                stow(outcomes[index])
                pending.pop(index).release()
            tick(len(outcomes) / len(keys))
            time.sleep(0 if ready else _POLL)
    except BaseException:
        for future in futures.values():  # the scheduler drops the tasks that nobody wants any more
            future.release()
        raise
    return [outcomes[index] for index in range(len(keys))]


def _leaving(staying: Sequence[int], outcome: Outcome) -> list[Any]:
    return [None if index in staying else part for index, part in enumerate(outcome)]


def _touch(blocks: list[Array]) -> Outcome:
    return Outcome(None, None, None)


def _blame_chunk(source: Any, workers: int | None, tick: Tick) -> None:
    """Raise an error that names an unreadable chunk, if there is one, found by halving.

    Dask passes on a task's exception but not its key, and by then the read has been fused
    with other work.
    """
    graph, keys = graph_of([source])

    def failure(chunks: range) -> Exception | None:
        try:
            tasks = [(_touch, keys[chunk]) for chunk in chunks]
            _run("read", tasks, graph, lambda outcome: None, True, workers, tick)
        except Exception as error:
            return error
        return None

    suspects = range(len(keys))
    if failure(suspects) is None:
        return
    while (half := len(suspects) // 2) > 0:
        suspects = suspects[half:] if failure(suspects[:half]) is None else suspects[:half]
    if (cause := failure(suspects)) is not None:
        index = tuple(map(int, np.unravel_index(suspects[0], source.numblocks)))
        pixels = ", ".join(
            f"{sum(sides[:i])}:{sum(sides[: i + 1])}"
            for sides, i in zip(source.chunks, index, strict=True)
        )
        raise OSError(
            f"chunk {index} of the input, pixels [{pixels}], cannot be read "
            f"({type(cause).__name__}: {cause}); restore or rewrite that part of the source"
        ) from cause
