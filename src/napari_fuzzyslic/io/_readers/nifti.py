"""Read NIfTI 1 and 2, and Analyze."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from nibabel.nifti1 import Nifti1Header
from nibabel.nifti2 import Nifti2Header
from numpy.typing import NDArray

from .. import _record
from .._extras import quietly
from .._units import Length, known_pixel_sizes, pixel_size
from .sources import MappedSource, contiguous_source, decompressor, rescaled_dtype
from .stored import Level, ReadError, Stored, StoredChannels

_UNITS = {1: "meter", 3: "micrometer"}
_COMMENT = 6


def _header(path: Path) -> Any:
    """Parse a header of the version that its content shows; nibabel would go by the extension."""
    with quietly(), (decompressor(path) or open)(path, "rb") as file:
        kind: Any = Nifti2Header if file.read(8)[4:] in (b"n+2\0", b"ni2\0") else Nifti1Header
        file.seek(0)
        header = kind(file.read(kind.sizeof_hdr), check=False)
        if header["magic"] != kind.single_magic:
            return header
        file.seek(0)
        return kind.from_fileobj(file, check=False)


def image(path: Path) -> Stored:
    """Describe a single file, or a pair of ``.hdr`` and ``.img`` given either of them."""
    files = [path.with_suffix(".hdr") if path.suffix.lower() == ".img" else path]
    header = _header(files[0])
    offset = int(header.get_data_offset())
    if header["magic"] == header.single_magic:
        offset = max(offset, header.single_vox_offset)
    else:
        files.append(path.with_suffix(".img"))
        if not files[1].is_file():
            raise ReadError(f"its pixels are in {files[1].name!r}, which is not there; copy both")
    # X runs fastest, and the fifth axis holds the parts of a vector.
    shape, dtype = header.get_data_shape()[::-1], header.get_data_dtype()
    axes = "AACTZYX"[-len(shape) :]
    samples = len(dtype.names or ())
    if samples:
        source: Any = contiguous_source(files[-1], offset, (*shape, samples), np.dtype(np.uint8))
    else:
        source = contiguous_source(files[-1], offset, shape, dtype)
        slope, intercept = header.get_slope_inter()
        if slope is not None and (slope, intercept) != (1, 0):
            kind = rescaled_dtype(dtype, 8 * dtype.itemsize, [(slope, intercept)])
            source = MappedSource(source, partial(_rescale, slope, intercept), kind)
    # By convention, a length with no unit is in millimetres.
    unit = _UNITS.get(int(header["xyzt_units"]) % 8, "millimeter")
    sizes = {axis: pixel_size(header["pixdim"][index], unit) for index, axis in enumerate("XYZ", 1)}
    comments = (each.content for each in header.extensions if each.get_code() == _COMMENT)
    return Stored(
        [Level(source, known_pixel_sizes(**sizes))],
        axes + "S" * bool(samples),
        StoredChannels(rgb=bool(samples), alpha=3 if samples == 4 else None),
        affine=_affine(header, Length(1.0, unit).to("millimeter")),
        record=next(filter(None, map(_record.from_json, comments)), None),
        files=files,
    )


def _rescale(slope: float, intercept: float, values: NDArray[Any]) -> Any:
    return values * np.float64(slope) + intercept


def _affine(header: Any, millimetres: float) -> NDArray[np.float64]:
    """Return the affine from indices to RAS+ millimetres, given the size of the file's unit."""
    sizes = np.abs(header["pixdim"][1:4])
    header["pixdim"][:4] = (-1 if header["pixdim"][0] < 0 else 1, *np.where(sizes > 0, sizes, 1))
    is_placed = header["magic"] in (header.single_magic, header.pair_magic) and (
        header["sform_code"] > 0 or header["qform_code"] > 0
    )
    # Where the file gives no orientation, assume that of ITK and the viewers built on it.
    unplaced = np.diag([*(header["pixdim"][1:4] * (-1, -1, 1)), 1])
    affine = header.get_best_affine() if is_placed else unplaced
    return np.asarray(np.diag([millimetres] * 3 + [1]) @ affine, np.float64)
