import re
import tracemalloc

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from sklearn import metrics

from napari_fuzzyslic import Classifier, ClassMap, io, segment_image

NAMES = ["water", "crop", "town"]
STRIPES = np.repeat([[1, 2, 3]], 10, 1).repeat(20, 0)


def map_of(classes=STRIPES, names=NAMES, **fields):
    return ClassMap(classes, io.Image(classes, "TYX"[-classes.ndim :], **fields), names)


def shape(name, kind, coordinates):
    geometry = {"type": kind, "coordinates": coordinates}
    return {"type": "Feature", "properties": {"class": name}, "geometry": geometry}


def points(*rows):
    return [shape(name, "Point", [x + 0.5, y + 0.5]) for name, y, x in rows]


def plot(name, left, right):
    return shape(name, "Polygon", [[[left, 0], [right, 0], [right, 5], [left, 5], [left, 0]]])


def test_the_worked_example_of_olofsson_2014():
    """The counts are those of the paper's table 8, and the results those of its section 5.2."""
    names = ["deforestation", "gain", "forest", "other"]
    counts = np.array([[66, 0, 5, 4], [0, 55, 8, 12], [1, 0, 153, 11], [2, 1, 9, 313]])
    heights = [200, 150, 3200, 6450]
    classes = da.from_array(np.uint8([1, 2, 3, 4]).repeat(heights)[:, None].repeat(1000, 1), 1000)
    tops = np.cumsum([0, *heights])
    rows = [(names[j], tops[i], x) for (i, j), n in np.ndenumerate(counts) for x in range(n)]
    found = map_of(classes, names, spacing=(30, 30), unit="meter").assess(points(*rows))
    np.testing.assert_array_equal(found.confusion, counts.T)
    hectares = found.classes[["estimated_area", "estimated_area_ci95"]].to_numpy().T / 1e4
    assert hectares.round().tolist() == [[21158, 11686, 285770, 581386], [6158, 3756, 15510, 16282]]
    assert found.classes["precision"].round(2).tolist() == [0.88, 0.73, 0.93, 0.96]
    assert found.classes["weighted_recall"].round(2).tolist() == [0.75, 0.85, 0.93, 0.96]
    weighted = found.weighted_accuracy, found.weighted_accuracy_ci95
    assert np.round(weighted, 2).tolist() == [0.95, 0.02]


@pytest.mark.parametrize("lazy", [False, True])
def test_pixels_are_scored_as_by_scikit_learn(lazy, caplog):
    classes, truth = np.random.default_rng(0).integers(0, 4, (2, 2, 50, 1100))
    found = map_of(da.from_array(classes, (1, 30, 400)) if lazy else classes).assess(truth)
    both = (classes > 0) & (truth > 0)
    pair = truth[both], classes[both]
    np.testing.assert_array_equal(found.confusion, metrics.confusion_matrix(*pair))
    assert found.kappa == pytest.approx(metrics.cohen_kappa_score(*pair))
    for column, score in (("precision",) * 2, ("recall",) * 2, ("f1",) * 2, ("iou", "jaccard")):
        wanted = getattr(metrics, f"{score}_score")(*pair, average=None)
        np.testing.assert_allclose(found.classes[column], wanted)
    assert found.unclassified == ((classes == 0) & (truth > 0)).sum()
    assert f"left out {found.unclassified} pixels" in caplog.text
    assert "estimated_area" not in found.classes


def test_a_raster_is_matched_by_name_and_placed_on_the_map(tmp_path, caplog):
    def place(west, size):
        return io.Georeference(crs="EPSG:32633", transform=(size, 0, west, 0, -size, 5e6))

    truth = (4 - STRIPES[:, 5:]).repeat(2, 0).repeat(2, 1)
    map_of(truth, NAMES[::-1], georeference=place(500_050, 5)).save(tmp_path / "t.tif")
    found = map_of(georeference=place(500_000, 10)).assess(tmp_path / "t.tif")
    np.testing.assert_array_equal(found.confusion, np.diag([100, 200, 200]))
    assert not caplog.text


def test_samples_that_are_left_out_are_counted(caplog):
    masked = map_of(STRIPES * (np.arange(20) < 19)[:, None])
    inside = [(name, 0, 10 * at) for at, name in enumerate(NAMES)] * 2
    found = masked.assess(points(*inside, ("crop", 19, 3), ("town", 5, 30), ("town", -1, 4)))
    assert (found.accuracy, found.outside, found.unclassified) == (1, 2, 1)
    assert found.confusion.loc["crop", "crop"] == 2
    assert "2 of the 9 points" in caplog.text
    found = masked.assess([plot("water", 0, 12), plot("town", 40, 50)])
    assert (found.counted, found.outside, found.accuracy) == ("pixels", 1, 50 / 60)


def test_classes_that_do_not_match(caplog):
    for unmatched in (map_of(), map_of(names=None)):
        with pytest.raises(ValueError, match="has the classes 'lake', and the map"):
            unmatched.assess(points(("lake", 0, 0)))
    found = map_of().assess([plot("lake", 0, 10), plot("crop", 10, 20)])
    assert (found.accuracy, found.confusion.loc["lake", "water"]) == (0.5, 50)
    assert "the map has no class 'lake'" in caplog.text
    map_of().assess(STRIPES - 1)
    assert "mind that 0 is no class" in caplog.text
    with pytest.raises(ValueError, match="no sample"):
        map_of().assess(0 * STRIPES)


def test_no_area_is_estimated_if_a_mapped_class_has_no_point(caplog):
    found = map_of().assess(points(*[("water", 0, 0), ("crop", 0, 10)] * 3))
    assert found.classes["estimated_area"].isna().all()
    assert "add some in 'town'" in caplog.text


def test_points_without_a_frame_are_counted_once(caplog):
    rows = [(name, 0, 10 * at) for at, name in enumerate(NAMES)] * 2
    found = map_of(np.stack([STRIPES, 0 * STRIPES + 1])).assess(points(*rows))
    assert found.classes["estimated_area"].tolist() == pytest.approx([200] * 3)
    assert "first plane only" in caplog.text


def test_the_training_strokes_are_recognised(land, tmp_path, caplog):
    land.classifier.save(tmp_path / "c.json")
    applied = Classifier.load(tmp_path / "c.json").apply(land.image)
    for found in (applied, land.classifier.predict(land.superpixels)):
        caplog.clear()
        found.assess(land.classes)
        found.assess(np.roll(land.strokes, 1, 1))
        assert not caplog.text
        found.assess(land.strokes)
        assert "trained on" in caplog.text


def test_training_points_are_recognised(land, caplog):
    rows = [(land.names[land.classes[y, x]], y, x) for y in (9, 9, 50) for x in range(5, 150, 10)]
    strokes, names = io.read_classes(points(*rows), land.image, names=land.names)
    superpixels = segment_image(land.image, size=55)
    Classifier.train(superpixels, strokes, names).predict(superpixels).assess(points(*rows))
    assert "trained on" in caplog.text


def test_a_large_map_is_not_loaded():
    classes, reports = da.ones((12000, 12000), chunks=1000, dtype=np.int32), []
    map_of().assess(STRIPES)  # compiles
    tracemalloc.start()
    found = map_of(classes).assess(
        points(("water", 11000, 9000)), progress=lambda *r: reports.append(r)
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (found.accuracy, peak < classes.nbytes / 2) == (1, True)
    assert [f for f, _ in reports] == sorted(f for f, _ in reports)
    assert reports[-1] == (1, "done")


def trained_map(strokes):
    """Return a map that records these strokes, as a classifier's does."""
    image = io.Image(np.random.default_rng(0).normal(strokes, 0.3), "YX")
    superpixels = segment_image(image, size=12)
    return Classifier.train(superpixels, strokes).predict(superpixels)


@pytest.mark.parametrize("side", [200, 900])  # The larger has more squares than are recorded.
def test_strokes_are_recognised_after_some_were_added_or_removed(side, caplog):
    y, x = np.indices((side, side))
    classes = 1 + (x > side // 2)
    found = trained_map(strokes := classes * (y % 20 == 3))
    others = classes * (y % 20 == 9)
    found.assess(others)
    found.assess(classes)
    assert not caplog.text
    for reference, share in (
        (strokes * (y < 96), 100),
        (np.where(y < side // 64 * 32, strokes, others), 50),
    ):
        caplog.clear()
        found.assess(reference)
        said = re.search(r"trained on \(about (\d+)%", caplog.text)
        assert int(said[1]) == pytest.approx(share, abs=10)


def test_the_mask_of_another_image_is_not_taken_for_the_strokes(caplog):
    masks = np.ones((2, 150, 210), int)
    masks[0, 10:30, 10:30] = masks[1, 100:120, 50:70] = 2
    found = trained_map(masks[0])
    found.assess(masks[1])
    assert "trained on" not in caplog.text
    found.assess(masks[0])
    assert "trained on" in caplog.text


@pytest.mark.parametrize("crs", ["EPSG:32633", "+proj=utm +zone=33 +datum=WGS84 +south"])
def test_the_pixels_of_a_raster_beyond_the_map_are_counted(crs, caplog, monkeypatch):
    north = 5e6 + 1e7 * ("south" in crs)
    place = io.Georeference(crs=crs, transform=(10, 0, 499_950, 0, -10, north))
    truth = np.pad(STRIPES, ((0, 3), (5, 0)))
    truth[:4, :2] = truth[21, 10:20] = 1
    reference = io.Image(truth, "YX", georeference=place)
    own = io.Georeference(crs="EPSG:32633", transform=(10, 0, 5e5, 0, -10, 5e6))
    found = map_of(georeference=own)
    report = found.assess(reference)
    assert (report.accuracy, report.outside, report.confusion.sum().sum()) == (1, 18, 600)
    assert "left out 18 pixels" in caplog.text
    monkeypatch.setattr("napari_fuzzyslic._classify.assessing._MOST_READ", 0)
    found.assess(io.Image(np.pad(truth, (0, 50)), "YX", georeference=place))
    assert "too large to count" in caplog.text


def test_classes_that_are_numbered_otherwise_are_warned_of(caplog):
    map_of().assess(np.random.default_rng(0).integers(1, 4, STRIPES.shape))
    assert not caplog.text
    assert map_of().assess(4 - STRIPES).accuracy == pytest.approx(1 / 3)
    assert "has 'water' where the map has 'town', and 100% would agree" in caplog.text


def test_an_interval_of_no_width_is_warned_of(caplog):
    rows = [(name, 0, 10 * at) for at, name in enumerate(NAMES)] * 2
    found = map_of().assess(points(*rows, ("water", 0, 10)))
    assert (found.classes["estimated_area_ci95"] > 0).tolist() == [True, True, False]
    assert "the interval of 'town' is 0" in caplog.text


def test_an_xarray_is_compared_date_by_date():
    classes = np.stack([STRIPES, 4 - STRIPES]).repeat(3, 1).repeat(3, 2)
    truth = xr.DataArray(classes, {"time": [10, 20]}, ("time", "y", "x"))
    scene = truth + np.random.default_rng(0).normal(0, 0.05, classes.shape)
    superpixels = segment_image(scene, size=5)
    classifier = Classifier.train(superpixels, classes)
    for found in (classifier.predict(superpixels), classifier.apply(scene).sieve(2)):
        assert found.assess(truth[::-1]).accuracy > 0.95
        assert found.assess(truth[1]).accuracy > 0.95
