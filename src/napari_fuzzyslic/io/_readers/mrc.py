"""Read MRC and CCP4: electron micrographs, tomograms and density maps."""

from pathlib import Path
from typing import Any

import mrcfile
import numpy as np

from .._extras import quietly
from .._units import Length, known_pixel_sizes, pixel_size
from .sources import contiguous_source
from .stored import Level, Note, ReadError, Stored

_IMOD_STAMP, _IMOD_WORDS = 1146047817, slice(152, 160)
_BYTES = 0
#: Complex integers, some programs' own types, colour, and four bits.
_UNREAD_MODES = (3, 5, 7, 8, 9, 10, 11, 16, 101)


def image(path: Path) -> Stored:
    """Describe an MRC or CCP4 file, with its spacing and origin in ångströms."""
    # Permissive, since files from before 2014 lack the marks that the standard now asks for.
    with quietly(RuntimeWarning), mrcfile.open(path, permissive=True, header_only=True) as file:
        header = file.header
    if header.mode in _UNREAD_MODES:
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
    axes, notes = "TZYX"[-len(shape) :], []
    # Space group 0 alone does not mark a stack of images, since older volumes have it too.
    is_marked = header.ispg == 0 and (header.mz == 1 or path.suffix.lower() in (".st", ".ali"))
    if axes == "ZYX" and shape[0] > 1 and (is_marked or ".mrcs" in path.name.lower()):
        axes = "PYX"
        notes.append(Note("took the sections for separate images", "--axes ZYX makes a volume"))
    return Stored([Level(source, spacing, origin if spacing else {})], axes, notes=notes)


def _dtype(header: Any) -> np.dtype[Any]:
    """Return the dtype of the pixels, deciding whether bytes are signed.

    The standard says signed. IMOD's are unsigned unless a flag is set, and other files' are
    unsigned if their maximum exceeds 127.
    """
    stamp, flags = np.frombuffer(header.tobytes()[_IMOD_WORDS], header.mode.dtype)
    is_unsigned = not flags & 1 if stamp == _IMOD_STAMP else header.dmax > 127
    dtype: np.dtype[Any] = mrcfile.utils.data_dtype_from_header(header)
    return np.dtype(np.uint8) if header.mode == _BYTES and is_unsigned else dtype
