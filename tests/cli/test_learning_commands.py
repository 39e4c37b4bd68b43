import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile

from napari_fuzzyslic import Classifier, io

CLASSES = np.repeat([[1, 2, 1, 2]], 30, 1).repeat(80, 0)


def picture(name, seed=0, resolution=2):
    pixels = np.random.default_rng(seed).normal(CLASSES * 80, 10).astype(np.uint8)
    tifffile.imwrite(
        name, pixels, imagej=True, resolution=(resolution,) * 2, metadata={"unit": "um"}
    )


def shapes(name, boxes, **more):
    features = [
        {
            "type": "Feature",
            "properties": {"kind": kind},
            "geometry": {
                "type": "Polygon",
                "coordinates": [[[a, b], [c, b], [c, d], [a, d], [a, b]]],
            },
        }
        for kind, (a, b, c, d) in boxes.items()
    ]
    Path(name).write_text(json.dumps({"type": "FeatureCollection", "features": features, **more}))


@pytest.fixture
def trained(run):
    picture("a.tif")
    tifffile.imwrite("strokes.tif", (CLASSES * (np.arange(80) == 40)[:, None]).astype(np.uint8))
    done = run(
        "train a.tif m.json --strokes strokes.tif --names dark,bright --colours #000000,#ffffff"
    )
    assert "1 (dark), 2 (bright)" in done.err


def test_many_files_are_classified_and_one_that_does_not_fit_is_named(run, trained):
    picture("b.tif", 1)
    picture("coarse.tif", resolution=0.1)
    done = run(
        "classify m.json a.tif coarse.tif b.tif out/ --areas --classes bright --min-size 99", 1
    )
    assert "coarse.tif has a pixel size of 10 x 10 micrometer" in done.err
    assert "--spacing" in done.err
    assert not list(Path("out").glob("coarse*"))
    found = io.read_image("out/b_classes.tif")
    assert np.mean(found.pixels == CLASSES) > 0.99
    assert (found.classes, found.colours[2]) == ({1: "dark", 2: "bright"}, "#ffffff")
    assert found.spacing == (0.5, 0.5)
    np.testing.assert_array_equal(found.pixels, Classifier.load("m.json").apply("b.tif").image)
    assert pd.read_csv("out/b_classes_areas.csv")["physical_size"].sum() == CLASSES.size / 4
    assert pd.read_csv("out/b_classes_objects.csv")["class_name"].tolist() == ["bright"] * 2


def test_polygons_of_several_images_share_their_names(run, monkeypatch):
    monkeypatch.setattr("napari_fuzzyslic._classify.feature_cache._PIXELS", {2: 48**2})
    monkeypatch.setattr("napari_fuzzyslic._classify.blocks.SINGLE_BLOCK_PIXELS", 0)
    picture("a.tif")
    picture("b.tif", 1)
    shapes("a.geojson", {"light": (92, 50, 118, 70)})
    shapes("b.geojson", {"dark": (2, 5, 28, 40)})
    run("train a.tif b.tif m.json --strokes a.geojson b.geojson --field kind --size 2um")
    classifier = Classifier.load("m.json")
    assert (classifier.names, classifier.settings["size"]) == ({1: "light", 2: "dark"}, 2)
    run("classify m.json b.tif out.zarr")
    assert np.mean(io.read_image("out.zarr").pixels == 3 - CLASSES) > 0.97
    assert "give one for each image" in run("train a.tif b.tif n.json --strokes a.geojson", 1).err


def test_a_map_goes_to_a_geopackage(run):
    pyogrio, rasterio = pytest.importorskip("pyogrio"), pytest.importorskip("rasterio")
    profile = {"width": 120, "height": 80, "count": 1, "dtype": "uint8", "crs": "EPSG:32633"}
    place = rasterio.Affine(10, 0, 500_000, 0, -10, 800)
    with rasterio.open("a.tif", "w", transform=place, **profile) as file:
        file.write(np.random.default_rng(0).normal(CLASSES * 80, 5).astype(np.uint8), 1)
    boxes = {"sand": (500_320, 100, 500_580, 700), "water": (500_020, 100, 500_280, 700)}
    shapes("s.geojson", boxes, crs={"type": "name", "properties": {"name": "EPSG:32633"}})
    run("train a.tif m.json --strokes s.geojson")
    run("classify m.json a.tif out.tif --polygons out.gpkg --min-size 100")
    meta, _, _, columns = pyogrio.raw.read("out.gpkg")
    table = dict(zip(meta["fields"], columns, strict=True))
    assert meta["crs"] == "EPSG:32633"
    assert table["class_name"].tolist() == ["water", "sand"] * 2
    np.testing.assert_allclose(table["ground_area"], 240_000, rtol=0.03)


def test_mistakes_harm_nothing(run, trained):
    picture("b.tif")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    for arguments, status, message in [
        ("train a.tif b.tif --strokes strokes.tif", 2, "does not end in .json"),
        ("train a.tif m.json --strokes strokes.tif", 1, "exists already"),
        ("train a.tif n.json --strokes b.tif", 1, "different values"),
        ("classify a.tif b.tif out.tif", 1, "a.tif: this is not a classifier"),
        ("classify m.json a.tif b.tif --overwrite", 1, "did not write"),
        ("classify m.json a.tif out.tif --polygons m.json --overwrite", 1, "would change an input"),
        ("classify m.json a.tif out.tif --classes sea", 1, "no class 'sea'"),
    ]:
        assert message in run(arguments, status).err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_objects_are_sieved_split_labelled_and_grouped(run, trained):
    shapes("wells.geojson", {"=A1": (0, 0, 60, 80), "B1": (60, 0, 120, 80)})
    run(
        "classify m.json a.tif map.tif --classes bright --diameter 30um --sieve 50 --areas "
        "--objects --object-labels --polygons --regions wells.geojson --region-field kind"
    )
    objects, labels = pd.read_csv("map_objects.csv"), tifffile.imread("map_objects.tif")
    assert objects["size"].tolist() == np.bincount(labels.ravel())[1:].tolist()
    assert objects["region"].tolist() == ["'=A1", "B1"]
    assert pd.read_csv("map_areas.csv")["region"].tolist() == ["'=A1", "'=A1", "B1", "B1"]
    assert io.read_image("map.tif").settings["sieve"] == 50
    assert "--diameter is 0.1" in run("classify m.json a.tif b.tif --diameter 0.1um", 1).err
