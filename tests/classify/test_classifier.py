import gc
import sys
from dataclasses import replace

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from sklearn.ensemble import ExtraTreesClassifier

from napari_fuzzyslic import Classifier, io, segment, segment_image
from napari_fuzzyslic._classify import blocks, feature_cache, model
from napari_fuzzyslic._classify.blocks import default_size
from napari_fuzzyslic._classify.feature_cache import precompute_features
from napari_fuzzyslic._classify.files import train_on_files
from napari_fuzzyslic._segment.labelled import LabelledImage
from napari_fuzzyslic._segment.segment_image import SegmentationJob


@pytest.fixture
def small_tiles(monkeypatch):
    monkeypatch.setattr(feature_cache, "_PIXELS", {2: 48**2, 3: 32**3})
    monkeypatch.setattr(blocks, "SINGLE_BLOCK_PIXELS", 64**2)


def accuracy(found, classes):
    return np.mean(np.asarray(found.image) == classes)


def blocks_of(image):
    return blocks.BlockSegmenter(SegmentationJob.of(image, None, False, size=55)).blocks


def again(land):
    """The same superpixels with no features yet."""
    return LabelledImage(land.image, land.superpixels.labels, land.superpixels.settings)


def test_the_table_and_the_images_agree(land):
    prediction, labels = land.classifier.predict(land.superpixels), land.superpixels.labels
    table = prediction.table
    assert prediction.image.dtype == np.uint8
    assert accuracy(prediction, land.classes) > 0.96
    assert table["label"].equals(land.superpixels.features()["label"])
    np.testing.assert_array_equal(prediction.image, table["class"].to_numpy()[labels - 1])
    np.testing.assert_array_equal(prediction.certainty, table["certainty"].to_numpy()[labels - 1])
    assert table["class_name"].tolist() == [land.names[value] for value in table["class"]]
    probabilities = table[[f"probability_{name}" for name in land.names.values()]]
    np.testing.assert_allclose(probabilities.sum(axis=1), 1, rtol=1e-5)
    np.testing.assert_array_equal(probabilities.max(axis=1), table["certainty"])
    assert prediction.certainty[:, 98:102].mean() < prediction.certainty[:, 70:80].mean()


def test_the_same_strokes_in_any_form_give_the_same_result(land):
    expected = land.classifier.predict(land.superpixels).table
    for strokes in (da.from_array(land.strokes, 40), land.strokes.astype(float)):
        classifier = Classifier.train(superpixels := again(land), strokes, land.names)
        pd.testing.assert_frame_equal(classifier.predict(superpixels).table, expected)


@pytest.mark.parametrize("kinds", [(2, 5), (5, 1), (2, 2)])
def test_an_image_that_lacks_a_class_gets_none_of_it(land, kinds):
    classes = np.repeat([kinds], 60, 1).repeat(70, 0)
    other = segment_image(land.like(classes, seed=1), **land.classifier.settings)
    assert accuracy(land.classifier.predict(other), classes) > 0.95


def test_each_of_several_images_may_bring_one_class(land):
    images = [segment_image(land.like(np.full((40, 40), k)), size=55) for k in land.names]
    strokes = [np.eye(40, dtype=int) * k for k in land.names]
    assert accuracy(Classifier.train(images, strokes).predict(land.superpixels), land.classes) > 0.9


def test_a_dab_on_a_rare_class_holds_against_a_flood(land):
    classes = np.full((120, 120), 2)
    classes[10:20, 10:20] = classes[80:90, 60:70] = 1
    strokes = np.where(np.indices(classes.shape)[0] < 60, 2, 0) * (classes == 2)
    strokes[15, 15] = 1
    superpixels = segment_image(land.like(classes), size=55)
    found = Classifier.train(superpixels, strokes).predict(superpixels).image
    assert (found[80:90, 60:70] == 1).mean() > 0.7
    assert (found[classes == 2] == 2).mean() > 0.99


def test_a_superpixel_under_two_classes_goes_to_the_greater(land):
    labels, strokes = land.superpixels.labels, land.strokes.copy()
    inside = labels == labels[50, 10]
    strokes[inside] = 2
    strokes[50, 10] = 5
    with_slip, without = (
        Classifier.train(land.superpixels, each)._trained.taught for each in (strokes, land.strokes)
    )
    assert [with_slip[n].superpixels - without[n].superpixels for n in (1, 2, 5)] == [0, 1, 0]
    forced = land.classifier.predict(land.superpixels, annotation=strokes)
    assert (forced.image[inside] == 2).all()
    assert (forced.certainty[inside] == 1).all()


def test_features_are_computed_once_and_go_with_the_superpixels(land, monkeypatch, small_tiles):
    calls, compute = [], feature_cache.compute_features
    monkeypatch.setattr(
        feature_cache, "compute_features", lambda *a, **k: calls.append(0) or compute(*a, **k)
    )
    superpixels = again(land)
    Classifier.train(superpixels, land.strokes * (np.arange(100) < 40)[:, None])
    tiles = len(feature_cache.FeatureCache.of(superpixels).tiles)
    assert 0 < len(calls) < tiles
    precompute_features(superpixels)
    Classifier.train(superpixels, land.strokes).predict(superpixels)
    assert len(calls) == tiles
    gc.collect()
    before = len(feature_cache._caches)
    del superpixels
    gc.collect()
    assert len(feature_cache._caches) == before - 1


def test_a_lazy_image_gives_the_same_lazy_map_with_nothing_kept(land, monkeypatch, small_tiles):
    eager = land.classifier.predict(again(land))
    assert np.mean(eager.image == land.classifier.predict(land.superpixels).image) > 0.99
    monkeypatch.setattr(feature_cache, "BUDGET", 0)
    monkeypatch.setattr("napari_fuzzyslic._segment.frames.IN_MEMORY", 0)
    image = replace(land.image, pixels=da.from_array(land.image.pixels, 37))
    superpixels = LabelledImage(image, da.from_array(land.superpixels.labels, 61))
    lazy = land.classifier.predict(superpixels)
    assert isinstance(lazy.image, da.Array)
    np.testing.assert_array_equal(lazy.image, eager.image)
    np.testing.assert_array_equal(lazy.certainty, eager.certainty)
    assert not feature_cache.FeatureCache.of(superpixels).store.tiles


def test_volumes_and_series(land):
    classes = np.repeat([1, 2, 5], 12)[:, None, None] * np.ones((30, 30), int)
    strokes = np.zeros_like(classes)
    strokes[[5, 18, 30], 15] = [[1], [2], [5]]
    image = land.like(classes, spacing=(20.0, 10.0, 10.0))
    volume = segment(image.pixels, size=default_size(image), channel_axis=-1, spacing=image.spacing)
    assert classes.size / volume.n_segments == pytest.approx(64, rel=0.01)
    assert accuracy(Classifier.train(volume, strokes).predict(volume), classes) > 0.93
    slices = segment_image(image, size=55, per_slice=True, numbering="continue")
    prediction = Classifier.train(slices, strokes).predict(slices)
    assert accuracy(prediction, classes) > 0.99
    assert prediction.table[["z", "label"]].equals(slices.features()[["z", "label"]])


def test_gaps_and_masks_do_not_spoil_their_surroundings(land):
    pixels, mask = land.image.pixels.copy(), np.ones(land.classes.shape, bool)
    pixels[40:60, 10:40, 1] = pixels[:10] = 60000
    mask[:10] = False
    superpixels = segment_image(
        replace(land.image, pixels=pixels, nodata=(60000, 60000)), size=55, mask=mask
    )
    for classifier in (land.classifier, Classifier.train(superpixels, land.strokes)):
        prediction = classifier.predict(superpixels)
        assert accuracy(prediction, land.classes * mask) > 0.93
        assert not prediction.image[:10].any()
        assert np.isfinite(prediction.certainty).all()


def test_the_kernel_votes_as_scikit_learn_does():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(3000, 5)).astype(np.float32)
    classes = (rows[:, 0] > 0) + (rows[:, 1] > rows[:, 2]) * 1
    rows[rng.random(rows.shape) < [0.1, 0, 0, 0.3, 0]] = np.nan
    trees = ExtraTreesClassifier(7, min_samples_leaf=2, random_state=0).fit(
        rows[:500], classes[:500]
    )
    forest = model._flattened([each.tree_ for each in trees.estimators_])
    np.testing.assert_allclose(forest.vote(rows.T.copy()), trees.predict_proba(rows), atol=1e-6)


@pytest.mark.parametrize("lazy", [False, True])
def test_apply_goes_block_by_block(land, small_tiles, monkeypatch, lazy):
    monkeypatch.setattr("napari_fuzzyslic._segment.frames.IN_MEMORY", 0)
    mask = np.ones(land.classes.shape, bool)
    mask[:, 70:] = np.arange(100)[:, None] < 10
    pixels = da.from_array(land.image.pixels, 37) if lazy else land.image.pixels
    assert len(blocks_of(land.image)) > 4
    found = land.classifier.apply(replace(land.image, pixels=pixels), mask=mask)
    assert isinstance(found.image, da.Array) == lazy
    np.testing.assert_array_equal(found.image > 0, mask)
    assert accuracy(found, land.classes * mask) > 0.97


def test_apply_finds_the_background_of_the_whole_image(land, small_tiles, monkeypatch):
    monkeypatch.setattr(feature_cache, "_PIXELS", {2: 400**2})
    image = replace(land.image, pixels=np.pad(land.image.pixels, ((0, 700), (0, 650), (0, 0))))
    foreground = segment_image(image, size=200, mask="auto").labels > 0
    assert len(blocks_of(image)) == 4
    assert 0 < foreground.mean() < 0.05
    np.testing.assert_array_equal(land.classifier.apply(image, mask="auto").image > 0, foreground)


def test_apply_repeats_the_training_and_takes_channels_by_name(land):
    expected = land.classifier.predict(land.superpixels).image
    wider = replace(
        land.image,
        pixels=land.image.pixels[..., [1, 1, 0]],
        channel_names=("other", "nir", "red"),
        spacing=(0.01, 0.01),
        unit="kilometer",
    )
    for image in (land.image, wider):
        assert np.mean(land.classifier.apply(image).image == expected) > 0.99


def test_a_count_is_recorded_as_a_width(land):
    for superpixels in (
        segment(land.image.pixels, 600, channel_axis=-1),
        segment(land.image.pixels, size=3, channel_axis=-1).merge_to(600),
    ):
        assert Classifier.train(superpixels, land.strokes).settings["size"] == pytest.approx(5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"channel_names": ("nir", "blue")},
            r"\(nir, blue\), but the classifier expects .*\(red, nir\)",
        ),
        ({"pixels": np.ones((30, 30, 3), np.uint16), "channel_names": ()}, "has 3 channels"),
        ({"pixels": np.ones((30, 30, 2), np.uint8)}, "values of uint8"),
        ({"spacing": (20.0, 20.0)}, "pixel size of 20 x 20 meter.* 10 x 10 meter"),
        ({"unit": "micrometer"}, "pixel size of 10 x 10 micrometer"),
        ({"pixels": np.ones((9, 9, 9, 2), np.uint16), "axes": "ZYXC", "spacing": None}, "3-D"),
    ],
)
def test_an_image_that_does_not_fit_is_refused(land, change, message):
    other = segment_image(replace(land.image, **change), 30)
    with pytest.raises(ValueError, match=message):
        land.classifier.predict(other)
    with pytest.raises(ValueError, match="image 2 has"):
        Classifier.train([land.superpixels, other], [land.strokes, other.labels * 0])


def test_doubtful_input_gives_a_warning(land, caplog):
    land.classifier.predict(land.superpixels)
    assert "classifier" not in caplog.text
    land.classifier.apply(
        replace(land.image, pixels=land.image.pixels / 1e4, spacing=None, unit=None)
    )
    assert "differs in brightness" in caplog.text
    assert "does not say how large a pixel is" in caplog.text
    land.classifier.predict(segment_image(land.image, size=110))
    assert "segment with a size of 55" in caplog.text
    with pytest.raises(ValueError, match="segment with a size of 55"):
        land.classifier.predict(segment_image(land.image, size=220))


def test_bad_strokes_name_the_remedy(land, monkeypatch):
    strokes = land.strokes
    for annotation, names, message in [
        (strokes * (strokes == 2), land.names, "only the class 'crop' is painted"),
        (strokes * 0, None, "nothing is painted"),
        (strokes.T, None, r"shape \(150, 100\); give .* \(100, 150\)"),
        (-strokes, None, "holds -1"),
        (strokes / 2, None, "holds 0.5"),
        (land.superpixels.labels, None, "different values"),
        (strokes, ["a", "a"], "have the name 'a'"),
    ]:
        with pytest.raises(ValueError, match=message):
            Classifier.train(land.superpixels, annotation, names)
    with pytest.raises(ValueError, match="a list of as many"):
        Classifier.train([land.superpixels], strokes)
    with pytest.raises(TypeError, match="what segment or segment_image returns"):
        Classifier.train(land.superpixels.labels, strokes)
    monkeypatch.setitem(sys.modules, "sklearn.tree", None)
    with pytest.raises(ImportError, match=r"napari-fuzzyslic\[learn\]"):
        Classifier.train(land.superpixels, strokes)


def test_progress_rises_and_cancels(land, small_tiles):
    for call in (
        lambda progress: Classifier.train(again(land), land.strokes, progress=progress),
        lambda progress: land.classifier.predict(again(land), progress=progress),
        lambda progress: land.classifier.apply(land.image, progress=progress),
    ):
        seen = []
        call(lambda fraction, stage, seen=seen: seen.append(round(fraction, 9)))
        assert seen == sorted(seen)
        assert seen[-1] == 1
        with pytest.raises(ZeroDivisionError):
            call(lambda fraction, stage: 1 / (fraction < 0.2))


def test_a_cluster_gives_the_same_classes(land, small_tiles):
    distributed = pytest.importorskip("distributed")
    eager = again(land)
    expected = Classifier.train(eager, land.strokes).predict(eager).table
    image = replace(land.image, pixels=da.from_array(land.image.pixels, 64))
    lazy = LabelledImage(image, da.from_array(land.superpixels.labels, 80))
    with distributed.Client(processes=False, n_workers=1, dashboard_address="127.0.0.1:0"):
        prediction = Classifier.train(lazy, da.from_array(land.strokes, 70)).predict(lazy)
        pd.testing.assert_frame_equal(prediction.table, expected)
        np.testing.assert_array_equal(land.classifier.apply(image).image[:, :45], 1)
        finer = replace(image, pixels=image.pixels.repeat(2, 0) // 2, spacing=(5.0, 10.0))
        assert (
            accuracy(land.classifier.apply(finer, normalize=True), land.classes.repeat(2, 0)) > 0.95
        )


@pytest.mark.parametrize("dtype", ["?", "f2", ">i4", "f8"])
@pytest.mark.parametrize("shape", [(1, 50), (2, 17), (1, 9, 33), (3, 1, 20), (1, 1, 1, 8, 16)])
def test_any_image_that_can_be_segmented_can_be_classified(shape, dtype):
    classes = np.broadcast_to(1 + (np.arange(shape[-1]) >= shape[-1] // 2), shape)
    image = np.ma.array((classes == 2).astype(dtype), mask=False)
    image.mask.flat[0] = True
    superpixels = segment(image, 4, channel_axis=None)
    prediction = Classifier.train(superpixels, classes).predict(superpixels)
    assert prediction.image.shape == prediction.certainty.shape == shape
    assert accuracy(prediction, classes * ~image.mask) > 0.9
    assert prediction.areas()["size"].sum() == classes.size - 1
    assert len(prediction.objects(measures=("shape", "range", "texture"))) == 2


def test_a_stark_edge_does_not_wipe_out_faint_lines():
    y, x = np.indices((120, 120))
    lines, labels = x % 20 < 2, 1 + y // 10 * 60 + x // 2
    image = np.random.default_rng(0).normal(100 - lines * np.where(y < 40, 10, 6.5), 1)
    image[100:] = 10_000
    strokes = np.where((y % 10 == 5) & (y < 40), 1 + lines, 0)
    superpixels = LabelledImage(io.Image(image, "YX"), labels)
    found = Classifier.train(superpixels, strokes).predict(superpixels).image
    assert np.mean(found[40:60][lines[40:60]] == 2) > 0.9


@pytest.mark.parametrize("width", [150, 100])
def test_a_channel_that_blocks_lack_counts_as_in_the_whole_image(land, small_tiles, caplog, width):
    pixels = land.image.pixels.astype(np.float32)
    pixels[:, :width, 1] = np.nan
    image = replace(land.image, pixels=pixels)
    found = np.asarray(land.classifier.apply(image).image)
    said = [text for text in caplog.messages if "classifier" in text]
    assert len(said) == (width == 150)
    assert all("100% of the image has no value in a channel" in text for text in said)
    np.testing.assert_array_equal(found > 0, segment_image(image, 20).labels > 0)


@pytest.mark.parametrize("order", [1, -1])
def test_codes_that_include_0_mean_the_same_in_every_file(land, order):
    def drawn(*codes):
        lines = {c: [[25 + 50 * c, 20], [25 + 50 * c, 80]] for c in codes}
        return [
            {"geometry": {"type": "LineString", "coordinates": line}, "properties": {"class": code}}
            for code, line in lines.items()
        ]

    strokes = [drawn(0, 1, 2), drawn(1, 2)][::order]
    classifier = train_on_files([land.image] * 2, strokes, lambda *_: None)
    areas = classifier.apply(land.image).objects(min_size=2000).sort_values("centroid_x")
    assert areas["class_name"].tolist() == ["0", "1", "2"]
    assert np.allclose(areas["size"], 5000, rtol=0.1)


def test_a_list_of_names_goes_to_codes_that_counting_would_miss():
    pixels = np.random.default_rng(0).random((40, 40)) + (np.arange(40) > 20)
    strokes = np.zeros((40, 40), np.uint8)
    strokes[:, 5], strokes[:, 35] = 20, 10
    classifier = Classifier.train(segment(pixels, 40), strokes, ["crop", "water"])
    assert classifier.names == {10: "crop", 20: "water"}
