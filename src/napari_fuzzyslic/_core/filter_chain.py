"""Run a chain of filters in one sweep down the rows, so that each finds its input in the cache.

The filters go back and forth between two buffers. Each trails the one before it by as many rows
as either reaches, so it neither reads what is yet to be written nor overwrites what is needed.
"""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from .._utils.types import Floats, Longs, Shape
from .arrays import new_planes
from .colour import row_to_lab
from .filters import blur_row, copy_row, flatten_row
from .jit import kernel

#: Rows that a filter does before the next one takes over.
_BATCH = 8


class FilterKind(IntEnum):
    """What a filter does. The comments say what each kind expects in `Filter.numbers`."""

    BLUR = 0  # numbers: the taps
    FLATTEN = 1  # its own weight, the share, and each channel's tolerance
    LAB = 2  # the weights of L and chroma; in place
    COPY = 3


_BLUR, _FLATTEN, _LAB = int(FilterKind.BLUR), int(FilterKind.FLATTEN), int(FilterKind.LAB)


class Filter(NamedTuple):
    """One filter of a chain. `step` is the (z, y, x) offset between the pixels that it reads."""

    kind: FilterKind
    numbers: Sequence[float] = ()
    step: Shape = (0, 0, 0)
    first: int = 0  # the channels before this are left alone

    @property
    def times(self) -> int:
        """The number of steps that the filter reaches to either side."""
        return len(self.numbers) - 1 if self.kind == FilterKind.BLUR else 1


class FilterChain(NamedTuple):
    """A sequence of filters, packed into tables that a kernel can read, with a row for each."""

    steps: Longs  # kind, the buffer that it reads, first, the count of numbers, times, and step
    numbers: Floats
    halo: Shape  # how far away a pixel can have an effect

    @classmethod
    def of(cls, filters: Sequence[Filter]) -> "FilterChain":
        """Pack filters into a chain, and work out which buffer each reads."""
        steps: list[Shape] = []
        buffer = start = 0
        longest = max((len(each.numbers) for each in filters), default=0)
        numbers = np.zeros((2 * len(filters), longest), np.float32)
        for each, following in zip(filters, [*filters[1:], None], strict=False):
            numbers[len(steps), : len(each.numbers)] = each.numbers
            steps.append((each.kind, buffer, each.first, len(each.numbers), each.times, *each.step))
            buffer ^= each.kind != FilterKind.LAB
            if not each.first:
                start = buffer
            elif buffer != start and (following is None or not following.first):
                # Bring the filtered channels back to the buffer that holds the others.
                steps.append((FilterKind.COPY, buffer, each.first, 0, 0, 0, 0, 0))
                buffer = start
        table = np.array(steps, np.int64).reshape(-1, 8)
        return cls(table, numbers, tuple((table[:, 4] @ np.abs(table[:, 5:])).tolist()))

    def run(self, planes: Floats, shape: Shape) -> Floats:
        """Filter the planes and return the result. The planes that are given are overwritten."""
        if not len(self.steps):
            return planes
        in_place = len(self.steps) == 1 and self.steps[0, 0] == _LAB
        buffers = planes, planes if in_place else new_planes(len(planes), shape)
        _run(*buffers, self.steps, self.numbers)
        return buffers[int(self.steps[-1, 1]) ^ int(self.steps[-1, 0] != _LAB)]


@kernel
def _run(first: Floats, second: Floats, steps: Longs, numbers: Floats) -> None:
    """Run a chain between two buffers, a few rows at a time, each filter trailing the last."""
    height, rows = first.shape[2], first.shape[1] * first.shape[2]
    front = lag = 0
    while front - lag < rows:
        lag = reach = 0
        for k in range(len(steps)):
            planes, out = (second, first) if steps[k, 1] else (first, second)
            own, step = numbers[k, : steps[k, 3]], (steps[k, 5], steps[k, 6], steps[k, 7])
            before, reach = reach, steps[k, 4] * (step[0] * height + step[1])
            lag += max(before, reach) if k else 0
            for row in range(max(front - lag, 0), min(front - lag + _BATCH, rows)):
                z, y = divmod(row, height)
                if steps[k, 0] == _BLUR:
                    blur_row(planes, out, steps[k, 2], z, y, step, own)
                elif steps[k, 0] == _FLATTEN:
                    flatten_row(planes, out, z, y, step, own)
                elif steps[k, 0] == _LAB:
                    row_to_lab(planes, z, y, own[0], own[1])
                else:
                    copy_row(planes, out, steps[k, 2], z, y)
        front += _BATCH
