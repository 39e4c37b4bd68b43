"""The file of a table for all the inputs of a batch, which a resumed batch may replace."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import pandas as pd

from .._classify.batch_rows import PLACE, BatchRows
from .._classify.classmap import ClassMap
from ..io._writers.formats import check_format
from ._inputs import Input
from ._targets import check_file


class BatchTable:
    """The rows of several class maps, which go to `path` once all are there.

    It raises at once if that cannot be written. With `resume`, it may replace a table of `inputs`,
    as long as none of them loses its rows.
    """

    def __init__(
        self,
        path: Path,
        inputs: Sequence[Input],
        protected: list[Path],
        overwrite: bool,
        resume: bool,
    ) -> None:
        check_format("features", path)
        earlier = _images_in(path, inputs) if resume and not overwrite else None
        self.path, self._overwrite = path, overwrite or earlier is not None
        #: The files and series that have rows in the earlier table, and none here yet.
        self._missing = earlier or set()
        check_file(path, protected, self._overwrite)
        self._rows = BatchRows()

    def add(self, table: pd.DataFrame, source: Input, found: ClassMap) -> None:
        """Add a table of the map that was `found` for an input."""
        self._rows.add(table, source.file, found)
        self._missing.discard((source.file, str(found.source.series)))

    def write(self) -> bool:
        """Write the rows, and return whether any input gave a table."""
        if not self._rows:
            return False
        if self._missing:
            raise FileExistsError(
                f"{self.path}: it is kept as it was, since it has rows of {min(self._missing)[0]} "
                "that this run did not give; name another table, or add --overwrite"
            )
        self._rows.write(self.path, self._overwrite)
        return True


def _images_in(path: Path, inputs: Sequence[Input]) -> set[tuple[str, str]] | None:
    """Return the files and series in a batch's table; None unless all rows are of these inputs."""
    files = {spelling: each.file for each in inputs for spelling in (f"'{each.file}", each.file)}
    with suppress(OSError, ValueError, KeyError):
        if path.suffix.lower() == ".parquet":
            table = pd.read_parquet(path, columns=PLACE)
        else:
            table = pd.read_csv(path, usecols=PLACE, dtype=str, keep_default_na=False)
        pairs = set(zip(table["file"], table["series"], strict=True))
        return {(files[file], str(series)) for file, series in pairs}
    return None
