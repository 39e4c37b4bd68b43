"""Run a batch of images on threads or on a Dask cluster, and go on when one of them fails."""

from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext

from .._utils.arrays import is_loaded
from ..io import Image
from ..io._outputs import Outputs
from ._console import Console
from ._inputs import Input


def for_each(
    jobs: Sequence[tuple[Input, Outputs]],
    work: Callable[[Input, Outputs], None],
    options: Namespace,
    console: Console,
) -> int:
    """Call `work` on every job, report those that fail, and return the exit status."""
    failed = []
    with _cluster(options.scheduler):
        for source, outputs in jobs:
            try:
                work(source, outputs)
            except Exception as error:
                console.fail(error, source)
                failed.append(str(source))
    if len(jobs) > 1 and failed:
        console.say(f"{len(failed)} of {len(jobs)} inputs failed: {', '.join(failed)}")
    return 1 if failed else 0


def threads(image: Image, options: Namespace) -> AbstractContextManager[object]:
    """Return a context that computes a lazy image on ``--workers`` threads, unless on a cluster."""
    if options.scheduler or is_loaded(image.pixels):
        return nullcontext()
    import dask.config

    return dask.config.set(scheduler="threads", num_workers=options.workers)


@contextmanager
def _cluster(address: str | None) -> Iterator[None]:
    """Stay connected to the Dask scheduler at `address`, if one is given, within the context."""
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
