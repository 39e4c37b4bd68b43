"""The superpixel brush, driven by the mouse on the canvas."""

import dask.array as da
import numpy as np
import pytest
from qtpy.QtCore import Qt

from napari_fuzzyslic.plugin._models import brush as brush_model


def squares(*counts, side=10):
    """Labels 1, 2, ... in a grid of squares or cubes."""
    return np.kron(
        np.arange(np.prod(counts)).reshape(counts) + 1, np.ones([side] * len(counts), int)
    )


@pytest.fixture
def brush(user):
    brush = user.open("Superpixel brush")
    user.click(brush.tool, "Fill")
    return brush


def test_a_drag_fills_all_that_it_crosses_and_is_one_undo(viewer, user, brush):
    labels = viewer.add_labels(squares(4, 4), scale=(2, 2), translate=(100, 0)).data
    centre = viewer.scene.camera.center
    brush.class_number.value = 3
    user.drag((170, 70))
    user.drag((110, 10), (110, 50))
    painted = brush.annotation.value.data
    assert np.array_equal(painted, 3 * np.isin(labels, [1, 2, 3, 16]))
    assert viewer.scene.camera.center == centre
    user.undo()
    assert np.array_equal(painted, 3 * (labels == 16))
    user.click(brush.tool, "Erase")
    user.drag((170, 70))
    assert not painted.any()
    assert np.array_equal(labels, squares(4, 4))


def test_the_viewer_may_be_in_another_layers_unit(viewer, user, brush):
    viewer.add_image(np.zeros((40, 40)), scale=(1000, 1000), units="nm")
    labels = viewer.add_labels(squares(4, 4), units="um").data
    viewer.reset_view()
    user.drag((35_000, 35_000))
    assert np.array_equal(brush.annotation.value.data, labels == 16)


def test_the_class_follows_the_layers_selected_label(viewer, user, brush):
    viewer.add_labels(squares(2, 2))
    brush.annotation.value = target = viewer.add_labels(np.zeros((20, 20), np.uint8))
    target.selected_label = 9
    user.drag((5, 5))
    assert np.array_equal(target.data, 9 * (squares(2, 2) == 1))


def test_supervoxels_are_filled_through_slices_or_in_one(viewer, user, brush):
    labels = viewer.add_labels(squares(2, 2, 2)).data
    viewer.dims.set_point(0, 13)
    user.drag((5, 5))
    user.click(brush.through)
    user.drag((15, 15))
    expected = labels == 5
    expected[13] |= labels[13] == 8
    assert np.array_equal(brush.annotation.value.data, expected)


def test_a_fill_stays_in_its_time_point(viewer, user, brush):
    viewer.add_labels(np.stack([squares(2, 2)] * 3), axis_labels=tuple("tyx"))
    user.drag((5, 5))
    assert brush.annotation.value.data.sum((1, 2)).tolist() == [0, 100, 0]


def test_a_click_in_the_volume_view_fills_the_nearest_supervoxel(viewer, user, brush):
    labels = viewer.add_labels(squares(2, 3, 3)).data
    viewer.dims.ndisplay = 3
    user.drag((15, 15))
    assert viewer.scene.camera.view_direction[0] == pytest.approx(-1)  # from the last slice
    assert np.array_equal(brush.annotation.value.data, labels == 14)


def test_selected_superpixels_merge_and_undo(viewer, user, brush):
    layer = viewer.add_labels(squares(3, 3))
    user.click(brush.tool, "Select")
    user.drag((5, 5), (5, 25))
    user.drag((5, 5))
    user.click(brush.merge)
    assert np.array_equal(layer.data, np.where(squares(3, 3) == 3, 2, squares(3, 3)))
    assert list(viewer.layers) == [layer]
    user.undo()
    assert np.array_equal(layer.data, squares(3, 3))


@pytest.mark.parametrize("how", ["shift", "off", "closed"])
def test_the_view_can_still_be_panned(viewer, user, brush, how):
    viewer.add_labels(squares(4, 4))
    if how == "off":
        user.click(brush.tool, "Off")
    elif how == "closed":
        viewer.window.remove_dock_widget(brush.native)
    user.drag((20, 20), (20, 25), (20, 30), shift=how == "shift")
    assert viewer.scene.camera.center[2] == pytest.approx(9.5, abs=1)
    assert len(viewer.layers) == 1


def test_a_pyramid_is_painted_at_the_finest_level_that_fits(viewer, user, brush, monkeypatch):
    monkeypatch.setattr(brush_model, "TEXTURE_SIDE", 20)
    labels = squares(4, 4)
    viewer.add_labels([da.from_array(labels), labels[::2, ::2]])
    user.drag((15, 25))
    assert np.array_equal(brush.annotation.value.data, labels[::2, ::2] == 7)
    assert "coarser" in brush.status.value


@pytest.mark.parametrize(
    ("target", "message"),
    [(np.zeros((20, 21), int), "does not have the shape"), (da.zeros((20, 20), dtype=int), "lazy")],
)
def test_an_unsuitable_annotation_is_refused(viewer, user, brush, target, message):
    viewer.add_labels(squares(2, 2))
    brush.annotation.value = viewer.add_labels(target)
    user.drag((5, 5))
    assert message in user.notifications[0]


def test_finding_a_superpixel_reads_only_around_it():
    class Endless:
        shape, read = (10**6, 10**6), 0

        def __getitem__(self, key):
            rows, columns = (np.r_[part] // 50 for part in key)
            self.read += rows.size * columns.size
            return (1 + rows[:, None] * 10**5 + columns).squeeze()

    labels = Endless()
    region = brush_model.region_at(labels, np.array([500_001, 700_049]), [0, 1])
    assert [(at.min(), at.max()) for at in region.indices] == [
        (500_000, 500_049),
        (700_000, 700_049),
    ]
    assert labels.read < 5 * region.mask.sum()


def segmented(user, picture, name, count=12):
    widget = user.open()
    widget.image.value = user.viewer.add_image(picture(40, 40), name=name)
    widget.n_segments.value = count
    return widget, user.run(widget)


def test_each_image_has_its_own_annotation(viewer, user, brush, picture):
    segmented(user, picture, "a")
    user.click(brush.tool, "Fill")
    user.drag((5, 5))
    first, before = brush.annotation.value, brush.annotation.value.data.copy()
    widget, _ = segmented(user, picture, "b")
    user.drag((30, 30))
    assert brush.annotation.value.name == "b annotation"
    assert np.array_equal(first.data, before)
    widget.image.value = viewer.layers["a"]
    user.run(widget)
    assert brush.annotation.value is first


def test_the_brush_moves_on_to_new_superpixels(viewer, user, brush, picture):
    widget, old = segmented(user, picture, "a")
    user.click(brush.tool, "Fill")
    user.drag((5, 5))
    annotation = brush.annotation.value
    old.paint((30, 30), 1)
    new = user.run(widget)
    assert (brush.superpixels.value, brush.annotation.value) == (new, annotation)
    assert new is not old


def test_reopened_layers_keep_their_roles(viewer, user, brush, picture, tmp_path):
    _, superpixels = segmented(user, picture, "a")
    user.click(brush.tool, "Fill")
    user.drag((5, 5))
    layers = {"s.tif": superpixels, "a.tif": brush.annotation.value}
    for name, layer in layers.items():
        layer.save(str(tmp_path / name), plugin="napari-fuzzyslic")
    viewer.window.remove_dock_widget(brush.native)
    viewer.layers.clear()
    again = [viewer.open(tmp_path / name, plugin="napari-fuzzyslic")[0] for name in layers]
    brush = user.open("Superpixel brush")
    assert [brush.superpixels.value, brush.annotation.value] == again
    assert np.allclose(again[1].get_color(2), layers["a.tif"].get_color(2))
    assert np.allclose(again[0].features, superpixels.features)
    assert again[0].contour == 1


def test_space_pans(viewer, user, brush):
    viewer.add_labels(squares(4, 4))
    user.qtbot.keyPress(user.canvas, " ")
    user.drag((20, 20), (20, 25), (20, 30))
    user.qtbot.keyRelease(user.canvas, " ")
    assert viewer.scene.camera.center[2] < 15
    assert len(viewer.layers) == 1
    user.drag((20, 20))
    assert brush.annotation.value.data.any()


def test_labels_are_preserved_and_undo_works_from_the_class_box(viewer, user, brush):
    labels = viewer.add_labels(squares(2, 2)).data
    user.drag((5, 5))
    layer = brush.annotation.value
    layer.preserve_labels = True
    user.qtbot.keyClick(brush.class_number.native, Qt.Key.Key_Up)
    user.drag((5, 5), (5, 15))
    assert np.array_equal(layer.data, labels * (labels < 3))
    user.qtbot.keyClick(brush.class_number.native, "z", Qt.KeyboardModifier.ControlModifier)
    assert np.array_equal(layer.data, labels == 1)


def test_merging_updates_the_table_and_undo_restores_it(viewer, user, brush, picture):
    _, layer = segmented(user, picture, "a")
    before = layer.features.copy()
    user.click(brush.tool, "Select")
    user.drag((5, 5), (5, 35))
    user.click(brush.merge)
    merged = layer.data == layer.data[5, 5]
    row = layer.features.set_index("index").loc[layer.data[5, 5]]
    values = picture(40, 40)[merged]
    assert layer.features["index"].tolist() == np.unique(layer.data).tolist()
    assert row[["size", "mean_intensity", "std_intensity", "max_x"]].tolist() == pytest.approx(
        [merged.sum(), values.mean(), values.std(), merged.nonzero()[1].max() + 1]
    )
    user.undo()
    assert layer.features.equals(before)
    layer.redo()
    assert layer.features["index"].tolist() == np.unique(layer.data).tolist()
