"""What programs written against a release rely on. Add to this; never change it."""

import dataclasses
import inspect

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


def test_segmentation():
    result = package.Segmentation
    members = {name for name in dir(result) if not name.startswith("_")}
    assert members == {
        *("frames", "frame_shape", "confidence"),
        *("features", "merge_to", "to_xarray", "save"),
    }
    measuring = "of=None, scaled=False"
    assert signature(result.features) == f"(self, measures=(), *, {measuring}, progress=None)"
    assert signature(result.merge_to) == "(self, n_segments, *, progress=None)"
    assert signature(result.save) == (
        f"(self, path, *, features=None, polygons=None, overlay=None, measures=(), {measuring}, "
        "overwrite=False, progress=None)"
    )


def test_assessment():
    assert signature(package.ClassMap.assess) == "(self, reference, *, field=None, progress=None)"
    assert {field.name for field in dataclasses.fields(package.Assessment)} == {
        *("confusion", "counted", "accuracy", "kappa", "classes", "outside", "unclassified"),
        *("weighted_accuracy", "weighted_accuracy_ci95"),
    }


def test_class_maps():
    objects = "classes=None, *, min_size=1, split=False, diameter=None"
    regions = "regions=None, region_field=None"
    expected = {
        "areas": f"(self, *, {regions}, progress=None)",
        "objects": f"(self, {objects}, {regions}, measures=(), progress=None)",
        "object_labels": f"(self, {objects}, progress=None)",
        "sieve": "(self, min_size, *, progress=None)",
    }
    assert {name: signature(getattr(package.ClassMap, name)) for name in expected} == expected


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
        "sweeps": 0,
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
