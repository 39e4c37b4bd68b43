"""What only a fresh interpreter can show."""

import os
import subprocess
import sys
from textwrap import dedent

import pytest

SETUP = """
import numpy as np
from napari_fuzzyslic import fuzzy_slic
image = np.random.default_rng(0).random((150, 150))
def run(_=None):
    return fuzzy_slic(image, 50, tile_shape=(64, 64), workers=2)
expected = run()
"""


def python(code, **environment):
    command = [sys.executable, "-c", code]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


def test_importing_loads_nothing_heavy():
    loaded = python("import sys, napari_fuzzyslic; print(*sys.modules)").stdout.split()
    assert not {"napari", "qtpy", "numba", "dask"} & set(loaded)


def test_a_call_on_numpy_loads_neither_napari_nor_dask():
    loaded = python(SETUP + "import sys; print(*sys.modules)").stdout.split()
    assert not {"napari", "qtpy", "dask", "pandas"} & set(loaded)


def test_concurrent_calls_under_the_workqueue_layer():
    code = """
    from concurrent.futures import ThreadPoolExecutor
    with ThreadPoolExecutor(6) as pool:
        assert all((labels == expected).all() for labels in pool.map(run, range(24)))
    """
    python(SETUP + dedent(code), NUMBA_THREADING_LAYER="workqueue")


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_call_after_fork():
    code = """
    import multiprocessing
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert (pool.apply_async(run).get(120) == expected).all()
    """
    python(SETUP + dedent(code))


def test_kernels_compile_and_announce_each_wait_when_no_cache_is_writable():
    code = """
    import tempfile
    def refuse(*args, **kwargs):
        raise PermissionError("read-only")
    tempfile.TemporaryFile = refuse  # how numba tries a folder
    import numpy as np
    from napari_fuzzyslic._core.graph import components
    from napari_fuzzyslic._core import jit, pooling
    jit._CompileNotice._PAUSE = 3600
    assert components(3, np.array([[0, 2]], np.int32))[1] == 2
    pooling.renumber(np.ones((2, 2), int))  # two more kernels, in the same wait
    jit._CompileNotice._PAUSE = -1
    pooling.moments(np.zeros(2, np.int32), 1, np.ones(2))
    pooling.moments(np.zeros(2, np.int32), 1, np.ones(2))
    """
    assert python(dedent(code)).stderr.count("Compiling") == 2


def test_a_call_from_a_thread_that_outlives_the_main_one():
    code = """
    import threading
    def late():
        threading.main_thread().join()
        print((run() == expected).all())
    threading.Thread(target=late).start()
    """
    assert python(SETUP + dedent(code)).stdout.strip() == "True"


def test_a_compiler_that_is_switched_off_is_named():
    with pytest.raises(AssertionError, match=r"RuntimeError: NUMBA_DISABLE_JIT.*unset it"):
        python(SETUP, NUMBA_DISABLE_JIT="1")


def test_another_kind_of_processor_gives_the_same_labels(tmp_path):
    """A generic processor has narrower vectors, and cannot fuse a product with a sum."""
    code = """
    import hashlib, numpy as np
    from napari_fuzzyslic import fuzzy_slic
    image = np.random.default_rng(0).integers(0, 255, (150, 150, 3), np.uint8)
    print(hashlib.sha256(fuzzy_slic(image, 60)).hexdigest())
    """
    generic = {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    assert python(dedent(code), **generic).stdout == python(dedent(code)).stdout


def test_the_docks_warm_up_every_kernel_that_they_can_need():
    code = """
    import importlib, pkgutil
    import numpy as np
    from napari_fuzzyslic import _core, segment
    from napari_fuzzyslic.plugin._models.warm_up import warm_up

    def forms():
        modules = pkgutil.iter_modules(_core.__path__, f"{_core.__name__}.")
        return {
            f"{each.name}.{name}": len(value.signatures)
            for each in modules
            for name, value in vars(importlib.import_module(each.name)).items()
            if hasattr(value, "targetoptions") and not value.targetoptions.get("forceinline")
        }

    warm_up(lambda *_: None)
    before = forms()
    assert len(before) > 30 and not [name for name, count in before.items() if not count], before
    for dtype in ("u1", "i2", "u2", "i4", "f4", "f8"):
        for shape in ((70, 70), (9, 40, 40)):
            pixels = (np.random.default_rng(0).random(shape) * 99).astype(dtype)
            found = segment(pixels, 20, tile_shape=(32,) * len(shape))
            found.features(measures=("shape", "range", "texture")), found.confidence
    assert forms() == before
    """
    python(dedent(code))
