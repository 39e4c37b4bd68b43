"""Compute a Dask array with progress and prompt cancellation, locally or on a cluster."""

import contextlib
from collections.abc import Sequence
from typing import Any

import dask.array as da
import numpy as np
from dask.base import get_scheduler

from ..core.arrays import Array
from .runner import Tick

#: Seconds between two looks at a cluster's progress.
_POLL = 0.2


class _Cancelled(BaseException):
    """Carries what the progress callback raised past the search for an unreadable chunk."""


def compute(array: Any, sources: Sequence[Any], workers: int | None, tick: Tick) -> Array:
    """Compute `array`. If that fails because a chunk of a source does, name the chunk."""

    def guarded(done: float) -> None:
        try:
            tick(done)
        except Exception as reason:
            raise _Cancelled(reason) from None

    try:
        return _compute(array, workers, guarded)
    except _Cancelled as cancelled:
        reason = cancelled.args[0]
    except Exception as error:
        reason = error
        with contextlib.suppress(_Cancelled):
            for source in sources:
                _blame_chunk(source, workers, lambda done: guarded(0))
    raise reason


def _compute(array: Any, workers: int | None, tick: Tick) -> Array:
    client = getattr(get_scheduler(collections=[array]), "__self__", None)
    if hasattr(client, "persist"):
        return _on_cluster(array, client, tick)

    def finished(key: Any, result: Any, graph: Any, state: dict[str, Any], worker: Any) -> None:
        done = len(state["finished"])
        tick(done / (done + sum(len(state[kind]) for kind in ("ready", "waiting", "running"))))

    # Passed to this call alone: a callback entered as a context would see every thread's graphs.
    callbacks = [(None, None, None, finished, None)]
    return array.compute(callbacks=callbacks, num_workers=workers)  # type: ignore[no-any-return]


def _on_cluster(array: Any, client: Any, tick: Tick) -> Array:
    import distributed

    persisted = client.persist(array)
    futures = pending = distributed.futures_of(persisted)
    try:
        while pending:
            with contextlib.suppress(TimeoutError):
                distributed.wait(pending, timeout=_POLL)
            for future in pending:
                if future.status == "error":
                    future.result()
            pending = [future for future in pending if not future.done()]
            tick(1 - len(pending) / len(futures))
        return client.compute(persisted).result()  # type: ignore[no-any-return]
    finally:
        for future in futures:  # the scheduler drops the tasks that nobody wants any more
            future.release()


def _touch(block: Array) -> Array:
    return np.zeros((1,) * block.ndim, bool)


def _blame_chunk(source: Any, workers: int | None, tick: Tick) -> None:
    """Raise an error that names an unreadable chunk, if there is one, found by halving.

    Dask passes on a task's exception but not its key, and by then the read has been fused
    with other work.
    """
    touched = da.map_blocks(_touch, source, chunks=(1,) * source.ndim, dtype=bool)

    def failure(blocks: list[slice]) -> Exception | None:
        try:
            _compute(touched[tuple(blocks)], workers, tick)
        except Exception as error:
            return error
        return None

    suspects = [slice(0, count) for count in source.numblocks]
    if failure(suspects) is None:
        return
    for axis in range(source.ndim):
        while (side := suspects[axis]).stop - side.start > 1:
            middle = (side.start + side.stop) // 2
            suspects[axis] = slice(side.start, middle)
            if failure(suspects) is None:
                suspects[axis] = slice(middle, side.stop)
    if (cause := failure(suspects)) is not None:
        index = tuple(side.start for side in suspects)
        pixels = ", ".join(
            f"{sum(sides[:i])}:{sum(sides[: i + 1])}"
            for sides, i in zip(source.chunks, index, strict=True)
        )
        raise OSError(
            f"chunk {index} of the input, pixels [{pixels}], cannot be read "
            f"({type(cause).__name__}: {cause}); restore or rewrite that part of the source"
        ) from cause
