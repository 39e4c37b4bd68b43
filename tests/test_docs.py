"""The examples in the README, the docs, the docstrings and `examples/` run."""

import doctest
import importlib
import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest
import tifffile
from helpers import assert_contract, has_display

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SOURCE = ROOT / "src"


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [p for p in PAGES if examples(p)], ids=lambda page: page.name)
def test_page(page, tmp_path):
    """A page's examples run as one script, but for those with a main guard, which run alone."""
    programs = [code for code in examples(page) if "__main__" in code]
    snippets = "\n".join(code for code in examples(page) if code not in programs)
    if "napari.Viewer" in snippets and not has_display():
        pytest.skip("napari needs a display; use xvfb-run -a")
    environment = os.environ | {"NAPARI_CONFIG": ""}  # leaves the developer's settings alone
    for code in (snippets, *programs):
        (tmp_path / "example.py").write_text(code, "utf-8")
        done = subprocess.run(
            [sys.executable, "example.py"], cwd=tmp_path, env=environment, capture_output=True
        )
        assert done.returncode == 0, done.stderr.decode()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize(
    "module",
    [
        ".".join(path.relative_to(SOURCE).with_suffix("").parts).removesuffix(".__init__")
        for path in sorted(SOURCE.rglob("*.py"))
        if ">>>" in path.read_text("utf-8")
    ],
)
def test_docstrings(module):
    results = doctest.testmod(importlib.import_module(module))
    assert (results.failed, results.attempted > 0) == (0, True)


def test_the_demo(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["demo", str(tmp_path)])
    runpy.run_path(str(ROOT / "examples" / "noisy_micrograph.py"), run_name="__main__")
    assert_contract(tifffile.imread(tmp_path / "labels.tif"), 400)
    assert (tmp_path / "overlay.png").read_bytes().startswith(b"\x89PNG")
