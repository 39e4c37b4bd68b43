"""Find where an xarray lies on a map, by the conventions of CF, rioxarray and odc-geo."""

import json
import re
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._geo import parse_crs
from .._model import Georeference
from .._units import Length, unit_named

#: From (column, row, 1) at a pixel's corner to (x, y, 1).
Matrix = NDArray[np.float64]
#: The attributes by which a coordinate is known to be a grid mapping.
GRID_MAPPING_KEYS = {"crs_wkt", "spatial_ref", "GeoTransform", "grid_mapping_name"}
#: Patterns for CF's units of longitude and of latitude.
EAST, NORTH = "degrees?_?e(ast)?", "degrees?_?n(orth)?"


class CoordinateAxis(NamedTuple):
    """The coordinates along one dimension: the first, the mean step, and whether steps are even."""

    first: float
    step: float
    even: bool
    unit: str | None


def georeference(
    array: Any, row: CoordinateAxis | None, column: CoordinateAxis | None, notes: list[str]
) -> Georeference | None:
    """Return a DataArray's georeference from its grid mapping and coordinates, or None.

    `row` and `column` describe its Y and X coordinates. What is assumed or lost is added to
    `notes`.
    """
    name = array.encoding.get("grid_mapping") or array.attrs.get("grid_mapping") or "spatial_ref"
    mappings = [array.coords[name]] if name in array.coords else array.coords.values()
    attrs: Any = next((each.attrs for each in mappings if GRID_MAPPING_KEYS & set(each.attrs)), {})
    unit = column.unit if column else None
    crs, scale = _named_crs(array, attrs, notes), _metres(unit, attrs)
    if crs and (scale < 1 or re.search(r'UNIT\["kilomet', crs, re.IGNORECASE)):
        scale = 1  # The CRS has that unit itself.
    crs = crs or _from_parameters(attrs, scale, notes)
    if not crs and re.fullmatch(EAST, unit or "", re.IGNORECASE):
        crs = "EPSG:4326"
        notes.append("the degrees have no CRS; they are taken to be those of WGS 84")
    stated, grid = _stated(attrs), grid_matrix(row, column)
    if grid is not None and crs:
        grid[:2] *= scale
    if "gcps" in attrs:
        if grid is None:
            notes.append("the control points hold only if the array has not been cropped")
        return Georeference(crs=crs, control_points=_control_points(attrs["gcps"], grid))
    if stated is None:
        matrix = grid if crs else None
    elif stated[0, 1] or stated[1, 0]:
        matrix = _rotated(stated, grid if unit in (None, "pixel") else None, array)
    else:
        matrix = grid if row or column else stated
    if matrix is not None and stated is not None:
        # GeoTransform is exact but goes stale on cropping, so it is used only where both agree.
        slack = np.abs(matrix[:2, :2]).max() * np.array([1e-9, 1e-9, 1e-6])
        matrix = np.where(np.abs(stated - matrix) < slack, stated, matrix)
    if matrix is None and crs:
        notes.append("the coordinates form no regular grid, so the labels are not georeferenced")
    if matrix is None:
        return None
    return Georeference(crs=crs, transform=tuple(matrix[:2].ravel().tolist()))


def _named_crs(array: Any, attrs: Any, notes: list[str]) -> str | None:
    """Return the first CRS that a grid mapping or its array names and that is known, or None."""
    gdals = array.attrs.get("_CRS")
    named = [attrs.get("crs_wkt"), attrs.get("spatial_ref"), array.attrs.get("crs")]
    named += [gdals.get("wkt") if isinstance(gdals, dict) else gdals, array.attrs.get("proj:code")]
    for crs in map(str, filter(None, named)):
        try:
            with suppress(ImportError):
                parse_crs(crs)
            return crs
        except ValueError:
            notes.append(f"ignored {crs[:80]!r}, which is not a known CRS")
    return None


def _from_parameters(attrs: Any, metres: float, notes: list[str]) -> str | None:
    """Return the CRS of a grid mapping that gives only CF's parameters, or None.

    Its false origin is in the coordinates' unit of so many `metres`, unless that is off the Earth.
    """
    if "grid_mapping_name" not in attrs:
        return None
    try:
        import pyproj

        shifts = {k: float(attrs[k]) * metres for k in attrs if k.startswith("false_")}
        is_near = all(abs(shift) < 5e7 for shift in shifts.values())
        return str(pyproj.CRS.from_cf(attrs | shifts if is_near else attrs).to_wkt())
    except (ImportError, KeyError, RuntimeError, TypeError, ValueError) as error:
        notes.append(f"its grid mapping gives no CRS ({type(error).__name__}: {error})")
        return None


def _metres(unit: str | None, attrs: Any) -> float:
    """Return the metres in a unit of the coordinates of CF's grid mapping, or else 1."""
    if "grid_mapping_name" not in attrs:
        return 1
    if unit in ("rad", "radian", "radians"):  # The scanning angle of a geostationary satellite.
        return float(attrs.get("perspective_point_height", 1))
    return 1200 / 3937 if "survey" in str(unit) else Length(1, unit_named(unit)).to("meter")


def _stated(attrs: Any) -> Matrix | None:
    """Return the matrix of a grid mapping's ``GeoTransform`` attribute, or None if it has none."""
    numbers = re.findall(r"[^][,\s]+", str(attrs.get("GeoTransform", "")))
    if len(numbers) != 6:
        return None
    c, a, b, f, d, e = map(float, numbers)
    matrix = np.array([[a, b, c], [d, e, f], [0, 0, 1]])
    return None if (matrix == np.eye(3)).all() else matrix  # GDAL writes the identity for none


def grid_matrix(row: CoordinateAxis | None, column: CoordinateAxis | None) -> Matrix | None:
    """Return the matrix that evenly spaced Y and X coordinates imply, or else None."""
    if not (row and column and row.even and column.even):
        return None
    left, top = column.first - column.step / 2, row.first - row.step / 2
    return np.array([[column.step, 0, left], [0, row.step, top], [0, 0, 1]])


def _rotated(stated: Matrix, grid: Matrix | None, array: Any) -> Matrix:
    """Return the matrix of a rotated grid, allowing for any cropping since it was `stated`.

    rioxarray keeps each pixel's position in ``xc`` and ``yc``. odc-geo's coordinates count pixels.
    """
    if {"xc", "yc"} <= set(array.coords) and min(array["xc"].shape, default=0) > 1:
        rows = []
        for name in ("xc", "yc"):
            (first, right), (below, _) = array[name][:2, :2].to_numpy().tolist()
            rows.append([right - first, below - first, 2 * first - (right + below) / 2])
        return np.array([*rows, [0, 0, 1]])
    return stated if grid is None or (2 * grid % 1).any() else stated @ grid


def _control_points(stored: Any, grid: Matrix | None) -> tuple[tuple[float, ...], ...]:
    """Convert rioxarray's GeoJSON control points to (row, column, x, y, z) in the cropped array."""
    to_crop, points = np.eye(3) if grid is None else np.linalg.inv(grid), []
    for point in (json.loads(stored) if isinstance(stored, str) else stored)["features"]:
        column, row, _ = to_crop @ (point["properties"]["col"], point["properties"]["row"], 1)
        points.append((float(row), float(column), *point["geometry"]["coordinates"], 0.0)[:5])
    return tuple(points)
