"""Progress callbacks. All have one type, and these functions wrap one in another."""

from collections.abc import Callable

#: ``progress(fraction, stage)``, which cancels the work by raising.
Report = Callable[[float, str], object]


def no_progress(fraction: float, stage: str) -> None:
    """Ignore progress; the default callback."""


def checked_progress(progress: Report | None) -> Report:
    """Return a caller's callback once it is checked, or `no_progress` for None."""
    if progress is not None and not callable(progress):
        raise TypeError("progress is not callable; give a function of (fraction, stage), or None")
    return progress or no_progress


def part_of(report: Report, start: float, share: float) -> Report:
    """Return the callback for a step that spans `start` to `start + share` of the work."""
    return lambda fraction, stage: report(start + share * fraction, stage)


def in_stage(report: Report, name: str) -> Report:
    """Report that a stage starts, and return a callback that reports any message by that name."""
    rising = nested_progress(report)
    rising(0, name)
    return lambda fraction, stage: rising(fraction, name)


def nested_progress(report: Report) -> Report:
    """Wrap a callback to ignore nested "done" messages and never decrease."""
    reached = 0.0

    def rising(fraction: float, stage: str) -> None:
        nonlocal reached
        reached = min(max(reached, fraction), 1.0)
        if stage != "done":
            report(reached, stage)

    return rising


class Stages:
    """Shares out the progress of a call among stages whose number is not known beforehand."""

    def __init__(self, report: Report) -> None:
        self._report, self._allotted = nested_progress(report), 0.0

    def start(self, name: str, share: float) -> Report:
        """Start a stage that takes `share` of what is left, so that a rerun always has room."""
        start, length = self._allotted, (1 - self._allotted) * share
        self._allotted = start + length
        return in_stage(part_of(self._report, start, length), name)
