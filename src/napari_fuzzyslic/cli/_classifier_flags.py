"""The arguments of ``train``, ``classify`` and ``assess``."""

from argparse import ArgumentParser, ArgumentTypeError
from collections.abc import Callable
from pathlib import Path
from typing import Any

from . import _values
from ._flags import POLYGONS, TABLE, add_export, add_files, add_measures, add_reading, add_writing

_TRAIN = """\
examples:
  fuzzyslic train slide.svs tissue.json --strokes painted.tif --names stroma,tumour
  fuzzyslic train may.tif june.tif cover.json --strokes survey.gpkg --field crop
"""
_CLASSIFY = """\
examples:
  fuzzyslic classify cover.json scene.tif cover.tif --areas --polygons cover.gpkg
  fuzzyslic classify tissue.json slides/*.svs results/ --objects --classes tumour
  fuzzyslic classify cells.json plate.czi results/ --series all --areas wells.csv
"""
_ASSESS = "example:\n  fuzzyslic assess cover.tif checkpoints.gpkg --field cover"


def add_commands(command: Callable[[str, str, str], ArgumentParser]) -> None:
    """Add the three subcommands, each of which `command(name, summary, epilog)` makes."""
    _add_train(command("train", "learn classes from a few strokes", _TRAIN))
    _add_classify(command("classify", "make class maps with a classifier", _CLASSIFY))
    _add_assess(command("assess", "measure the accuracy of a class map", _ASSESS))


def _add_train(parser: ArgumentParser) -> None:
    parser.add_argument("inputs", nargs="+", metavar="IN", help="an image that was painted on")
    parser.add_argument("classifier", type=_json, metavar="CLASSIFIER", help="NAME.json, to write")
    add = parser.add_argument_group("strokes").add_argument
    text = "labels, shapes or points for each image, named after it; or one for all maps"
    add("--strokes", nargs="+", required=True, metavar="FILE", help=text)
    add("--field", help="the attribute or column that holds the class")
    add("--names", type=_texts, metavar="LIST", help="of the classes, in order: water,forest")
    add("--colours", type=_texts, metavar="LIST", help="of those classes: '#0000ff,#228b22'")
    add = parser.add_argument_group("superpixels").add_argument
    add("--size", type=_values.length, help="their mean width (default: 5.5 pixels; 4 in a volume)")
    add("--compactness", type=_values.positive, help="as for segment")
    add("--window", type=_values.window, action="append", metavar="LOW,HIGH", help="as for segment")
    add("--missing", choices=("any", "all"), default="any", help="as for segment")
    add("--per-slice", action="store_true", help="classify each slice of a stack in 2-D")
    add_reading(parser.add_argument_group("reading"))
    _add_running(running := parser.add_argument_group("running"))
    running.add_argument("--overwrite", action="store_true", help="replace an earlier classifier")


def _add_classify(parser: ArgumentParser) -> None:
    parser.add_argument("classifier", type=Path, metavar="CLASSIFIER", help="what train wrote")
    add_files(parser)
    parser.add_argument("--mask", metavar="FILE", help="as for segment: a raster, polygons or auto")
    text = "correct each frame's gain and offset to those that were trained on"
    parser.add_argument("--normalize", action="store_true", help=text)
    text = "take a 2-D classifier through the slices of a stack"
    parser.add_argument("--per-slice", action="store_true", default=None, help=text)
    add_reading(parser.add_argument_group("reading (default: as for training)"))
    parser.set_defaults(level=None)
    objects = parser.add_argument_group("objects")
    add, text = objects.add_argument, "whose objects count (default: all)"
    add("--classes", type=_values.channels, metavar="LIST", help=text)
    text = "leave out smaller ones"
    add("--min-size", type=_values.count, default=1, metavar="PIXELS", help=text)
    add("--split", action="store_true", help="separate objects that touch")
    text = "of a typical object, such as 12um or 20px; implies --split (default: estimated)"
    add("--diameter", type=_values.length, help=text)
    add_measures(objects)
    add = parser.add_argument_group("areas and objects").add_argument
    text = "give smaller patches of the map to a neighbour"
    add("--sieve", type=_values.count, metavar="PIXELS", help=text)
    add("--regions", metavar="FILE", help="labels or polygons, by which the tables are grouped")
    add("--region-field", metavar="NAME", help="the attribute that names a region")
    writing = parser.add_argument_group("writing")
    add_export(writing, "--areas", TABLE, "the area of each class", "_areas.csv")
    add_export(writing, "--objects", TABLE, "a row for each object", "_objects.csv")
    add_export(writing, "--polygons", POLYGONS, "the objects' outlines", ".geojson")
    text = "each class's probability"
    add_export(writing, "--probabilities", (".tif", ".tiff", ".zarr"), text, "_probabilities.tif")
    images = (".tif", ".tiff", ".zarr", ".nii", ".nii.gz")
    add_export(writing, "--object-labels", images, "the objects as labels", "_objects.tif")
    add_writing(writing)
    _add_running(running := parser.add_argument_group("running"))
    running.add_argument("--scheduler", metavar="ADDRESS", help="as for segment: a Dask cluster")


def _add_assess(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("map", type=_values.location, metavar="MAP", help="a class map")
    text = "points, polygons or a raster of the true classes"
    add("reference", type=_values.location, metavar="REFERENCE", help=text)
    add("--field", help="the attribute or column that holds the class")
    add("--names", type=_texts, metavar="LIST", help="of the map's values, in rising order")
    add("--json", action="store_true", help="print JSON")
    add("-q", "--quiet", action="store_true", help="show no progress")


def _add_running(group: Any) -> None:
    group.add_argument("--workers", type=_values.count, metavar="N", help="as for segment: threads")
    group.add_argument("-q", "--quiet", action="store_true", help="show only warnings and errors")


def _json(text: str) -> Path:
    """Parse the path of the classifier to write.

    It must end in .json, so that the last image is not taken for a forgotten CLASSIFIER.
    """
    if not text.lower().endswith(".json"):
        raise ArgumentTypeError(f"{text!r} does not end in .json; name the classifier to write")
    return Path(text)


def _texts(text: str) -> list[str]:
    """Parse a comma-separated list in which no item is empty."""
    if not all(items := [item.strip() for item in text.split(",")]):
        raise ArgumentTypeError(f"{text!r} is not a list with something between all its commas")
    return items
