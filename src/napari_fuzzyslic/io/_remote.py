"""Read files behind a URL, through the few methods of `Path` that the readers need.

Only this module sees a URL's credentials and query. Its errors never quote another library's, since
those hold the whole URL.
"""

import functools
import io
import os
import re
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from email.utils import mktime_tz, parsedate_tz
from pathlib import Path, PurePosixPath
from typing import Any, TypeAlias, TypeVar
from urllib.parse import quote, unquote

from ._extras import require

_T = TypeVar("_T")
#: Seconds to wait before each further attempt.
PAUSES = (0.2, 0.6, 1.8)
#: The most seconds that are waited at a server's request.
_MAX_PAUSE = 120
_BLOCK = 2**16
#: A server that cannot send a part of a file is asked for all of it, up to this size.
_MAX_WHOLE = 2**28
#: `Path` turns the two slashes into one. That form is accepted for well-known schemes only.
_URL = re.compile(
    r"(?P<scheme>[a-z][a-z0-9+.-]+(?=://)|https?|s3|gs):[/\\]{1,2}"
    # What follows a colon is a password unless it is a port, whatever marks it holds.
    r"(?P<user>[^/?]*@|[^/?:\[]*:(?!\d+([/?#]|$))[^@]*@)?"
    r"(?P<host>[^/?#]*)(?P<path>[^?#]*)(?P<query>\?[^#]*)?",
    re.IGNORECASE,
)


def is_url(source: object) -> bool:
    return isinstance(source, str | os.PathLike) and bool(_URL.match(os.fsdecode(source)))


def without_credentials(source: object) -> str:
    """Return a URL without its credentials and query, or a path as it is."""
    parts = _URL.match(str(source))
    return "{scheme}://{host}{path}".format(**parts.groupdict()) if parts else str(source)


@dataclass(frozen=True)
class Remote:
    """A file or folder at a URL, which stands in for a `Path` and prints without credentials."""

    url: str = field(repr=False)
    query: str = field(default="", repr=False)
    #: Part of the cache key, so that a file that is opened again is fetched again.
    opened: int = field(default_factory=time.time_ns)

    def __str__(self) -> str:
        return without_credentials(self.url)

    def __truediv__(self, key: str) -> "Remote":
        return replace(self, url=f"{self.url}/{quote(key) if self._is_http else key}")

    @property
    def _is_http(self) -> bool:
        return self.url.startswith("http")

    @property
    def name(self) -> str:
        return unquote(PurePosixPath(str(self)).name)

    @property
    def parent(self) -> "Remote":
        return replace(self, url=self.url.rpartition("/")[0]) if self.url.count("/") > 2 else self

    def is_file(self) -> bool:
        """Return whether the file exists and may be read.

        A bucket that may not be listed reports an absent file as forbidden, so both give False.
        """
        try:
            _size(self)
        except (FileNotFoundError, PermissionError):
            return False
        return True

    def version(self) -> tuple[object, ...]:
        """Ask the server for the file's size, and its time of change or else its ETag."""
        facts = self.request(lambda files, url: files.info(url))
        keys = ("Last-Modified", "LastModified", "mtime", "ETag")
        return facts["size"], next((facts[key] for key in keys if key in facts), None)

    def read_bytes(self) -> bytes:
        return self.request(lambda files, url: bytes(files.cat_file(url)))

    def read(self, start: int, stop: int) -> bytes:
        """Read a range of bytes. If the server ignores ranges, a small file is fetched whole."""
        size = _size(self)
        stop = min(stop, size)

        def part(files: Any, url: str) -> bytes | None:
            with files.open(url, size=size, cache_type="none") as file:
                file.seek(start)
                try:
                    data: bytes = file.read(stop - start)
                except ValueError:  # The server ignores ranges.
                    return None
            if len(data) != stop - start:
                raise EOFError
            return data

        data = self.request(part) if start < stop else b""
        if data is None and size > _MAX_WHOLE:
            raise ConnectionError(f"{self}: the server cannot send parts of a file; download it")
        return _whole(self)[start:stop] if data is None else data

    def open(self, mode: str = "rb") -> "RemoteFile":
        return RemoteFile(self)

    def request(self, action: Callable[[Any, str], _T]) -> _T:
        """Return ``action(filesystem, url)``, retrying after failures that may be temporary."""
        files, pauses = self._files(), iter(PAUSES)
        while True:
            try:
                return action(files, self.url + self.query)
            except Exception as error:
                # Asked for a size, fsspec reports any failure over HTTP as an absent file.
                hidden = self._is_http and isinstance(error, FileNotFoundError)
                cause = (hidden and error.__cause__) or error
            status = getattr(cause, "status", None)
            if status == 404 or isinstance(cause, FileNotFoundError):
                raise FileNotFoundError(f"{self}: no such file or folder")
            if status in (401, 403) or isinstance(cause, PermissionError):
                raise PermissionError(f"{self}: access was refused; check the credentials")
            if (pause := next(pauses, None)) is None:
                reason = f"HTTP status {status}" if status else type(cause).__name__
                raise ConnectionError(
                    f"{self}: the request failed {len(PAUSES) + 1} times ({reason}); try again "
                    "later, or download the file"
                )
            if (asked := _retry_after(getattr(cause, "headers", None) or {})) > _MAX_PAUSE:
                raise ConnectionError(
                    f"{self}: the server asks for a pause of {asked:.0f} seconds, and the limit is "
                    f"{_MAX_PAUSE}; try again later"
                )
            time.sleep(max(pause, asked))

    def _files(self) -> Any:
        """Return the fsspec file system for this URL's scheme."""
        fsspec = require("fsspec", "remote", f"{self} is a URL, and reading that")
        scheme = self.url.partition(":")[0]
        if not self._is_http:
            try:
                return fsspec.filesystem(scheme)
            except (ImportError, ValueError) as error:
                raise type(error)(f"{self}: {error}") from None
        aiohttp = require("aiohttp", "remote", f"{self} is a URL, and reading that")
        session = {
            "timeout": aiohttp.ClientTimeout(sock_connect=30, sock_read=60),
            # The environment names the proxy, which cannot reach this machine.
            "trust_env": not re.match(r"\w+://(localhost|127\.[\d.]+|\[::1])(:|/|$)", str(self)),
        }
        # A signature holds only for the query exactly as it was given.
        return fsspec.filesystem(scheme, encoded=True, client_kwargs=session)


PathOrRemote: TypeAlias = Path | Remote


def _retry_after(headers: Any) -> float:
    """Return the seconds that a response's Retry-After asks for, as a number or a date, or 0."""
    text = headers.get("Retry-After", "").strip()
    if re.fullmatch(r"[0-9]+(\.[0-9]*)?", text):
        return float(text)
    with suppress(ValueError, OverflowError):
        if until := parsedate_tz(text):
            now = parsedate_tz(headers.get("Date", ""))  # The server's clock may differ from ours.
            return mktime_tz(until) - (mktime_tz(now) if now else time.time())
    return 0


def locate(source: str | os.PathLike[str]) -> PathOrRemote:
    """Return a `Remote` for a URL, and a `Path` for a local path or a ``file:`` URL."""
    parts = _URL.match(os.fsdecode(source))
    if not parts:
        return Path(source)
    scheme, path = parts["scheme"].lower(), parts["path"].rstrip("/")
    if scheme == "file":
        from urllib.request import url2pathname

        return Path(url2pathname(path))
    if scheme.startswith("http"):
        path = quote(path, safe="%/:@!$&'()*+,;=")
    return Remote(f"{scheme}://{parts['user'] or ''}{parts['host']}{path}", parts["query"] or "")


def size_of(place: PathOrRemote) -> int:
    """Return the size in bytes of a local or remote file."""
    return place.stat().st_size if isinstance(place, Path) else _size(place)


@functools.lru_cache(maxsize=256)
def _size(remote: Remote) -> int:
    size = remote.request(lambda files, url: files.info(url)["size"])
    return len(_whole(remote)) if size is None else int(size)


@functools.lru_cache(maxsize=1)
def _whole(remote: Remote) -> bytes:
    return remote.read_bytes()


@functools.lru_cache(maxsize=256)
def _block(remote: Remote, index: int) -> bytes:
    return remote.read(index * _BLOCK, (index + 1) * _BLOCK)


class RemoteFile(io.RawIOBase):
    """A seekable binary file that reads a `Remote` by ranges.

    Decoders work round a read that fails, so the failure is kept and raised when the ``with`` block
    ends. A file that C code opens and closes must raise nothing, so it keeps its failure in
    `outer`.
    """

    def __init__(self, remote: Remote, outer: "RemoteFile | None" = None) -> None:
        self._remote, self._position, self._size = remote, 0, _size(remote)
        self.name, self._outer = remote.name, outer
        self.failure: OSError | None = None

    def __exit__(self, *details: object) -> None:
        self.close()
        if self.failure:
            raise self.failure from None

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        target = memoryview(buffer).cast("B")
        start, stop = self._position, min(self._position + len(target), self._size)
        if (self._outer or self).failure or start >= stop:
            return 0
        try:
            if stop - start > _BLOCK:
                data = self._remote.read(start, stop)
            else:  # Headers are read a few bytes at a time, and again for each window.
                indices = range(start // _BLOCK, (stop - 1) // _BLOCK + 1)
                data = b"".join(_block(self._remote, index) for index in indices)
                data = data[start % _BLOCK :][: stop - start]
        except OSError as error:
            (self._outer or self).failure = error
            return 0
        target[: len(data)] = data
        self._position += len(data)
        return len(data)
