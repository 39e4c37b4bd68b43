"""Arrays that may be lazy: reading them, and keeping those that are too large to hold."""

import shutil
import tempfile
import weakref
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._segment.options import Report
from ..io._model import Array


def is_loaded(array: Array) -> bool:
    return isinstance(array, np.ndarray)


def sliceable(array: Any) -> Array:
    """A NumPy or a Dask array, which can be sliced and transposed without reading it."""
    if hasattr(array, "dims"):  # xarray
        array = array.data
    if is_loaded(array) or hasattr(array, "__dask_graph__"):
        return array
    import dask.array as da

    # Dask aligns "auto" chunks with those of a Zarr array, but makes them too large to preview.
    native = type(array).__module__.partition(".")[0] == "zarr"
    return da.from_array(array, array.chunks if native else "auto", name=False, asarray=True)


def fetch(array: Array, report: Report, stage: str = "reading") -> Array:
    """An array as NumPy, with a chance to cancel after each chunk."""
    if not hasattr(array, "__dask_graph__"):
        return np.asanyarray(array)

    def after_task(key: Any, result: Any, graph: Any, state: dict[str, Any], worker: Any) -> None:
        report(min(len(state["finished"]) / len(state["dependencies"]), 1), stage)

    return np.asanyarray(array.compute(callbacks=[(None, None, None, after_task, None)]))


def on_cluster(array: Array) -> bool:
    """Whether a `distributed` client would compute the array."""
    if is_loaded(array):
        return False
    from dask.base import get_scheduler

    return hasattr(getattr(get_scheduler(collections=[array]), "__self__", None), "persist")


def on_disk(shape: tuple[int, ...], chunks: tuple[int, ...], dtype: DTypeLike) -> Any:
    """A Zarr array of zeros whose folder goes when the array does, or when Python exits."""
    import zarr

    folder = tempfile.mkdtemp(prefix="fuzzyslic-", suffix=".zarr")
    chunks = tuple(map(min, chunks, shape))
    kind = np.dtype(dtype)
    array = zarr.create_array(folder, shape=shape, dtype=kind, chunks=chunks, fill_value=0)
    weakref.finalize(array.store, shutil.rmtree, folder, ignore_errors=True)
    return array
