"""Read any raster that GDAL opens, through rasterio."""

import math
import struct
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..._utils.types import Box
from .._extras import quietly, require
from .._geo import parse_crs
from .._ground import map_spacing
from .._model import Georeference
from .._remote import PathOrRemote, Remote, RemoteFile, size_of
from .._units import known_pixel_sizes, pixel_size
from .sources import ChunkedSource
from .stored import TRUNCATED, Entry, Level, Note, ReadError, Stored, StoredChannels, is_accessory

#: GDAL's drivers that call a service, take a table for a raster, or belong to another reader.
_EXCLUDED = {"DAAS", "EEDAI", "HTTP", "MEM", "NGW", "OGCAPI", "PLMOSAIC", "WCS", "WMS", "WMTS"}
_EXCLUDED |= {"XYZ", "Zarr", "GTiff", "PNG", "JPEG"}
#: A JPEG 2000 tile that fails in one of GDAL's own threads comes back as stray memory.
_OPTIONS = {"GDAL_NUM_THREADS": "1"}
_REMOTE_OPTIONS = {"GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR", "GDAL_PAM_ENABLED": "NO"}


@dataclass(frozen=True)
class Dataset:
    """The arguments with which a raster is opened.

    GDAL's datasets are not thread-safe, so each read opens its own.
    """

    place: PathOrRemote
    driver: str | None = None
    #: GDAL's name for one raster of a file that holds several.
    part: str | None = None
    level: int = 0

    @contextmanager
    def open(self) -> Iterator[Any]:
        """Yield the open rasterio dataset, with GDAL's options in force."""
        rasterio = require("rasterio", "geo", f"{self.place} is georeferenced, and keeping that")
        options = {"overview_level": self.level - 1} if self.level else {}
        with ExitStack() as stack:
            settings = _OPTIONS | (_REMOTE_OPTIONS if self.is_remote else {})
            env = stack.enter_context(rasterio.Env(**settings))
            with quietly(rasterio.errors.NotGeoreferencedWarning):
                if isinstance(self.place, Remote):
                    opener = _opener(self.place, stack)
                    dataset = rasterio.open("remote", driver=self.driver, opener=opener, **options)
                else:
                    drivers = [self.driver] if self.driver else set(env.drivers()) - _EXCLUDED
                    name = self.part or str(self.place)
                    dataset = rasterio.io.DatasetReader(name, driver=list(drivers), **options)
            yield stack.enter_context(dataset)

    @property
    def is_remote(self) -> bool:
        return isinstance(self.place, Remote)


def _opener(remote: Remote, stack: ExitStack) -> Any:
    """Return a rasterio opener that reads a URL through our own requests.

    That way GDAL never sees the URL, and cannot hide a failure.
    """
    outer = stack.enter_context(remote.open())

    def open_file(name: str, mode: str = "rb") -> RemoteFile:
        if not name.endswith("remote"):
            raise FileNotFoundError(name)
        return RemoteFile(remote, outer)

    return open_file


@dataclass(frozen=True)
class BandSource(ChunkedSource):
    """A pixel source for one level of a raster, with the axes ``"SYX"`` or ``"YXS"``.

    With the axes ``"YX"``, it gives the raster's mask instead.
    """

    dataset: Dataset
    axes: str

    def __getitem__(self, window: Box) -> Any:
        y = self.axes.index("Y")
        area = tuple((span.start, span.stop) for span in window[y : y + 2])
        with self.dataset.open() as dataset:
            if self.axes == "YX":
                return dataset.read_masks(1, window=area)
            wanted = dataset.indexes[window[self.axes.index("S")]]
            if len(set(dataset.dtypes)) == 1:
                bands = dataset.read(wanted, window=area)
            else:
                bands = np.stack([dataset.read(band, window=area) for band in wanted])
        return (bands if y else np.moveaxis(bands, 0, -1)).astype(self.dtype, copy=False)


def sidecars(place: PathOrRemote) -> list[Path]:
    """Return the world, RPC and ``.aux.xml`` files that georeference a local file."""
    if not isinstance(place, Path):
        return []
    suffix = place.suffix.lower()
    endings = {suffix[:2] + suffix[-1:] + "w", suffix + "w", ".wld", ".rpb"} if suffix else set()
    names = {place.stem + case for ending in endings for case in (ending, ending.upper())}
    extra = place.with_name(place.name + ".aux.xml")
    marks = (b"<GeoTransform", b"<GCPList")
    if extra.is_file() and any(mark in extra.read_bytes() for mark in marks):
        names.add(extra.name)
    return list(filter(Path.is_file, map(place.with_name, names)))


def can_open(path: Path) -> bool:
    """Return whether a GDAL driver recognises the file, even if it then fails to open it."""
    try:
        with Dataset(path).open():
            return True
    except ImportError:
        return False
    except Exception as error:
        return "not recognized as" not in str(error)


@contextmanager
def images(place: PathOrRemote) -> Iterator[list[Entry]]:
    """List the raster of a file, or its subdatasets if it has no bands of its own."""
    first = Dataset(place, None if isinstance(place, Path) else "JP2OpenJPEG")
    with first.open() as dataset:
        first = replace(first, driver=dataset.driver)
        # rasterio's own list of subdatasets breaks paths that have a colon.
        tags = {} if dataset.count else dataset.tags(ns="SUBDATASETS")
    entries = []
    for number in range(1, len(tags) // 2 + 1):
        part, text = (tags[f"SUBDATASET_{number}_{key}"] for key in ("NAME", "DESC"))
        name = part.rpartition(str(place))[2].strip('":/') or part
        # The file's own name says nothing of one part. A part may have only a number for a name.
        words = (name if not name.isdigit() else text).replace(str(place), "")
        entries.append(Entry(name, partial(read, replace(first, part=part)), -is_accessory(words)))
    yield entries or [Entry("", partial(read, first))]


def read(raster: Dataset, *, samples_last: bool = False) -> Stored:
    """Describe a raster with its overviews, mask and georeference.

    `samples_last` puts the bands last, as an interleaved TIFF has them.
    """
    with raster.open() as dataset:
        if not dataset.count:
            raise ReadError("the file holds no raster")
        if raster.driver not in ("GTiff", "PNG", "JPEG"):
            _check_complete(raster.place, dataset)
        kinds = [kind.name for kind in dataset.colorinterp]
        flags = {flag.name for flag in dataset.mask_flag_enums[0]}
        has_mask = "per_dataset" in flags and not flags & {"alpha", "nodata"}
        palette = dataset.colormap(1) if kinds[0] == "palette" else {}
        channels = StoredChannels(
            names=dataset.descriptions,
            rgb=kinds[:3] == ["red", "green", "blue"],
            palette=np.array([palette[i][:3] for i in sorted(palette)], "u1") if palette else None,
            alpha=kinds.index("alpha", 1) if "alpha" in kinds[1:] else None,
            nodata=None if has_mask else dataset.nodatavals,
            scales=dataset.scales,
            offsets=dataset.offsets,
        )
        count = 1 + len(dataset.overviews(1))
        geo, shape = georeference_of(dataset), dataset.shape
        files = [] if raster.is_remote else list(filter(Path.exists, map(Path, dataset.files)))
        is_partial = raster.driver == "GTiff" and dataset.subdatasets
    levels = [_level(replace(raster, level=i), samples_last, has_mask) for i in range(count)]
    axes = "YXS" if samples_last else "SYX"
    notes = ["the file holds several rasters; read the first"] * bool(is_partial)
    return with_georeference(Stored(levels, axes, channels, files=files, notes=notes), geo, shape)


def _level(raster: Dataset, samples_last: bool, has_mask: bool) -> Level:
    """Make the sources of one level."""
    with raster.open() as dataset:
        dtype = np.result_type(*{d.replace("complex_int16", "complex64") for d in dataset.dtypes})
        plane, block = dataset.shape, tuple(map(min, dataset.block_shapes[0], dataset.shape))
        is_interleaved = getattr(dataset.interleaving, "name", "band") != "band"
        lengths = (dataset.count,)
    if samples_last:
        bands = BandSource(plane + lengths, dtype, block + lengths, raster, "YXS")
    else:
        chunks = (lengths if is_interleaved else (1,)) + block
        bands = BandSource(lengths + plane, dtype, chunks, raster, "SYX")
    mask = BandSource(plane, np.dtype("u1"), block, raster, "YX") if has_mask else None
    return Level(bands, mask=mask)


def _check_complete(place: PathOrRemote, dataset: Any) -> None:
    """Refuse a truncated file now. GDAL would read what ENVI or JPEG 2000 lacks as zeros."""
    if dataset.driver == "JP2OpenJPEG" and not _has_whole_codestream(place):
        raise ReadError(TRUNCATED)
    header = dataset.tags(ns="ENVI")
    if dataset.driver == "ENVI" and header.get("file_compression", "0") == "0":
        size = dataset.count * math.prod(dataset.shape) * np.dtype(dataset.dtypes[0]).itemsize
        if Path(dataset.name).stat().st_size < int(header.get("header_offset", 0)) + size:
            raise ReadError(TRUNCATED)
    if math.prod(dataset.block_shapes[-1]) <= 2**24:
        for row in (0, dataset.height - 1):  # Some formats store the bottom row first.
            dataset.read(dataset.count, window=((row, row + 1), (dataset.width - 1, dataset.width)))


def _has_whole_codestream(place: PathOrRemote) -> bool:
    """Return whether a JPEG 2000 codestream fits in its file and has its end marker."""
    with place.open("rb") as file:
        size = end = size_of(place)
        # Unless the codestream is bare, it is in one of a row of boxes, each led by its length.
        start = size if file.read(2) == b"\xff\x4f" else 0
        while start < size:
            file.seek(start)
            length, kind, long = struct.unpack(">I4sQ", file.read(16).ljust(16, b"\0"))
            end = start + max({0: size - start, 1: long}.get(length, length), 8)
            start = size if kind == b"jp2c" else end
        file.seek(min(end, size) - 2)
        return end <= size and file.read(2) == b"\xff\xd9"


def georeference_of(dataset: Any) -> Georeference | None:
    """Return a dataset's CRS, transform, control points and RPCs, or None if it has none."""
    points, points_crs = dataset.gcps
    crs = dataset.crs or points_crs
    transform = None if dataset.transform.is_identity else tuple(dataset.transform)[:6]
    if not (crs or transform or points or dataset.rpcs):
        return None
    return Georeference(
        crs=crs.to_wkt() if crs else None,
        transform=transform,
        control_points=tuple((p.row, p.col, p.x, p.y, p.z or 0.0) for p in points),
        rpcs=dataset.rpcs.to_dict() if dataset.rpcs else None,
    )


def with_georeference(stored: Stored, geo: Georeference | None, shape: Sequence[int]) -> Stored:
    """Return the image with the georeference `geo`, and the spacing that follows from it."""
    if not (geo and geo.transform):
        return replace(stored, georeference=geo)
    (down, across), unit = map_spacing(geo, shape)
    spacing = known_pixel_sizes(Y=pixel_size(down, unit), X=pixel_size(across, unit))
    notes = list(stored.notes)
    crs = parse_crs(geo.crs) if geo.crs else None
    if crs and crs.is_geographic:
        notes.append("the map is in degrees; the spacing is that at its centre")
    elif crs and crs.to_dict().get("proj") in ("merc", "webmerc"):
        fact = "a Mercator map stretches distances away from the equator; the spacing is that on"
        notes.append(Note(f"{fact} the map", "--spacing sets that on the ground"))
    levels = [replace(stored.levels[0], spacing=spacing), *stored.levels[1:]]
    return replace(stored, levels=levels, georeference=geo, notes=notes)
