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
from .._classify.replacing import check_replaceable
from .._segment.frames import FrameSeries
from ..io._geo import crs_name
from ..io._writers.formats import check_format
from ._inputs import Input
from ._targets import check_file

_logger = logging.getLogger("napari_fuzzyslic")
_PLACE = ["file", "series", "series_name", "frame"]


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
        self._tables: list[pd.DataFrame] = []
        self._units: list[str] = []
        self._systems: list[str] = []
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
        self._systems.append((image.georeference and crs_name(image.georeference)) or "")
        self._missing.discard((source.file, str(image.series)))
        if self._image is None:  # The writer asks only whether it is a map.
            self._image = io.Image(np.empty((0, 0)), "YX", georeference=image.georeference)

    def write(self) -> bool:
        """Write the rows, and return whether any input gave a table."""
        if not self._tables:
            return False
        if self._missing:
            raise FileExistsError(
                f"{self.path}: it is kept as it was, since it has rows of {min(self._missing)[0]} "
                "that this run did not give; name another table, or add --overwrite"
            )
        tables, units = self._tables, dict[str, Any]()
        if len(set(self._units)) > 1:
            message = "%s: the inputs have different units (%s); see its column 'unit'"
            _logger.warning(message, self.path, ", ".join(sorted(set(self._units))))
            tables = [each.assign(unit=u) for each, u in zip(tables, self._units, strict=True)]
        else:
            units = {k: v for each in tables for k, v in each.attrs.get("units", {}).items()}
        if len(set(self._systems)) > 1 and any("map_x" in each for each in tables):
            message = "%s: map_x and map_y are in different systems; see its column 'crs'"
            _logger.warning(message, self.path)
            tables = [each.assign(crs=c) for each, c in zip(tables, self._systems, strict=True)]
        table = pd.concat([each for each in tables if len(each)] or tables[:1], ignore_index=True)
        axes = [axis for axis in "tpz" if axis in table]
        table[axes] = table[axes].fillna(0).astype(np.int64)
        table = table[list(dict.fromkeys([*_PLACE, *axes, *table.columns]))]
        check_replaceable([self.path])
        io.write_features(self.path, table, self._image, overwrite=self._overwrite, units=units)
        return True


def _images_in(path: Path, inputs: Sequence[Input]) -> set[tuple[str, str]] | None:
    """Return the files and series in a batch's table; None unless all rows are of these inputs."""
    files = {spelling: each.file for each in inputs for spelling in (f"'{each.file}", each.file)}
    with suppress(OSError, ValueError, KeyError):
        if path.suffix.lower() == ".parquet":
            table = pd.read_parquet(path, columns=_PLACE)
        else:
            table = pd.read_csv(path, usecols=_PLACE, dtype=str, keep_default_na=False)
        pairs = set(zip(table["file"], table["series"], strict=True))
        return {(files[file], str(series)) for file, series in pairs}
    return None
