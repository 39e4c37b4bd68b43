"""Threads that help the calling thread through a list of tasks."""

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
    """Kept between calls, since starting a thread takes as long as a step on a small image."""
    return ThreadPoolExecutor(_MOST_THREADS, "fuzzyslic-tile")


if hasattr(os, "register_at_fork"):  # a child has none of its parent's threads
    os.register_at_fork(after_in_child=_pool.cache_clear)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def ahead(task: Callable[[], Result]) -> Callable[[], Result]:
    """Start a task on another thread, if there is one; the result is had by calling."""
    try:
        return _pool().submit(task).result
    except RuntimeError:
        return task


def each(
    task: Callable[[int], Result],
    count: int,
    workers: int,
    report: Report = no_progress,
) -> list[Result]:
    """`task(0)` to `task(count - 1)` on up to `workers` threads, reporting on this one."""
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

    helpers = []
    with contextlib.suppress(RuntimeError):  # once the main thread has ended, none can be started
        for _ in range(min(count, workers) - 1):
            helpers.append(_pool().submit(work))
    try:
        work(report)
    finally:
        errors = [helper.exception() for helper in helpers if not helper.cancel()]
    for error in filter(None, errors):
        raise error
    return [results[index] for index in range(count)]
