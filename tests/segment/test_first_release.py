"""Calls that worked in the first release, and the documented ways to its results."""

import numpy as np
import pytest
import xarray as xr

from napari_fuzzyslic import fuzzy_slic, io, segment_image

THIN = np.random.default_rng(0).random((40, 44, 6))


@pytest.mark.parametrize("spacing", [(1, 1, 4), "1,1,4um"])
@pytest.mark.parametrize("in_file", [False, True])
def test_three_spacings_make_a_thin_array_a_volume(tmp_path, caplog, spacing, in_file):
    np.save(tmp_path / "a.npy", THIN[None])
    source = tmp_path / "a.npy" if in_file else THIN
    found = segment_image(source, 6, spacing=spacing)
    assert "the axes are ZYX instead" in caplog.text
    named = segment_image(THIN, 6, spacing=spacing, axes="ZYX")
    np.testing.assert_array_equal(found.labels, named.labels)
    assert segment_image(source, 6, spacing=(1, 1)).labels.shape == (40, 44)


@pytest.mark.parametrize(
    ("source", "options"),
    [
        (THIN[..., :3], {}),
        (THIN, {"axes": "YXC"}),
        (THIN, {"channels": [0, 1, 2, 3, 4]}),
        (xr.DataArray(THIN, dims=("y", "x", "band")), {}),
    ],
)
def test_three_spacings_do_not_overrule_known_channels(source, options):
    with pytest.raises(ValueError, match="one for each of YX"):
        segment_image(source, 6, spacing=(1, 1, 4), **options)


@pytest.mark.parametrize("dims", [("band", "y", "x"), ("y", "x", "band")])
@pytest.mark.parametrize("options", [{"spacing": (2, 1, 3)}, {"tile_shape": (64, 64, 64)}])
def test_one_band_may_be_counted_as_an_axis(dims, options):
    band = xr.DataArray(THIN[..., :1], dims=("y", "x", "band")).transpose(*dims)
    mask = band > 0.01
    expected = fuzzy_slic(band.data, 6, mask=mask.data, **options)
    np.testing.assert_array_equal(fuzzy_slic(band, 6, mask=mask, **options), expected)
    assert fuzzy_slic(band, 6).shape == (40, 44)


@pytest.mark.parametrize(
    ("ours", "theirs", "east"),
    [
        ("EPSG:32631", None, 0),
        ("EPSG:32631", None, 4e5),
        (None, "EPSG:32631", 0),
        (None, None, 0),
    ],
)
def test_a_mask_of_the_same_shape_with_no_crs_goes_pixel_by_pixel(
    tmp_path, caplog, ours, theirs, east
):
    def placed(pixels, crs, east):
        return io.Image(
            pixels, "YX", georeference=io.Georeference(crs=crs, transform=(2, 0, east, 0, -2, 5e6))
        )

    mask = np.tri(40, 44, dtype=np.uint8)
    io.write_labels(tmp_path / "mask.tif", mask, placed(mask, theirs, east))
    found = io.read_mask(tmp_path / "mask.tif", placed(THIN[..., 0], ours, 4e5))
    np.testing.assert_array_equal(found, mask)
    assert ("pixel by pixel" in caplog.text) == (east == 0)


def test_a_mask_in_pixel_coordinates_is_not_taken_to_be_in_degrees(tmp_path):
    mask = np.tri(40, 44, dtype=np.uint8)
    in_pixels = io.Georeference(crs=None, transform=(1, 0, 0, 0, -1, 40))
    in_degrees = io.Georeference(crs="EPSG:4326", transform=(1e-3, 0, 12, 0, -1e-3, 30))
    io.write_labels(tmp_path / "mask.tif", mask, io.Image(mask, "YX", georeference=in_pixels))
    found = io.read_mask(tmp_path / "mask.tif", io.Image(mask, "YX", georeference=in_degrees))
    np.testing.assert_array_equal(found, mask)
