"""Whole scenes: what lies beside the foreground, windows, the automatic mask, and gaps in bands."""

import dask.array as da
import numpy as np
import pytest
from helpers import agreement, assert_contract, purity, scene
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage
from skimage import data

from napari_fuzzyslic import fuzzy_slic, segment

both_methods = pytest.mark.parametrize("method", ["paper", "adaptive"])


def texture(shape, sigma, seed=1):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), sigma)
    return field / field.std()


def lead_kept(spoilt, image, truth, **options):
    """The share of its lead over a blind grid that the image keeps in a corner of `spoilt`."""
    corner = tuple(map(slice, truth.shape))
    blind, alone, beside = (
        purity(fuzzy_slic(x, size=10, channel_axis=-1, **options)[corner], truth)
        for x in (image * 0, image, spoilt)
    )
    return (beside - blind) / (alone - blind)


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    shape=st.sampled_from([(112, 120), (30, 48, 50)]),
    channels=st.sampled_from([1, 2, 7]),
    seed=st.integers(0, 99),
    level=st.sampled_from([-3e38, -9999, -8, 6, 20, 65535]),
    share=st.sampled_from([0.05, 0.5, 2]),
    kind=st.sampled_from(["fill", "cloud", "air", "soft edge"]),
    method=st.sampled_from(["adaptive", "adaptive", "paper"]),
)
def test_nothing_beside_a_scene_spoils_it(shape, channels, seed, level, share, kind, method):
    # In a volume, the paper's peeling takes from a scene what it spares a flat neighbour.
    method = method if len(shape) == 2 else "adaptive"
    image, truth = scene(shape, channels, noise=0.03, seed=seed, cells=30)
    extent = (*shape[:-1], max(round(share * shape[-1]), 4), channels)
    strip = level + texture(extent, 0 if kind == "air" else 3) * (kind != "fill") * 0.3
    if kind == "soft edge":
        strip *= np.linspace(0, 3, extent[-2]).clip(0, 1)[:, None]
    spoilt = np.concatenate([image, strip], -2)
    assert lead_kept(spoilt, image, truth, method=method) > 0.75


@pytest.mark.parametrize("fill", [-9999, 65535])
def test_colour_beside_a_fill(fill):
    image, truth = scene((112, 120), 3, noise=0.03, cells=30)
    spoilt = np.pad(image, ((0, 0), (0, 70), (0, 0)), constant_values=fill)
    assert lead_kept(spoilt, image, truth) > 0.95


@pytest.mark.parametrize("grain", [0, 1])
def test_a_foreground_that_is_lost_in_its_field(grain):
    image, truth = scene((90, 90), 1, noise=0.03, cells=20)
    field = 0.004 * texture((1500, 1500, 1), grain).astype(np.float32)
    field[:90, :90] = image
    assert lead_kept(field, image, truth) > 0.9


def test_a_cloud_keeps_its_outline_and_its_own_borders():
    image, truth = scene((160, 160), noise=0.02, cells=40)
    cloud = texture(image.shape, 20) > 0.7
    labels = fuzzy_slic(np.where(cloud, 30 + 5 * image, image), 250)
    assert purity(labels, cloud * 1) > 0.995
    assert purity(labels, truth) > 0.96


def ct_phantom():
    y, x = np.mgrid[-100:100, -100:100]
    radius = np.hypot(y, x)
    fluid = (np.hypot((y + 7) % 38 - 19, (x + 3) % 41 - 20) < 11) & (radius < 60)
    scan = np.select([radius < 64, radius < 70], [40 - 28 * fluid, 900], -1000)
    scan = np.random.default_rng(0).normal(scan, 4)
    return np.where(radius < 99, scan, -2048).astype(np.int16), fluid, radius


@pytest.mark.parametrize("window", [None, (0, 80), [(0, 80)]])
def test_ct_follows_soft_tissue(window):
    scan, fluid, radius = ct_phantom()
    labels = fuzzy_slic(scan, 200, window=window)
    assert purity(labels[radius < 62], fluid[radius < 62] * 1) > 0.97


@pytest.mark.parametrize("seed", range(4))
def test_radar_in_linear_power(seed):
    level, truth = scene((180, 180), cells=50, seed=seed)
    level = np.where(truth < seed, 1.5, level)  # a few towns
    power = 10 ** (1.8 * level) * np.random.default_rng(seed).gamma(5, 1 / 5, level.shape)
    linear, decibels = (purity(fuzzy_slic(x, 150), truth) for x in (power, np.log10(power)))
    assert linear > decibels - 0.02


def test_bright_sparse_objects_keep_their_inner_borders():
    image = np.random.default_rng(0).normal(100, 2, (900, 900))
    patch, truth = scene((48, 48), noise=0.02, cells=6)
    image[400:448, 300:348] = 3000 + 2000 * patch
    assert purity(fuzzy_slic(image, size=12)[400:448, 300:348], truth) > 0.96


@pytest.mark.parametrize("tiles", [(64, 64), (50, 70)])
def test_a_calibration_does_not_depend_on_tiles_or_chunks(tiles):
    image = scene((195, 193), noise=0.2, cells=40)[0]  # the last probes are cut short
    tiled = fuzzy_slic(da.from_array(image, 37), 90, tile_shape=tiles)
    assert agreement(np.asarray(tiled), fuzzy_slic(image, 90)) == 1


def test_a_window_hides_what_lies_beyond_it_from_the_borders_alone():
    image, truth = scene((120, 120), 2, noise=0.02, cells=30)
    image[..., 1] = scene((120, 120), seed=5, cells=60)[0]
    superpixels = segment(image, 60, channel_axis=-1, window=[None, (5, 6)])
    assert purity(superpixels.labels, truth) > 0.96
    assert purity(fuzzy_slic(image, 60, channel_axis=-1), truth) < 0.95
    assert superpixels.features()["mean_1"].std() > 0.05


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ({"window": 5}, r"give \(low, high\)"),
        ({"window": (9, 1)}, "lower value first"),
        ({"window": (0, np.nan)}, "finite number"),
        ({"window": [(0, 1)] * 3}, "each of the 2 channels"),
        ({"missing": "some"}, "'any'.*'all'"),
        ({"mask": "tissue"}, "'auto'"),
    ],
)
def test_bad_values_name_the_remedy(options, advice):
    with pytest.raises((ValueError, TypeError), match=advice):
        fuzzy_slic(np.zeros((9, 9, 2)), 2, channel_axis=-1, **options)


def slide():
    """Tissue with a small hole, on unevenly lit glass with dust."""
    y, x = np.mgrid[:600, :700]
    tissue = np.hypot(y - 300, x - 330) < 170
    glass = np.random.default_rng(0).normal(238 + x[..., None] / 120, 1.5, (600, 700, 3))
    stain = np.pad(data.immunohistochemistry(), ((0, 88), (0, 188), (0, 0))) * 0.85
    image = np.where((tissue & (np.hypot(y - 300, x - 300) > 14))[..., None], stain, glass)
    image[40:45, 600:606] = image[520:523, 70:74] = 60
    return image.astype(np.uint8), tissue


def test_the_automatic_mask_finds_tissue_on_glass(caplog):
    image, tissue = slide()
    labels = fuzzy_slic(image, 300, mask="auto")
    assert_contract(labels, 300, labels > 0)
    assert labels[tissue].all()
    assert not labels[~ndimage.binary_dilation(tissue, iterations=14)].any()
    assert f"leaves out {100 * (labels == 0).mean():.1f}%" in caplog.text
    lazy = fuzzy_slic(da.from_array(image, 130), 300, mask="auto", tile_shape=(150, 230))
    np.testing.assert_array_equal(lazy > 0, labels > 0)


def test_the_automatic_mask_takes_air_from_inside_padding():
    scan, _, radius = ct_phantom()
    labels = fuzzy_slic(np.stack([scan] * 9), 100, mask="auto")
    assert labels[:, radius < 70].all()
    assert not labels[:, radius > 82].any()


@pytest.mark.parametrize("fill", [0, -9999])
def test_the_automatic_mask_takes_a_fill_to_the_pixel(fill):
    image = 500 + 300 * scene((150, 150), noise=0.05, cells=40)[0]
    inside = np.abs(np.indices(image.shape) - 75).sum(0) < 95
    assert_contract(fuzzy_slic(np.where(inside, image, fill), 90, mask="auto"), 90, inside)


@pytest.mark.parametrize(
    "image",
    [
        data.immunohistochemistry(),
        data.gravel(),
        scene((200, 200), 3, noise=0.02, cells=40)[0],
        scene((200, 200), noise=0.2, cells=40)[0],
        np.zeros((50, 50)),
        np.ones((1, 3)),
    ],
    ids=["tissue", "texture", "fields", "noisy fields", "blank", "tiny"],
)
def test_an_image_that_is_all_foreground_loses_nothing(image):
    assert fuzzy_slic(image, 3, mask="auto").all()


def clouded_dates():
    image, truth = scene((140, 140), 12, noise=0.03, cells=40)
    clouds = np.stack([texture(truth.shape, 7, date) > 1 for date in range(12)], -1)
    clouds[:9, :9] = True
    return np.ma.array(image, mask=clouds), truth


@both_methods
def test_missing_all_compares_on_the_channels_that_are_there(method):
    dates, truth = clouded_dates()
    options = {"n_segments": 150, "channel_axis": -1, "method": method}
    labels = fuzzy_slic(dates.filled(np.nan), missing="all", **options)
    assert_contract(labels, 150, ~dates.mask.all(-1))
    assert purity(labels, truth) > purity(fuzzy_slic(dates.data, **options), truth) - 0.015
    dates.data[dates.mask] = -9999
    np.testing.assert_array_equal(fuzzy_slic(dates, missing="all", **options), labels)
    assert_contract(fuzzy_slic(dates, **options), 150, ~dates.mask.any(-1))


@pytest.mark.parametrize("missing", ["any", "all"])
@pytest.mark.parametrize("tiles", [None, (32, 32)])
def test_an_empty_channel_is_passed_over(caplog, missing, tiles):
    image, truth = scene((96, 96), 5, noise=0.03)
    image[..., 3] = image[:40, :70, 1] = np.nan
    labels = fuzzy_slic(image, 50, channel_axis=-1, missing=missing, tile_shape=tiles)
    valid = np.isfinite(image[..., 1]) | (missing == "all")
    assert_contract(labels, 50, valid)
    assert purity(labels[valid], truth[valid]) > 0.97
    assert caplog.text.count("channel 3 has no value") == 1


def test_the_automatic_mask_keeps_an_even_foreground_up_to_the_edge_of_the_valid_pixels():
    rng = np.random.default_rng(0)
    image = rng.normal(10, 1, (200, 240))
    image[60:140, 80:160] = rng.normal(120, 30, (80, 80))
    image[120:] = np.nan
    labels = fuzzy_slic(image, 30, mask="auto")
    assert labels[60:120, 80:160].all()
    assert not labels[:50].any()


def test_a_dark_surround_does_not_shift_the_colours_of_the_foreground():
    image, truth = scene((140, 140), 3, noise=0.004, cells=40)
    image = (0.8, 0.45, 0.25) + 0.08 * image
    glow = 0.02 + 0.008 * texture((140, 60, 3), 5)
    image, glow = (np.round(255 * each) for each in (image, glow))
    assert lead_kept(np.concatenate([image, glow], 1), image, truth) > 0.95


@pytest.mark.parametrize("seed", range(3))
def test_wisps_of_a_bright_cloud_cost_little(seed):
    image, truth = scene((160, 160), 1, noise=0.03, seed=seed, cells=150)
    cover = (texture((160, 120, 1), 9, seed) / 2 + 0.4).clip(0, 1)
    cover *= np.linspace(0, 6, 120).clip(0, 1)[:, None]
    wisps = image[:, :-121:-1] * (1 - cover) + 20 * cover
    assert lead_kept(np.concatenate([image, wisps], 1), image, truth) > 0.89


def test_a_region_without_noise_does_not_set_the_noise_level():
    image, truth = scene((160, 160), 1, noise=0.2, cells=40)
    clean = 0.5 + 0.2 * texture((160, 400, 1), 6)
    assert lead_kept(np.concatenate([image, clean], 1), image, truth) > 0.92
