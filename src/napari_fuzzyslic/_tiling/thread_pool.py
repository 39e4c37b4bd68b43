"""Run tasks on a shared pool of threads, with the calling thread taking part."""

import contextlib
import os
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

from .._utils.progress import Report, no_progress

Result = TypeVar("Result")

_MOST_THREADS = 256


@cache
def _pool() -> ThreadPoolExecutor:
    """Return the shared pool, which is kept because starting threads is slow."""
    return ThreadPoolExecutor(_MOST_THREADS, "fuzzyslic-tile")


if hasattr(os, "register_at_fork"):  # a child has none of its parent's threads
    os.register_at_fork(after_in_child=_pool.cache_clear)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_background(task: Callable[[], Result]) -> Callable[[], Result]:
    """Start a task on another thread, and return a function that waits for its result.

    If no thread can be started, that function runs the task itself.
    """
    try:
        return _pool().submit(task).result
    except RuntimeError:
        return task


def each(
    task: Callable[[int], Result], count: int, workers: int, report: Report = no_progress
) -> list[Result]:
    """Return the results of `task(0)` to `task(count - 1)`, run on up to `workers` threads.

    The calling thread is one of those, and the only one that reports progress.
    """
    if count == 1:
        only = task(0)
        report(1, "working")
        return [only]
    waiting = deque(range(count))
    results: dict[int, Result] = {}

    def work(report: Report = no_progress) -> None:
        try:
            while True:
                try:
                    index = waiting.popleft()
                except IndexError:
                    return
                results[index] = task(index)
                report(len(results) / count, "working")
        finally:
            waiting.clear()  # after an error, the others stop too

    futures = []
    with contextlib.suppress(RuntimeError):  # once the main thread has ended, none can be started
        for _ in range(min(count, workers) - 1):
            futures.append(_pool().submit(work))
    try:
        work(report)
    finally:
        errors = [future.exception() for future in futures if not future.cancel()]
    for error in filter(None, errors):
        raise error
    return [results[index] for index in range(count)]
