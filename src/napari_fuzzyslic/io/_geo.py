"""Everything that needs rasterio: reading GeoTIFF, and carrying its georeferencing."""

import math
import re
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._model import Georeference
from ._units import Length, step, steps
from .readers.stored import Stored, Window

#: Pixel scale, tie points, transformation matrix, geo keys with their values, and RPCs.
TIFF_TAGS = (33550, 33922, 34264, 34735, 34736, 34737, 50844)
_METRES_PER_DEGREE = 111_195
_warning_filters = threading.Lock()


def _rasterio(subject: object = "the image") -> Any:
    try:
        import rasterio
    except ImportError:
        raise ImportError(
            f"{subject} is georeferenced, and keeping that needs rasterio: "
            "pip install 'napari-fuzzyslic[geo]'"
        ) from None
    return rasterio


@contextmanager
def _quietly() -> Iterator[None]:
    """Let rasterio open a dataset that has no transform without a warning."""
    with _warning_filters, warnings.catch_warnings():
        warnings.simplefilter("ignore", _rasterio().errors.NotGeoreferencedWarning)
        yield


def _open(path: Path, level: int = 0, drivers: Sequence[str] = ("GTiff",)) -> Any:
    rasterio = _rasterio(path)
    options = {"overview_level": level - 1} if level else {}
    with _quietly(), rasterio.Env():
        return rasterio.io.DatasetReader(str(path), driver=list(drivers), **options)


@dataclass(frozen=True)
class RasterSource:
    """The bands of one level or, with axes YX, its mask. Each read opens its own dataset."""

    path: Path
    level: int
    axes: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    chunks: tuple[int, ...]

    def mask(self) -> "RasterSource":
        plane = slice(self.axes.index("Y"), self.axes.index("X") + 1)
        shape, chunks = self.shape[plane], self.chunks[plane]
        return RasterSource(self.path, self.level, "YX", shape, np.dtype(np.uint8), chunks)

    def __getitem__(self, window: Window) -> Any:
        spans = {axis: (s.start, s.stop) for axis, s in zip(self.axes, window, strict=True)}
        area = spans["Y"], spans["X"]
        with _rasterio().Env(), _open(self.path, self.level) as dataset:
            if "S" not in spans:
                return dataset.read_masks(1, window=area)
            bands = dataset.read([band + 1 for band in range(*spans["S"])], window=area)
        return np.moveaxis(bands, 0, self.axes.index("S"))


def has_sidecar(path: Path) -> bool:
    """Whether a file beside this one places it on a map."""
    suffix = path.suffix.lower()
    endings = {suffix[:2] + suffix[-1:] + "w", suffix + "w", ".wld", ".rpb"} if suffix else set()
    names = {path.stem + case for ending in endings for case in (ending, ending.upper())}
    if any(path.with_name(name).is_file() for name in names):
        return True
    extra = path.with_name(path.name + ".aux.xml")
    marks = (b"<GeoTransform", b"<GCPList")
    return extra.is_file() and any(mark in extra.read_bytes() for mark in marks)


def locate(path: Path, stored: Stored) -> None:
    """Add to a PNG or JPEG what its world file says."""
    with _open(path, drivers=("PNG", "JPEG")) as dataset:
        _place(dataset, stored)
        if stored.nodata is None:
            stored.nodata = dataset.nodata


def read_geotiff(path: Path, *, samples_last: bool) -> Stored:
    """Read with the bands where the TIFF has them, so that axes can be named in stored order."""
    with _open(path) as dataset:
        kinds = [kind.name for kind in dataset.colorinterp]
        flags = {flag.name for flag in dataset.mask_flag_enums[0]}
        count = 1 + len(dataset.overviews(1))
        levels = [_source(path, level, samples_last) for level in range(count)]
        stored = Stored(
            levels,
            levels[0].axes,
            marked_rgb=kinds[:3] == ["red", "green", "blue"],
            channel_names=dataset.descriptions,
            alpha_channel=kinds.index("alpha", 1) if "alpha" in kinds[1:] else None,
            nodata=dataset.nodata,
        )
        if "per_dataset" in flags and "alpha" not in flags:
            stored.masks = [level.mask() for level in levels]
        if kinds[0] == "palette":
            table = dataset.colormap(1)
            stored.palette = np.array([table[value][:3] for value in sorted(table)], np.uint8)
        if dataset.subdatasets:
            stored.notes.append("the file holds several rasters; read the first")
        _place(dataset, stored)
    return stored


def _source(path: Path, level: int, samples_last: bool) -> RasterSource:
    with _open(path, level) as dataset:
        dtype = np.dtype(dataset.dtypes[0].replace("complex_int16", "complex64"))
        plane, block, bands = dataset.shape, dataset.block_shapes[0], dataset.count
    if samples_last:
        return RasterSource(path, level, "YXS", (*plane, bands), dtype, (*block, bands))
    return RasterSource(path, level, "SYX", (bands, *plane), dtype, (1, *block))


def _place(dataset: Any, stored: Stored) -> None:
    points, points_crs = dataset.gcps
    crs = dataset.crs or points_crs
    transform = None if dataset.transform.is_identity else tuple(dataset.transform)[:6]
    if not (crs or transform or points or dataset.rpcs):
        return
    stored.georeference = Georeference(
        crs=crs.to_wkt() if crs else None,
        transform=transform,
        control_points=tuple((p.row, p.col, p.x, p.y, p.z or 0.0) for p in points),
        rpcs=dataset.rpcs.to_dict() if dataset.rpcs else None,
    )
    if transform:
        stored.spacing = _ground_spacing(transform, crs, dataset.shape)
        if crs and crs.is_geographic:
            stored.notes.append("the map is in degrees; the spacing is that at its centre")
        elif crs and crs.to_dict().get("proj") in ("merc", "webmerc"):
            stored.notes.append(
                "a Mercator map stretches distances away from the equator; the spacing is that on "
                "the map (--spacing sets that on the ground)"
            )


def _ground_spacing(
    transform: Sequence[float], crs: Any, shape: Sequence[int]
) -> dict[str, Length]:
    a, b, _, d, e, f = transform
    east = north = 1.0
    unit = None
    if crs and crs.is_geographic:
        latitude = d * shape[1] / 2 + e * shape[0] / 2 + f
        north, unit = _METRES_PER_DEGREE, "meter"
        east = north * math.cos(math.radians(latitude))
    elif crs and crs.is_projected:
        east = north = crs.linear_units_factor[1]
        unit = "meter"
    return steps(
        Y=step(math.hypot(b * east, e * north), unit), X=step(math.hypot(a * east, d * north), unit)
    )


def at_level(
    place: Georeference | None, finest: Sequence[int], shape: Sequence[int]
) -> Georeference | None:
    """The georeference of a coarser level of the same scene."""
    down, across = finest[-2] / shape[-2], finest[-1] / shape[-1]
    if place is None or down == across == 1:
        return place
    factors = (across, down, 1) * 2
    rpcs = dict(place.rpcs or {})
    for name, factor in (("line", down), ("samp", across)) if rpcs else ():
        # RPCs count from the centre of the first pixel.
        rpcs[f"{name}_off"] = (rpcs[f"{name}_off"] + 0.5) / factor - 0.5
        rpcs[f"{name}_scale"] /= factor
    return replace(
        place,
        transform=place.transform
        and tuple(map(math.prod, zip(place.transform, factors, strict=True))),
        control_points=tuple((r / down, c / across, *xyz) for r, c, *xyz in place.control_points),
        rpcs=rpcs or None,
    )


def _profile(place: Georeference) -> dict[str, Any]:
    rasterio = _rasterio()
    points = [rasterio.control.GroundControlPoint(*point) for point in place.control_points]
    return {
        "crs": rasterio.crs.CRS.from_user_input(place.crs) if place.crs else rasterio.crs.CRS(),
        "transform": rasterio.Affine(*place.transform) if place.transform else None,
        "gcps": None if place.transform else points or None,
        "rpcs": rasterio.rpc.RPC(**place.rpcs) if place.rpcs else None,
    }


def sample_geotiff(place: Georeference) -> tuple[bytes, bool]:
    """A GeoTIFF of one pixel that lies there, and whether its own tags could express the CRS."""
    rasterio = _rasterio()
    shape = {"width": 1, "height": 1, "count": 1, "dtype": "uint8"}
    with _quietly(), rasterio.Env(GDAL_PAM_ENABLED="NO"), rasterio.MemoryFile() as memory:
        memory.open(driver="GTiff", **shape, **_profile(place)).close()
        with memory.open() as sample:
            kept = bool(sample.crs or sample.gcps[1]) or not place.crs
        return bytes(memory.getbuffer()), kept


@contextmanager
def to_map(place: Georeference) -> Iterator[Callable[[NDArray[Any]], NDArray[Any]]]:
    """A function from pixel corners (column, row) to map coordinates (x, y)."""
    if place.transform:
        matrix = np.reshape(place.transform, (2, 3))
        yield lambda points: points @ matrix[:, :2].T + matrix[:, 2]
        return
    profile = _profile(place)
    height = 0 if profile["gcps"] else profile["rpcs"].height_off
    with _rasterio().transform.get_transformer(profile["gcps"] or profile["rpcs"])() as model:
        yield lambda points: np.column_stack(
            model.xy(points[:, 1], points[:, 0], np.full(len(points), height), offset="ul")
        )


def crs_name(place: Georeference) -> str | None:
    """The system that `to_map` gives coordinates in: an authority's code, or else WKT."""
    if place.rpcs and not (place.transform or place.control_points):
        return "EPSG:4326"
    code = re.search(r'(?:AUTHORITY|ID)\["(\w+)","?(\w+)"?\]\]$', place.crs or "")
    return f"{code[1]}:{code[2]}" if code else place.crs
