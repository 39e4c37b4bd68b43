"""From strokes to a saved class map, with the mouse."""

import copy
import threading

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import tifffile
from napari.layers import Image

from napari_fuzzyslic import Classifier
from napari_fuzzyslic._classify import blocks, feature_cache
from napari_fuzzyslic.cli import main
from napari_fuzzyslic.io import read_image
from napari_fuzzyslic.plugin._layers.layer_image import LayerImage
from napari_fuzzyslic.plugin._models import blockwise_class_map, strokes
from napari_fuzzyslic.plugin._models.pyramid import WritablePyramid

PLUGIN = "napari-fuzzyslic"


def is_split(classes):
    """Return whether the left half is class 1 and the right class 2, but for 2% of it."""
    return (classes == 1 + (np.arange(classes.shape[-1]) >= classes.shape[-1] // 2)).mean() > 0.98


@pytest.fixture
def dock(viewer, painter, halves):
    viewer.add_image(halves(60, 80), name="a")
    return painter.open()


@pytest.fixture
def small_blocks(monkeypatch):
    """Make an image of 256 x 256 pixels count as one that is too large to hold."""
    monkeypatch.setattr(blocks, "SINGLE_BLOCK_PIXELS", 4096)
    monkeypatch.setitem(feature_cache._PIXELS, 2, 4096)
    monkeypatch.setattr(blockwise_class_map, "_MOST_HELD", 4 * 4096)


def test_two_strokes_give_a_class_map_and_undo_takes_it_back(user, painter, dock):
    assert dock.current.class_map.count > 100
    assert not dock.results.save.native.isEnabled()
    painter.paint_two_classes()
    assert is_split(painter.classes)
    assert float(dock.classes.rows[2].share.value.rstrip("%")) == pytest.approx(50, abs=2)
    user.undo()
    painter.wait()
    assert not painter.classes.any()
    assert "'Class 2'" in dock.status.value


def test_what_was_painted_wins(user, painter, dock):
    painter.paint_two_classes()
    user.click(dock.add_class)
    dock.pen.width.value = 1
    user.drag((30, 16))
    painter.wait()
    painted = painter.strokes > 0
    assert np.count_nonzero(painter.strokes == 3) == 1
    assert np.array_equal(painter.classes[painted], painter.strokes[painted])


def test_number_keys_choose_classes_and_the_tools_erase_and_pan(viewer, user, painter, dock):
    user.qtbot.keyClick(user.canvas, "2")
    user.drag((30, 30))
    assert painter.strokes.max() == 2
    user.click(dock.tool, "Erase")
    user.drag((30, 30))
    user.click(dock.tool, "Pan")
    centre = viewer.scene.camera.center
    user.drag((30, 30), (30, 40), (30, 50))
    assert not painter.strokes.any()
    assert viewer.scene.camera.center != centre


def test_doubt_is_shown_without_dropping_the_brush(viewer, user, painter, dock):
    painter.paint_two_classes(left=15, right=25)  # two classes that look the same
    user.click(dock.unsure)
    doubt = viewer.layers["a doubt"].data
    assert doubt[:, :40].max() > 100
    assert not doubt[painter.strokes > 0].any()
    user.drag((30, 70))
    assert painter.strokes[30, 70] == 2
    user.click(dock.unsure)
    assert [layer.name for layer in viewer.layers if layer.visible] == [
        "a",
        "a classes",
        "a strokes",
    ]


def test_a_class_goes_with_its_strokes_only_on_request(user, painter, dock):
    painter.paint_two_classes()
    user.press(dock, dock.classes.rows[2].remove, "Cancel")
    assert painter.strokes.max() == 2
    user.press(dock, dock.classes.rows[2].remove, "Remove")
    assert (painter.strokes.max(), list(dock.classes.rows)) == (1, [1])
    user.undo()
    painter.wait()
    assert (painter.strokes.max(), list(dock.classes.rows)) == (2, [1, 2])


def test_two_classes_cannot_share_a_name(user, dock):
    user.type(dock.classes.rows[2].name, "Class 1")
    assert "a name of its own" in user.notifications[0]
    assert dock.classes.rows[2].name.value == "Class 2"


def test_each_image_keeps_its_own_strokes_and_all_train(viewer, user, painter, dock, halves):
    painter.paint_two_classes()
    first, before = viewer.layers["a strokes"], painter.strokes.copy()
    dock.image.value = viewer.add_image(halves(60, 80, seed=1), name="b")
    painter.wait()
    assert is_split(viewer.layers["b classes"].data)
    painter.stroke(2, (5, 70))
    assert np.array_equal(first.data, before)
    dock.image.value = viewer.layers["a"]
    painter.wait()
    assert viewer.layers[-1] is viewer.layers.selection.active is first
    assert viewer.layers["b strokes"].data.any()


def test_an_image_that_is_opened_later_does_not_hide_the_painted_one(viewer, user, dock, halves):
    viewer.add_image(halves(60, 80, seed=1), name="b")
    assert dock.tool.value == "pan"
    user.click(dock.tool, "Paint")
    assert [layer.name for layer in viewer.layers] == ["b", "a", "a classes", "a strokes"]


def test_strokes_outlast_other_settings_and_the_dock(viewer, painter, halves):
    pixels = halves(60, 80)
    viewer.add_image([pixels, pixels[::2, ::2]], name="a")
    dock = painter.open()
    painter.paint_two_classes()
    before, count = painter.strokes.copy(), dock.current.class_map.count
    dock.size.value *= 2
    painter.wait()
    assert dock.current.class_map.count == pytest.approx(count / 4, rel=0.1)
    dock.level.value = 1
    painter.wait()
    painter.close()
    painter.open()
    assert np.array_equal(painter.strokes, before)
    assert painter.classes.shape == (30, 40)
    assert is_split(painter.classes)
    assert len(viewer.layers) == 3


def test_objects_are_counted_in_a_volume(viewer, user, painter):
    pixels = np.random.default_rng(0).integers(0, 20, (12, 60, 80)).astype(np.uint8)
    for row, column in ((8, 8), (8, 52), (36, 32)):
        pixels[2:10, row : row + 16, column : column + 16] += 200
    viewer.add_image(pixels, name="a", scale=(2, 1, 1))
    dock = painter.open()
    painter.stroke(1, (28, 4), (28, 76))
    painter.stroke(1, (4, 6), (4, 28), (26, 28))
    painter.stroke(2, (11, 11), (20, 20))
    dock.results.counted.value, dock.results.min_size.value = 2, 50
    user.press(dock, dock.results.count)
    assert dock.status.value.startswith("3 objects")
    objects = viewer.layers["a Class 2 objects"].data
    assert sorted(objects[5, [15, 15, 43], [15, 60, 40]]) == [1, 2, 3]


def test_the_saved_map_reopens_with_its_names_and_colours(viewer, user, painter, dock, tmp_path):
    painter.paint_two_classes()
    user.type(dock.classes.rows[2].name, "<b>=bright")
    dock.state.legend.recolour(2, "#123456")
    for extra in (dock.results.objects, dock.results.polygons):
        user.click(extra)
    user.press(dock, dock.results.save, tmp_path / "map")
    names = {"map.tif", "map_areas.csv", "map_objects.csv", "map.geojson"}
    assert {path.name for path in tmp_path.iterdir()} == names
    sizes = pd.read_csv(tmp_path / "map_areas.csv")["size"].tolist()
    assert sizes == np.bincount(painter.classes.ravel())[1:].tolist()
    (reopened,) = viewer.open(tmp_path / "map.tif", plugin=PLUGIN)
    assert np.array_equal(reopened.data, painter.classes)
    assert reopened.features["class"].tolist() == ["Class 1", "<b>=bright"]
    assert np.allclose(reopened.get_color(2), np.divide([0x12, 0x34, 0x56, 255], 255))
    asked = user.press(dock, dock.results.save, tmp_path / "map", "Cancel", None)
    assert asked[1] == "Replace map.tif?"


def test_the_classifier_goes_to_layers_a_folder_and_a_file(
    viewer, user, painter, dock, halves, tmp_path
):
    painter.paint_two_classes()
    user.click(dock.others.more)
    viewer.add_image(halves(50, 70, seed=1), name="b")
    viewer.add_image(np.zeros((50, 70, 3), np.uint8), name="colour")
    user.press(dock, dock.others.to_layers)
    assert is_split(viewer.layers["b classes"].data)
    assert "1 of 2" in dock.status.value
    assert "3 channels" in dock.status.value

    tifffile.imwrite(tmp_path / "good.tif", halves(50, 70, seed=2))
    (tmp_path / "bad.tif").write_bytes((tmp_path / "good.tif").read_bytes()[:100])
    user.press(dock, dock.others.to_folder, tmp_path, tmp_path)
    assert is_split(read_image(tmp_path / "good_classes.tif").pixels)
    assert "bad.tif" in dock.status.value

    user.press(dock, dock.others.save_classifier, tmp_path / "mine")
    classifier = Classifier.load(tmp_path / "mine.classifier.json")
    assert np.array_equal(
        classifier.apply(halves(50, 70, seed=1)).image, viewer.layers["b classes"].data
    )


@pytest.mark.usefixtures("small_blocks", "small_memory")
def test_a_large_image_is_classified_where_it_is_seen_and_whole_when_saved(
    viewer, user, painter, halves, tmp_path, monkeypatch
):
    monkeypatch.setattr(strokes, "_MOST_SHOWN", 128 * 128)
    viewer.add_image(da.from_array(halves(256, 256), 64), name="a")
    viewer.scene.camera.center = (0, 30, 128)
    viewer.scene.camera.zoom *= 4
    dock = painter.open()
    painter.paint_two_classes(left=115, right=140)
    assert painter.strokes.shape == (128, 128)
    assert is_split(painter.classes[0][:50, 110:146])
    assert not painter.classes[0][200:].any()
    with pytest.raises(OSError, match="not all of the image is classified"):
        viewer.layers["a classes"].save(str(tmp_path / "part.tif"), plugin=PLUGIN)
    viewer.scene.camera.center = (0, 230, 128)
    painter.wait()
    assert painter.classes[0][210:, 110:146].all()
    user.press(dock, dock.results.save, tmp_path / "map.zarr")
    assert is_split(np.asarray(read_image(tmp_path / "map.zarr").pixels))
    assert len(dock.current.class_map._held) < len(dock.current.class_map.blocks) / 2


@pytest.mark.usefixtures("small_memory")
def test_a_large_map_is_shown_at_its_coarsest_level(viewer, user, painter, halves):
    viewer.add_image(halves(128, 128), name="a")
    painter.open()
    painter.paint_two_classes(right=100)
    layer = viewer.layers["a classes"]
    viewer.scene.camera.zoom = 0.05
    user.qtbot.waitUntil(lambda: layer.data_level == len(layer.data) - 1 > 0, timeout=30_000)
    assert [layer.get_value((64, column))[1] for column in (20, 110)] == [1, 2]


@pytest.mark.usefixtures("small_memory")
@pytest.mark.parametrize("axes", ["YX", "ZYX", "ZCYX", "YXT"])
def test_a_block_of_a_large_map_is_written_at_every_level(axes):
    shape = [{"Y": 300, "X": 531}.get(axis, 3) for axis in axes]
    source = LayerImage.of(Image(np.zeros(shape, np.uint8), rgb=False), axes=axes)
    pyramid = WritablePyramid(source)
    expected, rng = np.zeros(source.image.label_shape, np.uint8), np.random.default_rng(0)
    for rows, columns in (((0, 300), (0, 531)), ((37, 290), (101, 531)), ((5, 6), (3, 4))):
        box = (*[slice(1, 2)] * (expected.ndim - 2), slice(*rows), slice(*columns))
        expected[box] = rng.integers(1, 256, expected[box].shape)
        pyramid.write(box, expected[box])
    np.testing.assert_array_equal(pyramid.finest(), expected)
    assert len(pyramid.levels) == 6
    for number, level in enumerate(pyramid.levels):
        key = tuple(slice(None, None, 2**number if axis in "YX" else 1) for axis in axes)
        np.testing.assert_array_equal(np.asarray(level), source.to_layer_axes(expected)[key])
    duplicate = copy.deepcopy(pyramid.levels[0])  # as napari duplicates a layer
    assert np.sum(pyramid.levels[0] == 7) == np.sum(expected == 7) > 0
    assert (pyramid.levels[0] + 1).dtype == np.uint8
    with pytest.raises(TypeError):  # it would change a copy
        np.add.at(pyramid.levels[0], 0, 1)
    pyramid.write(tuple(slice(0, n) for n in expected.shape), 0)
    np.testing.assert_array_equal(duplicate, source.to_layer_axes(expected))


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("lazy", [False, True])
def test_the_dock_the_library_and_the_command_give_one_map(
    viewer, user, painter, halves, tmp_path, lazy
):
    pixels = halves(130, 200)
    tifffile.imwrite(tmp_path / "a.tif", pixels)
    viewer.add_image(da.from_array(pixels, 50) if lazy else pixels, name="a")
    dock = painter.open()
    # The two look the same, so that any change in the superpixels shows.
    painter.paint_two_classes(left=15, right=45)
    user.click(dock.others.more)
    user.press(dock, dock.others.save_classifier, tmp_path / "mine")
    user.press(dock, dock.results.save, tmp_path / "dock.tif")
    saved = tmp_path / "mine.classifier.json"
    assert main(["classify", *map(str, (saved, tmp_path / "a.tif", tmp_path / "command.tif"))]) == 0
    expected = Classifier.load(saved).apply(pixels).image
    assert len(dock.current.class_map.blocks) > 4
    assert 0.1 < np.mean(expected[:, :100] == 1) < 0.9
    np.testing.assert_array_equal(read_image(tmp_path / "command.tif").pixels, expected)
    painted = np.where(painter.strokes, painter.strokes, expected)
    np.testing.assert_array_equal(read_image(tmp_path / "dock.tif").pixels, painted)


def test_the_window_takes_strokes_while_the_work_waits(viewer, user, painter, halves):
    gate, window = threading.Event(), threading.current_thread()

    class Slow:
        pixels = halves(60, 80)
        shape, dtype, ndim, size = pixels.shape, pixels.dtype, 2, pixels.size

        def __getitem__(self, key):
            if threading.current_thread() is not window:
                gate.wait()
            return self.pixels[key]

    viewer.add_image(Slow(), name="a", contrast_limits=(0, 255))
    dock = painter.dock = user.open("Classify with superpixels")
    try:
        user.until(lambda: dock.current)
        for number, column in ((1, 15), (2, 65)):
            user.click(dock.classes.rows[number].pick)
            user.drag((10, column), (50, column))
        assert dock.busy
        assert not painter.classes.any()
    finally:
        gate.set()
    painter.wait()
    assert is_split(painter.classes)


@pytest.mark.parametrize(
    ("shape", "axes"),
    [((3, 60, 80), "tyx"), ((2, 60, 80), "cyx"), ((5, 2, 60, 80), "zcyx"), ((60, 80, 6), "yxc")],
)
def test_any_axes_can_be_classified(viewer, painter, halves, shape, axes):
    others = [n for n, axis in zip(shape, axes, strict=True) if axis not in "yx"]
    pixels = np.moveaxis(halves(*others, 60, 80), (-2, -1), (axes.index("y"), axes.index("x")))
    viewer.add_image(pixels, axis_labels=tuple(axes), rgb=False)
    dock = painter.open()
    painter.paint_two_classes()
    assert is_split(dock.current.class_map.classes.finest())


@pytest.mark.parametrize("in_blocks", [False, True])
def test_normalizing_a_film_gives_one_map_in_the_dock_the_library_and_the_command(
    request, viewer, user, painter, halves, tmp_path, in_blocks
):
    if in_blocks:
        request.getfixturevalue("small_blocks")
    film = np.array([halves(100, 140, seed=n) * gain for n, gain in enumerate((0.3, 1, 0.2))])
    tifffile.imwrite(tmp_path / "a.tif", film, ome=True, metadata={"axes": "TYX"})
    viewer.add_image(da.from_array(film, 50), name="a", axis_labels=tuple("tyx"), rgb=False)
    viewer.dims.set_current_step(0, 1)
    dock = painter.open()
    painter.paint_two_classes(left=30, right=110)
    assert "t=0" in dock.status.value or in_blocks  # or else it is not in view
    user.click(dock.normalize)
    painter.wait()
    user.click(dock.others.more)
    user.press(dock, dock.others.save_classifier, tmp_path / "mine")
    user.press(dock, dock.results.save, tmp_path / "dock.tif")
    saved, paths = tmp_path / "mine.classifier.json", (tmp_path / "a.tif", tmp_path / "command.tif")
    assert main(["classify", *map(str, (saved, *paths)), "--normalize"]) == 0
    expected = np.asarray(Classifier.load(saved).apply(paths[0], normalize=True).image)
    assert all(map(is_split, expected))
    assert not is_split(Classifier.load(saved).apply(paths[0]).image[2])
    for name in ("dock.tif", "command.tif"):
        np.testing.assert_array_equal(read_image(tmp_path / name).pixels, expected)
    viewer.add_image(film[2], name="b")
    user.press(dock, dock.others.to_layers)
    np.testing.assert_array_equal(viewer.layers["b classes"].data, expected[2])
