"""Boundary refinement against its definition, and what it does for the borders."""

import numpy as np
import pytest
from helpers import purity, scene
from scipy import ndimage
from skimage.measure import find_contours, label

from napari_fuzzyslic import fuzzy_slic
from napari_fuzzyslic._core.arrays import planes_of
from napari_fuzzyslic._core.refinement import (
    BoundaryCost,
    bond_strengths,
    first_pixel,
    refine_boundaries,
)

PARITIES = (0, 0, 0), (0, 0, 1), (0, 1, 1), (0, 1, 0), (1, 1, 0), (1, 1, 1), (1, 0, 1), (1, 0, 0)
FACES = [(1, 1, 0), (1, 0, 1), (0, 1, 1), (1, 1, 2), (1, 2, 1), (2, 1, 1)]


def reference_refinement(features, labels, means, cost):
    """Refine boundaries one pixel at a time, as the definition of the cost says.

    Unlike the kernel, it examines every pixel in every sweep.
    """
    labels = np.pad(labels, 1, constant_values=-1)
    z, y, x, corner = cost.bonds
    bonds = np.zeros((3, 3, 3))
    bonds[::2, 1, 1], bonds[1] = z, [[corner, y, corner], [x, 0, x], [corner, y, corner]]
    for parity in PARITIES * cost.sweeps:
        for at in np.ndindex(features.shape[:3]):
            around = labels[tuple(slice(i, i + 3) for i in at)]
            if tuple(i % 2 for i in at) != parity or (own := around[1, 1, 1]) < 0:
                continue
            beside = [around[face] for face in FACES if around[face] not in (-1, own)]
            choices = [own, *beside[:1], *beside[-1:]]
            squares = ((means[choices, :3] - at) ** 2 * cost.pull).sum(1) + cost.floor
            squares += ((means[choices, 3:] - features[at]) ** 2).sum(1)
            costs = np.sqrt(squares) - [bonds[around == choice].sum() for choice in choices]
            others = around == own
            others[1, 1, 1] = False
            pieces = label(others, connectivity=1)
            if len({pieces[face] for face in FACES} - {0}) == 1:
                around[1, 1, 1] = choices[np.argmin(costs)]
    return labels[1:-1, 1:-1, 1:-1]


@pytest.mark.parametrize("shape", [(1, 24, 70), (8, 10, 12)])
def test_the_kernel_is_the_definition(shape):
    features = (scene(shape, 2, noise=0.15)[0] * 30).astype(np.float32)
    features[0, 3:5, 6:9] = np.nan
    factors = 1 + (shape[0] > 1), 2, 2
    coarse = scene(np.floor_divide(shape, factors), seed=3, cells=7)[1].astype(np.int32)
    start = np.where(np.isnan(features[..., 0]), -1, np.kron(coarse, np.ones(factors, int)))
    table = np.concatenate([np.moveaxis(np.indices(shape), 0, -1), features], -1)
    means = np.array(
        [table[start == i].mean(0) if i in start else table[0, 0, 0] for i in range(7)]
    )
    cost = BoundaryCost(
        2, (0.3, 0.1, 0.1), 2.0, bond_strengths(4.0, (1.7, 1.0, 1.0), shape[0] == 1)
    )
    planes = planes_of(features)
    found = refine_boundaries(planes, shape, (0, 0, 0), coarse, factors, means, cost)
    found = found[tuple(slice(i, i + n) for i, n in zip(first_pixel(found), shape, strict=True))]
    assert (found != start).mean() > 0.03
    np.testing.assert_array_equal(found, reference_refinement(features, start, means, cost))


@pytest.mark.parametrize(("shape", "size"), [((240, 240), 30), ((60, 64, 64), 16)])
def test_borders_are_found_to_the_pixel_from_a_lower_resolution(shape, size):
    image, truth = scene(shape, noise=0.01, cells=5)
    assert purity(fuzzy_slic(image, size=size), truth) > 0.99


def test_a_thin_line_survives():
    y, x = np.mgrid[:200, :200]
    line = np.abs(y - 100 - 40 * np.sin(x / 25)) < 1.5
    labels = fuzzy_slic(np.random.default_rng(0).normal(line, 0.05), size=12)
    assert (ndimage.mean(line, labels, labels[line]) > 0.5).mean() > 0.9


def axis_bias(labels):
    """Return 1 if all borders follow the axes, and 0 if they prefer no direction."""
    chords = [
        outline[5:] - outline[:-5]
        for each in np.setdiff1d(labels, [labels[0], labels[-1], labels[:, 0], labels[:, -1]])
        for outline in find_contours(ndimage.gaussian_filter((labels == each) * 1.0, 0.7), 0.5)
    ]
    return np.cos(4 * np.arctan2(*np.concatenate(chords).T)).mean()


@pytest.mark.parametrize("size", [12, 20])
def test_borders_are_not_biased_to_the_axes(size):
    field = ndimage.gaussian_filter(np.random.default_rng(3).normal(size=(200, 200)), 4)
    assert abs(axis_bias(fuzzy_slic(field, size=size))) < 0.08
    assert axis_bias(np.kron(np.arange(100).reshape(10, 10), np.ones((20, 20), int))) > 0.5
