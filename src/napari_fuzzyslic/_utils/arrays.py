"""Arrays that may be lazy: reading them, and keeping those that are too large to hold."""

import sys
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .progress import Report
from .types import AnyArray

#: Arrays of up to this many values are handled in memory, without Dask.
IN_MEMORY = 2**26


def is_loaded(array: AnyArray) -> bool:
    return isinstance(array, np.ndarray)


def is_lazy(array: AnyArray) -> bool:
    return hasattr(array, "__dask_graph__")


def as_array(array: Any, *, load: bool = False) -> AnyArray:
    """Convert any array to NumPy or Dask, which can be sliced and transposed without reading it.

    A Zarr array is always lazy. Other array-likes, such as HDF5 datasets, are lazy unless `load`.
    """
    libraries = {kind.__module__.partition(".")[0] for kind in type(array).__mro__}
    if "xarray" in libraries and hasattr(array, "data_vars"):
        raise TypeError("an xarray Dataset cannot be used here; give one of its variables")
    if "xarray" in libraries or (hasattr(array, "dims") and hasattr(array, "data") and not load):
        return as_array(array.data, load=load)
    if isinstance(array, list | tuple) and any(map(np.ma.isMaskedArray, array)):
        return np.ma.stack(array)
    if is_lazy(array) or np.ma.isMaskedArray(array) or (is_loaded(array) and not load):
        return array
    is_zarr, is_array = "zarr" in libraries, hasattr(array, "shape") and hasattr(array, "dtype")
    if is_loaded(array) or not is_array or (load and not is_zarr):
        return np.asarray(array)
    import dask.array as da

    # Dask aligns "auto" chunks with those of a Zarr array, but makes them too large to preview.
    return da.from_array(array, array.chunks if is_zarr else "auto", name=False, asarray=True)


def fetch(array: AnyArray, report: Report, stage: str = "reading") -> AnyArray:
    """Load an array into NumPy, reporting progress after each of its tasks."""
    if not is_lazy(array):
        return np.asanyarray(array)

    def after_task(key: Any, result: Any, graph: Any, state: dict[str, Any], worker: Any) -> None:
        report(min(len(state["finished"]) / len(state["dependencies"]), 1), stage)

    return np.asanyarray(array.compute(callbacks=[(None, None, None, after_task, None)]))


def active_client() -> Any:
    """Return the `distributed` client that would compute a Dask array, or None."""
    if "distributed" not in sys.modules:
        return None
    from dask.base import get_scheduler

    client = getattr(get_scheduler(), "__self__", None)
    return client if hasattr(client, "persist") else None


def on_cluster(array: AnyArray) -> bool:
    """Whether a `distributed` cluster would compute the array."""
    return is_lazy(array) and active_client() is not None


def read_on_one_thread(array: AnyArray) -> bool:
    """Whether the array is lazy, and Dask is set to run one task at a time.

    People set that for readers that are not safe on several threads.
    """
    if not is_lazy(array):
        return False
    import dask
    from dask.base import get_scheduler

    return get_scheduler() is dask.get or dask.config.get("num_workers", None) == 1


def on_disk(shape: tuple[int, ...], chunks: tuple[int, ...], dtype: DTypeLike) -> Any:
    """Create a temporary Zarr array of zeros, deleted once unused or when Python exits."""
    import zarr

    from .temporary_store import TemporaryStore

    store, chunks = TemporaryStore.create(), tuple(map(min, chunks, shape))
    return zarr.create_array(store, shape=shape, dtype=np.dtype(dtype), chunks=chunks, fill_value=0)
