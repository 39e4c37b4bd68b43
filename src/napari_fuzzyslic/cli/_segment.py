"""``fuzzyslic segment``."""

from argparse import Namespace
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .. import io
from .._segment.measured import measured_image
from .._segment.segment_image import SegmentationJob
from .._utils.progress import part_of
from ..io._outputs import Outputs
from ..io._writers.targets import is_foreign_image
from . import _reading
from ._console import Console
from ._inputs import Input, expanded
from ._running import for_each, threads
from ._targets import plan, refuse_raw_images

_METHOD = (
    *("n_segments", "size", "compactness", "method", "exact", "min_island", "tile_shape"),
    *("workers", "missing", "mask", "per_slice"),
)
#: The share of the progress that goes to writing.
_WRITING = 0.2


def run(options: Namespace, console: Console) -> int:
    jobs = plan(options)
    kept = [path for path in expanded(options.inputs) if isinstance(path, Path)]

    def segment(source: Input, outputs: Outputs) -> None:
        if options.skip_existing and _is_done(source, outputs, options, console):
            console.tell(f"{source}: skipped, as it is done already")
        else:
            _segment(source, outputs, kept, options, console)

    return for_each(jobs, segment, options, console)


def _job(source: Input, options: Namespace, lazy: bool | None) -> SegmentationJob:
    given = {name: getattr(options, name) for name in _METHOD} | _reading.keywords(options)
    window = options.window[0] if options.window and len(options.window) == 1 else options.window
    given |= {"series": source.series, "window": window, "lazy": lazy}
    return SegmentationJob.of(source.source, **given)


def _segment(
    source: Input, outputs: Outputs, kept: list[Path], options: Namespace, console: Console
) -> None:
    job = _job(source, options, lazy=True if options.scheduler else None)
    other = measured_image(options.of, job.image)
    kept = [*kept, *job.inputs, *(other.files if other else ())]
    outputs.check(job.image, kept, options.overwrite or any(map(is_foreign_image, outputs.paths)))
    refuse_raw_images(outputs.paths)
    console.tell(f"{source}: read as {_reading.summary(job.image)}")
    with threads(job.image, options):
        result = job.run(part_of(console.progress, 0, 1 - _WRITING))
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
    """Outputs appear whole or not at all, so those with these settings can be trusted."""
    if not all(path.exists() for path in outputs.paths) or is_foreign_image(outputs.labels):
        return False
    with console.without_warnings():
        recorded = io.read_image(outputs.labels, lazy=True).settings or {}
        changed = _changed(recorded, _job(source, options, lazy=True).record)
    if changed and not options.overwrite:
        raise FileExistsError(
            f"{outputs.labels}: it was made with other settings ({', '.join(changed)}); name "
            "another output, or add --overwrite to make it again"
        )
    return not changed


def _changed(recorded: Mapping[str, Any], wanted: Mapping[str, Any]) -> list[str]:
    return [name for name, value in wanted.items() if recorded.get(name, value) != value]
