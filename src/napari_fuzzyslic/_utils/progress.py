"""Turns the progress of single passes into that of a whole call."""

from collections.abc import Callable

from .._tiling.runner import Tick


class Progress:
    """Calls `callback(fraction, stage)` with a fraction that never falls."""

    def __init__(self, callback: Callable[[float, str], object] | None) -> None:
        self._callback = callback or (lambda fraction, stage: None)
        self._allotted = self._reported = 0.0

    def stage(self, name: str, share: float) -> Tick:
        """Start a stage that takes `share` of what is left, so that a rerun always has room."""
        start = self._allotted
        length = (1 - start) * share
        self._allotted = start + length

        def tick(done: float) -> None:
            self._reported = min(max(self._reported, start + length * done), 1.0)
            self._callback(self._reported, name)

        tick(0)
        return tick

    def finish(self) -> None:
        self._callback(1.0, "done")
