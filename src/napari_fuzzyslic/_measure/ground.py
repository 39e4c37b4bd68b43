"""Measure the true ground area of a map's pixels, which changes from place to place."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._utils.types import Box, Doubles
from ..io import Georeference, Image
from ..io._ground import ground_spacing, map_points, pixel_areas

if TYPE_CHECKING:
    import pandas as pd

#: Grid points along a side. Between them the area is good to 0.01%, even on a map of the world.
_NODES = 129


class GroundAreas(NamedTuple):
    """The area of a pixel in square metres, sampled on a coarse grid of rows and columns."""

    rows: Doubles
    columns: Doubles
    areas: Doubles

    @classmethod
    def of(cls, image: Image) -> "GroundAreas | None":
        """Sample an image's pixel areas; return None unless it is 2-D with a known projection."""
        if image.georeference is None or "Z" in image.axes:
            return None
        rows, columns = (np.linspace(0, n - 1, min(n, _NODES)) for n in image.label_shape[-2:])
        grid = np.meshgrid(rows, columns, indexing="ij")
        areas = pixel_areas(image.georeference, grid[0].ravel(), grid[1].ravel())
        areas = np.where(np.isfinite(areas), areas, np.nan).reshape(grid[0].shape)
        return None if np.isnan(areas).all() else cls(rows, columns, areas)

    def within(self, box: Box) -> Doubles:
        """Return the interpolated area of each pixel in a box, with NaN off the globe."""
        areas = _interpolate(self.areas.T, self.columns, box[-1]).T
        return _interpolate(areas, self.rows, box[-2])[None]


def add_map_columns(table: "pd.DataFrame", image: Image, where: Georeference) -> None:
    """Insert the centroids' ``map_x`` and ``map_y`` after the channels' means and deviations.

    On a map of longitude and latitude, also replace ``physical_size`` by the ground area.
    """
    at = 1 + max(i for i, column in enumerate(table) if column.startswith("std_"))
    x, y = map_points(where, *table[["centroid_y", "centroid_x"]].to_numpy().T)
    table.insert(at, "map_y", y)
    table.insert(at, "map_x", x)
    if "ground_area" in table and _in_degrees(image):
        table["physical_size"] = table["ground_area"]


def _in_degrees(image: Image) -> bool:
    """Return whether the spacing is only that at the centre of a map of longitude and latitude."""
    where = image.georeference
    if not (where and where.crs and where.transform and image.spacing and image.unit == "meter"):
        return False
    import pyproj

    own = ground_spacing(where, image.label_shape[-2:])  # a spacing set by the user is kept
    unchanged = own is not None and np.allclose(own, image.spacing[-2:], rtol=0.01, atol=0)
    return unchanged and bool(pyproj.CRS(where.crs).is_geographic)


def _interpolate(values: Doubles, nodes: Doubles, side: slice) -> Doubles:
    """Interpolate the rows of `values`, which lie at `nodes`, at every index of `side`."""
    at = np.interp(np.arange(side.start, side.stop), nodes, np.arange(len(nodes)))
    low, share = at.astype(int), at[:, None] % 1
    return np.asarray(values[low] * (1 - share) + values[np.ceil(at).astype(int)] * share)
