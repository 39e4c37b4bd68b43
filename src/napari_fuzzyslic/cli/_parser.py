"""Build the command's argument parser and its help, without importing anything heavy."""

import argparse
import re
from typing import Any, NoReturn

from .._version import __version__
from . import _values
from ._classifier_flags import add_commands
from ._console import one_line
from ._flags import POLYGONS, TABLE, add_export, add_files, add_measures, add_reading, add_writing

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
    """An argument parser that takes no abbreviations, and reports an error in one line."""

    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break with the next new flag.
        formatter = argparse.RawDescriptionHelpFormatter
        super().__init__(allow_abbrev=False, formatter_class=formatter, **options)
        # Before Python 3.14, values such as -100,200 and -3.4e38 are taken for flags.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        self.exit(2, one_line(f"fuzzyslic: error: {message} (see {self.prog} --help)") + "\n")


def make_parser() -> argparse.ArgumentParser:
    """Return the parser of ``fuzzyslic`` and all its subcommands."""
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
    _add_outputs(segment.add_argument_group("writing"))
    _add_running(segment.add_argument_group("running"))

    add_commands(command)

    info = command("info", "show how a file is read", "example:\n  fuzzyslic info cells.tif")
    text = "several only with --stack"
    info.add_argument("inputs", nargs="+", type=_values.location, metavar="FILE", help=text)
    add_reading(info.add_argument_group("reading"))

    example = "example:\n  fuzzyslic evaluate labels.tif truth.tif"
    evaluate = command("evaluate", "score labels against a ground truth", example)
    evaluate.add_argument("labels", metavar="LABELS")
    evaluate.add_argument("truth", metavar="TRUTH")
    for each in (info, evaluate):
        each.add_argument("--json", action="store_true", help="print JSON")
    return parser


def _add_method(group: Any) -> None:
    amount = group.add_mutually_exclusive_group().add_argument
    amount("-n", "--n-segments", type=_values.count, metavar="N", help="how many (default: 400)")
    amount("--size", type=_values.length, help="or their mean width: 20px (or just 20), 5um, 100m")
    add = group.add_argument
    add("--compactness", type=_values.positive, help="higher gives rounder, more even shapes")
    add("--method", choices=("adaptive", "paper"), default="adaptive", help="(default: adaptive)")
    add("--no-exact", dest="exact", action="store_false", help="let the count fall as it may")
    text = "look for borders among these values; once, or once for each channel (or auto)"
    add("--window", type=_values.window, action="append", metavar="LOW,HIGH", help=text)
    text = "a raster or polygons; auto leaves out the background"
    add("--mask", type=_values.location, metavar="FILE", help=text)
    text = "leave out a pixel if any channel is NaN, or only if all are (default: any)"
    add("--missing", choices=("any", "all"), default="any", help=text)
    text = "leave out smaller islands of valid pixels (default: 1)"
    add("--min-island", type=_values.count, default=1, metavar="PIXELS", help=text)
    add("--per-slice", action="store_true", help="segment each slice of a stack in 2-D")


def _add_measuring(group: Any) -> None:
    add_measures(group)
    add, text = group.add_argument, "measure this image, on the same grid, instead"
    add("--of", type=_values.location, metavar="FILE", help=text)
    add("--scaled", action="store_true", help="apply each band's scale and offset")


def _add_outputs(group: Any) -> None:
    add_export(group, "--features", TABLE, "a table with a row for each superpixel", ".csv")
    add_export(group, "--polygons", POLYGONS, "outlines with the table's columns", ".geojson")
    add_export(group, "--overlay", (".png",), "a picture of the boundaries", ".png")
    add_writing(group)


def _add_running(group: Any) -> None:
    add = group.add_argument
    add("--workers", type=_values.count, metavar="N", help="threads (default: one for each core)")
    add("--tile-shape", type=_values.counts, metavar="[Z,]Y,X", help="pixels worked on at a time")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster, which must see IN")
    add("-q", "--quiet", action="store_true", help="show only warnings and errors")
