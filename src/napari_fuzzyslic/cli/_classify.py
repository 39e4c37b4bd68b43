"""``fuzzyslic classify``."""

from argparse import Namespace
from pathlib import Path

from .._classify.classifier import Classifier
from .._classify.files import open_as_trained
from .._classify.legend import numbers_of
from .._utils.progress import part_of
from ..io._opening import files_of
from ..io._outputs import Outputs, check_distinct
from ..io._writers.targets import is_foreign_image
from . import _reading
from ._console import Console
from ._inputs import Input, expanded
from ._running import for_each, threads
from ._targets import destinations, refuse_raw_images

#: The share of the progress that goes to measuring and writing.
_WRITING = 0.25


def run(options: Namespace, console: Console) -> int:
    classifier = Classifier.load(options.classifier)
    if options.classes is not None:
        numbers_of(options.classes, classifier.names)
    # Whoever says which objects count wants them written somewhere.
    chosen = options.classes or options.measures or options.min_size > 1
    objects = options.objects or bool(chosen and not options.polygons)
    jobs = [
        (
            source,
            Outputs.named(path, areas=options.areas, objects=objects, polygons=options.polygons),
        )
        for source, path in destinations(options, "classes")
    ]
    check_distinct(path for _, outputs in jobs for path in outputs.paths)
    kept = [path for path in expanded(options.inputs) if isinstance(path, Path)]
    kept += [options.classifier, *files_of(options.mask)]

    def classify(source: Input, outputs: Outputs) -> None:
        reading = _reading.keywords(options) | {"series": source.series}
        lazy = True if options.scheduler else None
        image = open_as_trained(classifier, source.source, lazy=lazy, **reading)
        foreign = any(map(is_foreign_image, outputs.paths))
        outputs.check(image, kept, options.overwrite or foreign)
        refuse_raw_images(outputs.paths)
        console.tell(f"{source}: read as {_reading.summary(image)}")
        with threads(image, options):
            progress = part_of(console.progress, 0, 1 - _WRITING)
            found = classifier.apply(
                image, mask=options.mask, workers=options.workers, progress=progress
            )
            written = found.save(
                outputs.labels,
                **outputs.extras,
                classes=options.classes,
                min_size=options.min_size,
                measures=options.measures,
                overwrite=options.overwrite,
                progress=part_of(console.progress, 1 - _WRITING, _WRITING),
            )
        console.tell(f"wrote {', '.join(map(str, written))}")

    return for_each(jobs, classify, options, console)
