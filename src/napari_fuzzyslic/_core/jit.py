"""The decorators that compile every kernel, so that numba's options are set in one place."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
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
    """A listener that logs, once, that the first call is slow because kernels are compiling.

    Loading a kernel from disk raises no event.
    """

    announced = False

    def on_start(self, compilation: Any) -> None:
        module = compilation.data["dispatcher"].py_func.__module__ or ""
        if module.startswith(__package__) and not self.announced:
            self.announced = True
            logging.getLogger("napari_fuzzyslic").warning(
                "Compiling the Fuzzy SLIC kernels for this machine; later runs reuse them."
            )

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())
