"""Read MRC and CCP4: electron micrographs, tomograms and density maps."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import mrcfile
import numpy as np

from .._extras import quietly
from .._units import Length, known_pixel_sizes, pixel_size
from .sources import contiguous_source
from .stored import Entry, Level, ReadError, Stored

_IMOD_STAMP, _IMOD_WORDS = 1146047817, slice(152, 160)
_BYTES, _FOUR_BITS, _COLOUR, _COMPLEX_SHORTS = 0, 101, 16, 3


@contextmanager
def images(path: Path) -> Iterator[list[Entry]]:
    """List the one image of an MRC or CCP4 file."""
    # Permissive, since files from before 2014 lack the marks that the standard now asks for.
    with quietly(RuntimeWarning), mrcfile.open(path, permissive=True, header_only=True) as file:
        header = file.header
    yield [Entry("", lambda: _read(path, header))]


def _read(path: Path, header: Any) -> Stored:
    """Describe the array that follows a header, with its spacing and origin in ångströms."""
    if header.mode in (_FOUR_BITS, _COLOUR, _COMPLEX_SHORTS):
        raise NotImplementedError(f"MRC mode {header.mode}")
    if not 0 <= header.mode <= 12:
        raise ReadError("unsupported format: it is named as MRC, but its header is not")
    shape = mrcfile.utils.data_shape_from_header(header)
    source = contiguous_source(path, header.nbytes + int(header.nsymbt), shape, _dtype(header))
    # Columns, rows and sections may run along any of the cell's axes.
    along = [int(header.mapc), int(header.mapr), int(header.maps)]
    cell = ["xyz"[n - 1] for n in along] if sorted(along) == [1, 2, 3] else "xyz"
    sizes, origin = {}, {}
    for axis, name in zip("XYZ", cell, strict=True):
        count = int(header[f"m{name}"])
        sizes[axis] = pixel_size(float(header.cella[name]) / count, "angstrom") if count else None
        shift = float(np.nan_to_num(header.origin[name], posinf=0, neginf=0))
        origin[axis] = Length(shift, "angstrom")
    spacing = known_pixel_sizes(**sizes)
    return Stored([Level(source, spacing, origin if spacing else {})], "TZYX"[-len(shape) :])


def _dtype(header: Any) -> np.dtype[Any]:
    """Return the dtype of the pixels, deciding whether bytes are signed.

    The standard says signed. IMOD's are unsigned unless a flag is set, and other files' are
    unsigned if their maximum exceeds 127.
    """
    stamp, flags = np.frombuffer(header.tobytes()[_IMOD_WORDS], header.mode.dtype)
    is_unsigned = not flags & 1 if stamp == _IMOD_STAMP else header.dmax > 127
    dtype: np.dtype[Any] = mrcfile.utils.data_dtype_from_header(header)
    return np.dtype(np.uint8) if header.mode == _BYTES and is_unsigned else dtype
