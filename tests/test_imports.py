"""Imports point one way, and the command and the plugin use no private module but one."""

import ast
from importlib import import_module
from importlib.util import resolve_name
from pathlib import Path

import pytest

import napari_fuzzyslic as package

ROOT = Path(package.__file__).parent
#: Each floor may import those before it. "arrays" is the modules at the top.
FLOORS = ["leaves", "core", "tiling", "arrays", "images", "learning", "_internal"]
LEAVES = {"_errors", "__version__"}
MAY_IMPORT = {
    "leaves": set(),
    "core": {"leaves", "numba", "llvmlite"},
    "tiling": {"leaves", "core"},
    "io": {"leaves"},
    "evaluation": {"leaves"},
    "measuring": {*FLOORS[:4], "io"},
    "arrays": {*FLOORS[:3], "io", "measuring"},
    "images": {*FLOORS[:4], "io", "measuring"},
    "learning": {*FLOORS[:5], "io", "measuring"},
    "_internal": {*FLOORS[:6], "io", "measuring"},
}
WATCHED = {"numba", "llvmlite", "napari", "magicgui", "qtpy", "PyQt6", "PySide6"}


def imports_of(path):
    """Dotted names, in which this package is "ours"."""
    home = ".".join(["ours", *path.relative_to(ROOT).parts[:-1]])
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), home)
            names = [f"{module}.{alias.name}" for alias in node.names]
        else:
            continue
        yield from (name.replace(package.__name__, "ours", 1) for name in names)


def floor_of(name):
    return name if (ROOT / name).is_dir() else "leaves" if name in LEAVES else "arrays"


def files_of(floor):
    paths = [path for path in ROOT.rglob("*.py") if path != ROOT / "__init__.py"]
    found = [
        p for p in paths if floor_of(p.relative_to(ROOT).parts[0].removesuffix(".py")) == floor
    ]
    assert found
    return found


def test_every_folder_has_a_rule():
    folders = {path.parent.name for path in ROOT.glob("*/__init__.py")}
    assert folders <= {*MAY_IMPORT, "cli", "plugin"}


@pytest.mark.parametrize("floor", MAY_IMPORT)
def test_imports_point_one_way(floor):
    wrong = set()
    for path in files_of(floor):
        for name in imports_of(path):
            first, _, rest = name.partition(".")
            used = floor_of(rest.partition(".")[0]) if first == "ours" else first
            if (first == "ours" or first in WATCHED) and used not in {floor, *MAY_IMPORT[floor]}:
                wrong.add(f"{path.relative_to(ROOT)}: {name}")
    assert not wrong


@pytest.mark.parametrize(
    ("front", "libraries"), [("cli", set()), ("plugin", {"napari", "magicgui", "qtpy"})]
)
def test_the_fronts_use_public_names_and_one_internal_interface(front, libraries):
    public = {f"ours.{name}" for name in (*package.__all__, "__version__")}
    for part in ("io", "evaluation"):
        names = import_module(f"{package.__name__}.{part}").__all__
        public |= {f"ours.{part}", *(f"ours.{part}.{name}" for name in names)}
    wrong = set()
    for path in files_of(front):
        for name in imports_of(path):
            first, second = [*name.split("."), ""][:2]
            private = first == "ours" and name not in public and second not in (front, "_internal")
            if private or first in WATCHED - libraries:
                wrong.add(f"{path.relative_to(ROOT)}: {name}")
    assert not wrong


def test_the_internal_interface_defines_nothing():
    for path in files_of("_internal"):
        kinds = {type(node) for node in ast.walk(ast.parse(path.read_text("utf-8")))}
        assert not kinds & {ast.FunctionDef, ast.ClassDef}, path
