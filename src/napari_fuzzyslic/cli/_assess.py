"""``fuzzyslic assess``, which compares a class map with reference samples."""

import json
from argparse import Namespace
from typing import Any

from .._classify.accuracy import Assessment
from .._classify.classmap import ClassMap
from .._classify.legend import by_code
from .._utils.progress import Report, part_of
from ..io import read_image
from ..io._masks.rasters import values_of
from ..io._remote import without_credentials
from ._console import Console, one_line
from ._info import print_table

_SCORES = ("accuracy", "kappa", "weighted_accuracy", "weighted_accuracy_ci95")


def run(options: Namespace, console: Console) -> int:
    """Print the assessment, and return the exit status."""
    image, name = read_image(options.map, as_labels=True), without_credentials(options.map)
    if "C" in image.axes:
        raise ValueError(f"{name} has channels; give a class map, as classify writes")
    classes = values_of(image, name, as_classes=True).array(lazy=True)
    found = ClassMap(classes, image, image.classes, settings=image.settings)
    progress: Report = console.progress
    if options.names:
        values = found.areas(progress=part_of(progress, 0, 0.3))["class"].unique().tolist()
        found = ClassMap(classes, image, _named(values, options.names), settings=image.settings)
        progress = part_of(progress, 0.3, 0.7)
    result = found.assess(options.reference, field=options.field, progress=progress)
    console.erase()
    (_print_json if options.json else _print_text)(result)
    return 0


def _named(values: list[int], names: list[str]) -> Any:
    """Give the names to a map's values in rising order or, if they are not as many, from 1."""
    if values and len(names) != len(values) and min(values) > len(names):
        raise ValueError(
            f"--names has {len(names)} names, and the map the values "
            f"{', '.join(map(str, values[:12]))}; give one for each, in that order"
        )
    return by_code(names, dict.fromkeys(values))


def _print_json(result: Assessment) -> None:
    def plain(values: dict[Any, Any]) -> dict[str, Any]:
        return {name: value if value == value else None for name, value in values.items()}

    content = plain(
        {n: getattr(result, n) for n in (*_SCORES, "counted", "outside", "unclassified")}
    )
    content["confusion"] = result.confusion.to_numpy().tolist()
    content["classes"] = list(map(plain, result.classes.to_dict("records")))
    print(json.dumps(content | {"units": result.classes.attrs["units"]}, indent=2))


def _print_text(result: Assessment) -> None:
    scores = _SCORES if result.counted == "points" else _SCORES[:2]
    print_table(
        {result.counted: str(result.confusion.to_numpy().sum())}
        | {name: f"{getattr(result, name):.4f}" for name in scores}
        | {name: str(getattr(result, name)) for name in ("outside", "unclassified")}
        | {"unit of areas": result.classes.attrs["units"].get("mapped_area", "")}
    )
    print(f"\n{result.confusion.rename(index=one_line, columns=one_line).to_string()}\n")
    classes = result.classes.assign(class_name=result.classes["class_name"].map(one_line))
    areas = dict.fromkeys(result.classes.attrs["units"], "{:.10g}".format)
    print(classes.to_string(index=False, float_format="{:.4f}".format, formatters=areas))
