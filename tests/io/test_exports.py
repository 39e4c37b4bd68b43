import csv
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import PIL.Image
import pytest
import shapely
from shapely.geometry import shape

from napari_fuzzyslic.io import (
    Georeference,
    Image,
    _windows,
    write_features,
    write_overlay,
    write_polygons,
)

HALVES = np.repeat([[1, 2]], 4, axis=0).repeat(3, axis=1)


@pytest.fixture
def polygons(tmp_path):
    def write(labels, image=None):
        write_polygons(tmp_path / "out.geojson", labels, image, overwrite=True)
        return json.loads((tmp_path / "out.geojson").read_text())

    return write


def assert_exact(features, labels):
    assert [f["properties"]["label"] for f in features] == np.unique(labels[labels > 0]).tolist()
    rows, columns = np.indices(labels.shape) + 0.5
    for feature in features:
        region, outline = labels == feature["properties"]["label"], shape(feature["geometry"])
        assert outline.is_valid, shapely.is_valid_reason(outline)
        assert outline.area == region.sum()
        assert (shapely.contains_xy(outline, columns, rows) == region).all()


@pytest.mark.parametrize("seed", range(20))
def test_outlines_are_valid_and_exact_on_noise(polygons, seed):
    labels = np.random.default_rng(seed).choice(3, (14, 17), p=(0.15, 0.7, 0.15))
    assert_exact(polygons(labels)["features"], labels)


def test_nested_rings_across_batches(polygons, monkeypatch):
    monkeypatch.setattr(_windows, "_BATCH", 1)
    labels = np.abs(np.indices((300, 512)) - 256).max(axis=0) // 40 % 2
    assert_exact(polygons(labels)["features"], labels)
    assert polygons(0 * labels)["features"] == []


def test_qupath_gets_planes_and_pixels_of_the_finest_level(polygons):
    labels = np.stack([HALVES, HALVES])
    image = Image(labels, "ZYX", level=1, level_shapes=((2, 8, 12), (2, 4, 6)))
    last = polygons(labels, image)["features"][-1]
    assert shape(last["geometry"]).bounds == (6, 0, 12, 8)
    assert last["geometry"]["plane"] == {"c": -1, "z": 1, "t": 0}
    assert last["properties"] == {"label": 2, "z": 1, "objectType": "detection", "name": "2"}


@pytest.mark.parametrize(
    "how",
    [
        {"transform": (10, 0, 100, 0, -10, 500)},
        {"control_points": ((0, 0, 100, 500, 0), (4, 0, 100, 460, 0), (0, 6, 160, 500, 0))},
    ],
)
def test_qgis_gets_map_coordinates(polygons, how):
    pytest.importorskip("rasterio")
    place = Georeference(crs="EPSG:32633", **how)
    document = polygons(HALVES, Image(HALVES, "YX", georeference=place))
    outline = shape(document["features"][1]["geometry"])
    assert document["crs"]["properties"]["name"] == "EPSG:32633"
    assert outline.bounds == pytest.approx((130, 460, 160, 500))
    assert outline.exterior.is_ccw
    degrees = Image(HALVES, "YX", georeference=replace(place, crs="EPSG:4326"))
    assert "crs" not in polygons(HALVES, degrees)


def test_text_in_a_table_stays_text(tmp_path):
    table = pd.DataFrame({"=1+1": [-2], "mean_µ;=A1": [0.5], "note": ["@x"]})
    write_features(tmp_path / "out.csv", table)
    lines = (tmp_path / "out.csv").read_text(encoding="utf-8-sig").splitlines()
    rows = list(csv.reader(lines, quoting=csv.QUOTE_NONNUMERIC))
    assert rows == [["'=1+1", "mean_µ;=A1", "note"], [-2, 0.5, "'@x"]]
    assert table["note"][0] == "@x"


@pytest.mark.parametrize("channels", [1, 2, 5])
def test_overlay_shows_boundaries_and_hides_label_0(tmp_path, channels):
    labels, pixels = HALVES.copy(), np.dstack([HALVES * 1000.0] * channels)
    labels[0], pixels[0] = 0, np.nan
    write_overlay(tmp_path / "out.png", labels, Image(pixels, "YXC"), settings={"n": 2})
    with PIL.Image.open(tmp_path / "out.png") as file:
        picture, record = np.asarray(file), json.loads(file.text["napari_fuzzyslic"])
    assert picture.shape == (512, 768, 4)
    assert picture[300, 383:386, :3].tolist() == [[0, 0, 0], [0, 40, 200], [255, 255, 255]]
    assert picture[127:129, 0, 3].tolist() == [0, 255]
    assert record["settings"] == {"n": 2}


def test_what_is_not_an_array_or_an_image_is_refused_by_name(tmp_path):
    with pytest.raises(TypeError, match="labels is a list"):
        write_polygons(tmp_path / "out.geojson", HALVES.tolist())
    with pytest.raises(TypeError, match="image is a ndarray"):
        write_overlay(tmp_path / "out.png", HALVES, HALVES)
