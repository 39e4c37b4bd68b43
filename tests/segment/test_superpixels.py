from itertools import pairwise

import numpy as np
import pytest
from helpers import assert_contract, purity, scene
from scipy import ndimage
from skimage.measure import regionprops_table

from napari_fuzzyslic import segment


@pytest.fixture(scope="module", params=[((70, 90), (0.5, 2)), ((34, 40, 37), (3, 1.5, 1.5))])
def case(request):
    shape, spacing = request.param
    image = scene(shape, 2, noise=0.05)[0] * (1, 50) + (0, 1e9)
    image[:9, :9] = np.nan
    tiles = (32,) * len(shape)
    return image, spacing, segment(image, 50, channel_axis=-1, spacing=spacing, tile_shape=tiles)


def test_features_match_scikit_image(case):
    image, spacing, superpixels = case
    table, ndim = superpixels.features(["a", "b"]), len(spacing)
    properties = "label", "area", "centroid", "bbox", "intensity_mean", "intensity_std"
    expected = regionprops_table(superpixels.labels, image, properties)
    columns = {"label": "label", "size": "area"}
    for i, axis in enumerate("zyx"[-ndim:]):
        columns |= {
            f"centroid_{axis}": f"centroid-{i}",
            f"min_{axis}": f"bbox-{i}",
            f"max_{axis}": f"bbox-{i + ndim}",
        }
    for i, name in enumerate("ab"):
        columns |= {f"{kind}_{name}": f"intensity_{kind}-{i}" for kind in ("mean", "std")}
    assert set(table) == {*columns, "physical_size"}
    for ours, theirs in columns.items():
        np.testing.assert_allclose(table[ours], expected[theirs], rtol=1e-6, err_msg=ours)
    np.testing.assert_allclose(table["physical_size"], table["size"] * np.prod(spacing))
    with pytest.raises(ValueError, match="channel_names"):
        superpixels.features(["a", "a"])


@pytest.mark.parametrize("count", [50, 9])
def test_adjacency_is_the_shared_border(case, count):
    _, spacing, superpixels = case
    superpixels = superpixels.merge_to(count)
    expected = np.zeros((count + 1, count + 1))
    for axis, step in enumerate(spacing):
        labels = np.moveaxis(superpixels.labels, axis, 0)
        np.add.at(expected, (labels[:-1], labels[1:]), np.prod(spacing) / step)
    expected += expected.T
    expected[0] = expected[:, 0] = expected[np.diag_indices(count + 1)] = 0
    np.testing.assert_allclose(superpixels.adjacency().toarray(), expected, rtol=1e-5)


def test_merges_are_exact_and_nested(case):
    image, _, superpixels = case
    levels = [superpixels.merge_to(count).labels for count in range(50, 0, -1)]
    np.testing.assert_array_equal(levels[0], superpixels.labels)
    for count, (finer, coarser) in zip(range(49, 0, -1), pairwise(levels), strict=True):
        assert_contract(coarser, count, np.isfinite(image[..., 0]))
        assert purity(finer, coarser) == 1
    np.testing.assert_array_equal(superpixels.merge_to(30).merge_to(10).labels, levels[40])
    with pytest.raises(ValueError, match="n_segments is 51"):
        superpixels.merge_to(51)


def test_merging_finds_the_objects():
    image, truth = scene((120, 120), 3, noise=0.03, cells=6)
    assert purity(segment(image, 200).merge_to(12).labels, truth) > 0.97


def test_islands_cannot_be_merged():
    mask = np.ones((20, 20), bool)
    mask[10] = False
    with pytest.raises(ValueError, match="2 separate islands"):
        segment(mask, 8, mask=mask).merge_to(1)


@pytest.mark.parametrize("method", ["paper", "adaptive"])
def test_confidence_is_low_at_borders(method):
    superpixels = segment(scene((90, 90), noise=0.05)[0], 30, method=method)
    labels, confidence = superpixels.labels, superpixels.confidence
    border = ndimage.maximum_filter(labels, 3) != ndimage.minimum_filter(labels, 3)
    assert confidence.dtype == np.float32
    assert confidence[border].mean() + 0.1 < confidence[~border].mean() <= 1


def test_measures_in_the_place_of_channel_names_are_warned_of(caplog):
    superpixels = segment(np.random.default_rng(0).random((30, 30)), 4)
    assert "mean_DAPI" in superpixels.features(["DAPI"])
    assert "measures" not in caplog.text
    assert "mean_shape" in superpixels.features(["shape"])
    assert "features(measures=['shape'])" in caplog.text
    with pytest.raises(ValueError, match=r"give 1 different names; .*features\(measures="):
        superpixels.features(["shape", "range"])
