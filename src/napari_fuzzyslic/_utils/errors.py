"""Errors that carry their facts, so that the command and the plugin can use their own words."""

from collections.abc import Mapping
from logging import LogRecord, getLogger
from string import Formatter
from typing import Any


class AdviceError(ValueError):
    """An error whose message states a problem and its remedies.

    Each of those is a template in which ``{name}`` stands for one of the `facts` or, failing
    that, for the argument of that name. `place` is the frame that the problem lies in, such as
    ``{"t": 3}``.
    """

    def __init__(self, problem: str, *remedies: str, **facts: Any) -> None:
        self.problem, self.remedies, self.facts = problem, remedies, facts
        self.place: dict[str, int] = {}
        super().__init__(str(self))

    def __str__(self) -> str:
        return self.text_with({})

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self).__new__, (type(self), *self.args), vars(self)

    def warn(self) -> None:
        """Log the message as a warning, in place of raising it."""
        getLogger("napari_fuzzyslic").warning("%s", self, extra={"advice": self})

    def text_with(self, names: Mapping[str, str | None]) -> str:
        """Return the message with the arguments renamed, such as `n_segments` to ``-n``.

        A remedy is left out if it needs an argument whose new name is None.
        """
        lacking = {key for key, name in names.items() if name is None} - set(self.facts)

        def filled(template: str) -> str:
            words = {key: names.get(key) or key for key in _fields(template)}
            return template.format_map(words | self.facts)

        remedies = ", or ".join(filled(r) for r in self.remedies if not lacking & _fields(r))
        text = filled(self.problem) + (f"; {remedies}" if remedies else "")
        return f"{place_text(self.place)}: {text}" if self.place else text


def logged_text(record: LogRecord, names: Mapping[str, str | None]) -> str:
    """Return a log message. If `AdviceError.warn` logged it, arguments are renamed by `names`."""
    advice = getattr(record, "advice", None)
    return advice.text_with(names) if isinstance(advice, AdviceError) else record.getMessage()


def _fields(template: str) -> set[str]:
    return {name for _, name, _, _ in Formatter().parse(template) if name}


def place_text(place: Mapping[str, int]) -> str:
    """Name a frame in a message, as in ``t=3 z=0``."""
    return " ".join(f"{axis}={index}" for axis, index in place.items())


class NoValidPixelError(AdviceError):
    """There is nothing to segment, which in one frame of many need not be a failure."""

    def __init__(self, min_island: bool = False) -> None:
        if min_island:
            problem = "no valid pixel is left, as every island is smaller than {min_island}"
            super().__init__(problem, "lower it")
        else:
            problem = (
                "the image has no valid pixel, so there is nothing to segment: all are masked "
                "out, nodata, NaN or infinite"
            )
            super().__init__(problem, "check the mask and the image")


class TooFewRegionsError(AdviceError):
    """Labels have fewer pieces than they were to be peeled down to."""

    def __init__(self, found: int, wanted: int) -> None:
        super().__init__(
            "{n_segments} is {wanted}, but the labels have only {found} connected regions and "
            "peeling can only merge",
            "lower {n_segments}",
            "use {exact_count}",
            found=found,
            wanted=wanted,
        )
        self.found, self.wanted = found, wanted


class TooManyIslandsError(AdviceError):
    """The valid pixels are in more pieces than there are labels."""

    def __init__(self, islands: int, wanted: int) -> None:
        super().__init__(
            "the valid pixels form {islands} separate islands, each of which needs a label, but "
            "{n_segments} is {wanted}",
            "raise {n_segments} to at least {islands}",
            "raise {min_island} to leave the small islands out",
            islands=islands,
            wanted=wanted,
        )


class TooFewPixelsError(AdviceError):
    """There are fewer valid pixels than labels; `left_out` if small islands were dropped."""

    def __init__(self, pixels: int, wanted: int, left_out: bool = False) -> None:
        super().__init__(
            "{n_segments} is {wanted}, but the image has only {pixels} valid pixels",
            "ask for at most that many",
            *["lower {min_island}"] * left_out,
            pixels=pixels,
            wanted=wanted,
        )


def first_few(items: list[str]) -> str:
    """Join the first few items for a message."""
    return ", ".join(items[:12]) + " and more" * (len(items) > 12)
