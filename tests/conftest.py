"""How the tests are shared among processes, and which of them the quick run leaves out."""

import hashlib
import logging
import os
from pathlib import Path

import pytest

TESTS = Path(__file__).parent
#: These open windows, which would take the focus from each other, so one process runs them all.
WINDOWS = ("plugin/", "test_docs.py")
#: These open windows, start processes, run many Dask graphs or search at length.
SLOW = (
    *WINDOWS,
    "test_processes.py",
    "cli/test_process.py",
    "segment/test_contract.py",
    "tiling/",
)


def pytest_configure(config):
    """Give each process its own numba cache, in a new folder whenever a kernel's source changes."""
    if worker := os.environ.get("PYTEST_XDIST_WORKER"):
        sources = sorted(TESTS.parent.glob("src/*/_core/*.py"))
        digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:12]
        folder = os.environ.get("NUMBA_CACHE_DIR") or TESTS.parent / ".pytest_cache" / "kernels"
        os.environ["NUMBA_CACHE_DIR"] = str(Path(folder, f"{digest}-{worker}"))


# Which test happens to compile a kernel must not decide what it finds in the log.
logging.getLogger("napari_fuzzyslic").addFilter(lambda record: record.module != "jit")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        name = Path(os.path.relpath(item.path, TESTS)).as_posix()
        item.add_marker(pytest.mark.xdist_group("windows" if name.startswith(WINDOWS) else name))
        if name.startswith(SLOW):
            item.add_marker(pytest.mark.slow)
