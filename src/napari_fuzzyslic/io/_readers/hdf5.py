"""Read any HDF5 dataset, with the metadata that ilastik, Fiji and Imaris store beside it."""

import contextlib
import json
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from ..._utils.boxes import extents
from ..._utils.types import Box
from .._axis_names import letters
from .._units import Length, known_pixel_sizes, pixel_size
from .._xarray.georeference import EAST, NORTH
from . import hdf_eos, stored
from .sources import ChunkedSource
from .stored import MISSING_FILE, Entry, Level, ReadError, Stored, StoredChannels

_DERIVED = re.compile(r"label|mask|seg|truth|(^|[\W_])gt|annot|pred|prob|neuron_ids", re.I)
_ORIGINAL = re.compile(r"raw|image", re.I)
_ANGLE = re.compile(f"{EAST}|{NORTH}", re.I)


@dataclass(frozen=True)
class Hdf5Source(ChunkedSource):
    """A pixel source for HDF5 datasets of one shape, whose leading axes are those of `names`.

    h5py lets only one thread read at a time.
    """

    path: Path
    names: NDArray[Any]

    def __getitem__(self, window: Box) -> NDArray[Any]:
        out, count = np.empty(extents(window), self.dtype), self.names.ndim
        with _open(self.path) as file:
            for place, name in np.ndenumerate(self.names[window[:count]]):
                out[place] = file[str(name)][window[count:]]
        return out


def _open(path: Path) -> Any:
    with contextlib.suppress(ImportError):
        import_module("hdf5plugin")  # It registers Blosc, LZ4 and Zstandard.
    return h5py.File(path, "r")


def _source(path: Path, first: Any, names: Any, shape: tuple[int, ...]) -> Hdf5Source:
    """Make a source of the datasets `names`, which are stored as the dataset `first` is."""
    layout = first.id.get_create_plist()
    for code, *_ in map(layout.get_filter, range(layout.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            raise ImportError(f"{path} is compressed by HDF5 filter {code}: pip install hdf5plugin")
    names = np.array(names)
    # Only what is compressed must be read a chunk at a time.
    block = first.chunks if layout.get_nfilters() else (1,) * first.ndim
    return Hdf5Source(names.shape + shape, first.dtype, (1,) * names.ndim + block, path, names)


def dataset_source(path: Path, name: str) -> Hdf5Source:
    """Make a source of one dataset of a file."""
    with _open(path) as file:
        return _source(path, file[name], name, file[name].shape)


@contextlib.contextmanager
def images(path: Path) -> Iterator[list[Entry]]:
    """List the numeric datasets of a file, or the one image of an Imaris file."""
    with _open(path) as file:
        if "DataSet/ResolutionLevel 0/TimePoint 0/Channel 0/Data" in file:
            yield [Entry("", partial(_read_imaris, path, file))]
            return
        found = dict(_arrays(file, "", 32))
        entries = []
        for name, array in found.items():
            # An image comes before the labels beside it, and then the larger before the smaller.
            kind: float = 0 if _DERIVED.search(name) else 2 if _ORIGINAL.search(name) else 1
            kind -= (array.dtype.kind in "iu" and array.dtype.itemsize > 2) / 2
            is_table = sorted(array.shape)[-2] < 5
            rank = kind + 1.5 - 1 / math.log(array.size + 3) - 4 * is_table
            is_angle = _ANGLE.fullmatch(_text(array.attrs.get("units", "")))
            rank -= 8 * bool(is_angle or stored.is_accessory(name))
            entries.append(Entry(name, partial(_read, path, name, array), rank))
        yield entries


def _arrays(group: Any, prefix: str, depth: int) -> Iterator[tuple[str, Any]]:
    """Yield the path and dataset of each numeric array of two or more axes, `depth` groups deep.

    External links are followed, since a detector's master file has them; soft links are not.
    """
    for name in group:
        if isinstance(group.get(name, getlink=True), h5py.SoftLink):
            continue
        node = group.get(name)
        if isinstance(node, h5py.Group) and depth and node not in (group, group.parent):
            yield from _arrays(node, f"{prefix}{name}/", depth - 1)
        elif isinstance(node, h5py.Dataset) and node.ndim > 1 and node.dtype.kind in "biufc":
            yield prefix + name, node


def _text(value: Any) -> str:
    """Decode an attribute as text. Imaris keeps text as an array of single bytes."""
    parts = [p if isinstance(p, bytes) else str(p).encode() for p in np.ravel(value).tolist()]
    try:
        return b"".join(parts).decode()
    except UnicodeDecodeError:
        return b"".join(parts).decode("latin-1")


def _read(path: Path, name: str, array: Any) -> Stored:
    """Describe one dataset, with ilastik's ``axistags`` and Fiji's ``element_size_um``."""
    attributes, spacing = array.attrs, {}
    axes = letters(dimension.label for dimension in array.dims)
    with contextlib.suppress(LookupError, TypeError, ValueError):
        tags = json.loads(_text(attributes["axistags"]))["axes"]
        if len(tags) == array.ndim:
            axes = letters(tag["key"] for tag in tags)
            spacing = {
                axes[i]: pixel_size(tag.get("resolution"), None) for i, tag in enumerate(tags)
            }
    sizes = np.ravel(attributes.get("element_size_um", ()))[-3:]
    if len(sizes) > 1:
        spacing = {
            axis: pixel_size(size, "um") for axis, size in zip("XYZ", sizes[::-1], strict=False)
        }
        if set(axes) == {"Q"} and array.shape[-1] > 4:  # It is given for the last axes.
            axes = ("Q" * array.ndim + "ZYX"[-len(sizes) :])[-array.ndim :]
    fill = np.ravel(attributes.get("_FillValue", ()))
    is_rgb = stored.looks_rgb(array.shape, array.dtype) and axes[-1] in "QC"
    parts = [part.file_name for part in array.virtual_sources()] if array.is_virtual else []
    parts += [part[0] for part in array.external or ()]
    holder = Path(array.file.filename)
    files = [holder, *(holder.parent / part for part in parts if part != ".")]
    if missing := [file.name for file in files if not file.exists()]:
        raise ReadError(MISSING_FILE.format(missing[0]))
    level = Level(_source(path, array, name, array.shape), known_pixel_sizes(**spacing))
    channels = StoredChannels(rgb=is_rgb, nodata=float(fill[0]) if fill.size else None)
    found = Stored([level], axes, channels, files=files)
    return hdf_eos.on_grid(found, array.file, name) if name.startswith("HDFEOS/GRIDS/") else found


def _read_imaris(path: Path, file: Any) -> Stored:
    """Describe an Imaris file, which has a dataset for each level, time point and channel."""

    def numbered(parent: str, word: str) -> list[str]:
        count = sum(name.startswith(word) for name in file[parent])
        return [f"{parent}/{word} {index}" for index in range(count)]

    def stated(group: str, name: str) -> str:
        return _text(file[group].attrs.get(name, "")) if group in file else ""

    sources = []
    for level in numbered("DataSet", "ResolutionLevel"):
        groups = [numbered(time, "Channel") for time in numbered(level, "TimePoint")]
        first = file[groups[0][0]]["Data"]
        # The datasets are padded to whole chunks.
        sizes = (stated(groups[0][0], f"ImageSize{axis}") for axis in "ZYX")
        shape = tuple(int(size or n) for size, n in zip(sizes, first.shape, strict=True))
        sources.append(_source(path, first, np.char.add(groups, "/Data"), shape))
    info, spacing, origin = "DataSetInfo/Image", {}, {}
    unit = stated(info, "Unit") or "um"
    for index, axis in enumerate("XYZ"):
        with contextlib.suppress(ValueError):
            low, high = (float(stated(info, f"Ext{end}{index}")) for end in ("Min", "Max"))
            if size := pixel_size((high - low) / sources[0].shape[-1 - index], unit):
                spacing[axis], origin[axis] = size, Length(low + size.value / 2, size.unit)
    names = [stated(f"DataSetInfo/Channel {c}", "Name") for c in range(sources[0].shape[1])]
    return Stored(
        [Level(sources[0], known_pixel_sizes(**spacing), origin), *map(Level, sources[1:])],
        "TCZYX",
        StoredChannels([None if name == "(name not specified)" else name for name in names]),
    )
