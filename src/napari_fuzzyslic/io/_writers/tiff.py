"""Write labels or probabilities as a tiled, compressed OME-TIFF or GeoTIFF."""

import io
import itertools
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

import imagecodecs
import numpy as np
import tifffile

from ..._utils.arrays import as_array, on_disk
from ..._utils.boxes import windows
from ..._utils.progress import Report, part_of
from ..._utils.types import AnyArray, Shape
from ..._version import __version__
from .. import _geo, _record
from .._model import Georeference, Image
from .._units import Length, symbol
from .._windows import TILE
from .job import WriteJob, blocks
from .legend import label_type, narrowed, rgb

_NODATA_TAG = 42113
#: A GeoTIFF with a longer side than this gets overviews, halved until one fits in a tile.
_LARGE = 2048


def check(path: Path, image: Image) -> None:
    """Raise if the image is georeferenced, but a GeoTIFF cannot hold its CRS or its axes."""
    if image.georeference:
        _geotiff_options(image.georeference, image.label_shape)


def write(job: WriteJob) -> None:
    """Write the labels as a GeoTIFF if the image is georeferenced, and else as an OME-TIFF."""
    image, record, shape, dtype = job.image, job.record, job.labels.shape, label_type(job.record)
    geo = image.georeference
    if image.origin and any(image.origin):
        shifts = dict(zip(image.spatial_axes, map(float, image.origin), strict=True))
        record = record | {"origin": shifts, "unit": image.unit}
    options = _geotiff_options(geo, shape) if geo else _ome_options(image, job.axes, shape)
    channels = [_printable(name) for name in job.channels]
    if channels and not geo:
        options["metadata"]["Channel"] = {"Name": channels}
    nodata = [(_NODATA_TAG, "s", 0, "nan" if channels else "0", True)] if geo else []
    text = _record.to_tag(record, channels if geo else ()).encode()
    tags = [(_record.TIFF_TAG, "s", 0, text, True), *options.pop("extratags", [])]
    names, colours = _record.legend(record) if dtype.kind == "u" else ({}, {})
    if colours and not options.get("planarconfig"):
        palette = np.zeros((2 ** (8 * dtype.itemsize), 3), np.uint16)
        palette[list(colours)] = [rgb(colour) for colour in colours.values()]
        options.update(photometric="palette", colormap=palette.T * 257)
    # The compressed size is not known until too late, so allow for none at all.
    shapes = _level_shapes(shape) if geo else [shape]
    sizes = np.array([math.prod(each) for each in shapes])
    bigtiff = bool(sizes.sum() * dtype.itemsize > 2**32 - 2**26)
    with job.staged() as draft:
        with tifffile.TiffWriter(draft, bigtiff=bigtiff, ome=geo is None) as writer:
            level = job.labels
            for at, following in enumerate([*shapes[1:], None]):
                halved = following and on_disk(following, (1, 1024, 1024)[-len(shape) :], dtype)
                report = part_of(
                    job.report, sizes[:at].sum() / sizes.sum(), sizes[at] / sizes.sum()
                )
                writer.write(
                    _encoded_tiles(level, dtype, halved, report),
                    shape=shapes[at],
                    dtype=dtype,
                    tile=(TILE, TILE),
                    compression="zlib",
                    software=f"napari-fuzzyslic {__version__}",
                    subfiletype=int(at > 0),
                    extratags=nodata if at else tags + nodata,
                    **{"photometric": "minisblack", **options},
                )
                level = following and as_array(halved)
        if geo and names:
            categories = _categories(names, colours, math.prod(shape[:-2]))
            draft.with_name(f"{draft.name}.aux.xml").write_bytes(categories)


def _level_shapes(shape: Shape) -> list[Shape]:
    """Return the shape of a GeoTIFF, and those of its overviews."""
    shapes = [tuple(shape)]
    while max(shape[-2:]) > _LARGE and max(shapes[-1][-2:]) > TILE:
        shapes.append((*shape[:-2], *(-(-length // 2) for length in shapes[-1][-2:])))
    return shapes


def _encoded_tiles(
    labels: AnyArray, dtype: np.dtype[Any], halved: AnyArray | None, report: Report
) -> Iterator[bytes]:
    """Yield compressed tiles in the file's order. Those computed early are kept compressed.

    Meanwhile every other row and column goes into `halved`, so that no values are mixed.
    """
    shape = labels.shape
    tile_shape = (1,) * (len(shape) - 2) + (TILE, TILE)
    pending = blocks(labels, report)
    ready: dict[tuple[int, ...], bytes] = {}
    for corner in itertools.product(*map(range, [0] * len(shape), shape, tile_shape)):
        while corner not in ready:
            batch, block = next(pending)
            if halved is not None:
                box = (slice(side.start // 2, -(-side.stop // 2)) for side in batch[-2:])
                halved[*batch[:-2], *box] = block[..., ::2, ::2]
            for window in windows(block.shape, tile_shape):
                part = narrowed(block[window], dtype)
                tile = np.zeros((TILE, TILE), dtype)
                tile[: part.shape[-2], : part.shape[-1]] = part.reshape(part.shape[-2:])
                start = tuple(a.start + b.start for a, b in zip(batch, window, strict=True))
                ready[start] = bytes(imagecodecs.deflate_encode(tile.tobytes()))
        yield ready.pop(corner)


def _categories(names: dict[int, str], colours: dict[int, str], bands: int) -> bytes:
    """Return the ``.aux.xml`` sidecar that names and colours the classes of each band.

    GDAL looks there for class names, and for colours too if there are several bands.
    """
    root = Element("PAMDataset")
    for number in range(bands):
        band = SubElement(root, "PAMRasterBand", band=str(number + 1))
        listed, table = SubElement(band, "CategoryNames"), SubElement(band, "ColorTable")
        SubElement(band, "ColorInterp").text = "Palette"
        for value in range(max(names) + 1):
            SubElement(listed, "Category").text = _printable(names.get(value, ""))
            levels = [*rgb(colours[value]), 255] if value in colours else [0] * 4
            SubElement(table, "Entry", {f"c{i}": str(v) for i, v in enumerate(levels, 1)})
    return bytes(tostring(root, encoding="utf-8"))


def _printable(name: str) -> str:
    """Replace control characters, which XML has no way to write."""
    return re.sub(r"[\0-\37]", " ", name)


def _ome_options(image: Image, axes: str, shape: Shape) -> dict[str, Any]:
    """Return tifffile's arguments for the image's axes, spacing and origin in an OME-TIFF."""
    # OME has no axis for positions: tifffile folds its R into the axis before it, or after.
    metadata: dict[str, Any] = {"axes": axes.replace("P", "R")}
    options: dict[str, Any] = {"metadata": metadata}
    unit = symbol(image.unit) if image.unit else "pixel"
    if image.origin and any(image.origin):
        metadata["Plane"] = _positions(image, shape, unit)
    if image.spacing is None:
        return options
    for axis, size in zip(image.spatial_axes, image.spacing, strict=True):
        metadata[f"PhysicalSize{axis}"] = float(size)
        metadata[f"PhysicalSize{axis}Unit"] = unit
    per_cm = [1 / Length(size, image.unit).to("centimeter") for size in image.spacing[:-3:-1]]
    if image.unit and all(1e-6 < value < 2**32 - 1 for value in per_cm):
        options.update(resolution=tuple(per_cm), resolutionunit="centimeter")
    return options


def _positions(image: Image, shape: Shape, unit: str) -> list[dict[str, Any]]:
    """Return the position of each plane for OME-XML, which has no field for an origin."""
    planes = []
    for index in np.ndindex(shape[:-2]):
        origin = dict(zip(image.spatial_axes, map(float, image.origin or ()), strict=True))
        if "Z" in origin:
            origin["Z"] += index[-1] * float(image.spacing[0] if image.spacing else 1)
        plane: dict[str, Any] = {f"Position{axis}": value for axis, value in origin.items()}
        planes.append(plane | {f"{name}Unit": unit for name in plane})
    return planes


def _geotiff_options(geo: Georeference, shape: tuple[int, ...]) -> dict[str, Any]:
    """Return tifffile's arguments for a GeoTIFF, or raise if one cannot hold the labels.

    GDAL encodes the tags and tifffile writes them, since only tifffile reports a full disk.
    """
    if len(shape) > 3:
        raise ValueError("a GeoTIFF has room for one axis besides Y and X; write OME-Zarr instead")
    sample, complete = _geo.sample_geotiff(geo)
    if not complete:
        raise ValueError("GeoTIFF tags cannot express this CRS; write OME-Zarr, which records it")
    with tifffile.TiffFile(io.BytesIO(sample)) as tiff:
        tags = [tag.astuple() for tag in tiff.pages.first.tags if tag.code in _geo.TIFF_TAGS]
    return {
        "extratags": tags,
        "planarconfig": "separate" if len(shape) == 3 and shape[0] > 1 else None,
        "metadata": None,
    }
