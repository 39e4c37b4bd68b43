"""Find the channels that a classifier was trained on among those of another image."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

#: Names that are all numbers this high are wavelengths, and not the places of unnamed channels.
_WAVELENGTH = 200
_NUMBERED = re.compile(r"(.+)_\d+")


def has_names(channels: Sequence[str]) -> bool:
    """Return whether channels are called anything but their index."""
    others = [name for at, name in enumerate(channels) if name != str(at)]
    is_text = not all(name.isdecimal() for name in others)
    return is_text or min(map(int, others), default=0) >= _WAVELENGTH


def find_channels(
    wanted: Sequence[str], found: Sequence[str], recorded: Sequence[Any] | None, chosen: bool
) -> tuple[int, ...] | None:
    """Return the index in `found` of each `wanted` channel, or None if they cannot be told.

    `recorded` is the choice of channels that was given for training. If `found` were `chosen` by
    the caller, they may have any names.
    """
    in_order = tuple(range(len(found))) if len(found) == len(wanted) else None
    if has_names(wanted) and has_names(found):
        if chosen:
            return in_order and (_by_name(wanted, found, chosen) or in_order)
        return _by_name(wanted, found)
    if chosen or tuple(wanted) == tuple(found):
        return in_order
    if not _is_plain(wanted) and {*wanted} == {*found}:
        return _by_name(wanted, found)
    is_whole = has_names(found) or _is_plain(found)  # not a choice that was made on reading
    if is_whole and recorded and all(type(at) is int and at < len(found) for at in recorded):
        return tuple(at % len(found) for at in recorded)
    return in_order


def find_chosen(
    chosen: Sequence[str], among: Sequence[str], found: Sequence[str]
) -> tuple[int, ...] | None:
    """Return the index in `found` of channels that were `chosen` `among` those of another file.

    A name that repeats is matched by which of its uses it is. Returns None if any is not found.
    """
    ours, theirs = _as_stored(among), _as_stored(found)
    if {*chosen} <= {*among}:
        for spelt in (str, str.casefold):
            keys, places = _keys([*map(spelt, ours)]), _keys([*map(spelt, theirs)])
            wanted = [keys[among.index(name)] for name in chosen]
            if {*wanted} <= {*places}:
                return tuple(map(places.index, wanted))
        if ours != [*among] and theirs != [*found]:  # equal indices would be mere chance
            return None
    return tuple(map(found.index, chosen)) if {*chosen} <= {*found} else None


def _as_stored(names: Sequence[str]) -> list[str]:
    """Return all of a file's channel names, less the indices that were added as some repeat."""
    stems = [name.removesuffix(f"_{at}") for at, name in enumerate(names)]
    is_indexed = len({*stems}) < len(stems) and all(map(str.__ne__, stems, names))
    return stems if is_indexed else [*names]


def _is_plain(names: Sequence[str]) -> bool:
    return list(names) == [str(index) for index in range(len(names))]


def _by_name(
    wanted: Sequence[str], found: Sequence[str], chosen: bool = False
) -> tuple[int, ...] | None:
    """Match names as they are, or else in any case, or else less the numbers of repeated names."""
    folded = [[name.strip().casefold() for name in names] for names in (wanted, found)]
    # Any number but a channel's index is part of its name, as in CD_3.
    is_indexed = chosen or all(name.endswith(f"_{at}") for at, name in enumerate(found))
    stems = _unnumbered(folded[0]), _unnumbered(folded[1]) if is_indexed else folded[1]
    for ours, theirs in ((wanted, found), folded, stems):
        keys, places = _keys(ours), {key: at for at, key in enumerate(_keys(theirs))}
        if all(key in places for key in keys):
            return tuple(places[key] for key in keys)
    return None


def _unnumbered(names: list[str]) -> list[str]:
    """Remove the index that readers add to every name of a file in which some name repeats."""
    stems = [match[1] for match in map(_NUMBERED.fullmatch, names) if match]
    return stems if len(stems) == len(names) and len({*stems}) > 1 else names


def _keys(names: Sequence[str]) -> list[tuple[str, int, int]]:
    """Return each name with which of its uses this is, and of how many."""
    uses = Counter(names)
    return [(name, names[:at].count(name), uses[name]) for at, name in enumerate(names)]
