"""The names and colours of classes."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np

from ..io._writers.legend import entries

#: Names or colours: by class number, or for the classes 1, 2 and so on.
Legend: TypeAlias = Mapping[int, str] | Sequence[str] | None
#: Classes by number or by name.
Chosen: TypeAlias = int | str | Sequence[int | str] | None


def legend(
    names: Legend, colours: Legend, classes: Iterable[int] = ()
) -> tuple[dict[int, str], dict[int, str]]:
    """Return the names and the colours by class number, in rising order and without class 0.

    Defaults fill in what is not given, also for further `classes`. No name may be used twice.
    """
    named = {int(value): str(value) for value in classes} | _by_number("names", names)
    listed = [e for e in entries(named, _by_number("colours", colours)) if e["value"]]
    for name, uses in Counter(entry["name"] for entry in listed).items():
        if uses > 1:
            raise ValueError(f"{uses} classes have the name {name!r}; give each its own")
    return {e["value"]: e["name"] for e in listed}, {e["value"]: e["colour"] for e in listed}


def by_code(given: Legend, codes: Mapping[int, int | None]) -> Legend:
    """Assign a list of names or colours to classes, given by number with any other code of theirs.

    A list with an item for each class follows the codes in rising order. In any other, the first
    item is for the code 1, and so on; an item whose number has gone to another code is dropped.
    """
    if given is None or isinstance(given, Mapping):
        return given
    own = {value: value if code is None else code for value, code in codes.items()}
    if len(given) == len(own):
        return dict(zip(sorted(own, key=own.__getitem__), given, strict=True))
    return {value: item for value, item in enumerate(given, 1) if own.get(value, value) == value}


def numbers_of(classes: Any, names: Mapping[int, str]) -> list[int]:
    """Return the numbers of one or more classes that are given by name or by number."""
    numbers = {name: value for value, name in names.items()}
    chosen: list[Any] = [classes] if isinstance(classes, str | Integral) else list(classes)
    for each in chosen:
        if not (each in numbers or each in names or (isinstance(each, Integral) and not names)):
            known = ", ".join(f"{value} ({name})" for value, name in names.items())
            raise ValueError(f"there is no class {each!r}; give any of {known or 'the numbers'}")
    return [int(numbers.get(each, each)) for each in chosen]


def class_type(classes: Iterable[int]) -> np.dtype[Any]:
    """Return the smallest dtype that holds these class numbers."""
    return np.min_scalar_type(max(classes))


def _by_number(argument: str, given: Legend) -> dict[int, str]:
    """Return a legend as a dict by class number. `argument` is its name in an error."""
    if isinstance(given, str) or not isinstance(given, Iterable | None):
        raise TypeError(f"{argument} is {given!r}; give a list, or a dict by class number")
    if isinstance(given, Mapping):
        return dict(given)
    return {} if given is None else dict(enumerate(given, 1))
