"""What a format's reader finds in a file, before any of it is interpreted."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._model import Georeference
from .._units import Length

Window: TypeAlias = tuple[slice, ...]

MAX_CHANNELS = 4096
#: The most bytes decoded in one go: a whole PNG or JPEG, or one strip, tile or chunk.
MAX_DECODED = 2**32
#: A header may claim this many bytes, and beyond them this many for each byte on disk.
FREE_CLAIM, MAX_COMPRESSION = 2**28, 50_000


class ReadError(ValueError):
    """A file cannot be read as asked, for a reason that the message gives in full."""


class Source(Protocol):
    """Picklable pixels that are read a window at a time, and may have native ``chunks``."""

    @property
    def shape(self) -> tuple[int, ...]: ...
    @property
    def dtype(self) -> np.dtype[Any]: ...
    def __getitem__(self, window: Window, /) -> Any: ...


@dataclass
class Stored:
    """One image of a file. Its axes have tifffile's letters, Q being an unnamed one."""

    levels: Sequence[Source]
    axes: str
    #: By axis letter, at the finest level; `level_spacings` where the file states each level's.
    spacing: dict[str, Length] = field(default_factory=dict)
    level_spacings: Sequence[dict[str, Length]] = ()
    level_origins: Sequence[dict[str, Length]] = ()
    #: Whether the file calls its first three channels red, green and blue.
    marked_rgb: bool = False
    channel_names: Sequence[str | None] = ()
    #: One row of red, green and blue for each stored value.
    palette: NDArray[np.uint8] | None = None
    #: A plane for each level, zero where there is no data.
    masks: Sequence[Source] = ()
    alpha_channel: int | None = None
    nodata: float | None = None
    georeference: Georeference | None = None
    is_labels: bool = False
    record: dict[str, Any] | None = None
    series: int = 0
    notes: list[str] = field(default_factory=list)


@contextmanager
def decoding(path: Path) -> Iterator[None]:
    """Turn whatever a decoder raises on a damaged file into one error that names the file."""
    try:
        yield
    except (ImportError, MemoryError, PermissionError):
        raise
    except ReadError as error:
        raise ValueError(f"{path}: {error}") from None
    except NotImplementedError as error:
        raise ValueError(f"{path}: unsupported encoding ({error}); export it in another") from error
    except Exception as error:
        cause = error.__cause__ or error
        raise ValueError(
            f"{path}: the file is damaged or truncated ({type(cause).__name__}: {cause}); "
            "copy or export it again"
        ) from error


def bytes_needed(shape: Sequence[int], dtype: np.dtype[Any]) -> int:
    """The fewest bytes on disk that could hold such an array."""
    return (math.prod(shape) * dtype.itemsize - FREE_CLAIM) // MAX_COMPRESSION


def check_claim(shape: Sequence[int], dtype: np.dtype[Any], held: int) -> None:
    if held < bytes_needed(shape, dtype):
        raise ReadError(
            f"the header claims {dtype} pixels of shape {tuple(shape)}, far more than the "
            f"{held} bytes stored can hold; the file is damaged or truncated"
        )


def check_piece(shape: Sequence[int], dtype: np.dtype[Any]) -> None:
    if math.prod(shape) * dtype.itemsize > MAX_DECODED:
        raise ReadError(
            f"a block of shape {tuple(shape)} would have to be decoded whole, and the limit is "
            f"{MAX_DECODED >> 30} GiB; convert the file to tiled TIFF or OME-Zarr"
        )


def choose(kind: str, index: int, count: int) -> int:
    """Check the number of a series, level or channel."""
    if not 0 <= index < count:
        choices = "only 0" if count == 1 else f"0 to {count - 1}"
        raise ReadError(f"there is no {kind} {index}; the file has {choices}")
    return index


def other_series(chosen: int, count: int) -> list[str]:
    """The note for a file of several images, none of which was asked for."""
    note = f"the file holds {count} images; read series {chosen} (--series picks another)"
    return [note] if count > 1 else []
