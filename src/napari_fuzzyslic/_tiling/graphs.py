"""Convert Dask arrays to task graphs and back, by Dask's protocol for collections."""

import uuid
from collections.abc import Sequence
from functools import partial
from typing import Any, TypeAlias

import dask.array as da
import numpy as np
from dask.base import optimize

from .._utils.arrays import active_client
from .._utils.types import Array, Shape

TaskGraph: TypeAlias = dict[Any, Any]


def chunks_of(arrays: Sequence[Any]) -> tuple[TaskGraph, list[list[Any]]]:
    """Return one graph for arrays that are chunked alike, and each chunk's key in each array.

    The graph is optimised, except for a cluster: that changes the task of a key, which a cluster
    that still knows the key cannot take.
    """
    plans_queries = da.Array is not da.core.Array  # such an array optimises its own graph
    if (fuse := not active_client()) and not plans_queries:
        arrays = optimize(*arrays)
    graph, keys = TaskGraph(), [_flat(array.__dask_keys__()) for array in arrays]
    for array, own in zip(arrays, keys, strict=True):
        tasks = array.__dask_graph__()
        graph.update(tasks if fuse or plans_queries else tasks.cull(own))
    return graph, list(map(list, zip(*keys, strict=True)))


def array_of(
    tasks: Sequence[Any], graph: TaskGraph, chunks: Sequence[Shape], dtype: type, name: str
) -> Any:
    """Build a Dask array with one of `tasks` for each chunk. They may use the keys of `graph`."""
    name = f"{name}-{uuid.uuid4().hex}"
    # Built as `persist` would, which holds whether or not Dask plans its queries.
    template = da.empty(tuple(map(sum, chunks)), chunks=tuple(chunks), dtype=dtype)
    template = template.map_blocks(
        partial(_named, name), name=name, meta=np.empty((0,) * len(chunks), dtype)
    )
    rebuild, arguments = template.__dask_postpersist__()
    return rebuild(
        graph | dict(zip(_flat(template.__dask_keys__()), tasks, strict=True)), *arguments
    )


def _named(name: str, block: Array) -> Array:
    """Stand in for the template's tasks, with an argument that makes its name unique."""
    return block


def _flat(keys: Any) -> list[Any]:
    return [key for each in keys for key in _flat(each)] if isinstance(keys, list) else [keys]
