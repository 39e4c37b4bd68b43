"""The preview follows the view and the controls."""

import re

import numpy as np
import pytest
from napari.layers import Image

from napari_fuzzyslic.plugin._layers.layer_image import LayerImage
from napari_fuzzyslic.plugin._models import preview as preview_model

NAME = "Superpixel preview"


def count(message):
    return int(re.search(r"(\d+) superpixels", message)[1])


def next_preview(user, change):
    layers = user.viewer.layers
    before = layers[NAME].data if NAME in layers else None
    change()
    user.until(lambda: NAME in layers and layers[NAME].data is not before)
    return layers[NAME]


def test_preview_covers_the_view_at_the_size_of_a_whole_run(viewer, user, picture):
    widget = user.open()
    viewer.add_image(picture(300, 300), scale=(2, 2), translate=(50, 0))
    widget.n_segments.value = 900
    viewer.scene.camera.zoom *= 4
    preview = next_preview(user, lambda: user.click(widget.preview))
    assert 0 < preview.data.mean() < 0.5
    assert preview.data.size < 300 * 300 / 4
    assert preview.data.size / count(widget.status.value) == pytest.approx(100, rel=0.05)
    assert np.allclose(preview.extent.world.mean(0), viewer.scene.camera.center[1:], atol=2)

    next_preview(user, lambda: setattr(widget.n_segments, "value", 225))
    assert preview.data.size / count(widget.status.value) == pytest.approx(400, rel=0.1)
    next_preview(user, lambda: setattr(viewer.scene.camera, "center", (0, 250, 200)))
    assert np.allclose(preview.extent.world.mean(0), (250, 200), atol=2)

    assert user.run(widget).data.max() == 225
    assert NAME not in viewer.layers


def test_the_viewer_may_be_in_another_layers_unit(viewer, user, picture):
    widget = user.open()
    viewer.add_image(picture(10, 10), units="nm")
    widget.image.value = viewer.add_image(picture(300, 300), units="um")
    viewer.reset_view()
    viewer.scene.camera.zoom *= 4
    preview = next_preview(user, lambda: user.click(widget.preview))
    assert 0 < preview.data.size < 300 * 300 / 4
    assert np.allclose(preview.extent.world.mean(0), 150, atol=2)


def test_preview_follows_the_time_point_and_leaves_the_volume_view(viewer, user, picture):
    widget = user.open()
    viewer.add_image(picture(3, 12, 40, 40), axis_labels=tuple("tzyx"))
    widget.n_segments.value = 30
    user.click(widget.preview)
    preview = next_preview(user, lambda: viewer.dims.set_point(0, 2))
    assert (preview.translate[0], len(preview.data)) == (2, 1)
    viewer.dims.ndisplay = 3
    user.until(lambda: "2-D view" in widget.status.value)
    assert NAME not in viewer.layers


def test_preview_hides_the_result_until_its_layer_is_deleted(viewer, user, picture):
    widget = user.open()
    viewer.add_image(picture(60, 60))
    result = user.run(widget)
    preview = next_preview(user, lambda: user.click(widget.preview))
    assert not result.visible
    viewer.layers.remove(preview)
    assert result.visible
    assert not widget.preview.value


@pytest.mark.parametrize(
    ("levels", "size", "scale", "message"),
    [(3, 50, 4, "reduced"), (1, 50, 4, "reduced"), (3, 8, 1, "middle")],
)
def test_a_vast_view_is_reduced_or_cropped(picture, monkeypatch, levels, size, scale, message):
    monkeypatch.setattr(preview_model, "MOST_PIXELS", 100 * 100)
    pixels = picture(400, 400)
    layer = Image([pixels[:: 2**level, :: 2**level] for level in range(3)])
    previewer = preview_model.Previewer(
        [LayerImage.of(layer, level=level) for level in range(levels)]
    )
    view = preview_model.CameraView(np.array([(-9, -9), (500, 500)]), 1)
    preview = previewer.preview(view, {"size": size}, lambda *_: None)
    assert preview.outlines.size == pytest.approx(100 * 100, rel=0.05)
    assert preview.placement.scale.tolist() == [scale, scale]
    assert preview.outlines.size * scale**2 / count(preview.message) == pytest.approx(
        size**2, rel=0.05
    )
    assert message in preview.message


def test_outlines_are_one_pixel_wide_whichever_label_is_higher():
    labels = np.array([[1, 1, 3, 3, 2, 2]] * 2)
    assert preview_model._outlines(labels, [0, 1], 1).tolist() == [[0, 0, 1, 0, 1, 0]] * 2


def test_a_count_is_shared_among_the_valid_pixels_only(picture):
    pixels = picture(80, 80, dtype=np.float32)
    pixels[:, 40:] = np.nan
    previewer = preview_model.Previewer([LayerImage.of(Image(pixels))])
    top, right = (
        preview_model.CameraView(np.array(c), 1) for c in ([(0, 0), (39, 79)], [(0, 50), (9, 79)])
    )
    assert count(previewer.preview(top, {"n_segments": 20}, lambda *_: None).message) == 10
    assert previewer.preview(right, {"n_segments": 20}, lambda *_: None) is None


@pytest.mark.parametrize(("zoom", "filled"), [(2, False), (0.25, True)])
def test_superpixels_too_small_to_outline_are_coloured(picture, zoom, filled):
    previewer = preview_model.Previewer([LayerImage.of(Image(picture(100, 100)))])
    view = preview_model.CameraView(np.array([(-9, -9), (500, 500)]), zoom)
    preview = previewer.preview(view, {"size": 10}, lambda *_: None)
    assert (preview.filled, len(np.unique(preview.outlines)) > 50) == (filled, filled)
