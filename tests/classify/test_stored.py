"""Saved classifiers. Those in format_*/ stand for what users have stored: never make them again."""

import inspect
import json
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from napari_fuzzyslic import PAPER, Classifier, ClassMap, io, segment_image
from napari_fuzzyslic._segment.labelled import LabelledImage

STORED = Path(__file__).parent / "format_1"
SECOND = STORED.with_name("format_2")


def stored(name, folder=STORED):
    """The superpixels that a stored classifier was tried on, and what it said of them."""
    with np.load(folder / f"{name}.npz") as arrays:
        pixels, labels, spacing = arrays["pixels"], arrays["labels"], tuple(arrays["spacing"])
        image = io.Image(pixels, "ZYXC"[-pixels.ndim :], spacing=spacing, unit="micrometer")
        return LabelledImage(image, labels), arrays["probabilities"]


@pytest.mark.parametrize("name", ["bands", "volume"])
def test_format_1_predicts_as_it_did_without_scikit_learn(name, monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn.tree", None)
    classifier, (superpixels, expected) = Classifier.load(STORED / f"{name}.json"), stored(name)
    assert classifier.names == {1: "stroma", 2: "tumör", 7: "=gland"}
    assert classifier.colours[7] == "#123456"
    assert classifier.settings["size"] == 2.5
    found = classifier.predict(superpixels).table.filter(like="probability_")
    np.testing.assert_allclose(found, expected, atol=0.03)  # rounding may turn one tree's vote
    assert np.abs(found.to_numpy() - expected).mean() < 1e-3
    assert classifier.apply(superpixels.image).image.shape == superpixels.labels.shape


def test_format_1_must_be_trained_again_to_normalize(tmp_path):
    Classifier.load(STORED / "bands.json").save(tmp_path / "again.json")
    superpixels, expected = stored("bands")
    classifier = Classifier.load(tmp_path / "again.json")
    found = classifier.predict(superpixels).table.filter(like="probability_")
    np.testing.assert_allclose(found, expected, atol=0.03)
    assert classifier.taught == {}
    with pytest.raises(ValueError, match="train it again"):
        classifier.apply(superpixels.image, normalize=True)


@pytest.mark.parametrize("name", ["panel", "volume"])
def test_format_2_predicts_reads_and_normalizes_as_it_did(name, monkeypatch, caplog):
    monkeypatch.setitem(sys.modules, "sklearn.ensemble", None)
    classifier, (superpixels, expected) = (
        Classifier.load(SECOND / f"{name}.json"),
        stored(name, SECOND),
    )
    image = replace(superpixels.image, nodata=(0,) * superpixels.image.pixels.shape[-1])
    prediction = classifier.predict(LabelledImage(image, superpixels.labels))
    found = prediction.table.filter(like="probability_")
    np.testing.assert_allclose(found, expected, atol=0.03)
    assert np.abs(found.to_numpy() - expected).mean() < 1e-3
    assert list(classifier.taught) == [1, 2, 7]
    # It was trained on all channels but the first, with a nodata of 0.
    brighter = replace(superpixels.image, pixels=image.pixels * np.uint8(3))
    classes = classifier.apply(brighter, normalize=True).image
    np.testing.assert_array_equal(classes > 0, superpixels.labels > 0)
    assert np.mean(classes == prediction.image) > 0.9
    assert not [text for text in caplog.messages if "classifier" in text]


def test_a_saved_classifier_is_the_same_one(land, tmp_path):
    superpixels = segment_image(land.image, size=55, method=PAPER, window=(0, 2000))
    classifier = Classifier.train(superpixels, land.strokes, land.names)
    classifier.save(tmp_path / "a.json")
    loaded = Classifier.load(tmp_path / "a.json")
    assert loaded.predict(superpixels).table.equals(classifier.predict(superpixels).table)
    assert (loaded.settings, loaded.settings["method"]) == (classifier.settings, PAPER)
    np.testing.assert_array_equal(
        segment_image(land.image, **loaded.settings).labels, superpixels.labels
    )
    loaded.save(tmp_path / "b.json")
    assert (tmp_path / "a.json").read_bytes() == (tmp_path / "b.json").read_bytes()
    with pytest.raises(FileExistsError):
        loaded.save(tmp_path / "b.json")


def test_other_files_are_refused_by_name(tmp_path):
    text = (STORED / "bands.json").read_text("utf-8")
    looped = json.loads(text)
    looped["forest"]["children"][0][0] = 0
    for content, message in [
        ("", "not a classifier"),
        ("II*\0", "not a classifier"),
        ('{"type": "FeatureCollection"}', "not a classifier"),
        (text[: len(text) // 2], "damaged"),
        (json.dumps(looped), "damaged"),
        (text.replace('"format_version": 1', '"format_version": 3'), "upgrade napari-fuzzyslic"),
    ]:
        (tmp_path / "bad.json").write_text(content)
        with pytest.raises(ValueError, match=rf"bad\.json: .*{message}"):
            Classifier.load(tmp_path / "bad.json")


@given(st.data())
@settings(max_examples=250, deadline=None)
def test_any_changed_value_is_refused_or_harmless(tmp_path_factory, data):
    name, folder = data.draw(st.sampled_from([("bands", STORED), ("volume", SECOND)]))
    content = part = json.loads((folder / f"{name}.json").read_text("utf-8"))
    while (
        isinstance(part, dict | list) and part and (part is content or data.draw(st.integers(0, 5)))
    ):
        holder, key = (
            part,
            data.draw(st.sampled_from(list(part) if isinstance(part, dict) else range(len(part)))),
        )
        part = holder[key]
    holder[key] = data.draw(st.sampled_from([None, -1, 0, 2.5, 10**30, np.nan, "x", [], {}, [[1]]]))
    path = tmp_path_factory.getbasetemp() / "changed.json"
    path.write_text(json.dumps(content))
    try:
        prediction = Classifier.load(path).predict(stored(name, folder)[0])
    except ValueError as error:
        problem = str(error)
    else:
        problem = None
        assert np.isfinite(prediction.certainty).all()
    assert problem is None or "classifier" in problem or "upgrade" in problem


def test_the_public_names_keep_their_arguments():
    """Add to this; never change it."""

    def bare(function):
        parameters = inspect.signature(function).parameters.values()
        return str(inspect.Signature([p.replace(annotation=p.empty) for p in parameters]))

    regions = "regions=None, region_field=None"
    choice = f"min_size=1, split=False, diameter=None, {regions}, measures=()"
    for function, arguments in {
        Classifier.train: "superpixels, annotation, names=None, *, colours=None, progress=None",
        Classifier.predict: "self, superpixels, *, annotation=None, progress=None",
        Classifier.apply: "self, source, *, mask=None, normalize=False, per_slice=None, "
        "probabilities=False, progress=None, **options",
        Classifier.save: "self, path, overwrite=False",
        Classifier.load: "path",
        ClassMap: "image, source, names=None, colours=None, *, settings=None",
        ClassMap.areas: f"self, *, {regions}, progress=None",
        ClassMap.objects: f"self, classes=None, *, {choice}, progress=None",
        ClassMap.save: "self, path, *, areas=None, objects=None, polygons=None, "
        f"probabilities=None, object_labels=None, classes=None, {choice}, "
        "overwrite=False, progress=None",
    }.items():
        assert bare(function) == f"({arguments})"
