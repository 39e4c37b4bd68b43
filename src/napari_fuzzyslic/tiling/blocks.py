"""Between Dask arrays and task graphs: a source's tiles as keys, and keys as an array."""

import uuid
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import dask.array as da
import numpy as np
from dask.base import optimize

from ..core.arrays import Array, Shape
from .plan import LEAST_SIDE, Plan

Graph: TypeAlias = dict[Any, Any]


class Blocks(NamedTuple):
    graph: Graph
    keys: list[list[Any]]  # for each tile, that of each array


def blocks_of(arrays: Sequence[Any], plan: Plan, halo: Shape | None = None) -> Blocks:
    """The tiles as (z, y, x, channel); with a halo, they may be followed by padding."""
    tiled = [_tiled(array, plan) for array in arrays]
    if halo is not None:
        tiled = [_overlapping(array, plan, halo) for array in tiled]
    return graph_of(tiled)


def graph_of(arrays: Sequence[Any]) -> Blocks:
    """The chunks of arrays that are chunked alike, with what they share computed once."""
    if da.Array is da.core.Array:  # an array that plans its queries does this by itself
        arrays = optimize(*arrays)
    graph = Graph()
    for array in arrays:
        graph.update(array.__dask_graph__())
    keys = (_flat(array.__dask_keys__()) for array in arrays)
    return Blocks(graph, list(map(list, zip(*keys, strict=True))))


def array_of(tasks: Sequence[Any], graph: Graph, plan: Plan, dtype: type, name: str) -> Any:
    """The array that has a task for each tile, which may lean on a graph."""
    name = f"{name}-{uuid.uuid4().hex}"
    # Built as `persist` would, which holds whether or not Dask plans its queries.
    model = da.empty(plan.shape, chunks=plan.tile, dtype=dtype)
    model = model.map_blocks(partial(_named, name), name=name, meta=np.empty((0, 0, 0), dtype))
    rebuild, arguments = model.__dask_postpersist__()
    return rebuild(graph | dict(zip(_flat(model.__dask_keys__()), tasks, strict=True)), *arguments)


def _named(name: str, block: Array) -> Array:
    return block


def _flat(keys: Any) -> list[Any]:
    return [key for each in keys for key in _flat(each)] if isinstance(keys, list) else [keys]


def _tiled(array: Any, plan: Plan) -> Any:
    chunks = (*plan.tile, -1)
    if not hasattr(array, "__dask_graph__"):
        array = da.from_array(array, chunks[: array.ndim], name=False, asarray=False)
    return (array if array.ndim == 4 else array[..., None]).rechunk(chunks)


def _overlapping(array: Any, plan: Plan, halo: Shape) -> Any:
    """`map_overlap` would merge a last tile thinner than the halo into its neighbour: pad it."""
    for axis, count in enumerate(plan.counts):
        *sides, last = array.chunks[axis]
        if count > 1 and last < LEAST_SIDE:
            extra = *array.chunks[:axis], (LEAST_SIDE - last,), *array.chunks[axis + 1 :]
            padding = da.zeros(tuple(map(sum, extra)), chunks=extra, dtype=array.dtype)
            array = da.concatenate([array, padding], axis).rechunk({axis: (*sides, LEAST_SIDE)})
    return da.map_overlap(
        np.asanyarray,
        array,
        depth=(*halo, 0),
        boundary="none",
        trim=False,
        allow_rechunk=False,
        meta=np.empty((0, 0, 0, 0), array.dtype),
    )
