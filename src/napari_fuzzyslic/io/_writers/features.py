"""Turn labels into polygon features, each an outline and a row of values, for any vector format."""

import itertools
import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..._utils.progress import part_of
from .. import _geo, _record
from .._model import Image
from .job import WriteJob
from .legend import default_colours
from .outlines import Outlines, outlines

_logger = logging.getLogger("napari_fuzzyslic")
#: GDAL reads this as coordinates in no known system. Given none at all, it assumes degrees.
UNKNOWN_CRS = 'LOCAL_CS["Undefined Cartesian SRS"]'

Projection = Callable[[NDArray[Any]], NDArray[Any]]


@dataclass(frozen=True)
class Batch:
    """A batch of polygon features that all lie in one plane."""

    #: For each feature its polygons, and for each of those its closed rings, as rows of (x, y).
    shapes: list[list[list[NDArray[Any]]]]
    rows: pd.DataFrame
    #: The indices of the plane, under ``t``, ``p`` and ``z``.
    plane: dict[str, int]


class PolygonFeatures:
    """The polygon features of a write job, with their columns and CRS, produced in batches.

    Each label in each plane is a feature; for a class map without a table, each connected patch is.
    `reserved` are the column names that the format keeps for itself.
    """

    def __init__(self, job: WriteJob, reserved: Iterable[str]) -> None:
        self._job, self._frame = job, list(job.image.label_axes[:-2].lower())
        geo = job.image.georeference
        self.geo = geo if _geo.is_placed(geo) else None
        self.crs = _geo.crs_name(self.geo) if self.geo else None
        if self.geo and not self.crs:
            _logger.warning(
                "%s: the image has map coordinates but no CRS, so the polygons have none either; "
                "assign one in the GIS",
                job.path,
            )
        names, self._colours = _record.legend(job.record)
        self._by_patch = job.table is None and bool(names)
        classes = [*names]
        table = pd.DataFrame({"label": classes, "class": classes}) if self._by_patch else job.table
        self._table = None if table is None else self._indexed(table, names)
        extra = [] if self._table is None else self._table.columns
        self.columns = _distinct(["label", *self._frame, *extra], reserved)

    def _indexed(self, table: pd.DataFrame, names: dict[int, str]) -> pd.DataFrame:
        """Check the table, add the names of its classes, and index it by label and frame."""
        table = table.rename(columns=str)
        keys = ["label", *(axis for axis in self._frame if axis in table)]
        if "label" not in table or table.duplicated(keys).any():
            raise ValueError(
                "the table needs a column 'label' and one row for each label, or for each label "
                "in each of the frames that its columns 't', 'p' and 'z' name"
            )
        if "class" in table and "class_name" not in table and names:
            table["class_name"] = table["class"].map(lambda v: names.get(v, str(v)), "ignore")
        self._keys = keys
        # Nullable types, since a label that has no row leaves a gap in each column.
        nullable = {"i": "Int64", "u": "Int64", "b": "boolean"}
        rest = table.drop(columns=keys)
        rest = rest.astype({name: nullable.get(t.kind, t) for name, t in rest.dtypes.items()})
        return rest.set_axis(pd.MultiIndex.from_frame(table[keys]))

    def colours(self) -> dict[str, str]:
        """Return the colour of each class, by the name that `class_names` gives it."""
        if self._table is None or (names := class_names(self._table)) is None:
            return {}
        legend = _record.legend(self._job.record)[0]
        known = {name: value for value, name in legend.items()}
        pairs = pd.DataFrame({"name": names, "value": self._table["class"]}).dropna()
        found = sorted(pairs.drop_duplicates("name").itertuples(index=False))
        numbers = {
            name: int(value) if not isinstance(value, str) else known.get(name, index)
            for index, (name, value) in enumerate(found, max(legend, default=0) + 1)
        }
        colours = default_colours(numbers.values()) | self._colours
        return {name: colours[number] for name, number in numbers.items()}

    def no_rows(self) -> pd.DataFrame:
        """Return an empty table that has the features' columns and types."""
        return self._rows(np.empty(0, np.int32), dict.fromkeys(self._frame, 0))

    def _rows(self, labels: NDArray[np.int32], plane: dict[str, int]) -> pd.DataFrame:
        """Return a row for each of these labels in a plane, joined with the job's table."""
        rows = pd.DataFrame({"label": labels}).assign(**plane)
        if self._table is not None:
            found = self._table.reindex(pd.MultiIndex.from_frame(rows[self._keys]))
            rows = pd.concat([rows, found.reset_index(drop=True)], axis=1)
        return rows.set_axis(self.columns, axis=1)

    def batches(self, scratch: Path) -> Iterator[Batch]:
        """Trace each plane and yield its features. `scratch` is a folder to spill to."""
        labels, frames = self._job.labels, list(np.ndindex(self._job.labels.shape[:-2]))
        if not hasattr(labels, "reshape"):
            import dask.array as da

            labels = da.from_array(labels)  # Taking a plane of a Zarr array would load all of it.
        zoom = finest_zoom(self._job.image)
        scale = [zoom["x"], zoom["y"]]
        in_pixels = nullcontext(lambda points: points if scale == [1, 1] else points * scale)
        with _geo.to_map(self.geo) if self.geo else in_pixels as project:
            for number, frame in enumerate(frames):
                plane = dict(zip(self._frame, frame, strict=True))
                report = part_of(self._job.report, number / len(frames), 1 / len(frames))
                for traced in outlines(labels[frame], scratch, report):
                    starts = np.flatnonzero(np.diff(traced.labels, prepend=0) | self._by_patch)
                    polygons = _projected(traced, project)
                    shapes = [polygons[a:b] for a, b in itertools.pairwise([*starts, None])]
                    yield Batch(shapes, self._rows(traced.labels[starts], plane), plane)


def finest_zoom(image: Image) -> dict[str, float]:
    """Return how many pixels of the finest level one pixel spans, by lower-case axis letter."""
    shape = image.pixels.shape
    finest = image.level_shapes[0] if image.level_shapes else shape
    return {a: f / n for a, f, n in zip(image.label_axes.lower(), finest, shape, strict=False)}


def class_names(rows: pd.DataFrame) -> "pd.Series[Any] | None":
    """Return the class of each row as text, or None if the table has no column ``class``."""
    if "class" not in rows:
        return None
    return rows.get("class_name", rows["class"]).astype(object).map(str, na_action="ignore")


def _projected(traced: Outlines, project: Projection) -> list[list[NDArray[Any]]]:
    """Return the rings of each polygon in the output's coordinates.

    Shells run anticlockwise and holes clockwise, whichever way up the map is.
    """
    origin, *sides = project(traced.points[0] + [[0, 0], [1, 0], [0, 1]])
    points, step = project(traced.points), 1 if np.linalg.det(sides - origin) > 0 else -1
    return [[points[ring][::step] for ring in polygon] for polygon in traced.polygons]


def _distinct(names: Iterable[str], reserved: Iterable[str]) -> list[str]:
    """Append underscores until the names differ from each other and from the `reserved` ones.

    Case is ignored, since GDAL takes names that differ only in case for the same.
    """
    taken, result = {name.casefold() for name in reserved}, []
    for name in names:
        while name.casefold() in taken:
            name += "_"
        taken.add(name.casefold())
        result.append(name)
    return result
