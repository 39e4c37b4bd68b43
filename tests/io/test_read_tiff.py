import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from napari_fuzzyslic.io import read_image

GREY = {"photometric": "minisblack"}
RAMP = np.arange(256, dtype=np.uint16) * 257
LAYOUTS = [
    {},
    {"byteorder": ">", "bigtiff": True},
    {"rowsperstrip": 7, "compression": "lzw", "predictor": True},
    {"tile": (16, 32), "compression": "zstd"},
    {"tile": (16, 16), "byteorder": ">"},
]


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    ("axes", "shape", "options", "order"),
    [
        ("YX", (37, 45), {}, (0, 1)),
        ("TZCYX", (2, 3, 2, 37, 45), {}, (0, 1, 3, 4, 2)),
        ("ZYXS", (2, 37, 45, 5), {"planarconfig": "contig"}, (0, 1, 2, 3)),
        ("SYX", (5, 37, 45), {"planarconfig": "separate"}, (1, 2, 0)),
    ],
)
def test_any_window_of_any_layout(tiff, noise, layout, axes, shape, options, order):
    data = noise(shape, "uint16")
    path = tiff(data, metadata={"axes": axes}, **GREY, **options, **layout)
    expected, lazy = data.transpose(order), read_image(path, lazy=True).pixels
    assert_array_equal(read_image(path).pixels, expected, strict=True)
    for key in (np.s_[..., 1:], np.s_[1], np.s_[..., 17:35:3, ::-2], np.s_[..., 2:2]):
        assert_array_equal(lazy[key].compute(), expected[key])


def test_tiles_with_depth(tiff, noise, read):
    data = noise((20, 37, 45))
    path = tiff(data, volumetric=True, tile=(16, 16, 16), compression="zlib")
    assert_array_equal(read(path).pixels, data)


def test_a_large_single_strip_is_read_in_pieces(tmp_path):
    stored = tifffile.memmap(tmp_path / "large.tif", shape=(9000, 9000), dtype="uint8")
    stored[8000, 70] = 5
    stored.flush()
    pixels = read_image(tmp_path / "large.tif").pixels
    assert pixels.chunksize == (1024, 1024)
    assert pixels[8000, 69:72].compute().tolist() == [0, 5, 0]


@pytest.mark.parametrize(
    ("unit", "expected"),
    [("micron", "micrometer"), ("\\u00B5m", "micrometer"), ("nm", "nanometer"), ("pixel", None)],
)
@pytest.mark.parametrize("truncate", [False, True])
def test_imagej_hyperstack(tiff, noise, read, unit, expected, truncate):
    metadata = {"axes": "TZCYX", "unit": unit, "spacing": 3.0}
    data = noise((2, 3, 2, 8, 9))
    image = read(tiff(data, imagej=True, resolution=(4, 2), metadata=metadata, truncate=truncate))
    assert (image.axes, image.spacing, image.unit) == ("TZYXC", (3, 0.5, 0.25), expected)
    assert_array_equal(image.pixels, np.moveaxis(data, 2, -1))


def test_ome_names_mixed_units_and_channel_choice(tiff, noise, read):
    metadata = {
        "axes": "CZYX",
        "Channel": {"Name": ["DAPI", "GFP", "RFP"]},
        "PhysicalSizeX": 0.5,
        "PhysicalSizeY": 0.5,
        "PhysicalSizeZ": 2000,
        "PhysicalSizeZUnit": "nm",
    }
    data = noise((3, 2, 8, 9))
    path = tiff(data, ome=True, metadata=metadata, **GREY)
    assert not read(path).rgb
    image = read(path, channels=["RFP", 0])
    assert (image.channel_names, image.spacing) == (("RFP", "DAPI"), pytest.approx((2, 0.5, 0.5)))
    assert_array_equal(image.pixels, np.moveaxis(data[[2, 0]], 0, -1))
    with pytest.raises(ValueError, match="no channel 'CFP'; the file has DAPI, GFP, RFP"):
        read_image(path, channels=["CFP"])


@pytest.mark.parametrize("depth", [{}, {"PhysicalSizeZ": 1e-13}])
def test_a_missing_or_absurd_z_step_is_assumed(tiff, noise, depth):
    metadata = {"axes": "ZYX", "PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5, **depth}
    image = read_image(tiff(noise((5, 8, 9)), ome=True, metadata=metadata))
    assert image.spacing == (0.5, 0.5, 0.5)
    assert "no usable Z step" in image.notes[0]


def test_positions_are_neither_depth_nor_channels(tiff, noise, read):
    image = read(tiff(noise((2, 3, 8, 9)), metadata={"axes": "RTYX"}, **GREY))
    assert (image.axes, image.pixels.shape, image.notes) == ("TPYX", (3, 2, 8, 9), ())


def test_an_acquisition_stopped_early_keeps_what_was_recorded(tiff, noise, read):
    data = noise((5, 8, 9))
    path = tiff(data, ome=True, metadata={"axes": "TYX"})
    tifffile.tiffcomment(path, tifffile.tiffcomment(path).replace('SizeT="5"', 'SizeT="9"'))
    image = read(path)
    assert_array_equal(image.pixels, data)
    assert "4 planes that are not there" in image.notes[0]


def test_pixels_are_trusted_over_an_imagej_header(tiff, noise, read):
    data = noise((6, 8, 9))
    text = "ImageJ=1.53\nimages=40\nslices=40\n"
    image = read(tiff(data, description=text, metadata=None, compression="zlib"))
    assert_array_equal(image.pixels, data)
    assert "trusted the pixels" in image.notes[0]


def test_series_and_levels(tmp_path, noise, read):
    first, second, path = noise((8, 9)), noise((64, 96)), tmp_path / "two.ome.tif"
    with tifffile.TiffWriter(path) as writer:
        writer.write(first)
        writer.write(second, subifds=1, metadata={"PhysicalSizeX": 2, "PhysicalSizeY": 2})
        writer.write(second[::2, ::2], subfiletype=1)
    assert "holds 2 images" in read(path).notes[0]
    coarse = read(path, series=1, level=1)
    assert (coarse.spacing, coarse.level_shapes) == ((4, 4), ((64, 96), (32, 48)))
    assert_array_equal(coarse.pixels, second[::2, ::2])
    with pytest.raises(ValueError, match="no level 2; the file has 0 to 1"):
        read_image(path, series=1, level=2)


def test_a_slide_is_not_its_thumbnail_or_label(tmp_path, read):
    path = tmp_path / "slide.SVS"
    colour = np.full((96, 128, 3), (200, 90, 140), np.uint8)
    with tifffile.TiffWriter(path) as writer:
        text = "Aperio Image Library\n128x96|AppMag = 20|MPP = 0,25"
        writer.write(colour, tile=(32, 32), compression="jpeg", description=text, metadata=None)
        writer.write(colour[:24, :32], description="Aperio\n128x96 -> 32x24", metadata=None)
        writer.write(colour[:50], description="Aperio\nlabel 128x50", subfiletype=1, metadata=None)
    image = read(path)
    assert (image.rgb, image.spacing, image.notes) == (True, (0.25, 0.25), ())
    np.testing.assert_allclose(image.pixels, colour, atol=2)


def test_lsm_voxels_are_in_metres_and_its_palette_is_for_display(tmp_path, noise, read):
    data, info = noise((8, 9)), np.zeros((), tifffile.TIFF.CZ_LSMINFO)
    fields = {"MagicNumber": 0x0400494C, "StructureSize": info.nbytes, "VoxelSizeZ": 1e-19}
    fields |= {"VoxelSizeX": 5e-7, "VoxelSizeY": 5e-7}
    fields |= zip(
        (f"Dimension{a}" for a in ("X", "Y", "Z", "Time", "Channels")), (9, 8, 1, 1, 1), strict=True
    )
    for name, value in fields.items():
        info[name] = value
    with tifffile.TiffWriter(tmp_path / "a.lsm") as writer:
        tags = [(34412, "B", info.nbytes, info.tobytes(), True)]
        writer.write(data, colormap=noise((3, 256), "uint16"), extratags=tags, metadata=None)
        thumbnail = {"photometric": "rgb", "planarconfig": "separate", "subfiletype": 1}
        writer.write(noise((3, 16, 16)), metadata=None, **thumbnail)
    image = read(tmp_path / "a.lsm")
    assert (image.spacing, image.unit, image.notes) == (pytest.approx((0.5, 0.5)), "micrometer", ())
    assert_array_equal(image.pixels, data)


def test_electron_microscope_tags(tiff, noise):
    fei = "[Scan]\r\nPixelWidth=4e-9\r\nPixelHeight=5e-9\r\n[Image]\r\nResolutionY=6\r\n"
    image = read_image(tiff(noise((8, 9)), extratags=[(34682, "s", 0, fei, True)]))
    assert (image.spacing, image.unit) == (pytest.approx((5, 4)), "nanometer")
    assert "last 2 rows" in image.notes[0]
    zeiss = "0\r\nAP_IMAGE_PIXEL_SIZE\r\nImage Pixel Size = 2.5 nm\r\n"
    image = read_image(tiff(noise((8, 9)), extratags=[(34118, "s", 0, zeiss, True)]))
    assert (image.spacing, image.unit) == ((2.5, 2.5), "nanometer")


@pytest.mark.parametrize(
    ("per_unit", "unit", "expected"),
    [(72, "inch", None), (118, "centimeter", None), (20_000, "centimeter", (0.5, 0.5))],
)
def test_a_screen_resolution_is_no_calibration(tiff, noise, per_unit, unit, expected):
    path = tiff(noise((8, 9)), resolution=(per_unit, per_unit), resolutionunit=unit)
    assert read_image(path).spacing == pytest.approx(expected)


@pytest.mark.parametrize(("dtype", "rgb"), [("uint8", True), ("uint16", False)])
def test_only_8_bit_rgb_is_colour(tiff, noise, dtype, rgb):
    path = tiff(noise((8, 9, 3), dtype), photometric="rgb")
    assert read_image(path).rgb == rgb
    assert not read_image(path, channels=[2, 1, 0]).rgb


@pytest.mark.parametrize("table", [(RAMP,) * 3, (0 * RAMP, RAMP, 0 * RAMP), (RAMP[::-1],) * 3])
def test_a_display_palette_is_not_colour(tiff, noise, read, table):
    data = noise((8, 9))
    assert_array_equal(read(tiff(data, colormap=np.array(table))).pixels, data)


def test_indexed_colour_is_colour_unless_read_as_labels(tiff, noise, read):
    data, table = noise((8, 9)), noise((3, 256), "uint16")
    path = tiff(data, colormap=table * 257)
    assert read(path).rgb
    assert_array_equal(read(path).pixels, table.T[data])
    assert_array_equal(read(path, as_labels=True).pixels, data)


def test_alpha_is_validity_but_a_fourth_plane_is_data(tiff, noise, read):
    data = noise((8, 9, 4))
    data[:2, :, 3] = 0
    image = read(tiff(data, photometric="rgb"))
    assert (image.rgb, image.pixels.shape, (~image.valid).sum()) == (True, (8, 9, 3), 18)
    planes = read(tiff(noise((4, 8, 9), "uint16"), photometric="rgb", planarconfig="separate"))
    assert (planes.pixels.shape, planes.valid) == ((8, 9, 4), None)


def test_three_planes_of_labels_are_not_colour(tiff, noise):
    path = tiff(noise((3, 8, 9)), photometric="rgb", planarconfig="separate")
    assert (read_image(path).axes, read_image(path).rgb) == ("YXC", True)
    assert read_image(path, as_labels=True).axes == "ZYX"


def test_internal_mask_and_nodata_without_georeferencing(tmp_path, tiff, noise, read):
    data = noise((8, 16))
    with tifffile.TiffWriter(tmp_path / "masked.tif") as writer:
        writer.write(data, metadata=None)
        writer.write(data > 50, subfiletype=4, photometric="mask", metadata=None)
    assert_array_equal(read(tmp_path / "masked.tif").valid, data > 50)
    path = tiff(data, extratags=[(42113, "s", 0, str(data[0, 0]), True)])
    assert_array_equal(read(path).valid, data != data[0, 0])


def test_bilevel_pixels(tiff, noise, read):
    data = noise((8, 13)) > 50
    assert_array_equal(read(tiff(data)).pixels, data)


def test_channels_named_by_wavelength(tiff, noise):
    metadata = {"axes": "CYX", "Channel": {"Name": ["405", "488", "1"]}}
    path = tiff(noise((3, 8, 9)), ome=True, metadata=metadata, **GREY)
    assert read_image(path, channels=[405, 1]).channel_names == ("405", "488")


@pytest.mark.parametrize(
    ("name", "value"),
    [("channels", 1), ("channels", "12"), ("channels", [0.5]), ("level", "0"), ("axes", 3)],
)
def test_a_wrong_argument_is_not_blamed_on_the_file(tiff, noise, name, value):
    with pytest.raises(TypeError, match=f"{name} is"):
        read_image(tiff(noise((8, 9))), **{name: value})
