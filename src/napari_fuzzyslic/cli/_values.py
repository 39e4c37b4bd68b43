"""Parsers for the values of options."""

import math
import re
from argparse import ArgumentTypeError
from collections.abc import Callable
from pathlib import Path
from typing import Any

MEASURES = ("shape", "range", "texture")


def _library(name: str) -> Callable[..., Any]:
    """Wrap a parser of `io._lengths` for argparse, importing it on use and not for ``--help``."""

    def parse(*arguments: Any) -> Any:
        from ..io import _lengths

        try:
            return getattr(_lengths, name)(*arguments)
        except ValueError as error:
            raise ArgumentTypeError(str(error)) from None

    return parse


positive, spacing = _library("positive"), _library("lengths")


def index(text: str) -> int:
    if not re.fullmatch(r"\s*[0-9]{1,18}\s*", text, re.ASCII):
        raise ArgumentTypeError(f"{text!r} is not a whole number, 0 or more")
    return int(text)


def count(text: str) -> int:
    if not re.fullmatch(r"\s*0*[1-9][0-9]{0,17}\s*", text, re.ASCII):
        raise ArgumentTypeError(f"{text!r} is not a whole number, 1 or more")
    return int(text)


def location(text: str) -> str:
    """Accept any path or URL but an empty one.

    An unset shell variable gives that, and it would stand for the current folder.
    """
    if not text:
        raise ArgumentTypeError("the name is empty; give that of a file, a folder or a URL")
    return text


def series(text: str) -> int | str:
    """Parse the number of a series, or else take the text as its name."""
    return index(text) if re.fullmatch(r"\s*-?[0-9]*\s*", text) else text


def number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not a number such as -9999") from None


def window(text: str) -> tuple[float, float] | None:
    """Parse ``LOW,HIGH``, or return None for ``auto``."""
    if text.strip() == "auto":
        return None
    ends = tuple(map(number, text.split(",")))
    if len(ends) != 2 or not -math.inf < ends[0] < ends[1] < math.inf:
        raise ArgumentTypeError(f"{text!r} is not LOW,HIGH with the lower first, such as 0,80")
    return ends[0], ends[1]


def measures(text: str) -> tuple[str, ...]:
    names = tuple(name.strip() for name in text.split(","))
    if not set(names) <= set(MEASURES):
        raise ArgumentTypeError(f"{text!r} is not a list of {', '.join(MEASURES)}")
    return names


def counts(text: str) -> tuple[int, ...]:
    return tuple(map(count, re.split("[,x]", text)))


def length(text: str) -> Any:
    """Parse a length such as ``5um``. A bare number is in pixels."""
    found = _library("length")(text)
    return found if found.unit else _library("length")(f"{text}px")


def export(endings: tuple[str, ...], text: str) -> Path:
    """Parse the path of an export.

    It must have one of the `endings`, so that an input that follows the flag is not taken for it.
    """
    if not text.lower().endswith(endings):
        raise ArgumentTypeError(
            f"{text!r} does not end in {' or '.join(endings)}; name such a file, or put the flag "
            "after IN and OUT"
        )
    return Path(text)


def channels(text: str) -> list[int | str]:
    """Parse a list of numbers, ranges and names, such as ``0,2``, ``3-7`` or ``DAPI,GFP``."""
    chosen: list[int | str] = []
    for item in map(str.strip, text.split(",")):
        span = re.fullmatch("([0-9]{1,4})(?:-([0-9]{1,4}))?", item)
        picks = range(int(span[1]), int(span[2] or span[1]) + 1) if span else [item] * bool(item)
        if not picks:
            raise ArgumentTypeError(f"{text!r} is not a list such as 0,2 or 3-7 or DAPI,GFP")
        chosen += picks
    return chosen
