"""Parse lengths as people write them, such as ``5um`` or ``2,0.5,0.5um``."""

import math
import re
from typing import NamedTuple

from .._utils.checks import check_number
from .._utils.errors import AdviceError
from ._model import Image
from ._units import Length, unit_named

PIXEL = "pixel"
_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")


class Lengths(NamedTuple):
    """Numbers that share a unit: a unit of length, `PIXEL`, or None for the image's own."""

    values: tuple[float, ...]
    unit: str | None


def positive(text: str) -> float:
    """Parse a finite positive number, or raise ValueError."""
    if not _NUMBER.fullmatch(text.strip()) or not 0 < float(text.strip()) < math.inf:
        raise ValueError(f"{text!r} is not a positive number such as 2.5")
    return float(text.strip())


def lengths(text: str) -> Lengths:
    """Parse positive numbers that are separated by commas and followed by an optional unit."""
    numbers, name = text.strip(), ""
    while numbers[-1:].isalpha():
        numbers, name = numbers[:-1], numbers[-1] + name
    values = tuple(map(positive, numbers.split(",")))
    unit = PIXEL if name.lower() in ("px", "pixel", "pixels") else unit_named(name)
    if name and unit is None:
        raise ValueError(f"{name!r} is not a unit; use px, nm, um, mm, cm, m, km or ft")
    return Lengths(values, unit)


def length(text: str) -> Lengths:
    """Parse exactly one positive number with an optional unit."""
    found = lengths(text)
    if len(found.values) != 1:
        raise ValueError(f"{text!r} is not one length such as 20px, 2.5um or 100m")
    return found


def size_in(image: Image, size: float | str | Lengths, name: str = "size") -> float:
    """Convert a width, given as the argument `name`, to the unit of the image's spacing.

    A bare number is in that unit already. Unless it is given in pixels, a width of less than a
    pixel is refused.
    """
    if isinstance(size, str):
        try:
            size = length(size)
        except ValueError as error:
            raise ValueError(f"{name} is {size!r}, and {error}") from None
    if not isinstance(size, Lengths):
        check_number(name, size, 0, above=True)
        size = Lengths((float(size),), None)
    (value,), unit = size
    spacing = image.spacing or (1.0, 1.0)
    if unit == PIXEL:
        return value * math.sqrt(math.prod(spacing[-2:]))
    own = unit_named(image.unit)
    if unit and not own:
        raise AdviceError(
            "the image does not say how large a pixel is",
            f"give {{{name}}} in pixels",
            "add {spacing} with a unit",
        )
    width = Length(value, unit).to(own)
    if width < min(spacing):
        raise AdviceError(
            f"{{{name}}} is "
            "{width:g}{unit}, less than a pixel, which is {step:g}{unit} wide",
            "give several times that, or a number of pixels such as 20px",
            width=width,
            step=min(spacing),
            unit=f" {own}" if own else "",
        )
    return width
