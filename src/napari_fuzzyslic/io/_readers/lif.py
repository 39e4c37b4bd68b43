"""Read Leica LIF and LOF."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import liffile
import numpy as np
from numpy.typing import NDArray

from ..._utils.types import Box
from .._units import known_pixel_sizes, pixel_size_in
from .stored import TRUNCATED, Entry, Level, ReadError, Stored, StoredChannels, is_preview

#: The axis letter of each DimID. Wavelengths count as channels, and tiles as positions.
_LETTERS = {"1": "X", "2": "Y", "3": "Z", "4": "T", "5": "E", "9": "E", "10": "P"}
_RED_GREEN_BLUE = ["1", "2", "3"]


@dataclass(frozen=True)
class StridedSource:
    """A pixel source that memory-maps a strided array for each channel, channels first.

    liffile could give only whole frames.
    """

    path: Path
    offsets: Sequence[int]
    strides: tuple[int, ...]
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def __getitem__(self, window: Box) -> NDArray[Any]:
        file = np.memmap(self.path, np.uint8, "r")
        return np.stack(
            [
                np.ndarray(self.shape[1:], self.dtype, file, offset, self.strides)[window[1:]]
                for offset in self.offsets[window[0]]
            ]
        )


@contextmanager
def images(path: Path) -> Iterator[list[Entry]]:
    """List the images of a LIF or LOF file."""
    with liffile.LifFile(path) as file:
        yield [Entry(i.path, partial(_read, path, i), _rank(path, i)) for i in file.images]


def _descriptions(image: Any, part: str) -> list[Any]:
    """Return the XML elements that describe each "Dimension" or each "Channel" of an image."""
    return list(image.xml_element.iterfind(f"Data/Image/ImageDescription/{part}s/*"))


def _rank(path: Path, image: Any) -> float:
    """Return 1 for a truncated image, so that it is noticed, 0 for a whole one, else less."""
    letters = {_LETTERS.get(axis.get("DimID")) for axis in _descriptions(image, "Dimension")}
    if "X" not in letters or not letters & {"Y", "Z"}:
        return -1  # Photon counts, line profiles, and the logs of a climate chamber.
    return -0.5 if is_preview(image.name) else int(_is_truncated(path, image))


def _is_truncated(path: Path, image: Any) -> bool:
    try:
        return bool(image.memory_block.offset + image.memory_block.size > path.stat().st_size)
    except KeyError:
        return True


def _read(path: Path, image: Any) -> Stored:
    """Describe one image, with its axes in the order of their strides."""
    if image.is_flim:
        raise NotImplementedError("Leica's compression of photon counts")
    if _is_truncated(path, image):
        raise ReadError(f"{TRUNCATED}, or pick an earlier image with --series")
    block = image.memory_block
    axes = sorted(_descriptions(image, "Dimension"), key=lambda axis: -int(axis.get("BytesInc")))
    channels = sorted(_descriptions(image, "Channel"), key=lambda each: int(each.get("BytesInc")))
    rgb = sorted(each.get("ChannelTag") for each in channels) == _RED_GREEN_BLUE
    if rgb:
        channels.sort(key=lambda each: each.get("ChannelTag"))
    offsets = [block.offset + int(each.get("BytesInc")) for each in channels]
    strides = tuple(int(axis.get("BytesInc")) for axis in axes)
    lengths = tuple(int(axis.get("NumberOfElements")) for axis in axes)
    last = max(offsets) + sum(s * (n - 1) for s, n in zip(strides, lengths, strict=True))
    if last + image.dtype.itemsize > block.offset + block.size:
        raise ReadError("this image has fewer pixels than it describes, as if it was stopped early")
    letters = "".join(_LETTERS.get(axis.get("DimID"), "A") for axis in axes)
    # A length runs from the centre of the first pixel to that of the last.
    sizes = {
        letter: pixel_size_in(float(axis.get("Length")) / (n - 1), axis.get("Unit"), "micrometer")
        for letter, axis, n in zip(letters, axes, lengths, strict=True)
        if letter in "ZYX" and n > 1
    }
    spacing = known_pixel_sizes(
        **{axis: size for axis, size in sizes.items() if size and size.unit}
    )
    if "Y" not in letters and "Z" in letters:  # A vertical section.
        letters = letters.replace("Z", "Y")
        spacing = known_pixel_sizes(X=spacing.get("X"), Y=spacing.get("Z"))
    source = StridedSource(path, offsets, strides, (len(offsets), *lengths), image.dtype)
    names = [] if rgb or "E" in letters else list(map(_channel_name, channels))
    return Stored([Level(source, spacing)], "C" + letters, StoredChannels(names, rgb))


def _channel_name(channel: Any) -> str | None:
    """Return the name of a channel's dye, or else of the colour that it is shown in."""
    stated = {p.findtext("Key"): p.findtext("Value") for p in channel.iterfind("ChannelProperty")}
    return str(stated.get("DyeName") or channel.get("LUTName", "")).removeprefix("Leica/") or None
