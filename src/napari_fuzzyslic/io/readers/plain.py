"""Readers for formats with little metadata: PNG, JPEG and ``.npy``."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _geo
from .stored import ReadError, Stored, Window, check_claim, check_piece

_EXIF_ORIENTATION = 274
_PNG_BIT_DEPTH = 24


@dataclass(frozen=True)
class NpySource:
    """Maps the file for each read alone, so that pages once read do not stay in memory."""

    path: Path
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def __getitem__(self, window: Window) -> NDArray[Any]:
        return np.array(np.load(self.path, mmap_mode="r")[window])


def read_npy(path: Path) -> Stored:
    try:
        array = np.load(path, mmap_mode="r")
    except ValueError as error:
        if "Python objects" in str(error):
            raise ReadError("it holds Python objects, not pixels; save a numeric array") from None
        raise
    source = NpySource(path, array.shape, array.dtype)
    return Stored([source], "Q" * array.ndim, marked_rgb=looks_rgb(array.shape, array.dtype))


def looks_rgb(shape: tuple[int, ...], dtype: np.dtype[Any]) -> bool:
    """Whether a bare array is laid out as colour pictures are."""
    return len(shape) > 2 and shape[-1] == 3 and dtype == np.uint8


def read_picture(path: Path, *, png: bool) -> Stored:
    """Decode a PNG or JPEG whole, which is all that they allow."""
    from PIL.JpegImagePlugin import JpegImageFile
    from PIL.PngImagePlugin import PngImageFile

    # Image.open would apply Pillow's own size limit, which large scans exceed.
    with (PngImageFile if png else JpegImageFile)(path) as picture:
        bands = picture.getbands()
        claim = (picture.height, picture.width, len(bands)), np.dtype(np.uint8)
        check_claim(*claim, path.stat().st_size)
        check_piece(*claim)
        if png and len(bands) > 1 and _bit_depth(path) == 16:
            import imagecodecs  # Pillow would keep only the upper 8 bits.

            pixels = imagecodecs.png_decode(path.read_bytes())
        else:
            pixels = np.array(picture.convert("RGB") if picture.mode == "CMYK" else picture)
        samples = pixels.shape[2] if pixels.ndim == 3 else 1
        stored = Stored([pixels], "YXS"[: pixels.ndim], marked_rgb=samples >= 3)
        if samples in (2, 4):
            stored.alpha_channel = samples - 1
        elif picture.mode != "P" and isinstance(picture.info.get("transparency"), int):
            stored.nodata = picture.info["transparency"]
        elif "transparency" in picture.info:
            stored.masks = [np.asarray(picture.convert("RGBA"))[..., 3]]
        if picture.mode == "P":
            stored.palette = np.array(picture.getpalette(), np.uint8).reshape(-1, 3)
        if getattr(picture, "n_frames", 1) > 1:
            stored.notes.append("the file is an animation; read its first frame")
        if not png and picture.getexif().get(_EXIF_ORIENTATION, 1) > 1:
            stored.notes.append("viewers turn this picture by its EXIF tag; read it as stored")
    if _geo.has_sidecar(path):
        _geo.locate(path, stored)
    return stored


def _bit_depth(path: Path) -> int:
    with path.open("rb") as file:
        return file.read(_PNG_BIT_DEPTH + 1)[-1]
