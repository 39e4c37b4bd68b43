"""Checks of arguments that say what to give instead."""

import math
from numbers import Integral, Real
from typing import Any


def check_number(
    name: str,
    value: object,
    least: float,
    most: float = math.inf,
    *,
    above: bool = False,
    whole: bool = False,
) -> None:
    """Raise unless `value` is a finite number from `least` (or `above` it) to `most`."""
    wanted = f"a {'whole' if whole else 'finite'} number {'above' if above else 'of at least'} "
    wanted += f"{least:g}" + (f" and at most {most:.10g}" if most < math.inf else "")
    message = f"{name} is {value!r}; give {wanted}"
    if isinstance(value, bool) or not isinstance(value, Integral if whole else Real):
        raise TypeError(message)
    number: Any = value
    if not least <= number <= most or abs(number) == math.inf or (above and number == least):
        raise ValueError(message)
