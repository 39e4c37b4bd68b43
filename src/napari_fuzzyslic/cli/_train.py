"""``fuzzyslic train``, which trains a classifier on images and strokes, and saves it."""

from argparse import Namespace

from .._classify.files import train_on_files
from . import _reading
from ._console import Console
from ._inputs import expanded, inputs_of, local_paths
from ._targets import check_file

_FLAGS = ("size", "compactness", "missing", "per_slice", "workers", "field", "names", "colours")


def run(options: Namespace, console: Console) -> int:
    protected = local_paths([*options.inputs, *options.strokes])
    check_file(options.classifier, protected, options.overwrite)
    classifier = train_on_files(
        [each.source for each in inputs_of(expanded(options.inputs), options, every_field=False)],
        expanded(options.strokes),
        console.progress,
        window=_reading.value_window(options),
        **{name: getattr(options, name) for name in _FLAGS},
        **_reading.keywords(options),
    )
    check_file(options.classifier, protected, options.overwrite)  # It may have appeared since.
    classifier.save(options.classifier, options.overwrite)
    listed = ", ".join(f"{value} ({name})" for value, name in classifier.names.items())
    console.tell(f"learnt the classes {listed}: wrote {options.classifier}")
    for value, counts in classifier.taught.items():
        listed = ", ".join(f"{n:,} {what[:-1] if n == 1 else what}" for what, n in counts.items())
        console.tell(f"  {classifier.names[value]}: taught from {listed}")
    return 0
