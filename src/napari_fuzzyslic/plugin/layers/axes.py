"""What the axes of a layer mean, as one letter of ``TPZYXC`` for each."""

import itertools
from typing import Any

from ...io._model import ORDER, SPATIAL

_WORDS = dict(zip(ORDER, ("time", "position", "depth", "y", "x", "channel"), strict=True))
_LETTERS = {name: axis for axis, word in _WORDS.items() for name in (axis.lower(), word)}
#: An unnamed axis between others is taken for channels if it is no longer than this.
_FEW_CHANNELS = 4


def is_valid(axes: str, ndim: int) -> bool:
    space = "".join(axis for axis in axes if axis in SPATIAL)
    return len(axes) == len(set(axes) & set(ORDER)) == ndim and space in ("YX", SPATIAL)


def named_axes(names: Any) -> str | None:
    """The axes that a layer's axis labels spell out, if they do."""
    axes = "".join(_LETTERS.get(str(name).lower(), "?") for name in names)
    return axes if is_valid(axes, len(axes)) else None


def guess_axes(layer: Any) -> str:
    """By the layer's axis labels, or else by its shape."""
    if named := named_axes(layer.axis_labels):
        return named
    if layer.ndim > len(ORDER):
        raise ValueError(
            f"'{layer.name}' has {layer.ndim} axes, and at most {len(ORDER)} can be read; "
            "split it into layers with fewer"
        )
    shape = layer.data.shape
    short = [a for a in range(1, layer.ndim - 2) if shape[a] <= min(_FEW_CHANNELS, shape[0] - 1)]
    if layer.ndim == len(ORDER) or (short and not getattr(layer, "rgb", False)):
        axes = list(plain_axes(layer.ndim - 1))
        axes.insert(min(short, key=shape.__getitem__, default=3), "C")
        return "".join(axes)
    return plain_axes(layer.ndim)


def plain_axes(ndim: int) -> str:
    """The usual meaning of that many axes, none of them channels."""
    return "TPZYX" if ndim == 5 else "TZYX"[-ndim:]


def checked_axes(layer: Any, axes: str | None) -> str:
    chosen = guess_axes(layer) if axes is None else str(axes).upper()
    if not is_valid(chosen, layer.ndim):
        raise ValueError(
            f"axes is {axes!r}; give {layer.ndim} different letters of {ORDER}, one for each axis "
            f"of '{layer.name}' apart from RGB, with Z, Y and X in that order"
        )
    return chosen


def plausible_axes(layer: Any) -> list[str]:
    """The readings to offer, the likeliest first."""
    letters = "ZT" + "P" * (layer.ndim > 4)
    found = ["".join(lead) + "YX" for lead in itertools.permutations(letters, layer.ndim - 2)]
    if layer.ndim > 2 and not layer.rgb:
        for lead in itertools.permutations(letters, layer.ndim - 3):
            rest = "".join(lead) + "YX"
            found += [rest[:at] + "C" + rest[at:] for at in (*range(len(lead) + 1), len(rest))]
    return list(dict.fromkeys([guess_axes(layer), *found]))


def in_words(axes: str) -> str:
    return ", ".join(_WORDS[axis] for axis in axes)
