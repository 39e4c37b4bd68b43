"""Counts, accuracy, regions, masks and imported strokes in the classifying dock."""

import json

import numpy as np
import pandas as pd
import pytest
import tifffile
from qtpy.QtCore import Qt

from napari_fuzzyslic import Classifier

Y, X = np.indices((60, 80))


@pytest.fixture
def dock(viewer, painter, halves):
    viewer.add_image(halves(60, 80), name="a", scale=(2, 2), translate=(0, 0))
    opened = painter.open()
    painter.paint_two_classes(left=30, right=130)
    return opened


@pytest.fixture
def cells(viewer, user, painter):
    """A dock on a film whose frames have a pair of cells that touch, and then one more cell."""
    discs = [np.hypot(Y - y, X - x) < 9 for y, x in ((15, 15), (15, 31), (45, 60))]
    film = np.array([np.any(discs[:count], 0) for count in (2, 3)])
    noise = np.random.default_rng(0).normal(size=film.shape)
    viewer.add_image(20 * film + noise, name="a", axis_labels=tuple("tyx"), rgb=False)
    viewer.dims.set_current_step(0, 0)
    opened = painter.open()
    painter.stroke(1, (31, 4), (31, 40), (5, 48), (55, 76))
    painter.stroke(2, (15, 10), (15, 35))
    opened.results.counted.value, opened.results.min_size.value = 2, 30
    return opened


def test_a_count_splits_says_each_frames_and_leads_to_each_object(viewer, user, cells):
    user.press(cells, cells.results.count)
    assert cells.status.value.startswith("5 objects of 'Class 2', summed over 2 frames")
    assert "2 at t=0; 3 at t=1" in cells.status.value
    assert viewer.layers["a Class 2 objects"].data.max((1, 2)).tolist() == [2, 3]
    view = cells.table.view
    view.sortByColumn(cells.table.table.columns.get_loc("centroid_x"), Qt.SortOrder.DescendingOrder)
    place = view.visualRect(view.model().index(0, 0)).center()
    user.qtbot.mouseClick(view.viewport(), Qt.MouseButton.LeftButton, pos=place)
    assert viewer.dims.point[0] == 1
    assert np.allclose(viewer.scene.camera.center[1:], (45, 60), atol=1.5)
    user.click(cells.results.split)
    assert "count again" in cells.status.value
    user.press(cells, cells.results.count)
    assert cells.status.value.startswith("3 objects")


def test_the_saved_objects_are_those_that_were_counted(user, cells, tmp_path):
    user.click(cells.results.objects)
    user.press(cells, cells.results.save, tmp_path / "map")
    user.press(cells, cells.results.count)
    user.press(cells, cells.table.save, tmp_path / "counted")
    saved, counted = (pd.read_csv(tmp_path / n) for n in ("map_objects.csv", "counted.csv"))
    assert saved["size"][saved["class"] == 2].tolist() == counted["size"].tolist()
    assert len(counted) == 5


@pytest.mark.parametrize("change", ["stroke", "name"])
def test_a_count_goes_when_it_no_longer_holds(viewer, user, painter, cells, change):
    user.press(cells, cells.results.count)
    if change == "stroke":
        painter.stroke(1, (55, 5))
    else:
        user.type(cells.classes.rows[2].name, "cell")
    painter.wait()
    assert "objects" not in cells.status.value
    assert not cells.table.widget.visible
    assert not any("objects" in layer.name for layer in viewer.layers)


def test_a_hint_follows_a_new_name(viewer, user, painter, halves):
    viewer.add_image(halves(60, 80))
    dock = painter.open()
    user.type(dock.classes.rows[1].name, "dark")
    painter.wait()
    assert dock.status.value == "Paint a stroke of 'dark'."


@pytest.mark.parametrize("kind", ["points", "named points", "shapes", "labels"])
def test_the_map_is_assessed_against_a_layer(viewer, user, dock, kind):
    places = np.array([(100, 10), (104, 20), (108, 120), (112, 140), (116, 150)])
    classes = np.array([1, 1, 1, 2, 2])  # the third is mapped as 2
    features = {"class": [f"Class {number}" for number in classes]}
    if kind == "points":
        layer = viewer.add_points(places, features=features)
    elif kind == "named points":
        layer, _ = (viewer.add_points(places[classes == n], name=f"Class {n}") for n in (1, 2))
    elif kind == "shapes":
        boxes = [[place - 1, place + 1] for place in places]
        layer = viewer.add_shapes(boxes, shape_type="rectangle", features=features)
    else:
        labels = np.zeros((30, 40), np.uint8)
        labels[tuple(places.T // 4)] = classes
        layer = viewer.add_labels(labels, scale=(4, 4), translate=(1, 1))
    user.click(dock.samples.more)
    dock.samples.reference.value = layer
    user.press(dock, dock.samples.assess)
    each = 4 if kind == "labels" else 1
    assert dock.status.value.startswith("The accuracy is 80.0%")
    assert dock.table.table["reference"].tolist() == ["Class 1", "Class 2"]
    matrix = dock.table.table[["as Class 1", "as Class 2"]].to_numpy()
    assert (matrix / each).tolist() == [[2, 1], [0, 2]]


def test_points_of_no_class_are_refused(viewer, user, dock):
    dock.samples.reference.value = viewer.add_points([(5, 5)])
    user.click(dock.samples.more)
    user.press(dock, dock.samples.assess)
    assert "name it after that" in dock.status.value


def test_areas_are_measured_in_the_shapes_of_a_layer(viewer, user, dock):
    boxes = [[(-1, -1), (19, 39)], [(39, 119), (79, 139)]]
    shapes = viewer.add_shapes(boxes, shape_type="rectangle", features={"well": ["A1", "B2"]})
    user.click(dock.samples.more)
    dock.samples.regions.value = shapes
    user.press(dock, dock.samples.by_region)
    rows = dock.table.table.query("size > 0")[["region", "class", "size"]]
    assert rows.to_numpy().tolist() == [["A1", 1, 200], ["B2", 2, 200]]


def test_strokes_are_imported_beside_those_that_were_painted(
    viewer, user, painter, halves, tmp_path
):
    viewer.add_image(halves(60, 80), name="a")
    dock = painter.open()
    painter.stroke(1, (30, 10), (30, 20))
    user.type(dock.classes.rows[1].name, "dark")
    lines = [("bright", [[70.5, 5], [70.5, 55]]), ("bright", [[15.5, 30.5], [16.5, 30.5]])]
    lines.append(("dark", [[5.5, 5], [5.5, 55]]))
    features = [
        {"geometry": {"type": "LineString", "coordinates": line}, "properties": {"class": name}}
        for name, line in lines
    ]
    (path := tmp_path / "s.geojson").write_text(json.dumps({"features": features}))
    user.click(dock.samples.more)
    user.press(dock, dock.samples.import_strokes, path)
    assert dock.state.legend.names == {1: "dark", 2: "bright"}
    assert painter.strokes[[20, 20, 30], [5, 70, 15]].tolist() == [1, 2, 1]
    assert painter.classes[10, [10, 60]].tolist() == [1, 2]
    user.undo()
    assert painter.strokes.max() == 1


def test_each_image_has_its_own_mask_and_the_map_follows_its_edits(
    viewer, user, painter, dock, halves
):
    mask = viewer.add_labels((Y < 40).astype(np.uint8), scale=(2, 2))
    dock.mask.value = mask
    painter.wait()
    assert np.array_equal(painter.classes > 0, Y < 40)
    mask.data_setitem(np.nonzero(Y >= 50), 1)
    painter.wait()
    assert np.array_equal(painter.classes > 0, mask.data > 0)
    assert viewer.layers.selection.active is mask
    painter.choose(viewer.add_image(halves(60, 80, seed=1), name="b", scale=(2, 2)))
    assert dock.mask.value is None
    assert painter.classes.all()
    painter.choose(viewer.layers["a"])
    assert dock.mask.value is mask


def test_the_window_and_missing_bands_reach_the_classifier(viewer, user, painter, halves, tmp_path):
    pixels = halves(2, 60, 80).astype(np.float32)
    pixels[0, 52:] = np.nan
    viewer.add_image(pixels, axis_labels=tuple("cyx"), rgb=False)
    dock = painter.open()
    painter.paint_two_classes()
    assert not painter.classes[52:].any()
    user.click(dock.more)
    user.type(dock.window, "10, 200")
    dock.missing.value = "all"
    painter.wait()
    assert painter.classes.all()
    user.click(dock.others.more)
    user.press(dock, dock.others.save_classifier, tmp_path / "c")
    settings = Classifier.load(tmp_path / "c.classifier.json").settings
    assert (np.ravel(settings["window"]).tolist(), settings["missing"]) == ([10, 200], "all")


def test_a_folder_gives_one_table_and_names_what_drifted(viewer, user, painter, halves, tmp_path):
    viewer.add_image(halves(60, 80), name="a")
    dock = painter.open()
    painter.paint_two_classes()
    (folder := tmp_path / "in").mkdir()
    tifffile.imwrite(folder / "dim.tif", halves(60, 80, seed=1) // 3)
    tifffile.imwrite(folder / "like.tif", halves(50, 70, seed=2))
    user.click(dock.others.more)
    user.press(dock, dock.others.to_folder, folder, tmp_path)
    assert "dim.tif differs in brightness" in dock.status.value
    user.click(dock.normalize)
    painter.wait()
    user.press(dock, dock.others.to_folder, folder, tmp_path, "Replace")
    assert [path.name for path in tmp_path.glob("*.csv")] == ["in_areas.csv"]
    table = pd.read_csv(tmp_path / "in_areas.csv")
    assert table["file"].tolist() == ["dim.tif"] * 2 + ["like.tif"] * 2
    assert np.allclose(table["share"], 0.5, atol=0.03)


def test_switching_images_shows_the_right_axes_and_hides_other_maps(
    viewer, user, painter, dock, halves
):
    viewer.add_image(halves(60, 80, seed=1), name="b", scale=(2, 2))
    user.click(dock.others.more)
    user.press(dock, dock.others.to_layers)
    bands = np.moveaxis(halves(6, 200, 300), 0, -1)
    painter.choose(viewer.add_image(bands, name="c", axis_labels=tuple("yxc"), rgb=False))
    assert viewer.dims.displayed == (0, 1)
    assert np.allclose(viewer.scene.camera.center[1:], (99.5, 149.5))
    painter.choose(viewer.layers["a"])
    assert viewer.dims.displayed == (1, 2)
    shown = [layer.name for layer in viewer.layers if layer.visible and "classes" in layer.name]
    assert shown == ["a classes"]


def test_choosing_a_class_uncovers_the_strokes(viewer, user, dock):
    viewer.layers.move(0, len(viewer.layers))
    user.click(dock.classes.rows[2].pick)
    assert [layer.name for layer in viewer.layers] == ["a", "a classes", "a strokes"]


def test_the_map_follows_an_undo_in_its_mask(viewer, user, painter, dock):
    dock.mask.value = mask = viewer.add_labels((Y < 40).astype(np.uint8), scale=(2, 2))
    painter.wait()
    viewer.layers.selection.active, mask.mode = mask, "paint"
    user.drag((100, 20), (100, 140))
    painter.wait()
    assert painter.classes[50, 40]
    user.undo()
    painter.wait()
    assert np.array_equal(painter.classes > 0, Y < 40)


def test_a_map_is_saved_with_a_setting_that_was_changed_just_before(viewer, user, dock, tmp_path):
    mask = viewer.add_labels((Y < 40).astype(np.uint8), scale=(2, 2))
    user.until(lambda: not dock.busy)
    dock.mask.value = mask
    user.press(dock, dock.results.save, tmp_path / "map.tif")
    assert np.array_equal(tifffile.imread(tmp_path / "map.tif") > 0, Y < 40)


def test_a_count_goes_with_a_setting_that_gives_as_many_superpixels(user, painter, dock):
    dock.missing.value = "all"
    painter.wait()
    user.press(dock, dock.results.count)
    dock.missing.value = "any"
    painter.wait()
    assert not dock.table.widget.visible


def test_what_an_import_left_out_is_still_said_once_the_map_is_drawn(user, dock, tmp_path):
    (path := tmp_path / "s.csv").write_text("x,y,class\n5,5,Class 1\n900,5,Class 1\n")
    user.click(dock.samples.more)
    user.press(dock, dock.samples.import_strokes, path)
    assert "Imported 1 " in dock.status.value
    assert "lie off the image" in dock.status.value


@pytest.mark.parametrize("kind", ["reference", "regions"])
def test_a_table_goes_when_its_layer_is_edited(viewer, user, dock, kind):
    shapes = viewer.add_shapes([[(0, 0), (19, 39)]], shape_type="rectangle", name="Class 1")
    user.click(dock.samples.more)
    getattr(dock.samples, kind).value = shapes
    user.press(dock, dock.samples.assess if kind == "reference" else dock.samples.by_region)
    assert dock.table.widget.visible
    shapes.add_rectangles([[(40, 100), (60, 140)]])
    assert not dock.table.widget.visible
    assert "'Class 1' has changed" in dock.status.value


def test_a_folder_counts_a_set_of_files_once(viewer, user, painter, halves, tmp_path):
    viewer.add_image(halves(60, 80), name="a")
    dock = painter.open()
    painter.paint_two_classes()
    (folder := tmp_path / "in").mkdir()
    planes = "".join(
        f'<TiffData FirstT="{t}" IFD="0"><UUID FileName="t{t}.ome.tif">urn:{t}</UUID></TiffData>'
        for t in range(2)
    )
    for t in range(2):
        text = (
            f'<?xml version="1.0"?><OME UUID="urn:{t}"><Image><Pixels Type="uint8" SizeX="80" '
            'SizeY="60" SizeZ="1" SizeC="1" SizeT="2" DimensionOrder="XYZCT">'
            f"{planes}</Pixels></Image></OME>"
        )
        tifffile.imwrite(folder / f"t{t}.ome.tif", halves(60, 80), description=text, metadata=None)
    user.click(dock.others.more)
    user.press(dock, dock.others.to_folder, folder, tmp_path)
    assert pd.read_csv(tmp_path / "in_areas.csv")["size"].sum() == 2 * 60 * 80


@pytest.mark.parametrize("reader", ["napari", "napari-fuzzyslic", None])
@pytest.mark.parametrize("kind", ["points", "labels"])
def test_a_coarser_level_is_assessed_in_place(
    viewer, user, painter, halves, tmp_path, reader, kind
):
    levels = [pixels := halves(120, 160), pixels[::2, ::2]]
    with tifffile.TiffWriter(path := tmp_path / "a.ome.tif") as file:
        file.write(levels[0], subifds=1)
        file.write(levels[1], subfiletype=1)
    viewer.open(path, plugin=reader) if reader else viewer.add_image(levels)
    dock = painter.open()
    dock.level.value = dock.level.choices[-1]
    painter.wait()
    painter.paint_two_classes(left=30, right=130)
    places, classes = np.array([(100, 72), (110, 88), (116, 156)]), [1, 2, 2]
    labels = np.zeros((120, 160), np.uint8)
    for (y, x), number in zip(places, classes, strict=True):
        labels[y : y + 2, x : x + 2] = number
    dock.samples.reference.value = (
        viewer.add_labels(labels)
        if kind == "labels"
        else viewer.add_points(places, features={"class": classes})
    )
    user.click(dock.samples.more)
    user.press(dock, dock.samples.assess)
    matrix = dock.table.table[["as Class 1", "as Class 2"]].to_numpy()
    assert (matrix / matrix[0, 0]).tolist() == [[1, 0], [0, 2]]


@pytest.mark.parametrize("by_deleting", [False, True])
def test_the_whole_image_is_classified_once_there_is_no_mask(
    viewer, user, painter, dock, by_deleting
):
    dock.mask.value = mask = viewer.add_labels((Y < 40).astype(np.uint8), scale=(2, 2))
    painter.wait()
    if by_deleting:
        viewer.layers.remove(mask)
    else:
        user.qtbot.keyClick(dock.mask.native, Qt.Key.Key_Home)
    painter.wait()
    assert painter.classes.all()


def test_an_image_keeps_its_own_superpixels_and_strokes_that_do_not_count_are_named(
    viewer, painter, dock, halves
):
    size = dock.size.value
    painter.choose(viewer.add_image(halves(60, 80, seed=1), name="b", scale=(2, 2)))
    assert "do not count" not in dock.status.value
    dock.size.value = 2 * size
    painter.wait()
    assert "The strokes on 'a' do not count" in dock.status.value
    painter.choose(viewer.layers["a"])
    dock.mask.value = viewer.add_labels((Y < 40).astype(np.uint8), scale=(2, 2))
    painter.wait()
    assert dock.size.value == size
