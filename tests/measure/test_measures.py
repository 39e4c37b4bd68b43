import dask.array as da
import numpy as np
import pandas as pd
import pytest
from helpers import scene
from scipy import ndimage
from skimage.measure import regionprops, regionprops_table

from napari_fuzzyslic import io, segment
from napari_fuzzyslic._measure import ranges
from napari_fuzzyslic._measure.table import MEASURES, measure_table

QUANTILES = ["minimum_0", "q1_0", "median_0", "q3_0", "maximum_0"]


@pytest.fixture(scope="module", params=[((70, 90), (1, 1)), ((34, 40, 37), (3, 1.5, 1.5))])
def case(request):
    shape, spacing = request.param
    image = scene(shape, noise=0.05)[0]
    image[:9, :9] = np.nan
    tiles = (32,) * len(shape)
    return image, spacing, segment(image, 30, channel_axis=None, spacing=spacing, tile_shape=tiles)


def plain(pixels, **options):
    return io.Image(pixels, "ZYX"[-pixels.ndim :], **options)


def quantiles(labels, image):
    shares = np.linspace(0, 1, 5)
    return np.array([np.quantile(image[labels == k], shares) for k in range(1, labels.max() + 1)])


def test_further_columns_follow_the_plain_ones(case):
    short, full = case[2].features(), case[2].features(measures=MEASURES[::-1])
    pd.testing.assert_frame_equal(full.iloc[:, : short.shape[1]], short)
    assert np.isfinite(full.to_numpy(float)).all()


def test_shape_matches_scikit_image(case):
    image, spacing, superpixels = case
    table = superpixels.features(measures="shape")
    columns = {"length": "axis_major_length", "width": "axis_minor_length"}
    if image.ndim == 2:
        columns |= {"perimeter": "perimeter_crofton", "orientation": "orientation"}
    expected = regionprops_table(superpixels.labels, None, [*columns.values()], spacing=spacing)
    for ours, theirs in columns.items():
        np.testing.assert_allclose(table[ours], expected[theirs], atol=1e-5, err_msg=ours)
    thick = table[table["width"] > 4]
    np.testing.assert_allclose(thick["elongation"], thick["length"] / thick["width"])


@pytest.mark.parametrize("spacing", [(1, 1), (0.5, 1.5), (1, 1, 1), (2, 0.8, 0.8)])
def test_a_ball_has_its_true_outline(spacing):
    grid = np.meshgrid(*(np.arange(-25, 25, step) + 0.3 for step in spacing), indexing="ij")
    ball = (sum(g**2 for g in grid) < 20**2).astype(int)
    row = measure_table(ball, plain(ball, spacing=spacing), measures="shape").iloc[0]
    column, true = ("perimeter", 40 * np.pi) if ball.ndim == 2 else ("surface", 1600 * np.pi)
    assert row[column] == pytest.approx(true, rel=0.02)
    assert row[["compactness", "elongation"]].tolist() == pytest.approx([1, 1], abs=0.05)


def test_a_rod_has_its_direction():
    rod = np.zeros((20, 20, 20), int)
    rod[np.diag_indices(20, 3)] = 1
    row = measure_table(rod, plain(rod), measures="shape").iloc[0]
    assert row["orientation"] == pytest.approx(np.pi / 4)
    assert row["inclination"] == pytest.approx(np.arctan(0.5**0.5))
    assert 10 < row["elongation"] < 100


def test_quantiles_are_exact_across_tiles(case):
    image, _, superpixels = case
    table = superpixels.features(measures="range")
    np.testing.assert_allclose(table[QUANTILES], quantiles(superpixels.labels, image))


def test_quantiles_stay_close_in_rank_when_the_budget_runs_out(monkeypatch):
    monkeypatch.setattr(ranges, "BUDGET", 0)
    image = np.random.default_rng(0).lognormal(size=(128, 128)) + np.arange(128) / 20
    superpixels = segment(image, 3, tile_shape=(64, 64))
    found = superpixels.features(measures="range")[QUANTILES].to_numpy()
    exact = quantiles(superpixels.labels, image)
    np.testing.assert_array_equal(found[:, [0, 4]], exact[:, [0, 4]])
    assert not np.allclose(found, exact)
    for k, row in enumerate(found):
        values = image[superpixels.labels == k + 1]
        ranks = (values < row[1:4, None]).mean(1)
        np.testing.assert_allclose(ranks, [0.25, 0.5, 0.75], atol=0.005 + 1 / len(values))


def test_texture_is_the_pooled_filter_response():
    y, x = np.indices((96, 96))
    image, labels = np.sin(x / 5) + np.cos(y / 7), 1 + (y // 32) * 3 + x // 32
    row = measure_table(labels, plain(image), measures="texture").iloc[4]
    for scale in (1, 2, 4):
        slope = ndimage.gaussian_gradient_magnitude(image, scale) * scale
        bend = np.abs(ndimage.gaussian_laplace(image, scale, truncate=6)) * scale**2
        assert row[f"gradient{scale}_0"] == pytest.approx(slope[labels == 5].mean(), rel=0.02)
        assert row[f"laplacian{scale}_0"] == pytest.approx(bend[labels == 5].mean(), rel=0.02)


def test_tiles_and_laziness_change_nothing(case):
    image, spacing, superpixels = case
    tiled = superpixels.features(measures=MEASURES)
    whole = measure_table(superpixels.labels, plain(image, spacing=spacing), measures=MEASURES)
    pd.testing.assert_frame_equal(tiled, whole, rtol=1e-9)
    lazy = superpixels.features(measures=MEASURES, of=da.from_array(image, 25))
    pd.testing.assert_frame_equal(lazy, tiled)


def test_gaps_reach_no_statistic():
    labels = np.repeat([[1, 2]], 20, 1).repeat(40, 0)
    pixels = np.full((40, 40, 2), 7, np.int16)
    pixels[:, 15:, 1] = -9999
    image = io.Image(pixels, "YXC", nodata=(-9999, -9999))
    table = measure_table(labels, image, measures=("range", "texture"))
    assert table["size"].tolist() == [800, 800]
    np.testing.assert_allclose(table[["mean_1", "minimum_1", "median_1"]].iloc[0], 7)
    np.testing.assert_allclose(
        table[["std_1", "gradient4_1", "laplacian1_1"]].iloc[0], 0, atol=1e-9
    )
    assert table.filter(like="_1").iloc[1].isna().all()
    assert table["mean_0"].tolist() == [7, 7]


def test_another_image_is_measured_over_the_same_superpixels(case):
    image, _, superpixels = case
    other = np.random.default_rng(0).random((*image.shape, 2))
    expected = [region.intensity_mean for region in regionprops(superpixels.labels, other)]
    named = io.Image(other, "ZYX"[-image.ndim :] + "C", channel_names=("a", "b"))
    for given, names in ((other, "ab"), (np.moveaxis(other, -1, 0), "ab"), (named, None)):
        table = superpixels.features(names and list(names), of=given)
        np.testing.assert_allclose(table[["mean_a", "mean_b"]], expected)
        assert table["physical_size"].equals(superpixels.features()["physical_size"])


def test_labels_may_have_any_numbers():
    labels = np.array([[0, 5, 5], [2**40, 0, 2**40]])
    table = measure_table(labels, plain(np.arange(6.0).reshape(2, 3)), measures=MEASURES)
    assert table[["label", "mean_0"]].to_numpy().tolist() == [[5, 1.5], [2**40, 4]]
    assert len(measure_table(labels * 0, plain(labels), measures=MEASURES)) == 0


@pytest.mark.parametrize("scale", [0.5, -2])
def test_scale_and_offset_are_applied_on_request(scale):
    pixels, labels = scene((40, 40), noise=0.1, cells=4)
    image = plain(pixels, scales=(scale,), offsets=(3.0,))
    pd.testing.assert_frame_equal(
        measure_table(labels, image, scaled=True, measures=MEASURES),
        measure_table(labels, plain(pixels * scale + 3), measures=MEASURES),
    )
    assert measure_table(labels, image).equals(measure_table(labels, plain(pixels)))


def test_bad_requests_name_the_remedy(case):
    superpixels = case[2]
    with pytest.raises(ValueError, match="'shapes'; give any of"):
        superpixels.features(measures=["shapes"])
    with pytest.raises(ValueError, match="of has the shape"):
        superpixels.features(of=np.zeros((5, 6)))
    with pytest.raises(TypeError, match="read_image"):
        superpixels.features(of="dem.tif")
