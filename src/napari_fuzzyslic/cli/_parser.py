"""The command's arguments and help."""

import argparse
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

from .. import __version__
from . import _values
from ._console import one_line

#: Further outputs: the endings of their names, the default first, and what they hold.
EXTRAS = {
    "features": ((".csv",), "a table with a row for each superpixel"),
    "polygons": ((".geojson", ".json"), "outlines for QGIS or QuPath"),
    "overlay": ((".png",), "a picture of the boundaries"),
}

_EXAMPLES = """\
examples:
  fuzzyslic segment cells.tif labels.tif -n 500
  fuzzyslic segment slide.svs labels.zarr --size 50um --overlay
  fuzzyslic segment scene.tif labels.tif --size 100m --features --polygons
  fuzzyslic segment image.zarr image.zarr/labels/superpixels -n 2000
  fuzzyslic segment stacks/*.tif results/ -n 300 --per-slice --channels 0,2
"""
_OTHER_EXAMPLES = "  fuzzyslic info cells.tif\n  fuzzyslic evaluate labels.tif truth.tif\n"


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break with the next new flag.
        formatter = argparse.RawDescriptionHelpFormatter
        super().__init__(allow_abbrev=False, formatter_class=formatter, **options)

    def error(self, message: str) -> NoReturn:
        self.exit(2, one_line(f"fuzzyslic: error: {message} (see {self.prog} --help)") + "\n")


def make_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="fuzzyslic",
        description="Exactly n connected superpixels, on noisy images of any size.",
        epilog=_EXAMPLES + _OTHER_EXAMPLES,
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, summary: str, epilog: str) -> argparse.ArgumentParser:
        description = summary.capitalize() + "."
        return commands.add_parser(name, help=summary, description=description, epilog=epilog)

    segment = command("segment", "divide images into superpixels", _EXAMPLES)
    segment.add_argument(
        "inputs", nargs="+", type=Path, metavar="IN", help="TIFF, Zarr, PNG, JPEG or .npy"
    )
    segment.add_argument(
        "output", metavar="OUT", help="NAME.tif, NAME.zarr, IMAGE.zarr/labels/NAME or FOLDER/"
    )
    _add_method(segment.add_argument_group("superpixels"))
    _add_reading(segment.add_argument_group("reading"))
    _add_writing(segment.add_argument_group("writing"))
    _add_running(segment.add_argument_group("running"))

    info = command("info", "show how a file is read", "example:\n  fuzzyslic info cells.tif")
    info.add_argument("input", type=Path, metavar="FILE")
    _add_reading(info.add_argument_group("reading"))

    example = "example:\n  fuzzyslic evaluate labels.tif truth.tif"
    evaluate = command("evaluate", "score labels against a ground truth", example)
    evaluate.add_argument("labels", type=Path, metavar="LABELS")
    evaluate.add_argument("truth", type=Path, metavar="TRUTH")
    for each in (info, evaluate):
        each.add_argument("--json", action="store_true", help="print JSON")
    return parser


def _add_method(group: Any) -> None:
    amount = group.add_mutually_exclusive_group().add_argument
    amount("-n", "--n-segments", type=_values.count, metavar="N", help="how many (default: 400)")
    amount("--size", type=_values.length, help="or their mean width: 20 (pixels), 5um, 100m")
    add = group.add_argument
    add("--compactness", type=_values.positive, help="higher gives rounder, more even shapes")
    add("--method", choices=("adaptive", "paper"), default="adaptive", help="(default: adaptive)")
    add("--no-exact", dest="exact", action="store_false", help="let the count fall as it may")
    add("--mask", type=Path, metavar="FILE", help="segment only where this image is not 0")
    add(
        "--min-island",
        type=_values.count,
        default=1,
        metavar="PIXELS",
        help="leave out smaller islands of valid pixels (default: 1)",
    )
    add("--per-slice", action="store_true", help="segment each slice of a stack in 2-D")


def _add_reading(group: Any) -> None:
    add = group.add_argument
    add("--axes", help="what the stored axes are, in letters of TPZYXC (P is stage position)")
    add("--channels", type=_values.channels, metavar="LIST", help="such as 0,2 or 3-7 or DAPI,GFP")
    add("--series", type=_values.index, metavar="I", help="which of the file's images, from 0")
    add("--level", type=_values.index, default=0, metavar="I", help="pyramid level, 0 being finest")
    add("--spacing", type=_values.measure, metavar="[Z,]Y,X", help="pixel size: 2,0.5,0.5um")
    add("--rgb", action=argparse.BooleanOptionalAction, help="whether three channels are colour")


def _add_writing(group: Any) -> None:
    add = group.add_argument
    for name, (endings, content) in EXTRAS.items():
        text = f"also write {content} (default: OUT with {endings[0]})"
        kind = partial(_values.export, endings)
        add(f"--{name}", nargs="?", const=True, type=kind, metavar="FILE", help=text)
    add("--format", choices=("tif", "zarr"), help="of labels written to a folder (default: tif)")
    add("--overwrite", action="store_true", help="replace existing outputs")


def _add_running(group: Any) -> None:
    add = group.add_argument
    add("--workers", type=_values.count, metavar="N", help="threads (default: one for each core)")
    add("--tile-shape", type=_values.counts, metavar="[Z,]Y,X", help="pixels worked on at a time")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster, which must see IN")
    add("-q", "--quiet", action="store_true", help="show only warnings and errors")
