"""What only a process of its own can show."""

import os
import signal
import subprocess
import sys

import PIL.Image
import pytest

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits")


def python(code, folder):
    script = f"import os, sys\nfrom napari_fuzzyslic.cli import main\n{code}"
    return subprocess.run(
        [sys.executable, "-c", script], cwd=folder, capture_output=True, text=True
    )


def test_help_imports_nothing_heavy(tmp_path):
    code = "sys.modules.update(numpy=None, numba=None, dask=None)\nmain(['segment', '--help'])"
    result = python(code, tmp_path)
    assert (result.returncode, "examples:" in result.stdout) == (0, True)


def test_small_files_need_no_dask_or_extras(tmp_path, save):
    picture = PIL.Image.fromarray(save("a.tif"))
    picture.save(tmp_path / "b.png"), picture.save(tmp_path / "c.jpg")
    code = (
        "assert main('segment a.tif b.png c.jpg out -n 5 --overlay --polygons'.split()) == 0\n"
        "print(*sys.modules)"
    )
    loaded = set(python(code, tmp_path).stdout.split())
    assert "numba" in loaded
    assert not loaded & {"dask", "zarr", "pandas", "rasterio", "skimage", "napari"}
    # numba loads scipy.linalg, which in older SciPy loads scipy.sparse.
    unavoidable = python("import scipy.linalg\nprint(*sys.modules)", tmp_path).stdout.split()
    assert "scipy.sparse" not in loaded - set(unavoidable)


@posix
@pytest.mark.parametrize(("name", "status"), [("SIGTERM", 130), ("SIGKILL", -9)])
def test_a_kill_while_writing_leaves_no_output(tmp_path, save, name, status):
    save()
    code = (
        f"os.fsync = lambda file: os.kill(os.getpid(), {getattr(signal, name):d})\n"
        "sys.exit(main('segment in.tif out.tif -n 5'.split()))"
    )
    result = python(code, tmp_path)
    assert (result.returncode, "Traceback" in result.stderr) == (status, False)
    left = [path.name for path in tmp_path.iterdir() if path.name != "in.tif"]
    assert all(file.endswith(".partial") for file in left) if name == "SIGKILL" else not left


@posix
def test_running_out_of_room_is_one_line(tmp_path, save):
    save()
    code = (
        "import resource\n"
        "assert main('segment in.tif out.tif -n 5 -q'.split()) == 0\n"
        "os.remove('out.tif')\n"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (600, 600))\n"
        "sys.exit(main('segment in.tif out.tif -n 5 -q'.split()))"
    )
    result = python(code, tmp_path)
    assert result.returncode == 1
    assert (
        result.stderr.splitlines()[-1] == "fuzzyslic: error: out.tif: not written: File too large"
    )
    assert [path.name for path in tmp_path.iterdir()] == ["in.tif"]
