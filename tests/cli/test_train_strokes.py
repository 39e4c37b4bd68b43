"""How ``train`` pairs strokes with images, and names and numbers their classes."""

from pathlib import Path

import numpy as np
import pytest
import tifffile

from napari_fuzzyslic import Classifier, io
from napari_fuzzyslic._classify.pairing import paired
from napari_fuzzyslic.io._masks import rasters

BANDS = np.repeat([[0, 1, 2]], 30, 1).repeat(40, 0)


def picture(name, east=None):
    pixels = np.random.default_rng(0).normal(40 + 70 * BANDS, 5).astype(np.uint8)
    if east is None:
        return tifffile.imwrite(name, pixels)
    rasterio = pytest.importorskip("rasterio")
    place = {"crs": "EPSG:32633", "transform": rasterio.Affine(1, 0, east, 0, -1, 40)}
    with rasterio.open(name, "w", width=90, height=40, count=1, dtype="uint8", **place) as file:
        file.write(pixels, 1)


def table(name, classes, east=0):
    """Write a column of points in each band, but for those whose class is None."""
    rows = [
        f"{east + 15 + 30 * band},{y},{value}"
        for band, value in enumerate(classes)
        for y in range(2, 40, 4)
        if value is not None
    ]
    Path(name).write_text("\n".join(["x,y,class", *rows]))


def warnings_of(done):
    return [line for line in done.err.splitlines() if "Compiling" not in line]


def names_by_band(run, image="a.tif"):
    run(f"classify m.json {image} out.tif")
    found = io.read_image("out.tif")
    return [(int(value), found.classes[value]) for value in found.pixels[20, 15::30]]


@pytest.mark.parametrize(
    ("images", "strokes", "wanted"),
    [
        ("s1.tif s10.tif s2.tif", "s10_gt.png s1_gt.png s2_gt.png", [1, 0, 2]),
        ("a.ome.tif a_b.ome.tif", "p/a_b_roi.zip p/a_roi.zip", [1, 0]),
        ("raw_02.tif raw_10.tif", "mask10.tif mask2.tif", [1, 0]),
        ("ann/ct.nii.gz bob/ct.nii.gz", "bob/a.seg.nrrd ann/a.seg.nrrd", [1, 0]),
        ("may.tif june.tif", "survey.gpkg may.gpkg", [1, 0]),
        ("left.tif right.tif", "2.tif 1.tif", [0, 1]),
        ("a.tif a.tif", "a_cells.tif a_glass.tif", [0, 1]),
        ("s1_dapi_z3.tif s2_dapi_z7.tif", "s2_mask.tif s1_mask.tif", [1, 0]),
        ("ctrl.tif ctrlB.tif", "ctrlBMask.tif ctrlMask.tif", [1, 0]),
        ("gfp+.tif gfp-.tif", "gfp-_gt.tif gfp+_gt.tif", [1, 0]),
        ("a.tif b.tif", "all.gpkg", [0, 0]),
    ],
)
def test_pairs(images, strokes, wanted):
    assert paired(images.split(), strokes.split()) == wanted


def test_strokes_that_are_named_after_another_image_are_refused():
    with pytest.raises(ValueError, match=r"named after w3\.tif, and no image after w4_gt\.tif"):
        paired(["w1.tif", "w3.tif"], ["w1_gt.tif", "w4_gt.tif"])


def test_a_pair_that_was_left_over_is_warned_of(caplog):
    assert paired(["ctrl.tif", "drug.tif"], ["ctrl_gt.tif", "wt_gt.tif"]) == [0, 1]
    assert caplog.messages[0].endswith("though the names differ: drug.tif with wt_gt.tif")


def test_the_command_pairs_by_name(run):
    picture("a.tif")
    tifffile.imwrite("b.tif", tifffile.imread("a.tif")[:, ::-1])
    table("a_points.csv", "pqr")
    table("b_points.csv", "rqp")
    assert not warnings_of(run("train a.tif b.tif m.json --strokes b_points.csv a_points.csv -q"))
    assert names_by_band(run) == [(1, "p"), (2, "q"), (3, "r")]


@pytest.mark.parametrize(
    ("codes", "names", "wanted"),
    [
        ((50, 10, 20), "p,q,r", [(50, "r"), (10, "p"), (20, "q")]),
        ((0, 1, 2), "p,q,r", [(3, "p"), (1, "q"), (2, "r")]),
        ((1, 2, 4), "p,q,r,s", [(1, "p"), (2, "q"), (4, "s")]),
        ((0, 1, 2), "p,q", [(3, "0"), (1, "p"), (2, "q")]),
        ((110100, 7, 110200), "", [(8, "110100"), (7, "7"), (9, "110200")]),
        (("Ice", "bog", "mud"), "mud,ice", [(2, "ice"), (3, "bog"), (1, "mud")]),
    ],
)
def test_names_follow_the_codes(run, codes, names, wanted):
    picture("a.tif")
    table("a.csv", codes)
    run(f"train a.tif m.json --strokes a.csv {names and '--names'} {names}")
    assert names_by_band(run) == wanted


def test_names_and_colours_follow_the_values_of_a_raster(run):
    picture("a.tif")
    tifffile.imwrite("s.tif", (10 * (BANDS + 1) * (np.arange(40) == 9)[:, None]).astype(np.uint8))
    run("train a.tif m.json --strokes s.tif --names p,q,r --colours #000001,#000002,#000003")
    assert names_by_band(run) == [(10, "p"), (20, "q"), (30, "r")]
    assert Classifier.load("m.json").colours[20] == "#000002"


def line_of(values):
    """A stroke across the bands, with a value for each."""
    return (np.take(values, BANDS) * (np.arange(40) == 9)[:, None]).astype(np.int32)


@pytest.mark.parametrize("small", [2**24, 0])
def test_long_codes_of_rasters_become_names(run, monkeypatch, small):
    monkeypatch.setattr(rasters, "_SMALL", small)
    picture("a.tif")
    tifffile.imwrite("p.tif", line_of([110100, 0, 110200]))
    tifffile.imwrite("q.tif", line_of([0, 1, 110200]))
    done = run("train a.tif a.tif m.json --strokes p.tif q.tif")
    assert "the code 110100 is class 1" in done.err
    assert names_by_band(run) == [(1, "110100"), (3, "1"), (2, "110200")]


def test_a_large_raster_is_checked_too(run, monkeypatch):
    monkeypatch.setattr(rasters, "_SMALL", 0)
    picture("a.tif")
    strokes = np.kron(line_of([85, 255, 255]), np.ones((3, 3), np.int32))
    strokes[27, 0] = 170
    tifffile.imwrite("s.tif", strokes)
    said = warnings_of(run("train a.tif m.json --strokes s.tif -q"))
    assert len(said) == 2
    assert "contrast was stretched" in said[0]
    assert "the class '170' is left out" in said[1]


def segments(name, values, names):
    """Write a stroke across the bands as 3D Slicer does, with names for the values from 1."""
    header = {f"Segment{at}_Name": text for at, text in enumerate(names)}
    header |= {f"Segment{at}_LabelValue": at + 1 for at in range(len(names))}
    pytest.importorskip("nrrd").write(name, line_of(values), header, index_order="C")


def test_named_values_are_matched_by_name(run):
    picture("a.tif")
    segments("p.seg.nrrd", [1, 2, 0], ["air", "fat"])
    segments("q.seg.nrrd", [2, 3, 1], ["bone", "air", "fat"])
    assert not warnings_of(run("train a.tif a.tif m.json --strokes p.seg.nrrd q.seg.nrrd -q"))
    assert names_by_band(run) == [(1, "air"), (2, "fat"), (3, "bone")]
    done = run("train a.tif n.json --strokes p.seg.nrrd --names fat,air", 1)
    assert "list them as the strokes do (air, fat)" in done.err
    run("train a.tif n.json --strokes p.seg.nrrd --names gas,fat")
    assert Classifier.load("n.json").names == {1: "gas", 2: "fat"}


def test_training_tells_what_each_class_was_taught_from(run):
    picture("a.tif")
    table("p.csv", ["ice", "bog", None])
    table("q.csv", ["ice", None, None])
    said = run("train a.tif a.tif m.json --strokes p.csv q.csv").err
    assert "ice: taught from 20 pixels" in said
    assert "bog: taught from 10 pixels" in said


def test_a_name_that_no_stroke_has_is_warned_of(run):
    picture("a.tif")
    table("a.csv", ["ice", "bog", None])
    done = run("train a.tif m.json --strokes a.csv --names ice,bog,mud")
    assert "the class 'mud' is left out" in done.err


def test_a_later_files_code_is_not_given_to_a_name(run):
    picture("a.tif")
    table("p.csv", ["ice", 0, None])
    table("q.csv", [None, None, 1])
    run("train a.tif a.tif m.json --strokes p.csv q.csv")
    assert names_by_band(run) == [(3, "ice"), (2, "0"), (1, "1")]


def test_one_survey_for_several_maps(run):
    for name, east in {"a.tif": 1000, "b.tif": 1060, "c.tif": 9000}.items():
        picture(name, east)
    table("s.csv", ["ice", "bog", None, None, "mud", None, "sea"], 1000)
    said = warnings_of(run("train c.tif a.tif b.tif m.json --strokes s.csv -q"))
    assert len(said) == 2
    assert "c.tif, where no stroke lies" in said[0]
    assert said[1].endswith("lie off the image: all 10 of 'sea'")
    assert [name for _, name in names_by_band(run)] == ["ice", "bog", "mud"]
    assert "none of its shapes" in run("train c.tif c.tif n.json --strokes s.csv", 1).err
