"""Write the command's progress, warnings and errors to stderr."""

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
        *("size", "window", "mask", "min_island", "per_slice", "tile_shape", "of", "missing"),
        *("axes", "channels", "series", "level", "spacing", "rgb", "stack", "nodata", "normalize"),
        *("split", "diameter", "regions", "region_field"),
    )
}
#: Seconds between reports of progress: on a terminal, and in a log.
_INTERVAL = {True: 0.1, False: 10.0}


class Console(logging.Handler):
    """A logging handler that also shows progress and errors.

    While it is entered as a context, it shows the package's logged warnings.
    """

    def __init__(self, *, quiet: bool) -> None:
        super().__init__(logging.WARNING)
        self._quiet = quiet
        self._terminal = sys.stderr.isatty()
        self._reported = time.monotonic()
        self._width = 0
        self._held: list[str] | None = None
        self._source = ""

    def __enter__(self) -> Self:
        # A pipe on Windows has a legacy code page, which lacks most letters that names may have.
        if getattr(sys.stdout, "errors", None) == "strict" and hasattr(sys.stdout, "reconfigure"):
            sys.stdout.reconfigure(errors="backslashreplace")
        logging.getLogger("napari_fuzzyslic").addHandler(self)
        return self

    def __exit__(self, *_: object) -> None:
        logging.getLogger("napari_fuzzyslic").removeHandler(self)
        self.erase()

    @contextmanager
    def without_warnings(self) -> Iterator[None]:
        self.setLevel(logging.ERROR)
        try:
            yield
        finally:
            self.setLevel(logging.WARNING)

    @contextmanager
    def holding(self) -> Iterator[list[str]]:
        """Collect the lines that are said in this context, instead of printing them."""
        self._held = []
        try:
            yield self._held
        finally:
            self._held = None

    @contextmanager
    def naming(self, source: str) -> Iterator[None]:
        """With ``--quiet``, put an input's name before the warnings of this context."""
        self._source = source if self._quiet else ""
        try:
            yield
        finally:
            self._source = ""

    def emit(self, record: logging.LogRecord) -> None:
        from .._utils.errors import logged_text

        text = logged_text(record, _FLAGS)
        self.say(f"warning: {text}" if self._source in text else f"warning: {self._source}: {text}")

    def say(self, text: str) -> None:
        """Print a line, even with ``--quiet``."""
        if self._held is not None:
            return self._held.append(text)
        self.erase()
        print(one_line(text), file=sys.stderr, flush=True)
        self._reported = time.monotonic()

    def tell(self, text: str) -> None:
        """Print a line, unless ``--quiet`` was given."""
        if not self._quiet:
            self.say(text)

    def progress(self, fraction: float, stage: str) -> None:
        """Show progress at intervals: in place on a terminal, and as lines in a log."""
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

    def fail(self, error: Exception, source: object = None) -> None:
        """Print one line that names an error's cause, and the input `source` that it concerns.

        With FUZZYSLIC_TRACEBACK set, raise the error instead.
        """
        if os.environ.get("FUZZYSLIC_TRACEBACK"):
            raise error
        from .._utils.errors import AdviceError

        text = error.text_with(_FLAGS) if isinstance(error, AdviceError) else str(error)
        if isinstance(error, MemoryError):
            text = "out of memory; try fewer --workers, a smaller --tile-shape or a coarser --level"
        elif isinstance(error, OSError) and error.strerror:
            text = f"{error.filename}: {error.strerror}" if error.filename else error.strerror
        elif not isinstance(error, ValueError | TypeError | OSError | ImportError):
            text = f"{type(error).__name__}: {text} (set FUZZYSLIC_TRACEBACK=1 to see where)"
        if source is not None and not isinstance(error, OSError) and str(source) not in text:
            text = f"{source}: {text}"
        self.say(f"fuzzyslic: error: {text}")

    def erase(self) -> None:
        """Clear the line of progress on a terminal."""
        if self._width:
            print(f"\r{'':{self._width}}\r", end="", file=sys.stderr)
            self._width = 0


def one_line(text: str) -> str:
    """Replace unprintable characters by spaces, so that a file's text cannot steer the terminal."""
    return "".join(character if character.isprintable() else " " for character in text)
