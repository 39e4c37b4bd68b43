"""What only a process of its own can show."""

import os
import signal
import subprocess
import sys

import numpy as np
import PIL.Image
import pytest
import tifffile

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
        "assert main('segment a.tif b.png c.jpg out -n 5 --overlay'.split()) == 0\n"
        "print(*sys.modules)"
    )
    loaded = set(python(code, tmp_path).stdout.split())
    assert "numba" in loaded
    assert not loaded & {"dask", "zarr", "pandas", "rasterio", "skimage", "napari"}
    # numba loads scipy.linalg, which in older SciPy loads scipy.sparse.
    unavoidable = python("import scipy.linalg\nprint(*sys.modules)", tmp_path).stdout.split()
    assert "scipy.sparse" not in loaded - set(unavoidable)


@posix
@pytest.mark.parametrize(("name", "status"), [("SIGTERM", 130), ("SIGHUP", 130), ("SIGKILL", -9)])
def test_a_kill_while_writing_leaves_no_output(tmp_path, save, name, status):
    save()
    code = (
        "import signal; signal.signal(signal.SIGHUP, signal.SIG_DFL)\n"
        f"os.fsync = lambda file: os.kill(os.getpid(), {getattr(signal, name):d})\n"
        "sys.exit(main('segment in.tif out.tif -n 5'.split()))"
    )
    result = python(code, tmp_path)
    assert (result.returncode, "Traceback" in result.stderr) == (status, False)
    left = [path.name for path in tmp_path.iterdir() if path.name != "in.tif"]
    assert all(file.endswith(".partial") for file in left) if name == "SIGKILL" else not left


@posix
def test_under_nohup_a_hang_up_is_ignored(tmp_path, save):
    save()
    code = (
        "import signal; signal.signal(signal.SIGHUP, signal.SIG_IGN)\n"
        "os.fsync = lambda file: os.kill(os.getpid(), signal.SIGHUP)\n"
        "sys.exit(main('segment in.tif out.tif -n 5'.split()))"
    )
    assert python(code, tmp_path).returncode == 0
    assert (tmp_path / "out.tif").is_file()


def test_a_legacy_code_page_shows_what_it_can(tmp_path):
    metadata = {"axes": "CYX", "Channel": {"Name": ["\N{GREEK SMALL LETTER BETA}-actin", "GFP"]}}
    tifffile.imwrite(tmp_path / "in.tif", np.ones((2, 8, 9), "u1"), ome=True, metadata=metadata)
    code = "sys.stdout.reconfigure(encoding='cp1252')\nsys.exit(main(['info', 'in.tif']))"
    result = python(code, tmp_path)
    assert (result.returncode, r"\u03b2-actin, GFP" in result.stdout) == (0, True)


def test_info_needs_no_numba(tmp_path, save):
    save()
    result = python("sys.modules['numba'] = None\nsys.exit(main(['info', 'in.tif']))", tmp_path)
    assert result.returncode == 0, result.stderr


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
