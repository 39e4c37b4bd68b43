"""Keep values between passes: the first few in memory, and the rest in a temporary file."""

import contextlib
import mmap
import pickle
import sys
import tempfile
import threading
import weakref
from itertools import accumulate
from typing import IO, Any

from .thread_pool import in_background

#: Bytes that a `SpillFile` leaves in memory before it starts to write.
_ROOM = 1 << 24
_ALIGNMENT = 64


class SpillFile:
    """A temporary file for intermediate results, deleted once nothing refers to it.

    It has no name, so it does not outlast the process either. Several threads may use it at once.
    """

    def __init__(self, folder: str | None) -> None:
        self._folder, self._room = folder, _ROOM
        self._file: IO[bytes] | None = None
        self._lock, self._closed = threading.Lock(), False

    def put(self, value: Any) -> tuple[int, list[int]] | None:
        """Write a value, and return its offset and lengths; None if it may stay in memory."""
        buffers: list[pickle.PickleBuffer] = []
        head = pickle.dumps(value, 5, buffer_callback=buffers.append)
        pieces = [memoryview(head), *(buffer.raw() for buffer in buffers)]
        with self._lock:
            self._room -= sum(map(len, pieces))
            if self._room >= 0 or self._closed:  # a task may end after its pass has failed
                return None
            return self._write(pieces), [len(piece) for piece in pieces]

    def _write(self, pieces: list[memoryview]) -> int:
        """Append the pieces to the file, and return the offset of the first."""
        try:
            if self._file is None:
                self._file = tempfile.TemporaryFile(dir=self._folder)  # noqa: SIM115
                weakref.finalize(self, _close, self._file)
            file = self._file
            file.write(bytes(-file.tell() % mmap.ALLOCATIONGRANULARITY))
            start = file.tell()
            for piece in pieces:
                file.write(piece)
                file.write(bytes(-len(piece) % _ALIGNMENT))
            file.flush()
        except OSError as error:
            raise OSError(
                f"working data cannot be written to {self._folder or tempfile.gettempdir()} "
                f"({error.strerror}); free some space, or point TMPDIR at another folder"
            ) from error
        return start

    def get(self, start: int, lengths: list[int]) -> Any:
        """Read a value back. Arrays are memory-mapped, so only the part that is used is read."""
        assert self._file is not None
        starts = [0, *accumulate(n + -n % _ALIGNMENT for n in lengths)]
        mapped = mmap.mmap(self._file.fileno(), starts[-1], access=mmap.ACCESS_COPY, offset=start)
        head, *buffers = (
            memoryview(mapped)[a : a + n] for a, n in zip(starts, lengths, strict=False)
        )
        return pickle.loads(head, buffers=buffers)

    def close(self, wait: bool) -> None:
        """Delete the file. That takes long for a large one, so the caller need not `wait`."""
        with self._lock:
            self._closed = True
        if self._file is not None:
            # The task keeps this object alive, or its finalizer would make the caller wait.
            deleted = in_background(self._delete)
            if wait or sys.platform == "win32":  # whose folders cannot be deleted until then
                deleted()

    def _delete(self) -> None:
        assert self._file is not None
        _close(self._file)


def _close(file: IO[bytes]) -> None:
    with contextlib.suppress(OSError):  # a full disk, which has been reported
        file.close()


class SpillableValue:
    """A value that is in memory or in a `SpillFile`. Pickling it sends the value itself."""

    def __init__(self, value: Any) -> None:
        self._value = value
        self._spill_file: SpillFile | None = None
        self._place: tuple[int, list[int]] | None = None

    def spill(self, spill_file: SpillFile) -> None:
        """Move the value to the file, unless there is room in memory. Later calls do nothing."""
        if self._spill_file is None:
            self._spill_file, self._place = spill_file, spill_file.put(self._value)
            if self._place is not None:
                self._value = None

    def load(self) -> Any:
        if self._spill_file is None or self._place is None:
            return self._value
        return self._spill_file.get(*self._place)

    def __reduce__(self) -> tuple[type, tuple[Any]]:
        return SpillableValue, (self.load(),)
