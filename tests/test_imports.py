"""Imports point one way and form no circle, and one rule says which paths are private."""

import ast
import re
import subprocess
import sys
from collections import defaultdict
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import napari_fuzzyslic as package

ROOT = Path(package.__file__).parent
_LIBRARY = ["_core", "_tiling", "io", "_measure", "_segment", "_classify"]
#: What each folder may import, besides `_utils` and the version.
MAY_IMPORT = {
    "_utils": set(),
    "_core": {"numba", "llvmlite"},
    "_tiling": {"_core"},
    "io": set(),
    "_measure": {*_LIBRARY[:3]},
    "_segment": {*_LIBRARY[:4]},
    "_classify": {*_LIBRARY[:5]},
    "evaluation": set(),
    "cli": {*_LIBRARY, "evaluation"},
    "plugin": {*_LIBRARY, "evaluation", "napari", "magicgui", "qtpy"},
}
WATCHED = {"numba", "llvmlite", "napari", "magicgui", "qtpy", "PyQt6", "PySide6"}
#: By dotted name, in which this package is "ours".
MODULES = {
    ".".join(["ours", *path.relative_to(ROOT).with_suffix("").parts]).removesuffix(
        ".__init__"
    ): path
    for path in ROOT.rglob("*.py")
}


def nodes_of(module):
    return ast.walk(ast.parse(MODULES[module].read_text("utf-8")))


def imports_of(module):
    """The modules that one imports anywhere: at the top, in a function, or for types alone."""
    home = ".".join(["ours", *MODULES[module].relative_to(ROOT).parts[:-1]])
    for node in nodes_of(module):
        if isinstance(node, ast.Import):
            yield from (alias.name.replace(package.__name__, "ours") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), home)
            source = source.replace(package.__name__, "ours")
            for name in (f"{source}.{alias.name}" for alias in node.names):
                yield name if name in MODULES else source


def test_every_folder_has_a_rule():
    assert {name.split(".")[1] for name in MODULES if name != "ours"} == {*MAY_IMPORT, "_version"}


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_imports_point_one_way(folder):
    allowed, wrong = {folder, "_utils", "_version", *MAY_IMPORT[folder]}, set()
    for module in (name for name in MODULES if name.split(".")[1:2] == [folder]):
        for name in imports_of(module):
            first, second = [*name.split("."), "the root"][:2]
            used = second if first == "ours" else first
            if (first == "ours" or first in WATCHED) and used not in allowed:
                wrong.add(f"{module}: {name}")
    assert not wrong


def test_no_imports_form_a_circle():
    graph = {module: set(imports_of(module)) & set(MODULES) for module in MODULES}
    assert len(list(TopologicalSorter(graph).static_order())) == len(MODULES)


def test_a_path_is_public_or_has_one_underscore():
    manifest = (ROOT / "napari.yaml").read_text("utf-8")
    named = {f"ours.{path}" for path in re.findall(r"napari_fuzzyslic\.([\w.]+):", manifest)}
    named |= {"ours.io", "ours.evaluation", "ours.cli"}
    public = {name for name in MODULES if any(f"{each}.".startswith(f"{name}.") for each in named)}
    assert {name for name in MODULES if name.count("._") != 1} == public


def test_no_two_classes_share_a_name():
    homes = defaultdict(list)
    for module in MODULES:
        for node in nodes_of(module):
            if isinstance(node, ast.ClassDef):
                homes[node.name.lstrip("_")].append(module)
    assert not {name: modules for name, modules in homes.items() if len(modules) > 1}


def test_the_subpackages_load_on_first_use():
    code = (
        "import sys, napari_fuzzyslic as package\n"
        "assert 'numpy' not in sys.modules and {'io', 'evaluation'} <= set(dir(package))\n"
        "package.io.read_image, package.evaluation.evaluate\n"
        "assert not {'numba', 'dask', 'pandas'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
