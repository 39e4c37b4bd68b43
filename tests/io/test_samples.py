"""Samples keep their classes and lie where their coordinates say, or a warning tells otherwise."""

import tracemalloc
from io import BytesIO

import dask.array as da
import numpy as np
import PIL.Image
import pytest
from numpy.testing import assert_array_equal
from scipy import ndimage

from napari_fuzzyslic import Classifier, segment_image
from napari_fuzzyslic.io import Georeference, Image, read_classes, read_mask
from napari_fuzzyslic.io._masks import painted

UTM = Georeference(crs="EPSG:32633", transform=(10, 0, 500_000, 0, -10, 5_000_000))


def blank(*shape, axes="YX", **metadata):
    return Image(np.zeros(shape or (20, 30), np.uint8), axes, **metadata)


def shape(kind, coordinates, value):
    return {"geometry": {"type": kind, "coordinates": coordinates}, "properties": {"class": value}}


def box(left, top, right, bottom, value=1):
    return shape("Polygon", [[[left, top], [right, top], [right, bottom], [left, bottom]]], value)


def points(*values):
    return [shape("Point", [x + 0.5, 0.5], value) for x, value in enumerate(values)]


@pytest.mark.parametrize(
    ("values", "given", "numbers", "names", "warning"),
    [
        (["30", "4", 4.0, "4.0"], None, [30, 4, 4, 4], {}, ""),
        (["011", "120"], None, [11, 120], {11: "011"}, ""),
        (["011", "11"], None, [11, 11], {11: "011"}, "took the codes 011 and 11 for one class"),
        ([2, "ice", "1"], None, [2, 3, 1], {3: "ice"}, ""),
        ([0, 1, 10], None, [11, 1, 10], {11: "0"}, "the code 0 is class 11"),
        ([3301010100, 2], None, [3, 2], {3: "3301010100"}, "the code 3301010100 is class 3"),
        ([0, 3, 1], {3: "0"}, [3, 4, 1], {3: "0", 4: "3"}, "the code 3 is class 4"),
        (["Ice", "ice", "ice ", "bog"], None, [1, 1, 1, 2], {1: "ice", 2: "bog"}, "took 'Ice'"),
        (["Ah", "AH"], {1: "AH", 2: "Ah"}, [2, 1], {1: "AH", 2: "Ah"}, ""),
        (["Region*", "Ignore*"], None, [0, 1], {1: "Ignore*"}, ""),
    ],
)
def test_the_numbers_of_classes(caplog, values, given, numbers, names, warning):
    classes, found = read_classes(points(*values), blank(), names=given)
    assert (classes[0, : len(values)].tolist(), found) == (numbers, names)
    assert len(caplog.messages) == bool(warning)
    assert warning in caplog.text


@pytest.mark.parametrize("order", [1, -1])
def test_small_shapes_lie_on_top_and_keep_a_pixel(caplog, order):
    shapes = [
        box(4.6, 2.6, 5.2, 2.9, 2),
        box(3, 7.6, 8.9, 7.9, 3),
        box(10, 10, 12, 12, 4),
        shape("Point", [10.5, 10.5], 5),
        box(0, 0, 30, 20, 1),
    ]
    wanted = np.ones((20, 30), int)
    wanted[2, 4], wanted[7, 3:9], wanted[10:12, 10:12], wanted[10, 10] = 2, 3, 4, 5
    assert_array_equal(read_classes(shapes[::order], blank())[0], wanted)
    assert not caplog.text


def test_samples_that_are_lost_are_counted_by_class(caplog):
    away = [box(40, 0, 50, 5, "bog"), box(-9, 0, 0, 5, "ice"), box(0, 0, 0.4, 0.4, "mud")]
    read_classes(away + points("ice", "ice"), blank())
    assert caplog.messages == [
        "left out the samples that lie off the image: all 1 of 'bog', 1 of 3 of 'ice'",
        "left out the samples that have the same pixels as one of another class: all 1 of 'mud'",
    ]


def test_a_class_of_a_raster_that_lies_off_the_image_is_warned_of(caplog):
    pytest.importorskip("rasterio")
    strokes = np.repeat([[1, 2, 7]], 20, axis=1)
    read_classes(Image(strokes, "YX", georeference=UTM), blank(georeference=UTM))
    assert [text.partition(",")[0] for text in caplog.messages] == ["the class '7' is left out"]


@pytest.mark.parametrize("far", [1e7, 1e12, 1e30])
def test_shapes_that_reach_far_cost_little(far):
    shapes = [shape("LineString", [[2.5, 3.5], [far, 3.5]], 1), box(5, 10, 7, far, 2)]
    read_classes(points(1), blank())
    tracemalloc.start()
    classes = read_classes(shapes, blank())[0]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.bincount(classes.ravel())[1:].tolist() == [28, 20]
    assert peak < 1e6


def test_a_line_is_the_same_in_any_window():
    line = shape("LineString", np.random.default_rng(0).uniform(-200, 300, (40, 2)).tolist(), 1)
    whole = read_classes(line, blank(90, 80))[0]
    assert 0.02 < whole.mean() < 0.5
    lazy = read_classes(line, Image(da.zeros((90, 80)), "YX"))[0]
    assert_array_equal(lazy[31:77, 13:50], whole[31:77, 13:50])


@pytest.mark.parametrize("coarse", [(40, 30), (17, 13)])
def test_every_painted_pixel_reaches_a_coarser_level(monkeypatch, coarse):
    monkeypatch.setattr(painted, "_BUDGET", 500)
    strokes = np.zeros((2, 120, 90), np.uint8)
    rows, columns = np.arange(0, 120, 15), np.arange(1, 90, 12)
    strokes[1, rows, columns] = np.arange(1, 9)
    classes = read_classes(strokes, blank(2, *coarse, axes="ZYX"))[0]
    at = (
        (i + 0.5) * n // full for i, n, full in zip((rows, columns), coarse, (120, 90), strict=True)
    )
    assert classes[1, *np.array(list(at), int)].tolist() == list(range(1, 9))
    assert not classes[0].any()


def test_a_full_map_is_not_biased_on_a_coarser_level(noise):
    classes = noise((60, 90)) % 3 + 1
    assert_array_equal(read_classes(classes, blank())[0], classes[1::3, 1::3])


def test_thin_strokes_reach_a_coarser_map_in_another_crs():
    pytest.importorskip("pyproj")
    strokes = np.zeros((400, 400), np.uint8)
    strokes[20::60, 50:350] = 1
    place = Georeference(crs="EPSG:4326", transform=(1e-5, 0, 15.0002, 0, -1e-5, 45.1533))
    classes = read_classes(
        Image(strokes, "YX", georeference=place), blank(60, 60, georeference=UTM)
    )
    assert ndimage.label(classes[0], np.ones((3, 3)))[1] == 7


@pytest.mark.parametrize("strokes", [np.eye(20, 30, dtype=int)[:, ::-1], points(*[1] * 20)])
@pytest.mark.parametrize(
    ("axes", "place", "counts", "warning"),
    [
        ("TYX", None, [20, 0, 0], "names no time point, and is put on the first only"),
        ("ZYX", None, [20] * 3, "names no slice, and is put on every one"),
        ("TYX", Georeference(transform=(1, 0, 0, 0, 1, 0)), [20] * 3, "is put on every one"),
    ],
)
def test_strokes_of_one_plane(caplog, strokes, axes, place, counts, warning):
    image = Image(da.zeros((3, 20, 30)), axes, georeference=place)
    classes = read_classes(strokes, image)[0]
    assert [int(classes[frame].sum()) for frame in range(3)] == counts
    assert np.asarray(classes).sum() == sum(counts)
    assert warning in caplog.text


def test_pictures_that_were_altered(tmp_path, tiff, caplog):
    strokes = np.zeros((40, 60), np.uint8)
    strokes[5:10, 5:50], strokes[20:25, 5:50], strokes[30:35, 5:50] = 1, 2, 3
    picture, image, jpeg = PIL.Image.fromarray(strokes), blank(80, 120), BytesIO()
    picture.save(tmp_path / "a.jpg")
    for path in (tmp_path / "a.jpg", tiff(strokes, compression="jpeg")):
        with pytest.raises(ValueError, match=r"JPEG.*save the strokes as PNG"):
            read_classes(path, image)
    PIL.Image.fromarray(strokes * 20).save(jpeg, "JPEG")
    for values, warning in [
        (strokes, ""),
        (np.where(strokes == 3, 255, strokes), ""),
        (np.asarray(picture.resize((120, 80), PIL.Image.BILINEAR)), "as resizing or JPEG leaves"),
        (np.asarray(PIL.Image.open(jpeg)), "as resizing or JPEG leaves"),
        (strokes * 85, "85, 170, 255, as if its contrast was stretched"),
    ]:
        caplog.clear()
        read_classes(values, image)
        assert len(caplog.messages) == bool(warning)
        assert warning in caplog.text


@pytest.mark.parametrize("west", [179.9, -180.1])
@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:32660"])
def test_a_polygon_across_the_antimeridian(west, crs):
    pyproj = pytest.importorskip("pyproj")
    place = Georeference(crs="EPSG:4326", transform=(0.01, 0, west, 0, -0.01, 52))
    move = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform
    rings = [
        np.transpose(move([-a, a, a, -a], [b, b, c, c])).tolist()
        for a, b, c in [(179.94, 51.98, 51.86), (-179.98, 51.94, 51.9)]
    ]
    area = {"type": "Polygon", "coordinates": rings, "crs": crs}
    wanted = np.zeros((20, 30), bool)
    wanted[2:14, 4:16], wanted[6:10, 8:12] = True, False
    assert_array_equal(read_mask(area, blank(georeference=place)), wanted)


def test_a_raster_of_the_world_on_a_projected_map_across_the_antimeridian():
    pytest.importorskip("pyproj")
    world = np.full((18, 36), 9)
    world[:, 0], world[:, -1] = 1, 2
    globe = Georeference(crs="EPSG:4326", transform=(10, 0, -180, 0, -10, 90))
    place = Georeference(crs="EPSG:32660", transform=(1000, 0, 680_000, 0, -1000, 5_800_000))
    classes = read_classes(Image(world, "YX", georeference=globe), blank(8, 60, georeference=place))
    assert np.unique(classes[0]).tolist() == [1, 2]


@pytest.mark.parametrize("mapping", [{}, {"spatial_ref": ((), 0, {"crs_wkt": UTM.crs})}])
def test_an_xarray_on_a_map(noise, mapping):
    xarray, _ = map(pytest.importorskip, ("xarray", "rasterio"))
    values = noise((20, 30)) % 3
    coords = {"y": 4_999_995 - 10 * np.arange(20), "x": 500_005 + 10 * np.arange(30)} | mapping
    array = xarray.DataArray(values, coords, ("y", "x"), attrs={"_FillValue": 2})
    wanted = (values == 1) & (np.arange(30) >= 7)
    changed = array[::-1, 7:].T.expand_dims("band")
    assert_array_equal(read_classes(changed, blank(georeference=UTM))[0], wanted)
    assert_array_equal(read_mask(changed, blank(georeference=UTM)), wanted)


@pytest.mark.parametrize("name", ["frame", "band"])
def test_an_xarray_whose_first_axis_is_named_otherwise(noise, name):
    array = pytest.importorskip("xarray").DataArray(noise((3, 20, 30)) % 3, dims=(name, "y", "x"))
    assert_array_equal(read_classes(array.T, blank(3, 20, 30, axes="TYX"))[0], array)


@pytest.mark.parametrize("frame", [1, slice(1, None)])
def test_an_xarray_of_strokes_follows_the_coordinates_of_a_film(frame):
    xarray, _ = map(pytest.importorskip, ("xarray", "sklearn"))
    truth = np.ones((2, 60, 40), int)
    truth[0, 30:], truth[1, :30] = 2, 2
    coords = {"time": [5, 10], "y": 40 - np.arange(60) / 2, "x": np.arange(40) / 2}
    film = xarray.DataArray(np.random.default_rng(0).normal(truth, 0.1), coords, list(coords))
    strokes = film.copy(data=truth)[frame, ::-1, 10:14].T
    superpixels = segment_image(film, size="5px")
    found = Classifier.train(superpixels, strokes).predict(superpixels).image
    assert np.mean(found == truth) > 0.98


@pytest.mark.parametrize("step", [0.5, -0.5])
@pytest.mark.parametrize(
    "change",
    [
        lambda mask: mask[:, ::-1].T,
        lambda mask: mask[:, 2:, :24],
        lambda mask: mask[1],
        lambda mask: mask[1:],
        lambda mask: mask.to_dataset(name="keep"),
        lambda mask: mask.assign_coords(y=range(20), x=range(30)),
        lambda mask: mask[:, ::2, ::2].assign_coords(y=range(10), x=range(15)),
    ],
)
def test_an_xarray_mask_without_a_crs_follows_its_coordinates(noise, step, change):
    coords = {"time": [5, 10], "y": 40 + step * np.arange(20), "x": np.arange(30) / 2}
    film = pytest.importorskip("xarray").DataArray(noise((2, 20, 30)), coords, list(coords))
    wanted = np.zeros((2, 20, 30), bool)
    wanted[:, 2:8, 4:20] = True
    labels = segment_image(film, 4, mask=change(film.copy(data=wanted))).labels
    assert_array_equal(np.asarray(labels) > 0, wanted)


def test_shapes_that_pass_round_the_image_are_off_it(caplog):
    corner = [[-20, 5], [5, -20], [-20, -20]]
    around, hole = (box(-n, -n, 30 + n, 20 + n)["geometry"]["coordinates"][0] for n in (9, 2))
    away = [("Polygon", [corner]), ("LineString", corner), ("Polygon", [around, hole])]
    across = [("LineString", [[-5, 2.5], [40, 2.5]]), ("Polygon", [around])]
    classes = read_classes([shape(*each, "ice") for each in away + across], blank())[0]
    assert classes.all()
    assert caplog.messages == ["left out the samples that lie off the image: 3 of 5 of 'ice'"]
    with pytest.raises(ValueError, match="none of its shapes lies on the image"):
        read_mask(shape(*away[0], 1), blank())


def test_a_shapely_polygon_is_a_mask_for_segment_image(noise):
    area = pytest.importorskip("shapely").box(2, 3, 22, 13)
    assert np.count_nonzero(segment_image(noise((20, 30)), 4, mask=area).labels) == 200


@pytest.mark.parametrize(
    "source", [points(110100, 110200), np.pad([[110100, 110200]], [(0, 19), (0, 28)])]
)
def test_the_remedy_for_long_codes_works(noise, source):
    pytest.importorskip("sklearn")
    superpixels, image = segment_image(noise((20, 30)), 4), blank()
    with pytest.raises(ValueError, match=r"read_classes does with names=\{1: '110100'"):
        Classifier.train(superpixels, read_classes(source, image)[0])
    classes, names = read_classes(source, image, names={1: "110100", 2: "110200"})
    assert Classifier.train(superpixels, classes, names).names == {1: "110100", 2: "110200"}


@pytest.mark.parametrize(("fill", "nodata"), [(255, (255,)), (np.nan, ())])
def test_a_class_of_zero_among_nodata_is_warned_of(caplog, fill, nodata):
    strokes = np.full((20, 30), fill)
    strokes[2], strokes[5] = 0, 1
    assert read_classes(Image(strokes, "YX", nodata=nodata), blank())[0].sum() == 30
    assert "if 0 is a class" in caplog.text
    caplog.clear()
    strokes[6:] = 0
    read_classes(Image(strokes, "YX", nodata=nodata), blank())
    assert not caplog.text


def test_many_small_plots_in_another_crs_cost_little():
    pytest.importorskip("pyproj")
    plots = [box(x, 45.1529, x + 0.001, 45.1525) for x in 15.0005 + np.arange(500) / 100]
    read_mask(plots[:1], blank(georeference=UTM))
    tracemalloc.start()
    mask = read_mask(plots, blank(georeference=UTM))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 30 < mask.sum() < 45  # 79 by 44 metres
    assert peak < 3e6
