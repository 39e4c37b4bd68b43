import numpy as np
import PIL.Image
import pytest
import tifffile
import zarr
from numpy.testing import assert_array_equal

from napari_fuzzyslic.io import list_series, read_image, write_labels
from napari_fuzzyslic.io._readers.read import can_read


@pytest.fixture
def slices(tmp_path, noise):
    def write(names, data=None):
        data = noise((len(names), 8, 9)) if data is None else data
        for name, plane in zip(names, data, strict=True):
            PIL.Image.fromarray(plane).save(tmp_path / name)
        return data

    return write


@pytest.mark.parametrize("ending", [".tif", ".png"])
@pytest.mark.parametrize("colour", [(), (3,)])
def test_a_folder_is_read_in_natural_order(tmp_path, slices, noise, read, ending, colour):
    data = slices([f"z{z}{ending}" for z in range(12)], noise((12, 8, 9, *colour)))
    for name in ("._z1" + ending, ".DS_Store", "Thumbs.db", "notes.txt"):
        (tmp_path / name).write_text("no image")
    image = read(tmp_path)
    assert_array_equal(image.pixels, data)
    assert (image.axes, image.rgb, len(image.files)) == ("ZYXC"[: data.ndim], bool(colour), 13)
    assert read(tmp_path, stack="t").axes[0] == "T"
    assert_array_equal(read_image(tmp_path, lazy=True).pixels[3:9:2, 4], data[3:9:2, 4])
    assert can_read(tmp_path)


def test_a_list_keeps_its_order_unless_a_wildcard_made_it(tmp_path, slices, read):
    names = ["t1.tif", "t2.tif", "t10.tif"]
    data = slices(names)
    assert_array_equal(read(sorted(tmp_path.iterdir()), stack="T").pixels, data)
    backwards = read([tmp_path / name for name in names[::-1]], stack="C")
    assert_array_equal(backwards.pixels, np.dstack(data[::-1]))
    assert backwards.channel_names == ("t10", "t2", "t1")


def test_what_is_passed_over_or_missing_is_noted(tmp_path, slices):
    data = slices(["z1.tif", "z2.tif", "z4.tif", "preview.png"])
    write_labels(tmp_path / "z1_labels.tif", data[0])
    image = read_image(tmp_path)
    assert_array_equal(image.pixels, data[:3])
    for text in ("preview.png", "z1_labels.tif", "jump after z2.tif"):
        assert any(text in note for note in image.notes)


@pytest.mark.parametrize(
    ("name", "shape", "dtype", "message"),
    [
        ("z3.tif", (8, 10), "uint8", "z3.tif does not belong|belong with z3.tif"),
        ("z3.tif", (8, 9), "uint16", "z3.tif does not belong.*uint16"),
        ("overview.tif", (8, 9), "uint8", "overview.tif and z0.tif are not named alike"),
    ],
)
def test_a_misfit_is_refused(tmp_path, slices, tiff, noise, refused, name, shape, dtype, message):
    slices(["z0.tif", "z1.tif", "z2.tif"])
    tiff(noise(shape, dtype), name)
    refused(tmp_path, message)


def test_names_with_two_counters_and_a_truncated_slice_are_refused(tmp_path, slices, cut, refused):
    slices([f"z{z}_c{c}.png" for z, c in np.ndindex(2, 2)])
    refused(tmp_path, "more than one place")
    refused(tmp_path, "truncated", cut(tmp_path / "z1_c0.png", 0.6).name, stack="Z")
    with pytest.raises(ValueError, match="stack is 'X'"):
        read_image(tmp_path, stack="X")


def test_volumes_as_time_points(tmp_path, tiff, noise, read, refused):
    data = noise((2, 5, 8, 9))
    about = {"imagej": True, "metadata": {"axes": "ZYX", "unit": "um", "spacing": 3}}
    paths = [tiff(data[t], f"t{t}.tif", resolution=(2, 2), **about) for t in range(2)]
    image = read(paths, stack="T")
    assert_array_equal(image.pixels, data)
    assert (image.axes, image.spacing) == ("TZYX", (3, 0.5, 0.5))
    refused(tmp_path, "volumes already")
    tiff(data[0], "t2.tif", resolution=(4, 4), **about)
    refused(tmp_path, "t2.tif does not belong.*spacing", stack="T")


def test_bands_go_to_the_finest_grid(raster, noise, read, tmp_path):
    coarse, fine = noise((1, 6, 9)), noise((1, 12, 18), "uint16")
    coarse[0, 0, 0], fine[0, 0, :3] = 255, 0
    raster("T33_B05_x.tif", coarse, size=20, nodata=255)
    raster("T33_B08_x.tif", fine, nodata=0)
    image = read(tmp_path)
    assert_array_equal(image.pixels, np.dstack([np.kron(coarse[0], np.ones((2, 2))), fine[0]]))
    assert (image.channel_names, image.nodata) == (("B05", "B08"), (255, 0))
    assert image.georeference.transform == (10, 0, 500_000, 0, -10, 5_000_000)
    assert np.argwhere(~image.valid).tolist() == [[0, 0], [0, 1]]
    assert (~read(tmp_path, channels=["B05"]).valid).sum() == 4


def test_bands_that_share_the_centres_of_their_corners(raster, noise, read):
    rasterio = pytest.importorskip("rasterio")
    sharp = rasterio.Affine(15, 0, 500_007.5, 0, -15, 4_999_992.5)
    bands = noise((1, 4, 5))
    paths = [raster("B4.tif", bands, size=30), raster("B8.tif", noise((1, 7, 9)), transform=sharp)]
    assert_array_equal(read(paths, stack="C").pixels[::2, ::2, 0], bands[0])


@pytest.mark.parametrize(
    ("change", "message"), [({"east": 500_010}, "extent"), ({"crs": "EPSG:32634"}, "reference")]
)
def test_maps_of_other_places_are_refused(raster, noise, refused, change, message):
    paths = [raster("a.tif", noise((1, 8, 9))), raster("b.tif", noise((1, 8, 9)), **change)]
    refused(paths, f"b.tif does not belong with a.tif.*{message}", "a.tif", stack="T")


def test_dates_keep_their_own_validity(raster, noise, read):
    data = noise((2, 3, 8, 9))
    data[0, :, 0], data[1, :, :2] = 0, 255
    paths = [raster(f"{t}.tif", data[t], nodata=fill) for t, fill in enumerate((0, 255))]
    assert (~read(paths, stack="T").valid).sum(axis=(1, 2)).tolist() == [9, 18]


def test_the_fields_of_a_plate(tmp_path, ome_zarr, noise):
    wells = ["A/1", "B/12"]
    plate = zarr.create_group(
        tmp_path / "p.zarr", attributes={"ome": {"plate": {"wells": [{"path": w} for w in wells]}}}
    )
    for number, well in enumerate(wells):
        plate.require_group(well).attrs["ome"] = {
            "well": {"images": [{"path": "0"}, {"path": "1"}]}
        }
        for field in range(2):
            ome_zarr(noise((8, 9)) + 2 * number + field, "yx", name=f"p.zarr/{well}/{field}")
    series = list_series(tmp_path / "p.zarr")
    assert (series.is_plate, series.stems) == (True, ("A_1_0", "A_1_1", "B_12_0", "B_12_1"))
    assert_array_equal(read_image(tmp_path / "p.zarr", series="B/12/1").pixels, noise((8, 9)) + 3)
    assert not list_series(tmp_path / "p.zarr/A/1/0").is_plate


def test_volumes_with_another_z_step_are_refused(tmp_path, noise):
    for step in (1, 3):
        metadata = {"axes": "ZYX", "spacing": step, "unit": "um"}
        options = {"imagej": True, "resolution": (1, 1), "metadata": metadata}
        tifffile.imwrite(tmp_path / f"t{step}.tif", noise((5, 8, 9)), **options)
    with pytest.raises(ValueError, match=r"t3\.tif does not belong.*spacing"):
        read_image(tmp_path, stack="T")


def test_an_empty_slice_among_dicom_files_is_refused(tmp_path):
    (tmp_path / "IM1").write_bytes(bytes(128) + b"DICM")
    (tmp_path / "IM2").touch()
    with pytest.raises(ValueError, match="IM2 is empty or cut short"):
        read_image(tmp_path)


@pytest.mark.parametrize(
    "names",
    [
        "z-10 z-5 z0 z5 z10",
        "z0.125 z0.25 z0.375 z0.5",
        "z-0.50um z-0.25um z+0.00um z+0.25um",
        "z_-3 z_-2 z_-1",
        "-3 -2 -1",
        "s2-z--1 s2-z-0 s2-z-1",
        "slice-1 slice-2 slice-3",
        "img.008 img.009 img.010",
        "s1.8 s1.9 s1.10 s1.11",
        "d0.33 d0.67 d1",
        "z-0.50 z-0.25 z0.0 z0.25",
        "z0.05 z0.1 z0.15 z0.20",
        "n1_z1.5 n2_z0 n3_z-1.5",
    ],
)
def test_slices_stack_by_the_depths_in_their_names(tmp_path, slices, names):
    paths = [tmp_path / f"{name}.tif" for name in names.split()]
    data = slices([path.name for path in paths])
    write_labels(tmp_path / "labels.tif", data[0])
    image = read_image(tmp_path)
    assert_array_equal(image.pixels, data)
    assert not any("jump" in note for note in image.notes)
    assert_array_equal(read_image(paths, stack="Z").pixels, data)


def test_a_list_of_depths_keeps_its_order_unless_a_wildcard_made_it(tmp_path, slices):
    names = ["z1.tif", "z0.tif", "z-1.tif", "z-2.tif"]
    data, paths = slices(names), [tmp_path / name for name in names]
    assert_array_equal(read_image(paths[1:], stack="Z").pixels, data[1:])
    assert_array_equal(read_image(sorted(paths), stack="Z").pixels, data[::-1])


def test_a_missing_depth_is_noted(tmp_path, slices):
    slices(["z-1.png", "z-0.5.png", "z0.5.png"])
    assert "jump after z-0.5.png" in read_image(tmp_path).notes[0]


@pytest.mark.parametrize(
    "others", [["a.jpg"], ["Logo.png", "scan_preview.png"], ["scan-thumbnail.tif"]]
)
def test_a_preview_is_not_the_image_of_a_folder(tmp_path, slices, others):
    data = slices(["scan.tif", *others])
    image = read_image(tmp_path)
    assert_array_equal(image.pixels, data[0])
    assert others[0] in image.notes[0]
