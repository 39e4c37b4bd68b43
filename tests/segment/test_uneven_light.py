"""Uneven light is removed before clustering, and nothing else is."""

import dask.array as da
import numpy as np
import pytest
from helpers import purity, scene

from napari_fuzzyslic import fuzzy_slic, segment
from napari_fuzzyslic._core.probes import probe
from napari_fuzzyslic._core.shading import find_shading


def ramp(shape):
    return sum(np.indices(shape)[axis] / shape[axis] for axis in (-1, -2)) / 2


def bowl(shape):
    return 2 * sum((np.indices(shape)[axis] / shape[axis] - 0.5) ** 2 for axis in (-1, -2))


def shading_of(image):
    pixels = image[None, ..., None]
    whole = tuple(slice(0, n) for n in pixels.shape[:3])
    probes = probe(pixels, None, pixels.shape[:3], whole, whole)
    return find_shading(probes, pixels.shape[:3], False, [])


@pytest.mark.parametrize("light", [ramp, bowl])
@pytest.mark.parametrize(("shape", "cells"), [((200, 240), 300), ((24, 96, 96), 200)])
def test_a_strong_background_costs_little(shape, cells, light):
    image, truth = scene(shape, noise=0.03, cells=cells)
    blind, even, uneven = (
        purity(fuzzy_slic(x, 2 * cells, channel_axis=None), truth)
        for x in (image * 0, image, image + 12 * light(shape))
    )
    assert (uneven - blind) / (even - blind) > 0.92


def test_colour_is_divided_by_its_light():
    image, truth = scene((200, 240), 3, noise=0.01, cells=300)
    image = 0.7 + 0.02 * image
    light = 1 - 0.75 * ramp(truth.shape)[..., None]
    blind, even, uneven = (
        purity(fuzzy_slic(x, 600), truth) for x in (image * 0, image, image * light)
    )
    assert (uneven - blind) / (even - blind) > 0.92


def test_tiles_share_the_light_and_tables_keep_it():
    image, truth = scene((200, 240), noise=0.03, cells=300)
    image += 12 * ramp(image.shape)
    whole = segment(image, 600)
    tiled = fuzzy_slic(image, 600, tile_shape=(64, 80))
    np.testing.assert_array_equal(
        fuzzy_slic(da.from_array(image, 37), 600, tile_shape=(64, 80)), tiled
    )
    assert purity(tiled, truth) > purity(whole.labels, truth) - 0.005
    assert whole.features()["mean_0"][0] == pytest.approx(image[whole.labels == 1].mean())


def test_an_edge_between_wide_regions_is_no_light():
    rng = np.random.default_rng(0)
    image = (ramp((200, 240)) > 0.45) + rng.normal(0, 0.05, (200, 240))
    assert shading_of(image) is None
    assert shading_of(image + 3 * ramp(image.shape)) is not None


@pytest.mark.parametrize("light", [ramp, bowl])
@pytest.mark.parametrize("main", [np.s_[:, :220], np.s_[20:190, 20:190]], ids=["half", "eighth"])
def test_light_is_removed_under_a_mask_and_on_an_island_apart(main, light):
    image, truth = scene((480, 480), noise=0.03, cells=900)
    mask, island = np.zeros(image.shape, bool), np.s_[400:440, 430:470]
    mask[main] = mask[island] = True
    image, count = image + 12 * light(image.shape), int(mask.sum()) // 130
    labels = fuzzy_slic(image, count, mask=mask)
    assert purity(labels[main], truth[main]) > 0.94
    assert purity(labels[island], truth[island]) > 0.85


def test_the_few_objects_in_a_small_mask_are_no_light():
    image, truth = scene((480, 480), noise=0.03, cells=900)
    mask, inside = np.zeros(image.shape, bool), np.s_[100:250, 100:250]
    mask[inside] = True
    assert purity(fuzzy_slic(image, 173, mask=mask)[inside], truth[inside]) > 0.965
