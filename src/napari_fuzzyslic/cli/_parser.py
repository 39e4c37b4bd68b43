"""The command's arguments and help."""

import argparse
import re
from functools import partial
from typing import Any, NoReturn

from .._version import __version__
from . import _values
from ._console import one_line

#: Further outputs: the endings of their names, the default first, and what they hold.
EXTRAS = {
    "features": ((".csv", ".parquet"), "a table with a row for each superpixel"),
    "polygons": ((".geojson", ".json", ".gpkg"), "outlines with the table's columns"),
    "overlay": ((".png",), "a picture of the boundaries"),
}

_EXAMPLES = """\
examples:
  fuzzyslic segment cells.tif labels.tif -n 500
  fuzzyslic segment slide.svs labels.zarr --size 50um --overlay
  fuzzyslic segment scene.tif labels.tif --size 100m --features --polygons fields.gpkg
  fuzzyslic segment B02.jp2 B03.jp2 B04.jp2 labels.tif --stack C --mask area.geojson
  fuzzyslic segment head.nii.gz labels.nii.gz --window 0,80 --mask auto
  fuzzyslic segment image.zarr image.zarr/labels/superpixels -n 2000
  fuzzyslic segment stacks/*.tif results/ -n 300 --per-slice --channels 0,2
"""
_OTHER_EXAMPLES = "  fuzzyslic info cells.tif\n  fuzzyslic evaluate labels.tif truth.tif\n"


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break with the next new flag.
        formatter = argparse.RawDescriptionHelpFormatter
        super().__init__(allow_abbrev=False, formatter_class=formatter, **options)
        # Before Python 3.14, values such as -100,200 and -3.4e38 are taken for flags.
        self._negative_number_matcher = re.compile(r"-\.?\d")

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
    add_files(segment)
    _add_method(segment.add_argument_group("superpixels"))
    add_reading(segment.add_argument_group("reading"))
    _add_measuring(segment.add_argument_group("measuring"))
    _add_exports(writing := segment.add_argument_group("writing"))
    add_writing(writing)
    skip = "pass over inputs whose outputs are there, with these settings"
    writing.add_argument("--skip-existing", action="store_true", help=skip)
    add_running(segment.add_argument_group("running"))

    from ._learning import add_commands

    add_commands(command)

    info = command("info", "show how a file is read", "example:\n  fuzzyslic info cells.tif")
    info.add_argument(
        "inputs", nargs="+", type=_values.place, metavar="FILE", help="several only with --stack"
    )
    add_reading(info.add_argument_group("reading"))

    example = "example:\n  fuzzyslic evaluate labels.tif truth.tif"
    evaluate = command("evaluate", "score labels against a ground truth", example)
    evaluate.add_argument("labels", metavar="LABELS")
    evaluate.add_argument("truth", metavar="TRUTH")
    for each in (info, evaluate):
        each.add_argument("--json", action="store_true", help="print JSON")
    return parser


def add_files(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "inputs",
        nargs="+",
        type=_values.place,
        metavar="IN",
        help="an image: a file, a folder or a URL",
    )
    add("output", metavar="OUT", help="NAME.tif, .zarr, .nii.gz, IMAGE.zarr/labels/NAME or FOLDER/")


def _add_method(group: Any) -> None:
    amount = group.add_mutually_exclusive_group().add_argument
    amount("-n", "--n-segments", type=_values.count, metavar="N", help="how many (default: 400)")
    amount("--size", type=_values.length, help="or their mean width: 20 (pixels), 5um, 100m")
    add = group.add_argument
    add("--compactness", type=_values.positive, help="higher gives rounder, more even shapes")
    add("--method", choices=("adaptive", "paper"), default="adaptive", help="(default: adaptive)")
    add("--no-exact", dest="exact", action="store_false", help="let the count fall as it may")
    add(
        "--window",
        type=_values.window,
        action="append",
        metavar="LOW,HIGH",
        help="look for borders among these values; once, or once for each channel (or auto)",
    )
    add(
        "--mask",
        type=_values.place,
        metavar="FILE",
        help="a raster or polygons; auto leaves out the background",
    )
    add(
        "--missing",
        choices=("any", "all"),
        default="any",
        help="leave out a pixel if any channel is NaN, or only if all are (default: any)",
    )
    add(
        "--min-island",
        type=_values.count,
        default=1,
        metavar="PIXELS",
        help="leave out smaller islands of valid pixels (default: 1)",
    )
    add("--per-slice", action="store_true", help="segment each slice of a stack in 2-D")


def add_reading(group: Any) -> None:
    add = group.add_argument
    add("--axes", help="what the stored axes are, in letters of TPZYXC (P is stage position)")
    add("--channels", type=_values.channels, metavar="LIST", help="such as 0,2 or 3-7 or DAPI,GFP")
    add("--stack", type=str.upper, choices=("C", "Z", "T"), help="join the inputs along this axis")
    add("--nodata", type=_values.number, metavar="V", help="the value that stands for no data")
    add("--series", type=_values.series, metavar="I", help="which image: its name, or from 0")
    add("--level", type=_values.index, default=0, metavar="I", help="pyramid level, 0 being finest")
    add("--spacing", type=_values.measure, metavar="[Z,]Y,X", help="pixel size: 2,0.5,0.5um")
    add("--rgb", action=argparse.BooleanOptionalAction, help="whether three channels are colour")


def _add_measuring(group: Any) -> None:
    add, kinds = group.add_argument, ",".join(_values.MEASURES)
    add("--measures", type=_values.measures, default=(), metavar="LIST", help=f"any of {kinds}")
    add(
        "--of",
        type=_values.place,
        metavar="FILE",
        help="measure this image, on the same grid, instead",
    )
    add("--scaled", action="store_true", help="apply each band's scale and offset")


def _add_exports(group: Any) -> None:
    add = group.add_argument
    for name, (endings, content) in EXTRAS.items():
        text = f"also write {content} (default: OUT with {endings[0]})"
        kind = partial(_values.export, endings)
        add(f"--{name}", nargs="?", const=True, type=kind, metavar="FILE", help=text)


def add_writing(group: Any) -> None:
    add = group.add_argument
    add("--format", choices=("tif", "zarr", "nii.gz"), help="of labels in a folder (default: tif)")
    add("--overwrite", action="store_true", help="replace outputs, but never a raw image")


def add_running(group: Any) -> None:
    add = group.add_argument
    add("--workers", type=_values.count, metavar="N", help="threads (default: one for each core)")
    add("--tile-shape", type=_values.counts, metavar="[Z,]Y,X", help="pixels worked on at a time")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster, which must see IN")
    add("-q", "--quiet", action="store_true", help="show only warnings and errors")
