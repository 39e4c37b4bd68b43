"""Install the project as users do, from a wheel and from a git URL, and use it."""

import subprocess
import sys
import tempfile
from pathlib import Path

from environment import PYTHON, ROOT, VENV

WRITE = "import numpy, tifffile; tifffile.imwrite('in.tif', numpy.random.rand(80, 90))"
USE_BASE = """
import importlib.util, napari_fuzzyslic, tifffile
assert not any(map(importlib.util.find_spec, ["napari", "qtpy", "PyQt6", "skimage", "rasterio"]))
superpixels = napari_fuzzyslic.segment(tifffile.imread("in.tif"), 17)
assert len(superpixels.features()) == 17
assert (superpixels.labels == tifffile.imread("out.tif")).all()
"""
FIND_PLUGIN = """
import npe2
plugins = npe2.PluginManager.instance()
plugins.discover()
widgets = plugins.get_manifest("napari-fuzzyslic").contributions.widgets
assert "Fuzzy SLIC superpixels" in [widget.display_name for widget in widgets]
assert all(callable(widget.get_callable()) for widget in widgets)
"""


def check(source: str) -> None:
    with tempfile.TemporaryDirectory() as folder:

        def run(*command: object) -> None:
            subprocess.run([str(word) for word in command], cwd=folder, check=True)

        python = Path(folder, "venv", PYTHON.relative_to(VENV))
        run(sys.executable, "-m", "venv", "venv")
        run(python, "-m", "pip", "install", "--quiet", f"napari-fuzzyslic @ {source}")
        run(python, "-c", WRITE)
        run(python.with_name("fuzzyslic"), "segment", "in.tif", "out.tif", "-n", "17")
        run(python, "-c", USE_BASE)
        run(python, "-m", "pip", "install", "--quiet", f"napari-fuzzyslic[all] @ {source}")
        run(python, "-c", FIND_PLUGIN)
    print(f"The package works from {source}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as built:
        subprocess.run([sys.executable, "-m", "build", "--outdir", built, ROOT], check=True)
        check(next(Path(built).glob("*.whl")).as_uri())
    check("git+" + ROOT.as_uri().replace("///", "//localhost/", 1))  # older pips need a host
