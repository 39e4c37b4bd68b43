from dataclasses import replace

import dask.array as da
import numpy as np
import pytest
import rasterio

from napari_fuzzyslic import ClassMap, io

PLACE = io.Georeference(crs="EPSG:32633", transform=(10, 0, 5e5, 0, -10, 5e6))


def assert_consistent(chances, classes):
    chances, classes = np.asarray(chances), np.asarray(classes)
    assert (chances.shape, chances.dtype) == ((*classes.shape, 3), np.float32)
    assert np.isnan(chances[classes == 0]).all()
    np.testing.assert_allclose(chances[classes > 0].sum(1), 1, atol=1e-4)
    likeliest = np.array([1, 2, 5])[chances[classes > 0].argmax(1)]
    np.testing.assert_array_equal(likeliest, classes[classes > 0])


def test_a_prediction_has_probabilities(land):
    found = land.classifier.predict(land.superpixels)
    assert_consistent(found.probabilities, found.image)
    np.testing.assert_array_equal(found.probabilities.max(-1), found.certainty)


@pytest.mark.parametrize("kind", ["whole", "blocks", "lazy", "on disk", "resampled"])
def test_probabilities_follow_the_map(land, kind, monkeypatch, tmp_path):
    image = replace(land.image, pixels=np.stack([land.image.pixels] * 2), axes="TYXC")
    if kind in ("blocks", "lazy"):
        monkeypatch.setattr("napari_fuzzyslic._classify.feature_cache._PIXELS", {2: 64**2})
        monkeypatch.setattr("napari_fuzzyslic._classify.blocks.SINGLE_BLOCK_PIXELS", 0)
    if kind == "lazy":
        monkeypatch.setattr("napari_fuzzyslic._segment.frames.IN_MEMORY", 0)
        image = replace(image, pixels=da.from_array(image.pixels, 60))
    if kind == "on disk":
        monkeypatch.setattr("napari_fuzzyslic._classify.probabilities.IN_MEMORY", 0)
    if kind == "resampled":
        image = replace(image, spacing=(7, 7))
    mask = np.ones(image.label_shape, bool)
    mask[0, :70, :70] = mask[1] = False
    found = land.classifier.apply(image, mask=mask, probabilities=True)
    assert isinstance(found.probabilities, da.Array) == (kind in ("lazy", "on disk"))
    np.testing.assert_array_equal(found.image, land.classifier.apply(image, mask=mask).image)
    assert_consistent(found.probabilities, found.image)
    path = found.save(tmp_path / "m.tif", probabilities=True)[1]
    assert_consistent(io.read_image(path).pixels, found.image)


@pytest.mark.parametrize(
    ("name", "axes", "place"),
    [
        ("p.tif", "YX", PLACE),
        *[(n, a, None) for n in ("p.tif", "p.zarr") for a in ("YX", "TZYX", "TPYX")],
    ],
)
def test_a_file_keeps_the_calibration_and_the_names(name, axes, place, tmp_path):
    names, shape = ["Wälder & <Seen>", '=say "x"', "c"], (2, 4, 20, 30)[-len(axes) :]
    spacing = (20, 10, 10)[-2 - ("Z" in axes) :]
    source = io.Image(np.ones(shape, int), axes, spacing=spacing, unit="meter", georeference=place)
    found = ClassMap(source.pixels, source, names)
    found.probabilities = np.random.default_rng(0).random((*shape, 3), np.float32).round(1)
    for _ in range(2):
        found.save(tmp_path / "m.tif", probabilities=tmp_path / name, overwrite=True)
    read = io.read_image(tmp_path / name)
    np.testing.assert_array_equal(read.pixels, found.probabilities)
    assert (read.axes, read.spacing, read.unit) == (f"{axes}C", spacing, "meter")
    assert (list(read.channel_names), read.is_labels, read.rgb) == (names, False, False)
    assert not place or read.georeference.transform == place.transform


def test_nothing_is_written_if_the_probabilities_cannot_be(land, tmp_path):
    with pytest.raises(ValueError, match="probabilities=True"):
        land.classifier.apply(land.image).save(tmp_path / "m.tif", probabilities=True)
    dates = io.Image(np.ones((2, 2, 4, 4), int), "TZYX", georeference=PLACE)
    with pytest.raises(ValueError, match="write OME-Zarr"):
        ClassMap(dates.pixels, dates).save(tmp_path / "m.zarr", probabilities=tmp_path / "p.tif")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("axes", ["TYX", "ZYX"])
@pytest.mark.parametrize("lazy", [False, True])
def test_a_geotiff_has_a_band_for_each_class_on_each_date(axes, lazy, tmp_path):
    dates = io.Image(np.ones((3, 20, 30), int), axes, georeference=PLACE)
    found = ClassMap(dates.pixels, dates, ["wet", "dry"])
    chances = np.random.default_rng(0).random((3, 20, 30, 2), np.float32)
    found.probabilities = da.from_array(chances, (2, 10, 10, 1)) if lazy else chances
    with rasterio.open(found.save(tmp_path / "m.tif", probabilities=True)[1]) as file:
        assert (file.count, file.transform[:6]) == (6, PLACE.transform)
        assert file.descriptions[4] == f"wet {axes[0].lower()}=2"
        np.testing.assert_array_equal(file.read(), chances.transpose(0, 3, 1, 2).reshape(6, 20, 30))
    assert io.read_image(tmp_path / "m_probabilities.tif").channel_names == file.descriptions


@pytest.mark.parametrize("axes", ["YX", "TYX"])
@pytest.mark.parametrize("names", [None, {1: "a", 9: "b"}])
def test_overviews_pick_pixels_and_mix_none(axes, names, tmp_path, monkeypatch):
    monkeypatch.setattr("napari_fuzzyslic.io._windows._BATCH", 1)
    values = np.random.default_rng(0).choice([0, 1, 9], (2, 301, 2101)[-len(axes) :])
    image = io.Image(values, axes, georeference=PLACE)
    io.write_labels(tmp_path / "m.tif", da.from_array(values, 300), image, classes=names)
    with rasterio.open(tmp_path / "m.tif") as file:
        assert file.overviews(1) == [2, 4, 8, 16]
    for level in range(4):
        with rasterio.open(tmp_path / "m.tif", overview_level=level) as file:
            step = 2 << level
            np.testing.assert_array_equal(file.read().squeeze(), values[..., ::step, ::step])
            assert file.nodata == 0
    read = io.read_image(tmp_path / "m.tif")
    np.testing.assert_array_equal(read.pixels, values)
    assert (read.axes, read.classes) == (axes, names or {})
