"""A Zarr store in a temporary folder."""

import shutil
import tempfile
import weakref
from typing import Any, Self

from zarr.storage import LocalStore


class TemporaryStore(LocalStore):
    """A store that refuses to be unpickled without its folder, where it would read as zeros."""

    @classmethod
    def create(cls) -> Self:
        """Make a new folder, which is deleted with this store or when Python exits."""
        store = cls(tempfile.mkdtemp(prefix="fuzzyslic-", suffix=".zarr"))
        weakref.finalize(store, shutil.rmtree, store.root, ignore_errors=True)
        return store

    def __setstate__(self, state: dict[str, Any]) -> None:
        if not state["root"].is_dir():
            raise OSError(
                f"the temporary array {state['root']} has gone, or is on another machine; save "
                "it to a file, or point TMPDIR at a folder that a cluster's workers see too"
            )
        vars(self).update(state)
