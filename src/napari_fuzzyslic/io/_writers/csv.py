"""Write a table as CSV, for spreadsheets and GIS programs."""

import csv

from .job import NO_IMAGE, WriteJob

_TYPES = {"b": "Integer(Boolean)", "i": "Integer64", "u": "Integer64", "f": "Real"}


def write(job: WriteJob) -> None:
    """Write the job's table, with a ``.csvt`` of column types if it is of a map or has no image."""
    table = job.table.rename(columns=_as_text)
    texts = table.select_dtypes(exclude=["number", "bool"])
    table[texts.columns] = texts.map(_as_text)
    # Excel assumes a legacy code page unless a byte-order mark says otherwise.
    plain = all(str(text).isascii() for text in (*table.columns, *texts.to_numpy().ravel()))
    with job.staged() as draft:
        encoding = "ascii" if plain else "utf-8-sig"
        table.to_csv(draft, index=False, quoting=csv.QUOTE_NONNUMERIC, encoding=encoding)
        # GDAL takes every column for text without this file, which only a map has any use for.
        if draft.suffix.lower() == ".csv" and (job.image is NO_IMAGE or job.image.georeference):
            types = ",".join(f'"{_TYPES.get(dtype.kind, "String")}"' for dtype in table.dtypes)
            draft.with_suffix(".csvt").write_text(types + "\n", encoding="ascii")


def _as_text(value: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if formula else value
