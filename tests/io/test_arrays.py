"""Axes and channels of arrays that come from no file."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from napari_fuzzyslic.io import Image
from napari_fuzzyslic.io._metadata.axes import guess_axes
from napari_fuzzyslic.io._metadata.channels import with_channels
from napari_fuzzyslic.io._metadata.interpret import from_array


@pytest.mark.parametrize(
    ("shape", "names", "axes", "assumed"),
    [
        ((30, 40), None, "YX", False),
        ((5, 30, 40), None, "ZYX", True),
        ((120, 110, 6), None, "YXC", True),
        ((20, 20, 6), None, "ZYX", True),
        ((6, 3, 30, 40), None, "ZCYX", True),
        ((1, 9, 30, 40), ["time", "Band", "lon", "lat"], ".CXY", False),
        ((9, 30, 40), ["whatever", "y", "x"], "ZYX", True),
    ],
)
def test_guesses(shape, names, axes, assumed):
    assert guess_axes(shape, names) == (axes, assumed)


def test_an_array_is_put_in_order(noise):
    data = noise((2, 1, 9, 8))
    image = from_array(data)
    assert_array_equal(image.pixels, data[:, 0].transpose(1, 2, 0))
    assert (image.axes, image.stored_axes, image.channel_names) == ("YXC", "C.YX", ("0", "1"))
    note = pickle.loads(pickle.dumps(image.notes[0]))
    assert ("--axes" in note, "--axes" in note.fact) == (True, False)


def test_chosen_channels_keep_their_metadata(noise):
    facts = {"nodata": (0, None, 9), "scales": (1, 2, 3), "offsets": (0, 0, 5)}
    image = Image(noise((8, 9, 3)), "YXC", rgb=True, **facts)
    blue = with_channels(image, ["blue"])
    assert_array_equal(blue.pixels, image.pixels[..., 2])
    assert (blue.axes, blue.rgb, blue.nodata, blue.scales) == ("YX", False, (9,), (3,))
    assert np.shares_memory(with_channels(image, [0, 1, 2]).pixels, image.pixels)
