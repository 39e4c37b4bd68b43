"""``fuzzyslic classify``, which makes class maps with a saved classifier."""

from argparse import Namespace

from .._classify.applying import open_for
from .._classify.classifier import Classifier
from .._classify.legend import numbers_of
from .._utils.progress import part_of
from ..io._opening import files_of
from ..io._outputs import Outputs
from . import _reading
from ._console import Console
from ._inputs import Input, local_paths
from ._running import for_each, threads
from ._targets import assign_outputs, check_outputs

#: The share of the progress that goes to measuring and writing.
_WRITING = 0.25


def run(options: Namespace, console: Console) -> int:
    """Classify every input, and return the exit status."""
    classifier = Classifier.load(options.classifier)
    if options.classes is not None:
        numbers_of(options.classes, classifier.names)
    # A flag that chooses or measures objects implies --objects, unless --polygons will hold them.
    chosen = options.classes or options.measures or options.min_size > 1
    objects = options.objects or bool(chosen and not options.polygons)
    exports = {"areas": options.areas, "objects": objects, "polygons": options.polygons}
    jobs = assign_outputs(options, "classes", **exports)
    protected = [*local_paths(options.inputs), options.classifier, *files_of(options.mask)]

    def classify(source: Input, outputs: Outputs) -> None:
        lazy = True if options.scheduler else None
        reading = _reading.keywords(options) | {"series": source.series, "lazy": lazy}
        image, per_slice = open_for(classifier._trained, source.source, options.per_slice, reading)
        check_outputs(outputs, image, protected, options.overwrite)
        console.tell(f"{source}: read as {_reading.summary(image)}")
        with threads(image, options):
            progress = part_of(console.progress, 0, 1 - _WRITING)
            found = classifier._apply(
                image, options.mask, options.normalize, per_slice, options.workers, progress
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
