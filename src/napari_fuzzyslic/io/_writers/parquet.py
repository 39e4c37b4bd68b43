"""Write a table as Parquet, with its record and units."""

import json

import pyarrow as pa
import pyarrow.parquet as pq

from .. import _record
from .job import WriteJob


def write(job: WriteJob) -> None:
    """Write the job's table, with the record and each column's unit in the schema's metadata."""
    units = job.record.get("units", {})
    frame = job.table.rename(columns=str)
    frame.attrs = {}
    table = pa.Table.from_pandas(frame, preserve_index=False)
    fields = [
        f.with_metadata({"unit": units[f.name]}) if f.name in units else f for f in table.schema
    ]
    notes = {
        _record.KEY: json.dumps(job.record),
        # pandas gives this back as the table's attrs.
        "PANDAS_ATTRS": json.dumps({"units": units, _record.KEY: job.record}),
    }
    schema = pa.schema(fields, table.schema.metadata | notes)
    with job.staged() as draft, draft.open("wb") as file:
        pq.write_table(pa.Table.from_arrays(table.columns, schema=schema), file)
