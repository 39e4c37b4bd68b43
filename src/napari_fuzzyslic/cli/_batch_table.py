"""One table for all the inputs of a batch."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .. import io
from .._classify.classmap import ClassMap
from .._segment.frames import FrameSeries
from ..io._writers.atomic import check_output
from ..io._writers.formats import check_format
from ._inputs import Input

_logger = logging.getLogger("napari_fuzzyslic")
_PLACE = ["file", "series", "series_name", "frame"]


class BatchTable:
    """The rows of several class maps, which go to `path` once all are there.

    It raises at once if that cannot be written. With `resume`, it may replace a table of `inputs`.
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
        self.path, self._overwrite = path, overwrite or (resume and _is_table_of(path, inputs))
        check_output(path, protected, self._overwrite)
        self._tables: list[pd.DataFrame] = []
        self._units: list[str] = []
        self._image: io.Image | None = None

    def add(self, table: pd.DataFrame, source: Input, found: ClassMap) -> None:
        """Add a table of the map that was `found` for an input."""
        image = found.source
        series = FrameSeries(image, bool(found.settings.get("per_slice")))
        index = [table[axis].to_numpy(np.int64) for axis in series.place(0)]
        frame = np.ravel_multi_index(index, series.shape) if index else 0
        place = source.file, image.series, image.series_name, frame
        self._tables.append(table.assign(**dict(zip(_PLACE, place, strict=True))))
        self._units.append(image.unit or "pixel")
        if self._image is None:  # The writer asks only whether it is a map.
            self._image = io.Image(np.empty((0, 0)), "YX", georeference=image.georeference)

    def write(self) -> bool:
        """Write the rows, and return whether any input gave a table."""
        if not self._tables:
            return False
        tables, units = self._tables, dict[str, Any]()
        if len(set(self._units)) > 1:
            message = "%s: the inputs have different units (%s); see its column 'unit'"
            _logger.warning(message, self.path, ", ".join(sorted(set(self._units))))
            tables = [each.assign(unit=u) for each, u in zip(tables, self._units, strict=True)]
        else:
            units = {k: v for each in tables for k, v in each.attrs.get("units", {}).items()}
        table = pd.concat([each for each in tables if len(each)] or tables[:1], ignore_index=True)
        axes = [axis for axis in "tpz" if axis in table]
        table[axes] = table[axes].fillna(0).astype(np.int64)
        table = table[list(dict.fromkeys([*_PLACE, *axes, *table.columns]))]
        io.write_features(self.path, table, self._image, overwrite=self._overwrite, units=units)
        return True


def _is_table_of(path: Path, inputs: Sequence[Input]) -> bool:
    """Return whether a file is the table of a batch, with no rows but those of these inputs."""
    files = {each.file for each in inputs}
    with suppress(OSError, ValueError):
        if path.suffix.lower() == ".parquet":
            table = pd.read_parquet(path, columns=_PLACE)
        else:
            table = pd.read_csv(path, usecols=_PLACE, dtype=str, keep_default_na=False)
        return set(table["file"]) <= files | {f"'{file}" for file in files}
    return False
