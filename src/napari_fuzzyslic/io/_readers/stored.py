"""The types in which a reader describes a file's images as stored."""

import errno
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, Protocol, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..._utils.types import Box
from .._model import Georeference
from .._remote import PathOrRemote
from .._units import Length

#: A length for each axis letter.
LengthByAxis: TypeAlias = Mapping[str, Length]

TRUNCATED = "the file is truncated: it ends before its pixels do; copy or export it again"
MISSING_FILE = "its pixels are in {!r}, which is not there; copy all the files"
#: How libraries word the refusal of a sound file, in errors of any type.
_UNSUPPORTED = "(?i)unsupported|cannot handle|is not a known|too large for PngImagePlugin"
#: How HDF5 says that another program is writing a file.
_LOCKED = re.compile(r"unable to lock (the )?file|file is already open for")
_PREVIEW = re.compile(r"\b(thumbnail|preview|quick ?look|logo|(label|macro) image)s?\b")
#: Words with other meanings, such as the weather model ICON, count only at the end of a path.
_PICTURE = re.compile(r"\b((thumb|icon|palette|colou?r ?map)s?( image)?\W*$|browse\b)")
_COORDINATES = re.compile(r"\b(latitude|longitude)s?\b|\b(x?lats?|lons?|xlong|bnds|bounds) *$")


class ReadError(ValueError):
    """A file cannot be read as asked, for a reason that the message gives in full."""


class NamedError(ValueError):
    """A `ReadError` whose message has been given the name of its file."""


class Note(str):
    """A message about something that was assumed or left out while reading.

    Its text ends with any advice for the command line; `fact` is the text without that.
    """

    fact: str

    def __new__(cls, fact: str, advice: str = "") -> Self:
        note = super().__new__(cls, f"{fact} ({advice})" if advice else fact)
        note.fact = fact
        return note


class PixelSource(Protocol):
    """An array of stored pixels, which is read by a tuple of one slice for each axis.

    It can be pickled, holds no open file, and may be read by several threads at once. If it is
    decoded in blocks, an attribute ``chunks`` gives the shape of one.
    """

    @property
    def shape(self) -> tuple[int, ...]: ...
    @property
    def dtype(self) -> np.dtype[Any]: ...
    def __getitem__(self, window: Box, /) -> Any: ...


@dataclass(frozen=True)
class Level:
    """One level of a pyramid. Spacing or origin that it lacks is derived from the finest."""

    pixels: PixelSource
    spacing: LengthByAxis = field(default_factory=dict)
    origin: LengthByAxis = field(default_factory=dict)
    #: Zero where there is no data: one plane, or the shape of `pixels`.
    mask: PixelSource | None = None
    #: The folder of `pixels`, if they are a Zarr array.
    folder: PathOrRemote | None = None


@dataclass(frozen=True)
class StoredChannels:
    """What a file says about its channels: names, RGB or palette, alpha, nodata and scaling.

    `alpha` is the index of the alpha channel. Each sequence has an entry for each stored channel,
    or is empty; `nodata` may be one value for all.
    """

    names: Sequence[str | None] = ()
    #: Whether the file calls its first three channels red, green and blue.
    rgb: bool = False
    #: One row of red, green and blue for each stored value.
    palette: NDArray[np.uint8] | None = None
    alpha: int | None = None
    nodata: Sequence[float | None] | float | None = None
    scales: Sequence[float] = ()
    offsets: Sequence[float] = ()


@dataclass(frozen=True)
class Stored:
    """One image of a file, as it is stored: its levels, finest first, and its metadata.

    `axes` has the letters ``TPZYXC`` or else tifffile's: S for samples, Q for an unnamed axis.
    `record` is what `write_labels` saved in the file, if it wrote it.
    """

    levels: Sequence[Level]
    axes: str
    channels: StoredChannels = field(default_factory=StoredChannels)
    georeference: Georeference | None = None
    affine: NDArray[np.float64] | None = None
    is_labels: bool = False
    record: dict[str, Any] | None = None
    #: The names of the values, in a class map that another program wrote.
    classes: Mapping[int, str] = field(default_factory=dict)
    #: The files that it is read from, besides the one that was opened.
    files: Sequence[Path] = ()
    #: True if the stored bytes cannot be counted, as in a remote store, or were checked already.
    skips_size_check: bool = False
    notes: Sequence[str] = ()


class Entry(NamedTuple):
    """An image that a file lists, with a function that reads its metadata.

    The first entry of the highest `rank` is the main one, which is read by default.
    """

    name: str
    read: Callable[[], Stored]
    #: Below 0 for what only accompanies an image, such as a thumbnail.
    rank: float = 0
    #: Whether it is a field of a plate.
    in_plate: bool = False
    #: Whether it joins other entries, so that their names are those of its channels.
    joins: bool = False


@contextmanager
def decoding(path: object) -> Iterator[None]:
    """Turn whatever a decoder raises on a damaged file into a one-line error that names it."""
    try:
        yield
    except (NamedError, ImportError, MemoryError, PermissionError, ConnectionError):
        raise
    except FileNotFoundError as error:
        if error.filename is None and str(error).startswith(str(path)):
            raise
        raise FileNotFoundError(f"{path}: a part of it is missing ({_one_line(error)})") from error
    except ReadError as error:
        raise NamedError(f"{path}: {error}") from None
    except Exception as error:
        said = str(error).replace(str(path), "")
        if getattr(error, "errno", None) in (errno.EAGAIN, errno.EBUSY) or _LOCKED.search(said):
            problem = "the file is locked, as it is while a program has it open for writing"
            raise PermissionError(f"{path}: {problem}; close it there, or read a copy") from error
        if getattr(error, "errno", None) in (errno.EMFILE, errno.EIO, errno.ESTALE):
            raise OSError(f"{path}: the system could not read it ({error}); try again") from error
        if isinstance(error, NotImplementedError) or re.search(_UNSUPPORTED, said):
            problem = f"unsupported encoding ({_one_line(error)})"
            raise NamedError(f"{path}: {problem}; export it in another") from error
        cause = error.__cause__ or error
        problem = f"the file is damaged or truncated ({type(cause).__name__}: {_one_line(cause)})"
        raise NamedError(f"{path}: {problem}; copy or export it again") from error


def _one_line(error: BaseException) -> str:
    """Return an error's message as one short line, without any raw bytes that it quotes."""
    return re.sub(r"""\bb(['"]).{20,}\1""", "...", " ".join(str(error).split()))[:300]


def check_index(kind: str, index: int, count: int) -> int:
    """Return the index of a series, level or channel, or raise `ReadError` if out of range."""
    if not 0 <= index < count:
        choices = "only 0" if count == 1 else f"0 to {count - 1}"
        raise ReadError(f"there is no {kind} {index}; the file has {choices}")
    return index


def _words(name: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])|[\d_]", " ", name).lower()


def is_preview(name: str) -> bool:
    """Return whether a file's or an image's name calls it a thumbnail, a preview or a logo."""
    return bool(_PREVIEW.search(_words(name)))


def is_accessory(path: str) -> bool:
    """Return whether an array's path in its file names it as a preview, a logo or coordinates."""
    words, last = _words(path), _words(path).rpartition("/")[2]
    return bool(_PREVIEW.search(words) or _PICTURE.search(words) or _COORDINATES.search(last))


def looks_rgb(shape: Sequence[int], dtype: np.dtype[Any]) -> bool:
    """Return whether a bare array is laid out as RGB: 8-bit, with a last axis of length 3."""
    return len(shape) > 2 and shape[-1] == 3 and dtype == np.uint8
