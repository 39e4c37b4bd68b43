"""Released names are kept for good: add to these lists, and never take away."""

import inspect
import re

import pytest

from napari_fuzzyslic import io

READING = "--axes --channels --series --level --spacing --rgb --no-rgb"
FLAGS = {
    "": "--version",
    "segment": f"{READING} -n --n-segments --size --compactness --method --no-exact --mask "
    "--min-island --per-slice --features --polygons --overlay --format --overwrite --workers "
    "--tile-shape --scheduler -q --quiet",
    "info": f"{READING} --json",
    "evaluate": "--json",
}
WRITER = "(path, labels, image=None, *, settings=None, overwrite=False)"
SIGNATURES = {
    "Georeference": "(*, crs=None, transform=None, control_points=(), rpcs=None)",
    "Image": "(pixels, axes, *, spacing=None, unit=None, origin=None, rgb=False, channel_names=(), "
    "valid=None, georeference=None, is_labels=False, settings=None, path=None, series=0, "
    "level=0, level_shapes=(), notes=())",
    "read_image": "(path, *, series=None, level=0, axes=None, channels=None, lazy=None, "
    "as_labels=False)",
    "write_features": "(path, table, image=None, *, overwrite=False)",
    "write_labels": WRITER,
    "write_overlay": WRITER.replace("image=None", "image"),
    "write_polygons": WRITER,
}


@pytest.mark.parametrize("command", FLAGS)
def test_flags(run, command):
    lines = re.findall(r"^  (-.*?)(?:  |$)", run(f"{command} --help").out, re.MULTILINE)
    flags = re.findall(r"(?<!\S)--?[a-z][a-z-]*", " ".join(lines))
    assert sorted(flags) == sorted(f"-h --help {FLAGS[command]}".split())


def test_signatures():
    def bare(name):
        parameters = inspect.signature(getattr(io, name)).parameters.values()
        return str(inspect.Signature([p.replace(annotation=p.empty) for p in parameters]))

    assert {name: bare(name) for name in io.__all__} == SIGNATURES
