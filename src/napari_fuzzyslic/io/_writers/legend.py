"""Check, complete and apply the names and colours of a class map's values."""

import colorsys
import re
from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _record

#: Okabe and Ito's colours, which stay apart for those with colour blindness.
_FIRST = ("#e69f00", "#56b4e9", "#009e73", "#f0e442", "#0072b2", "#d55e00", "#cc79a7")
_GOLDEN = 0.6180339887


def default_colours(values: Iterable[int]) -> dict[int, str]:
    """Return a ``"#rrggbb"`` for each class, which depends on its number alone."""
    return {int(value): _colour(int(value)) for value in values}


def _colour(value: int) -> str:
    if 1 <= value <= len(_FIRST):
        return _FIRST[value - 1]
    levels = colorsys.hsv_to_rgb(value * _GOLDEN % 1, 0.7, (0.95, 0.75, 0.55)[value % 3])
    return "#" + bytes(round(255 * level) for level in levels).hex()


def rgb(colour: str) -> list[int]:
    """Convert ``"#rrggbb"`` to three integers from 0 to 255."""
    return list(bytes.fromhex(colour[1:]))


def entries(
    classes: Mapping[int, str] | None, colours: Mapping[int, str] | None
) -> list[dict[str, Any]]:
    """Check class names and colours, and return them as the record holds them, with defaults."""
    for name, given in (("classes", classes), ("colours", colours)):
        if not isinstance(given, Mapping | None):
            raise TypeError(f"{name} is a {type(given).__name__}; give a dict by class number")
    classes, colours = classes or {}, colours or {}
    for value in (*classes, *colours):
        if not (isinstance(value, Integral) and 0 <= value < 2**31):
            raise ValueError(f"a class has the number {value!r}; give whole numbers from 1")
    for colour in colours.values():
        if not (isinstance(colour, str) and re.fullmatch("#[0-9a-fA-F]{6}", colour)):
            raise ValueError(f"a class has the colour {colour!r}; give text such as '#1b9e77'")
    return [
        {"value": v, "name": str(classes.get(v, v)), "colour": colours.get(v, default).lower()}
        for v, default in default_colours(sorted({*classes, *colours})).items()
    ]


def label_type(record: Mapping[str, Any]) -> np.dtype[Any]:
    """Return the type to store labels in: int32, or the smallest unsigned one for a class map.

    Only 8 and 16 bits can have a palette, so classes that need more are int32 too. Probabilities
    are float32.
    """
    if "channels" in record:
        return np.dtype(np.float32)
    most = max(_record.legend(record)[0], default=2**16)
    return np.min_scalar_type(most) if most < 2**16 else np.dtype(np.int32)


def narrowed(block: NDArray[np.int32], dtype: np.dtype[Any]) -> NDArray[Any]:
    """Cast a block of labels to `dtype`, and raise if a value does not fit."""
    if dtype != block.dtype and block.max() > np.iinfo(dtype).max:
        raise ValueError(f"the class map holds {block.max()}, which is not among its classes")
    return block.astype(dtype, copy=False)
