"""``fuzzyslic segment``."""

from argparse import Namespace
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

from .. import io
from ..io.writers.atomic import check_target, scratch_beside
from ..io.writers.labels import check_writable
from . import _reading
from ._console import Console
from ._frames import library_options, segment_frames
from ._targets import Job, plan


def run(options: Namespace, console: Console) -> int:
    jobs, failed = plan(options), []
    with _cluster(options.scheduler):
        for job in jobs:
            try:
                _segment(job, options, console)
            except Exception as error:
                console.fail(error, job.source)
                failed.append(str(job.source))
    if len(jobs) > 1 and failed:
        console.say(f"{len(failed)} of {len(jobs)} inputs failed: {', '.join(failed)}")
    return 1 if failed else 0


def _segment(job: Job, options: Namespace, console: Console) -> None:
    image = _reading.read(job.source, options, lazy=True if options.scheduler else None)
    for output in job.outputs:
        check_target(output, [*options.inputs, options.mask], options.overwrite)
        with scratch_beside(output):
            pass  # fails now, not after the work, if the folder cannot be written in
    check_writable(job.labels, image)
    settings = _settings(image, options)
    console.tell(f"{job.source}: read as {_reading.summary(image)}")
    if options.mask:
        keep = _reading.read_mask(options.mask, image)
        image = replace(image, valid=keep if image.valid is None else keep & image.valid)

    with scratch_beside(job.labels) as scratch:
        with _threads(image, options.workers, local=not options.scheduler):
            labels, counts, table = segment_frames(image, options, scratch, console.progress)
        console.progress(1, "writing")
        with _threads(image, options.workers, local=True):
            how = {"settings": settings, "overwrite": options.overwrite}
            io.write_labels(job.labels, labels, image, **how)
            if "features" in job.extras:
                io.write_features(job.extras["features"], table, image, overwrite=options.overwrite)
            for name, write in (("polygons", io.write_polygons), ("overlay", io.write_overlay)):
                if name in job.extras:
                    write(job.extras[name], labels, image, **how)

    count = " to ".join(map(str, sorted({min(counts), max(counts)})))
    each = f" in each of {len(counts)} frames" * (len(counts) > 1)
    noun = "superpixel" if count == "1" else "superpixels"
    console.tell(f"{count} {noun}{each}: wrote {', '.join(map(str, job.outputs))}")


def _settings(image: io.Image, options: Namespace) -> dict[str, Any]:
    """Enough to make the same labels again. Files go by name alone, as outputs get shared."""
    return {
        **library_options(image, options),
        "unit": image.unit,
        "per_slice": options.per_slice,
        "source": _name(image.path),
        "mask": _name(options.mask),
        "series": image.series,
        "level": image.level,
        "axes": options.axes,
        "channels": options.channels,
    }


def _name(path: Path | None) -> str | None:
    return path.name if path else None


def _threads(image: io.Image, workers: int | None, local: bool) -> AbstractContextManager[object]:
    """Have lazy arrays computed here, on that many threads."""
    if not local or _reading.is_loaded(image.pixels):
        return nullcontext()
    import dask.config

    return dask.config.set(scheduler="threads", num_workers=workers)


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
