"""A classifier on an image of other channels, read options, declared scales or pixel size."""

import re
from dataclasses import replace

import dask.array as da
import numpy as np
import pytest
import tifffile

from napari_fuzzyslic import Classifier, io, segment_image
from napari_fuzzyslic._classify import feature_cache, resampling
from napari_fuzzyslic._classify.channels import find_channels, find_chosen
from napari_fuzzyslic._segment.labelled import LabelledImage


def accuracy(found, classes):
    return np.mean(np.asarray(found.image) == classes)


@pytest.mark.parametrize(
    ("chosen", "among", "found", "picks"),
    [
        ("CD_1", "dna CD_1", "CD dna", None),
        ("CD_1", "dna CD_1", "cd_1 dna CD", (0,)),
        ("CD_1", "CD_0 CD_1", "CD_1 dna CD_0", (0,)),
        ("af_1", "dna_0 af_1 af_2", "af_0 af_1 dna_2", (0,)),
        ("af_2 dna_0", "dna_0 af_1 af_2", "af_0 af_1 dna_2", (1, 2)),
        ("af_2", "dna_0 af_1 af_2", "af_0 af_1 af_2 dna_3", None),
        ("dna_0", "dna_0 af_1 af_2", "af dna", (1,)),
        ("dna", "dna af", "af_0 af_1 dna_2", (2,)),
        ("dna", "0 1", "af dna", (1,)),
    ],
)
def test_chosen_channels_are_found_in_another_file(chosen, among, found, picks):
    assert find_chosen(chosen.split(), among.split(), found.split()) == picks


@pytest.mark.parametrize(
    ("wanted", "found", "recorded", "chosen", "picks"),
    [
        ("a b", "c B a", None, False, (2, 1)),
        ("a b", "a c", None, False, None),
        ("a b", "c d", None, True, (0, 1)),
        ("a b", "b a", None, True, (1, 0)),
        ("a b", "c d e", None, True, None),
        ("a b", "0 1", None, False, (0, 1)),
        ("561 640", "640 488 561", None, False, (2, 0)),
        ("561 640", "561 488", None, False, None),
        ("dna_0 a_1 dna_2 b_3", "b_0 dna_1 a_2 dna_3", None, False, (1, 2, 3, 0)),
        ("a b", "dna_0 b_1 dna_2 a_3", None, False, (3, 1)),
        ("dna a", "dna_0 b_1 dna_2 a_3", None, False, None),
        ("cd_3 cd_8 ki_67", "cd_20 cd_68 ki_67", None, False, None),
        ("a_1 b_3", "b_0 dna_1 a_2 dna_3", None, False, (2, 0)),
        ("488 561 2", "488 640 2", None, False, None),
        ("488 561", "561 1 488", None, False, (2, 0)),
        ("day_3 day_4", "day_0 day_1", None, False, None),
        ("0 1", "0 1 2", None, False, None),
        ("0 1", "0 1 2", [0, 1], False, (0, 1)),
        ("2 0", "a b c", [2, 0], False, (2, 0)),
        ("2 0", "0 1", [2, 0], False, (0, 1)),
        ("1 0", "0 1", None, False, (1, 0)),
        ("1 0", "0 1", [1, 0], True, (0, 1)),
        ("1 2 3", "0 1 2", None, False, (0, 1, 2)),
    ],
)
def test_channels_are_found(wanted, found, recorded, chosen, picks):
    assert find_channels(wanted.split(), found.split(), recorded, chosen) == picks


def test_training_and_predicting_match_channels_by_name(land):
    swapped = replace(land.image, pixels=land.image.pixels[..., ::-1], channel_names=("nir", "red"))
    other = segment_image(swapped, size=55)
    assert accuracy(land.classifier.predict(other), land.classes) > 0.96
    strokes = [land.strokes * (land.strokes == 1), land.strokes * (land.strokes > 1)]
    classifier = Classifier.train([land.superpixels, other], strokes)
    assert accuracy(classifier.predict(land.superpixels), land.classes) > 0.96


def test_channels_of_other_names_can_be_chosen(land, caplog):
    other = replace(land.image, pixels=land.image.pixels[..., ::-1], channel_names=("B8", "B4"))
    with pytest.raises(ValueError, match="in that order, with channels"):
        land.classifier.apply(other)
    assert accuracy(land.classifier.apply(other, channels=["B4", "B8"]), land.classes) > 0.96
    assert not caplog.messages
    land.classifier.apply(replace(other, channel_names=("red", "B4")), channels=[1, 0])
    assert "'red' stands in for 'nir'" in caplog.text


def test_the_read_options_of_training_are_used_again(land, tmp_path, caplog):
    planes = np.moveaxis(land.image.pixels[..., [1, 1, 0]], -1, 0).copy()
    planes[:, :8] = 7
    tifffile.imwrite(path := tmp_path / "a.tif", planes, imagej=True, metadata={"axes": "ZYX"})
    given = {"axes": "CYX", "channels": [2, 0], "nodata": 7, "spacing": "10m"}
    Classifier.train(segment_image(path, size=55, **given), land.strokes).save(tmp_path / "c.json")
    classifier = Classifier.load(tmp_path / "c.json")
    found = classifier.apply(path)
    assert not caplog.messages
    assert (found.source.spacing, found.source.unit) == ((10, 10), "meter")
    assert not found.image[:8].any()
    assert np.mean(found.image[8:] == land.classes[8:]) > 0.96
    assert classifier.apply(path, nodata=65535).image.all()
    assert accuracy(classifier.apply(land.image), land.classes) > 0.96  # they do not suit this one
    with pytest.raises(ValueError, match="confirm it with spacing"):
        classifier.apply(replace(land.image, spacing=(5, 5)))


def test_the_level_of_training_is_read_again_if_it_fits(land, tmp_path):
    for name, step in (("fine", 5e6), ("coarse", 1e7)):
        pixels = land.image.pixels[..., 0].repeat(2, 0).repeat(2, 1)
        with tifffile.TiffWriter(tmp_path / f"{name}.tif", ome=True) as file:
            sizes = {"PhysicalSizeX": step, "PhysicalSizeY": step}
            file.write(pixels, subifds=1, metadata={"axes": "YX", **sizes})
            file.write(pixels[::2, ::2], subfiletype=1)
    superpixels = segment_image(tmp_path / "fine.tif", size="55m", level=1)
    classifier = Classifier.train(superpixels, land.strokes)
    assert accuracy(classifier.apply(tmp_path / "fine.tif"), land.classes) > 0.95
    assert classifier.apply(tmp_path / "fine.tif", level=0).image.shape == (200, 300)
    assert classifier.apply(tmp_path / "coarse.tif").image.shape == (200, 300)


STORED = {
    "plain": (lambda v: v, (), ()),
    "declared": (lambda v: v, (1e-4,) * 2, (0.0,) * 2),
    "shifted": (lambda v: v + 1000, (1e-4,) * 2, (-0.1,) * 2),
    "finer": (lambda v: v * 4 + 400, (2.5e-5,) * 2, (-0.01,) * 2),
    "physical": (lambda v: v / 1e4, (), ()),
}


@pytest.mark.parametrize(
    "kinds",
    [
        ("declared", "finer"),
        ("shifted", "declared"),
        ("plain", "shifted"),
        ("shifted", "plain"),
        ("physical", "finer"),
        ("shifted", "physical"),
    ],
)
def test_declared_scales_and_offsets_are_converted(land, caplog, kinds):
    first, second = (
        replace(land.image, pixels=store(land.image.pixels), scales=scales, offsets=offsets)
        for store, scales, offsets in map(STORED.get, kinds)
    )
    superpixels = [segment_image(each, size=55) for each in (first, second)]
    classifier = Classifier.train(superpixels[0], land.strokes)
    assert accuracy(classifier.apply(second), land.classes) > 0.96
    assert accuracy(classifier.predict(superpixels[1]), land.classes) > 0.96
    strokes = [land.strokes * (land.strokes == 2), land.strokes * (land.strokes != 2)]
    assert accuracy(Classifier.train(superpixels, strokes).apply(first), land.classes) > 0.96
    assert not caplog.messages


def test_a_classifier_of_a_plane_goes_through_a_stack(land):
    stack = land.like(np.array([land.classes] * 3), seed=2)
    with pytest.raises(ValueError, match="classify each slice with per_slice"):
        land.classifier.apply(stack)
    found = land.classifier.apply(stack, per_slice=True)
    assert accuracy(found, land.classes) > 0.96
    assert found.areas()["z"].tolist() == [0, 0, 0, 1, 1, 1, 2, 2, 2]


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("factors", [(2, 2), (3, 1)])
def test_finer_pixels_are_resampled_and_keep_their_grid(land, caplog, factors, lazy):
    def finer(array):
        return array.repeat(factors[0], 0).repeat(factors[1], 1)

    pixels, mask = finer(land.image.pixels), finer(np.ones(land.classes.shape, bool))
    pixels[11:34, 7:20], pixels[51:70, 33:38], mask[51:70, 33:38] = 9999, 60000, False
    image = replace(land.image, spacing=tuple(10 / n for n in factors), nodata=(9999, 9999))
    image = replace(image, pixels=da.from_array(pixels, 61) if lazy else pixels)
    found = land.classifier.apply(image, mask=mask)
    assert isinstance(found.image, da.Array) == lazy
    assert found.source.spacing == image.spacing
    valid = mask & (pixels[..., 0] != 9999)
    np.testing.assert_array_equal(found.image > 0, valid)
    assert accuracy(found, finer(land.classes) * valid) > 0.96
    assert not caplog.messages


def test_coarser_pixels_are_enlarged_with_a_warning_and_a_wrong_unit_is_refused(land, caplog):
    coarse = replace(land.image, pixels=land.image.pixels[::2, ::2], spacing=(20, 20))
    found = land.classifier.apply(coarse)
    assert np.mean((found.image == 1) == (land.classes[::2, ::2] == 1)) > 0.97
    assert "may lack the detail" in caplog.text
    for step in (0.01, 0.5, 1000):
        with pytest.raises(ValueError, match="correct its spacing"):
            land.classifier.apply(replace(land.image, spacing=(step, step)))


@pytest.mark.parametrize("ratios", [(0.5, 1, 0.37), (1.7, 2, 0.25)])
def test_resampling_keeps_a_ramp_and_does_not_depend_on_windows(monkeypatch, ratios):
    def ramp(image):
        places = np.moveaxis(np.indices(image.label_shape) + 0.5, 0, -1) * image.spacing
        return places @ [3, 2, 1]

    image = io.Image(np.empty((8, 20, 40)), "ZYX", spacing=(1, 1, 1))
    image = replace(image, pixels=ramp(image))
    found = resampling.resampled(image, np.array(ratios))
    inner = (slice(1, -1),) * 3
    np.testing.assert_allclose(found.pixels[inner], ramp(found)[inner], atol=0.1)
    monkeypatch.setattr(resampling, "_BUDGET", 200)
    lazy = resampling.resampled(replace(image, pixels=da.from_array(image.pixels, 7)), ratios)
    np.testing.assert_array_equal(lazy.pixels, found.pixels)


@pytest.mark.parametrize("count", [40, 70])
def test_one_dim_channel_among_many_is_learnt(count):
    rng, (y, x) = np.random.default_rng(0), np.indices((120, 120)) // 12
    classes, levels = 1 + (y + 2 * x) % 3 // 2, rng.uniform(50, 400, (10, 10, count))[y, x]
    levels[..., 3] = 12 * classes - 10
    superpixels = segment_image(io.Image(rng.poisson(levels), "YXC"), size=5.5)
    strokes = classes * (np.arange(120) % 24 == 6)[:, None]
    assert accuracy(Classifier.train(superpixels, strokes).predict(superpixels), classes) > 0.95


def test_gaps_in_dates_are_reported_and_the_remedy_classifies_through_them(land, caplog):
    rng = np.random.default_rng(0)
    dates = rng.normal(rng.uniform(0, 9, (6, 10))[land.classes], 0.5)
    for date in range(10):
        dates[date * 7 : date * 7 + 12, :, date] = np.nan
    image = io.Image(dates, "YXC")
    strokes = np.zeros_like(land.strokes)
    strokes[30:95, [25, 75, 125]] = 1, 2, 5
    Classifier.train(segment_image(image, size=5.5), strokes).apply(image)
    assert "75% of the image has no class" in caplog.text
    caplog.clear()
    classifier = Classifier.train(segment_image(image, size=5.5, missing="all"), strokes)
    assert accuracy(classifier.apply(image), land.classes) > 0.97
    assert not caplog.messages


def test_values_in_a_tiny_unit_are_learnt(land):
    superpixels = segment_image(replace(land.image, pixels=land.image.pixels * 1e-12), size=55)
    found = Classifier.train(superpixels, land.strokes).predict(superpixels)
    assert accuracy(found, land.classes) > 0.96


def test_training_says_what_each_class_was_taught_from(land, tmp_path):
    second = land.strokes * (land.strokes == 5)
    both = [land.superpixels, segment_image(land.image, size=55)]
    Classifier.train(both, [land.strokes, second]).save(tmp_path / "c.json")
    under = {k: len(np.unique(land.superpixels.labels[land.strokes == k])) for k in land.names}
    assert Classifier.load(tmp_path / "c.json").taught == {
        1: {"pixels": 60, "superpixels": under[1], "frames": 1},
        2: {"pixels": 60, "superpixels": under[2], "frames": 1},
        5: {"pixels": 120, "superpixels": 2 * under[5], "frames": 2},
    }


def test_files_are_stacked_as_for_training(land, tmp_path, caplog):
    (folder := tmp_path / "scene").mkdir()
    for at, band in enumerate(("red", "nir")):
        tifffile.imwrite(folder / f"{band}.tif", land.image.pixels[..., at])
    superpixels = segment_image(folder, size=5.5, stack="C")
    Classifier.train(superpixels, land.strokes).save(tmp_path / "c.json")
    classifier = Classifier.load(tmp_path / "c.json")
    for source in (folder, sorted(folder.iterdir()), land.image):
        assert accuracy(classifier.apply(source), land.classes) > 0.96
    assert not caplog.messages
    with pytest.raises(ValueError, match="give all its files, with stack"):
        classifier.apply(folder / "red.tif")


def test_the_series_that_training_named_is_read_from_a_file_that_has_it(land, tmp_path, caplog):
    red = land.image.pixels[..., 0]
    with tifffile.TiffWriter(path := tmp_path / "a.tif", ome=True) as file:
        file.write(red[:, ::-1], metadata={"Name": "mirrored"})
        file.write(red, metadata={"Name": "red"})
    tifffile.imwrite(tmp_path / "alone.tif", red)
    superpixels = segment_image(path, size=5.5, series="red")
    Classifier.train(superpixels, land.strokes).save(tmp_path / "c.json")
    classifier = Classifier.load(tmp_path / "c.json")
    for source in (path, tmp_path / "alone.tif"):
        assert accuracy(classifier.apply(source), land.classes) > 0.95
    assert accuracy(classifier.apply(path, series=0), land.classes[:, ::-1]) > 0.95
    assert not caplog.messages


def test_unnamed_channels_are_warned_of_if_training_chose_by_name(land, caplog):
    superpixels = segment_image(land.image, size=55, channels=["nir", "red"])
    classifier = Classifier.train(superpixels, land.strokes)
    unnamed = replace(land.image, channel_names=())
    assert accuracy(classifier.apply(unnamed, channels=[1, 0]), land.classes) > 0.96
    assert not caplog.messages
    classifier.apply(unnamed)
    classifier.predict(other := segment_image(unnamed, size=55))
    Classifier.train([superpixels, other], [land.strokes] * 2)
    assert caplog.text.count("taken to be the 2 channels (nir, red)") == 3


def test_names_are_matched_in_training_though_the_first_image_has_none(land):
    swapped = replace(land.image, pixels=land.image.pixels[..., ::-1], channel_names=("nir", "red"))
    images = replace(land.image, channel_names=()), land.image, swapped
    strokes = [land.strokes * (land.strokes == value) for value in (5, 2, 1)]
    classifier = Classifier.train([segment_image(each, size=55) for each in images], strokes)
    for image in images:
        assert accuracy(classifier.apply(image), land.classes) > 0.96


@pytest.mark.parametrize("tiled", [False, True])
@pytest.mark.parametrize("lazy", [False, True])
def test_training_and_predicting_resample_finer_pixels(monkeypatch, land, caplog, lazy, tiled):
    if tiled:
        monkeypatch.setattr(feature_cache, "_PIXELS", {2: 48**2})

    def finer(array):
        return array.repeat(3, 0).repeat(2, 1)

    # Taken at its own pixel size, this noise would make the crop look like forest.
    noise = 90 * np.tile([[1, -1], [-1, 1], [0, 0]], (100, 150))[..., None]
    pixels = (finer(land.like(land.classes, seed=4).pixels) + noise).astype(np.uint16)
    image = replace(land.image, spacing=(10 / 3, 5))
    image = replace(image, pixels=da.from_array(pixels, 70) if lazy else pixels)
    superpixels = segment_image(image, size=55)
    found = land.classifier.predict(superpixels)
    assert accuracy(found, finer(land.classes)) > 0.96
    assert len(found.table) == len(superpixels.features())
    strokes = np.zeros(finer(land.classes).shape, int)
    strokes[60:240, 150], strokes[60:240, 250] = 2, 5
    forced = land.classifier.predict(superpixels, annotation=np.sign(strokes))
    assert (np.asarray(forced.image)[strokes > 0] == 1).all()
    both = [land.superpixels, superpixels]
    classifier = Classifier.train(both, [land.strokes * (land.strokes == 1), strokes])
    assert classifier.taught[2]["pixels"] == 180
    assert accuracy(classifier.predict(land.superpixels), land.classes) > 0.95
    assert not caplog.messages
    with pytest.raises(ValueError, match="largest pixels first"):
        Classifier.train(both[::-1], [strokes, land.strokes])


def test_superpixels_that_resampling_loses(land):
    def finer(array):
        return array.repeat(4, 0).repeat(4, 1)

    image = replace(land.image, pixels=finer(land.image.pixels), spacing=(2.5, 2.5))
    labels = finer(land.superpixels.labels)
    labels[200, [100, 300, 500]] = labels.max() + np.arange(1, 4)
    found = land.classifier.predict(LabelledImage(image, labels))
    assert found.table["class"].tolist()[-3:] == [1, 2, 5]
    with pytest.raises(ValueError, match="same size in their unit"):
        Classifier.train(
            [land.superpixels, segment_image(image, size=12)], [land.strokes, finer(land.strokes)]
        )


def test_gaps_in_other_dates_than_those_of_training_are_reported(land, caplog, tmp_path):
    def clouded(date):
        rng = np.random.default_rng(0)
        dates = rng.normal(rng.uniform(0, 9, (6, 10))[land.classes], 0.5)
        dates[:50, :, date] = np.nan
        return io.Image(dates, "YXC")

    superpixels = segment_image(clouded(1), size=5.5, missing="all")
    Classifier.train(superpixels, land.strokes).save(tmp_path / "c.json")
    classifier = Classifier.load(tmp_path / "c.json")
    classifier.apply(clouded(1))
    assert not caplog.messages
    classifier.apply(clouded(6))
    assert re.search(r"(4[5-9]|5[0-4])% of the image has no value in a channel", caplog.text)
