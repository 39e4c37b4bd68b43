"""The decorators that compile every kernel, so that numba's options are set in one place."""

import logging
import math
import time
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Kernels are serial and release the GIL: numba's own `parallel=True` aborts the process when two
# threads enter it under the workqueue layer. There is no fastmath, which would delete the tests
# for NaN. Kernels write into arrays that the caller allocates, so they can go without reference
# counting (`_nrt`), which would otherwise cost atomic operations in inner loops.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "_nrt": False,
}

#: Makes an index unsigned, which spares numba the test for one that counts from the end.
unsigned = cast(Callable[[Any], int], np.uint32)


def check_compiler() -> None:
    """Raise RuntimeError if numba is disabled, since the kernels cannot run as Python."""
    if getattr(numba.config, "DISABLE_JIT", False):
        raise RuntimeError(
            "NUMBA_DISABLE_JIT is set, but the kernels exist only as compiled code; unset it"
        )


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls, and keep it on disk if anywhere is writable."""
    try:
        return cast(_Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        return cast(_Function, numba.njit(**_OPTIONS)(function))


def inline(function: _Function) -> _Function:
    """Compile a function that only kernels call."""
    options = {"no_cpython_wrapper": True, "forceinline": True, **_OPTIONS}
    return cast(_Function, numba.njit(**options)(function))


class _CompileNotice(event.Listener):
    """A listener that logs each wait for kernels to compile. Loading one from disk is no wait."""

    #: Kernels that compile within so many seconds of each other make one wait.
    _PAUSE = 2.0
    _ended = -math.inf

    def on_start(self, compilation: Any) -> None:
        if _is_ours(compilation):
            if time.monotonic() - self._ended > self._PAUSE:
                logging.getLogger("napari_fuzzyslic").warning(
                    "Compiling Fuzzy SLIC kernels for this machine; once compiled, they are reused."
                )
            self._ended = math.inf

    def on_end(self, compilation: Any) -> None:
        inlined = compilation.data["dispatcher"].targetoptions.get("forceinline")
        if _is_ours(compilation) and not inlined:  # or else its kernel is still compiling
            self._ended = time.monotonic()


def _is_ours(compilation: Any) -> bool:
    return bool((compilation.data["dispatcher"].py_func.__module__ or "").startswith(__package__))


event.register("numba:compile", _CompileNotice())
