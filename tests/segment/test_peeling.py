import dask.array as da
import numpy as np
import pytest
from helpers import assert_contract, purity, scene, sizes
from skimage import segmentation

from napari_fuzzyslic import exact_count, onion_peel


def test_the_smallest_joins_its_most_similar_neighbour():
    labels = [[1, 1, 1, 2, 3, 3, 3]]
    assert onion_peel(labels, [[0, 0, 0, 2, 9, 9, 9]], 2).tolist() == [[1, 1, 1, 1, 2, 2, 2]]
    assert onion_peel(labels, [[0, 0, 0, 7, 9, 9, 9]], 2).tolist() == [[1, 1, 1, 2, 2, 2, 2]]


def test_an_enclosed_region_waits_for_the_ring_around_it():
    labels = np.ones((9, 18), int)
    labels[:, 9:], labels[3:6, 3:6], labels[4, 4] = 2, 3, 4
    image = np.array([0, 0, 9, 1, 9])[labels]  # the core is just like region 2, but far from it
    np.testing.assert_array_equal(onion_peel(labels, image, 2), np.where(labels == 2, 2, 1))


def test_a_small_island_keeps_a_label():
    labels = np.array([[5, 5, 5, 6, 6, 0, 7]])
    assert onion_peel(labels, labels, 2).tolist() == [[1, 1, 1, 1, 1, 0, 2]]


@pytest.mark.parametrize("dtype", ["i1", ">i2", "u8"])
def test_a_label_in_two_pieces_is_two_regions(dtype):
    labels = np.array([[0, 1], [1, 0]], dtype)
    assert_contract(onion_peel(labels, labels, 4, background=None), 4)
    assert_contract(onion_peel(labels, labels, 2, background=1), 2, labels == 0)


def test_huge_labels_stay_apart():
    labels = np.array([[2**64 - 1, 2**64 - 2, 2**32 - 1]], np.uint64)
    assert_contract(onion_peel(labels, np.zeros((1, 3)), 3), 3)


def test_merging_by_cost_keeps_a_small_distinct_object():
    labels, image = [[1, 1, 1, 2, 2, 2, 3]], [[0, 0, 0, 0, 0, 0, 9]]
    assert onion_peel(labels, image, 2).tolist() == [[1, 1, 1, 2, 2, 2, 2]]
    assert onion_peel(labels, image, 2, method="adaptive").tolist() == [[1, 1, 1, 1, 1, 1, 2]]


def test_slicnc():
    image, truth = scene((90, 120), 3, noise=0.02)
    labels = exact_count(segmentation.slic, image.clip(0, 1), 97)
    assert_contract(labels, 97)
    assert purity(labels, truth) > 0.97


def test_the_rerun_asks_for_the_papers_number_of_seeds():
    asked = []

    def stripes(image, n):
        asked.append(n)
        return np.arange(1000)[None] * (n // 2) // 1000

    assert_contract(exact_count(stripes, np.zeros((1, 1000)), 100), 100)
    assert asked == [100, 100**2 / 50 + 100 * 0.2]


def test_a_segmenter_that_never_reaches_the_count_is_split():
    image, truth = scene((40, 50))
    labels = exact_count(lambda *_: truth, image, 333, background=3)
    assert_contract(labels, 333, truth != 3)


def test_stray_specks_do_not_make_up_the_count():
    def speckled(image, n):
        labels = scene(image.shape, cells=int(0.8 * n))[1]
        labels[4::9, 4::9] = labels[::-1][4::9, 4::9].copy()
        return labels

    labels = exact_count(speckled, np.zeros((140, 140)), 30)
    assert_contract(labels, 30)
    assert sizes(labels).min() > 30


@pytest.mark.parametrize("lazy", [False, True])
def test_labels_that_are_split_keep_their_mask(lazy):
    valid = np.indices((40, 50)).sum(0) > 30
    labels = np.ma.array(np.ones(valid.shape, int), mask=~valid)
    labels = da.from_array(labels, 25) if lazy else labels
    assert_contract(exact_count(lambda *_: labels, np.zeros(valid.shape), 7), 7, valid)
