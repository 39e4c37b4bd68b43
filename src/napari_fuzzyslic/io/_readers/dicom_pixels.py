"""Read the header of one DICOM file, and decode its frames."""

import math
from pathlib import Path
from typing import Any, NamedTuple

import imagecodecs
import numpy as np
import pydicom
from numpy.typing import NDArray
from pydicom import encaps, uid
from pydicom.pixels.decoders.base import get_decoder
from pydicom.pixels.processing import convert_color_space
from pydicom.pixels.utils import as_pixel_options, pixel_array

from .stored import TRUNCATED, ReadError

_PIXELS = ("PixelData", "FloatPixelData", "DoubleFloatPixelData")
_UNDEFINED_LENGTH = 2**32 - 1
#: Hospitals often use lossless JPEG, for which pydicom needs a plugin that is not permissive.
_OTHER_DECODERS: dict[str, Any] = {
    **dict.fromkeys((uid.JPEGExtended12Bit, uid.JPEGLossless, uid.JPEGLosslessSV1), "jpeg"),
    **dict.fromkeys(uid.JPEGLSTransferSyntaxes, "jpegls"),
    **dict.fromkeys(uid.JPEG2000TransferSyntaxes, "jpeg2k"),
}


def _dataset(path: Path) -> Any:
    """Parse a DICOM file, leaving its pixels on disk.

    Old files have no preamble and do not name their transfer syntax, which is then inferred.
    """
    dataset = pydicom.dcmread(path, defer_size=4096, force=True)
    if "TransferSyntaxUID" not in dataset.file_meta:
        is_implicit, is_little = dataset.original_encoding
        explicit = uid.ExplicitVRLittleEndian if is_little else uid.ExplicitVRBigEndian
        syntax = uid.ImplicitVRLittleEndian if is_implicit else explicit
        dataset.file_meta.TransferSyntaxUID = syntax
    return dataset


def read_header(path: Path) -> Any:
    """Return a file's dataset, or None if it holds no image (a report, for example).

    A file that is truncated, or that no installed decoder reads, is refused.
    """
    header = _dataset(path)
    keyword = next((word for word in _PIXELS if word in header), None)
    if keyword is None:
        kind = header.file_meta.get("MediaStorageSOPClassUID") or header.get("SOPClassUID")
        if not kind or not len(header) or "Image Storage" in kind.name:
            raise ReadError("it holds no pixels, so it is a header alone or has been truncated")
        return None
    syntax = header.file_meta.TransferSyntaxUID
    if syntax not in _OTHER_DECODERS and not get_decoder(syntax).is_available:
        raise NotImplementedError(syntax.name)
    element = header.get_item(keyword, keep_deferred=True)
    length = getattr(element, "length", _UNDEFINED_LENGTH)
    if not syntax.is_deflated and length != _UNDEFINED_LENGTH:
        count = math.prod(int(header.get(w) or 1) for w in ("Rows", "Columns", "NumberOfFrames"))
        needed = 0 if syntax.is_compressed else count * header.BitsAllocated // 8
        if element.value_tell + length > path.stat().st_size or length < needed:
            raise ReadError(TRUNCATED)
    return header


class Encoding(NamedTuple):
    """What is needed to decode a file's frames without parsing its header again."""

    syntax: str
    #: Where the pixels begin; None if the whole file is deflated.
    offset: int | None
    options: dict[str, Any]


def encoding_of(header: Any) -> Encoding:
    """Return the transfer syntax, offset and decoding options of a dataset's pixels."""
    keyword = next(word for word in _PIXELS if word in header)
    element = header.get_item(keyword, keep_deferred=True)
    syntax = header.file_meta.TransferSyntaxUID
    options = as_pixel_options(header, pixel_keyword=keyword, pixel_vr=element.VR or "OW")
    offset = element.value_tell if element.is_raw else element.file_tell
    return Encoding(str(syntax), None if syntax.is_deflated else offset, options)


def read_frame(path: Path, encoding: Encoding, number: int) -> NDArray[Any]:
    """Decode one frame, without rescaling it. Colour is returned as RGB."""
    syntax, offset, options = encoding
    if offset is None:
        return pixel_array(_dataset(path), index=number)
    with path.open("rb") as file:
        file.seek(offset)
        if syntax not in _OTHER_DECODERS:
            return get_decoder(syntax).as_array(file, index=number, **options)[0]
        data = encaps.get_frame(file, number, number_of_frames=options["number_of_frames"])
    pixels = getattr(imagecodecs, f"{_OTHER_DECODERS[syntax]}_decode")(data)
    if pixels.ndim == 3 and pixels.shape[-1] != 3:
        pixels = np.moveaxis(pixels, 0, -1)
    if options["photometric_interpretation"] == "YBR_FULL" and _OTHER_DECODERS[syntax] != "jpeg":
        pixels = convert_color_space(pixels, "YBR_FULL", "RGB")
    if not options.get("pixel_representation") or pixels.dtype.kind == "i":
        return np.asarray(pixels)
    # The codec knows no sign, so it is the highest of the bits that are stored.
    half = 2 ** (options["bits_stored"] - 1)
    return np.asarray((pixels.astype(np.int32) + half) % (2 * half) - half)
