"""Run work in a background thread, with progress and cancellation.

napari's generator workers stop only between yields, and lose a `RuntimeError`. Here the work is
cancelled from its progress callback, and the dock polls the task, so that the thread holds no Qt
object and can outlive the window.
"""

import logging
import threading
import time
from collections.abc import Callable
from functools import cache
from typing import Any, Self

from ..._utils.progress import Report
from .warm_up import warm_up

_LOGGER = logging.getLogger("napari_fuzzyslic")


class CancelledError(Exception):
    """Raised by a task's progress callback to stop its work."""


class _WarningCollector(logging.Handler):
    """A log handler that adds the distinct warnings of its own thread to a list."""

    def __init__(self, warnings: list[logging.LogRecord]) -> None:
        super().__init__(logging.WARNING)
        self._warnings, self._thread = warnings, threading.get_ident()

    def emit(self, record: logging.LogRecord) -> None:
        is_new = record.thread == self._thread and all(
            record.getMessage() != each.getMessage() for each in self._warnings
        )
        # The warning about compiling is skipped, as a dock shows its own note.
        if is_new and record.module != "jit":
            self._warnings.append(record)


class BackgroundTask:
    """A thread that runs ``work(report)``, once the task `after` has ended.

    Poll `done` and `progress`, and then read `value` or `error`. A cancelled task sets neither.
    """

    def __init__(self, work: Callable[[Report], Any], after: Self | None = None) -> None:
        self.progress = 0.0, "starting"
        self.value: Any = None
        self.error: Exception | None = None
        #: What the library warned of meanwhile, such as an empty channel.
        self.warnings: list[logging.LogRecord] = []
        self._cancelled, self._start = False, time.monotonic()
        self._thread: threading.Thread = threading.Thread(
            target=self._run, args=(work, after and after._thread), name="fuzzyslic"
        )
        self._thread.start()

    @property
    def done(self) -> bool:
        return not self._thread.is_alive()

    @property
    def age(self) -> float:
        """The seconds since the task was created."""
        return time.monotonic() - self._start

    def wait(self, seconds: float | None = None) -> None:
        """Block until the work has ended, or for at most so long."""
        self._thread.join(seconds)

    def cancel(self) -> None:
        """Ask the work to stop at its next progress report."""
        self._cancelled = True

    def _report(self, fraction: float, stage: str) -> None:
        """Record progress, or raise `CancelledError` if cancelled or if Python is exiting."""
        if self._cancelled or not threading.main_thread().is_alive():
            raise CancelledError
        self.progress = max(fraction, self.progress[0]), stage

    def _run(self, work: Callable[[Report], Any], after: threading.Thread | None) -> None:
        if after:
            after.join()
        collector = _WarningCollector(self.warnings)
        _LOGGER.addHandler(collector)
        try:
            self._report(*self.progress)
            value = work(self._report)
            self._report(1, "done")
            self.value = value
        except CancelledError:
            pass
        except Exception as error:
            self.error = error
        finally:
            _LOGGER.removeHandler(collector)


@cache
def compilation() -> BackgroundTask:
    """Return the task that compiles the numba kernels, starting it on the first call."""
    return BackgroundTask(warm_up)
