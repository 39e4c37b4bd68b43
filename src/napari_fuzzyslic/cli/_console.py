"""Everything that the command says on stderr."""

import logging
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Self

#: The library's arguments, which its errors name, as the command spells them.
_FLAGS = {"n_segments": "-n"} | {
    name: f"--{name.replace('_', '-')}"
    for name in (
        *("size", "window", "mask", "min_island", "per_slice", "tile_shape", "of"),
        *("axes", "channels", "series", "level", "spacing", "rgb", "stack", "nodata"),
    )
}
#: Seconds between reports of progress: on a terminal, and in a log.
_INTERVAL = {True: 0.1, False: 10.0}


class Console(logging.Handler):
    """Shows progress, errors and, while it is entered, the package's logged warnings."""

    def __init__(self, *, quiet: bool) -> None:
        super().__init__(logging.WARNING)
        self._quiet = quiet
        self._terminal = sys.stderr.isatty()
        self._reported = time.monotonic()
        self._width = 0

    def __enter__(self) -> Self:
        # A pipe on Windows has a legacy code page, which lacks most letters that names may have.
        if getattr(sys.stdout, "errors", None) == "strict" and hasattr(sys.stdout, "reconfigure"):
            sys.stdout.reconfigure(errors="backslashreplace")
        logging.getLogger("napari_fuzzyslic").addHandler(self)
        return self

    def __exit__(self, *_: object) -> None:
        logging.getLogger("napari_fuzzyslic").removeHandler(self)
        self._erase()

    @contextmanager
    def without_warnings(self) -> Iterator[None]:
        self.setLevel(logging.ERROR)
        try:
            yield
        finally:
            self.setLevel(logging.WARNING)

    def emit(self, record: logging.LogRecord) -> None:
        self.say(f"warning: {record.getMessage()}")

    def say(self, text: str) -> None:
        self._erase()
        print(one_line(text), file=sys.stderr, flush=True)
        self._reported = time.monotonic()

    def tell(self, text: str) -> None:
        if not self._quiet:
            self.say(text)

    def progress(self, fraction: float, stage: str) -> None:
        now = time.monotonic()
        if self._quiet or now - self._reported < _INTERVAL[self._terminal]:
            return
        self._reported = now
        line = f"{fraction:4.0%} {stage}"
        if self._terminal:
            print(f"\r{line:{self._width}}", end="", file=sys.stderr, flush=True)
            self._width = len(line)
        else:
            self.say(line)

    def fail(self, error: Exception, subject: object = None) -> None:
        """One line that names the cause; with FUZZYSLIC_TRACEBACK set, the error itself."""
        if os.environ.get("FUZZYSLIC_TRACEBACK"):
            raise error
        from .._utils.errors import AdviceError

        text = error.worded(_FLAGS) if isinstance(error, AdviceError) else str(error)
        if isinstance(error, MemoryError):
            text = "out of memory; try fewer --workers, a smaller --tile-shape or a coarser --level"
        elif isinstance(error, OSError) and error.strerror:
            text = f"{error.filename}: {error.strerror}" if error.filename else error.strerror
        elif not isinstance(error, ValueError | TypeError | OSError | ImportError):
            text = f"{type(error).__name__}: {text} (set FUZZYSLIC_TRACEBACK=1 to see where)"
        if subject is not None and not isinstance(error, OSError) and str(subject) not in text:
            text = f"{subject}: {text}"
        self.say(f"fuzzyslic: error: {text}")

    def _erase(self) -> None:
        if self._width:
            print(f"\r{'':{self._width}}\r", end="", file=sys.stderr)
            self._width = 0


def one_line(text: str) -> str:
    """Names and messages may come from a file, and must not steer the terminal."""
    return "".join(character if character.isprintable() else " " for character in text)
