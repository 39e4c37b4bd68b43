"""The rule for what the commands and the docks may replace: only what this package computed.

It lies here, above `io`, since it knows every kind of result: labels, tables and classifiers. The
library's own ``overwrite=True`` does not ask it.
"""

import csv
import re
import sqlite3
from collections.abc import Iterable
from contextlib import closing, suppress
from pathlib import Path
from urllib.parse import quote

from .._measure import ranges, shape, texture
from ..io._record import KEY
from ..io._writers.targets import record_in

_COLUMNS = (
    *("t", "p", "z", "label", "size", "physical_size", "ground_area", "map_x", "map_y"),
    *(*shape.POWERS, "compactness", "elongation", "orientation", "inclination"),
    *("class", "class_name", "share", "region", "file", "series", "series_name", "frame"),
    *("unit", "crs", "(centroid|min|max)_[zyx]"),
    *(f"{kind}_.*" for kind in ("mean", "std", *ranges.NAMES, *texture.NAMES)),
)
#: The name of a column that is measured.
_COLUMN = re.compile("|".join(_COLUMNS), re.DOTALL)
#: Columns that are measured only together with another. Alone, they were added by hand.
_COMPANIONS = {
    **dict.fromkeys(("class", "region", "share"), "class_name"),
    **dict.fromkeys((*shape.POWERS, "compactness", "orientation", "inclination"), "elongation"),
    **dict.fromkeys(("file", "series", "frame", "unit", "crs"), "series_name"),
    **{"class_name": "class", "elongation": "compactness"},
}
#: What a store of labels holds: its levels, its metadata, and what a desktop adds.
_IN_STORE = re.compile(r"\d+|zarr\.json|\..*|Thumbs\.db|desktop\.ini")


def check_replaceable(paths: Iterable[Path], flag: str = "") -> None:
    """Raise `FileExistsError` if any path holds something that this package did not compute.

    `flag` is the caller's way to ask for replacing, if it has one that the message should name.
    """
    for path in paths:
        if not is_replaceable(path):
            outcome = f"not even {flag} replaces it" if flag else "it is not replaced"
            raise FileExistsError(
                f"{path}: fuzzyslic did not write this, or it may hold work done by hand, so "
                f"{outcome}; name another output, or delete it first"
            )


def is_replaceable(path: Path) -> bool:
    """Return whether a path holds nothing, or a result of this package with nothing added to it."""
    if not path.exists() or (path.is_file() and not path.stat().st_size):
        return True
    # What cannot be read is not known to be a result.
    with suppress(OSError, ValueError, ImportError, csv.Error, sqlite3.Error):
        if path.is_dir():
            return _has_result(path) and all(_IN_STORE.fullmatch(p.name) for p in path.iterdir())
        if not path.is_file():
            return False
        check = {".csv": _is_csv, ".parquet": _is_parquet, ".gpkg": _is_geopackage}
        check |= dict.fromkeys((".geojson", ".json"), _is_geojson)
        if check.get(path.suffix.lower(), _has_result)(path):
            return True
        from .stored import is_classifier  # only now, since it is slow to import

        return is_classifier(path)
    return False


def _has_result(path: Path) -> bool:
    """Return whether a file records the settings of a segmentation or of a class map.

    Labels that a script only wrote have none. Those saved from napari, where they may have been
    painted on, have a setting whose name starts with ``napari_``.
    """
    settings = (record_in(path) or {}).get("settings", {})
    is_layer = any(name.startswith("napari_") for name in settings)
    return not is_layer and ("per_slice" in settings or "compactness" in settings)


def _are_measured(columns: list[str]) -> bool:
    """Return whether these are the columns of a table that was measured, and no others."""
    needed = {"physical_size", *(_COMPANIONS[name] for name in columns if name in _COMPANIONS)}
    # Every channel has both, so a lone mean_score is the user's.
    means, deviations = (sum(c.startswith(kind) for c in columns) for kind in ("mean_", "std_"))
    return needed <= set(columns) and means == deviations and all(map(_COLUMN.fullmatch, columns))


def _is_geojson(path: Path) -> bool:
    """Return whether GeoJSON has our record and our last line.

    GDAL, and so QGIS, adds features in place, which changes only the end of the file.
    """
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - 8, 0))
        return file.read().replace(b"\r", b"").endswith(b"\n]}\n") and _has_result(path)


def _is_csv(path: Path) -> bool:
    """Return whether a CSV has only measured columns, in the quotes that a spreadsheet drops."""
    with path.open(encoding="utf-8-sig", newline="") as file:
        head = file.read(2**22)
    return head.startswith('"') and _are_measured(next(csv.reader(head.splitlines(True))))


def _is_parquet(path: Path) -> bool:
    import pyarrow.parquet as pq

    with path.open("rb") as file:
        schema = pq.read_schema(file)
    return KEY.encode() in (schema.metadata or {}) and _are_measured(schema.names)


def _is_geopackage(path: Path) -> bool:
    """Return whether a GeoPackage has our record, and one unedited layer of measured columns.

    The layer's description ends with the time of writing, except in earlier releases.
    """
    journal = path.with_name(f"{path.name}-wal")
    if journal.exists() and journal.stat().st_size:  # It holds edits that the file still lacks.
        return False
    address = f"file:{quote(str(path.absolute()))}?immutable=1"
    with closing(sqlite3.connect(address, uri=True)) as database:
        layers, edited, notes, columns = (
            [str(row[0]) for row in database.execute(f"SELECT {what}")]
            for what in (
                "table_name FROM gpkg_contents",
                "1 FROM gpkg_contents WHERE description != '' "
                "AND description NOT LIKE '%' || last_change",
                "metadata FROM gpkg_metadata",
                "name FROM pragma_table_info('polygons') WHERE name NOT IN ('fid', 'geom')",
            )
        )
    is_ours = layers == ["polygons"] and any(f'key="{KEY}"' in note for note in notes)
    return is_ours and not edited and _are_measured(columns)
