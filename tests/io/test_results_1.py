"""Class maps, tables and polygons of format version 1. Never write them again."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from napari_fuzzyslic.io import Georeference, Image, read_classes, read_image

FOLDER = Path(__file__).with_name("results_1")
LABELS = np.arange(24).reshape(4, 6) // 8 + 1
NAMES = {1: "water", 2: "forêt", 3: "town"}
COLOURS = {1: "#2b83ba", 2: "#1a9641", 3: "#d7191c"}
TRANSFORM = (10, 0, 500_000, 0, -10, 5_000_000)


def opened(name):
    image = read_image(FOLDER / name)
    assert (image.classes, image.colours) == (NAMES, COLOURS)
    assert (image.is_labels, image.settings) == (True, {"n_segments": 3})
    return image


@pytest.mark.parametrize("name", ["classes.tif", "classes.zarr"])
def test_class_map(name):
    image = opened(name)
    assert (image.spacing, image.unit) == ((0.5, 0.25), "micrometer")
    assert_array_equal(image.pixels, LABELS)


def test_georeferenced_class_map():
    pytest.importorskip("rasterio")
    image = opened("map.tif")
    assert image.georeference.transform == TRANSFORM
    assert_array_equal(image.pixels, LABELS)


def test_nifti():
    pytest.importorskip("nibabel")
    image = opened("scan.nii.gz")
    assert_allclose(image.affine[:3], [(0, -0.5, 0, 90), (0.25, 0, 0, -120), (0, 0, 2, 35)])
    assert_array_equal(image.pixels, [LABELS, LABELS[::-1]])


def test_parquet():
    pytest.importorskip("pyarrow")
    table = pd.read_parquet(FOLDER / "table.parquet")
    assert table.to_numpy().tolist() == [[1, 800, 3], [2, 800, 1], [3, 800, 2]]
    assert table.attrs["units"] == {"ground_area": "meter^2"}
    assert table.attrs["napari_fuzzyslic"]["format_version"] == 1


@pytest.mark.parametrize("name", ["map.gpkg", "map.geojson"])
def test_polygons(tmp_path, name):
    pytest.importorskip("pyogrio")
    image = Image(LABELS, "YX", georeference=Georeference(crs="EPSG:32633", transform=TRANSFORM))
    classes, _ = read_classes(shutil.copy(FOLDER / name, tmp_path), image, field="class")
    assert_array_equal(classes, np.take([0, 3, 1, 2], LABELS))
