"""``fuzzyslic classify``, which makes class maps with a saved classifier."""

import zlib
from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import Any

from .._classify.applying import open_for
from .._classify.classifier import Classifier
from .._classify.classmap import ClassMap
from .._classify.legend import numbers_of
from .._classify.provenance import provenance
from .._utils.progress import part_of
from ..io import Image, read_image, together
from ..io._lengths import size_in
from ..io._opening import files_of
from ..io._outputs import Outputs, check_distinct
from ..io._writers.targets import is_foreign_image
from . import _reading
from ._batch_table import BatchTable
from ._console import Console
from ._inputs import Input, local_paths
from ._running import for_each, threads
from ._targets import check_outputs, destinations

#: The shares of the progress that go to a batch's tables, and to measuring and writing.
_TABLES, _WRITING = 0.1, 0.25
#: The flags that ask for further files.
_EXPORTS = ("areas", "objects", "polygons", "probabilities", "object_labels")
#: The keywords of `ClassMap.areas` and `ClassMap.objects`, all of which `save` takes too.
_FLAGS = {
    "areas": ("regions", "region_field"),
    "objects": ("classes", "min_size", "measures", "split", "diameter", "regions", "region_field"),
}
#: The arguments that have no bearing on what an output holds.
_INCIDENTAL = (
    *("classifier", "inputs", "output", "series", "format", "overwrite", "skip_existing"),
    *("workers", "scheduler", "quiet", *_EXPORTS),
)


def run(options: Namespace, console: Console) -> int:
    """Classify every input, and return the exit status."""
    classifier = Classifier.load(options.classifier)
    if options.classes is not None:
        numbers_of(options.classes, classifier.names)
    options.split = options.split or options.diameter is not None
    protected = [*local_paths(options.inputs), options.classifier]
    protected += [*files_of(options.mask), *files_of(options.regions)]
    jobs, tables = _plan(options, protected)
    keywords = {role: {name: getattr(options, name) for name in _FLAGS[role]} for role in _FLAGS}

    def classify(source: Input, outputs: Outputs) -> None:
        settings = provenance(classifier._trained) | {"options": _checksum(source, options)}
        if stored := options.skip_existing and _done(outputs, settings, options.overwrite):
            console.tell(f"{source}: skipped, as it is done already")
            if not tables:
                return
        lazy = True if options.scheduler else None
        reading = _reading.keywords(options) | {"series": source.series, "lazy": lazy}
        image, per_slice = open_for(classifier._trained, source.source, options.per_slice, reading)
        steps = partial(part_of, console.progress)
        with threads(image, options):
            if stored:
                classes = stored.pixels.reshape(image.label_shape)
                found = ClassMap(classes, image, stored.classes, settings=stored.settings)
            else:
                check_outputs(outputs, image, protected, options.overwrite)
                console.tell(f"{source}: read as {_reading.summary(image)}")
                if options.diameter:  # so that a mistake shows before the work
                    size_in(image, options.diameter, "diameter")
                how = options.mask, options.normalize, per_slice, options.workers
                progress = steps(0, 1 - _TABLES - _WRITING)
                found = classifier._apply(image, *how, progress, bool(options.probabilities))
                found.settings |= settings
                if options.sieve:
                    found = found.sieve(options.sieve, progress=steps(1 - _TABLES - _WRITING, 0))
            progress = steps(1 - _TABLES - _WRITING, _TABLES)
            rows = {r: getattr(found, r)(**keywords[r], progress=progress) for r in tables}
            if not stored:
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

    status = for_each(jobs, classify, options, console)
    with together(protected):
        paths = [str(table.path) for table in tables.values() if table.write()]
    if paths:
        console.tell(f"wrote {', '.join(paths)}")
    return status


def _plan(
    options: Namespace, protected: list[Path]
) -> tuple[list[tuple[Input, Outputs]], dict[str, BatchTable]]:
    """Return each input with its own outputs, and by role the tables that all inputs share."""
    exports = {role: getattr(options, role) for role in _EXPORTS}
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


def _checksum(source: Input, options: Namespace) -> str:
    """Return a checksum of an input's name and of the flags that decide what is found in it."""
    flags = sorted(
        (k, v) for k, v in vars(options).items() if k not in _INCIDENTAL and v is not None
    )
    return f"{zlib.crc32(ascii((source.stem, source.series, flags)).encode()):08x}"


def _done(outputs: Outputs, settings: dict[str, str], overwrite: bool) -> Image | None:
    """Return the stored map, if all outputs exist and it records these settings.

    Outputs appear whole or not at all, so those can be trusted. Other settings are an error without
    `overwrite`.
    """
    if not all(path.exists() for path in outputs.paths) or is_foreign_image(outputs.labels):
        return None
    stored = read_image(outputs.labels, lazy=True)
    changed = [name for name in settings if (stored.settings or {}).get(name) != settings[name]]
    if changed and not overwrite:
        cause = "another classifier" if "classifier" in changed else "other flags or another input"
        raise FileExistsError(
            f"{outputs.labels}: it was made with {cause}; name another output, or add "
            "--overwrite to make it again"
        )
    return None if changed else stored
