"""``fuzzyslic segment``, which divides images into superpixels."""

from argparse import Namespace
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import NamedTuple

from .. import io
from .._classify.replacing import check_replaceable
from .._segment.findings import Findings, log_findings
from .._segment.measured import measured_image
from .._segment.segment_image import SegmentationJob
from .._segment.segmentation import Segmentation
from .._tiling import thread_pool
from .._tiling.side_by_side import SideBySide
from .._utils.progress import Report, part_of
from ..io._outputs import Outputs
from ..io._writers.targets import record_in
from . import _reading
from ._console import Console
from ._inputs import Input, local_paths
from ._running import for_each, threads
from ._targets import assign_outputs, check_outputs

_METHOD = (
    *("n_segments", "size", "compactness", "method", "exact", "min_island", "tile_shape"),
    *("workers", "missing", "mask", "per_slice"),
)
#: The share of the progress that goes to writing.
_WRITING = 0.2


def run(options: Namespace, console: Console) -> int:
    """Segment every input, and return the exit status."""
    exports = {role: getattr(options, role) for role in ("features", "polygons", "overlay")}
    measured = bool(options.measures or options.of or options.scaled)
    jobs = assign_outputs(options, "labels", measured=measured, **exports)
    protected = local_paths(options.inputs)

    opened = (_open(*job, protected, options, console) for job in jobs)
    pool = SideBySide(max(min(options.workers or thread_pool.cores(), len(jobs)), 1))
    batch = _started_ahead(opened, pool)

    def finish(source: Input, outputs: Outputs) -> None:
        _finish(source, outputs, next(batch), options, console)

    with closing(pool):
        return for_each(jobs, finish, options, console)


def _job(source: Input, options: Namespace, lazy: bool | None) -> SegmentationJob:
    """Open an input, and return the segmentation job that the flags ask for."""
    given = {name: getattr(options, name) for name in _METHOD} | _reading.keywords(options)
    given |= {"series": source.series, "window": _reading.value_window(options), "lazy": lazy}
    return SegmentationJob.of(source.source, **given)


class _Opened(NamedTuple):
    """An input that was opened ahead of its turn, with what is to be said when that comes."""

    lines: list[str]
    error: Exception | None = None
    job: SegmentationJob | None = None  # None if the input is skipped
    other: io.Image | None = None  # to be measured
    #: Awaits the job, if it was started.
    result: Callable[[Report], tuple[Segmentation, list[Findings]]] | None = None


def _open(
    source: Input, outputs: Outputs, protected: list[Path], options: Namespace, console: Console
) -> _Opened:
    """Open one input and check its outputs, none of which may replace a `protected` file."""
    with console.holding() as lines:
        try:
            if options.skip_existing and _is_done(source, outputs, options, console):
                console.tell(f"{source}: skipped, as it is done already")
                return _Opened(lines)
            job = _job(source, options, lazy=True if options.scheduler else None)
            other = measured_image(options.of, job.image)
            protected = [*protected, *job.inputs, *(other.files if other else ())]
            check_outputs(outputs, job.image, protected, options.overwrite)
            console.tell(f"{source}: read as {_reading.summary(job.image)}")
        except Exception as error:
            return _Opened(lines, error)
    return _Opened(lines, None, job, other)


def _started_ahead(batch: Iterable[_Opened], pool: SideBySide) -> Iterator[_Opened]:
    """Yield the inputs in order, having started a small one on each thread of the pool.

    Reading and writing stay on the calling thread. A large input is opened while small ones
    run, but then nothing more until it is done.
    """
    waiting, workers = deque[_Opened](), pool.workers
    for opened in batch:
        job = opened.job
        alone = workers == 1 or (job is not None and not job.is_small)
        if job and not alone:
            opened = opened._replace(result=pool.start(partial(_segmented, job)))
        waiting.append(opened)
        while len(waiting) >= (1 if alone else workers):
            yield waiting.popleft()
    yield from waiting


def _segmented(job: SegmentationJob, report: Report) -> tuple[Segmentation, list[Findings]]:
    findings: list[Findings] = []
    return job.run(report, findings.extend, threads=1), findings


def _finish(
    source: Input, outputs: Outputs, opened: _Opened, options: Namespace, console: Console
) -> None:
    """Segment an input, unless that was started earlier, and write its outputs."""
    lines, error, job, other, started = opened
    for line in lines:
        console.say(line)
    if error:
        raise error
    if job is None:
        return
    with threads(job.image, options):
        report = part_of(console.progress, 0, 1 - _WRITING)
        if started:
            result, findings = started(report)
            log_findings(findings)
        else:
            result = job.run(report)
        check_replaceable(outputs.paths)  # again, since the work may have taken hours
        result.save(
            outputs.labels,
            **outputs.extras,
            measures=options.measures,
            of=other,
            scaled=options.scaled,
            overwrite=options.overwrite,
            progress=part_of(console.progress, 1 - _WRITING, _WRITING),
        )
    counts = list(filter(None, result.counts))
    count = " to ".join(map(str, sorted({min(counts), max(counts)})))
    each = f" in each of {len(counts)} frames" * (len(counts) > 1)
    noun = "superpixel" if count == "1" else "superpixels"
    console.tell(f"{count} {noun}{each}: wrote {', '.join(map(str, outputs.paths))}")


def _is_done(source: Input, outputs: Outputs, options: Namespace, console: Console) -> bool:
    """Return whether all outputs exist and were made with these settings.

    Outputs appear whole or not at all, so those can be trusted. Other settings are an error without
    ``--overwrite``.
    """
    if not all(path.exists() for path in outputs.paths) or not record_in(outputs.labels):
        return False
    with console.without_warnings():
        recorded = io.read_image(outputs.labels, lazy=True).settings or {}
        wanted = _job(source, options, lazy=True).record
    changed = [name for name, value in wanted.items() if recorded.get(name, value) != value]
    if changed and not options.overwrite:
        raise FileExistsError(
            f"{outputs.labels}: it was made with other settings ({', '.join(changed)}); name "
            "another output, or add --overwrite to make it again"
        )
    return not changed
