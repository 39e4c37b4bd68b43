"""Checksums by which a class map records its classifier, and the strokes that trained that."""

import zlib
from collections import Counter
from typing import Any

import numpy as np

from .._utils.types import Array

#: The most checksums of strokes that a classifier keeps.
MOST_CHECKSUMS = 256


def position_sums(groups: Array, rows: Array, columns: Array) -> Counter[int]:
    """Hash the positions of pixels, and add the hashes up in each group.

    The sums of tiles add up to that of their frame, however it is cut.
    """
    hashes = (rows.astype(np.uint64) << np.uint64(32)) + columns.astype(np.uint64) + np.uint64(1)
    for factor in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB):  # those of SplitMix64
        hashes = (hashes ^ hashes >> np.uint64(29)) * np.uint64(factor)
    keys, at = np.unique(groups, return_inverse=True)
    sums = np.zeros(len(keys), np.uint64)
    np.add.at(sums, at, hashes >> np.uint64(32))
    return Counter(dict(zip(keys.tolist(), sums.tolist(), strict=True)))


def checksums(sums: Counter[Any]) -> list[str]:
    """Return sums of `position_sums` as distinct, sorted texts."""
    return sorted({f"{each % 2**32:08x}" for each in sums.values()})


def provenance(trained: Any) -> dict[str, str]:
    """Return the settings that the maps of a `TrainedModel` record about it."""
    content = [repr(trained.names).encode(), *(each.tobytes() for each in trained.model.forest)]
    return {"classifier": f"{zlib.crc32(b''.join(content)):08x}", "strokes": trained.strokes}
