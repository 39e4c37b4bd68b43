"""Layers that napari's own reader opened get their calibration from their files."""

import json
import zipfile

import numpy as np
import pytest
from napari.layers._layer_actions import _duplicate_layer, _split_stack

from napari_fuzzyslic import Classifier
from napari_fuzzyslic.io import read_image

rasterio = pytest.importorskip("rasterio")
PLACE = {"crs": "EPSG:32633", "transform": rasterio.Affine(30, 0, 5e5, 0, -30, 53e5)}


@pytest.fixture
def scene(halves, tmp_path):
    """Return a function that writes a GeoTIFF whose last rows are nodata."""

    def write(bands, interleave="pixel"):
        pixels = halves(bands, 60, 80).astype(np.uint16) + 1
        pixels[:, 55:] = 0
        how = {"dtype": "uint16", "nodata": 0, "interleave": interleave, **PLACE}
        with rasterio.open(tmp_path / "scene.tif", "w", "GTiff", 80, 60, bands, **how) as file:
            file.write(pixels)
        return tmp_path / "scene.tif"

    return write


@pytest.mark.parametrize(
    ("bands", "interleave"), [(1, "band"), (3, "pixel"), (4, "pixel"), (6, "pixel"), (6, "band")]
)
def test_the_map_lies_in_place(viewer, user, painter, scene, tmp_path, bands, interleave):
    viewer.open(path := scene(bands, interleave), plugin="napari")
    dock = painter.open()
    painter.paint_two_classes()
    assert not dock.results.split.value
    user.press(dock, dock.results.save, tmp_path / "map.tif")
    with rasterio.open(tmp_path / "map.tif") as saved:
        assert (saved.crs, saved.transform) == (PLACE["crs"], PLACE["transform"])
        classes = saved.read(1)
    assert classes[[5, 5, 57], [5, 75, 5]].tolist() == [1, 2, 0]
    user.click(dock.others.more)
    user.press(dock, dock.others.save_classifier, tmp_path / "c")
    applied = Classifier.load(tmp_path / "c.classifier.json").apply(path).image
    assert np.array_equal(applied, classes)
    viewer.layers["scene strokes"].save(str(tmp_path / "s.tif"), plugin="napari-fuzzyslic")
    strokes = read_image(tmp_path / "s.tif")
    assert (strokes.spacing, strokes.georeference) == ((30, 30), read_image(path).georeference)


def test_a_layer_that_no_longer_matches_says_what_it_lacks(viewer, user, painter, scene, tmp_path):
    (layer,) = viewer.open(scene(1), plugin="napari")
    dock = painter.open()
    layer.data = layer.data[::-1]
    painter.wait()
    painter.paint_two_classes()
    user.press(dock, dock.results.save, tmp_path / "map.tif")
    assert "lack the georeferencing" in dock.status.value
    assert read_image(tmp_path / "map.tif").georeference is None


@pytest.mark.parametrize("is_old", [False, True])
def test_a_project_keeps_the_unit_that_its_size_is_in(
    viewer, user, painter, scene, tmp_path, is_old
):
    viewer.open(scene(6), plugin="napari")
    dock = painter.open()
    painter.paint_two_classes()
    user.press(dock, dock.projects.save, path := tmp_path / "p.fuzzyslic")
    count = dock.current.class_map.count
    if is_old:
        with zipfile.ZipFile(path) as file:
            members = {name: file.read(name) for name in file.namelist()}
        index = json.loads(members["project.json"]) | {"format_version": 1}
        index["images"][0].update(size=index["images"][0]["size"] / 30, superpixels={})
        del index["images"][0]["adopts"]
        with zipfile.ZipFile(path, "w") as file:
            for name, data in (members | {"project.json": json.dumps(index)}).items():
                file.writestr(name, data)
    viewer.layers.clear()
    user.press(dock, dock.projects.open, path)
    assert dock.current.class_map.count == pytest.approx(count, rel=0.15)
    assert (dock.current.class_map.source.image.georeference is None) == is_old


def derive(viewer, painter, scene, how):
    """Paint on the layers that napari's menu makes of a scene while the dock is open."""
    (layer,) = viewer.open(scene(*((6, "band") if how == "stack" else (3,))), plugin="napari")
    dock = painter.open()
    viewer.layers.selection.active = layer
    (_duplicate_layer if how == "copy" else _split_stack)(viewer.layers)
    painter.choose(viewer.layers["scene copy"] if how == "copy" else dock.image.value)
    if how == "copy":
        viewer.layers.remove(layer)
        painter.wait()
    viewer.reset_view()
    painter.paint_two_classes()
    return dock


@pytest.mark.parametrize("how", ["copy", "rgb", "stack"])
def test_copied_and_split_layers_keep_their_place_also_in_a_project(
    viewer, user, painter, scene, tmp_path, how
):
    dock = derive(viewer, painter, scene, how)
    for name in ("before.tif", "after.tif"):
        assert len(dock.current.class_map.source.channel_names) == (6 if how == "stack" else 3)
        user.press(dock, dock.results.save, tmp_path / name)
        with rasterio.open(tmp_path / name) as saved:
            assert (saved.crs, saved.transform) == (PLACE["crs"], PLACE["transform"])
            assert saved.read(1)[[5, 5, 57], [5, 75, 5]].tolist() == [1, 2, 0]
        user.press(dock, dock.projects.save, path := tmp_path / "p.fuzzyslic")
        viewer.layers.clear()
        user.press(dock, dock.projects.open, path)


def test_a_copy_whose_file_has_gone_keeps_its_superpixels_and_says_what_it_lacks(
    viewer, user, painter, scene, tmp_path
):
    dock = derive(viewer, painter, scene, "copy")
    width = dock.size.value / 30
    user.press(dock, dock.projects.save, path := tmp_path / "p.fuzzyslic")
    viewer.layers.clear()
    (tmp_path / "scene.tif").rename(tmp_path / "moved.tif")
    user.press(dock, dock.projects.open, path)
    assert dock.size.value == pytest.approx(width, abs=0.06)
    user.press(dock, dock.results.save, tmp_path / "map.tif")
    assert "scene.tif" in dock.status.value
