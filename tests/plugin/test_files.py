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
from napari_fuzzyslic.io import Georeference, Image, read_image, write_labels
from napari_fuzzyslic.io._readers.table import FORMATS
from napari_fuzzyslic.plugin._layers.placement import Placement
from napari_fuzzyslic.plugin.files.reader import get_reader
from napari_fuzzyslic.plugin.files.writer import write_layer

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


@pytest.mark.parametrize("name", ["out.tif", "out.zarr"])
@pytest.mark.parametrize(
    ("axes", "lead"), [("YX", ()), ("TCYX", (4, 2)), ("ZTYX", (5, 2)), ("TZYX", (1, 1))]
)
def test_labels_reopen_where_they_lay(model, tmp_path, picture, name, axes, lead):
    steps = np.arange(len(axes)) + 2.0
    units = [{"T": "s", "C": "pixel"}.get(axis, "um") for axis in axes]
    layer = model.add_image(picture(*lead, 30, 40), scale=steps, translate=steps * 7, units=units)
    saved = segment_layer(layer, 4, axes=axes)
    for _ in range(2):
        saved.save(str(tmp_path / name), plugin=PLUGIN)
        (reopened,) = model.open(tmp_path / name, plugin=PLUGIN)
        assert np.array_equal(reopened.data, saved.data)
        assert Placement.of(reopened).matches(Placement.of(saved))
        saved = reopened


@pytest.mark.parametrize("layout", [3, {"axes": "TYX", "steps": {"T": [1, 0, "no such unit"]}}])
def test_a_layout_that_makes_no_sense_is_passed_over(model, tmp_path, layout):
    write_labels(tmp_path / "out.tif", np.ones((5, 6), int), settings={"napari_layout": layout})
    assert model.open(tmp_path / "out.tif", plugin=PLUGIN)[0].data.shape == (5, 6)


def on_map(path, pixels, east=0, north=0, step=30):
    pytest.importorskip("rasterio")
    place = Georeference(crs="EPSG:32633", transform=(step, 0, 5e5 + east, 0, -step, 4e6 + north))
    write_labels(path, pixels, Image(pixels, "YX", georeference=place))
    return path


def test_a_mask_must_lie_where_the_map_has_it(model, tmp_path, picture):
    (scene,) = model.open(on_map(tmp_path / "a.tif", picture(40, 50) | 1), plugin=PLUGIN)
    image = model.add_image(scene.data, scale=scene.scale, units="m", metadata=scene.metadata)
    ones = np.ones((10, 10), int)
    (coarse,) = model.open(on_map(tmp_path / "b.tif", ones, step=90), plugin=PLUGIN)
    assert segment_layer(image, 3, mask=coarse).data[:28, :28].all()
    (mask,) = model.open(on_map(tmp_path / "c.tif", ones, 600, -300), plugin=PLUGIN)
    with pytest.raises(ValueError, match="another part of the map"):
        segment_layer(image, 3, mask=mask)
    mask.translate = 300, 600
    labels = segment_layer(image, 3, mask=mask).data
    assert np.count_nonzero(labels) == np.count_nonzero(labels[10:20, 20:30]) == 100


def test_a_layer_made_by_napari_is_saved_on_the_map_beneath(viewer, user, tmp_path, picture):
    (scene,) = viewer.open(on_map(tmp_path / "a.tif", picture(40, 50)), plugin=PLUGIN)
    own = viewer.add_labels(np.ones((40, 50), int), scale=scene.scale, units=scene.units)
    own.save(str(tmp_path / "out.tif"), plugin=PLUGIN)
    assert read_image(tmp_path / "out.tif").georeference.transform == (30, 0, 5e5, 0, -30, 4e6)
    (other,) = viewer.open(on_map(tmp_path / "b.tif", picture(40, 50), east=9000), plugin=PLUGIN)
    other.translate = 0, 0
    own.save(str(tmp_path / "out.tif"), plugin=PLUGIN)
    assert read_image(tmp_path / "out.tif").georeference is None
    assert "several places" in user.notifications[-1]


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


def test_the_reader_offers_every_format():
    manifest = PluginManifest.from_file(str(files("napari_fuzzyslic") / "napari.yaml"))
    offered = {
        pattern for reader in manifest.contributions.readers for pattern in reader.filename_patterns
    }
    assert offered >= {f"*{ending}" for kind in FORMATS for ending in kind.extensions}


def test_a_folder_of_slices_opens_as_a_stack(model, tmp_path, picture):
    assert get_reader(str(tmp_path)) is None
    for number, plane in zip((2, 9, 10), picture(3, 20, 30), strict=True):
        tifffile.imwrite(tmp_path / f"z{number}.tif", plane)
    assert np.array_equal(
        np.asarray(model.open(tmp_path, plugin=PLUGIN)[0].data), picture(3, 20, 30)
    )


def test_named_bands_open_in_natural_colours(model, tmp_path, picture):
    names = ["coastal", "Blue", "Green", "Red edge", "B4 (red)", *"abcde"]
    about = {"axes": "CYX", "Channel": {"Name": names}}
    tifffile.imwrite(tmp_path / "s.ome.tif", picture(10, 20, 30), metadata=about)
    layers = model.open(tmp_path / "s.ome.tif", plugin=PLUGIN)
    shown = {layer.name: layer.colormap.name for layer in layers if layer.visible}
    assert shown == {"s Blue": "blue", "s Green": "green", "s B4 (red)": "red"}


def test_maps_lie_on_one_another(viewer, tmp_path, picture):
    pyproj = pytest.importorskip("pyproj")
    (scene,) = viewer.open(on_map(tmp_path / "a.tif", picture(40, 50)), plugin=PLUGIN)
    ones = np.ones((4, 4), int)
    (coarse,) = viewer.open(on_map(tmp_path / "b.tif", ones, 600, -300, 90), plugin=PLUGIN)
    assert np.allclose(scene.world_to_data(coarse.data_to_world((-0.5, -0.5))), (9.5, 19.5))
    east, north = pyproj.Transformer.from_crs(32633, 32634).transform(5e5 + 600, 4e6 - 300)
    place = Georeference(crs="EPSG:32634", transform=(30, 0, east, 0, -30, north))
    write_labels(tmp_path / "c.tif", ones, Image(ones, "YX", georeference=place))
    (turned,) = viewer.open(tmp_path / "c.tif", plugin=PLUGIN)
    corner = scene.world_to_data(turned.data_to_world((-0.5, -0.5)))
    assert np.allclose(corner, (9.5, 19.5), atol=0.01)
    turned.save(str(tmp_path / "d.tif"), plugin=PLUGIN)
    assert read_image(tmp_path / "d.tif").georeference.transform == pytest.approx(place.transform)


@pytest.mark.parametrize(("name", "saved"), [("out", "out.tif"), ("day 1.5", "day 1.5.tif")])
def test_a_name_without_an_ending_gets_one(tmp_path, picture, name, saved):
    layer = segment_layer(ViewerModel().add_image(picture(20, 20)), 4)
    assert write_layer(str(tmp_path / name), *layer.as_layer_data_tuple()[:2]) == [
        str(tmp_path / saved)
    ]
    assert read_image(tmp_path / saved).pixels.max() == 4
    with pytest.raises(OSError, match="exists"):  # which napari has not asked about
        write_layer(str(tmp_path / name), *layer.as_layer_data_tuple()[:2])
