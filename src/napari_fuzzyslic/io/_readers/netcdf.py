"""Read NetCDF through xarray. Each variable is an image, and those on one grid can be channels."""

import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path, PurePosixPath
from string import ascii_lowercase
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.io import netcdf_file

from ..._utils.types import Box
from .._extras import require
from .._metadata.stacks import JoinedSource
from . import variables
from .stored import TRUNCATED, Entry, ReadError, Stored, StoredChannels

#: xarray's engine for a file that begins so. Any other is NetCDF 4, which is HDF5.
_ENGINES = {b"CDF\x01": "scipy", b"CDF\x02": "scipy", b"CDF\x05": "netcdf4"}
#: `xarray.open_groups` ignores ``decode_cf=False``.
_DECODERS = ("mask_and_scale", "decode_times", "decode_timedelta", "decode_coords")


@dataclass(frozen=True)
class ClassicSource:
    """A pixel source for a variable of a file in one of the formats before NetCDF 4."""

    path: Path
    engine: str
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def __getitem__(self, window: Box) -> NDArray[Any]:
        with _groups(self.path, self.engine) as groups:
            return np.array(groups["/"].variables[self.name][window])


@contextmanager
def images(path: Path) -> Iterator[list[Entry]]:
    """List the variables of a file, and an entry "all" that joins those on the main one's grid."""
    with path.open("rb") as file:
        engine = _ENGINES.get(file.read(4), "h5netcdf")
        if engine == "scipy" and not _is_whole(file):
            raise ReadError(TRUNCATED)
    with _groups(path, engine) as groups:
        found, ranks = {}, {}
        for group, raw in groups.items():
            dataset = variables.decoded(raw, [groups[str(p)] for p in PurePosixPath(group).parents])
            for key in raw.variables:
                if (rank := variables.rank(dataset, key, group)) is not None:
                    name = f"{group}/{key}".lstrip("/")
                    found[name], ranks[name] = dataset[key], rank
        is_gdals = "GDAL" in groups["/"].attrs
        entries = [
            Entry(name, partial(_read, path, engine, name, array, is_gdals), ranks[name])
            for name, array in found.items()
        ]
        grid = found[max(ranks, key=ranks.__getitem__)].sizes.items() if found else ()
        alike = [e for e in entries if e.rank >= 0 and [*found[e.name].sizes.items()] == [*grid]]
        if len(alike) > 1:
            # GDAL writes each band of a raster as a variable of such a name.
            if all(re.fullmatch(r"Band\d+", entry.name) for entry in alike):
                entries = [entry._replace(rank=-1) for entry in entries]
            entries.append(Entry("all", partial(_read_all, alike), -0.5, joins=True))
        yield entries


def _is_whole(file: Any) -> bool:
    """Return whether SciPy can map a file. When xarray fails to, it leaves the file open."""
    file.seek(0)
    with suppress(LookupError, TypeError, ValueError):
        netcdf_file(file, mmap=True).close()
        return True
    return False


@contextmanager
def _groups(path: Path, engine: str) -> Iterator[dict[str, Any]]:
    """Open a file, and yield the undecoded Dataset of each group by its path."""
    xarray = require("xarray", "geo", f"{path} is NetCDF, and reading that")
    if engine == "netcdf4" and not find_spec("netCDF4"):
        raise ImportError(f"{path} is NetCDF's 64-bit data format (CDF-5): pip install netCDF4")
    for library in ("h5py", "h5netcdf") if engine == "h5netcdf" else ():
        require(library, "geo", f"{path} is NetCDF 4, and reading that")
    with ExitStack() as stack:
        groups = _open(xarray, path, engine, [])
        yield {name: stack.enter_context(group) for name, group in groups.items()}


def _open(xarray: Any, path: Path, engine: str, dropped: list[str]) -> Any:
    """Open the groups of a file, without any scalar that is named as a dimension is."""
    options = {"engine": engine, "drop_variables": dropped, **dict.fromkeys(_DECODERS, False)}
    try:
        if engine == "h5netcdf":
            return xarray.open_groups(path, phony_dims="sort", **options)
        return {"/": xarray.open_dataset(path, decode_cf=False, **options)}
    except ValueError as error:
        clash = re.match("dimension '(.*)' already exists as a scalar", str(error))
        if not clash or clash[1] in dropped:
            raise
        return _open(xarray, path, engine, [*dropped, clash[1]])


def _read(path: Path, engine: str, name: str, array: Any, is_gdals: bool) -> Stored:
    """Describe one variable. `is_gdals` says that GDAL wrote it, with the bottom row first."""
    if engine == "h5netcdf":
        from .hdf5 import dataset_source

        source: Any = dataset_source(path, name)
    else:
        source = ClassicSource(path, engine, name, array.shape, np.dtype(array.encoding["dtype"]))
    return variables.describe(array, source, is_netcdf=True, bottom_up=is_gdals)


def _read_all(entries: Sequence[Entry]) -> Stored:
    """Describe several variables on one grid as the channels of one image."""
    each = [entry.read() for entry in entries]
    first = each[0]
    if not first.channels.names:
        raise ReadError("its variables have bands of their own; pick one with --series")
    sources: list[Any] = [stored.levels[0].pixels for stored in each]
    dtype = np.result_type(*{source.dtype for source in sources})
    # The letters only tell the axes apart, since those of a stored image may repeat.
    own, shape = ascii_lowercase[: len(first.axes)], (len(each), *sources[0].shape)
    parts, starts = [(source, own) for source in sources], range(len(each) + 1)
    joined = JoinedSource(shape, dtype, (1, *sources[0].chunks), parts, "C" + own, "C", starts)
    described: list[Any] = [stored.channels for stored in each]
    channels = StoredChannels(
        [entry.name for entry in entries],
        nodata=[c.nodata for c in described],
        scales=[c.scales[0] for c in described],
        offsets=[c.offsets[0] for c in described],
    )
    level = replace(first.levels[0], pixels=joined)
    return replace(first, levels=[level], axes="C" + first.axes, channels=channels)
