"""Read PNG and JPEG, which can only be decoded whole."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL.JpegImagePlugin import JpegImageFile
from PIL.PngImagePlugin import PngImageFile

from ..._utils.types import Box
from . import gdal
from .limits import check_block_size, check_file_size
from .stored import Level, Stored, StoredChannels

_EXIF_ORIENTATION = 274
_PNG_BIT_DEPTH, _PNG_COLOUR_TYPE = 24, 25
_PNG_SAMPLES = {0: 1, 2: 3, 3: 1, 4: 2, 6: 4}
#: The first bytes of variants that Pillow would take for damaged files.
_UNREAD = {"Apple's PNG": rb".{12}CgBI", "JPEG-LS": rb"\xff\xd8(.{4}SPIFF.*)?\xff\xf7"}


@dataclass(frozen=True)
class PictureSource:
    """A pixel source that decodes a whole PNG or JPEG for each read."""

    path: Path
    png: bool
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    #: Whether to give the opacity that follows from the PNG's list of transparent colours.
    opacity: bool = False
    #: The factor by which Pillow stretches greys of 2 or 4 bits.
    stretch: int = 1
    #: Any window costs as much as all, so a picture that stands alone is read once and kept.
    is_whole = True

    @property
    def chunks(self) -> tuple[int, ...]:
        return self.shape

    def __getitem__(self, window: Box) -> NDArray[Any]:
        if self.dtype == np.uint16:
            import imagecodecs  # Of colours, Pillow would keep only the upper 8 bits.

            pixels = np.atleast_3d(imagecodecs.png_decode(self.path.read_bytes()))
            return np.asarray(pixels[..., 0] if len(self.shape) == 2 else pixels)[window]
        with _open(self.path, self.png) as picture:
            if self.opacity:
                return np.asarray(picture.convert("RGBA"))[..., 3][window]
            pixels = np.array(picture.convert("RGB") if picture.mode == "CMYK" else picture)[window]
        return pixels // self.stretch if self.stretch > 1 else pixels


def _open(path: Path, png: bool) -> Any:
    # Image.open would apply Pillow's own size limit, which large scans exceed.
    return (PngImageFile if png else JpegImageFile)(path)


def image(path: Path) -> Stored:
    """Describe a PNG or JPEG, with its transparency and any georeference from a sidecar file."""
    with path.open("rb") as file:
        start = file.read(64)
        file.seek(max(path.stat().st_size - 8, 0))
        is_complete = file.read().endswith((b"IEND\xaeB`\x82", b"\xff\xd9"))
    for name, mark in _UNREAD.items():
        if re.match(mark, start, re.DOTALL):
            raise NotImplementedError(name)
    png = start.startswith(b"\x89PNG")
    with _open(path, png) as picture:
        mode, transparent = picture.mode, picture.info.get("transparency")
        samples = _PNG_SAMPLES[start[_PNG_COLOUR_TYPE]] if png else min(picture.layers, 3)
        is_deep = png and start[_PNG_BIT_DEPTH] == 16
        dtype = np.dtype(np.uint16 if is_deep else bool if mode == "1" else np.uint8)
        shape = (picture.height, picture.width, samples)[: 2 + (samples > 1)]
        check_file_size(shape, dtype, [path])
        check_block_size(shape, dtype)
        stretch = 255 // (2 ** start[_PNG_BIT_DEPTH] - 1) if png and mode == "L" else 1
        source = PictureSource(path, png, shape, dtype, stretch=stretch)
        if not is_complete:  # Decoding tells a truncated file from one with trailing bytes.
            picture.load()
        # Asked for the palette, Pillow would decode the pixels.
        table = picture.palette.palette if mode == "P" else None
        notes = []
        if getattr(picture, "n_frames", 1) > 1:
            notes.append("the file is an animation; read its first frame")
        if not png and picture.getexif().get(_EXIF_ORIENTATION, 1) > 1:
            notes.append("viewers turn this picture by its EXIF tag; read it as stored")
    is_fill = mode != "P" and isinstance(transparent, int)
    mask = None
    if transparent is not None and not is_fill:
        mask = PictureSource(path, png, shape[:2], np.dtype(np.uint8), opacity=True)
    channels = StoredChannels(
        rgb=samples >= 3,
        palette=None if table is None else np.frombuffer(table, np.uint8).reshape(-1, 3),
        alpha=samples - 1 if samples in (2, 4) else None,
        nodata=transparent if is_fill else None,
    )
    stored = Stored([Level(source, mask=mask)], "YXS"[: len(shape)], channels, notes=notes)
    if not gdal.sidecars(path):
        return stored
    placed = gdal.read(gdal.Dataset(path, "PNG" if png else "JPEG"))
    return replace(
        stored,
        levels=[Level(source, placed.levels[0].spacing, mask=mask)],
        channels=channels if is_fill or mask else replace(channels, nodata=placed.channels.nodata),
        georeference=placed.georeference,
        files=placed.files,
        notes=[*notes, *placed.notes],
    )
