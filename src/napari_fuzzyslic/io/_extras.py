"""Import optional libraries, and silence their warnings."""

import importlib
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_warning_filters = threading.RLock()


def require(module: str, extra: str, purpose: str) -> Any:
    """Import an optional library, or raise an error that names the extra to install.

    `purpose` begins the message, as in "writing this format".
    """
    try:
        return importlib.import_module(module)
    except ImportError:
        raise ImportError(
            f"{purpose} needs {module.partition('.')[0]}: pip install 'napari-fuzzyslic[{extra}]'"
        ) from None


@contextmanager
def quietly(category: type[Warning] = UserWarning) -> Iterator[None]:
    """Suppress a category of warnings within the block.

    Warning filters are global, so only one thread at a time may be inside.
    """
    with _warning_filters, warnings.catch_warnings():
        warnings.simplefilter("ignore", category)
        yield
