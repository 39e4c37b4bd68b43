"""Read any format that an installed plugin of bioio knows, as the last resort."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from ..._utils.types import Box
from .._lazy import read_window
from .._units import known_pixel_sizes, pixel_size
from .sources import ChunkedSource
from .stored import Entry, Level, Stored, StoredChannels, is_preview


@dataclass(frozen=True)
class DaskSource(ChunkedSource):
    """A pixel source that computes windows of bioio's Dask array."""

    array: Any

    def __getitem__(self, window: Box) -> NDArray[Any]:
        return read_window(self.array, window)


def can_open(path: Path) -> bool:
    """Return whether bioio is installed and has a plugin for the file."""
    try:
        import_module("bioio").BioImage.determine_plugin(path)
    except Exception:  # It is not installed, or none of its plugins knows the file.
        return False
    return True


@contextmanager
def images(path: Path) -> Iterator[list[Entry]]:
    """List the scenes of a file."""
    file = import_module("bioio").BioImage(path)
    names = enumerate(map(str, file.scenes))
    yield [Entry(name, partial(_read, file, index), -is_preview(name)) for index, name in names]


def _read(file: Any, scene: int) -> Stored:
    file.set_scene(scene)
    array, axes, sizes = file.dask_data, file.dims.order, file.physical_pixel_sizes
    spacing = known_pixel_sizes(
        **{axis: pixel_size(getattr(sizes, axis), "micrometer") for axis in "ZYX"}
    )
    samples = array.shape[axes.index("S")] if "S" in axes else 1
    # bioio makes up names such as "Channel:0:1" where the file has none.
    names = [None if str(name).startswith("Channel:") else name for name in file.channel_names]
    alpha = 3 if samples == 4 else None
    channels = StoredChannels(names if samples == 1 else (), rgb=samples > 2, alpha=alpha)
    source = DaskSource(array.shape, array.dtype, array.chunksize, array)
    return Stored([Level(source, spacing)], axes, channels)
