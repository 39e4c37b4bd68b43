"""Labels as a tiled, compressed OME-TIFF or GeoTIFF."""

import io
import itertools
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
import tifffile

from ... import __version__
from .. import _geo, _record
from .._model import Array, Georeference, Image
from .._units import Length, symbol
from .._windows import TILE, batches, label_block, windows
from ..readers.tiff import NODATA_TAG


def write_tiff(path: Path, labels: Array, image: Image, record: dict[str, Any]) -> None:
    place = image.georeference
    if image.origin and any(image.origin):
        shifts = dict(zip(image.spatial_axes, map(float, image.origin), strict=True))
        record = record | {"origin": shifts, "unit": image.unit}
    options = geotiff_options(place, labels.shape) if place else _ome_options(image)
    tags = [(_record.TIFF_TAG, "s", 0, _record.to_tag(record), True), *options.pop("extratags", [])]
    # The compressed size is not known until too late, so allow for none at all.
    bigtiff = math.prod(labels.shape) * 4 > 2**32 - 2**26
    with tifffile.TiffWriter(path, bigtiff=bigtiff, ome=place is None) as writer:
        writer.write(
            _encoded_tiles(labels),
            shape=labels.shape,
            dtype=np.int32,
            tile=(TILE, TILE),
            compression="zlib",
            photometric="minisblack",
            software=f"napari-fuzzyslic {__version__}",
            extratags=tags,
            **options,
        )


def _encoded_tiles(labels: Array) -> Iterator[bytes]:
    """Tiles in the file's order. Those computed ahead of their turn wait compressed."""
    tile_shape = (1,) * (labels.ndim - 2) + (TILE, TILE)
    order = itertools.product(*map(range, [0] * labels.ndim, labels.shape, tile_shape))
    pending = batches(labels)
    ready: dict[tuple[int, ...], bytes] = {}
    for corner in order:
        while corner not in ready:
            batch = next(pending)
            block = label_block(labels, batch)
            for window in windows(block.shape, tile_shape):
                part = block[window]
                tile = np.zeros((TILE, TILE), np.int32)
                tile[: part.shape[-2], : part.shape[-1]] = part.reshape(part.shape[-2:])
                start = tuple(a.start + b.start for a, b in zip(batch, window, strict=True))
                ready[start] = bytes(imagecodecs.deflate_encode(tile.tobytes()))
        yield ready.pop(corner)


def _ome_options(image: Image) -> dict[str, Any]:
    # OME has no axis for positions: tifffile folds its R into the axis before it, or after.
    metadata: dict[str, Any] = {"axes": image.label_axes.replace("P", "R")}
    options: dict[str, Any] = {"metadata": metadata}
    if image.spacing is None:
        return options
    for axis, size in zip(image.spatial_axes, image.spacing, strict=True):
        metadata[f"PhysicalSize{axis}"] = float(size)
        metadata[f"PhysicalSize{axis}Unit"] = symbol(image.unit) if image.unit else "pixel"
    per_cm = [1 / Length(size, image.unit).to("centimeter") for size in image.spacing[:-3:-1]]
    if image.unit and all(1e-6 < value < 2**32 - 1 for value in per_cm):
        options.update(resolution=tuple(per_cm), resolutionunit="centimeter")
    return options


def geotiff_options(place: Georeference, shape: tuple[int, ...]) -> dict[str, Any]:
    """GDAL encodes the tags and tifffile writes them, since only tifffile reports a full disk."""
    if len(shape) > 3:
        raise ValueError("a GeoTIFF has room for one axis besides Y and X; write OME-Zarr instead")
    sample, complete = _geo.sample_geotiff(place)
    if not complete:
        raise ValueError("GeoTIFF tags cannot express this CRS; write OME-Zarr, which records it")
    with tifffile.TiffFile(io.BytesIO(sample)) as tiff:
        tags = [tag.astuple() for tag in tiff.pages.first.tags if tag.code in _geo.TIFF_TAGS]
    return {
        "extratags": [*tags, (NODATA_TAG, "s", 0, "0", True)],
        "planarconfig": "separate" if len(shape) == 3 and shape[0] > 1 else None,
        "metadata": None,
    }
