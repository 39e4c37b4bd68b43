"""What every format's writer is given."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._model import Array, Image
from .._windows import batches, label_block
from .atomic import staged

Window: TypeAlias = tuple[slice, ...]
#: Hears what fraction of the work is done, and may raise to cancel it.
Tick: TypeAlias = Callable[[float], object]
#: Stands in where a table is written without its image.
NO_IMAGE = Image(np.empty((0, 0)), "YX")


@dataclass(frozen=True)
class Job:
    """One output. A table on its own has no labels."""

    path: Path
    image: Image
    record: dict[str, Any]
    overwrite: bool
    tick: Tick
    labels: Array = None
    table: Any = None

    def staged(self, then: Callable[[], None] | None = None) -> AbstractContextManager[Path]:
        return staged(self.path, self.image, self.overwrite, then=then)


def blocks(
    labels: Array, tick: Tick, windows: Iterable[Window] | None = None
) -> Iterator[tuple[Window, NDArray[np.int32]]]:
    """Compute the labels a window at a time."""
    done = 0
    for window in windows or batches(labels):
        block = label_block(labels, window)
        done += block.size
        tick(done / math.prod(labels.shape))
        yield window, block
