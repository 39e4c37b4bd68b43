"""No strokes, classes or saves are lost in the classifying dock."""

import errno
import threading

import numpy as np
import pytest
import tifffile

from napari_fuzzyslic import ClassMap
from napari_fuzzyslic.plugin._models import pyramid
from napari_fuzzyslic.plugin._models.project import Project
from napari_fuzzyslic.plugin.widgets import _recovery


@pytest.fixture
def dock(viewer, painter, halves):
    viewer.add_image(halves(60, 80), name="a")
    opened = painter.open()
    painter.paint_two_classes()
    return opened


@pytest.fixture
def two(viewer, user, painter, dock, halves):
    """Paint a second image, and return the strokes layers of both."""
    user.type(dock.classes.rows[2].name, "bright")
    painter.choose(viewer.add_image(halves(60, 80, seed=1), name="b"))
    painter.paint_two_classes(left=5, right=75)
    return viewer.layers["a strokes"], viewer.layers["b strokes"]


@pytest.mark.parametrize("closed", [["a", "b"], ["a"]])
def test_a_project_is_not_replaced_unasked_once_one_of_its_images_is_closed(
    viewer, user, painter, dock, two, halves, tmp_path, closed
):
    user.press(dock, dock.projects.save, path := tmp_path / "monday.fuzzyslic")
    for layer in [each for each in viewer.layers if each.name[0] in closed]:
        viewer.layers.remove(layer)
    painter.choose(viewer.add_image(halves(60, 80, seed=2), name="c"))
    painter.stroke(1, (10, 10))
    asked = user.press(dock, dock.projects.save, path, "Cancel", None)
    assert asked[1] == "Replace monday.fuzzyslic?"
    assert len(Project.read(path).images) == 2


def test_a_new_project_starts_blank_after_asking(viewer, user, painter, dock, two):
    user.press(dock, dock.projects.new, "Cancel")
    assert painter.strokes.any()
    user.press(dock, dock.projects.new, "Don't save")
    assert not painter.strokes.any()
    assert dock.state.legend.names == {1: "Class 1", 2: "Class 2"}
    assert not any(layer in viewer.layers for layer in two)


@pytest.mark.parametrize("by_key", [True, False])
def test_cleared_strokes_come_back(user, painter, dock, by_key):
    before = painter.strokes.copy()
    user.press(dock, dock.edits.clear)
    assert not painter.strokes.any()
    assert not painter.classes.any()
    user.undo() if by_key else user.click(dock.edits.undo)
    painter.wait()
    assert np.array_equal(painter.strokes, before)
    assert not dock.edits.undo.visible


@pytest.mark.parametrize("by_key", [True, False])
def test_a_removed_class_comes_back_whole(user, painter, dock, two, by_key):
    dock.state.legend.recolour(2, "#123456")
    before = [layer.data.copy() for layer in two]
    asked = user.press(dock, dock.classes.rows[2].remove, "Remove")
    assert asked == ["Remove 'bright' and its strokes on 'a', 'b'?"]
    assert [layer.data.max() for layer in two] == [1, 1]
    user.click(dock.add_class)
    user.undo() if by_key else user.click(dock.edits.undo)
    painter.wait()
    assert dock.state.legend.names == {1: "Class 1", 2: "bright", 3: "Class 3"}
    assert dock.state.legend.colours[2] == "#123456"
    np.testing.assert_array_equal([layer.data for layer in two], before)


@pytest.mark.parametrize("with_image", [False, True])
def test_deleted_strokes_can_be_put_back(viewer, user, painter, dock, with_image):
    held, before = painter.strokes, painter.strokes.copy()
    viewer.layers.clear() if with_image else viewer.layers.remove("a strokes")
    painter.wait()
    assert not dock.state.learner.is_trained or with_image
    assert np.array_equal(held, before)
    user.press(dock, dock.edits.undo)
    assert np.array_equal(painter.strokes, before)
    assert [layer.name for layer in viewer.layers] == ["a", "a classes", "a strokes"]
    assert painter.classes.all()


@pytest.mark.parametrize("answer", ["Wait for it", "Stop it", None])
def test_closing_during_a_save_waits_or_asks(user, painter, dock, tmp_path, monkeypatch, answer):
    gate, save = threading.Event(), ClassMap.save
    monkeypatch.setattr(ClassMap, "save", lambda *a, **k: gate.wait() and save(*a, **k))
    user.press(dock, dock.projects.save, tmp_path / "p")
    with user.answering(tmp_path / "map.tif"):
        user.click(dock.results.save)
    try:
        assert not painter.close_by_click("Cancel")
        if answer == "Wait for it":
            monkeypatch.setattr(dock._task, "wait", lambda _: gate.set())
        assert painter.close_by_click(answer) if answer else painter.close() is None
    finally:
        gate.set()
    user.wait_for_threads()
    assert (tmp_path / "map.tif").exists() == (answer != "Stop it")


def test_the_map_never_replaces_an_image_of_another_reader(viewer, user, painter, halves, tmp_path):
    tifffile.imwrite(path := tmp_path / "raw.tif", halves(60, 80))
    viewer.open(path, plugin="napari")[0].data = halves(60, 80, seed=1)
    dock = painter.open()
    painter.paint_two_classes()
    user.press(dock, dock.results.save, path)
    assert "raw.tif" in user.notifications[-1]
    assert np.array_equal(tifffile.imread(path), halves(60, 80))


def test_the_dock_replaces_only_its_own_results(user, dock, tmp_path):
    (drawn := tmp_path / "map.geojson").write_text('{"type": "FeatureCollection", "features": []}')
    dock.current.strokes.save(str(tmp_path / "strokes.tif"), plugin="napari-fuzzyslic")
    (tmp_path / "notes.fuzzyslic").write_text("mine")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    user.click(dock.results.polygons)
    for button, name in (
        (dock.results.save, "map.tif"),
        (dock.results.save, "strokes.tif"),
        (dock.projects.save, "notes.fuzzyslic"),
    ):
        user.press(dock, button, tmp_path / name)
        assert "so it is not replaced" in user.notifications.pop()
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
    drawn.unlink()
    user.press(dock, dock.results.save, tmp_path / "map.tif")
    user.press(dock, dock.results.save, tmp_path / "map.tif", "Replace", "Replace")
    assert dock.status.value.startswith("Saved")


@pytest.mark.usefixtures("small_memory")
def test_a_full_temporary_folder_is_a_message(viewer, user, painter, halves, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    viewer.add_image(halves(60, 80), name="a")
    dock = painter.open()
    with monkeypatch.context() as full:
        full.setattr(pyramid._LockedArray, "__setitem__", refuse)
        painter.paint_two_classes()
        assert "free some space" in dock.status.value
    painter.stroke(1, (55, 5))
    assert np.asarray(dock.current.class_map.classes.finest()).all()


def test_strokes_are_offered_after_a_crash(viewer, user, painter, halves, tmp_path, monkeypatch):
    def kept():
        return [*_recovery.folder().glob("[!.]*.fuzzyslic")]

    monkeypatch.setattr(_recovery, "_DELAY_MS", 50)
    viewer.add_image(halves(60, 80), name="a")
    dock = painter.open()
    painter.paint_two_classes()
    before = painter.strokes.copy()
    user.until(lambda: kept() and Project.read(kept()[0]).images[0].painted[1].max() == 2)
    painter.close()
    assert not painter.open().projects.recovery.widget.visible  # this window is using the file
    painter.close()
    user.wait_for_threads()
    _recovery._files.pop(dock.state)[1].unlock()  # as when the program has gone
    viewer.layers.clear()
    dock = painter.open()
    assert "never saved" in dock.projects.recovery.text.value
    user.press(dock, dock.projects.recovery.recover)
    assert np.array_equal(painter.strokes, before)
    assert dock.state.is_unsaved(viewer)
    assert kept()
    user.press(dock, dock.projects.save, tmp_path / "p")
    assert not kept()


def test_a_project_is_not_replaced_unasked_once_an_image_is_cleared(
    viewer, user, painter, dock, halves, tmp_path
):
    user.press(dock, dock.projects.save, path := tmp_path / "monday.fuzzyslic")
    user.press(dock, dock.edits.clear)
    painter.choose(viewer.add_image(halves(60, 80, seed=2), name="c"))
    painter.stroke(1, (10, 10))
    asked = user.press(dock, dock.projects.save, path, "Cancel", None)
    assert asked[1] == "Replace monday.fuzzyslic?"
    user.press(dock, dock.edits.undo)
    user.press(dock, dock.projects.save, path)
    assert len(Project.read(path).images) == 2


def test_a_project_that_is_saved_on_the_way_to_opening_it_has_the_new_strokes(
    user, painter, dock, tmp_path
):
    user.press(dock, dock.projects.save, path := tmp_path / "p.fuzzyslic")
    painter.stroke(1, (55, 30))
    before = painter.strokes.copy()
    user.press(dock, dock.projects.open, path, "Save project…", path)
    assert np.array_equal(painter.strokes, before)


@pytest.mark.parametrize("fault", ["no shapes", "9, 1", "0, 9; 0, 9", "nine"])
def test_a_project_that_is_saved_with_a_faulty_setting_opens(
    viewer, user, painter, dock, tmp_path, fault
):
    before = painter.strokes.copy()
    if fault == "no shapes":
        dock.mask.value = shapes = viewer.add_shapes([[(0, 0), (55, 75)]], shape_type="rectangle")
        painter.wait()
        shapes.data = []
    else:
        dock.window.value = fault
    painter.wait()
    word = "encloses nothing" if fault == "no shapes" else "window"
    assert word in dock.status.value
    assert dock.current is None or fault[0].isdigit()  # numbers are refused in segmenting
    user.press(dock, dock.projects.save, path := tmp_path / "p.fuzzyslic")
    viewer.layers.clear()
    user.press(dock, dock.projects.open, path)
    assert word in dock.status.value
    dock.mask.value, dock.window.value = None, ""
    painter.wait()
    assert np.array_equal(painter.strokes, before)
    assert painter.classes.all()


def test_the_recovery_file_leaves_a_name_that_is_being_typed(user, painter, dock):
    user.click(name := dock.classes.rows[1].name)
    name.native.selectAll()
    user.qtbot.keyClicks(name.native, "dark ")
    dock.projects.recovery._write()
    user.qtbot.keyClicks(name.native, "side\r")
    assert dock.state.legend.names[1] == "dark side"


def test_a_project_opens_without_a_mask_that_was_too_large_to_keep(
    viewer, user, painter, dock, tmp_path, monkeypatch
):
    monkeypatch.setattr("napari_fuzzyslic.plugin._layers.kept_masks.IN_MEMORY", 100)
    dock.mask.value = viewer.add_labels(np.tri(60, 80, 60, np.uint8), name="tissue")
    painter.wait()
    user.press(dock, dock.projects.save, path := tmp_path / "p.fuzzyslic")
    viewer.layers.clear()
    user.press(dock, dock.projects.open, path, "Cancel")
    assert "needs the mask 'tissue'" in user.notifications[-1]
    user.press(dock, dock.projects.open, path, "Go on without it")
    assert painter.classes.all()
