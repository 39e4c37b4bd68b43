"""Decide what each stored axis means.

The result is a layout: a string with a letter of ``TPZYXC``, or `DROPPED`, for each stored axis.
"""

from collections.abc import Sequence

from .._axis_names import letters
from .._model import ORDER
from .._readers.stored import Note, ReadError

#: The letter, in a layout, of an axis of length 1 that is left out.
DROPPED = "."
#: An unnamed axis no longer than this is taken for channels.
_MAX_SHORT = 4
#: A last axis up to this length is channels too, if the two before are `_MAX_SHORT` times as long.
_MAX_BANDS = 16
#: tifffile's letters: samples, wavelengths and lifetimes are channels; tiles are positions.
_MEANINGS = dict(zip("TPZYXCSEHRM", "TPZYXCCCCPP", strict=True))
_UNNAMED = "QI"


def guess_axes(
    shape: Sequence[int], names: Sequence[object] | None = None, *, channels: bool = True
) -> tuple[str, bool]:
    """Return the layout of a bare array, and whether any of it had to be assumed.

    The `names` of its axes decide, or else the rules for a file that names none.
    """
    layout, notes = resolve(letters(names or [None] * len(shape)), shape, channels=channels)
    return layout, bool(notes)


def resolve(stored: str, shape: Sequence[int], *, channels: bool) -> tuple[str, list[str]]:
    """Return the layout for the axis letters that a reader gave, and a note on any assumption.

    Only C may repeat. `channels` says whether a short unnamed axis may be taken for channels.
    """
    layout = [_MEANINGS.get(axis, "?" if axis in _UNNAMED else "other") for axis in stored]
    for index in _droppable(stored, shape):
        layout[index] = DROPPED
    for index, letter in enumerate(layout):
        if letter in "TPZYX" and letter in layout[:index]:
            layout[index] = "other"
    assumed = any(letter in ("?", "other") for letter in layout)
    _guess(layout, shape, channels)
    text = "".join(layout)
    if "X" not in layout or "Y" not in layout:
        raise ReadError(f"an array of shape {tuple(shape)} is not an image: it needs Y and X axes")
    kept = tuple(n for n, letter in zip(shape, text, strict=True) if letter != DROPPED)
    note = Note(
        f"the file does not say what every axis of {kept} is; assumed {text.replace(DROPPED, '')}",
        "--axes changes that",
    )
    return text, [note] if assumed and len(kept) > 2 else []


def override(given: str, stored: str, shape: Sequence[int]) -> str:
    """Return the layout for the axes that the user named, with or without those of length 1."""
    named = given.upper().replace("S", "C")
    single = named.replace("C", "")
    if set(named) - set(ORDER) or len(set(single)) < len(single) or not {*"YX"} <= set(single):
        raise ReadError(f"axes {given!r} must be distinct letters of {ORDER}, Y and X among them")
    if len(named) != len(shape):
        dropped = _droppable(stored, shape)
        kept = tuple(n for index, n in enumerate(shape) if index not in dropped)
        if len(named) != len(kept):
            raise ReadError(f"axes {given!r} need one letter for each axis of the stored {kept}")
        remaining = iter(named)
        named = "".join(DROPPED if i in dropped else next(remaining) for i in range(len(shape)))
    return "".join(
        DROPPED if n == 1 and letter not in "YX" else letter
        for letter, n in zip(named, shape, strict=True)
    )


def _droppable(stored: str, shape: Sequence[int]) -> list[int]:
    """Return the indices of the axes of length 1 other than Y and X, leaving at least two axes."""
    single = [i for i, n in enumerate(shape) if n == 1 and stored[i] not in "YX"]
    return single[: max(len(shape) - 2, 0)]


def _guess(layout: list[str], shape: Sequence[int], channels: bool) -> None:
    """Give letters, in place, to the axes of a layout that are marked "?" or "other".

    A short unnamed axis ("?") becomes C, and the rest X, Y, Z, T and P from the last axis back. An
    axis with some other meaning becomes P or T.
    """
    unnamed = [index for index, letter in enumerate(layout) if letter == "?"]
    missing = [letter for letter in "XY" if letter not in layout]
    if channels and "C" not in layout and len(unnamed) > len(missing):
        leading = unnamed[: len(unnamed) - len(missing)]
        short = [index for index in (unnamed[-1], *reversed(leading)) if shape[index] <= _MAX_SHORT]
        before = [shape[index] for index in unnamed[-3:-1]]
        last = shape[unnamed[-1]]
        if not short and missing and last <= min(_MAX_BANDS, min(before) // _MAX_SHORT):
            short = unnamed[-1:]
        if short:
            layout[short[0]] = "C"
    for kind, candidates in (("?", "XYZTP"), ("other", "PT")):
        for index in reversed(range(len(layout))):
            if layout[index] == kind:
                free = [letter for letter in candidates if letter not in layout]
                if not free:
                    raise ReadError(
                        f"shape {tuple(shape)} has more axes than {ORDER}; save a part of the "
                        "image, or name them with --axes, where C may repeat"
                    )
                layout[index] = free[0]
