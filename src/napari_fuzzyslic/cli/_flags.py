"""The arguments that several subcommands share. A `group` is an argument group of argparse."""

import argparse
from functools import partial
from typing import Any

from . import _values

#: The file endings that an exported table, and exported polygons, may have.
TABLE, POLYGONS = (".csv", ".parquet"), (".geojson", ".json", ".gpkg")


def add_files(parser: argparse.ArgumentParser) -> None:
    add, text = parser.add_argument, "an image: a file, a folder or a URL"
    add("inputs", nargs="+", type=_values.location, metavar="IN", help=text)
    add("output", metavar="OUT", help="NAME.tif, .zarr, .nii.gz, IMAGE.zarr/labels/NAME or FOLDER/")


def add_reading(group: Any) -> None:
    add = group.add_argument
    add("--axes", help="what the stored axes are, in letters of TPZYXC (P is stage position)")
    add("--channels", type=_values.channels, metavar="LIST", help="such as 0,2 or 3-7 or DAPI,GFP")
    add("--stack", type=str.upper, choices=("C", "Z", "T"), help="join the inputs along this axis")
    add("--nodata", type=_values.number, metavar="V", help="the value that stands for no data")
    add("--series", type=_values.series, metavar="I", help="which image: its name, from 0, or all")
    add("--level", type=_values.index, default=0, metavar="I", help="pyramid level, 0 being finest")
    add("--spacing", type=_values.spacing, metavar="[Z,]Y,X", help="pixel size: 2,0.5,0.5um")
    add("--rgb", action=argparse.BooleanOptionalAction, help="whether three channels are colour")


def add_measures(group: Any) -> None:
    text = f"any of {','.join(_values.MEASURES)}"
    group.add_argument("--measures", type=_values.measures, default=(), metavar="LIST", help=text)


def add_export(group: Any, flag: str, endings: tuple[str, ...], content: str, default: str) -> None:
    """Add a flag that asks for a further file. Without a name, that is OUT with `default`."""
    parse = partial(_values.export, endings)
    text = f"also write {content} (default: OUT with {default})"
    group.add_argument(flag, nargs="?", const=True, type=parse, metavar="FILE", help=text)


def add_writing(group: Any) -> None:
    add = group.add_argument
    add("--format", choices=("tif", "zarr", "nii.gz"), help="of labels in a folder (default: tif)")
    add("--overwrite", action="store_true", help="replace what fuzzyslic computed earlier")
    text = "pass over inputs whose outputs are there, with these settings"
    add("--skip-existing", action="store_true", help=text)
