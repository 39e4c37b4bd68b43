"""Convert between pixels and map coordinates, and adapt a georeference to levels and files."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._extras import quietly, require
from ._model import Georeference

#: Pixel scale, tie points, transformation matrix, geo keys with their values, and RPCs.
TIFF_TAGS = (33550, 33922, 34264, 34735, 34736, 34737, 50844)


def _rasterio() -> Any:
    return require("rasterio", "geo", "the image is georeferenced, and keeping that")


def parse_crs(crs: str) -> Any:
    """Return the rasterio CRS for WKT or an authority code."""
    return _rasterio().crs.CRS.from_user_input(crs)


def at_level(
    geo: Georeference | None, finest: Sequence[int], shape: Sequence[int]
) -> Georeference | None:
    """Rescale a georeference from the `finest` level of a pyramid to the level of this `shape`."""
    down, across = finest[-2] / shape[-2], finest[-1] / shape[-1]
    if geo is None or down == across == 1:
        return geo
    factors = (across, down, 1) * 2
    rpcs = dict(geo.rpcs or {})
    for name, factor in (("line", down), ("samp", across)) if rpcs else ():
        # RPCs count from the centre of the first pixel.
        rpcs[f"{name}_off"] = (rpcs[f"{name}_off"] + 0.5) / factor - 0.5
        rpcs[f"{name}_scale"] /= factor
    return replace(
        geo,
        transform=geo.transform and tuple(map(math.prod, zip(geo.transform, factors, strict=True))),
        control_points=tuple((r / down, c / across, *xyz) for r, c, *xyz in geo.control_points),
        rpcs=rpcs or None,
    )


def _profile(geo: Georeference) -> dict[str, Any]:
    """Return a georeference as keyword arguments for `rasterio.open`."""
    rasterio = _rasterio()
    points = [rasterio.control.GroundControlPoint(*point) for point in geo.control_points]
    return {
        "crs": parse_crs(geo.crs) if geo.crs else rasterio.crs.CRS(),
        "transform": rasterio.Affine(*geo.transform) if geo.transform else None,
        "gcps": None if geo.transform else points or None,
        "rpcs": rasterio.rpc.RPC(**geo.rpcs) if geo.rpcs else None,
    }


def sample_geotiff(geo: Georeference) -> tuple[bytes, bool]:
    """Return a one-pixel GeoTIFF with this georeference, and whether its tags kept the CRS."""
    rasterio = _rasterio()
    shape = {"width": 1, "height": 1, "count": 1, "dtype": "uint8"}
    with quietly(), rasterio.Env(GDAL_PAM_ENABLED="NO"), rasterio.MemoryFile() as memory:
        memory.open(driver="GTiff", **shape, **_profile(geo)).close()
        with memory.open() as sample:
            kept = bool(sample.crs or sample.gcps[1]) or not geo.crs
        return bytes(memory.getbuffer()), kept


@contextmanager
def to_map(geo: Georeference) -> Iterator[Callable[[NDArray[Any]], NDArray[Any]]]:
    """Yield a function that maps rows of pixel corners (column, row) to map coordinates (x, y)."""
    if geo.transform:
        matrix = np.reshape(geo.transform, (2, 3))
        yield lambda points: points @ matrix[:, :2].T + matrix[:, 2]
        return
    with _transformer(geo) as (model, height):
        yield lambda points: np.column_stack(
            model.xy(points[:, 1], points[:, 0], np.full(len(points), height), offset="ul")
        )


def to_pixels(geo: Georeference, points: NDArray[Any]) -> NDArray[Any]:
    """Convert rows of map coordinates (x, y) to (column, row), counted from the image's corner."""
    if geo.transform:
        matrix = np.reshape(geo.transform, (2, 3))
        with np.errstate(invalid="ignore"):
            return np.asarray((points - matrix[:, 2]) @ np.linalg.inv(matrix[:, :2]).T)
    with _transformer(geo) as (model, height):
        found = model.rowcol(*points.T, np.full(len(points), height), op=np.positive)
    return np.column_stack(found[::-1])


@contextmanager
def _transformer(geo: Georeference) -> Iterator[tuple[Any, float]]:
    """Yield rasterio's transformer for the control points or RPCs, and the height to assume."""
    profile = _profile(geo)
    height = 0 if profile["gcps"] else profile["rpcs"].height_off
    with _rasterio().transform.get_transformer(profile["gcps"] or profile["rpcs"])() as model:
        yield model, height


def is_placed(geo: Georeference | None) -> bool:
    """Return whether pixels have map coordinates, which a CRS alone does not give them."""
    return bool(geo and (geo.transform or geo.control_points or geo.rpcs))


def crs_name(geo: Georeference) -> str | None:
    """Return the CRS that `to_map` gives coordinates in, as an authority code or else as WKT."""
    if geo.rpcs and not (geo.transform or geo.control_points):
        return "EPSG:4326"
    code = re.search(r'(?:AUTHORITY|ID)\["(\w+)","?(\w+)"?\]\]$', geo.crs or "")
    return f"{code[1]}:{code[2]}" if code else geo.crs


def longitude_period(geo: Georeference | None) -> NDArray[np.float64] | None:
    """Return the shift in (columns, rows) that spans 360 degrees of longitude.

    The result is None unless the map has a transform and a geographic CRS.
    """
    if not (geo and geo.transform and geo.crs and (crs := parse_crs(geo.crs)).is_geographic):
        return None
    circle = round(math.tau / crs.units_factor[1], 6)
    return np.asarray(np.linalg.solve(np.reshape(geo.transform, (2, 3))[:, :2], [circle, 0]))
