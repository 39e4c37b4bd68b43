"""The label contract, over shapes, counts, dtypes, masks, Dask chunks and tilings.

Set FUZZYSLIC_EXAMPLES for a longer search on a random seed, which pytest's --hypothesis-seed fixes.
Set NUMBA_BOUNDSCHECK=1 (with an empty NUMBA_CACHE_DIR) to check every array access of the kernels.
"""

import os
from dataclasses import replace

import dask.array as da
import numpy as np
import pytest
from helpers import assert_contract, islands, purity, scene, sizes
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import ndimage

from napari_fuzzyslic import ADAPTIVE, PAPER, exact_count, fuzzy_slic, onion_peel, segment
from napari_fuzzyslic._segment import pipeline

search = settings(
    max_examples=int(os.environ.get("FUZZYSLIC_EXAMPLES", "150")),
    derandomize="FUZZYSLIC_EXAMPLES" not in os.environ,
    deadline=None,
    database=None,
)
DTYPES = ["?", "u1", "i1", ">u2", "<i2", "u4", ">i8", "u8", "f2", ">f4", "f4", "f8", "g"]
METHODS = [
    ADAPTIVE,
    PAPER,
    replace(PAPER, candidates=1, p=1, q=0, max_iterations=0, amplification=0),
    replace(ADAPTIVE, candidates=8, t=1.1, p=0, q=10, peeling="smallest"),
    replace(PAPER, sweeps=10),
]


def marked(shape, rng):
    """A flat image with one small mark of another colour."""
    image = np.full(shape, 0.1)
    corner = rng.integers(shape[:-1])
    image[tuple(map(slice, corner, corner + rng.integers(1, 8, len(corner))))] = rng.integers(
        2, size=shape[-1]
    )
    return image


@st.composite
def cases(draw):
    """An image, where it is valid, a count that can be met, and options."""
    ndim = draw(st.sampled_from([2, 2, 3]))
    longest = 130 if ndim == 2 else 40
    shape = tuple(draw(st.integers(1, longest) | st.integers(33, longest)) for _ in range(ndim))
    channels = draw(st.sampled_from([1, 1, 2, 3, 3, 9]))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    image = {
        "scene": lambda: scene(shape, channels, noise=0.05, seed=rng.integers(99))[0].clip(0, 1),
        "noise": lambda: rng.random((*shape, channels)),
        "constant": lambda: np.ones((*shape, channels)),
        "checkerboard": lambda: np.indices((*shape, channels)).sum(0) % 2,
        "mark": lambda: marked((*shape, channels), rng),
    }[draw(st.sampled_from(["scene", "noise", "constant", "checkerboard", "mark"]))]()
    image = (image * 100).astype(draw(st.sampled_from(DTYPES)))
    field = ndimage.uniform_filter(rng.random(shape), draw(st.sampled_from([1, 3, 9])))
    field += draw(st.sampled_from([0, 3])) * field.std() * np.linspace(0, 1, shape[-1])
    valid = field >= np.quantile(field, draw(st.sampled_from([0, 0, 0.05, 0.4, 0.6, 0.97])))
    options = {
        "channel_axis": -1,
        "method": draw(st.sampled_from(METHODS)),
        "compactness": draw(st.sampled_from([None, None, 1e-3, 1e5])),
        "spacing": draw(st.none() | st.tuples(*[st.sampled_from([1, 0.3, 40])] * ndim)),
        "tile_shape": draw(st.none() | st.tuples(*[st.integers(32, 50)] * ndim)),
    }
    if image.dtype.kind == "f" and draw(st.booleans()):
        image[~valid, -1] = draw(st.sampled_from([np.nan, np.inf, -np.inf]))
    elif not valid.all():
        options["mask"] = valid
    pieces, least = ndimage.label(valid)[0], draw(st.sampled_from([1, 1, 2, 5, 50]))
    if (large := valid & (np.bincount(pieces.ravel()) >= least)[pieces]).any():
        valid, options["min_island"] = large, least
    if draw(st.integers(0, 3)) == 0:
        chunks = tuple(draw(st.integers(17, 70)) for _ in shape)
        image = da.from_array(image, (*chunks, draw(st.sampled_from([2, -1]))))
    least, most = islands(valid), int(valid.sum())
    count = draw(st.integers(least, most) | st.integers(least, min(least + 60, most)))
    return image, valid, count, options


@search
@given(cases())
def test_fuzzy_slic(case):
    image, valid, count, options = case
    assert_contract(fuzzy_slic(image, count, **options), count, valid)


@search
@given(cases())
def test_the_count_as_it_falls(case):
    image, valid, count, options = case
    labels = fuzzy_slic(image, count, exact=False, **options)
    assert_contract(labels, int(labels.max()), valid)


@search
@given(cases(), st.floats(0, 1))
def test_what_derives_from_superpixels(case, share):
    image, valid, count, options = case
    superpixels = segment(image, count, **options)
    fewer = round(islands(valid) + share * (count - islands(valid)))
    merged = superpixels.merge_to(fewer)
    assert_contract(merged.labels, fewer, valid)
    assume(count * fewer < 10**7)
    assert purity(np.asarray(superpixels.labels), np.asarray(merged.labels)) == 1
    np.testing.assert_array_equal(merged.features()["size"], sizes(np.asarray(merged.labels)))
    confidence = np.asarray(merged.confidence)
    assert ((confidence >= 0) & (confidence <= valid)).all()


@search
@given(cases(), st.integers(1, 5))
def test_exact_count_of_any_labels(case, classes):
    image, valid, count, options = case
    labels = np.random.default_rng(count).integers(-2, classes - 2, valid.shape)
    assert_contract(exact_count(lambda *_: labels, image, count, **options), count, valid)


@pytest.mark.parametrize("method", ["paper", "adaptive"])
def test_every_count_of_a_small_image(method):
    image, _ = scene((9, 11), noise=0.1)
    for count in range(1, image.size + 1):
        assert_contract(fuzzy_slic(image, count, method=method), count)
        pixels = np.arange(1, 100).reshape(9, 11)
        assert_contract(onion_peel(pixels, image, count, method=method), count)


@pytest.mark.parametrize("count", [500, 2000, 3000])
def test_islands_that_are_left_out_of_tiles_take_nothing_from_the_count(count):
    rng = np.random.default_rng(1)
    mask = rng.random((96, 120)) < np.linspace(0.25, 0.95, 120)
    pieces = ndimage.label(mask)[0]
    valid = mask & (np.bincount(pieces.ravel()) >= 40)[pieces]
    image, pixels = rng.random(mask.shape), np.arange(mask.size).reshape(mask.shape) + 1
    options = {"mask": mask, "min_island": 40, "tile_shape": (32, 40), "method": "adaptive"}
    assert_contract(fuzzy_slic(image, count, **options), count, valid)
    assert_contract(onion_peel(pixels, image, count, **options), count, valid)


def test_a_wrong_count_is_an_error(monkeypatch):
    monkeypatch.setattr(pipeline, "merge_cheapest", lambda *_: np.empty((0, 2), np.int32))
    with pytest.raises(RuntimeError, match="came out where 9 were wanted"):
        fuzzy_slic(scene((40, 40))[0], 9)


@pytest.mark.parametrize("colour", [(0, 0, 255), (255, 0, 0), (0, 200, 90)])
@pytest.mark.parametrize("length", [1, 6, 12])
def test_a_flat_colour_image_with_one_mark(colour, length):
    image = np.full((70, 50, 3), 30, np.uint8)
    image[17 : 17 + length, 26] = colour
    assert_contract(fuzzy_slic(image, 6), 6)
