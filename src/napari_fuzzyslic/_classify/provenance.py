"""Checksums by which a class map records its classifier, and the strokes that trained that."""

import re
import zlib
from collections import Counter
from typing import Any

import numpy as np

from .._utils.types import Array, Shape

#: The most checksums of strokes that a classifier keeps.
MOST_CHECKSUMS = 256
#: Strokes have a checksum for each class in each square of this side.
_SIDE = 32
#: The bits in the hash of a square, and in a checksum.
_BITS = 24


def position_sums(groups: Array, rows: Array, columns: Array) -> Counter[int]:
    """Hash the positions of pixels, and add the hashes up for each group in each square.

    A key is the group above the `_BITS` of the square's hash, and a value the number of pixels
    above 64 bits of their sum. The results of tiles add up to their frame's, however it is cut.
    """
    distinct, at = np.unique(groups, return_inverse=True)
    keys, at, counts = np.unique(
        at << _BITS | _hashed(rows // _SIDE, columns // _SIDE),
        return_inverse=True,
        return_counts=True,
    )
    sums = np.zeros(len(keys), np.int64)
    np.add.at(sums, at, _hashed(rows, columns))
    fields = (distinct[keys >> _BITS], keys % 2**_BITS, counts, sums)
    found = zip(*(each.tolist() for each in fields), strict=True)
    return Counter({group << _BITS | square: n << 64 | total for group, square, n, total in found})


def checksums(sums: Counter[tuple[int, int]]) -> list[str]:
    """Return `position_sums`, by frame and key, as distinct texts in the order of their squares."""
    return sorted({_text(key, total) for (_, key), total in sums.items()})


def provenance(trained: Any) -> dict[str, str]:
    """Return the settings that the maps of a `TrainedModel` record about it."""
    content = [repr(trained.names).encode(), *(each.tobytes() for each in trained.model.forest)]
    return {"classifier": f"{zlib.crc32(b''.join(content)):08x}", "strokes": trained.strokes}


class StrokeMatch:
    """Find how much of a reference has the pixels of the `recorded` strokes, on a grid of `shape`.

    Where the record was cut short, only the squares that it could hold are compared.
    """

    def __init__(self, recorded: str, shape: Shape) -> None:
        self._shape = shape
        self._known = set(re.findall(r"\b[0-9a-f]{12}\b", recorded))
        self._squares = sorted(int(text, 16) >> _BITS for text in self._known)
        self._last = self._squares[-1] if len(self._known) >= MOST_CHECKSUMS else 2**_BITS
        self._compared = 0
        self._sums = Counter[int]()
        self._areas: dict[int, int] = {}  # of squares, which are smaller at the grid's edges

    def add(self, groups: Array, rows: Array, columns: Array) -> None:
        """Add pixels of the reference, given a number for the class and frame of each."""
        if not self._known:
            return
        squares = _hashed(rows // _SIDE, columns // _SIDE)
        self._compared += int(np.count_nonzero(squares <= self._last))
        near = np.flatnonzero(np.isin(squares, self._squares))
        self._sums.update(position_sums(groups[near], rows[near], columns[near]))
        for at in near[np.unique(squares[near], return_index=True)[1]]:
            rest = np.subtract(self._shape, np.array([rows[at], columns[at]]) // _SIDE * _SIDE)
            self._areas[int(squares[at])] = int(rest.clip(max=_SIDE).prod())

    def share(self) -> float:
        """Return the share of the pixels that are in squares with the strokes' checksums.

        Those that one class fills do not count, since any two masks have such squares in common.
        """
        same, filled = 0, 0
        for key, total in self._sums.items():
            if _text(key, total) in self._known:
                count = total >> 64
                is_filled = count % self._areas[key % 2**_BITS] == 0
                same, filled = (same, filled + count) if is_filled else (same + count, filled)
        return same / max(self._compared - filled, 1)


def _text(key: int, total: int) -> str:
    return f"{key % 2**_BITS:06x}{total % 2**_BITS:06x}"


def _hashed(rows: Array, columns: Array) -> Array:
    """Return a hash of `_BITS` for each position."""
    hashes = (rows.astype(np.uint64) << np.uint64(32)) + columns.astype(np.uint64) + np.uint64(1)
    for factor in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB):  # those of SplitMix64
        hashes = (hashes ^ hashes >> np.uint64(29)) * np.uint64(factor)
    return np.asarray(hashes >> np.uint64(64 - _BITS), np.int64)
