"""Where the work runs, and going on with a batch when one of its images fails."""

from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import TypeVar

from .._utils.arrays import is_loaded
from ..io import Image
from ._console import Console
from ._inputs import Input

Where = TypeVar("Where")


def for_each(
    jobs: Sequence[tuple[Input, Where]],
    work: Callable[[Input, Where], None],
    options: Namespace,
    console: Console,
) -> int:
    """Do every job, and return the exit status."""
    failed = []
    with _cluster(options.scheduler):
        for source, where in jobs:
            try:
                work(source, where)
            except Exception as error:
                console.fail(error, source)
                failed.append(str(source))
    if len(jobs) > 1 and failed:
        console.say(f"{len(failed)} of {len(jobs)} inputs failed: {', '.join(failed)}")
    return 1 if failed else 0


def threads(image: Image, options: Namespace) -> AbstractContextManager[object]:
    """Unless there is a cluster, have lazy arrays computed here, on that many threads."""
    if options.scheduler or is_loaded(image.pixels):
        return nullcontext()
    import dask.config

    return dask.config.set(scheduler="threads", num_workers=options.workers)


@contextmanager
def _cluster(address: str | None) -> Iterator[None]:
    if address is None:
        yield
        return
    try:
        from distributed import Client
    except ImportError:
        raise ImportError("--scheduler needs Dask's client: pip install distributed") from None
    try:
        client = Client(address)
    except (OSError, ValueError) as error:
        raise OSError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        if not client.nthreads():
            raise OSError(f"the Dask scheduler at {address} has no workers; start some first")
        yield
