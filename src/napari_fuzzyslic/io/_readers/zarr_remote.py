"""Read the keys of a Zarr store behind a URL.

Zarr's own remote store puts a key after a signed query rather than before it, retries nothing, and
quotes the whole URL in its errors.
"""

import asyncio
from typing import Any, NoReturn

from zarr.abc.store import OffsetByteRequest, RangeByteRequest, Store

from .._remote import size_of


class RemoteStore(Store):
    """A read-only Zarr store that fetches its keys through a `Remote`."""

    supports_writes = supports_partial_writes = supports_deletes = supports_listing = False

    def __init__(self, remote: Any) -> None:
        super().__init__(read_only=True)
        self._remote = remote

    def __eq__(self, other: object) -> bool:
        return isinstance(other, RemoteStore) and other._remote == self._remote

    def __repr__(self) -> str:
        return str(self._remote)

    def _fetch(self, key: str, part: Any) -> bytes | None:
        """Return the bytes of a key, or the range `part` of them; None if the key is absent."""
        file = self._remote / key
        # Only a chunk that the server says is not there may stand for the fill value.
        absent = (FileNotFoundError, PermissionError) if "/.z" in f"/{key}" else FileNotFoundError
        try:
            if part is None:
                return bytes(file.read_bytes())
            if isinstance(part, RangeByteRequest):
                return bytes(file.read(part.start, part.end))
            size = size_of(file)
            start = part.offset if isinstance(part, OffsetByteRequest) else size - part.suffix
            return bytes(file.read(max(start, 0), size))
        except absent:
            return None

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        data = await asyncio.to_thread(self._fetch, key, byte_range)
        return None if data is None else prototype.buffer.from_bytes(data)

    async def get_partial_values(self, prototype: Any, key_ranges: Any) -> Any:
        return await asyncio.gather(*(self.get(key, prototype, part) for key, part in key_ranges))

    async def exists(self, key: str) -> bool:
        return bool(await asyncio.to_thread((self._remote / key).is_file))

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise NotImplementedError("a remote store can only be read")

    set = set_partial_values = delete = list = list_prefix = list_dir = _refuse
