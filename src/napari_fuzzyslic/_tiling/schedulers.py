"""Run a pass's tasks with progress and prompt cancellation, locally or on a cluster."""

import contextlib
import time
import uuid
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import dask.array as da
import dask.multiprocessing
import dask.threaded
import numpy as np
from dask.base import get_scheduler
from dask.optimization import cull

from .._utils.arrays import active_client
from .._utils.progress import Report, part_of
from .._utils.types import Array
from .graphs import TaskGraph, chunks_of
from .runner import Handle
from .spill import SpillFile
from .thread_pool import cores

#: Seconds between two polls of a cluster's progress.
_POLL = 0.05
#: Tiles for each thread in a batch, and the least for several threads, which idle as a batch ends.
#: A larger batch holds more tiles at once.
_BATCH, _LEAST_SHARED_BATCH = 8, 48


class TaskOutput(NamedTuple):
    """What a task returns: a result for the caller, and a value kept for a later pass."""

    result: Any
    kept: Handle  # a `SpillableValue`, a future of one, or None


class _CallbackError(BaseException):
    """Wraps an error from reporting or spilling, so that no chunk is suspected of causing it."""


def run(
    name: str,
    tasks: Sequence[Any],
    graph: TaskGraph,
    spill_file: SpillFile,
    persistent: bool,
    sources: Sequence[Any],
    workers: int | None,
    report: Report,
) -> list[TaskOutput]:
    """Run tasks that return a `TaskOutput`. If a chunk of `sources` is unreadable, say which.

    Kept values go to `spill_file`. On a cluster they stay with the workers, which spill them and
    make them again if they are lost, unless they are `persistent` and must outlive the cluster.
    """

    def guarded(action: Callable[..., object], *arguments: Any) -> None:
        try:
            action(*arguments)
        except Exception as reason:
            raise _CallbackError(reason) from None

    def spill(output: TaskOutput) -> None:
        if hasattr(output.kept, "spill"):
            guarded(output.kept.spill, spill_file)

    try:
        return _run(name, tasks, graph, spill, persistent, workers, partial(guarded, report))
    except _CallbackError as wrapped:
        reason = wrapped.args[0]
    except Exception as error:
        reason = error
        with contextlib.suppress(_CallbackError):
            for source in sources:
                _raise_for_unreadable_chunk(
                    source, workers, partial(guarded, part_of(report, 0, 0))
                )
    raise reason


def _run(
    name: str,
    tasks: Sequence[Any],
    graph: TaskGraph,
    spill: Callable[[TaskOutput], None],
    persistent: bool,
    workers: int | None,
    report: Report,
) -> list[TaskOutput]:
    """Run the tasks on the active scheduler, calling `spill` on each output as it arrives."""
    name = f"{name}-{uuid.uuid4().hex}"
    keys = [(name, index) for index in range(len(tasks))]
    if client := active_client():
        graph = graph | dict(zip(keys, tasks, strict=True))
        return _on_cluster(client, graph, keys, spill, persistent, report)
    get, done = get_scheduler(cls=da.core.Array), 0

    def spilled(output: TaskOutput) -> TaskOutput:
        spill(output)
        return output

    if get is dask.threaded.get:  # writing in `finished` would keep other tasks from starting
        tasks = [(spilled, task) for task in tasks]
    graph = graph | dict(zip(keys, tasks, strict=True))

    def finished(key: Any, result: Any, *state: Any) -> None:
        nonlocal done
        if isinstance(key, tuple) and key[0] == name:
            spill(result)
            done += 1
        report(done / len(keys), "working")

    # Passed to this call alone: a callback entered as a context would see every thread's graphs.
    options: dict[str, Any] = {"callbacks": [(None, None, None, finished, None)]}
    if workers is not None and not isinstance(get, partial):  # an executor has its own number
        options["num_workers"] = workers
    threads = workers or cores()
    size = _BATCH if threads == 1 else max(_BATCH * threads, _LEAST_SHARED_BATCH)
    if get is dask.multiprocessing.get:  # it would start its processes again for each batch
        size = len(keys)
    outputs = _in_batches(partial(get, **options), graph, keys, size)
    for output in outputs:  # a scheduler of the user's own may know no callbacks
        spill(output)
    return outputs


def _in_batches(get: Callable[..., Any], graph: TaskGraph, keys: list[Any], size: int) -> list[Any]:
    """Compute the keys in order, `size` at a time, and no task of the graph twice.

    In Dask's own order, a `map_overlap` of chunks that are not the tiles holds half of its input.
    """
    graph, dependencies = cull(graph, keys)
    users = Counter(key for each in dependencies.values() for key in each)  # that are yet to run
    carried: TaskGraph = {}
    results: list[Any] = []
    for first in range(0, len(keys), size):
        batch, tasks = keys[first : first + size], TaskGraph()
        waiting = list(batch)
        while waiting:
            if (key := waiting.pop()) in carried:  # handed over, so that it is freed once used
                tasks[key] = (partial(list.pop, [carried.pop(key)]),)
            elif key not in tasks:
                tasks[key] = graph.pop(key)
                waiting += dependencies[key]
                users.subtract(dependencies[key])
        wanted = [*batch, *(key for key in tasks if users[key])]
        carried.update(zip(wanted, get(tasks, wanted), strict=True))
        results += map(carried.pop, batch)
    return results


def _on_cluster(
    client: Any,
    graph: TaskGraph,
    keys: list[Any],
    spill: Callable[[TaskOutput], None],
    persistent: bool,
    report: Report,
) -> list[TaskOutput]:
    """Run the graph on a `distributed` client, and fetch the outputs of `keys` as they come.

    Unless they are `persistent`, kept values stay on the workers as futures.
    """
    if not persistent:
        halves = {(f"part-{key[0]}", key[1], half): key for half in (0, 1) for key in keys}
        graph |= {own: (itemgetter(own[2]), key) for own, key in halves.items()}
    futures = client.get(graph, keys if persistent else [*halves], sync=False)
    pending, outputs = dict(enumerate(futures[: len(keys)])), dict[int, TaskOutput]()
    try:
        while pending:
            ready = [index for index, future in pending.items() if future.done()][:64]
            fetched = client.gather([pending[index] for index in ready]) if ready else []
            for index, value in zip(ready, fetched, strict=True):
                output = value if persistent else TaskOutput(value, futures[len(keys) + index])
                outputs[index] = output
                spill(output)
                pending.pop(index).release()
            report(len(outputs) / len(keys), "working")
            time.sleep(0 if ready else _POLL)
    except BaseException:
        for future in futures:  # the scheduler drops the tasks that nobody wants any more
            future.release()
        raise
    return [outputs[index] for index in range(len(keys))]


def _touch(blocks: list[Array]) -> TaskOutput:
    """Do nothing, as a task whose only purpose is to have its chunks read."""
    return TaskOutput(None, None)


def _raise_for_unreadable_chunk(source: Any, workers: int | None, report: Report) -> None:
    """Raise an error that names an unreadable chunk, if there is one, found by bisection.

    Dask passes on a task's exception but not its key, and by then the read has been fused with
    other work.
    """
    graph, keys = chunks_of([source])

    def failure(chunks: range) -> Exception | None:
        try:
            tasks = [(_touch, keys[chunk]) for chunk in chunks]
            _run("read", tasks, graph, lambda output: None, True, workers, report)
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
