"""Write polygons as a GeoPackage, a batch at a time."""

import json
import shutil
import sqlite3
import struct
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyogrio
from numpy.typing import NDArray
from pyogrio.errors import DataLayerError, DataSourceError

from .. import _record
from .features import UNKNOWN_CRS, PolygonFeatures
from .job import WriteJob

_LAYER, _POLYGON, _MULTIPOLYGON = "polygons", 3, 6
#: Bytes of outlines to gather for one transaction, since each reopens the file.
_BATCH_BYTES = 2**24
#: SQLite allows 2000 columns, of which two hold the feature's id and its geometry.
_MOST_COLUMNS = 1998


def write(job: WriteJob) -> None:
    """Write the job's features as one layer, and check that all of them arrived."""
    features = PolygonFeatures(job, ("fid", "geom"))
    if (columns := features.no_rows().shape[1]) > _MOST_COLUMNS:
        raise ValueError(
            f"{job.path}: a GeoPackage holds {_MOST_COLUMNS} columns, and the table has {columns}; "
            "choose fewer channels or measures, or write GeoJSON"
        )
    crs = features.crs or UNKNOWN_CRS
    options = {"layer": _LAYER, "driver": "GPKG", "geometry_type": "MultiPolygon", "crs": crs}
    first = {
        "dataset_metadata": {_record.KEY: json.dumps(job.record)},
        # Programs with an older GDAL warn of the later versions, which add nothing needed here.
        "dataset_options": {"VERSION": "1.2"},
    }
    with job.staged() as draft, ExitStack() as stack:
        file = draft.with_name("draft.gpkg")
        # pyogrio takes a path with a "!" in it for one in an archive.
        if "!" in str(file):
            file = Path(stack.enter_context(tempfile.TemporaryDirectory()), file.name)
        try:
            count = 0
            for shapes, table in _merged(features, draft.parent):
                _add(file, shapes, table, options | ({"append": True} if count else first))
                count += len(shapes)
            # GDAL does not report every write that fails.
            if pyogrio.read_info(file, _LAYER)["features"] != count:
                raise DataLayerError("features are missing")
            with closing(sqlite3.connect(file)) as database, database:  # An edit moves last_change.
                database.execute("UPDATE gpkg_contents SET description = 'Made ' || last_change")
        except (DataSourceError, DataLayerError, sqlite3.Error) as error:
            raise OSError(f"{job.path}: not written; is the disk full? ({error})") from error
        shutil.move(file, draft)


def _merged(features: PolygonFeatures, scratch: Path) -> Iterator[tuple[list[bytes], pd.DataFrame]]:
    """Yield the features as well-known binary and rows, merged into batches of `_BATCH_BYTES`.

    The last may be empty, so that even no features make a layer with all its columns.
    """
    shapes, rows, size = [], [], 0
    for batch in features.batches(scratch):
        new = list(map(_binary, batch.shapes))
        shapes += new
        rows.append(batch.rows)
        size += sum(map(len, new))
        if size >= _BATCH_BYTES:
            yield shapes, pd.concat(rows)
            shapes, rows, size = [], [], 0
    yield shapes, pd.concat(rows or [features.no_rows()])


def _binary(shape: list[list[NDArray[Any]]]) -> bytes:
    """Encode a multipolygon as well-known binary."""
    parts = [struct.pack("<BII", 1, _MULTIPOLYGON, len(shape))]
    for polygon in shape:
        parts.append(struct.pack("<BII", 1, _POLYGON, len(polygon)))
        for ring in polygon:
            parts += struct.pack("<I", len(ring)), ring.astype("<f8", copy=False).tobytes()
    return b"".join(parts)


def _add(file: Path, shapes: list[bytes], table: pd.DataFrame, options: dict[str, Any]) -> None:
    """Write geometries and their rows to the file, with missing values as nulls."""
    types = {"b": bool, "i": np.int64, "u": np.int64, "f": np.float64}
    values = [
        column.to_numpy(types[column.dtype.kind], na_value=0)
        if column.dtype.kind in types
        else np.array(list(map(str, column)), object)
        for _, column in table.items()
    ]
    gaps = [column.isna().to_numpy() for _, column in table.items()]
    pyogrio.raw.write(file, np.array(shapes, object), values, list(table), gaps, **options)
