"""The features table as CSV."""

import csv
import os
from pathlib import Path
from typing import TYPE_CHECKING

from .._model import Image
from .atomic import staged

if TYPE_CHECKING:
    import pandas as pd


def write_features(
    path: str | os.PathLike[str],
    table: "pd.DataFrame",
    image: Image | None = None,
    *,
    overwrite: bool = False,
) -> None:
    """Write a table as CSV in which text stays text when a spreadsheet opens it.

    Parameters
    ----------
    path : path
    table : pandas.DataFrame
        Such as ``Superpixels.features()``. Its index is not written.
    image : Image, optional
        What was segmented, so that its file is never replaced.
    overwrite : bool
        Replace an existing output.
    """
    table = table.rename(columns=_as_text)
    texts = table.select_dtypes(exclude=["number", "bool"])
    table[texts.columns] = texts.map(_as_text)
    # Excel assumes a legacy code page unless a byte-order mark says otherwise.
    plain = all(str(text).isascii() for text in (*table.columns, *texts.to_numpy().ravel()))
    with staged(Path(path), image, overwrite) as draft:
        encoding = "ascii" if plain else "utf-8-sig"
        table.to_csv(draft, index=False, quoting=csv.QUOTE_NONNUMERIC, encoding=encoding)


def _as_text(value: object) -> object:
    """A leading apostrophe keeps a spreadsheet from running text as a formula."""
    formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if formula else value
