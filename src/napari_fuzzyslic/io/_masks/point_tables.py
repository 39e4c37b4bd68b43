"""Read points from a table of text, as spreadsheets, GPS receivers and napari save it."""

import csv
import io
import math
import re
from collections.abc import Sequence
from itertools import islice

import numpy as np

from .._readers.stored import ReadError
from .._remote import PathOrRemote
from .._units import Length, unit_named
from .vectors import FLAT, ShapeCollection, VectorShape, read_text

#: The names of the columns of x and y, in order of preference.
_PAIRS = (
    ("longitude lon long lng", "latitude lat"),
    ("easting east", "northing north"),
    ("x xm xcoord", "y ym ycoord"),
    ("column col", "row"),
)
#: Words of a heading that do not say which coordinate it is.
_FILLERS = re.compile(
    r"point|centroid|center|centre|position|pos|coord(inate)?"
    r"|gps|utm|wgs|84|decimal|dd|deg(rees)?|n|e"
)
_PIXELS = ("px", "pixel", "pixels")
_MISSING = ("", "na", "n/a", "#n/a", "nan", "null", "none", "-")
#: How many lines may come before the headings.
_MOST_TITLES = 50
#: A last line that is added to the text. It ends up in another's cell if a quote is not closed.
_UNCLOSED = "\uffff"
_ANGLE = re.compile(
    r"([NSEW-]?)\s*([\d.]+)\s*[°º]?\s*(?:([\d.]+)\s*['\u2032\u2019]\s*)?"
    r"(?:([\d.]+)\s*(?:[\"\u2033\u201d]|'')\s*)?([NSEW]?)"
)


def read(place: PathOrRemote) -> ShapeCollection:
    """Read a point from each row of a table. Its other columns are the points' properties."""
    delimiter, headings, rows = _table(text := read_text(place))
    axes, pair, units = _coordinates(headings)
    if "Position X" in headings and "Unit" in headings and rows:  # as Imaris writes them
        units = dict.fromkeys("XZ", unit_named(next(iter(rows.values()))[headings.index("Unit")]))
    # Only ImageJ's results begin with a space.
    unit = units.get("X") or ("image" if text.startswith((" ,", " \t")) else None)
    used = list(axes.values())
    placed = {
        n: row for n, row in rows.items() if all(row[i].lower() not in _MISSING for i in used[:2])
    }
    cells = [(line, row[i]) for line, row in placed.items() for i in used[:2]]
    points = np.reshape(_numbers(cells, delimiter, are_degrees=pair == 0), (-1, 2))
    # Rows and columns, and napari's axes, count from the centre of the first pixel.
    points += 0.5 * (pair >= len(_PAIRS) - 1)
    shapes = []
    for point, row in zip(points, placed.values(), strict=True):
        properties = {key: row[i] for i, key in enumerate(headings) if key and i not in used}
        plane, depth = {}, None
        for axis, i in list(axes.items())[2:]:
            if math.isnan(number := _number(row[i].replace(",", "."), ".", ",")):
                continue
            if axis == "Z" and units.get("Z") not in (None, "pixel"):
                depth = Length(number, units["Z"])
            else:  # ImageJ, which spells the headings so, counts from 1.
                plane[axis] = round(number) - (headings[i] in ("Slice", "Frame"))
        shapes.append(VectorShape([point[None]], False, properties, plane, depth))
    # Columns of longitude and latitude sometimes hold a projection's metres.
    in_range = (np.abs(points) <= 360).all(axis=1)
    crs = "EPSG:4326" if pair == 0 and 2 * in_range.sum() > len(points) else None
    return ShapeCollection(shapes, crs, unit=unit, unplaced=len(rows) - len(placed))


def _table(text: str) -> tuple[str, list[str], dict[int, list[str]]]:
    """Find the delimiter and the headings, and return them with the filled rows by line number."""
    for delimiter in ";\t,| ":
        lines = io.StringIO(f"{text}\n{_UNCLOSED}", None)
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        cleaned = ([" ".join(cell.split()) for cell in row] for row in reader)
        if headings := next((r for r in islice(cleaned, _MOST_TITLES) if _coordinates(r)[0]), None):
            break
    else:
        raise ReadError(
            "no line names the columns of coordinates; head them longitude and latitude, or x and y"
        )
    rows, line = {}, reader.line_num
    for row in cleaned:
        if _UNCLOSED in "".join(row[-1:]) and len(row[-1]) > len(_UNCLOSED):
            raise ReadError(f"line {line + 1} opens a quote that is never closed; close it")
        line = reader.line_num
        if not any(row) or row in (headings, [_UNCLOSED]):
            continue
        if any(row[len(headings) :]):
            raise ReadError(
                f"line {line} has more cells than there are headings; put quotes around a value "
                f"that holds {delimiter!r}"
            )
        rows[line] = row + [""] * (len(headings) - len(row))
    return delimiter, headings, rows


def _coordinates(headings: Sequence[str]) -> tuple[dict[str, int], int, dict[str, str | None]]:
    """Return the columns of X, Y and any Z and T, their index in `_PAIRS`, and their units.

    There are no columns if the headings name no coordinates.
    """
    if napari := [i for i, text in enumerate(headings) if re.fullmatch(r"axis-\d", text)][::-1]:
        axes = dict(zip("XYZT", napari, strict=False)) if len(napari) > 1 else {}
        if len(napari) == 3:
            axes[FLAT] = axes.pop("Z")
        return axes, len(_PAIRS), {"X": "pixel"}
    columns: dict[str, int] = {}
    units: dict[int, str | None] = {}
    for at, heading in enumerate(headings):
        words = re.findall(r"[^\W\d_]+|\d+", re.sub("(?<=[a-z])(?=[A-Z][a-z])", " ", heading))
        words = [word.lower() for word in words if not _FILLERS.fullmatch(word.lower())]
        if len(words) == 2:
            units[at] = "pixel" if words[1] in _PIXELS else unit_named(words[1])
        if len(words) == 1 or units.get(at):
            columns.setdefault(words[0], at)

    def column(names: str) -> int | None:
        return next((columns[name] for name in names.split() if name in columns), None)

    for pair, names in enumerate(_PAIRS):
        found = dict(zip("XYZT", map(column, (*names, "z slice", "t frame")), strict=True))
        axes = {axis: at for axis, at in found.items() if at is not None}
        if "X" in axes and "Y" in axes:
            if "T" not in axes and "Z" in axes and headings[axes["Z"]] == "Slice":
                axes[FLAT] = axes.pop("Z")
            stated = {axis: units.get(at) for axis, at in axes.items()}
            return axes, pair, stated | ({"X": "pixel"} if pair == len(_PAIRS) - 1 else {})
    return {}, 0, {}


def _numbers(cells: Sequence[tuple[int, str]], delimiter: str, are_degrees: bool) -> list[float]:
    """Parse coordinates, each given with its line, by the decimal mark that suits them all."""
    if are_degrees:
        readings = [[_degrees(text) for _, text in cells]]
    else:
        readings = [[_number(text, *marks) for _, text in cells] for marks in (".,", ",.")]
    best, *other = sorted(readings, key=lambda values: np.isnan(values).sum())
    for at, (line, text) in enumerate(cells):
        if math.isnan(best[at]):
            raise ReadError(f"line {line} has {text!r} for a coordinate; write a plain number")
    for values in (each for each in other if not np.isnan(each).any()):
        for (line, text), first, second in zip(cells, best, values, strict=True):
            if first != second and ("," in text or delimiter == ";"):
                raise ReadError(
                    f"line {line} has {text!r}, which may be {first:g} or {second:g}; save the "
                    "coordinates with no mark between thousands, and not with three decimals"
                )
    return best


def _number(text: str, decimal: str, thousands: str) -> float:
    """Parse a number that is written with these marks, or return NaN."""
    text = re.sub("[ '\u2019]", "", text.replace("\u2212", "-"))
    whole = rf"[1-9]\d{{0,2}}([{thousands}]\d{{2,3}})*[{thousands}]\d{{3}}|\d*"
    if not re.fullmatch(rf"[-+]?(?=.?\d)({whole})([{decimal}]\d*)?([eE][-+]?\d\d?)?", text):
        return math.nan
    return float(text.replace(thousands, "").replace(decimal, "."))


def _degrees(text: str) -> float:
    """Parse decimal degrees, or degrees, minutes and seconds with a hemisphere; else give NaN."""
    text = text.replace(",", ".").replace("\u2212", "-")
    if not (match := _ANGLE.fullmatch(text.upper())):
        return _number(text.replace(" ", "?"), ".", ",")
    parts = [_number(part or "0", ".", ",") / 60**n for n, part in enumerate(match.groups()[1:4])]
    return -sum(parts) if {match[1], match[5]} & set("SW-") else sum(parts)
