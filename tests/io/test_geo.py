import json
import sys

import numpy as np
import PIL.Image
import pytest
from numpy.testing import assert_array_equal

from napari_fuzzyslic.io import read_image, write_labels, write_polygons

rasterio = pytest.importorskip("rasterio")

POINTS = [
    rasterio.control.GroundControlPoint(row, column, 14 + column / 100, 46 - row / 100, 5.0)
    for row, column in ((0, 0), (0, 40), (32, 0), (32, 40))
]
UNITY = [1.0] + [0.0] * 19
RPCS = rasterio.rpc.RPC(
    **dict.fromkeys(("height_scale", "lat_scale", "long_scale", "line_scale", "samp_scale"), 1.0),
    **dict.fromkeys(("height_off", "lat_off", "long_off", "line_off", "samp_off"), 10.0),
    line_num_coeff=np.roll(UNITY, 2).tolist(),
    samp_num_coeff=np.roll(UNITY, 1).tolist(),
    line_den_coeff=UNITY,
    samp_den_coeff=UNITY,
)
PLACES = {
    "plain": {},
    "rotated": {"transform": rasterio.Affine(3, 4, 100, 4, -3, 200)},
    "no code": {"crs": "+proj=geos +lon_0=-75 +h=35786023 +sweep=x +ellps=GRS80"},
    "no CRS": {"crs": None},
    "control points": {"crs": "EPSG:4326", "transform": None, "gcps": POINTS},
    "RPCs": {"crs": None, "transform": None, "rpcs": RPCS},
}


def placement(path):
    with rasterio.open(path) as dataset:
        points, crs = dataset.gcps
        coordinates = [(p.row, p.col, p.x, p.y, p.z) for p in points]
        return dataset.crs, dataset.transform, coordinates, crs, dataset.rpcs


@pytest.mark.parametrize(
    ("place", "name", "corner"),
    [("plain", "EPSG:32633", [500_000, 5_000_000]), ("RPCs", None, [-0.5, -0.5])],
)
def test_polygons_name_their_system(geotiff, tmp_path, place, name, corner):
    image = read_image(geotiff(np.ones((1, 4, 4), np.uint8), **PLACES[place]))
    write_polygons(tmp_path / "out.geojson", image.pixels, image)
    document = json.loads((tmp_path / "out.geojson").read_text())
    assert document.get("crs") == (name and {"type": "name", "properties": {"name": name}})
    assert pytest.approx(corner) in document["features"][0]["geometry"]["coordinates"][0]


@pytest.mark.parametrize("place", PLACES)
def test_georeferencing_survives(geotiff, noise, tmp_path, caplog, place):
    source, labels = geotiff(noise((2, 32, 40)), **PLACES[place]), noise((32, 40))
    write_labels(tmp_path / "out.zarr", labels, read_image(source))
    assert "GIS programs will not look" in caplog.text
    write_labels(tmp_path / "out.tif", labels, read_image(tmp_path / "out.zarr"))
    assert placement(tmp_path / "out.tif") == placement(source)
    with rasterio.open(tmp_path / "out.tif") as dataset:
        assert (dataset.nodata, dataset.block_shapes) == (0, [(256, 256)])
        assert_array_equal(dataset.read(1), labels)


@pytest.mark.parametrize(
    ("options", "metres"),
    [
        ({}, (20, 10)),
        (PLACES["rotated"], (5, 5)),
        ({"crs": "EPSG:2263"}, (6.096, 3.048)),
        (
            {"crs": "EPSG:4326", "transform": rasterio.Affine(1e-3, 0, 9, 0, -1e-3, 60)},
            (111.41, 55.8),
        ),
    ],
)
def test_spacing_is_on_the_ground(geotiff, noise, options, metres):
    image = read_image(geotiff(noise((1, 8, 9)), **options))
    assert (image.spacing, image.unit) == (pytest.approx(metres, rel=1e-3), "meter")


@pytest.mark.parametrize("interleave", ["pixel", "band"])
@pytest.mark.parametrize(
    ("dtype", "nodata"), [("uint8", 0), ("int16", -9999), ("float32", -3.4028234663852886e38)]
)
def test_nodata_must_fill_every_band(geotiff, noise, read, interleave, dtype, nodata):
    bands = noise((2, 8, 9), dtype)
    bands[:, 0] = bands[0, 1] = nodata
    path = geotiff(bands, nodata=nodata, interleave=interleave)
    assert_array_equal(read(path).pixels, np.moveaxis(bands, 0, -1))
    assert (~read(path).valid).sum() == 9
    assert (~read(path, channels=[0]).valid).sum() == 18


def test_nodata_that_the_type_cannot_hold(tiff, noise):
    image = read_image(tiff(noise((8, 9)), extratags=[(42113, "s", 0, "-10000", True)]))
    assert image.valid is None
    assert "uint8 cannot hold" in image.notes[0]


def test_only_a_band_marked_alpha_is_alpha(geotiff, noise, read):
    bands = noise((4, 8, 9))
    bands[3] = 255
    bands[3, :2] = 0
    colour = read(geotiff(bands, photometric="rgb", alpha="yes"))
    assert (colour.rgb, (~colour.valid).sum()) == (True, 18)
    infrared = read(geotiff(bands, photometric="rgb", alpha="unspecified"))
    assert (infrared.rgb, infrared.valid, infrared.pixels.shape) == (False, None, (8, 9, 4))


def test_an_overview_has_its_own_mask_and_transform(geotiff, noise, read):
    def edit(dataset):
        dataset.write_mask(np.tile(np.arange(40) >= 10, (32, 1)))
        dataset.build_overviews([2])
        dataset.set_band_description(1, "NIR")

    path = geotiff(noise((1, 32, 40)), edit)
    assert (~read(path).valid).sum() == 320
    coarse = read(path, level=1)
    assert ((~coarse.valid).sum(), coarse.spacing, coarse.channel_names) == (80, (40, 20), ("NIR",))
    assert coarse.georeference.transform == (20, 0, 500_000, 0, -40, 5_000_000)


def test_complex_integers(geotiff, read):
    path = geotiff(np.full((1, 8, 9), 3 + 4j, np.complex64), dtype="complex_int16")
    assert_array_equal(read(path).pixels, np.full((8, 9), 5))


def test_bands_named_as_time_come_back_as_time(geotiff, noise, tmp_path):
    labels = noise((3, 8, 9))
    image = read_image(geotiff(labels, interleave="band"), axes="TYX")
    write_labels(tmp_path / "out.tif", labels, image)
    again = read_image(tmp_path / "out.tif")
    assert again.axes == "TYX"
    assert_array_equal(again.pixels, labels)


@pytest.mark.parametrize(("name", "beside"), [("map.png", "map.pgw"), ("map.TIF", "map.TFW")])
def test_a_world_file_is_georeferencing(tmp_path, noise, name, beside):
    PIL.Image.fromarray(noise((8, 9))).save(tmp_path / name)
    (tmp_path / beside).write_text("2\n0\n0\n-2\n101\n199\n")
    assert read_image(tmp_path / name).georeference.transform == (2, 0, 100, 0, -2, 200)


def test_without_rasterio_the_extra_is_named(geotiff, noise, monkeypatch):
    path = geotiff(noise((1, 8, 9)))
    monkeypatch.setitem(sys.modules, "rasterio", None)
    with pytest.raises(ImportError, match=r"scene.tif is georeferenced.*napari-fuzzyslic\[geo\]"):
        read_image(path)


@pytest.mark.parametrize(("crs", "noted"), [("EPSG:3857", True), ("EPSG:32633", False)])
def test_a_mercator_map_notes_that_its_metres_are_stretched(geotiff, noise, crs, noted):
    notes = read_image(geotiff(noise((1, 8, 9)), crs=crs)).notes
    assert any("Mercator" in note for note in notes) == noted
