"""Name each axis of a layer with a letter of ``TPZYXC``, and reorder arrays to match."""

import itertools
from contextlib import suppress
from typing import Any

import numpy as np

from ..._utils.types import AnyArray
from ...io._metadata.axes import guess_axes
from ...io._model import ORDER, SPATIAL

_WORDS = dict(zip(ORDER, ("time", "position", "depth", "y", "x", "channel"), strict=True))


def is_valid(axes: str, ndim: int) -> bool:
    """Return whether `axes` is `ndim` different axis letters, with YX or ZYX in that order."""
    space = "".join(axis for axis in axes if axis in SPATIAL)
    return len(axes) == len(set(axes) & set(ORDER)) == ndim and space in ("YX", SPATIAL)


def read_axes(shape: Any, names: Any, channels: bool) -> tuple[str, bool]:
    """Return the axis letters for a shape and its axis `names`, and whether they are a guess.

    `channels` says whether a guess may include a channel axis.
    """
    if len(shape) > len(ORDER):
        raise ValueError(
            f"the layer has {len(shape)} axes, and at most {len(ORDER)} can be read; "
            "split it into layers with fewer"
        )
    lengths = [max(n, 2) for n in shape]  # a layer keeps its axes of length 1
    channels = channels or len(shape) == len(ORDER)
    with suppress(ValueError):
        axes, guessed = guess_axes(lengths, [str(name) for name in names], channels=channels)
        if is_valid(axes, len(shape)):
            return axes, guessed and len(shape) > 2
    return guess_axes(lengths, channels=channels)[0], len(shape) > 2


def axes_of(layer: Any) -> tuple[str, bool]:
    """Return the likeliest axis letters of an Image layer, and whether they are a guess."""
    return read_axes(layer.data.shape[: layer.ndim], layer.axis_labels, channels=not layer.rgb)


def checked_axes(layer: Any, axes: str | None) -> str:
    """Return `axes` in capitals, or infer them if None. Raise ValueError if they do not fit."""
    if axes is None:
        shape, (axes, guessed) = layer.data.shape[: layer.ndim], axes_of(layer)
        # A script is not shown the guess, so a short stack is not taken for channels there.
        if guessed and "C" in axes[:-1] and shape[axes.index("C")] >= shape[0]:
            axes = read_axes(shape, layer.axis_labels, channels=False)[0]
        axes = axes.replace("PT", "TP") if guessed else axes
    if not is_valid(str(axes).upper(), layer.ndim):
        raise ValueError(
            f"axes is {axes!r}; give {layer.ndim} different letters of {ORDER}, one for each axis "
            f"of '{layer.name}' apart from RGB, with Z, Y and X in that order"
        )
    return str(axes).upper()


def in_order(array: AnyArray, axes: str) -> AnyArray:
    """Transpose an array from a Labels layer's `axes` to the library's order.

    A C axis among `axes`, which has length 1, is dropped. Further trailing axes stay last.
    """
    if "C" in axes:
        array, axes = array[(slice(None),) * axes.index("C") + (0,)], axes.replace("C", "")
    order = sorted(range(len(axes)), key=lambda axis: ORDER.index(axes[axis]))
    return np.transpose(array, [*order, *range(len(axes), array.ndim)])


def from_order(array: AnyArray, axes: str) -> AnyArray:
    """Transpose labels from the library's order to `axes`, adding a C axis of length 1 if named."""
    held = sorted(axes, key=ORDER.index)
    return np.transpose(array[..., None] if "C" in axes else array, list(map(held.index, axes)))


def plausible_axes(layer: Any) -> list[str]:
    """Return the axis letters that the Axes menu offers for a layer, the likeliest first."""
    letters = "ZT" + "P" * (layer.ndim > 4)
    found = ["".join(lead) + "YX" for lead in itertools.permutations(letters, layer.ndim - 2)]
    if layer.ndim > 2 and not layer.rgb:
        for lead in itertools.permutations(letters, layer.ndim - 3):
            rest = "".join(lead) + "YX"
            found += [rest[:at] + "C" + rest[at:] for at in (*range(len(lead) + 1), len(rest))]
    return list(dict.fromkeys([axes_of(layer)[0], *found]))


def in_words(axes: str) -> str:
    """Spell axis letters out, as in "time, y, x"."""
    return ", ".join(_WORDS[axis] for axis in axes)
