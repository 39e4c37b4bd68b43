"""Read Nikon ND2."""

import functools
import math
import threading
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nd2
import numpy as np
from numpy.typing import NDArray

from ..._utils.boxes import extents
from ..._utils.types import Box
from .._extras import quietly
from .._units import known_pixel_sizes, pixel_size
from .limits import check_planes
from .sources import BoxMask, ChunkedSource
from .stored import Level, Stored, StoredChannels


@functools.lru_cache(maxsize=8)
def _parsed(path: Path, modified: int) -> tuple[Any, threading.Lock]:
    """Return a closed `ND2File` that remembers where its frames are, and a lock for using it.

    `modified` keeps a file that has changed from being found in the cache.
    """
    with nd2.ND2File(path) as file:
        return file, threading.Lock()


@dataclass(frozen=True)
class Nd2Source(ChunkedSource):
    """A pixel source whose axes are an acquisition's loops, then channel, Y, X and sample."""

    path: Path
    modified: int
    blue_first: bool

    def __getitem__(self, window: Box) -> NDArray[Any]:
        out = np.empty(extents(window), self.dtype)
        frames = np.arange(math.prod(self.shape[:-4])).reshape(self.shape[:-4])[window[:-4]]
        order = slice(2, None, -1) if self.blue_first else slice(None)
        file, lock = _parsed(self.path, self.modified)
        with lock, file:
            for place, index in np.ndenumerate(frames):
                # No name is kept for the frame: a view of the file would stop it from closing.
                out[place] = self._frame(file, int(index))[..., order][window[-4:]]
        return out

    def _frame(self, file: Any, index: int) -> Any:
        return file.read_frame(index).reshape(*self.shape[-4:-1], -1)


def image(path: Path) -> Stored:
    """Describe the one image of an ND2 file."""
    with quietly(), nd2.ND2File(path) as file:
        return _read(path, file)


def _read(path: Path, file: Any) -> Stored:
    """Describe an open ND2 file, masking any frames that were never recorded."""
    about, samples = file.attributes, file.components_per_channel
    loops = {axis: length for axis, length in file.sizes.items() if axis not in "CYXS"}
    count = math.prod(loops.values())
    check_planes(count)
    frame = (about.channelCount or 1, about.heightPx, about.widthPx, min(samples, 3))
    is_packed = file.is_legacy or about.compressionType == "lossless"
    shape = (*loops.values(), *frame)
    chunks = (1,) * len(loops) + (frame if is_packed else (frame[0], 1, 1, frame[3]))
    blue_first = samples > 2 and not file.is_legacy
    source = Nd2Source(shape, file.dtype, chunks, path, path.stat().st_mtime_ns, blue_first)
    channels = file.metadata.channels or []
    spacing = {}
    if channels:  # What is not calibrated is given as 1.
        volume, sizes = channels[0].volume, file.voxel_size()
        known = (*volume.axesCalibrated[:2], volume.axesCalibrated[2] or file.is_legacy)
        each = zip("XYZ", sizes, known, strict=True)
        spacing = known_pixel_sizes(
            **{axis: pixel_size(size, "um") if ok else None for axis, size, ok in each}
        )
    mask, notes = None, []
    if not file.is_legacy and 0 < about.sequenceCount < count:
        starts = np.zeros((about.sequenceCount, len(shape)), np.int64)
        starts[:, :-4] = np.transpose(np.unravel_index(range(len(starts)), shape[:-4]))
        mask = BoxMask(starts, starts + np.array((1,) * len(loops) + frame), shape)
        notes.append(
            f"only {len(starts)} of its {count} frames were recorded; the rest are invalid"
        )
    axes = "".join(loops).replace("U", "A") + "CYXS"
    names = [each.channel.name for each in channels] if samples == 1 else []
    level = Level(source, spacing, mask=mask)
    return Stored([level], axes, StoredChannels(names, rgb=samples > 2), notes=notes)
