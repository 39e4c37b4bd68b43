"""Each noise has the statistics that its level promises."""

from typing import get_args

import numpy as np
import pytest

from napari_fuzzyslic.evaluation import NoiseKind, add_noise

GREY = np.full((300, 300), 0.36)
RANDOM_KINDS = ["gaussian", "multiplicative", "salt_and_pepper", "poisson", "speckle"]


@pytest.mark.parametrize(
    ("kind", "deviation"),
    [("gaussian", 0.1), ("multiplicative", 0.036), ("poisson", 0.06), ("speckle", 0.036)],
)
def test_mean_and_deviation(kind, deviation):
    noisy = add_noise(GREY, kind, 0.1)
    assert noisy.mean() == pytest.approx(0.36, abs=0.002)
    assert noisy.std() == pytest.approx(deviation, rel=0.02)


def test_poisson_counts_photons_and_speckle_is_skewed():
    assert set(np.unique(add_noise(GREY, "poisson", 0.5))) == {0, 0.25, 0.5, 0.75, 1}
    # One look is exponential, whose median is log 2 times its mean.
    assert np.median(add_noise(GREY, "speckle", 1)) == pytest.approx(0.36 * np.log(2), rel=0.02)


def test_salt_and_pepper_share_the_density():
    values, counts = np.unique(add_noise(GREY, "salt_and_pepper", 0.3), return_counts=True)
    assert values.tolist() == [0, 0.36, 1]
    assert counts / GREY.size == pytest.approx([0.15, 0.7, 0.15], abs=0.005)


def test_mean_filter_keeps_channels_apart():
    image, expected = np.zeros((2, 5, 5, 3), np.uint8)
    image[2, 2, 0], expected[1:4, 1:4, 0] = 90, 10
    np.testing.assert_array_equal(add_noise(image, "mean_filter", channel_axis=-1), expected)


@pytest.mark.parametrize("kind", RANDOM_KINDS)
def test_the_seed_decides_the_noise(kind):
    first, again, other = (add_noise(GREY, kind, seed=seed) for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)
    assert np.array_equal(add_noise(GREY, kind, 0), GREY)


@pytest.mark.parametrize("kind", get_args(NoiseKind))
def test_dtype_range_and_missing_values_are_kept(kind):
    stack = np.full((4, 9, 9), 4000, np.uint16)
    noisy = add_noise(stack, kind, value_range=(0, 4095))
    assert (noisy.dtype, noisy.shape) == (stack.dtype, stack.shape)
    assert 4000 <= noisy.max() <= 4095
    assert not np.shares_memory(noisy, stack)
    holed = np.where(np.eye(9), np.nan, 0.5).astype(np.float32)
    np.testing.assert_array_equal(np.isnan(add_noise(holed, kind)), np.isnan(holed))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"kind": "pink"}, "Choose from clean, gaussian"),
        ({"level": -0.1}, "level is -0.1"),
        ({"kind": "salt_and_pepper", "level": 30}, "at most 1"),
        ({"image": GREY * 255}, "Pass value_range"),
        ({"image": np.ones((2, 2), np.int64)}, "Pass value_range"),
        ({"value_range": (1, 0)}, "Cannot take 1 to 0"),
        ({"channel_axis": 2}, "channel_axis is 2"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        add_noise(**{"image": GREY, "kind": "gaussian", **arguments})
