"""Libraries that a base install lacks, and their habits."""

import importlib
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_warning_filters = threading.RLock()


def require(module: str, extra: str, purpose: str) -> Any:
    """Import a library, or else say what it was wanted for and which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise ImportError(
            f"{purpose} needs {module.partition('.')[0]}: pip install 'napari-fuzzyslic[{extra}]'"
        ) from None


@contextmanager
def quietly(category: type[Warning] = UserWarning) -> Iterator[None]:
    """Silence a library's remarks on a file. The filters are global, so one thread at a time."""
    with _warning_filters, warnings.catch_warnings():
        warnings.simplefilter("ignore", category)
        yield
