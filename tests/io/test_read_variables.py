"""NetCDF and xarray's Zarr, and which array of a file is its image."""

import subprocess
import sys

import numpy as np
import pytest
import zarr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import netcdf_file

from napari_fuzzyslic.io import Georeference, list_series, read_image

h5py = pytest.importorskip("h5py")
rasterio = pytest.importorskip("rasterio")
xr = pytest.importorskip("xarray")

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")
DEGREES = {
    "north": ("north", 50.0 - np.arange(8), {"units": "degrees_N"}),
    "east": ("east", 10.0 + np.arange(9), {"standard_name": "longitude", "units": "degree_E"}),
}
PLANE = ("north", "east")
PLACE = Georeference(crs="EPSG:4326", transform=(1, 0, 9.5, 0, -1, 50.5))


@pytest.fixture(
    params=["scipy", "h5netcdf", 2, 3], ids=["NetCDF 3", "NetCDF 4", "Zarr 2", "Zarr 3"]
)
def save(request, tmp_path):
    def write(variables, coords=None):
        dataset = xr.Dataset(variables, coords)
        if isinstance(request.param, str):
            dataset.to_netcdf(tmp_path / "a.nc", engine=request.param)
            return tmp_path / "a.nc"
        dataset.to_zarr(tmp_path / "a.zarr", zarr_format=request.param)
        return tmp_path / "a.zarr"

    return write


@pytest.mark.parametrize("dtype", ["int16", "float32"])
@pytest.mark.parametrize("marks", [{"missing_value": [-2, -3]}, {"valid_range": [0, 200]}])
def test_every_kind_of_missing_value(save, noise, read, dtype, marks):
    data = noise((8, 9), dtype)
    data[:3] = [[-1], [-2], [-3]]
    attrs = {key: np.array(value, dtype) for key, value in marks.items()}
    attrs |= {"_FillValue": data[0, 0], "scale_factor": 0.5, "add_offset": 3.0}
    image = read(save({"v": (PLANE, data, attrs)}, DEGREES))
    assert_array_equal(image.valid, data > 0)
    assert_array_equal(image.pixels[3:], data[3:], strict=True)
    assert (image.nodata, image.scales, image.offsets) == ((-1,), (0.5,), (3,))


def test_a_valid_range_of_unpacked_values_hides_no_pixel(save, noise):
    attrs = {"_FillValue": np.int16(-1), "scale_factor": 0.01, "valid_range": [0.0, 2.0]}
    assert read_image(save({"v": (PLANE, noise((8, 9), "int16"), attrs)})).valid.all()


def test_unsigned_bytes(save, noise, read):
    data = noise((8, 9)) + 130
    data[0] = 255
    image = read(
        save({"v": (PLANE, data.view("i1"), {"_Unsigned": "true", "_FillValue": np.int8(-1)})})
    )
    assert_array_equal(image.pixels, data, strict=True)
    assert_array_equal(image.valid, data < 255)


def test_axes_in_any_order(save, noise, read):
    data = noise((9, 6, 8, 2), "int16")
    coords = DEGREES | {"step": ("step", [0.0, 1], {"units": "days since 2001-01-01"})}
    image = read(save({"v": (("east", "wavelength_3d", "north", "step"), data)}, coords))
    assert_array_equal(image.pixels, data.transpose(3, 2, 0, 1))
    assert (image.axes, image.georeference) == ("TYXC", PLACE)


@pytest.mark.parametrize(
    ("names", "order"),
    [("band line sample", (1, 2, 0)), ("scan pixel number_of_bands", (0, 1, 2))],
)
def test_a_swath_with_bands(save, noise, read, names, order):
    data = noise((6, 7, 8), "int16")
    image = read(save({"v": (names.split(), data)}))
    assert_array_equal(image.pixels, data.transpose(order))
    assert (image.axes, image.notes) == ("YXC", ())


def test_the_main_variable(save, noise):
    large, data = noise((30, 40), "int16"), noise((8, 9), "int16")
    variables = {
        "a": (PLANE, data, {"units": "degrees_north"}),
        "b": (("north", "ends"), data[:, :2]),
        "logo": (("p", "q"), large),
        "nav_lon": (PLANE, data),
        "radiance": (PLANE, data + 1),
    }
    path = save(variables, {"c": (PLANE, data, {"units": "degrees_east"})})
    image = read_image(path)
    assert (image.series_name, image.georeference) == ("radiance", None)
    assert any("no regular grid" in note for note in image.notes)
    assert_array_equal(read_image(path, series="logo").pixels, large)


@pytest.mark.parametrize(
    ("unit", "metres", "mapping"),
    [
        ("m", 1, {"grid_mapping_name": "lambert_azimuthal_equal_area"}),
        ("km", 1000, {"grid_mapping_name": "lambert_azimuthal_equal_area"}),
        ("rad", 3e7, {"grid_mapping_name": "geostationary", "perspective_point_height": 3e7}),
    ],
)
def test_a_projection_given_by_its_parameters(save, noise, unit, metres, mapping):
    mapping = mapping | {"longitude_of_projection_origin": 10.0, "sweep_angle_axis": "x"}
    coords = {
        name: (name, step * (np.arange(length) + 0.5) / metres, {"units": unit})
        for name, step, length in (("y", -2000, 8), ("x", 2000, 9))
    }
    variables = {"v": (("y", "x"), noise((8, 9), "int16"), {"grid_mapping": "projection"})}
    image = read_image(save(variables | {"projection": ((), 0, mapping)}, coords))
    assert_allclose(image.georeference.transform, (2000, 0, 0, 0, -2000, 0), atol=1e-6)
    assert rasterio.CRS.from_wkt(image.georeference.crs).to_dict()["lon_0"] == 10


def test_netcdf_groups_take_their_parents_coordinates(tmp_path, noise, read):
    data, path = noise((8, 9), "float32"), tmp_path / "a.nc"
    data[0] = 9.969209968386869e36  # never written
    west = DEGREES | {"east": ("east", 250.0 + np.arange(9), {"units": "degrees_east"})}
    xr.Dataset(coords=west).to_netcdf(path, engine="h5netcdf")
    options = {"group": "a/b", "engine": "h5netcdf", "encoding": {"v": {"_FillValue": None}}}
    xr.Dataset({"v": (PLANE, data)}).to_netcdf(path, "a", **options)
    image = read(path)
    assert list_series(path).names == ("a/b/v",)
    assert image.georeference.transform == (1, 0, -110.5, 0, -1, 50.5)
    assert_array_equal(image.valid, data < 200)
    h5py.File(path, "w").close()  # It was not left open.


@pytest.mark.parametrize("transform", [(8, 6, 5e5, 6, -8, 4e6), None])
@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_netcdf_from_gdal_that_is_rotated_or_on_no_map(raster, noise, read, tmp_path, transform):
    data = noise((1, 8, 9)) + 130
    place = (
        {"transform": rasterio.Affine(*transform)}
        if transform
        else {"transform": None, "crs": None}
    )
    copy = pytest.importorskip("rasterio.shutil").copy
    copy(raster("a.tif", data, **place), tmp_path / "a.nc", driver="netCDF")
    image = read(tmp_path / "a.nc")
    assert_array_equal(image.pixels, data[0])
    assert (image.georeference and image.georeference.transform) == transform


def test_zarr_with_lengths_and_a_fill_of_zero(tmp_path, noise, read):
    coords = {a: (a, 4 + 0.5 * np.arange(n), {"units": "um"}) for a, n in (("y", 8), ("x", 9))}
    dataset = xr.Dataset({"v": (("y", "x"), noise((8, 9)), {"_FillValue": 0})}, coords)
    dataset.to_zarr(tmp_path / "a.zarr", zarr_format=2)
    image = read(tmp_path / "a.zarr/v")
    assert (image.spacing, image.unit, image.origin) == ((0.5, 0.5), "micrometer", (4, 4))
    assert (image.nodata, image.notes[0].fact) == ((0,), "took its fill value, 0, for no data")
    assert read(tmp_path / "a.zarr", nodata=255).nodata == (255,)


@pytest.mark.parametrize(("absent", "nodata"), [("xarray", ()), ("rasterio", (-1,))])
def test_zarr_opens_without_the_extra(tmp_path, noise, monkeypatch, absent, nodata):
    data = noise((8, 9), "int16")
    xr.Dataset({"v": (PLANE, data, {"_FillValue": -1})}, DEGREES).to_zarr(tmp_path / "a.zarr")
    monkeypatch.setitem(sys.modules, absent, None)
    image = read_image(tmp_path / "a.zarr")
    assert_array_equal(image.pixels, data)
    assert (image.nodata, image.georeference) == (nodata, None)
    assert "napari-fuzzyslic[geo]" in image.notes[0]


@pytest.mark.parametrize("name", ["Latitude", "geo/lon", "PreviewImage", "logo", "thumbnails/0"])
def test_an_accessory_is_never_the_image(tmp_path, noise, name):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for group in (file, zarr.create_group(tmp_path / "a.zarr")):
            group[name], group["segmented_cells"] = noise((30, 40)), noise((8, 9))
    for path in (tmp_path / "a.h5", tmp_path / "a.zarr"):
        image = read_image(path)
        assert (image.series_name, image.notes) == ("segmented_cells", ())


def test_a_preview_among_gdals_subdatasets(raster, noise):
    for table in ("preview", "survey"):
        path = raster(
            "logo.gpkg", noise((1, 8, 9)), "GPKG", raster_table=table, append_subdataset=True
        )
    assert list_series(path).names == ("preview", "survey")
    assert read_image(path).series_name == "survey"


@pytest.mark.parametrize(
    ("dimensions", "order"), [('"YDim","XDim"', (0, 1)), ('"Band","XDim","YDim"', (2, 1, 0))]
)
def test_an_hdf_eos_grid(tmp_path, noise, read, monkeypatch, dimensions, order):
    data = noise((8, 9, 3)[: len(order)], "int16")
    structure = f"""GROUP=GridStructure GROUP=GRID_1 GridName="Tile" XDim=9 YDim=8
        UpperLeftPointMtrs=(1000.0,9000.0) LowerRightMtrs=(5500.0,5000.0)
        Projection=HE5_GCTP_SNSOID ProjParams=(6371007.181,0,0,0,0,0,0,0,0,0,0,0,0) SphereCode=-1
        GROUP=Dimension OBJECT=Dimension_1 DimensionName="Band" Size=3 END_OBJECT=Dimension_1
        END_GROUP=Dimension GROUP=DataField OBJECT=DataField_1 DataFieldName="red"
        DimList=({dimensions}) END_OBJECT=DataField_1 END_GROUP=DataField END_GROUP=GRID_1
        END_GROUP=GridStructure END"""
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["HDFEOS INFORMATION/StructMetadata.0"] = np.bytes_("\n".join(structure.split()))
        file["HDFEOS/GRIDS/Tile/Data Fields/red"] = data.transpose(order)
    image = read(tmp_path / "a.h5")
    assert_array_equal(image.pixels, data)
    assert (image.georeference.transform, image.unit) == ((500, 0, 1000, 0, -500, 9000), "meter")
    monkeypatch.setitem(sys.modules, "rasterio", None)
    assert "HDF-EOS grid is not read" in read_image(tmp_path / "a.h5").notes[0]


@pytest.mark.parametrize("name", ["a.h5", "a.nc"])
def test_a_file_that_another_program_is_writing(tmp_path, noise, monkeypatch, name):
    monkeypatch.delenv("HDF5_USE_FILE_LOCKING", raising=False)
    with h5py.File(tmp_path / name, "w") as file:
        file["v"] = noise((8, 9))
    code = "import h5py, sys\nwith h5py.File(sys.argv[1], 'a'): print(flush=True); sys.stdin.read()"
    pipes = dict.fromkeys(("stdin", "stdout"), subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", code, tmp_path / name], **pipes) as writer:
        writer.stdout.readline()
        with pytest.raises(PermissionError, match=f"{name}: the file is locked"):
            read_image(tmp_path / name)
    assert_array_equal(read_image(tmp_path / name).pixels, noise((8, 9)))


@pytest.mark.parametrize(
    ("attrs", "dtype", "missing"),
    [
        ({"valid_min": np.int16(2)}, "int16", [0, 1]),
        ({"valid_max": np.float32(70)}, "float32", [71]),
        ({"valid_range": np.array([1, 70], "i1")}, "int8", [0, 71]),
        ({"valid_range": [1.0, 70.0]}, "int16", [0, 71]),
        ({"valid_range": np.array([70, 1], "i2")}, "int16", []),
        ({"valid_range": np.array([0, -2], "i1"), "_FillValue": np.int8(3)}, "int8", [3]),
        ({"missing_value": "7"}, "int16", [7]),
        ({"nodata": 7}, "int16", [7]),
    ],
)
def test_missing_values_that_are_stated_in_odd_ways(save, attrs, dtype, missing):
    image = read_image(save({"v": (PLANE, np.arange(72, dtype=dtype).reshape(8, 9), attrs)}))
    valid = np.isfinite(image.pixels) & (True if image.valid is None else image.valid)
    assert np.flatnonzero(~valid).tolist() == missing


def test_bytes_that_only_their_range_calls_unsigned(save, noise):
    data = noise((8, 9)) + 130
    image = read_image(save({"v": (PLANE, data.view("i1"), {"valid_range": [0, 255]})}))
    assert_array_equal(image.pixels, data, strict=True)


@pytest.mark.parametrize(
    "attrs", [{"crs": "local"}, {"_CRS": "local"}, {"grid_mapping": "Plate Carree"}]
)
def test_a_faulty_attribute_is_no_damage(save, noise, attrs):
    image = read_image(save({"v": (PLANE, noise((8, 9), "int16"), attrs)}, DEGREES))
    assert image.georeference == PLACE
    assert ("ignored 'local'" in image.notes[0]) == ("grid_mapping" not in attrs)


@pytest.mark.parametrize("dimensions", [(), ("y", "x")])
@pytest.mark.parametrize("classic", [True, False])
def test_a_variable_that_is_named_as_a_dimension(tmp_path, noise, read, dimensions, classic):
    data, path = noise((8, 9), "int16"), tmp_path / "a.nc"
    kind = netcdf_file if classic else pytest.importorskip("h5netcdf.legacyapi").Dataset
    with kind(path, "w") as file:
        file.createDimension("y", 8)
        file.createDimension("x", 9)
        file.createVariable("v", "i2", ("y", "x"))[:] = data
        file.createVariable("x", "i2", dimensions)
    assert_array_equal(read(path).pixels, data)


@pytest.mark.parametrize(
    ("unit", "metres", "false_easting"),
    [("km", 1000, 500), ("km", 1000, 5e5), ("US_survey_foot", 1200 / 3937, 5e5 * 3937 / 1200)],
)
def test_a_false_origin_is_in_the_coordinates_unit(save, noise, unit, metres, false_easting):
    mapping = {"grid_mapping_name": "transverse_mercator", "false_easting": float(false_easting)}
    coords = {a: (a, np.arange(n) + 0.5, {"units": unit}) for a, n in (("y", 8), ("x", 9))}
    variables = {"v": (("y", "x"), noise((8, 9), "int16"), {"grid_mapping": "map"})}
    image = read_image(save(variables | {"map": ((), 0, mapping)}, coords))
    assert image.spacing == pytest.approx((metres, metres))
    assert rasterio.CRS.from_wkt(image.georeference.crs).to_dict()["x_0"] == pytest.approx(5e5)


def test_a_crs_that_is_named_once_for_all_variables(tmp_path, noise):
    coords = {"y": -10 * np.arange(8) - 5, "x": 10 * np.arange(9) + 5}
    dataset = xr.Dataset({"v": (("y", "x"), noise((8, 9)))}, coords, {"crs": "EPSG:32632"})
    dataset.to_zarr(tmp_path / "a.zarr")
    place = Georeference(crs="EPSG:32632", transform=(10, 0, 0, 0, -10, 0))
    assert read_image(tmp_path / "a.zarr").georeference == place


@pytest.mark.parametrize("name", ["ICON/t2m", "icon_rain", "thumb/raw"])
def test_a_word_of_several_meanings_makes_no_accessory(tmp_path, noise, name):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file[name], file["mask"] = noise((8, 9)), noise((8, 9))
    assert read_image(tmp_path / "a.h5").series_name == name
