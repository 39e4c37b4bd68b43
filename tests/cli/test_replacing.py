"""--overwrite replaces what the package computed, and nothing else."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pyogrio
import pytest
import rasterio
import tifffile

from napari_fuzzyslic import Classifier, io
from napari_fuzzyslic._measure.table import MEASURES

CLASSES = np.repeat([[1, 2]], 30, 1).repeat(40, 0).astype(np.uint8)
PIXELS = np.random.default_rng(0).normal(CLASSES * 80, 10).astype(np.uint8)
ALL = f"--measures {','.join(MEASURES)}"
SEGMENT = "segment a.tif out.tif -n 4"
CLASSIFY = "classify m.json a.tif out.tif"


@pytest.fixture(autouse=True)
def trained(run):
    place = {"crs": "EPSG:32632", "transform": rasterio.Affine(10, 0, 5e5, 0, -10, 5e6)}
    for name in ("a.tif", "b.tif"):
        with rasterio.open(name, "w", "GTiff", 60, 40, 1, dtype="uint8", **place) as file:
            file.write(PIXELS, 1)
    tifffile.imwrite("strokes.tif", CLASSES * (np.arange(40) % 20 == 10)[:, None])
    run("train a.tif m.json --strokes strokes.tif")


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def assert_refused(run, line, name):
    before = contents()
    assert f"{name}: fuzzyslic did not write this" in run(f"{line} --overwrite", 1).err
    assert contents() == before


@pytest.mark.parametrize(
    "line",
    [
        f"{SEGMENT} --features --polygons --overlay {ALL}",
        f"segment a.tif out.zarr -n 4 --features t.parquet --polygons p.gpkg {ALL}",
        f"segment v.npy out.nii.gz -n 4 --axes TZYX --features --polygons p.gpkg {ALL}",
        "segment v.npy out.nii -n 4 --axes TZYX --per-slice --features --polygons p.json",
        f"{CLASSIFY} --areas --objects --polygons --probabilities --object-labels {ALL}",
        "classify m.json a.tif out.zarr --probabilities --polygons p.gpkg --regions strokes.tif",
        "classify m.json a.tif b.tif out/ --areas all.csv --objects all.parquet",
        "train a.tif new.json --strokes strokes.tif",
    ],
)
def test_a_command_runs_again_over_its_own_outputs(run, line):
    np.save("v.npy", np.broadcast_to(PIXELS, (2, 5, 40, 60)))
    run(line)
    assert "exists already" in run(line, 1).err
    assert "wrote" in run(f"{line} --overwrite").err


@pytest.mark.parametrize(
    ("line", "name"),
    [
        (f"{SEGMENT} --features", "out.csv"),
        (f"{SEGMENT} --features t.parquet", "t.parquet"),
        (f"{SEGMENT} --polygons", "out.geojson"),
        (f"{SEGMENT} --polygons p.gpkg", "p.gpkg"),
        (f"{SEGMENT} --overlay", "out.png"),
        (CLASSIFY, "out.tif"),
        (f"{CLASSIFY} --areas", "out_areas.csv"),
        (f"{CLASSIFY} --object-labels", "out_objects.tif"),
        (f"{CLASSIFY} --probabilities", "out_probabilities.tif"),
        ("classify m.json a.tif b.tif out/ --areas all.csv", "all.csv"),
        ("train a.tif new.json --strokes strokes.tif", "new.json"),
    ],
)
def test_an_unrelated_file_is_kept_at_every_output(run, line, name):
    Path(name).write_text('{"notes": "a week of work"}')
    assert_refused(run, line, name)


@pytest.mark.parametrize("name", ["out.tif", "out.zarr"])
@pytest.mark.parametrize("settings", [None, {"per_slice": False, "napari_role": "annotation"}])
def test_labels_that_we_only_wrote_are_kept(run, name, settings):
    io.write_labels(name, CLASSES, settings=settings)
    assert_refused(run, f"segment a.tif {name} -n 4", name)


def test_a_store_is_kept_once_labels_were_added_to_it(run):
    run(line := "segment a.tif out.zarr -n 4")
    io.write_labels("out.zarr/labels/mine", CLASSES)
    assert_refused(run, line, "out.zarr")


@pytest.mark.parametrize("indent", [None, 2])
def test_polygons_that_another_program_saved_are_kept(run, indent):
    run(line := f"{SEGMENT} --polygons")
    path = Path("out.geojson")
    path.write_text(json.dumps(json.loads(path.read_text()), indent=indent))
    assert_refused(run, line, path)


@pytest.mark.parametrize(
    "edit",
    [
        "INSERT INTO gpkg_contents (table_name, data_type) VALUES ('roads', 'features')",
        "ALTER TABLE polygons ADD COLUMN checked TEXT",
        "ALTER TABLE polygons ADD COLUMN class TEXT",
    ],
)
@pytest.mark.parametrize("journal", ["DELETE", "WAL"])
def test_a_geopackage_with_additions_is_kept_even_while_it_is_open(run, edit, journal):
    run(line := f"{SEGMENT} --polygons p.gpkg")
    with closing(sqlite3.connect("p.gpkg")) as database:
        database.executescript(f"PRAGMA journal_mode = {journal}; {edit}")
        assert_refused(run, line, "p.gpkg")


@pytest.mark.parametrize("name", ["p.gpkg", "p.geojson"])
def test_polygons_to_which_gdal_added_one_are_kept(run, name):
    run(line := f"{SEGMENT} --polygons {name}")
    about, _, shapes, values = pyogrio.raw.read(name, max_features=1)
    how = {key: about[key] for key in ("crs", "geometry_type")}
    layer = pyogrio.list_layers(name)[0, 0]
    pyogrio.raw.write(name, shapes, values, about["fields"], layer=layer, append=True, **how)
    assert pyogrio.read_info(name)["features"] == 5
    assert_refused(run, line, name)


def test_a_geopackage_is_replaced_if_it_was_only_read_or_has_no_time_of_writing(run):
    run(line := f"{SEGMENT} --polygons p.gpkg --overwrite")
    pyogrio.raw.read("p.gpkg")
    run(line)
    with closing(sqlite3.connect("p.gpkg")) as database:
        database.executescript("UPDATE gpkg_contents SET description = ''")
    assert "wrote" in run(line).err


@pytest.mark.parametrize("column", ["verdict", "class", "region", "length", "unit", "mean_score"])
@pytest.mark.parametrize("name", ["t.csv", "t.parquet"])
def test_a_table_with_a_further_column_is_kept(run, name, column):
    run(line := f"{SEGMENT} --features {name}")
    table = (pd.read_csv if name == "t.csv" else pd.read_parquet)(name)
    io.write_features(name, table.assign(**{column: "good"}), overwrite=True)
    assert_refused(run, line, name)


def test_a_table_that_a_spreadsheet_saved_is_kept(run):
    run(line := f"{SEGMENT} --features")
    pd.read_csv("out.csv").to_csv("out.csv", index=False)
    assert_refused(run, line, "out.csv")


def test_a_file_that_appears_during_the_work_is_kept(run, monkeypatch):
    apply = Classifier._apply

    def slowly(*arguments):
        Path("out.tif").write_text("mine")
        return apply(*arguments)

    monkeypatch.setattr(Classifier, "_apply", slowly)
    assert "did not write" in run(f"{CLASSIFY} --overwrite", 1).err
    assert Path("out.tif").read_text() == "mine"


def test_the_library_replaces_any_file_that_it_is_told_to(run):
    Path("notes.json").write_text("{}")
    Classifier.load("m.json").save("notes.json", overwrite=True)
    assert Path("notes.json").read_text() == Path("m.json").read_text()
