"""Run whole calls side by side, each on its own thread, with progress and cancelling."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from functools import partial
from typing import TypeVar

from .._utils.progress import Report

Result = TypeVar("Result")

#: The seconds between two reports of a task that is being waited for.
_INTERVAL = 0.05


class SideBySide:
    """Up to `workers` threads for tasks that take a progress callback.

    Closing drops the tasks that have not started, and stops the others at their next report.
    """

    def __init__(self, workers: int) -> None:
        self.workers, self._closed = workers, False
        self._pool = ThreadPoolExecutor(workers, "fuzzyslic-frame")

    def close(self) -> None:
        self._closed = True
        self._pool.shutdown(cancel_futures=True)

    def start(self, task: Callable[[Report], Result]) -> Callable[[Report], Result]:
        """Start a task, and return a function that awaits it and meanwhile reports its progress."""
        latest: list[tuple[float, str]] = []

        def record(fraction: float, stage: str) -> None:
            if self._closed:
                raise CancelledError
            latest[:] = [(fraction, stage)]

        try:
            future = self._pool.submit(partial(task, record))
        except RuntimeError:  # once the main thread has ended, no thread can be started
            return task

        def result(report: Report) -> Result:
            while not wait([future], _INTERVAL).done:
                for fraction, stage in latest[:]:
                    report(fraction, stage)
            return future.result()

        return result

    def in_order(
        self, tasks: Iterable[Callable[[Report], Result]]
    ) -> Iterator[Callable[[Report], Result]]:
        """`start` tasks and yield them in turn, keeping two for each thread ahead."""
        started: deque[Callable[[Report], Result]] = deque()
        for task in tasks:
            started.append(self.start(task))
            if len(started) > 2 * self.workers:
                yield started.popleft()
        while started:
            yield started.popleft()
