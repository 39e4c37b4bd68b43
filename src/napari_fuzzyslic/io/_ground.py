"""Compute positions, distances and areas on the ground, on the ellipsoid of a map's own CRS."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._utils.types import Doubles
from . import _geo
from ._extras import require
from ._model import Georeference


def _pyproj() -> Any:
    return require("pyproj", "geo", "measuring and reprojecting on a map")


@functools.lru_cache(maxsize=16)
def system(name: str) -> Any:
    """Return the pyproj CRS for WKT or an authority code, or raise ValueError."""
    try:
        return _pyproj().CRS.from_user_input(name)
    except _pyproj().exceptions.CRSError:
        raise ValueError(f"{name[:80]!r} is not a known coordinate reference system") from None


def reproject(points: Doubles, source: str | None, target: str | None) -> Doubles:
    """Convert rows of (x, y) from one CRS to another; one that cannot be converted is infinite.

    If either CRS is missing or local, the points are returned as they are.
    """
    if not source or not target or source == target:
        return points
    transformer = _transformer(source, target)
    return np.column_stack(transformer.transform(*points.T.tolist())) if transformer else points


@functools.lru_cache(maxsize=16)
def _transformer(source: str, target: str) -> Any:
    """Return pyproj's transformer between two systems; None if they are equal or one is local."""
    systems = system(source), system(target)
    if systems[0] == systems[1] or not all(each.geodetic_crs for each in systems):
        return None
    try:
        return _pyproj().Transformer.from_crs(*systems, always_xy=True)
    except _pyproj().exceptions.ProjError:
        raise ValueError(f"no way leads from {systems[0].name} to {systems[1].name}") from None


def map_points(geo: Georeference, rows: ArrayLike, columns: ArrayLike) -> tuple[Doubles, Doubles]:
    """Return the map x and y of the centres of the given pixels, in the CRS of `_geo.crs_name`.

    They are NaN if the pixels have no map coordinates.
    """
    across, down = np.broadcast_arrays(np.add(columns, 0.5), np.add(rows, 0.5))
    if not across.size or not _geo.is_placed(geo):
        return np.full(across.shape, np.nan), np.full(across.shape, np.nan)
    with _geo.to_map(geo) as project:
        points = project(np.column_stack([across.ravel(), down.ravel()]))
    return points[:, 0].reshape(across.shape), points[:, 1].reshape(across.shape)


def pixel_areas(geo: Georeference, rows: ArrayLike, columns: ArrayLike) -> Doubles:
    """Return the ground area of each given pixel in square metres; NaN if there is no ellipsoid."""
    down, across = _sides(geo, rows, columns)
    return np.asarray(np.abs((down.conj() * across).imag))


def _sides(geo: Georeference, rows: ArrayLike, columns: ArrayLike) -> list[Any]:
    """Return the ground vectors of one step down and one step across at each given pixel.

    Each is a complex number: metres north plus i times metres east.
    """
    y, x = np.broadcast_arrays(np.asarray(rows, float), np.asarray(columns, float))
    name = _geo.crs_name(geo)
    globe = system(name).geodetic_crs if name else None
    if not (name and globe and y.size):
        return [np.full(y.shape, np.nan, complex)] * 2
    to_degrees = math.degrees(globe.axis_info[0].unit_conversion_factor)

    def degrees(down: float, across: float) -> Any:
        points = np.column_stack([p.ravel() for p in map_points(geo, y + down, x + across)])
        return (reproject(points, name, globe.to_wkt()) * to_degrees).T.tolist()

    centre = degrees(0, 0)

    def towards(down: float, across: float) -> Any:
        azimuth, _, distance = globe.get_geod().inv(*centre, *degrees(down, across))
        return np.reshape(distance * np.exp(1j * np.radians(azimuth)), y.shape)

    # Short steps from the centre stay on the map, and on this side of a pole.
    return [(towards(*step) - towards(*-step)) * 4 for step in np.eye(2) / 8]


def ground_spacing(geo: Georeference, shape: Sequence[int]) -> tuple[float, float] | None:
    """Return a pixel's height and width in metres, or None if they cannot be known.

    A projected map gives its own grid step. One in degrees is measured at the image's centre.
    """
    if not (geo.transform and geo.crs):
        return None
    crs = _geo.parse_crs(geo.crs)
    if crs.is_projected:
        a, b, _, d, e, _ = np.multiply(geo.transform, crs.linear_units_factor[1]).tolist()
        return math.hypot(b, e), math.hypot(a, d)
    if not crs.is_geographic:
        return None
    down, across = map(abs, _sides(geo, (shape[-2] - 1) / 2, (shape[-1] - 1) / 2))
    return (float(down), float(across)) if down * across > 0 else None


def map_spacing(geo: Any, shape: Sequence[int]) -> tuple[tuple[float, float], str | None]:
    """Return the `ground_spacing` and its unit, or else the steps of the transform and None."""
    (a, b, _, d, e, _), metres = geo.transform, ground_spacing(geo, shape)
    return (metres, "meter") if metres else ((math.hypot(b, e), math.hypot(a, d)), None)
