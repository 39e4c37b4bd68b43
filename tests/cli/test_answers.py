"""Batches of class maps with one table, and the assessment of a map."""

import json
import shutil
from argparse import Namespace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio
import tifffile
import zarr

from napari_fuzzyslic import io
from napari_fuzzyslic.cli._resuming import flags_checksum

CLASSES = np.repeat([[1, 2, 1, 2]], 30, 1).repeat(80, 0).astype(np.uint8)
STROKES = CLASSES * (np.arange(80) % 50 == 20)[:, None]


def pixels(*leading):
    return np.random.default_rng(0).normal(CLASSES * 80, 10, (*leading, 80, 120)).astype(np.uint8)


@pytest.fixture
def trained(run):
    tifffile.imwrite("a.tif", pixels())
    tifffile.imwrite("strokes.tif", STROKES)
    run("train a.tif m.json --strokes strokes.tif --names dark,=bright")


def test_scenes_and_frames_share_one_table(run, trained):
    with tifffile.TiffWriter("wells.tif", ome=True) as file:
        file.write(pixels(), metadata={"axes": "YX", "Name": "A/1"})
        file.write(pixels()[:9, :9], metadata={"axes": "YX", "Name": "thumbnail"})
        file.write(pixels(2), metadata={"axes": "TYX", "Name": "B/2"})
    run("classify m.json wells.tif a.tif out --series all --areas all.csv --objects all.parquet")
    names = sorted(path.name for path in Path("out").iterdir())
    assert names == ["a_classes.tif", "wells_A_1_classes.tif", "wells_B_2_classes.tif"]
    for table in (pd.read_csv("all.csv", keep_default_na=False), pd.read_parquet("all.parquet")):
        sizes = table.groupby(list(table.columns[:5]), sort=False)["size"].sum()
        assert sizes.index.names == ["file", "series", "series_name", "frame", "t"]
        assert sizes.index.tolist() == [
            ("wells.tif", 0, "A/1", 0, 0),
            ("wells.tif", 2, "B/2", 0, 0),
            ("wells.tif", 2, "B/2", 1, 1),
            ("a.tif", 0, "", 0, 0),
        ]
        assert (sizes == CLASSES.size).all()
    assert "'=bright" in Path("all.csv").read_text()
    assert "need a folder" in run("classify m.json wells.tif one.tif --series all", 1).err
    run("segment wells.tif parts/ --series all -n 4")
    assert len(list(Path("parts").iterdir())) == 2


@pytest.mark.parametrize("ending", ["tif", "zarr"])
def test_a_batch_resumes_and_its_table_is_whole(run, trained, ending):
    Path("b.tif").write_bytes(b"II*\0 damaged")
    tifffile.imwrite("c.tif", pixels()[:50])
    line = f"classify m.json ?.tif out/ --format {ending} --objects all.csv --probabilities"
    assert "1 of 3 inputs failed" in run(line, 1).err
    assert pd.read_csv("all.csv")["file"].unique().tolist() == ["a.tif", "c.tif"]
    tifffile.imwrite("b.tif", pixels()[:40])
    assert "all.csv: it exists already" in run(line, 1).err
    assert run(f"{line} --skip-existing").err.count("skipped") == 2
    resumed = Path("all.csv").read_text()
    run(f"{line} --overwrite")
    assert resumed == Path("all.csv").read_text()
    assert io.read_image(f"out/b_classes_probabilities.{ending}").channel_names == (
        "dark",
        "=bright",
    )


def test_resuming_keeps_what_belongs_to_another_run(run, trained):
    tifffile.imwrite("b.tif", pixels())
    tifffile.imwrite("c.tif", pixels())
    run("classify m.json a.tif b.tif out/ --areas all.csv")
    line = "classify m.json a.tif c.tif out/ --skip-existing"
    assert "all.csv: it exists already" in run(f"{line} --areas all.csv", 1).err
    assert "other flags" in run(f"{line} --normalize", 1).err
    run("train a.tif m.json --strokes strokes.tif --names x,y --overwrite")
    assert "another classifier" in run(line, 1).err
    assert "skipped" not in run(f"{line} --overwrite").err


def test_a_table_of_mixed_units_says_so(run, trained):
    tifffile.imwrite("b.tif", pixels(), imagej=True, resolution=(2, 2), metadata={"unit": "um"})
    assert "different units" in run("classify m.json a.tif b.tif out/ --areas all.csv").err
    assert pd.read_csv("all.csv")["unit"].unique().tolist() == ["pixel", "micrometer"]


def test_assess_prints_text_or_json(run, trained):
    run("classify m.json a.tif map.tif")
    Path("p.csv").write_text("x,y,kind\n5,5,dark\n6,5,dark\n40,5,dark\n45,9,=bright\n500,5,dark\n")
    done = run("assess map.tif p.csv --field kind --json")
    found = json.loads(done.out)
    assert (found["accuracy"], found["outside"], found["confusion"]) == (0.75, 1, [[2, 1], [0, 1]])
    assert found["classes"][0]["estimated_area"] == pytest.approx(0.75 * CLASSES.size, rel=0.02)
    assert "1 of the 5 points" in done.err
    assert "0.7500" in run("assess map.tif p.csv --field kind").out
    tifffile.imwrite("bare.tif", CLASSES.astype(np.float32))
    assert "same names" in run("assess bare.tif p.csv --field kind", 1).err
    assert "0.7500" in run("assess bare.tif p.csv --field kind --names dark,=bright").out
    done = run("assess map.tif bare.tif --json")
    assert (json.loads(done.out)["weighted_accuracy"], done.err) == (None, "")


def test_strokes_are_recognised_though_trained_in_blocks(run, monkeypatch):
    monkeypatch.setattr("napari_fuzzyslic._classify.feature_cache._PIXELS", {2: 48**2})
    monkeypatch.setattr("napari_fuzzyslic._classify.blocks.SINGLE_BLOCK_PIXELS", 0)
    tifffile.imwrite("a.tif", pixels())
    tifffile.imwrite("strokes.tif", STROKES)
    run("train a.tif m.json --strokes strokes.tif")
    run("classify m.json a.tif map.tif")
    assert "trained on" in run("assess map.tif strokes.tif").err


def test_evaluate_places_the_truth(run):
    def write(name, values, west, size=10):
        place = io.Georeference(crs="EPSG:32633", transform=(size, 0, west, 0, -size, 5e6))
        io.write_labels(name, values, io.Image(values, "YX", georeference=place))

    write("labels.tif", CLASSES, 500_000)
    write("part.tif", CLASSES[::2, 14::2], 500_140, 20)
    write("far.tif", CLASSES, 600_000)
    assert json.loads(run("evaluate labels.tif part.tif --json").out)["ASA"] == 1
    assert "wholly elsewhere" in run("evaluate labels.tif far.tif", 1).err


def write_wells(path, *wells):
    def feature(name, left, right):
        ring = [[left, 0], [right, 0], [right, 80], [left, 80], [left, 0]]
        geometry = {"type": "Polygon", "coordinates": [ring]}
        return {"type": "Feature", "properties": {"name": name}, "geometry": geometry}

    features = [feature(*well) for well in wells]
    Path(path).write_text(json.dumps({"type": "FeatureCollection", "features": features}))


@pytest.mark.parametrize("ending", ["tif", "zarr", "nii.gz"])
def test_a_resumed_batch_measures_as_a_fresh_one(run, trained, ending):
    with tifffile.TiffWriter("wells.tif", ome=True) as file:
        file.write(pixels(), metadata={"axes": "YX"})
        file.write(pixels(2), metadata={"axes": "TYX"})
    tifffile.imwrite("mask.tif", np.uint8(np.indices(CLASSES.shape)[1] % 50 > 4))
    write_wells("r.geojson", ("007", 0, 60), ("B", 60, 120))
    line = (
        f"classify m.json wells.tif out/ --format {ending} --series all --areas a.csv --objects "
        "o.csv --classes 2 --split --sieve 9 --regions r.geojson --object-labels --probabilities "
        "--mask mask.tif --measures texture --skip-existing"
    )
    run(line)
    fresh = [Path(name).read_text() for name in ("a.csv", "o.csv")]
    assert run(line).err.count("skipped") == 2
    assert [Path(name).read_text() for name in ("a.csv", "o.csv")] == fresh
    labels = io.read_image(min(Path("out").glob("*_objects.*"))).pixels
    rows = pd.read_csv("o.csv").query("series == 0")
    assert rows["size"].tolist() == np.bincount(labels.ravel())[1:].tolist()
    write_wells("r.geojson", ("007", 0, 50), ("B", 50, 120))
    assert "another mask or regions" in run(line, 1).err


@pytest.mark.parametrize("is_large", [False, True])
def test_resuming_tells_apart_two_inputs_of_one_name(run, trained, monkeypatch, is_large):
    if is_large:
        monkeypatch.setattr("napari_fuzzyslic.cli._resuming._MOST", 100)
    Path("plate").mkdir()
    tifffile.imwrite("plate/a.tif", pixels()[:, ::-1])
    run("classify m.json a.tif out/")
    assert "skipped" in run("classify m.json a.tif out/ --skip-existing").err
    assert "another input" in run("classify m.json plate/a.tif out/ --skip-existing", 1).err


def test_a_table_of_an_earlier_map_is_not_taken_for_done(run, trained):
    run("classify m.json a.tif out/ --areas")
    assert "skipped" in run("classify m.json a.tif out/ --skip-existing").err
    run("classify m.json a.tif out/ --sieve 9 --overwrite")
    line = "classify m.json a.tif out/ --sieve 9 --areas --skip-existing"
    assert "later than a file beside it" in run(line, 1).err
    assert "wrote" in run(f"{line} --overwrite").err


def test_resuming_drops_no_rows_of_the_earlier_table(run, trained):
    tifffile.imwrite("b.tif", pixels())
    line = "classify m.json ?.tif out/ --areas all.csv --skip-existing"
    run(line)
    earlier = Path("all.csv").read_text()
    tifffile.imwrite("c.tif", pixels())
    assert "kept as it was" in run(f"{line} --sieve 9", 1).err
    assert Path("all.csv").read_text() == earlier


def test_a_table_of_maps_in_two_systems_says_so(run, trained):
    for zone in (32, 33):
        place = {"crs": f"EPSG:326{zone}", "transform": rasterio.Affine(10, 0, 5e5, 0, -10, 5e6)}
        with rasterio.open(f"{zone}.tif", "w", "GTiff", 120, 80, 1, dtype="uint8", **place) as file:
            file.write(pixels(1))
    assert "column 'crs'" in run("classify m.json 3?.tif out/ --objects all.csv").err
    assert pd.read_csv("all.csv")["crs"].unique().tolist() == ["EPSG:32632", "EPSG:32633"]


def test_warnings_of_a_quiet_batch_name_their_input(run, trained):
    tifffile.imwrite("b.tif", pixels()[:, :50])
    write_wells("r.geojson", ("A", 0, 60), ("B", 60, 120))
    (line,) = run("classify m.json ?.tif out/ --regions r.geojson -q").err.splitlines()
    assert line.startswith("warning: b.tif: the regions r.geojson: left out 1 of 2")


def test_wrong_regions_are_refused_before_the_work(run, trained, monkeypatch):
    monkeypatch.delattr("napari_fuzzyslic.Classifier._apply")
    assert "no such file" in run("classify m.json a.tif out/ --regions r.geojson", 1).err
    assert "give --regions too" in run("classify m.json a.tif out/ --region-field x", 1).err


def test_names_go_to_the_codes_of_a_map_from_elsewhere(run):
    tifffile.imwrite("map.tif", 10 * CLASSES)
    Path("p.csv").write_text("x,y,class\n5,5,dark\n40,5,bright\n")
    assert json.loads(run("assess map.tif p.csv --names dark,bright --json").out)["accuracy"] == 1
    assert "the values 10, 20" in run("assess map.tif p.csv --names dark,bright,grey", 1).err


@pytest.mark.parametrize("ending", ["tif", "zarr"])
def test_a_map_of_a_coarser_level_is_assessed_in_the_finest_pixels(run, trained, ending):
    with tifffile.TiffWriter("slide.tif", ome=True) as file:
        file.write(pixels().repeat(2, 0).repeat(2, 1), subifds=1, tile=(64, 64))
        file.write(pixels(), subfiletype=1, tile=(64, 64))
    run(f"classify m.json slide.tif map.{ending} --level 1")
    Path("p.csv").write_text("x,y,class\n40,5,dark\n80,5,=bright\n200,150,=bright\n")
    found = json.loads(run(f"assess map.{ending} p.csv --json").out)
    assert (found["accuracy"], found["outside"]) == (1, 0)


@pytest.mark.parametrize("name", ["mask.zarr", "mask.tif"])
def test_resuming_notices_a_change_at_the_end_of_a_mask(run, trained, monkeypatch, name):
    monkeypatch.setattr("napari_fuzzyslic.cli._resuming._MOST", 100)
    mask, line = np.ones(CLASSES.shape, np.uint8), f"classify m.json a.tif out/ --mask {name}"
    write = tifffile.imwrite if name.endswith("tif") else zarr.save_array
    write(name, mask)
    run(line)
    assert "skipped" in run(f"{line} --skip-existing").err
    mask[-9:] = 0
    shutil.rmtree(name, ignore_errors=True)
    write(name, mask)
    assert "another mask" in run(f"{line} --skip-existing", 1).err


def test_the_table_of_a_shapefile_is_part_of_its_checksum(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("r.shp").write_bytes(b"outlines")
    found = set()
    for names in (b"A B", b"B A"):
        Path("r.dbf").write_bytes(names)
        found.add(flags_checksum(Namespace(regions="r.shp")))
    assert len(found) == 2


def test_the_sources_of_a_mosaic_are_part_of_its_checksum(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("m.vrt").write_text(
        '<VRTDataset rasterXSize="8" rasterYSize="8"><VRTRasterBand dataType="Byte" band="1">'
        '<SimpleSource><SourceFilename relativeToVRT="1">part.tif</SourceFilename>'
        "<SourceBand>1</SourceBand></SimpleSource></VRTRasterBand></VRTDataset>"
    )
    found = set()
    for value in (0, 1):
        tifffile.imwrite("part.tif", np.full((8, 8), value, np.uint8))
        found.add(flags_checksum(Namespace(mask="m.vrt")))
    assert len(found) == 2


def test_the_places_of_chunks_are_part_of_a_checksum(tmp_path):
    found = set()
    for rows in (np.s_[:32], np.s_[32:]):
        path = tmp_path / "m.zarr"
        zarr.create_array(path, shape=(64, 64), chunks=(32, 32), dtype="u1", overwrite=True)[
            rows
        ] = 1
        found.add(flags_checksum(Namespace(mask=str(path))))
    assert len(found) == 2
