"""What programs written against a release rely on. Add to this; never change it."""

import ast
import dataclasses
import inspect
from importlib.util import resolve_name
from pathlib import Path

import pytest

import napari_fuzzyslic as package
from napari_fuzzyslic import evaluation

LAYOUT = (
    "channel_axis='auto', rgb='auto', spacing=None, mask=None, min_island=1, tile_shape=None, "
    "workers=None, progress=None"
)
SEGMENT = (
    "(image, n_segments=None, *, size=None, compactness=None, method='adaptive', exact=True, "
    f"{LAYOUT}, window=None, missing='any')"
)


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return str(inspect.Signature([p.replace(annotation=p.empty) for p in parameters]))


def test_functions():
    assert {
        name: signature(getattr(package, name)) for name in package.__all__ if name.islower()
    } == {
        "fuzzy_slic": SEGMENT,
        "segment": SEGMENT,
        "segment_image": "(source, n_segments=None, *, size=None, mask=None, channels=None, "
        "per_slice=False, numbering='restart', progress=None, **options)",
        "onion_peel": "(labels, image, n_segments, *, background=0, compactness=None, "
        f"method='paper', {LAYOUT})",
        "exact_count": "(segmenter, image, n_segments, *, amplification=0.2, background=None, "
        "**options)",
    }
    assert signature(package.segment_layer) == (
        "(layer, n_segments=None, *, channels=(), mask=None, axes=None, per_slice=False, level=0, "
        "progress=None, **options)"
    )


def test_superpixels():
    members = {name for name in vars(package.Superpixels) if not name.startswith("_")}
    assert members == {"labels", "n_segments", "confidence", "features", "adjacency", "merge_to"}
    assert (
        signature(package.Superpixels.features)
        == "(self, channel_names=None, *, progress=None, measures=(), of=None)"
    )
    assert signature(package.Superpixels.adjacency) == "(self)"
    assert signature(package.Superpixels.merge_to) == "(self, n_segments)"


def test_methods():
    assert dataclasses.asdict(package.PAPER) == {
        "compactness": 15,
        "candidates": 3,
        "p": 0,
        "q": 2,
        "t": 2,
        "max_iterations": 10,
        "tolerance": 0.01,
        "amplification": 0.2,
        "oversampling": 1,
        "denoise": False,
        "coarse_fit": False,
        "peeling": "smallest",
    }
    assert package.Method() == package.PAPER
    with pytest.raises(dataclasses.FrozenInstanceError):
        package.ADAPTIVE.p = 2


def test_evaluation():
    functions = [name for name in evaluation.__all__ if name.islower()]
    assert {name: signature(getattr(evaluation, name)) for name in functions} == {
        "achievable_segmentation_accuracy": "(labels, truth, *, mask=None)",
        "add_noise": "(image, kind, level=0.2, *, seed=0, value_range=None, channel_axis=None)",
        "boundary_recall": "(labels, truth, *, tolerance=2.0, mask=None)",
        "contour_density": "(labels, *, mask=None)",
        "contour_density_over_recall": "(labels, truth, *, tolerance=2.0, mask=None)",
        "count_variance": "(counts)",
        "evaluate": "(labels, truth, *more_truths, tolerance=2.0, mask=None)",
        "global_regularity": "(labels, *, mask=None)",
        "neubert_protzel_error": "(labels, truth, *, mask=None)",
        "undersegmentation_error": "(labels, truth, *, mask=None)",
    }


@pytest.mark.parametrize(
    ("part", "may_import"),
    {
        "core": {"core", "numba", "llvmlite"},
        "tiling": {"core", "tiling", "dask"},
        "evaluation": {"evaluation"},
        "io": {"io", "dask"},
        "cli": {"cli", "io", "evaluation", "dask"},
        "plugin": {"plugin", "io", "evaluation", "dask", "napari", "qtpy"},
    }.items(),
)
def test_imports_point_one_way(part, may_import):
    watched = {"core", "tiling", "io", "cli", "plugin", "evaluation"}
    watched |= {"numba", "llvmlite", "dask", "napari", "qtpy", "PyQt6", "PySide6"}
    imported = set()
    for path in (Path(package.__file__).parent / part).glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                imported |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                module = resolve_name("." * node.level + (node.module or ""), f"ours.{part}")
                imported |= {f"{module}.{alias.name}" for alias in node.names}
    imported -= {name for name in imported if name.partition(".")[0] == "io"}  # Python's own
    roots = {name.removeprefix("ours.").partition(".")[0] for name in imported}
    assert part in roots
    assert roots & watched <= may_import
