"""Outputs of format version 1, which every later release must open. Never write them again."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import zarr
from numpy.testing import assert_array_equal

from napari_fuzzyslic.io import read_image

FOLDER = Path(__file__).with_name("format_1")
LABELS = np.arange(48).reshape(2, 4, 6) // 3
SETTINGS = {"n_segments": 15, "method": "adaptive"}


@pytest.mark.parametrize("name", ["volume.tif", "volume.zarr"])
def test_volume(name):
    image = read_image(FOLDER / name)
    assert (image.axes, image.spacing, image.unit) == ("ZYX", (2, 0.5, 0.5), "micrometer")
    assert (image.is_labels, image.settings) == (True, SETTINGS)
    assert_array_equal(image.pixels, LABELS)


@pytest.mark.parametrize("name", ["map.tif", "map.zarr"])
def test_map(name):
    pytest.importorskip("rasterio")
    image = read_image(FOLDER / name)
    assert image.georeference.transform == (10, 0, 500_000, 0, -10, 5_000_000)
    assert ("32633" in image.georeference.crs, image.settings) == (True, SETTINGS)
    assert_array_equal(image.pixels, LABELS[0])


def test_a_later_format_is_refused_by_name(tmp_path):
    copy = shutil.copytree(FOLDER / "volume.zarr", tmp_path / "later.zarr")
    zarr.open_group(copy).attrs["napari_fuzzyslic"] = {"format_version": 2}
    with pytest.raises(ValueError, match=r"format version 2.*upgrade"):
        read_image(copy)
