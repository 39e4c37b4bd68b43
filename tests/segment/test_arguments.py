"""Bad arguments are refused by name."""

import pickle
from dataclasses import replace

import dask.array as da
import numpy as np
import pytest

from napari_fuzzyslic import PAPER, exact_count, fuzzy_slic, onion_peel
from napari_fuzzyslic._utils.errors import AdviceError, TooManyIslandsError

IMAGE = np.zeros((10, 12))


@pytest.mark.parametrize(
    ("name", "values"),
    {
        "n_segments": [0, -3, 121, 2.5, "7", True, 10**12, 10**400],
        "compactness": [0, -1, np.nan, np.inf, "high"],
        "method": ["slic", None, 3],
        "exact": ["yes", None],
        "channel_axis": [2, -3, "last", 0, 1.0],
        "rgb": [True, "yes", None],
        "spacing": [(0, 1), (1,), (1, 1, 1), 2, (np.nan, 1), (1e-9, 1), "ab"],
        "mask": [np.ones((3, 3)), np.zeros((10, 12)), np.full((10, 12), "x")],
        "min_island": [0, 1.5, 121],
        "tile_shape": [(0, 5), (64,), 64, (64.5, 64)],
        "workers": [0, -1, 1.5],
        "progress": [True],
        "image": [
            np.zeros(9),
            np.zeros((2,) * 5),
            np.zeros((0, 5)),
            IMAGE + 1j,
            IMAGE + np.nan,
            "cells.tif",
            None,
        ],
    }.items(),
)
def test_fuzzy_slic(name, values):
    for value in values:
        with pytest.raises((ValueError, TypeError), match=rf"{name}.*;|;.*{name}"):
            fuzzy_slic(**{"image": IMAGE, "n_segments": 4, name: value})


@pytest.mark.parametrize("arguments", [{"size": 0}, {"size": "3"}, {"size": 3, "n_segments": 3}])
def test_size(arguments):
    with pytest.raises((ValueError, TypeError), match="size"):
        fuzzy_slic(IMAGE, **arguments)


def test_limits_are_met_before_any_work():
    with pytest.raises(ValueError, match="5000 channels"):
        fuzzy_slic(np.broadcast_to(0, (10**5, 10**5, 5000)), channel_axis=-1)
    with pytest.raises(ValueError, match="tile_shape"):
        fuzzy_slic(np.broadcast_to(0, (10**5, 10**5)), tile_shape=(10**5, 10**5))


@pytest.mark.parametrize(
    "changes",
    [{"candidates": 9}, {"t": 1}, {"p": -1}, {"q": 0}, {"oversampling": 0.5}, {"peeling": "x"}],
    ids=str,
)
def test_method(changes):
    with pytest.raises(ValueError, match=rf"\b{next(iter(changes))}\b"):
        replace(PAPER, **changes)


def test_peeling():
    labels = np.ones((10, 12), int)
    with pytest.raises(TypeError, match="labels has the dtype"):
        onion_peel(IMAGE, IMAGE, 1)
    with pytest.raises(ValueError, match="labels has the shape"):
        onion_peel(labels[:5], IMAGE, 1)
    with pytest.raises(ValueError, match=r"n_segments is 2.*only 1 connected.*exact_count"):
        onion_peel(labels, IMAGE, 2)
    with pytest.raises(TypeError, match="n_segments"):
        onion_peel(labels, IMAGE, None)
    with pytest.raises(TypeError, match="segmenter"):
        exact_count(labels, IMAGE, 2)
    with pytest.raises(ValueError, match="n_segments is 121"):
        exact_count(lambda *_: labels, IMAGE, 121)


@pytest.mark.parametrize("name", ["image", "mask"])
def test_chunks_of_unknown_size(name):
    unknown = da.ones(IMAGE.shape).map_blocks(np.copy, chunks=((np.nan,), (12,)))
    with pytest.raises(ValueError, match=f"{name} has chunks.*compute_chunk_sizes"):
        fuzzy_slic(**{"image": IMAGE, "n_segments": 4, name: unknown})


@pytest.mark.parametrize("shape", [(1, 1, 1, 30, 40), (1, 30, 40, 1), (1, 5, 1, 30, 40)])
@pytest.mark.parametrize("kind", [np.asarray, da.from_array])
def test_spare_axes_of_length_one_are_kept_in_the_result(shape, kind):
    image = np.random.default_rng(0).random(shape)
    plain, mask = image.squeeze(), image > 0.02
    expected = fuzzy_slic(plain, 6, mask=mask.squeeze(), spacing=plain.shape, min_island=9)
    for own, spacing in ((mask, shape), (mask.squeeze(), plain.shape)):
        labels = fuzzy_slic(kind(image), 6, mask=own, spacing=spacing, min_island=9)
        np.testing.assert_array_equal(labels, expected.reshape(shape), strict=True)


def test_an_error_can_be_worded_for_other_controls():
    with pytest.raises(TooManyIslandsError) as caught:
        fuzzy_slic(IMAGE, 2, mask=np.indices(IMAGE.shape)[1] % 2)
    error = pickle.loads(pickle.dumps(caught.value))
    assert (str(error), error.facts) == (str(caught.value), {"islands": 6, "wanted": 2})
    text = error.text_with({"n_segments": "the count", "min_island": None})
    assert text.endswith("but the count is 2; raise the count to at least 6")
    assert str(AdviceError("{name} is bad", name="{size}")) == "{size} is bad"
