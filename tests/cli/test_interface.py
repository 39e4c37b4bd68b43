"""Released names are kept for good: add to these lists, and never take away."""

import inspect
import re

import pytest

from napari_fuzzyslic import io

READING = "--axes --channels --series --level --spacing --rgb --no-rgb --stack --nodata"
FLAGS = {
    "": "--version",
    "segment": f"{READING} -n --n-segments --size --compactness --method --no-exact --mask "
    "--min-island --per-slice --features --polygons --overlay --format --overwrite --workers "
    "--tile-shape --scheduler -q --quiet --window --missing --measures --of --scaled "
    "--skip-existing",
    "train": f"{READING} --strokes --field --names --colours --size --compactness --window "
    "--missing --per-slice --overwrite --workers -q --quiet",
    "classify": f"{READING} --mask --classes --min-size --measures --areas --objects --polygons "
    "--format --overwrite --workers --scheduler -q --quiet --normalize --per-slice "
    "--probabilities --skip-existing --split --diameter --sieve --regions --region-field "
    "--object-labels",
    "assess": "--field --names --json -q --quiet",
    "info": f"{READING} --json",
    "evaluate": "--json",
}
WRITER = "(path, labels, image=None, *, settings=None, overwrite=False"
LEGEND = "classes=None, colours=None"
SIGNATURES = {
    "Georeference": "(*, crs=None, transform=None, control_points=(), rpcs=None)",
    "Image": "(pixels, axes, *, spacing=None, unit=None, origin=None, rgb=False, channel_names=(), "
    "valid=None, georeference=None, is_labels=False, settings=None, path=None, series=0, "
    "level=0, level_shapes=(), notes=(), nodata=(), scales=(), offsets=(), affine=None, files=(), "
    "url=None, stored_axes='', series_name='', classes=<factory>, colours=<factory>)",
    "list_series": "(path)",
    "read_classes": "(source, image, *, field=None, names=None)",
    "read_image": "(path, *, series=None, level=0, axes=None, channels=None, lazy=None, "
    "as_labels=False, stack=None, nodata=None)",
    "read_mask": "(mask, image)",
    "together": "(inputs=())",
    "write_features": "(path, table, image=None, *, overwrite=False, settings=None, units=None)",
    "write_labels": f"{WRITER}, {LEGEND}, progress=None)",
    "write_overlay": WRITER.replace("image=None", "image") + ")",
    "write_polygons": f"{WRITER}, table=None, {LEGEND}, progress=None)",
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
