"""The kernels against the literal transcription of the paper."""

from dataclasses import replace

import numpy as np
import pytest
import transcription
from helpers import agreement, purity, scene
from skimage.color import rgb2lab

from napari_fuzzyslic import PAPER, fuzzy_slic, onion_peel
from napari_fuzzyslic._core import clustering
from napari_fuzzyslic._core.arrays import planes_of
from napari_fuzzyslic._core.seeds import SeedGrid, place_seeds

VARIANTS = [
    {},
    {"p": 1, "q": 1},
    {"p": 2, "q": 0},
    {"p": 0.5, "q": 1.5},
    {"t": 1.5},
    {"t": 2.7},
    *({"candidates": k} for k in (1, 2, 5, 8)),
]
LAYOUTS = {
    "colour": ((1, 37, 45), 3, (1.0, 1.0, 1.0), False),
    "grey with holes": ((1, 30, 33), 1, (1.0, 1.0, 1.0), True),
    "anisotropic volume": ((17, 16, 19), 2, (1.3, 1.0, 1.0), False),
}


def whole(shape):
    return tuple(slice(0, n) for n in shape)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("changes", VARIANTS, ids=str)
def test_memberships_and_update(layout, changes):
    shape, channels, spacing, holes = LAYOUTS[layout]
    method = replace(PAPER, **changes)
    features = (scene(shape, channels, noise=0.1)[0] * 60).astype(np.float32)
    grid = SeedGrid.for_count(shape, spacing, 24, coarse=False)
    rule = grid.rule(method, reduced=False)
    centres = transcription.seeds(features, grid.cells)
    centres[1:, 1:] += np.random.default_rng(1).normal(0, 0.7, centres[1:, 1:].shape)
    if holes:
        features[0, 5:9, 11:17] = np.nan
    arguments = features.astype(float), centres, rule.reach, rule.pull, method
    planes, box = planes_of(features), whole(shape)

    moved = clustering.fit(planes, shape, centres, rule, 1, 0)
    np.testing.assert_allclose(moved, transcription.update(*arguments), atol=2e-3)

    expected = transcription.memberships(*arguments)
    groups = np.arange(len(centres), dtype=np.int32)
    winning = clustering.confidence(planes, box, centres, rule, groups)
    np.testing.assert_allclose(winning, expected.max(-1), atol=1e-4)

    labels = clustering.new_labels(box)
    clustering.assign(planes, box, box[1], centres, rule, labels)
    labels = labels[..., : shape[2]]
    np.testing.assert_array_equal(labels == clustering.INVALID, np.isnan(features[..., 0]))
    chosen = np.take_along_axis(expected, np.maximum(labels, 0)[..., None], -1)[..., 0]
    np.testing.assert_allclose(chosen, expected.max(-1), atol=1e-4)


@pytest.mark.parametrize("shape", [(1, 37, 45), (17, 16, 19)])
def test_seeds_move_to_the_lowest_gradient(shape):
    features = scene(shape, 2, noise=0.1)[0].astype(np.float32)
    grid = SeedGrid.for_count(shape, (1.0, 1.0, 1.0), 24, coarse=False)
    centres, _, _ = place_seeds(planes_of(features), whole(shape), whole(shape), grid)
    np.testing.assert_allclose(centres, transcription.seeds(features, grid.cells))


def test_fitting_stops_once_converged():
    shape = (1, 30, 30)
    planes = planes_of(scene(shape, 1, noise=0.1)[0] * 50)
    grid = SeedGrid.for_count(shape, (1.0, 1.0, 1.0), 9, coarse=False)
    rule = grid.rule(PAPER, reduced=False)
    seeds, _, _ = place_seeds(planes, whole(shape), whole(shape), grid)
    once = clustering.fit(planes, shape, seeds, rule, 1, 0)
    np.testing.assert_array_equal(clustering.fit(planes, shape, seeds, rule, 10, 0.9), once)
    assert not np.allclose(clustering.fit(planes, shape, seeds, rule, 10, 0), once)


def test_a_whole_call_is_algorithm_1():
    image = np.clip(scene((60, 72), 3, noise=0.03)[0] * 1.2, 0, 1)
    features = rgb2lab(image)[None]
    reach, pull = (1, 12, 12), (PAPER.compactness / 12) ** 2
    centres = transcription.seeds(features, (1, 5, 6))
    for _ in range(PAPER.max_iterations):
        centres = transcription.update(features, centres, reach, pull, PAPER)
    expected = transcription.memberships(features, centres, reach, pull, PAPER).argmax(-1)[0]
    # Enforcing connectivity splits a few clusters and moves a few specks.
    labels = fuzzy_slic(image, 30, method="paper", exact=False)
    assert purity(labels, expected) > 0.985
    assert agreement(labels, expected) > 0.95


@pytest.mark.parametrize("count", [1, 2, 5, 11, 19])
def test_onion_peel_is_algorithm_2(count):
    _, labels = scene((90, 110), cells=20, seed=8)
    assert len(set(np.bincount(labels.ravel()))) == 20
    image = np.random.default_rng(0).permutation(20)[labels] / 19
    image[:4], image[-4:] = 0, 1  # makes the robust range 0..1
    pull = PAPER.compactness**2 * count / labels.size
    expected = transcription.onion_peel(labels, image * 100, count, pull)
    assert agreement(onion_peel(labels, image, count, background=None), expected) == 1
