import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from napari_fuzzyslic import fuzzy_slic, onion_peel, segment, segment_image

xr = pytest.importorskip("xarray")

# rioxarray multiplies transforms in a way that affine is giving up.
pytestmark = pytest.mark.filterwarnings("ignore:Use `@` matmul")

BANDS = np.random.default_rng(0).integers(1, 250, (3, 40, 48), dtype=np.uint8)
GRID = (10, 0, 5e5, 0, -10, 4e6)


@pytest.fixture
def geotiff():
    rasterio, rioxarray = pytest.importorskip("rasterio"), pytest.importorskip("rioxarray")

    def opened(transform=GRID, crs="EPSG:32633"):
        bands = BANDS.copy()
        bands[:, :6] = 0
        grid = rasterio.Affine(*transform)
        with rasterio.open(
            "in.tif", "w", "GTiff", 48, 40, 3, crs, grid, "uint8", 0, photometric="minisblack"
        ) as file:
            file.write(bands)
            file.descriptions, file.scales = ("B2", "B3", "B8"), (0.5,) * 3
        with rioxarray.open_rasterio("in.tif") as array:
            return array.load()

    return opened


@pytest.mark.parametrize("name", ["band", "c", "C", "channel", "wavelength"])
def test_a_named_dimension_is_the_channels(name):
    labels = fuzzy_slic(xr.DataArray(BANDS, dims=(name, "y", "x")), 9)
    assert_array_equal(labels, fuzzy_slic(BANDS, 9, channel_axis=0), strict=True)


def test_names_decide_only_what_they_say():
    last = np.moveaxis(BANDS, 0, -1)
    colour = fuzzy_slic(last, 9)
    for dims in (("y", "x", "band"), None):
        assert_array_equal(fuzzy_slic(xr.DataArray(last, dims=dims), 9), colour)
    assert fuzzy_slic(xr.DataArray(last, dims=("z", "y", "x")), 9).shape == last.shape
    named = xr.DataArray(BANDS, dims=("band", "y", "x"), attrs={"_FillValue": 7})
    assert_array_equal(fuzzy_slic(named, 9, channel_axis=None), fuzzy_slic(BANDS, 9))


def test_time_as_depth_gives_a_warning(caplog):
    assert fuzzy_slic(xr.DataArray(BANDS, dims=("time", "y", "x")), 9).shape == BANDS.shape
    assert "segment_image" in caplog.text


@pytest.mark.parametrize("key", ["_FillValue", "nodata"])
@pytest.mark.parametrize("dims", [("y", "x", "band"), ("row", "col", "other")])
def test_the_fill_value_is_left_out(key, dims):
    values = np.moveaxis(BANDS, 0, -1).astype(np.int16)
    values[:5], values[:20, :, 1] = -99, -99
    result = segment(xr.DataArray(values, dims=dims, attrs={key: np.int16(-99)}), 9)
    assert_array_equal(result.labels > 0, values[..., 0] > 0)
    assert result.features()["mean_1"].min() > 0


def test_a_mask_and_labels_go_by_their_names_too():
    image = xr.DataArray(BANDS[..., :40], dims=("band", "y", "x"))
    mask = xr.DataArray(np.indices((1, 40, 40))[1] < 15, dims=("band", "x", "y"))
    labels = fuzzy_slic(image, 9, mask=mask)
    assert_array_equal(labels > 0, np.indices((40, 40))[1] < 15)
    assert onion_peel(labels, image, 3).max() == 3


def test_the_images_of_a_dataset_are_its_channels():
    days = np.stack([BANDS[0], BANDS[1]])
    days[0, :4] = 0
    cube = xr.Dataset(
        {
            "red": (("time", "y", "x"), days, {"nodata": 0}),
            "height": (("x", "y"), BANDS[2].T * 1.0),
            "time_bounds": (("time", "ends"), np.zeros((2, 2))),
            "crs": ((), 0),
        },
        {"time": np.array(["2020-01", "2020-02"], "datetime64[ns]")},
    ).chunk(time=1)
    result = segment_image(cube, 6)
    assert (result.image.channel_names, result.image.nodata) == (("red", "height"), (0, None))
    expected = fuzzy_slic(BANDS[1:], 6, channel_axis=0)
    assert_array_equal(result.to_xarray().sel(time="2020-02-01"), expected)
    assert_array_equal(fuzzy_slic(cube.isel(time=1), 6), expected)


@pytest.mark.parametrize(
    "place",
    [
        {},
        {"transform": (8, 6, 5e5, 6, -8, 4e6)},
        {"transform": (0.1, 0, 5, 0, -0.1, 60), "crs": "EPSG:4326"},
    ],
)
def test_rioxarray_gives_what_its_file_does(geotiff, place):
    array = geotiff(**place)
    ours, theirs = segment_image("in.tif", 9), segment_image(array, 9)
    assert_array_equal(theirs.labels, ours.labels)
    assert_allclose(theirs.features(scaled=True), ours.features(scaled=True))
    assert theirs.image.channel_names == ("B2", "B3", "B8")
    for labels in (ours.to_xarray(), theirs.to_xarray()):
        assert (labels.dims, labels.rio.crs) == (("y", "x"), array.rio.crs)
        assert labels.rio.transform().almost_equals(array.rio.transform())
    with pytest.raises(ValueError, match="would change an input"):
        theirs.save("in.tif", overwrite=True)


@pytest.mark.parametrize("transform", [GRID, (8, 6, 5e5, 6, -8, 4e6)])
def test_a_crop_lies_where_it_was_cut_from(geotiff, transform):
    import rasterio

    crop = geotiff(transform).sel(band=[3, 1]).isel(y=slice(10, None, 2), x=slice(4, 30))
    result = segment_image(crop, 4)
    assert result.image.channel_names == ("B8", "B2")
    result.save("out.tif")
    shift = rasterio.Affine(1, 0, 4, 0, 2, 9.5)
    with rasterio.open("out.tif") as file:
        expected = np.reshape([*transform, 0, 0, 1], (3, 3)) @ np.reshape(shift, (3, 3))
        assert_allclose(file.transform, expected.ravel())


def pixel_counting(facts):
    """A crop as odc-geo gives it where the grid is not upright."""
    coords = {"y": np.arange(40) + 0.5, "x": np.arange(48) + 0.5}
    coords["spatial_ref"] = (), 0, {"spatial_ref": "EPSG:32633", **facts}
    return xr.DataArray(BANDS[0], coords, ("y", "x"))[10:, 5:]


def test_a_rotated_grid_whose_coordinates_count_pixels():
    pytest.importorskip("rasterio")
    image = segment_image(pixel_counting({"GeoTransform": "1000 8 6 2000 6 -8"}), 3).image
    assert image.georeference.transform == (8, 6, 1100, 6, -8, 1950)


def test_control_points_follow_a_crop_and_are_no_transform():
    point = {"properties": {"row": 30, "col": 20}, "geometry": {"coordinates": [7, 8]}}
    facts = {"gcps": json.dumps({"features": [point]}), "GeoTransform": "0 1 0 0 0 1"}
    place = segment_image(pixel_counting(facts), 3).image.georeference
    assert (place.transform, place.control_points) == (None, ((20, 15, 7, 8, 0),))


def test_five_dimensions_as_bioio_gives_them():
    steps = {"Z": 2.0, "Y": 0.5, "X": 0.5}
    values = np.stack([BANDS, BANDS[::-1]])[None]
    coords = {a: np.arange(n) * steps[a] for a, n in zip(steps, BANDS.shape, strict=True)}
    array = xr.DataArray(
        values, coords | {"C": ["DAPI", "GFP"]}, tuple("TCZYX"), attrs={"unprocessed": ""}
    )
    result = segment_image(array, size="5um", channels=["GFP"])
    assert (result.image.spacing, result.image.unit) == ((2, 0.5, 0.5), "micrometer")
    labels = result.to_xarray()
    assert labels.dims == tuple("TZYX")
    xr.align(labels, array, join="exact")
    assert_array_equal(labels[0], fuzzy_slic(BANDS[::-1], size=5, spacing=(2, 0.5, 0.5)))


def test_dates_can_be_taken_for_channels():
    dates = BANDS.copy()
    dates[1, :20] = 0
    dims = "time", "y", "x"
    cube = xr.Dataset({"red": (dims, dates, {"nodata": 0}), "nir": (dims, BANDS[::-1])})
    result = segment_image(cube, 5, axes="CYX")
    assert result.image.channel_names[2:4] == ("red 1", "nir 1")
    assert result.image.nodata == (0, None) * 3
    assert_array_equal(result.image.pixels[..., 2], dates[1])
    assert result.to_xarray().dims == ("y", "x")
    with pytest.raises(ValueError, match="rename the dimensions"):
        segment_image(cube.rename(time="band"), 5, axes="TYX")


def test_dimensions_in_any_order_come_back_in_it():
    array = xr.DataArray(BANDS, dims=("time", "y", "x"))
    labels = segment_image(array.transpose("x", "time", "y"), 5).to_xarray()
    assert labels.dims == ("x", "time", "y")
    assert_array_equal(labels.transpose(*array.dims), segment_image(array, 5).labels)


def test_a_level_of_a_tree_as_spatialdata_gives_it():
    def level(step):
        coords = {"y": np.arange(0, 40, step) + step / 2, "x": np.arange(0, 48, step) + step / 2}
        return xr.Dataset(
            {"image": (("c", "y", "x"), BANDS[:, ::step, ::step])}, coords | {"c": list("rgb")}
        )

    result = segment_image(
        xr.DataTree.from_dict({"scale0": level(1), "scale1": level(2)}), 5, level=1
    )
    assert (result.image.spacing, result.image.origin, result.image.rgb) == ((2, 2), (1, 1), True)
    assert result.to_xarray()["x"][-1] == 47


def test_an_uneven_grid_is_not_passed_off_as_a_map(caplog):
    coords = {"y": np.arange(40.0) ** 2, "x": np.arange(48.0)}
    array = xr.DataArray(BANDS[0], coords, ("y", "x"), attrs={"crs": "EPSG:32633"})
    assert segment_image(array, 4).image.georeference is None
    assert "no regular grid" in caplog.text


def test_labels_of_an_image_get_its_coordinates(film):
    labels = segment_image(film, 2).to_xarray()
    assert labels.dims == tuple("tzyx")
    assert (labels["z"].to_numpy().tolist(), labels["z"].units) == ([0, 2], "micrometer")
