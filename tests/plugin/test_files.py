"""The manifest, the samples, the reader and the writer."""

from importlib.resources import files

import dask.array as da
import numpy as np
import pytest
import tifffile
from napari.components import ViewerModel
from npe2 import PluginManager, PluginManifest
from qtpy.QtWidgets import QMenu

from napari_fuzzyslic import segment_layer
from napari_fuzzyslic.io import read_image

PLUGIN = "napari-fuzzyslic"


@pytest.fixture
def model():
    PluginManager.instance().discover()
    return ViewerModel()


@pytest.fixture
def stack(tmp_path, picture):
    path = tmp_path / "cells.ome.tif"
    sizes = {"PhysicalSizeZ": 2.0, "PhysicalSizeY": 0.5, "PhysicalSizeX": 0.5}
    metadata = {"axes": "ZCYX", "Channel": {"Name": ["DAPI", "GFP"]}, **sizes}
    tifffile.imwrite(path, picture(5, 2, 30, 40), metadata=metadata)
    return path


def test_manifest_imports_and_lists_its_widgets_in_the_segment_menu():
    manifest = PluginManifest.from_file(str(files("napari_fuzzyslic") / "napari.yaml"))
    manifest.validate_imports()
    listed = {item.command for item in manifest.contributions.menus["napari/layers/segment"]}
    assert listed == {widget.command for widget in manifest.contributions.widgets}


def test_the_segment_menu_opens_a_widget(viewer, user):
    menus = viewer.window.layers_menu.findChildren(QMenu)
    menu = next(menu for menu in menus if menu.title() == "Segment")
    (action,) = (action for action in menu.actions() if "Onion peel" in action.text())
    action.trigger()
    assert any("Onion peel labels" in name for name in viewer.window.dock_widgets)


@pytest.mark.parametrize(("sample", "ndim"), [("tissue", 2), ("nuclei", 3)])
def test_samples_can_be_segmented(model, sample, ndim):
    (layer,) = model.open_sample(PLUGIN, sample)
    labels = segment_layer(layer, 50).data
    assert (labels.ndim, labels.max()) == (ndim, 50)


def test_channels_open_lazily_as_calibrated_layers(model, stack, picture):
    layers = model.open(stack, plugin=PLUGIN)
    assert [layer.name for layer in layers] == ["cells DAPI", "cells GFP"]
    assert isinstance(layers[1].data, da.Array)
    assert np.array_equal(layers[1].data.compute(), picture(5, 2, 30, 40)[:, 1])
    assert layers[1].scale.tolist() == [2, 0.5, 0.5]
    assert (layers[1].axis_labels, str(layers[1].units[0])) == (("z", "y", "x"), "micrometer")


def test_the_widget_takes_a_files_channels_together(viewer, user, stack):
    widget = user.open()
    viewer.open(stack, plugin=PLUGIN)
    assert {"mean_cells DAPI", "mean_cells GFP"} < set(user.run(widget).features)


def test_many_channels_are_an_axis(model, tmp_path, picture):
    path = tmp_path / "bands.ome.tif"
    tifffile.imwrite(path, picture(12, 30, 40), metadata={"axes": "CYX"})
    (layer,) = model.open(path, plugin=PLUGIN)
    assert segment_layer(layer, 5).data.shape == (30, 40)


@pytest.mark.parametrize("name", ["out.tif", "out.zarr"])
def test_saved_labels_reopen_as_they_were(model, stack, tmp_path, name):
    result = segment_layer(model.open(stack, plugin=PLUGIN)[0], 6, per_slice=True)
    result.save(str(tmp_path / name), plugin=PLUGIN)
    (reopened,) = model.open(tmp_path / name, plugin=PLUGIN)
    assert type(reopened) is type(result)
    assert np.array_equal(reopened.data, result.data)
    assert (reopened.scale.tolist(), reopened.units) == (result.scale.tolist(), result.units)
    assert reopened.metadata["napari_fuzzyslic"] == result.metadata["napari_fuzzyslic"]
    reopened.paint((0, 0, 0), 99)
    reopened.save(str(tmp_path / name), plugin=PLUGIN)
    assert read_image(tmp_path / name).pixels[0, 0, 0] == 99


def test_labels_in_any_axis_order_are_saved_in_the_files(model, tmp_path, picture):
    layer = model.add_image(picture(5, 3, 2, 30, 30), scale=(4, 1, 1, 1, 1))
    result = segment_layer(layer, 3, axes="ZCTYX")
    result.save(str(tmp_path / "out.tif"), plugin=PLUGIN)
    saved = read_image(tmp_path / "out.tif")
    assert (saved.axes, saved.spacing) == ("TZYX", (4, 1, 1))
    assert np.array_equal(saved.pixels, result.data[:, 0].swapaxes(0, 1))


@pytest.mark.usefixtures("small_memory")
def test_a_pyramid_is_saved_at_full_resolution(model, tmp_path, picture):
    result = segment_layer(model.add_image(picture(300, 80)), 6)
    result.save(str(tmp_path / "out.zarr"), plugin=PLUGIN)
    (reopened,) = model.open(tmp_path / "out.zarr", plugin=PLUGIN)
    assert reopened.multiscale
    assert np.array_equal(reopened.data[0].compute(), result.data[0][:])


def test_the_source_is_never_saved_over(model, stack):
    before = stack.read_bytes()
    result = segment_layer(model.open(stack, plugin=PLUGIN)[0], 6)
    with pytest.raises(OSError, match="would change an input"):
        result.save(str(stack), plugin=PLUGIN)
    assert stack.read_bytes() == before


def test_nodata_and_georeferencing_go_from_file_to_file(model, tmp_path, picture):
    rasterio = pytest.importorskip("rasterio")
    pixels = picture(40, 50, dtype=np.int16)
    pixels[:10] = -9999
    place = {"crs": "EPSG:32633", "transform": rasterio.Affine(30, 0, 5e5, 0, -30, 4e6)}
    with rasterio.open(
        tmp_path / "dem.tif", "w", "GTiff", 50, 40, 1, dtype="int16", nodata=-9999, **place
    ) as file:
        file.write(pixels, 1)
    (layer,) = model.open(tmp_path / "dem.tif", plugin=PLUGIN)
    assert layer.contrast_limits[0] >= 0
    segment_layer(layer, 8).save(str(tmp_path / "out.tif"), plugin=PLUGIN)
    with rasterio.open(tmp_path / "out.tif") as file:
        assert {"crs": file.crs, "transform": file.transform} == place
        assert np.array_equal(file.read(1) > 0, pixels >= 0)
