"""Pair each image with its own file of strokes, by their names."""

import logging
import os
import re
from collections.abc import Callable, Sequence
from itertools import takewhile
from pathlib import PurePath
from typing import Any, TypeVar

from ..io._remote import without_credentials

_logger = logging.getLogger("napari_fuzzyslic")
_ENDING = re.compile(r"(\.ome|\.seg|\.shp)?\.[a-z]\w*(\.gz)?$", re.IGNORECASE)
Words = list[int | str]
Name = TypeVar("Name", Words, str)


def paired(images: Sequence[Any], strokes: Sequence[Any]) -> list[int]:
    """Return the index of each image's strokes. One item of strokes serves all the images.

    Files are paired by name where that is possible, and everything else in the order given.
    """
    if len(strokes) == 1:
        return [0] * len(images)
    if len(strokes) != len(images):
        raise ValueError(
            f"there are {len(images)} images and {len(strokes)} files of strokes; give one for "
            "each image, named after it or in the same order"
        )
    order = list(range(len(images)))
    if not all(isinstance(each, str | os.PathLike) for each in (*images, *strokes)):
        return order
    ours, theirs = ([str(without_credentials(each)) for each in side] for side in (images, strokes))
    stems = [[_words(PurePath(path).name) for path in side] for side in (ours, theirs)]
    keys = [_distinctive(list(map(_words, side))) for side in (ours, theirs)]
    # img1 is in img1_labels; failing that, raw_01 and mask_1 differ from their fellows alike.
    named = _matches(stems[0], stems[1], lambda a, b: len(a) * _holds(b, a))
    alike = _matches(keys[0], keys[1], lambda a, b: a == b)
    # These say less, as in s1_dapi with s1_mask or liver with livermask, so must pair them all.
    letters = [[_stem(PurePath(path).name) for path in side] for side in (ours, theirs)]
    loose = _matches(keys[0], keys[1], _shared_start), _matches(letters[0], letters[1], _begins)
    pairs = max(named, alike, *(each for each in loose if len(each) == len(order)), key=len)
    spare = [at for at in order if at not in pairs.values()]
    guessed = dict(zip((at for at in order if at not in pairs), spare, strict=True))
    for image, drawn in guessed.items() if pairs else ():
        if all(any(isinstance(w, int) for w in key) for key in (keys[0][image], keys[1][drawn])):
            raise ValueError(
                f"no strokes are named after {ours[image]}, and no image after {theirs[drawn]}; "
                "give each image its own strokes and name them after it, or leave it out"
            )
    found = [(pairs | guessed)[at] for at in order]
    if pairs and guessed:
        listed = ", ".join(f"{ours[image]} with {theirs[at]}" for image, at in guessed.items())
        _logger.warning("paired what was left over, though the names differ: %s", listed)
    elif found != order and len(named) < len(order):
        listed = ", ".join(
            f"{ours[at]} with {theirs[found[at]]}" for at in order if found[at] != at
        )
        _logger.warning("paired by name, not in the order given: %s", listed)
    return found


def _stem(path: str) -> str:
    return _ENDING.sub("", path).casefold()


def _words(path: str) -> Words:
    """Split a path, less its ending, into words and numbers."""
    parts = re.findall(r"[0-9]+|[^\W\d_]+", _stem(path))
    return [int(part) if part.isascii() and part.isdigit() else part for part in parts]


def _distinctive(names: list[Words]) -> list[Words]:
    """Remove the words that all names begin with, and those that all end with."""
    for _ in range(2):
        shared = _shared_start(*names)
        names = [name[shared:][::-1] for name in names]
    return names


def _shared_start(*names: Words) -> int:
    """Return how many words all the names begin with."""
    return len(list(takewhile(lambda words: len(set(words)) == 1, zip(*names, strict=False))))


def _begins(part: str, name: str) -> int:
    """Return the length of `part` if it begins `name`, is not short and cuts no number; else 0."""
    cuts = name[len(part) - 1 : len(part) + 1].isdigit() and name != part
    return len(part) if len(part) > 2 and name.startswith(part) and not cuts else 0


def _holds(name: Words, part: Words) -> bool:
    return any(name[at : at + len(part)] == part for at in range(len(name)))


def _matches(
    images: list[Name], strokes: list[Name], score: Callable[[Name, Name], int]
) -> dict[int, int]:
    """Return the strokes' index for each image that is the one best match of just one of them."""
    claims: dict[int, list[int]] = {}
    for at, name in enumerate(strokes):
        scores = [score(image, name) for image in images]
        if max(scores) and scores.count(max(scores)) == 1:
            claims.setdefault(scores.index(max(scores)), []).append(at)
    return {image: found[0] for image, found in claims.items() if len(found) == 1}
