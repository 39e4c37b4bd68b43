"""Run, run again, merge, cancel and fail, with real clicks."""

import json

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import tifffile
from qtpy.QtWidgets import QAbstractButton, QAbstractSpinBox, QComboBox

from napari_fuzzyslic import fuzzy_slic, segment, segment_image, segment_layer
from napari_fuzzyslic.cli import main
from napari_fuzzyslic.io import read_image


@pytest.fixture
def widget(user):
    widget = user.open()
    widget.n_segments.value = 20
    return widget


def test_run_gives_what_segment_layer_gives(viewer, user, widget, picture):
    viewer.add_image(picture(30, 30), name="other")
    widget.image.value = layer = viewer.add_image(picture(48, 60, 3), name="a", rgb=True)
    layer.name = "renamed"
    result = user.run(widget)
    assert result.name == "renamed superpixels"
    assert np.array_equal(result.data, segment_layer(layer, 20).data)
    label = result.data[40, 50]
    size = f"size: {(result.data == label).sum()}"
    assert size in result.get_status((40, 50), world=True)["coordinates"]


def test_size_replaces_the_count(viewer, user, widget, picture):
    viewer.add_image(picture(60, 60), scale=(0.5, 0.5), units=("um", "um"))
    user.click(widget.measure, "size")
    widget.size.value = 10
    assert widget.size.native.suffix() == " µm"
    assert user.run(widget).data.max() == 9


def test_axes_can_be_read_another_way(viewer, user, widget, picture):
    viewer.add_image(picture(5, 30, 30))
    assert user.run(widget).data.max() == 20
    user.click(widget.per_slice)
    assert user.run(widget).data.max() == 100
    widget.axes.value = "CYX"
    assert user.run(widget).data.shape == (30, 30)
    assert len(viewer.layers) == 2


def test_channels_level_and_mask_are_used(viewer, user, widget, picture):
    layers = [viewer.add_image([each, each[::2, ::2]]) for each in picture(2, 64, 64)]
    mask = viewer.add_shapes([[(0, 0), (0, 63), (63, 0)]], shape_type="polygon")
    widget.channels.value, widget.level.value, widget.mask.value = layers[1:], 1, mask
    expected = segment_layer(layers[0], 20, channels=layers[1:], level=1, mask=mask)
    assert np.array_equal(user.run(widget).data, expected.data)


def test_running_again_updates_the_layer(viewer, user, widget, picture):
    viewer.add_image(picture(48, 60))
    first = user.run(widget)
    widget.n_segments.value = 7
    assert user.run(widget) is first
    assert first.data.max() == len(first.features) == 7
    assert first.metadata["napari_fuzzyslic"]["settings"]["n_segments"] == 7


@pytest.mark.parametrize(
    "edit",
    [
        lambda layer: layer.paint((5, 5), 99),
        lambda layer: layer.data.__setitem__((5, 5), 99),
        lambda layer: setattr(layer, "data", layer.data + 1),
        lambda layer: layer.features.insert(0, "kind", "cell"),
    ],
    ids=["painted", "in place", "replaced", "features"],
)
def test_an_edited_result_is_kept(viewer, user, widget, picture, edit):
    viewer.add_image(picture(48, 60))
    first = user.run(widget)
    edit(first)
    edited = first.data.copy()
    widget.n_segments.value = 7
    assert user.run(widget).data.max() == 7
    assert first in viewer.layers
    assert np.array_equal(first.data, edited)
    assert "was kept" in widget.status.value


@pytest.mark.parametrize("shape", [(48, 60), (48, 60, 3), (6, 2, 30, 30)])
def test_mean_colour_and_confidence_layers(viewer, user, widget, picture, shape):
    pixels = picture(*shape)
    viewer.add_image(pixels, name="a")
    user.click(widget.more)
    user.click(widget.mean_colour)
    user.click(widget.confidence)
    labels = user.run(widget).data
    means = viewer.layers["a mean colour"].data
    inside = np.broadcast_to((labels == 3).reshape(labels.shape + (1,) * (len(shape) == 3)), shape)
    assert means.shape == shape
    assert means[inside].mean() == pytest.approx(pixels[inside].mean(), abs=0.5)
    shares = viewer.layers["a confidence"].data
    assert 0 < shares.min() < shares.max() <= 1.001


def test_slider_lowers_the_count(viewer, user, widget, picture, qtbot):
    pixels = picture(48, 60)
    viewer.add_image(pixels)
    result = user.run(widget)
    for count in (15, 11, 6):
        widget.merge_to.value = count
    user.until(lambda: not widget.busy)
    assert np.array_equal(result.data, segment(pixels, 20).merge_to(6).labels)
    assert len(result.features) == 6
    widget.merge_to.value = 20
    user.until(lambda: not widget.busy)
    assert np.array_equal(result.data, fuzzy_slic(pixels, 20))


@pytest.mark.usefixtures("small_memory")
def test_a_large_series_is_merged_and_coloured_out_of_memory(viewer, user, widget, picture):
    pixels = picture(2, 70, 70)
    viewer.add_image(da.from_array(pixels, 35), name="a", axis_labels=tuple("tyx"))
    widget.mean_colour.value = True
    result = user.run(widget)
    widget.merge_to.value = 4
    user.until(lambda: not widget.busy)
    labels = result.data[0][1]
    assert result.multiscale
    assert np.array_equal(labels, segment(pixels[1], 20).merge_to(4).labels + 4)
    means = np.asarray(viewer.layers["a mean colour"].data[0][1])
    assert np.allclose(means[labels == 5], pixels[1][labels == 5].mean())


@pytest.mark.parametrize("interruption", ["cancel", "remove the layer", "close the widget"])
def test_an_interrupted_run_adds_nothing(viewer, user, widget, gated, interruption):
    lazy, gate = gated
    layer = viewer.add_image(lazy, cache=False)
    gate.clear()
    user.click(widget.run)
    assert widget.busy
    assert not widget.run.enabled
    if interruption == "cancel":
        user.click(widget.cancel)
    elif interruption == "remove the layer":
        viewer.layers.remove(layer)
    else:
        viewer.window.remove_dock_widget(widget.native)
    assert not widget.busy
    assert widget.run.enabled
    gate.set()
    user.wait_for_threads()
    user.qtbot.wait(100)
    assert set(viewer.layers) <= {layer}
    assert not user.notifications


def test_errors_are_notifications_and_the_widget_goes_on(viewer, user, widget, picture):
    user.run(widget)
    viewer.add_image(picture(20, 20))
    widget.n_segments.value = 401
    user.run(widget)
    assert "no image" in user.notifications[0]
    assert "The count is 401" in user.notifications[1]
    widget.n_segments.value = 4
    assert user.run(widget).data.max() == 4


def test_a_runtime_error_in_the_worker_is_reported(viewer, user, widget, picture):
    faults = []

    def read(block):
        if faults:
            raise RuntimeError(faults[0])
        return block

    viewer.add_image(da.from_array(picture(20, 20)).map_blocks(read), cache=False)
    faults.append("the disk is gone")
    user.run(widget)
    assert "the disk is gone" in user.notifications[0]
    assert widget.run.enabled


@pytest.mark.parametrize(
    "name",
    [
        "Fuzzy SLIC superpixels",
        "Superpixel brush",
        "Onion peel labels",
        "Classify with superpixels",
    ],
)
def test_every_control_has_a_tooltip(user, name):
    native = user.open(name).native
    for kind in (QAbstractButton, QAbstractSpinBox, QComboBox):
        for control in native.findChildren(kind):
            assert control.toolTip() or control.parent().toolTip()


def test_a_layer_that_is_no_longer_asked_for_goes_with_the_next_run(viewer, user, picture):
    widget = user.open()
    viewer.add_image(picture(40, 40), name="a")
    widget.mean_colour.value = True
    user.run(widget)
    assert "a mean colour" in viewer.layers
    widget.mean_colour.value, widget.n_segments.value = False, 1
    user.run(widget)
    assert [layer.name for layer in viewer.layers] == ["a", "a superpixels"]
    assert widget.status.value == "1 superpixel."


def test_save_and_export_add_endings_and_follow_edits(viewer, user, widget, picture, tmp_path):
    viewer.add_image(picture(40, 50), scale=(2, 2), units="um")
    result = user.run(widget)
    result.data_setitem(np.nonzero(result.data == 20), 19)
    user.press(widget, widget.save, tmp_path / "cells")
    saved = read_image(tmp_path / "cells.tif")
    assert (saved.spacing, saved.unit) == ((2, 2), "micrometer")
    assert np.array_equal(saved.pixels, result.data)
    user.press(widget, widget.export, tmp_path / "cells")
    user.press(widget, widget.export, (tmp_path / "cells", "QuPath"))
    sizes = np.bincount(result.data.ravel())[1:]
    assert pd.read_csv(tmp_path / "cells.csv")["physical_size"].tolist() == (4 * sizes).tolist()
    assert len(json.loads((tmp_path / "cells.geojson").read_bytes())["features"]) == 19


def test_a_script_the_command_and_the_widget_agree(viewer, user, widget, picture, tmp_path):
    about = {
        "axes": "CYX",
        "Channel": {"Name": ["a", "b"]},
        "PhysicalSizeX": 0.3,
        "PhysicalSizeY": 0.3,
    }
    tifffile.imwrite(source := tmp_path / "cells.ome.tif", picture(2, 40, 50), metadata=about)
    viewer.open(source, plugin="napari-fuzzyslic")
    assert user.run(widget).name == "cells superpixels"
    user.press(widget, widget.save, tmp_path / "widget.tif")
    user.press(widget, widget.export, tmp_path / "widget.csv")
    found = segment_image(source, 20, compactness=widget.compactness.value, numbering="continue")
    found.save(tmp_path / "script.tif", features=True)
    flags = ["-n", "20", "--features", str(tmp_path / "command.csv")]
    assert main(["segment", str(source), str(tmp_path / "command.tif"), *flags]) == 0
    ours, script, command = (
        read_image(tmp_path / f"{n}.tif") for n in ("widget", "script", "command")
    )
    assert np.array_equal(ours.pixels, script.pixels)
    assert np.array_equal(ours.pixels, command.pixels)
    assert len({(tmp_path / f"{n}.csv").read_bytes() for n in ("widget", "script", "command")}) == 1
    assert {k: v for k, v in ours.settings.items() if k != "napari_look"} == script.settings


def test_the_window_the_background_and_missing_bands(viewer, user, widget, picture):
    pixels = picture(2, 40, 60, dtype=np.float32)
    pixels[0, :10] = np.nan
    viewer.add_image(pixels, axis_labels=tuple("cyx"), contrast_limits=(20, 120))
    assert not user.run(widget).data[:10].any()
    user.click(widget.more)
    user.click(widget.take_limits)
    user.click(widget.background)
    widget.missing.value = "all"
    options = {"window": (20, 120), "missing": "all", "mask": "auto"}
    result = user.run(widget)
    assert np.array_equal(result.data, fuzzy_slic(pixels, 20, channel_axis=0, **options))
    assert result.data[:10].any()
    settings = result.metadata["napari_fuzzyslic"]["settings"]
    assert (settings["window"], settings["mask"]) == ([20, 120], "auto")
    widget.window.value = "bright"
    user.run(widget)
    assert "two numbers" in user.notifications[0]


def test_axes_are_shown_as_a_guess_and_bands_may_come_last(viewer, user, widget, picture):
    viewer.add_image(picture(70, 80, 6), rgb=False)
    assert widget.axes.current_choice == "y, x, channel (a guess)"
    assert viewer.dims.displayed == (0, 1)
    assert user.run(widget).data.shape == (70, 80, 1)
    widget.image.value = viewer.add_image(picture(3, 30, 30), axis_labels=tuple("tyx"))
    assert widget.axes.current_choice == "time, y, x"


def test_supervoxels_are_outlined_in_a_slice_and_filled_in_the_volume(
    viewer, user, widget, picture
):
    viewer.add_image(picture(6, 20, 20))
    result = user.run(widget)
    for ndisplay in (2, 3, 2):
        viewer.dims.ndisplay = ndisplay
        assert result.contour == (ndisplay == 2)


def test_all_docks_together_fit_a_low_screen(viewer, user, widget, picture):
    viewer.add_image(picture(2, 5, 30, 30), name="a name that is far too long for any dock " * 2)
    user.run(widget)
    user.click(widget.more)
    user.open("Superpixel brush")
    user.open("Classify with superpixels")
    user.until(lambda: viewer.window._qt_window.minimumSizeHint().height() <= 720)
    wanted = widget.image.native.fontMetrics().horizontalAdvance(widget.image.current_choice)
    assert widget.image.native.view().minimumWidth() > wanted
