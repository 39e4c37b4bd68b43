"""What `fuzzy_slic` does with each of its arguments."""

import dask.array as da
import numpy as np
import pytest
from helpers import agreement, assert_contract, purity, scene, sizes
from scipy import ndimage
from skimage import data

from napari_fuzzyslic import fuzzy_slic

both_methods = pytest.mark.parametrize("method", ["paper", "adaptive"])
GREY = (scene((90, 120), noise=0.03)[0].clip(0, 1) * 120).round()
COLOUR = (scene((90, 120), 3, noise=0.03)[0].clip(0, 1) * 120).round()


def mean_extents(labels):
    boxes = ndimage.find_objects(labels)
    return np.mean([[side.stop - side.start for side in box] for box in boxes], axis=0)


def test_the_default_count_is_400():
    assert_contract(fuzzy_slic(GREY), 400)


@both_methods
@pytest.mark.parametrize("image", [GREY, COLOUR], ids=["grey", "colour"])
@pytest.mark.parametrize("dtype", ["i1", "u1", ">u2", "i2", "i4", "u8", "f2", ">f4", "g"])
def test_dtype_does_not_matter(method, image, dtype):
    expected = fuzzy_slic(image, 60, method=method)
    np.testing.assert_array_equal(fuzzy_slic(image.astype(dtype), 60, method=method), expected)


@both_methods
@pytest.mark.parametrize(("gain", "offset"), [(16, 32768), (1e-9, 0), (1, 1e12), (3, -500)])
def test_gain_and_offset_do_not_matter(method, gain, offset):
    changed = fuzzy_slic(GREY * gain + offset, 60, method=method)
    assert agreement(changed, fuzzy_slic(GREY, 60, method=method)) > 0.99


@both_methods
def test_a_hot_pixel_does_not_matter(method):
    hot = GREY.copy()
    hot[40, 41] = 1e30
    assert agreement(*(fuzzy_slic(x, 60, method=method) for x in (hot, GREY))) > 0.95


@both_methods
def test_a_sparse_object_on_an_even_background_is_found(method):
    image = np.zeros((400, 400), np.uint16)
    image[101:111, 206:216] = 3
    labels = fuzzy_slic(image, 2500, method=method)
    assert image[labels == labels[105, 210]].mean() > 2


@both_methods
def test_a_channel_of_large_numbers_does_not_swamp_the_rest(method):
    image, truth = scene((90, 120), 5, noise=0.02)
    image[..., 0] = 300 + 40 * np.linspace(0, 1, 120)
    assert purity(fuzzy_slic(image, 100, channel_axis=-1, method=method), truth) > 0.97


def test_bands_of_pure_noise_are_ignored():
    image, truth = scene((70, 70), 200, noise=0.05)
    image[..., 10:] = np.random.default_rng(0).normal(size=(70, 70, 190))
    assert purity(fuzzy_slic(image, 40, channel_axis=-1), truth) > 0.97


@pytest.mark.parametrize("noise", ["gaussian", "poisson", "speckle", "impulse"])
def test_the_default_needs_no_word_of_the_noise(noise):
    clean, truth = scene((150, 150))
    clean, rng = clean + 0.1, np.random.default_rng(0)
    image = {
        "gaussian": lambda: rng.normal(clean, 0.2),
        "poisson": lambda: rng.poisson(clean * 12),
        "speckle": lambda: clean * rng.gamma(8, 1 / 8, clean.shape),
        "impulse": lambda: np.where(
            rng.random(clean.shape) < 0.3, rng.integers(0, 2, clean.shape), clean
        ),
    }[noise]()
    error, blind = (1 - purity(fuzzy_slic(x, 80), truth) for x in (image, clean * 0))
    assert error < 0.45 * blind


@pytest.mark.parametrize("axis", [0, 1, -1])
def test_channel_axis(axis):
    labels = fuzzy_slic(np.moveaxis(COLOUR, -1, axis), 60, channel_axis=axis, rgb=True)
    np.testing.assert_array_equal(labels, fuzzy_slic(COLOUR, 60))


def test_what_auto_means():
    assert fuzzy_slic(np.ones((9, 8, 4)), 2).shape == (9, 8)
    assert fuzzy_slic(np.ones((9, 8, 5)), 2).shape == (9, 8, 5)
    assert fuzzy_slic(np.ones((9, 3)), 2).shape == (9, 3)
    channels_first = fuzzy_slic(np.moveaxis(COLOUR, -1, 0), 60, channel_axis=0)
    np.testing.assert_array_equal(channels_first, fuzzy_slic(COLOUR, 60, rgb=False))
    assert not np.array_equal(channels_first, fuzzy_slic(COLOUR, 60))


@both_methods
def test_spacing_makes_supervoxels_round_in_space(method):
    noise = np.random.default_rng(0).random((20, 80, 80))
    labels = fuzzy_slic(noise, 64, spacing=(2, 0.5, 0.5), method=method)
    physical = mean_extents(labels) * (2, 0.5, 0.5)
    assert physical.max() < 1.35 * physical.min()


def test_size_is_in_the_units_of_spacing():
    assert_contract(fuzzy_slic(GREY, size=5, spacing=(0.5, 0.5)), 108)
    mask = np.indices(GREY.shape)[1] < 60
    assert_contract(fuzzy_slic(GREY, size=10, mask=mask), 54, mask)
    assert_contract(fuzzy_slic(np.stack([GREY] * 2), size=10), 108)
    assert_contract(fuzzy_slic(GREY, size=1e9), 1)


def test_compactness_buys_even_sizes_with_adherence():
    image, truth = scene((200, 200), noise=0.03, cells=60)
    loose, tight = (fuzzy_slic(image, 100, compactness=value) for value in (None, 300))
    assert sizes(tight).std() < 0.75 * sizes(loose).std()
    assert purity(tight, truth) < purity(loose, truth)


@both_methods
def test_the_count_as_it_falls_is_near(method):
    assert 50 < fuzzy_slic(GREY, 60, method=method, exact=False).max() < 85


def test_islands():
    mask = np.zeros(GREY.shape, bool)
    mask[:50, :50] = mask[70:72, 70:72] = mask[80, 100] = True
    assert_contract(fuzzy_slic(GREY, 3, mask=mask), 3, mask)
    assert_contract(fuzzy_slic(GREY, size=1000, mask=mask), 3, mask)
    with pytest.raises(ValueError, match=r"3 separate islands.*n_segments.*min_island"):
        fuzzy_slic(GREY, 2, mask=mask)
    labels = fuzzy_slic(GREY, 2, mask=mask, min_island=4)
    mask[80, 100] = False
    assert_contract(labels, 2, mask)


def test_a_small_mask_in_a_large_image_is_calibrated_on_its_own_pixels():
    patch, truth = scene((30, 30), noise=0.02, cells=5)
    image = np.full((1500, 1500), np.nan, np.float32)
    image[701:731, 403:433] = patch
    assert purity(fuzzy_slic(image, 12)[701:731, 403:433], truth) > 0.95


def test_a_masked_array_brings_its_mask():
    image = np.ma.masked_greater(GREY, 100)
    labels = fuzzy_slic(image, 300)
    assert_contract(labels, 300, ~image.mask)
    lazy = da.ma.masked_greater(da.from_array(GREY, 50), 100)
    np.testing.assert_array_equal(fuzzy_slic(lazy, 300), labels)
    assert_contract(fuzzy_slic(GREY, 300, mask=lazy + 0.5), 300, ~image.mask)
    assert_contract(fuzzy_slic([image, GREY], 300, channel_axis=0), 300, ~image.mask)


@pytest.mark.parametrize(
    ("shape", "options", "advice"),
    [
        ((3, 60, 60), {}, "channel_axis=0"),
        ((60, 60, 6), {}, "channel_axis=-1"),
        ((60, 60, 3), {}, ""),
        ((30, 60, 60), {}, ""),
        ((3, 60, 60), {"channel_axis": None}, ""),
        ((3, 60, 60), {"spacing": (4, 1, 1)}, ""),
    ],
)
def test_bands_taken_for_a_volume_give_a_warning(caplog, shape, options, advice):
    fuzzy_slic(np.zeros(shape), 4, **options)
    assert ("taken for a volume" in caplog.text) == bool(advice)
    assert advice in caplog.text


@both_methods
def test_inputs_may_be_read_only_or_strided_and_are_left_alone(method):
    image = np.asfortranarray(COLOUR.astype(np.float32))[::-1, ::2]
    mask = (np.indices(GREY.shape)[0] > 5)[:, ::2]
    expected = fuzzy_slic(image.copy(), 30, mask=mask.copy(), method=method)
    image.flags.writeable = mask.flags.writeable = False
    np.testing.assert_array_equal(fuzzy_slic(image, 30, mask=mask, method=method), expected)


@both_methods
@pytest.mark.parametrize("shape", [(401, 130), (5, 300, 40)])
def test_threads_inside_one_tile_change_nothing(method, shape):
    image = scene(shape, 3, noise=0.2)[0]
    image[..., 190:215, :9, :] = np.nan
    alone, *together = (fuzzy_slic(image, 99, method=method, workers=n) for n in (1, 2, 3))
    np.testing.assert_array_equal(together, [alone] * 2)


def test_progress_rises_to_one_and_can_cancel():
    seen = []
    fuzzy_slic(GREY, 60, tile_shape=(32, 32), progress=lambda *report: seen.append(report))
    fractions = [fraction for fraction, _ in seen]
    assert fractions == sorted(fractions)
    assert (fractions[0], fractions[-1]) == (0, 1)
    assert {"calibrating", "fitting", "assigning", "peeling"} <= {stage for _, stage in seen}
    with pytest.raises(ZeroDivisionError):
        fuzzy_slic(GREY, 60, tile_shape=(32, 32), progress=lambda done, _: 1 / (done < 0.5))


def test_texture_does_not_inflate_an_inexact_count():
    assert 320 < fuzzy_slic(data.gravel(), 400, exact=False).max() < 500
