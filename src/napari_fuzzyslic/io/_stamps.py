"""Notice that the files behind a lazy image have gone or changed since it was opened."""

import itertools
import os
import stat
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from ._readers.stored import NamedError
from ._remote import PathOrRemote, Remote

#: So many files are checked at every read. Checking any more gets a tenth of the time at most.
_ALWAYS = 64
#: The most chunks of one Zarr array that are watched, besides its metadata.
_MAX_CHUNKS = 1024


class Stamps:
    """The size and time of change of some files, or else of the Zarr array at `array`."""

    def __init__(
        self, files: Iterable[PathOrRemote] = (), array: PathOrRemote | None = None
    ) -> None:
        watched = _array_files(array) if array else files
        # A GIS notes a raster's statistics in its .aux.xml, which changes no pixel.
        stamps = ((file, _stamp(file)) for file in watched if not file.name.endswith(".aux.xml"))
        self._stamps = [(file, stamp) for file, stamp in stamps if stamp is not None]
        self._pause = (0.0, 0.0)

    @contextmanager
    def checked(self) -> Iterator[None]:
        """Raise after the block if a file has gone or changed, in place of any error within it."""
        try:
            yield
        finally:
            start = time.time()
            is_due = not self._pause[0] <= start < self._pause[1]
            for file, stamp in self._stamps[: None if is_due else _ALWAYS]:
                if (found := _stamp(file)) is None:
                    problem = "it was moved or deleted after the image was opened"
                    raise FileNotFoundError(f"{file}: {problem}; put it back, or open it anew")
                if found != stamp:
                    problem = "it was written again after the image was opened"
                    raise NamedError(f"{file}: {problem}; open the image anew")
            if is_due:
                self._pause = start, start + 10 * (time.time() - start)


def _array_files(folder: PathOrRemote) -> list[PathOrRemote]:
    """Return the metadata file of a Zarr array and, if it is local, its first chunks."""
    metadata = folder / ("zarr.json" if (folder / "zarr.json").is_file() else ".zarray")
    walk = os.walk(folder) if isinstance(folder, Path) else ()
    chunks = (Path(root, n) for root, _, names in walk for n in names if n[0] in "c0123456789")
    return [metadata, *itertools.islice(chunks, _MAX_CHUNKS)]


def _stamp(file: PathOrRemote) -> object:
    """Return a value that changes when a file is written, or None if the file is not there."""
    try:
        if isinstance(file, Remote):
            return file.version()
        status = file.stat()
    except (FileNotFoundError, NotADirectoryError):
        return None
    # A folder's time changes with any file that is saved in it.
    return () if stat.S_ISDIR(status.st_mode) else (status.st_size, status.st_mtime_ns)
