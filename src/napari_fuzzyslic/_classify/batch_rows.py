"""One table for the class maps of many files."""

import logging
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .. import io
from .._segment.frames import FrameSeries
from ..io._geo import crs_name
from .classmap import ClassMap
from .replacing import check_replaceable

_logger = logging.getLogger("napari_fuzzyslic")
#: The columns that say where a row is from.
PLACE = ["file", "series", "series_name", "frame"]


class BatchRows:
    """The rows of several class maps, each with its file, series and frame. False while empty."""

    def __init__(self) -> None:
        self._tables: list[pd.DataFrame] = []
        self._units: list[str] = []
        self._systems: list[str] = []
        self._image: io.Image | None = None

    def __bool__(self) -> bool:
        return bool(self._tables)

    def add(self, table: pd.DataFrame, file: str, found: ClassMap) -> None:
        """Add a table of the map that was `found` for a file."""
        image = found.source
        series = FrameSeries(image, bool(found.settings.get("per_slice")))
        index = [table[axis].to_numpy(np.int64) for axis in series.place(0)]
        frame = np.ravel_multi_index(index, series.shape) if index else 0
        place = file, image.series, image.series_name, frame
        self._tables.append(table.assign(**dict(zip(PLACE, place, strict=True))))
        self._units.append(image.unit or "pixel")
        self._systems.append((image.georeference and crs_name(image.georeference)) or "")
        if self._image is None:  # The writer asks only whether it is a map.
            self._image = io.Image(np.empty((0, 0)), "YX", georeference=image.georeference)

    def write(self, path: Path, overwrite: bool) -> None:
        """Write all the rows, and warn if their units or coordinate systems differ."""
        tables, units = self._tables, dict[str, Any]()
        if len(set(self._units)) > 1:
            message = "%s: the inputs have different units (%s); see its column 'unit'"
            _logger.warning(message, path, ", ".join(sorted(set(self._units))))
            tables = [each.assign(unit=u) for each, u in zip(tables, self._units, strict=True)]
        else:
            units = {k: v for each in tables for k, v in each.attrs.get("units", {}).items()}
        if len(set(self._systems)) > 1 and any("map_x" in each for each in tables):
            message = "%s: map_x and map_y are in different systems; see its column 'crs'"
            _logger.warning(message, path)
            tables = [each.assign(crs=c) for each, c in zip(tables, self._systems, strict=True)]
        table = pd.concat([each for each in tables if len(each)] or tables[:1], ignore_index=True)
        axes = [axis for axis in "tpz" if axis in table]
        table[axes] = table[axes].fillna(0).astype(np.int64)
        table = table[list(dict.fromkeys([*PLACE, *axes, *table.columns]))]
        check_replaceable([path])
        io.write_features(path, table, self._image, overwrite=overwrite, units=units)
