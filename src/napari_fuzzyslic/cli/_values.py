"""Parsers for the values of options."""

import math
import re
from argparse import ArgumentTypeError
from pathlib import Path
from typing import NamedTuple

_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"


class Measure(NamedTuple):
    """Numbers that share a unit, which is None for pixels."""

    values: tuple[float, ...]
    unit: str | None


def index(text: str) -> int:
    if not re.fullmatch(r"\s*[0-9]{1,18}\s*", text, re.ASCII):
        raise ArgumentTypeError(f"{text!r} is not a whole number, 0 or more")
    return int(text)


def count(text: str) -> int:
    if not re.fullmatch(r"\s*0*[1-9][0-9]{0,17}\s*", text, re.ASCII):
        raise ArgumentTypeError(f"{text!r} is not a whole number, 1 or more")
    return int(text)


def positive(text: str) -> float:
    if not re.fullmatch(_NUMBER, text.strip()) or not 0 < float(text.strip()) < math.inf:
        raise ArgumentTypeError(f"{text!r} is not a positive number such as 2.5")
    return float(text.strip())


def counts(text: str) -> tuple[int, ...]:
    return tuple(map(count, re.split("[,x]", text)))


def measure(text: str) -> Measure:
    """Such as ``20``, ``5um`` or ``2,0.5,0.5um``."""
    numbers, name = text.strip(), ""
    while numbers[-1:].isalpha():
        numbers, name = numbers[:-1], numbers[-1] + name
    values = tuple(map(positive, numbers.split(",")))
    if name.lower() in ("", "px", "pixel", "pixels"):
        return Measure(values, None)
    from ..io._units import unit_named

    unit = unit_named(name)
    if unit is None:
        raise ArgumentTypeError(f"{name!r} is not a unit; use px, nm, um, mm, cm, m, km or ft")
    return Measure(values, unit)


def length(text: str) -> Measure:
    found = measure(text)
    if len(found.values) != 1:
        raise ArgumentTypeError(f"{text!r} is not one length such as 20, 2.5um or 100m")
    return found


def export(endings: tuple[str, ...], text: str) -> Path:
    """The ending keeps an input that follows the flag from being taken for its file."""
    if not text.lower().endswith(endings):
        raise ArgumentTypeError(
            f"{text!r} does not end in {' or '.join(endings)}; name such a file, or put the flag "
            "after IN and OUT"
        )
    return Path(text)


def channels(text: str) -> list[int | str]:
    """Such as ``0,2``, ``3-7`` or ``DAPI,GFP``."""
    chosen: list[int | str] = []
    for item in map(str.strip, text.split(",")):
        span = re.fullmatch("([0-9]{1,4})(?:-([0-9]{1,4}))?", item)
        picks = range(int(span[1]), int(span[2] or span[1]) + 1) if span else [item] * bool(item)
        if not picks:
            raise ArgumentTypeError(f"{text!r} is not a list such as 0,2 or 3-7 or DAPI,GFP")
        chosen += picks
    return chosen
