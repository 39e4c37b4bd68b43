"""Split objects, their labels, results by region, and the sieve."""

import json
from dataclasses import replace

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import tifffile
from scipy import ndimage

from napari_fuzzyslic import Classifier, ClassMap, io, segment
from napari_fuzzyslic._measure import frames
from napari_fuzzyslic._measure.basins import ObjectModel
from napari_fuzzyslic._measure.sieve import sieved
from napari_fuzzyslic._measure.splitting import find_basins, merge_basins
from napari_fuzzyslic._utils.progress import no_progress


def balls(shape, centres, radius, spacing=1):
    points = np.moveaxis(np.indices(shape), 0, -1) * spacing
    return np.any([np.linalg.norm(points - centre, axis=-1) < radius for centre in centres], 0)


def mapped(inside, pixels=None, **calibration):
    if pixels is None:
        pixels = np.random.default_rng(0).normal(ndimage.gaussian_filter(1.0 * inside, 1), 0.05)
    source = io.Image(pixels, "ZYX"[-inside.ndim :], **calibration)
    return ClassMap(1 + inside.astype(np.uint8), source, ["field", "cell"])


def blobs(shape, sigma=3):
    return ndimage.gaussian_filter(np.random.default_rng(1).normal(size=shape), sigma)


def box(name, left, top, right, bottom):
    ring = [[left, top], [right, top], [right, bottom], [left, bottom], [left, top]]
    geometry = {"type": "Polygon", "coordinates": [ring]}
    return {"type": "Feature", "geometry": geometry, "properties": {"name": name}}


TRIPLES = balls((150, 90), [(y, x) for y in (20, 55, 90, 125) for x in (25, 43, 61)], 11)


@pytest.mark.parametrize("diameter", [None, 11, "11um", "22px"])
def test_touching_discs_are_split(diameter):
    found = mapped(TRIPLES, spacing=(0.5, 0.5), unit="micrometer")
    labels = found.object_labels("cell", split=True, diameter=diameter)
    table = found.objects("cell", split=True, diameter=diameter)
    assert np.array_equal(labels > 0, TRIPLES)
    assert table["size"].tolist() == np.bincount(labels.ravel())[1:].tolist()
    assert len(table) == 12
    assert table["size"].between(320, 390).all()


@pytest.mark.parametrize("diameter", [None, 20])
def test_balls_are_split_along_a_coarse_axis(diameter):
    inside = balls((20, 40, 70), [(18, 20, 18), (35, 20, 18), (27, 20, 52)], 10, (3, 1, 1))
    found = mapped(inside, spacing=(3, 1, 1))
    assert len(found.objects("cell")) == 2
    assert len(found.objects("cell", split=True, diameter=diameter)) == 3


def test_dark_lines_split_a_sheet_whose_outline_shows_nothing():
    inside = np.pad(np.ones((90, 120), bool), 15)
    y, x = np.indices(inside.shape) % 30
    pixels = inside * (1 - 0.8 * ((abs(y - 15) < 2) | (abs(x - 15) < 2)))
    assert len(mapped(inside, pixels).objects("cell", split=True, diameter=34)) == 12


@pytest.mark.parametrize("diameter", [None, 12, 30])
@pytest.mark.parametrize("shape", ["rod", "ellipse", "disc"])
def test_single_objects_stay_whole_and_are_not_warned_of(shape, diameter, caplog):
    y, x = np.indices((240, 240)) % 120 - 60
    along, across = 0.8 * x + 0.6 * y, 0.8 * y - 0.6 * x
    inside = {
        "rod": np.hypot(np.maximum(abs(along) - 42, 0), across) < 6,
        "ellipse": np.hypot(along / 4, across) < 9,
        "disc": np.hypot(along, across) < 25,
    }[shape]
    assert len(mapped(inside).objects("cell", split=True, diameter=diameter)) == 4
    assert len(mapped(inside).objects("cell")) == 4
    assert "touch" not in caplog.text


@pytest.mark.parametrize("classes", ["cell", None])
def test_an_unsplit_count_warns_of_clumps(classes, caplog):
    mapped(TRIPLES).objects(classes, split=True)
    mapped(TRIPLES).objects("field")
    assert "touch" not in caplog.text
    mapped(TRIPLES).objects(classes)
    assert "4 patches that were checked look like 12 objects; use split" in caplog.text


def test_the_background_stays_whole_unless_it_is_chosen():
    assert mapped(TRIPLES).objects(split=True)["class"].tolist() == [1] + [2] * 12


@pytest.mark.parametrize("inside", [np.zeros((9, 9)), np.ones((9, 9)), np.eye(1), np.eye(1, 9)])
@pytest.mark.parametrize("value", [0, np.nan])
def test_maps_with_nothing_to_split(inside, value):
    found = mapped(inside > 0, np.full(inside.shape, value))
    assert np.array_equal(found.object_labels("cell", split=True), inside)
    assert np.array_equal(found.object_labels("cell"), inside)


@pytest.mark.parametrize(("shape", "spacing"), [((150, 170), (1, 1)), ((40, 70, 70), (2, 1, 1))])
@pytest.mark.parametrize("lazy", [False, True])
def test_tiles_change_neither_objects_nor_the_sieve(shape, spacing, lazy):
    pixels = blobs(shape) / blobs(shape).std()
    classes = np.digitize(pixels, [-1.5, -0.3, 0.2])
    whole = frames.Frame(frames.volume(pixels)[..., None], frames.volume(classes), spacing)
    tiled = replace(whole, tile=(32, 32, 32))
    if lazy:
        arrays = (da.from_array(each, 45) for each in (whole.pixels, whole.labels))
        tiled = frames.Frame(*arrays, spacing, tile=tiled.tile)
    models = {3: ObjectModel(5, np.ones(1), np.full(1, 0.4))}

    def split(frame):
        basins = find_basins(frame, models, [1], no_progress)
        return basins.draw(merge_basins(basins.graph, models, frame.steps, no_progress)[1] + 1)

    assert np.array_equal(np.asarray(split(tiled)), labels := split(whole))
    assert labels.max() > ndimage.label(classes == 3)[1] + ndimage.label(classes == 1)[1]
    assert (sieved(tiled, 30, no_progress) == sieved(whole, 30, no_progress)).all()


def test_a_lazy_map_stays_lazy_and_gives_the_same(monkeypatch):
    inside = np.tile(TRIPLES, (6, 9))
    found, regions = mapped(inside), np.indices(inside.shape)[1] // 270
    monkeypatch.setattr("napari_fuzzyslic._segment.frames.IN_MEMORY", 1000)
    source = io.Image(da.from_array(found.source.pixels, 200), "YX")
    lazy, steps = ClassMap(da.from_array(found.image, 300), source, found.names), []
    labels = lazy.object_labels(2, split=True, progress=lambda done, stage: steps.append(done))
    assert isinstance(labels, da.Array)
    assert isinstance(lazy.sieve(9).image, da.Array)
    assert np.array_equal(labels.compute(), found.object_labels(2, split=True))
    assert labels.max() == 12 * 54
    assert len(steps) > 4
    assert steps == sorted(steps)
    pd.testing.assert_frame_equal(lazy.areas(regions=regions), found.areas(regions=regions))


def test_saved_labels_rows_and_polygons_agree(tmp_path):
    paths = mapped(TRIPLES).save(
        tmp_path / "a.tif",
        classes="cell",
        split=True,
        regions=[box("top", 0, 0, 90, 40)],
        objects=True,
        polygons=True,
        object_labels=True,
    )
    assert paths[3].name == "a_objects.tif"
    sizes = np.bincount(tifffile.imread(paths[3]).ravel())[1:].tolist()
    assert len(sizes) == 12
    assert pd.read_csv(paths[1])["size"].tolist() == sizes
    rows = [each["properties"] for each in json.loads(paths[2].read_text())["features"]]
    assert [row["label"] for row in rows] == [*range(1, 13)]
    assert [row.get("region") for row in rows] == ["top"] * 3 + [None] * 9


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"diameter": 5}, "add split"),
        ({"split": True, "diameter": -1}, "diameter"),
        ({"split": True, "diameter": "5um"}, "give diameter in pixels"),
        ({"regions": [box("far", 900, 900, 990, 990)]}, "none of its shapes"),
        ({"regions": [box("a", 0, 0, 9, 9)], "region_field": "plot"}, "its fields: name"),
        ({"region_field": "plot"}, "give regions"),
        ({"regions": 1 + TRIPLES, "region_field": "plot"}, "leave out region_field"),
        ({"split": True, "diameter": 500}, "only 150 across"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises((ValueError, OSError), match=message):
        mapped(TRIPLES).objects("cell", **options)


def test_regions_hold_for_every_frame_and_keep_their_names():
    series = np.stack([TRIPLES, np.zeros_like(TRIPLES)]) + 1
    found = ClassMap(series, io.Image(series, "TYX"), ["field", "cell"])
    wells = [box("well 2", 0, 0, 90, 38), box("well 1", 0, 38, 90, 94)]
    areas = found.areas(regions=wells).query("class_name == 'cell'")
    assert areas["region"].tolist() == ["well 2", "well 1"] * 2
    assert areas["size"].tolist() == [TRIPLES[:38].sum(), TRIPLES[38:94].sum(), 0, 0]
    assert areas["share"].iloc[0] == pytest.approx(TRIPLES[:38].mean())
    regions = found.objects("cell", regions=wells)["region"]
    assert regions.fillna("").tolist() == ["well 2", "well 1", "well 1", ""]


def test_overlapping_regions_are_warned_of(caplog):
    areas = mapped(TRIPLES).areas(regions=[box("in", 0, 0, 10, 10), box("all", 0, 0, 90, 150)])
    assert areas.groupby("region")["size"].sum().to_dict() == {"in": 100, "all": 13400}
    assert "such as 'all' and 'in'; the 100 pixels" in caplog.text


def test_the_regions_are_never_replaced(tmp_path):
    tifffile.imwrite(path := tmp_path / "wells.tif", np.ones(TRIPLES.shape, np.uint8))
    with pytest.raises((ValueError, OSError), match=r"wells\.tif"):
        mapped(TRIPLES).save(path, areas=True, regions=path, overwrite=True)
    assert (tifffile.imread(path) == 1).all()


def test_the_sieve_leaves_no_small_patch_and_changes_no_large_one():
    classes = np.digitize(blobs((90, 90), 1), [-0.15, 0.15]).astype(np.uint8) + 1
    after = ClassMap(classes, io.Image(classes, "YX")).sieve(20).image
    assert after.dtype == np.uint8
    for kind in (1, 2, 3):
        assert np.bincount(ndimage.label(after == kind)[0].ravel()).min() >= 20
        patches = ndimage.label(classes == kind)[0]
        assert (after[(np.bincount(patches.ravel())[patches] >= 20) & (patches > 0)] == kind).all()


def test_the_sieve_takes_the_longest_border_and_leaves_unclassified_pixels():
    classes = np.array([[1, 1, 1, 1, 0, 3], [2, 3, 3, 2, 0, 0], [2, 2, 2, 2, 2, 0]])
    expected = classes.copy()
    expected[1, 1:3] = 2
    assert np.array_equal(ClassMap(classes, io.Image(classes, "YX")).sieve(3).image, expected)


def test_the_sieve_passes_on_probabilities_without_computing_them():
    pixels = mapped(TRIPLES).source.pixels
    superpixels = segment(pixels, size=5.5)
    strokes = (1 + TRIPLES) * (np.indices(TRIPLES.shape)[0] % 35 == 20)
    prediction = Classifier.train(superpixels, strokes).predict(superpixels)
    twice = prediction.sieve(30).sieve(5)
    assert "probabilities" not in vars(prediction)
    assert twice.probabilities is prediction.probabilities
    assert twice.settings["sieve"] == 30
    assert mapped(TRIPLES).sieve(5).probabilities is None


@pytest.mark.parametrize(("slices", "step"), [(2, 5), (3, 1), (8, 1)])
@pytest.mark.parametrize("diameter", [None, 22])
def test_objects_are_split_in_a_stack_that_is_thinner_than_they_are(slices, step, diameter):
    found = mapped(np.stack([TRIPLES] * slices), spacing=(step, 1, 1))
    assert len(found.objects("cell", split=True, diameter=diameter)) == 12


def test_no_sliver_is_left_between_two_objects():
    y, x = np.indices((960, 960)) % 40
    inside = (np.hypot(y - 20, x - 13) < 8) | (np.hypot(y - 20, x - 27) < 8)
    pixels = np.random.default_rng(0).poisson(20 + 150 * ndimage.gaussian_filter(1.0 * inside, 1))
    assert len(mapped(inside, pixels).objects("cell", split=True)) == 2 * 24**2


@pytest.mark.parametrize("diameter", [None, 16])
def test_size_alone_cuts_no_object(diameter, caplog):
    y, x = np.indices((300, 300))
    small = (np.hypot(y % 30 - 15, x % 30 - 15) < 8) & (y < 150)
    rod, disc = (abs(y - 170) < 6) & (abs(x - 150) < 80), np.hypot(y - 240, x - 150) < 45
    found = mapped(small | rod | disc)
    assert len(found.objects("cell", split=True, diameter=diameter)) == 52
    assert len(found.objects("cell")) == 52
    assert "touch" not in caplog.text


def test_a_chosen_class_that_fills_the_frame_is_checked_for_clumps(caplog):
    inside = np.pad(np.ones((90, 120), bool), 5)
    y, x = (np.indices(inside.shape) + 10) % 30
    mapped(inside, inside * (1 - 0.8 * ((abs(y - 15) < 2) | (abs(x - 15) < 2)))).objects("cell")
    assert "one patch looks like" in caplog.text


def test_regions_that_hold_nothing_are_warned_of(caplog):
    assert mapped(TRIPLES).areas(regions=np.zeros(TRIPLES.shape, int)).empty
    assert "no pixel lies in a region" in caplog.text


@pytest.mark.filterwarnings("error")
def test_objects_of_many_channels():
    source = io.Image(np.ones((*TRIPLES.shape, 120)), "YXC", spacing=(2, 2), unit="meter")
    table = ClassMap(1 + TRIPLES, source).objects(2)
    assert table["mean_119"].tolist() == [1] * 4
    assert table.attrs["units"]["physical_size"]


@pytest.mark.parametrize(("radius", "swing", "period"), [(4, 25, 100), (8, 30, 60), (14, 30, 60)])
def test_a_winding_band_is_one_object(radius, swing, period):
    x, away = np.linspace(20, 380, 5000), np.ones((200, 400), bool)
    away[(100.5 + swing * np.sin(2 * np.pi * x / period)).astype(int), x.astype(int)] = False
    band = ndimage.distance_transform_edt(away) < radius
    assert mapped(band).object_labels("cell", split=True).max() == 1


@pytest.mark.parametrize(("side", "count"), [(30, 8), (16, 15)])
def test_a_confluent_sheet_is_split_with_no_diameter(side, count):
    inside = np.pad(np.ones((side * count,) * 2, bool), 5)
    lines = ((np.indices(inside.shape) - 4) % side < 3).any(0)
    pixels = np.random.default_rng(0).normal(inside * (1 - 0.8 * lines), 0.1)
    assert mapped(inside, pixels).object_labels("cell", split=True).max() == count**2


def test_an_object_that_shows_only_by_its_texture_is_not_taken_for_a_sheet():
    inside, texture = balls((140, 140), [(70, 70)], 60), blobs((140, 140), 2)
    pixels = np.random.default_rng(0).normal(inside * texture / texture.std(), 0.15)
    assert mapped(inside, pixels).object_labels("cell", split=True).max() < 8
