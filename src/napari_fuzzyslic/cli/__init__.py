"""The ``fuzzyslic`` command. Nothing heavy is imported until the arguments have been read."""

import importlib
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from ._console import Console
from ._parser import make_parser

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    arguments = make_parser().parse_args(argv)
    with Console(quiet=getattr(arguments, "quiet", False)) as console, _terminate_as_interrupt():
        try:
            command = importlib.import_module(f"._{arguments.command}", __name__)
            status = int(command.run(arguments, console))
            sys.stdout.flush()
            return status
        except KeyboardInterrupt:
            with suppress(OSError):  # after a hang-up there is no terminal
                console.say("fuzzyslic: interrupted")
            return 130
        except BrokenPipeError:
            # Whoever read the output has left; keep Python from complaining as it exits.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except Exception as error:
            console.fail(error)
        return 1


@contextmanager
def _terminate_as_interrupt() -> Iterator[None]:
    """Raise `KeyboardInterrupt` on ``kill``, a closed terminal or Ctrl-Break, so as to clean up."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    numbers = filter(None, (getattr(signal, n, None) for n in ("SIGTERM", "SIGHUP", "SIGBREAK")))
    handlers = {number: signal.getsignal(number) for number in numbers}
    # A signal that is ignored, as under nohup, stays ignored.
    previous = {n: each for n, each in handlers.items() if each not in (signal.SIG_IGN, None)}

    def interrupt(*_: object) -> None:
        # A hang-up comes twice, and the second must not cut the cleaning short.
        for number in previous:
            signal.signal(number, signal.SIG_IGN)
        raise KeyboardInterrupt

    try:
        for number in previous:
            signal.signal(number, interrupt)
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
