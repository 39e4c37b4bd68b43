"""Read Zeiss CZI. Each scene is an image, with a mosaic's tiles at their recorded positions."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import imagecodecs
import numpy as np
from czifile import czifile
from numpy.typing import NDArray

from ..._utils.boxes import extents
from ..._utils.types import Box
from .._extras import quietly
from .._units import known_pixel_sizes, pixel_size_in
from .._windows import nearest
from .limits import check_block_size
from .sources import BoxMask, ChunkedSource
from .stored import TRUNCATED, Entry, Level, ReadError, Stored, StoredChannels

#: Python 3.11 gets the czifile of 2019, which has another interface and fewer codecs.
_IS_OLD = not hasattr(czifile, "CziSegment")
_RAW, _JPEG, _LZW, _JPEG_XR, _ZSTD, _ZSTD_PACKED = 0, 1, 2, 4, 5, 6
#: Phases count as channels. Views, rotations, illuminations and blocks are segmented apart.
_LETTERS = {"T": "T", "Z": "Z", "C": "C", "H": "C", "Y": "Y", "X": "X"}
#: ZEN builds its pyramids by halves or by thirds.
_FACTORS = np.unique([base**power for base in (2, 3) for power in range(14)])


@dataclass(frozen=True)
class MosaicSource(ChunkedSource):
    """A pixel source that pastes CZI subblocks together, later ones over earlier ones.

    `positions` are their offsets in the file. The last axis is that of the samples.
    """

    path: Path
    positions: NDArray[np.int64]
    boxes: BoxMask

    def __getitem__(self, window: Box) -> NDArray[Any]:
        out = np.zeros(extents(window), self.dtype)
        with _open(self.path) as file:
            for index, target, within in self.boxes.meeting(window):
                tile = _decode(self.path, _segment(file, int(self.positions[index])))
                box = self.boxes.stops[index] - self.boxes.starts[index]
                tile = tile.reshape(*box[:-3], *tile.shape[-3:])
                for axis in (-3, -2):  # Super-resolution data have more pixels than they cover.
                    if tile.shape[axis] != box[axis]:
                        tile = tile.take(nearest(tile.shape[axis], box[axis]), axis)
                out[target] = np.broadcast_to(tile, box)[within]
        return out


def _open(path: Path) -> Any:
    return czifile.CziFile(path, **({"multifile": False} if _IS_OLD else {}))


def _segment(file: Any, position: int) -> Any:
    """Parse the segment at an offset in an open file."""
    kind, source = (czifile.Segment, file._fh) if _IS_OLD else (czifile.CziSegment, file)
    return kind(source, position).data()


def _dimensions(entry: Any) -> dict[str, tuple[int, int, int]]:
    """Return a subblock's start, size and stored size along each axis, and its scene as S."""
    spans = zip(entry.start, entry.shape, entry.stored_shape, strict=True)
    found = dict(zip((entry.axes if _IS_OLD else entry.dims)[:-1], spans, strict=False))
    return {"S": (0 if _IS_OLD else max(entry.scene_index, 0), 1, 1)} | found


def _dtype(entry: Any) -> np.dtype[Any]:
    """Return the dtype of a subblock's samples. The old czifile misspells complex numbers."""
    return np.dtype(str(entry.dtype).replace("F8", "c8")).base


def _decode(path: Path, block: Any) -> NDArray[Any]:
    """Decode a subblock to an array of planes, rows, columns and samples, with red first.

    czifile cannot map a window, and the old one knows no Zstandard, which is ZEN's default.
    """
    entry = block.directory_entry
    dtype, method, sizes = _dtype(entry), entry.compression, _dimensions(entry)
    shape = (-1, *(sizes[axis][2] if axis in sizes else 1 for axis in "YX"), entry.shape[-1])
    if method in (_JPEG, _JPEG_XR):  # These give red first.
        decode = imagecodecs.jpeg8_decode if method == _JPEG else imagecodecs.jpegxr_decode
        return np.reshape(decode(block.data(raw=True)), shape)[..., :3]
    size = math.prod(entry.stored_shape) * dtype.itemsize
    if method == _RAW:
        data: Any = np.memmap(path, np.uint8, "r", block.data_offset, min(size, block.data_size))
    elif method == _LZW:
        data = imagecodecs.lzw_decode(block.data(raw=True), out=size)
    else:
        data = block.data(raw=True)
        header = data[: data[0]] if method == _ZSTD_PACKED else b""
        data = imagecodecs.zstd_decode(data[len(header) :], out=size)
        if len(header) == 3 and header[2] & 1:  # All the low bytes come before the high ones.
            data = np.frombuffer(data, np.uint8).reshape(2, -1).T.tobytes()
    return np.frombuffer(data, dtype).reshape(shape)[..., 2::-1]


@contextmanager
def images(path: Path) -> Iterator[list[Entry]]:
    """List the scenes of a CZI file."""
    with quietly(), _open(path) as file:
        entries, xml = file.subblock_directory, file.metadata()
        # The current czifile leaves out what is in other files, which the directory itself lists.
        at = file.header.directory_position
        listed = getattr(_segment(file, at), "entries", entries) if at else entries
        if file.header.file_part or any(entry.file_part for entry in listed):
            raise NotImplementedError("a CZI that is split into several files")
        if at and not entries:
            raise ReadError("the file holds no image")
        last = _segment(file, max(entry.file_position for entry in entries)) if entries else None
        if last is None or last.data_offset + last.data_size > path.stat().st_size:
            raise ReadError(TRUNCATED)
    metadata = ElementTree.fromstring((xml or "<ImageDocument/>").rstrip("\0"))
    scenes: dict[int, list[Any]] = defaultdict(list)
    for entry in sorted(entries, key=lambda entry: entry.mosaic_index or 0):
        scenes[_dimensions(entry)["S"][0]].append(entry)
    described = metadata.iterfind("Metadata/Information/Image/Dimensions/S/Scenes/Scene")
    names = {scene.get("Index"): scene.get("Name", "") for scene in described}
    yield [
        Entry(names.get(str(index), ""), partial(_read, path, scenes[index], metadata))
        for index in sorted(scenes)
    ]


def _read(path: Path, entries: Sequence[Any], metadata: Any) -> Stored:
    """Describe one scene, sorting its subblocks into levels by how much each is downsampled."""
    if unknown := {entry.compression for entry in entries} - {0, 1, 2, 4, 5, 6}:
        raise NotImplementedError(f"compression {unknown.pop()}")
    if not _IS_OLD and any(entry.pixel_type.name == "UNKNOWN" for entry in entries):
        raise NotImplementedError("an unknown type of pixel")
    sizes = list(map(_dimensions, entries))
    axes = [axis for axis in sizes[0] if axis not in "SYX"] + ["Y", "X"]
    spans = np.array([[each.get(axis, (0, 1, 1)) for axis in axes] for each in sizes])
    starts, lengths, stored_sizes = np.moveaxis(spans, -1, 0)
    dtype = np.result_type(*set(map(_dtype, entries)))
    samples = min(max(entry.shape[-1] for entry in entries), 3)
    compressed = stored_sizes[[entry.compression != _RAW for entry in entries]]
    block = (*compressed.max(axis=0, initial=1).tolist(), samples)
    check_block_size(block, dtype)
    shrinking = np.log(lengths[:, -2:].sum(axis=1) / stored_sizes[:, -2:].sum(axis=1))
    factors = _FACTORS[np.abs(np.log(_FACTORS) - shrinking[:, None]).argmin(axis=1)]
    is_finest = factors == factors.min()
    corner = starts[is_finest].min(axis=0)
    starts = starts - corner
    size = (starts + lengths)[is_finest].max(axis=0)

    def boxes(chosen: Any, factor: int) -> BoxMask:
        scale = np.array([1] * (len(axes) - 2) + [factor] * 2)
        first = np.pad(starts[chosen] // scale, ((0, 0), (0, 1)))
        # Rounding each tile's size by itself would leave seams between them.
        last = -(-(starts + lengths)[chosen] // scale)
        last = np.pad(last, ((0, 0), (0, 1)), constant_values=samples)
        return BoxMask(first, last, (*(-(-size // scale)).tolist(), samples))

    positions, levels = np.array([entry.file_position for entry in entries]), []
    scaling = {d.get("Id"): d.findtext("Value") for d in metadata.iterfind("*/Scaling/*/Distance")}
    metres = {axis: pixel_size_in(scaling.get(axis), "m", "micrometer") for axis in "ZYX"}
    for factor in np.unique(factors).tolist():
        tiles = boxes(factors == factor, factor)
        spacing = {
            axis: length._replace(value=length.value * (1 if axis == "Z" else factor))
            for axis, length in known_pixel_sizes(**metres).items()
        }
        pixels = MosaicSource(tiles.shape, dtype, block, path, positions[factors == factor], tiles)
        levels.append(Level(pixels, spacing, mask=_recorded_mask(boxes(is_finest, factor), axes)))
    count = levels[0].pixels.shape[axes.index("C")] if "C" in axes else 1
    names = _channel_names(metadata, corner[axes.index("C")] if "C" in axes else 0, count)
    if samples > 1:
        colours = ("red", "green", "blue")
        names = [f"{name} {colour}" for name in names for colour in colours] if count > 1 else []
    has_phases = "H" in axes and size[axes.index("H")] != 1
    letters = "".join(_LETTERS.get(axis, "A") for axis in axes) + "S"
    return Stored(levels, letters, StoredChannels(() if has_phases else names, rgb=samples == 3))


def _recorded_mask(tiles: BoxMask, axes: Sequence[str]) -> BoxMask | None:
    """Return a mask of where any channel was recorded, or None if that is everywhere."""
    starts, stops = tiles.starts.copy(), tiles.stops.copy()
    for index, axis in enumerate(axes):
        if _LETTERS.get(axis) == "C":
            starts[:, index], stops[:, index] = 0, tiles.shape[index]
    starts, stops = np.hsplit(np.unique(np.hstack([starts, stops]), axis=0), 2)
    is_tiled = (stops - starts)[:, -3:-1].min(axis=0).tolist() != list(tiles.shape[-3:-1])
    if not is_tiled and (stops - starts).prod(axis=1).sum() >= math.prod(tiles.shape):
        return None
    return BoxMask(starts, stops, tiles.shape)


def _channel_names(metadata: Any, first: int, count: int) -> list[str]:
    """Return the names of `count` channels numbered from `first`, or an empty list."""
    for parent in ("Information/Image/Dimensions", "DisplaySetting"):
        names = [c.get("Name", "") for c in metadata.iterfind(f"*/{parent}/Channels/Channel")]
        # A subset that was saved from a larger file may keep its numbers.
        names = names[first : first + count] if len(names) > count else names
        if any(names) and len(names) == count:
            return names
    return []
