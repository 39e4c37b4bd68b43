"""A classifier on frames that are dimmer, brighter or stained otherwise than it was trained on."""

from dataclasses import replace

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

from napari_fuzzyslic import Classifier, io, segment_image
from napari_fuzzyslic._classify import blocks, feature_cache
from napari_fuzzyslic._classify.cells import Cells

Y, X = np.indices((150, 150))
#: Twenty-five spots, numbered from 1.
SPOTS = (1 + Y // 30 * 5 + X // 30) * (np.hypot(Y % 30 - 15, X % 30 - 14) < 8)
STROKES = np.where(Y % 60 == 15, 1 + (SPOTS > 0), 0) * ~np.isin(X % 30, (6, 7, 21, 22))


def photons(light, gain=1, seed=0):
    """What a camera records of some light."""
    light = ndimage.gaussian_filter(light * 1.0, 0.8, axes=(0, 1))
    return (200 + np.random.default_rng(seed).poisson(light * gain)).astype(np.uint16)


def frame(gain=1, seed=0, count=25, ground=30):
    return photons(ground + 300 * ((SPOTS > 0) & (count >= SPOTS)), gain, seed)


def counts(found, value=2):
    planes = np.asarray(found.image).reshape(-1, *SPOTS.shape)
    return [ndimage.label(plane == value)[1] for plane in planes]


@pytest.fixture(scope="module")
def classifier():
    return Classifier.train(segment_image(io.Image(frame(), "YX"), size=5.5), STROKES)


def test_one_warning_names_the_frames_that_faded(classifier, caplog):
    film = io.Image(np.array([frame(g, n) for n, g in enumerate((1, 0.97, 0.5, 0.2))]), "TYX")
    classifier.apply(film)
    classifier.predict(segment_image(film, size=5.5))
    assert len(caplog.messages) == 2
    assert all("at t=2, t=3, so" in text and "with normalize" in text for text in caplog.messages)
    caplog.clear()
    found = classifier.apply(film, normalize=True)
    assert counts(found) == [25] * 4
    assert found.settings["normalize"]
    assert found.source.pixels is film.pixels
    assert not caplog.messages


@pytest.mark.parametrize("count", [0, 1, 4, 25])
def test_the_number_of_objects_is_no_drift(classifier, caplog, count):
    assert counts(classifier.apply(io.Image(frame(1, 1, count), "YX"))) == [count]
    assert not caplog.messages
    film = np.array([frame(gain, 2, count) for gain in (1, 0.3, 3)])
    assert counts(classifier.apply(io.Image(film, "TYX"), normalize=True)) == [count] * 3


@pytest.mark.parametrize("gain", [0.3, 0.7, 1, 2])
def test_uneven_light_in_an_empty_frame_is_not_stretched_into_objects(classifier, gain):
    glow = frame(gain, 1, 0, ground=20 + 30 * np.exp(-((Y - 60) ** 2 + (X - 80) ** 2) / 2000))
    assert counts(classifier.apply(io.Image(glow, "YX"), normalize=True)) == [0]


@pytest.mark.parametrize("value", [0, 230, 65535])
def test_a_constant_frame_has_one_class(classifier, value):
    found = classifier.apply(io.Image(np.full(SPOTS.shape, value, np.uint16), "YX"), normalize=True)
    assert (found.image == 1).all()


def test_the_channel_that_drifted_is_named_and_an_absent_marker_stays_absent(caplog):
    def stained(gains, marked=True, seed=0):
        light = np.dstack([30 + 300 * (SPOTS > 0), 20 + 150 * (SPOTS % 2) * marked])
        return io.Image(photons(light, np.array(gains), seed), "YXC", channel_names=("dna", "ki67"))

    strokes = STROKES + (STROKES == 2) * (SPOTS % 2)
    classifier = Classifier.train(segment_image(stained((1, 1)), size=5.5), strokes)
    classifier.apply(stained((1, 0.4), seed=1))
    assert "in channel 'ki67', so" in caplog.text
    for marked, gains in ((True, (1.5, 0.4)), (False, (1, 1)), (False, (0.5, 0.5))):
        found = classifier.apply(stained(gains, marked, 2), normalize=True)
        assert counts(found, 3) == [13 * marked]


def test_classes_that_differ_in_brightness_alone_stay_apart():
    classes = 1 + X // 30
    image = io.Image(
        np.random.default_rng(0).normal(np.array([0, 1, 2, 3, 40])[X // 30], 0.3), "YX"
    )
    superpixels = segment_image(image, size=5.5)
    found = Classifier.train(superpixels, classes * (X % 30 == 15)).predict(superpixels)
    assert np.mean(found.image == classes) > 0.9


@pytest.mark.parametrize("count", [2, 25])
def test_objects_that_fade_on_a_background_that_does_not(caplog, count):
    def dark(gain, seed, count):
        pixels = np.random.default_rng(seed).normal(frame(gain, seed, count, ground=0), 2)
        return io.Image(pixels, "YX")

    classifier = Classifier.train(segment_image(dark(1, 0, 25), size=5.5), STROKES)
    for gain in (0.4, 0.12):
        caplog.clear()
        classifier.apply(dark(gain, 1, count))
        assert "with normalize" in caplog.text
        assert counts(classifier.apply(dark(gain, 1, count), normalize=True)) == [count]


@pytest.mark.parametrize("gain", [1, 0.5])
def test_glare_does_not_set_the_gain(land, gain):
    pixels = land.like(land.classes, seed=3).pixels * gain
    pixels[:25, 60:85] = 9000
    found = land.classifier.apply(replace(land.image, pixels=pixels), normalize=True)
    assert np.mean(found.image[40:] == land.classes[40:]) > 0.96


def test_8_bits_need_normalizing_as_the_refusal_says(classifier):
    image = io.Image((frame(seed=1) // 4).astype(np.uint8), "YX")
    with pytest.raises(ValueError, match="apply it with normalize"):
        classifier.apply(image)
    assert counts(classifier.apply(image, normalize=True)) == [25]
    with pytest.raises(TypeError, match="give True or False"):
        classifier.apply(image, normalize="no")


@pytest.mark.parametrize("normalize", [False, True])
@pytest.mark.parametrize(("gain", "noise"), [(1, 200), (0.03, 3)])
def test_what_no_gain_can_mend_is_warned_of(classifier, caplog, gain, noise, normalize):
    noisy = np.random.default_rng(0).normal(frame(gain, 1), noise)
    classifier.apply(io.Image(noisy, "YX"), normalize=normalize)
    assert len(caplog.messages) == 1
    assert "train on it too" in caplog.text


@pytest.mark.parametrize("in_blocks", [False, True])
def test_a_volume_that_fades_with_depth(monkeypatch, caplog, in_blocks):
    if in_blocks:
        monkeypatch.setattr(feature_cache, "_PIXELS", {3: 40**3})
        monkeypatch.setattr(blocks, "SINGLE_BLOCK_PIXELS", 0)
    volume = np.array([frame(0.93**z, z)[:90, :90] for z in range(24)])
    strokes = np.zeros(volume.shape, int)
    strokes[1] = STROKES[:90, :90]
    classifier = Classifier.train(segment_image(io.Image(volume, "ZYX"), size=4), strokes)
    classifier.apply(io.Image(volume, "ZYX"))
    assert "-23, so its classes may be wrong" in caplog.text
    found = classifier.apply(io.Image(volume, "ZYX"), normalize=True).image
    assert ((found == 2) == (SPOTS[:90, :90] > 0)).mean((1, 2)).min() > 0.95


def test_a_thin_volume_that_fades(caplog):
    image = io.Image(np.array([frame(0.7**z, z) for z in range(4)]), "ZYX")
    strokes = STROKES * (np.arange(4) == 0)[:, None, None]
    classifier = Classifier.train(segment_image(image, size=4), strokes)
    classifier.apply(image)
    assert "at z=1-3, so" in caplog.text
    assert counts(classifier.apply(image, normalize=True)) == [25] * 4


def test_training_on_several_exposures_makes_all_of_them_familiar(caplog):
    film = io.Image(np.array([frame(1), frame(0.3)]), "TYX")
    classifier = Classifier.train(segment_image(film, size=5.5), np.array([STROKES] * 2))
    other = io.Image(np.array([frame(0.3, 1, 15), frame(1, 2, 15)]), "TYX")
    assert counts(classifier.apply(other)) == [15, 15]
    assert not caplog.messages
    assert counts(classifier.apply(io.Image(frame(0.1, 3), "YX"), normalize=True)) == [25]


def test_all_blocks_of_a_frame_share_one_correction(classifier, monkeypatch, caplog):
    monkeypatch.setattr(feature_cache, "_PIXELS", {2: 48**2})
    monkeypatch.setattr(blocks, "SINGLE_BLOCK_PIXELS", 0)
    monkeypatch.setattr("napari_fuzzyslic._segment.frames.IN_MEMORY", 0)
    film = io.Image(np.array([frame(1, 1, 10), frame(0.3, 2, 10)]), "TYX")
    lazy = replace(film, pixels=da.from_array(film.pixels, 37))
    found = classifier.apply(film, normalize=True)
    assert counts(found) == [10, 10]
    np.testing.assert_array_equal(classifier.apply(lazy, normalize=True).image, found.image)
    assert not caplog.messages
    classifier.apply(lazy)
    assert "at t=1, so" in caplog.text


def plain(levels, gain=1, offset=0, seed=0):
    """An image whose pixels have these levels and noise that does not depend on them."""
    noisy = np.random.default_rng(seed).normal(ndimage.gaussian_filter(levels * 1.0, 0.8), 8)
    return io.Image(noisy * gain + offset, "YX")


@pytest.fixture(scope="module")
def dim_and_bright():
    image = plain(np.where(SPOTS, 200 + 300 * (SPOTS % 2), 3))
    strokes = STROKES + (STROKES == 2) * (SPOTS % 2)
    return Classifier.train(segment_image(image, size=5.5), strokes)


@pytest.mark.parametrize("gain", [0.4, 1.5])
def test_objects_that_fit_either_class_at_some_gain_are_warned_of(dim_and_bright, caplog, gain):
    dim, both = np.where(SPOTS, 200, 3), np.where(SPOTS, 200 + 300 * (SPOTS % 2), 3)
    assert counts(dim_and_bright.apply(plain(dim, 1.03, seed=1), normalize=True)) == [25]
    assert counts(dim_and_bright.apply(plain(both, gain, seed=1), normalize=True), 3) == [13]
    assert not caplog.messages
    dim_and_bright.apply(plain(dim, gain, seed=1), normalize=True)
    assert "at more than one gain" in caplog.text


@pytest.mark.parametrize("normalize", [False, True])
def test_a_negative_is_warned_of(dim_and_bright, caplog, normalize):
    levels = np.where(SPOTS, 200 + 300 * (SPOTS % 2), 3)
    dim_and_bright.apply(plain(levels, -1, 500, seed=1), normalize=normalize)
    assert len(caplog.messages) == 1
    assert "invert its values" in caplog.text


def test_a_very_bright_class_does_not_hide_drift_between_the_others(caplog):
    classes = np.where(np.isin(SPOTS, (2, 4, 12, 14, 23)), 4, 1 + X // 50)
    levels = np.array([0, 100, 160, 220, 3000])[classes]
    inner = ndimage.minimum_filter(classes, 5) == ndimage.maximum_filter(classes, 5)
    superpixels = segment_image(plain(levels), size=5.5)
    classifier = Classifier.train(superpixels, classes * inner * (Y % 30 == 15))
    classifier.apply(plain(levels, 1.02, seed=1))
    assert not caplog.messages
    classifier.apply(shifted := plain(levels, offset=60, seed=2))
    assert "with normalize" in caplog.text
    assert np.mean((classifier.apply(shifted, normalize=True).image == classes)[inner]) > 0.95


@pytest.mark.parametrize("count", [0, 4, 25])
@pytest.mark.parametrize("unit", [1 / 257, 1 / 65535])
def test_values_in_a_far_smaller_unit_are_normalized(classifier, caplog, unit, count):
    found = classifier.apply(io.Image(frame(1, 1, count) * unit, "YX"), normalize=True)
    assert counts(found) == [count]
    assert not (count and caplog.messages)


def test_16_bits_that_were_saved_as_8_are_normalized(caplog):
    superpixels = segment_image(io.Image(frame() * np.uint16(100), "YX"), size=5.5)
    saved = io.Image((frame(seed=1) * 100.0 / 257).astype(np.uint8), "YX")
    assert counts(Classifier.train(superpixels, STROKES).apply(saved, normalize=True)) == [25]
    assert not caplog.messages


def test_a_smaller_unit_with_no_noise_to_tell_it_by_is_warned_of(caplog):
    def clipped(seed):
        return np.maximum(frame(seed=seed) - 300.0, 0)

    classifier = Classifier.train(segment_image(io.Image(clipped(0), "YX"), size=5.5), STROKES)
    classifier.apply(io.Image(clipped(1) / 65535, "YX"), normalize=True)
    assert "classes may be wrong" in caplog.text


@pytest.mark.parametrize(("dim", "named"), [([7], "7"), ([12, 13, 14, 15], "12-15")])
def test_slices_that_dim_abruptly_are_named_and_corrected(caplog, dim, named):
    def volume(dim, seed, count=11):
        slices = [frame(0.3 if z in dim else 1, seed + z, count)[:90, :90] for z in range(16)]
        return io.Image(np.array(slices), "ZYX")

    strokes = STROKES[:90, :90] * (np.arange(16) == 1)[:, None, None]
    classifier = Classifier.train(segment_image(volume([], 0, 25), size=4), strokes)
    classifier.apply(volume([], 50))
    assert not caplog.messages
    classifier.apply(volume(dim, 50))
    assert f"at z={named}, so" in caplog.text
    found = classifier.apply(volume(dim, 50), normalize=True).image
    assert ((found == 2) == np.isin(SPOTS[:90, :90], range(1, 12))).mean((1, 2)).min() > 0.95


def test_slight_drift_is_warned_of_only_if_it_changes_classes(classifier, caplog):
    dimmer = io.Image(frame(0.8, 1), "YX")
    assert counts(classifier.apply(dimmer)) == [25]
    classifier.predict(segment_image(dimmer, size=5.5))
    assert not caplog.messages
    # Where a class ends on a slope, the least drift moves its border.
    slope = 100 + 2.0 * X + 300 * (SPOTS > 0) * (Y > 90)
    strokes = np.where(X < 20, 1, 2) * (abs(X - 20) > 2) * (Y % 30 == 0)
    sloped = Classifier.train(segment_image(plain(slope), size=5.5), strokes)
    sloped.apply(plain(slope, offset=0.4 * slope.std(), seed=1))
    assert "with normalize" in caplog.text


@pytest.mark.parametrize("normalize", [False, True])
@pytest.mark.parametrize("dark_level", [0, 200])
def test_one_dim_slice_among_hundreds_is_named(caplog, normalize, dark_level):
    def volume(dim, seed):
        slices = [frame(0.2 if z == dim else 1, seed + z, ground=100)[:60, :60] for z in range(300)]
        return io.Image(np.array(slices) - 200.0 + dark_level, "ZYX")

    strokes = STROKES[:60, :60] * (np.arange(300) == 1)[:, None, None]
    classifier = Classifier.train(segment_image(volume(None, 0), size=5), strokes)
    classifier.apply(volume(None, 400), normalize=normalize)
    assert not caplog.messages
    classifier.apply(volume(137, 400), normalize=normalize)
    assert "at z=137, so" in caplog.text


def test_a_volume_that_is_very_dim_at_both_ends_is_corrected_throughout():
    def volume(gains, seed, count):
        slices = [frame(gain, seed + z, count)[:90, :90] for z, gain in enumerate(gains)]
        return io.Image(np.array(slices), "ZYX")

    strokes = STROKES[:90, :90] * (np.arange(40) == 1)[:, None, None]
    classifier = Classifier.train(segment_image(volume([1] * 40, 0, 25), size=4), strokes)
    gains = 0.05 + np.exp(-4 * np.linspace(-1, 1, 40) ** 2)
    found = classifier.apply(volume(gains, 50, 11), normalize=True).image == 2
    spots = np.isin(SPOTS[:90, :90], range(1, 12))
    assert ((found & spots).sum((1, 2)) / (found | spots).sum((1, 2))).min() > 0.7


def cells_of(values, depth):
    """The cells of a volume of one channel, given as (cell, pixel) in the order of its slices."""
    slices = np.arange(len(values)) * depth // len(values)
    return Cells(values.mean(1)[:, None], values.std(1)[:, None], slices, len(values))


@pytest.mark.parametrize("kind", ["holes", "saturated", "few photons", "gaps", "flash"])
@pytest.mark.parametrize("depth", [300, 600])
def test_no_slice_is_taken_for_dark_by_chance(kind, depth):
    for seed in range(5):
        random, z = np.random.default_rng(seed), np.arange(2048)[:, None] * depth // 2048
        noise, rare = random.normal(100, 10, (2048, 16)), random.random((2048, 1)) < 0.03
        values = {
            "holes": np.where(rare, 0, noise),
            "saturated": np.where(rare, 255, noise),
            "few photons": random.poisson(0.2, noise.shape),
            "gaps": np.where(z % 50 == 3, noise, np.nan),
            "flash": np.where(z == 20, 255, noise),
        }[kind]
        assert not cells_of(values, depth).dark_slices(depth).any()


def test_a_dark_slice_does_not_hide_that_a_volume_is_a_negative(caplog):
    def volume(seed):
        return np.array([frame(1, seed + z)[:60, :60] for z in range(64)])

    strokes = STROKES[:60, :60] * (np.arange(64) == 1)[:, None, None]
    classifier = Classifier.train(segment_image(io.Image(volume(0), "ZYX"), size=5), strokes)
    negative = 800 - volume(100)
    negative[20] = 0
    classifier.apply(io.Image(negative, "ZYX"), normalize=True)
    assert "looks like a negative" in caplog.text
