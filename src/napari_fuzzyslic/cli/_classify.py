"""``fuzzyslic classify``, which makes class maps with a saved classifier."""

from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import Any

from .._classify.applying import open_for
from .._classify.classifier import Classifier
from .._classify.classmap import ClassMap
from .._classify.legend import numbers_of
from .._classify.provenance import provenance
from .._classify.replacing import check_replaceable
from .._segment.segment_image import SegmentationJob
from .._utils.errors import AdviceError
from .._utils.progress import part_of
from ..io import Image, together
from ..io._lengths import size_in
from ..io._masks.regions import read_regions
from ..io._opening import files_of
from ..io._outputs import Outputs, check_distinct
from . import _reading
from ._batch_table import BatchTable
from ._console import Console
from ._inputs import Input, local_paths
from ._resuming import EXPORTS, flags_checksum, origin_of, stored_map
from ._running import for_each, threads
from ._targets import check_outputs, destinations

#: The shares of the progress that go to a batch's tables, and to measuring and writing.
_TABLES, _WRITING = 0.1, 0.25
#: The keywords of `ClassMap.areas` and `ClassMap.objects`, all of which `save` takes too.
_FLAGS = {
    "areas": ("regions", "region_field"),
    "objects": ("classes", "min_size", "measures", "split", "diameter", "regions", "region_field"),
}


def run(options: Namespace, console: Console) -> int:
    """Classify every input, and return the exit status."""
    classifier = Classifier.load(options.classifier)
    if options.classes is not None:
        numbers_of(options.classes, classifier.names)
    if options.region_field is not None and options.regions is None:
        raise AdviceError("{region_field} names no regions", "give {regions} too")
    options.split = options.split or options.diameter is not None
    protected = [*local_paths(options.inputs), options.classifier]
    protected += [*files_of(options.mask), *files_of(options.regions)]
    jobs, tables = _plan(options, protected)
    keywords = {role: {name: getattr(options, name) for name in _FLAGS[role]} for role in _FLAGS}

    with console.without_warnings():  # those about the mask come when it is used
        made_by = provenance(classifier._trained) | {"options": flags_checksum(options)}

    def opened(source: Input, lazy: bool | None) -> tuple[Image, bool]:
        reading = _reading.keywords(options) | {"series": source.series, "lazy": lazy}
        return open_for(classifier._trained, source.source, options.per_slice, reading)

    def classify(source: Input, outputs: Outputs) -> None:
        def settings() -> dict[str, str]:
            with console.without_warnings():
                return made_by | origin_of(source, opened(source, True)[0], outputs)

        if stored := options.skip_existing and stored_map(outputs, settings, options.overwrite):
            console.tell(f"{source}: skipped, as it is done already")
            if not tables:
                return
        image, per_slice = opened(source, True if options.scheduler else None)
        steps = partial(part_of, console.progress)
        with threads(image, options):
            if stored:
                # Objects are split and measured within the mask.
                image = SegmentationJob.of(image, options.mask, per_slice).image
                classes = stored.pixels.reshape(image.label_shape)
                found = ClassMap(classes, image, stored.classes, settings=stored.settings)
            else:
                check_outputs(outputs, image, protected, options.overwrite)
                console.tell(f"{source}: read as {_reading.summary(image)}")
                with console.without_warnings():
                    _check_measuring(image, options)
                how = options.mask, options.normalize, per_slice, options.workers
                progress = steps(0, 1 - _TABLES - _WRITING)
                found = classifier._apply(image, *how, progress, bool(options.probabilities))
                found.settings |= made_by | origin_of(source, image, outputs)
                if options.sieve:
                    found = found.sieve(options.sieve, progress=steps(1 - _TABLES - _WRITING, 0))
            progress = steps(1 - _TABLES - _WRITING, _TABLES)
            rows = {r: getattr(found, r)(**keywords[r], progress=progress) for r in tables}
            if not stored:
                check_replaceable(outputs.paths)  # again, since the work may have taken hours
                asked: dict[str, Any] = outputs.extras | keywords["objects"]
                written = found.save(
                    outputs.labels,
                    **asked,
                    overwrite=options.overwrite,
                    progress=steps(1 - _WRITING, _WRITING),
                )
                console.tell(f"wrote {', '.join(map(str, written))}")
        for role, table in tables.items():
            table.add(rows[role], source, found)

    def in_batch(source: Input, outputs: Outputs) -> None:
        with console.naming(str(source)):
            classify(source, outputs)

    status = for_each(jobs, in_batch if len(jobs) > 1 else classify, options, console)
    with together(protected):
        paths = [str(table.path) for table in tables.values() if table.write()]
    if paths:
        console.tell(f"wrote {', '.join(paths)}")
    return status


def _check_measuring(image: Image, options: Namespace) -> None:
    """Raise before the work if the diameter or the regions do not suit an image."""
    if options.diameter:
        size_in(image, options.diameter, "diameter")
    if options.regions is not None:
        read_regions(options.regions, image, options.region_field)


def _plan(
    options: Namespace, protected: list[Path]
) -> tuple[list[tuple[Input, Outputs]], dict[str, BatchTable]]:
    """Return each input with its own outputs, and by role the tables that all inputs share."""
    exports = {role: getattr(options, role) for role in EXPORTS}
    # A flag that chooses or measures objects implies --objects, unless another file holds that.
    chosen = (
        options.classes or options.min_size > 1 or options.split
    ) and not options.object_labels
    objects = options.objects or bool((chosen or options.measures) and not options.polygons)
    areas = options.areas or bool(options.regions and not (objects or options.polygons))
    exports |= {"objects": objects, "areas": areas}
    pairs = destinations(options, "classes")
    is_batch = len(pairs) > 1 or options.series == "all"
    roles = [role for role in ("areas", "objects") if is_batch and isinstance(exports[role], Path)]
    shared = {role: exports.pop(role) for role in roles}
    jobs = [(source, Outputs.named(path, **exports)) for source, path in pairs]
    check_distinct([*shared.values(), *(path for _, outputs in jobs for path in outputs.paths)])
    how = [source for source, _ in pairs], protected, options.overwrite, options.skip_existing
    return jobs, {role: BatchTable(path, *how) for role, path in shared.items()}
