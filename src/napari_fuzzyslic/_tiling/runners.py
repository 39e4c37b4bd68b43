"""Choose the runner that suits an image's arrays."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._utils.arrays import is_lazy
from .grid import TileGrid
from .runner import InputArrays, Runner
from .thread_runner import ThreadRunner
from .validity import Validity


def runner_for(
    source: InputArrays,
    grid: TileGrid,
    workers: int | None,
    validity: Validity,
    inputs: Sequence[Any] = (),
) -> Runner:
    """Return a `DaskRunner` if the pixels or labels are lazy, and otherwise a `ThreadRunner`.

    `inputs` are the arrays as the user gave them, to name an unreadable chunk in an error.
    """
    if is_lazy(source.pixels) or is_lazy(source.labels):
        from .dask_runner import DaskRunner

        return DaskRunner(source, grid, workers, validity, list(filter(is_lazy, inputs)))
    if is_lazy(source.mask):  # the image is in memory, so there is room for its mask
        source = source._replace(mask=np.asarray(source.mask))
    return ThreadRunner(source, grid, workers, validity)
