"""``fuzzyslic train``."""

from argparse import Namespace
from pathlib import Path

from .._classify.files import train_on_files
from ..io._writers.atomic import check_output
from . import _reading
from ._console import Console
from ._inputs import expanded, inputs_of

_FLAGS = ("size", "compactness", "missing", "per_slice", "workers", "field", "names", "colours")


def run(options: Namespace, console: Console) -> int:
    sources, strokes = expanded(options.inputs), expanded(options.strokes)
    kept = [path for path in (*sources, *strokes) if isinstance(path, Path)]
    check_output(options.classifier, kept, options.overwrite)
    window = options.window[0] if options.window and len(options.window) == 1 else options.window
    classifier = train_on_files(
        [each.source for each in inputs_of(sources, options, every_field=False)],
        strokes,
        console.progress,
        window=window,
        **{name: getattr(options, name) for name in _FLAGS},
        **_reading.keywords(options),
    )
    classifier.save(options.classifier, options.overwrite)
    listed = ", ".join(f"{value} ({name})" for value, name in classifier.names.items())
    console.tell(f"learnt the classes {listed}: wrote {options.classifier}")
    return 0
