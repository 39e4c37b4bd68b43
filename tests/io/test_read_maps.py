"""GDAL's formats other than GeoTIFF, and the ground under a map."""

import dask
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import netcdf_file

from napari_fuzzyslic.io import Georeference, list_series, read_image
from napari_fuzzyslic.io._ground import ground_spacing, map_points, pixel_areas
from napari_fuzzyslic.io._metadata.view import ArrangedSource

rasterio = pytest.importorskip("rasterio")
copy = pytest.importorskip("rasterio.shutil").copy

DRIVERS = {
    "a.jp2": ("JP2OpenJPEG", {"reversible": "yes", "quality": 100}),
    "a.img": ("HFA", {}),
    "a.dat": ("ENVI", {}),
    "a": ("ENVI", {"interleave": "bip"}),
    "a.bil": ("EHdr", {}),
    "a.nc": ("netCDF", {}),
    "a.nc4": ("netCDF", {"format": "NC4"}),
    "a.vrt": ("VRT", {}),
}


@pytest.mark.parametrize("name", DRIVERS)
def test_formats(raster, noise, read, tmp_path, cut, refused, name):
    bands, (driver, options) = noise((3, 60, 70), "int16"), DRIVERS[name]
    copy(raster("source.tif", bands), tmp_path / name, driver=driver, **options)
    image = read(tmp_path / name)
    assert_array_equal(image.pixels, np.moveaxis(bands, 0, -1))
    assert image.georeference.transform == pytest.approx((10, 0, 500_000, 0, -10, 5_000_000))
    assert rasterio.CRS.from_user_input(image.georeference.crs).to_epsg() == 32633
    assert (image.spacing, image.unit) == (pytest.approx((10, 10)), "meter")
    refused(cut(tmp_path / name, 0.7), "truncated")


@pytest.mark.parametrize("name", ["a.jp2", "a.j2k"])
def test_jpeg_2000_that_lacks_only_its_end(raster, noise, read, refused, name):
    path = raster(name, noise((1, 300, 300)), "JP2OpenJPEG", blockxsize=64, blockysize=64)
    assert read(path).pixels.shape == (300, 300)
    path.write_bytes(path.read_bytes()[:-2])
    refused(path, "truncated")


def test_envi_by_its_header_and_rotated(raster, noise, read, refused, tmp_path):
    turned = (8, 6, 500_000, 6, -8, 5_000_000)
    data = raster("a.bsq", noise((2, 8, 9)), "ENVI", transform=rasterio.Affine(*turned), nodata=7)
    image = read(tmp_path / "a.hdr")
    assert image.georeference.transform == pytest.approx(turned)
    assert (image.spacing, image.nodata) == (pytest.approx((10, 10)), (7, 7))
    assert {data, tmp_path / "a.hdr"} <= set(image.files)
    data.unlink()
    refused(tmp_path / "a.hdr", "not beside it")


def test_a_vrt_of_unlike_bands(raster, noise, read, refused, tmp_path):
    first, second = noise((1, 8, 9)), noise((1, 8, 9), "float32") / 4
    text = '<VRTDataset rasterXSize="9" rasterYSize="8">'
    for band, (data, kind, fill) in enumerate([(first, "Byte", 5), (second, "Float32", -1)], 1):
        raster(f"{band}.tif", data)
        text += (
            f'<VRTRasterBand dataType="{kind}" band="{band}"><NoDataValue>{fill}</NoDataValue>'
            f'<Scale>{band}</Scale><SimpleSource><SourceFilename relativeToVRT="1">{band}.tif'
            "</SourceFilename></SimpleSource></VRTRasterBand>"
        )
    (tmp_path / "a.vrt").write_text(text + "</VRTDataset>")
    image = read(tmp_path / "a.vrt")
    assert_array_equal(image.pixels, np.dstack([first[0], second[0]]))
    assert (image.nodata, image.scales, image.offsets) == ((5, -1), (1, 2), (0, 0))
    assert "scale and offset" in image.notes[0]
    assert {file.name for file in image.files} == {"a.vrt", "1.tif", "2.tif"}
    (tmp_path / "2.tif").unlink()
    refused(tmp_path / "a.vrt", "'2.tif', which is not there")
    vast = '<VRTDataset rasterXSize="9000000" rasterYSize="9000000"><VRTRasterBand/></VRTDataset>'
    (tmp_path / "a.vrt").write_text(vast)
    refused(tmp_path / "a.vrt", "header claims")


def test_netcdf_variables(tmp_path, noise, read):
    data = noise((2, 3, 8, 9), "int16")
    data[0, 1, :2] = -999
    with netcdf_file(tmp_path / "a.nc", "w") as file:
        units = {"t": "days since 2020-01-01", "lat": "degrees_north", "lon": "degrees_east"}
        for (name, unit), length in zip(units.items(), data.shape[1:], strict=True):
            file.createDimension(name, length)
            axis = file.createVariable(name, "d", [name])
            axis[:], axis.units = np.arange(length), unit
        for name, values in zip(("heat", "rain"), data, strict=True):
            variable = file.createVariable(name, "h", list(units))
            variable[:], variable._FillValue, variable.scale_factor = values, np.int16(-999), 0.5
    assert list_series(tmp_path / "a.nc").names == ("heat", "rain", "all")
    image, north_up = read(tmp_path / "a.nc"), data[:, :, ::-1]
    assert_array_equal(image.pixels, north_up[0])
    assert_array_equal(image.valid, north_up[0] != -999)
    assert (image.axes, image.channel_names, image.scales) == ("TYX", ("heat",), (0.5,))
    assert image.georeference == Georeference(crs="EPSG:4326", transform=(1, 0, -0.5, 0, -1, 7.5))
    both = read(tmp_path / "a.nc", channels=["rain", "heat"])
    assert_array_equal(both.pixels, np.moveaxis(north_up[::-1], 0, -1))


@pytest.mark.parametrize(
    ("axes", "has_coordinates", "is_placed"),
    [("zyx", True, True), ("zyx", False, False), ("zxy", True, True)],
)
def test_netcdf_with_bare_coordinates(tmp_path, noise, read, axes, has_coordinates, is_placed):
    data = noise((2, 8, 9), "int16")
    with netcdf_file(tmp_path / "a.nc", "w") as file:
        for name, length in zip(axes, data.shape, strict=True):
            file.createDimension(name, length)
            if has_coordinates:
                step = -10 if name == "y" else 10
                file.createVariable(name, "d", [name])[:] = 105 + step * np.arange(length)
        file.createVariable("values", "h", list(axes))[:] = data
    image = read(tmp_path / "a.nc")
    assert_array_equal(image.pixels, data.transpose([axes.index(axis) for axis in "zyx"]))
    place = Georeference(transform=(10, 0, 100, 0, -10, 110))
    assert (image.axes, image.georeference) == ("ZYX", place if is_placed else None)


def test_near_infrared_that_is_marked_as_alpha(raster, noise, read):
    bands = noise((4, 80, 90))
    bands[3, :60] = 0
    path = raster("a.tif", bands)
    image, colour = read(path), read(path, channels=[0, 1, 2])
    assert (image.pixels.shape[-1], image.valid, image.rgb) == (4, None, False)
    assert "kept it as data" in image.notes[0].fact
    assert (colour.rgb, colour.valid) == (True, None)


def test_true_alpha_can_be_chosen(raster, noise, read):
    bands = noise((4, 8, 9))
    bands[3] = np.where(bands[3] > 30, 255, 0)
    path = raster("a.tif", bands)
    assert_array_equal(read(path, channels=[0]).valid, bands[3] > 0)
    assert read(path, channels=[0, 3]).valid is None


def test_a_declared_fill(raster, noise, read, refused):
    bands = noise((2, 8, 9))
    bands[:, 0] = bands[0, 1] = 0
    path = raster("a.tif", bands, nodata=255)
    image = read(path, nodata=0)
    assert ((~image.valid).sum(), image.nodata) == (9, (0, 0))
    refused(path, "nodata is -9999, which its uint8", nodata=-9999)
    with pytest.raises(TypeError, match="nodata"):
        read_image(path, nodata="none")


@pytest.mark.parametrize(
    ("crs", "size", "metres"),
    [
        ("IAU_2015:49900", 0.001, 59.275),
        ("EPSG:4326", 0.001, 111.319),
        ("EPSG:4807", 0.01, 1001.89),
    ],
    ids=["Mars", "Earth", "in grads"],
)
def test_an_angle_along_the_equator(crs, size, metres):
    place = Georeference(crs=crs, transform=(size, 0, 0, 0, -size, size))
    assert ground_spacing(place, (2, 2))[1] == pytest.approx(metres, rel=1e-4)


def test_areas_on_the_ground():
    whole = Georeference(crs="EPSG:4326", transform=(1, 0, -180, 0, -1, 90))
    earth = pixel_areas(whole, *np.ogrid[:180, :360]).sum()
    assert earth == pytest.approx(5.100656e14, rel=1e-4)
    equal = Georeference(crs="EPSG:6933", transform=(30, 0, 0, 0, -30, 6e6))
    assert_allclose(pixel_areas(equal, [0, 1e5], [0, 5]), 900, rtol=1e-4)
    assert_allclose(map_points(equal, [0], [1]), [[45], [6e6 - 15]])
    at_60_north = Georeference(crs="EPSG:3857", transform=(10, 0, 0, 0, -10, 8399738))
    assert pixel_areas(at_60_north, 0, 0) == pytest.approx(25, rel=0.005)
    assert np.isnan(pixel_areas(Georeference(transform=equal.transform), 0, 0))


@pytest.mark.parametrize(
    "axes", ["t lon lat", "lon lat", "lat lon", "t lat lon", "lat lon t", "lon lat t", "lat t lon"]
)
@pytest.mark.parametrize("step", [1, -1])
def test_netcdf_lies_in_place_whichever_axis_comes_first(tmp_path, read, axes, step):
    values = {"t": np.arange(2), "lon": 100 + np.arange(9), "lat": 40 + np.arange(8)[::step]}
    units = {"t": "days since 2020-01-01", "lat": "degrees_north", "lon": "degrees_east"}
    names = axes.split()
    grid = dict(zip(names, np.meshgrid(*map(values.get, names), indexing="ij"), strict=True))
    with netcdf_file(tmp_path / "a.nc", "w") as file:
        for name in names:
            file.createDimension(name, len(values[name]))
            axis = file.createVariable(name, "d", [name])
            axis[:], axis.units = values[name], units[name]
        file.createVariable("place", "d", names)[:] = 1000 * grid["lon"] + grid["lat"]
    image = read(tmp_path / "a.nc")
    rows, columns = np.indices(image.label_shape)[-2:] + 0.5
    a, b, c, d, e, f = image.georeference.transform
    x, y = a * columns + b * rows + c, d * columns + e * rows + f
    assert_array_equal(image.pixels, 1000 * x + y)
    assert image.axes == "TYX"[-len(names) :]


def test_netcdf_with_bands_last_and_no_coordinates(tmp_path, noise, read):
    data = noise((3, 9, 5), "int16")
    with netcdf_file(tmp_path / "a.nc", "w") as file:
        for name, length in zip(("y", "x", "band"), data.shape, strict=True):
            file.createDimension(name, length)
        variable = file.createVariable("values", "h", ["y", "x", "band"])
        variable[:], variable._FillValue = data, np.int16(-9)
    image = read(tmp_path / "a.nc")
    assert_array_equal(image.pixels, data)
    assert (image.axes, image.nodata, image.georeference) == ("YXC", (-9,) * 5, None)


@pytest.mark.parametrize("count", [1, 3])
def test_nodata_costs_no_second_reading(raster, noise, monkeypatch, count):
    bands = noise((count, 8, 9)) | 1
    bands[:, :2] = bands[0, 5] = 0
    path, reads, original = raster("a.tif", bands, nodata=0), [], ArrangedSource.read
    monkeypatch.setattr(ArrangedSource, "read", lambda *given: reads.append(1) or original(*given))
    for lazy in (True, False):
        reads.clear()
        image = read_image(path, lazy=lazy)
        assert_array_equal(dask.compute(image.pixels, image.valid)[1], bands.any(axis=0))
        assert len(reads) == 1


def test_a_stack_keeps_masks_beside_a_declared_nodata(raster, noise):
    bands = noise((2, 8, 9)) | 1
    bands[:, 7] = 0
    paths = [raster(f"{name}.tif", bands) for name in "ab"]
    for path in paths:
        with rasterio.open(path, "r+") as file:
            file.write_mask(np.indices((8, 9))[0] > 1)
    for stack in "CT":
        valid = read_image(paths, stack=stack, nodata=0).valid
        assert (valid[..., 2:7, :].all(), valid[..., [0, 1, 7], :].any()) == (True, False)


def test_dates_whose_bands_are_in_another_order_are_refused(raster, noise):
    names = {"a.tif": ("red", "nir"), "b.tif": ("nir", "red"), "c.tif": ("red 2", "nir 2")}
    a, b, c = paths = [raster(name, noise((2, 8, 9))) for name in names]
    for path in paths:
        with rasterio.open(path, "r+") as file:
            file.descriptions = names[path.name]
    assert read_image([a, c], stack="T").channel_names == ("red", "nir")
    with pytest.raises(ValueError, match=r"b\.tif does not belong.*nir, red, not red, nir"):
        read_image([a, b], stack="T")
