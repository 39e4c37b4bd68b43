import json
from dataclasses import replace

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from scipy import ndimage
from skimage.measure import label, regionprops_table

from napari_fuzzyslic import ClassMap, io


def patches(shape):
    field = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=shape), 2)
    return np.digitize(field / field.std(), [-1.5, 0, 0.8]).astype(np.uint8), field


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("shape", [(100, 130), (40, 70, 33)])
def test_objects_match_scikit_image_across_tiles(shape, lazy, monkeypatch):
    monkeypatch.setattr("napari_fuzzyslic._tiling.grid._default_tile", lambda *_: (32, 32, 32))
    monkeypatch.setattr("napari_fuzzyslic._segment.frames.IN_MEMORY", 0)
    classes, field = patches((shape[0] + lazy, *shape[1:]))
    wrap = (lambda array: da.from_array(array, 29)) if lazy else np.asarray
    found = ClassMap(wrap(classes), io.Image(wrap(field), "ZYX"[-len(shape) :]), ["a", "b", "c"])
    properties = "area", "intensity_mean"
    expected = regionprops_table(
        label(classes, connectivity=1), np.stack([field, classes], -1), properties
    )
    expected = pd.DataFrame(expected).set_axis(["size", "mean_0", "class"], axis=1)
    np.testing.assert_allclose(found.objects()[expected.columns], expected)
    chosen = found.objects(["c", 1], min_size=20, measures="shape")
    expected = expected[(expected["class"] != 2) & (expected["size"] >= 20)]
    np.testing.assert_allclose(chosen[expected.columns], expected)
    assert chosen["label"].tolist() == list(range(1, len(expected) + 1))
    assert {*chosen["class_name"]} == {"a", "c"}
    assert "elongation" in chosen


def test_areas_list_every_class_of_every_frame():
    classes = np.zeros((3, 4, 5), np.uint8)
    classes[0, :1], classes[0, 1:], classes[1, :2] = 1, 2, 2
    source = io.Image(classes, "TYX", spacing=(2.0, 3.0), unit="micrometer")
    found = ClassMap(classes, source, ["a", "b"])
    table = found.areas()
    assert table.iloc[:4].to_dict("list") == {
        "t": [0, 0, 1, 1],
        "class": [1, 2, 1, 2],
        "class_name": ["a", "b", "a", "b"],
        "size": [5, 15, 0, 10],
        "physical_size": [30, 90, 0, 60],
        "share": [0.25, 0.75, 0, 1],
    }
    assert table["size"].iloc[4:].tolist() == [0, 0]
    assert table.attrs["units"]["physical_size"] == "micrometer^2"
    assert found.objects()[["t", "label", "class"]].to_numpy().tolist() == [
        [0, 1, 1],
        [0, 2, 2],
        [1, 1, 2],
    ]
    assert len(found.objects(min_size=100)) == 0


def test_a_saved_map_keeps_its_calibration_names_and_colours(land, tmp_path):
    prediction = land.classifier.predict(land.superpixels)
    paths = prediction.save(
        tmp_path / "map.tif", areas=True, objects=True, polygons=True, min_size=200
    )
    assert [p.name for p in paths] == ["map.tif", "map_areas.csv", "map_objects.csv", "map.geojson"]
    saved = io.read_image(paths[0])
    np.testing.assert_array_equal(saved.pixels, prediction.image)
    assert (saved.classes, saved.colours[1]) == (land.names, "#0000ff")
    assert (saved.spacing, saved.unit) == ((10, 10), "meter")
    assert pd.read_csv(paths[1])["physical_size"].sum() == 100 * land.classes.size
    assert pd.read_csv(paths[2])["class_name"].tolist() == list(land.names.values())
    features = json.loads(paths[3].read_text("utf-8"))["features"]
    assert {f["properties"]["classification"]["name"] for f in features} == {*land.names.values()}


def test_a_refused_save_writes_nothing(land, tmp_path):
    (tmp_path / "in.tif").write_text("raw")
    found = ClassMap(land.classes, replace(land.image, path=tmp_path / "in.tif"), land.names)
    with pytest.raises(ValueError, match="would change an input"):
        found.save(tmp_path / "in.tif", overwrite=True)
    with pytest.raises(ValueError, match="no class 'sea'; give any of 1"):
        found.save(tmp_path / "out.tif", objects=True, classes="sea")
    with pytest.raises(ValueError, match="min_size"):
        found.save(tmp_path / "out.tif", objects=True, min_size=0)
    assert [path.name for path in tmp_path.iterdir()] == ["in.tif"]
