"""Global regularity, by hand and against its definition written out region by region."""

import numpy as np
import pytest
from scipy.spatial import ConvexHull

from napari_fuzzyslic.evaluation import global_regularity


def grid(height, width):
    return np.kron(np.arange(1, 13).reshape(3, 4), np.ones((height, width), int))


@pytest.mark.parametrize("side", [1, 2, 3, 6])
def test_equal_squares_score_one(side):
    assert global_regularity(grid(side, side)) == pytest.approx(1)


def test_equal_rectangles_lose_only_balance():
    # The variance of n consecutive integers is (n**2 - 1) / 12.
    assert global_regularity(grid(2, 7)) == pytest.approx((3 / 48) ** 0.25)
    assert global_regularity(grid(1, 7)) == 0


def test_unequal_squares_lose_only_matching():
    # The mean shape is 2/10 in the middle and 1/10 on the eight pixels round it.
    labels = [[1, 1, 1, 2], [1, 1, 1, 0], [1, 1, 1, 0]]
    assert global_regularity(labels) == pytest.approx(0.9 * (1 / 9 + 8 / 10) + 0.1 * (2 / 10))


def test_a_ring_loses_only_convexity():
    ring = [[1, 1, 1], [1, 0, 1], [1, 1, 1]]
    assert global_regularity(ring) == pytest.approx((12 / 9) / (16 / 8))


def by_definition(labels):
    pixels = np.argwhere(np.ones_like(labels))
    criteria, shapes = 0, []
    for label in np.unique(labels):
        inside = np.pad(labels == label, 1)
        points = np.argwhere(labels == label)
        sides = ConvexHull(points).equations
        hull_area = np.all(pixels @ sides[:, :2].T + sides[:, 2] < 1e-9, axis=1).sum()
        hull_perimeter = 2 * (np.ptp(points, axis=0) + 1).sum()
        perimeter = np.diff(inside, axis=0).sum() + np.diff(inside, axis=1).sum()
        convexity = (hull_perimeter / hull_area) / (perimeter / len(points))
        deviations = points.std(axis=0)
        criteria += len(points) * convexity * np.sqrt(deviations.min() / deviations.max())
        shape = np.zeros(2 * np.array(labels.shape))
        shape[tuple((points - np.floor(points.mean(0) + 0.5).astype(int)).T)] = 1
        shapes.append(shape)
    mean = sum(shapes) / labels.size
    mismatch = sum(s.sum() * np.abs(mean - s / s.sum()).sum() / 2 for s in shapes)
    return criteria / labels.size * (1 - mismatch / labels.size)


@pytest.mark.parametrize("seed", range(5))
def test_ragged_superpixels_follow_the_definition(seed):
    rng = np.random.default_rng(seed)
    pixels = np.moveaxis(np.indices((40, 50)), 0, -1) + rng.normal(0, 1, (40, 50, 2))
    centres = rng.uniform(5, 35, (8, 2))
    labels = np.linalg.norm(pixels[:, :, None] - centres, axis=-1).argmin(-1) + 1
    assert global_regularity(labels) == pytest.approx(by_definition(labels))
