"""Tables, polygons with their values, and class maps, as other programs read them."""

import json
import sqlite3
from contextlib import closing
from dataclasses import replace
from xml.etree import ElementTree

import dask.array as da
import numpy as np
import pandas as pd
import PIL.Image
import pytest
import shapely
import zarr
from numpy.testing import assert_array_equal
from ome_zarr_models import v05
from scipy import ndimage

from napari_fuzzyslic.io import (
    Georeference,
    Image,
    read_image,
    write_features,
    write_labels,
    write_polygons,
)
from napari_fuzzyslic.io._writers.legend import default_colours

pyogrio = pytest.importorskip("pyogrio")
rasterio = pytest.importorskip("rasterio")
pytest.importorskip("rasterio.shutil")

LABELS = np.repeat([[1, 2, 3]], 4, axis=0).repeat(2, axis=1)
PLACE = Georeference(crs="EPSG:32633", transform=(10, 0, 500_000, 0, -10, 5_000_000))
MAP = Image(LABELS, "YX", georeference=PLACE)
LEGEND = {"classes": {1: "water", 3: '<forêt> & "co"'}, "colours": {1: "#0000FF"}}
both_formats = pytest.mark.parametrize("name", ["a.gpkg", "a.geojson"])


@pytest.fixture
def table():
    columns = {"label": [3, 1, 2], "size": [8, 8, 8], "mean_µ": [0.5, np.nan, 2.5]}
    table = pd.DataFrame({**columns, "class": [3, 1, 1], "edge": [True, True, False]})
    table.attrs["units"] = {"size": "pixel", "gone": "meter"}
    return table


def through_gdal(path):
    meta, _, shapes, columns = pyogrio.raw.read(path)
    return meta, shapes, pd.DataFrame(dict(zip(meta["fields"], columns, strict=True)))


def test_gdal_reads_a_csvs_columns_as_numbers(tmp_path, table):
    write_features(tmp_path / "a.csv", table.assign(note="7"), MAP)
    rows = through_gdal(tmp_path / "a.csv")[2]
    pd.testing.assert_frame_equal(rows, table.assign(note="7"))


def test_parquet_keeps_record_and_units(tmp_path, table):
    parquet = pytest.importorskip("pyarrow.parquet")
    write_features(tmp_path / "a.parquet", table[::-1], settings={"n": 3})
    again, schema = (
        pd.read_parquet(tmp_path / "a.parquet"),
        parquet.read_schema(tmp_path / "a.parquet"),
    )
    pd.testing.assert_frame_equal(again, table[::-1].reset_index(drop=True))
    record = json.loads(schema.metadata[b"napari_fuzzyslic"])
    assert (record["settings"], record["units"]) == ({"n": 3}, {"size": "pixel"})
    assert again.attrs == {"units": {"size": "pixel"}, "napari_fuzzyslic": record}
    assert schema.field("size").metadata == {b"unit": b"pixel"}
    assert "gone" in table.attrs["units"]


@both_formats
def test_polygons_carry_the_table_and_the_class(tmp_path, table, name):
    write_polygons(tmp_path / name, LABELS, MAP, table=table, **LEGEND)
    meta, shapes, rows = through_gdal(tmp_path / name)
    assert meta["crs"] == "EPSG:32633"
    assert shapely.from_wkb(shapes[1]).bounds == (500_020, 4_999_960, 500_040, 5_000_000)
    expected = table.sort_values("label", ignore_index=True)
    pd.testing.assert_frame_equal(rows[table.columns], expected, check_dtype=False)
    assert [rows[column].dtype.kind for column in table] == list("iifib")
    assert list(rows["class_name"]) == ["water", "water", LEGEND["classes"][3]]


@both_formats
def test_rows_are_found_by_frame_and_may_be_missing(tmp_path, name):
    labels = np.stack([np.stack([LABELS, LABELS])] * 2)
    table = pd.DataFrame({"t": [0, 1], "label": [2, 2], "size": [5, 6], "kind": ["a", "b"]})
    write_polygons(tmp_path / name, labels, Image(labels, "TZYX", georeference=PLACE), table=table)
    rows = through_gdal(tmp_path / name)[2]
    known = rows.dropna(subset="size")[["t", "z", "label", "size", "kind"]]
    assert known.to_numpy().tolist() == [[t, z, 2, 5 + t, "ab"[t]] for t in (0, 1) for z in (0, 1)]
    assert (len(rows), rows["kind"].isna().sum()) == (12, 8)
    with pytest.raises(ValueError, match="one row for each label"):
        write_polygons(tmp_path / f"b{name}", LABELS, table=table)


@both_formats
def test_no_column_is_lost_to_another_of_its_name(tmp_path, name):
    names = ["mean_a", "mean_A", "fid", "geom", "name", "x\"'; DROP TABLE polygons"]
    table = pd.DataFrame({"label": [1], **{name: [10.0 + i] for i, name in enumerate(names)}})
    write_polygons(tmp_path / name, LABELS.clip(max=1), MAP, table=table)
    assert through_gdal(tmp_path / name)[2].iloc[0, 1:7].tolist() == [10, 11, 12, 13, 14, 15]


@both_formats
def test_a_map_without_a_crs_is_not_taken_for_degrees(tmp_path, caplog, name):
    write_polygons(tmp_path / name, LABELS, replace(MAP, georeference=replace(PLACE, crs=None)))
    assert "no CRS" in caplog.text
    assert not rasterio.CRS.from_user_input(through_gdal(tmp_path / name)[0]["crs"]).is_geographic


def test_a_geopackage_in_many_batches(tmp_path, monkeypatch):
    monkeypatch.setattr("napari_fuzzyslic.io._writers.geopackage._BATCH_BYTES", 10_000)
    monkeypatch.setattr("napari_fuzzyslic.io._writers.outlines._GROUP", 512)
    monkeypatch.setattr("napari_fuzzyslic.io._windows._BATCH", 1)
    rows, columns = np.indices((300, 280))
    labels = ((rows + columns // 9) // 13 * 50 + columns // 11) * 37 % 701
    path = tmp_path / "yes!; no" / "a.gpkg"
    path.parent.mkdir()
    write_polygons(path, da.from_array(labels, 256), settings={"n": 7})
    _, shapes, table = through_gdal(path.rename(tmp_path / "a.gpkg"))
    values, counts = np.unique(labels[labels > 0], return_counts=True)
    assert_array_equal(table["label"], values)
    assert_array_equal(shapely.area(shapely.from_wkb(shapes)), counts)
    assert shapely.is_valid(shapely.from_wkb(shapes)).all()
    with closing(sqlite3.connect(tmp_path / "a.gpkg")) as database:
        assert database.execute("SELECT count() FROM rtree_polygons_geom").fetchone()[0] == len(
            values
        )
        contents = "SELECT min_x, min_y, max_x, max_y, srs_id FROM gpkg_contents"
        assert database.execute(contents).fetchone() == (0, 0, 280, 300, -1)
    record = pyogrio.read_info(tmp_path / "a.gpkg")["dataset_metadata"]["napari_fuzzyslic"]
    assert json.loads(record)["settings"] == {"n": 7}


def test_a_geopackage_of_nothing_still_has_its_columns(tmp_path, table):
    write_polygons(tmp_path / "a.gpkg", 0 * LABELS, MAP, table=table)
    rows = through_gdal(tmp_path / "a.gpkg")[2]
    assert (len(rows), list(rows)) == (0, list(table))


@pytest.mark.parametrize("seed", range(5))
def test_a_class_map_gives_a_polygon_for_each_patch(tmp_path, seed):
    classes = np.random.default_rng(seed).choice([0, 1, 3], (40, 50), p=(0.1, 0.6, 0.3))
    write_polygons(tmp_path / "a.gpkg", classes, **LEGEND)
    _, shapes, rows = through_gdal(tmp_path / "a.gpkg")
    assert shapely.is_valid(shapely.from_wkb(shapes)).all()
    for value, name in LEGEND["classes"].items():
        sizes = np.bincount(ndimage.label(classes == value)[0].ravel())[1:]
        areas = shapely.area(shapely.from_wkb(shapes[rows["class_name"] == name]))
        assert sorted(areas) == sorted(sizes)


def test_qupath_gets_measurements_and_classes(tmp_path, table):
    write_polygons(tmp_path / "a.geojson", LABELS, table=table[:2], **LEGEND)
    features = json.loads((tmp_path / "a.geojson").read_text())["features"]
    first, second, third = (feature["properties"] for feature in features)
    assert first["classification"] == {"name": "water", "color": [0, 0, 255]}
    assert (first["measurements"], third["measurements"]) == (
        {"size": 8},
        {"size": 8, "mean_µ": 0.5},
    )
    assert "#" + bytes(third["classification"]["color"]).hex() == default_colours([3])[3]
    assert "classification" not in second


def test_qupath_gets_classes_that_are_given_by_name(tmp_path):
    table = pd.DataFrame({"label": [1, 2, 3], "class": ["water", "reed", "reed"], "v": np.inf})
    write_polygons(tmp_path / "a.geojson", LABELS, table=table, **LEGEND)
    features = json.loads((tmp_path / "a.geojson").read_text())["features"]
    water, reed, again = (feature["properties"]["classification"] for feature in features)
    assert (water, reed["name"]) == ({"name": "water", "color": [0, 0, 255]}, "reed")
    assert reed == again


@pytest.mark.parametrize("dates", [1, 3])
def test_gdal_finds_a_class_maps_place_names_and_colours(tmp_path, dates):
    labels = np.squeeze([LABELS] * dates)
    image = Image(labels, "TYX"[-labels.ndim :], georeference=PLACE)
    write_labels(tmp_path / "a.tif", labels, image, **LEGEND)
    rasterio.shutil.copy(tmp_path / "a.tif", tmp_path / "a.vrt", driver="VRT")
    with rasterio.open(tmp_path / "a.tif") as file:
        assert (file.crs, tuple(file.transform)[:6], file.nodata) == (PLACE.crs, PLACE.transform, 0)
        assert file.colormap(1)[1] == (0, 0, 255, 255)
        assert_array_equal(file.read(dates), LABELS)
    bands = ElementTree.parse(tmp_path / "a.vrt").findall("VRTRasterBand")
    names = [category.text for category in bands[-1].iter("Category")]
    assert names == [None, "water", None, LEGEND["classes"][3]]
    write_labels(tmp_path / "a.tif", labels, image, overwrite=True)
    assert not (tmp_path / "a.tif.aux.xml").exists()


def test_pillow_finds_a_class_maps_colours(tmp_path):
    write_labels(tmp_path / "a.tif", LABELS, **LEGEND)
    with PIL.Image.open(tmp_path / "a.tif") as file:
        assert_array_equal(file, LABELS)
        assert file.convert("RGB").getpixel((0, 0)) == (0, 0, 255)


def test_ome_zarr_has_a_class_maps_names_and_colours(tmp_path):
    write_labels(tmp_path / "a.zarr", LABELS, **LEGEND)
    found = v05.ImageLabel.from_zarr(zarr.open_group(tmp_path / "a.zarr", mode="r"))
    legend = found.ome_attributes.image_label
    assert (legend.colors[0].label_value, tuple(legend.colors[0].rgba)) == (1, (0, 0, 255, 255))
    assert {p.label_value: p.name for p in legend.properties} == LEGEND["classes"]


@pytest.mark.parametrize(
    ("labels", "legend", "message"),
    [
        (LABELS * 100, LEGEND, "holds 300, which is not among its classes"),
        (LABELS, {"classes": ["a"]}, "give a dict by class number"),
        (LABELS, {"classes": {"a": 1}}, "whole numbers"),
        (LABELS, {"colours": {1: "red"}}, "such as '#"),
    ],
)
def test_a_legend_that_does_not_fit(tmp_path, labels, legend, message):
    with pytest.raises((TypeError, ValueError), match=message):
        write_labels(tmp_path / "a.tif", labels, **legend)


@pytest.mark.parametrize("name", ["a.tif", "map.tif", "a.zarr", "a.nii.gz"])
@pytest.mark.parametrize("last", [3, 300, 70_000])
def test_a_class_map_is_read_back_whole(tmp_path, name, last):
    pytest.importorskip("nibabel")
    labels, names = np.where(LABELS == 3, last, LABELS - 1), {1: "water", last: "<é>\n"}
    image = MAP if name == "map.tif" else Image(labels, "YX", spacing=(2, 3), unit="mm")
    write_labels(tmp_path / name, labels, image, classes=names, colours={1: "#0000FF"})
    again = read_image(tmp_path / name)
    assert (again.classes, again.colours) == (names, {1: "#0000ff"} | default_colours([last]))
    assert again.spacing == ((10, 10) if image is MAP else (2, 3))
    assert_array_equal(again.pixels, labels)
