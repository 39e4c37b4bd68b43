"""The `WriteJob` that every format's ``write`` function is given."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..._utils.progress import Report
from ..._utils.types import AnyArray, Box, Ints
from .._model import Image
from .._windows import batches, label_block
from .atomic import staged

#: Stands in where a table is written without its image.
NO_IMAGE = Image(np.empty((0, 0)), "YX")


@dataclass(frozen=True)
class WriteJob:
    """Everything needed to write one output: its path, its data and the record to store in it.

    `labels` is None for a table on its own, and `image` is `NO_IMAGE` if that table came without
    one. For the role ``"probabilities"``, `labels` holds those as float32.
    """

    path: Path
    image: Image
    record: dict[str, Any]
    overwrite: bool
    report: Report
    labels: AnyArray = None
    table: Any = None

    @property
    def channels(self) -> list[str]:
        """The names along the axis C, if `labels` holds probabilities; else there are none."""
        return list(self.record.get("channels", ()))

    @property
    def axes(self) -> str:
        """The axes of `labels`."""
        return str(self.record.get("axes", self.image.label_axes))

    def staged(self, then: Callable[[], None] | None = None) -> AbstractContextManager[Path]:
        """Return a context that gives the path to write at; see `atomic.staged`."""
        return staged(self.path, self.image, self.overwrite, then=then)


def blocks(
    labels: AnyArray, report: Report, windows: Iterable[Box] | None = None
) -> Iterator[tuple[Box, Ints]]:
    """Yield each window of the labels with its computed block, and report progress."""
    done = 0
    for window in windows or batches(labels):
        block = label_block(labels, window)
        done += block.size
        report(done / math.prod(labels.shape), "writing")
        yield window, block
