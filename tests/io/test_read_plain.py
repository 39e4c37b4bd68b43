import struct
import zlib

import imagecodecs
import numpy as np
import PIL.Image
import pytest
from numpy.testing import assert_array_equal

from napari_fuzzyslic.io import Image, read_image


@pytest.fixture
def npy(tmp_path):
    def write(data):
        np.save(tmp_path / "array.npy", data)
        return tmp_path / "array.npy"

    return write


@pytest.mark.parametrize(
    ("shape", "axes", "assumed"),
    [
        ((8, 9), "YX", "YX"),
        ((1, 9), "YX", "YX"),
        ((1, 8, 9, 1), "YX", "YX"),
        ((8, 9, 3), "YXC", "YXC"),
        ((2, 8, 9), "YXC", "CYX"),
        ((7, 8, 9), "ZYX", "ZYX"),
        ((7, 2, 8, 9), "ZYXC", "ZCYX"),
        ((6, 7, 8, 9), "TZYX", "TZYX"),
    ],
)
def test_unnamed_axes_are_guessed_with_a_warning(npy, noise, read, caplog, shape, axes, assumed):
    assert read(npy(noise(shape))).axes == axes
    if assumed != "YX":
        assert f"assumed {assumed}" in caplog.text
    else:
        assert not caplog.text


def test_named_axes_rearrange_the_pixels(npy, noise, read):
    data = noise((9, 1, 2, 8), ">u2")
    for axes in ("xty", "XZTY"):
        image = read(npy(data), axes=axes)
        assert (image.axes, image.notes, image.pixels.dtype) == ("TYX", (), np.uint16)
        assert_array_equal(image.pixels, data[:, 0].transpose(1, 2, 0))


@pytest.mark.parametrize("axes", ["YX", "YYX", "QYX", "ZCT", ""])
def test_axes_that_do_not_fit(npy, noise, axes):
    with pytest.raises(ValueError, match=f"axes '{axes}'"):
        read_image(npy(noise((5, 8, 9))), axes=axes)


def test_complex_pixels_give_their_amplitude(npy, read):
    image = read(npy(np.full((4, 5), 3 - 4j, np.complex64)))
    assert_array_equal(image.pixels, np.full((4, 5), 5, np.float32), strict=True)


@pytest.mark.parametrize("dtype", ["uint8", "uint16"])
@pytest.mark.parametrize("samples", [1, 2, 3, 4])
def test_png_keeps_its_depth_and_alpha(tmp_path, noise, read, dtype, samples):
    data = noise((8, 9, samples), dtype) * 2
    data[0] = 0
    path = tmp_path / "misnamed é.JPG"
    path.write_bytes(imagecodecs.png_encode(data.squeeze()))
    image = read(path)
    assert_array_equal(image.pixels, data[..., :3] if samples > 2 else data[..., 0], strict=True)
    assert image.pixels.flags.writeable
    assert image.rgb == (samples > 2 and dtype == "uint8")
    assert (image.valid is None) if samples % 2 else (~image.valid).sum() == 9


def test_indexed_png_with_a_transparent_entry(tmp_path, read):
    picture = PIL.Image.fromarray(np.array([[0, 1, 2]], np.uint8))
    picture.putpalette([9, 9, 9, 255, 0, 0, 0, 0, 255])
    picture.save(tmp_path / "p.png", transparency=0)
    image = read(tmp_path / "p.png")
    assert image.pixels[0, 1:].tolist() == [[255, 0, 0], [0, 0, 255]]
    assert image.valid.tolist() == [[False, True, True]]


@pytest.mark.parametrize("mode", ["RGB", "CMYK"])
def test_jpeg_is_colour_and_stays_as_stored(tmp_path, mode):
    exif = PIL.Image.Exif()
    exif[274] = 6
    PIL.Image.new("RGB", (16, 8), (200, 40, 90)).convert(mode).save(tmp_path / "p.jpg", exif=exif)
    image = read_image(tmp_path / "p.jpg")
    assert image.rgb
    assert "EXIF" in image.notes[0]
    np.testing.assert_allclose(image.pixels, np.full((8, 16, 3), (200, 40, 90)), atol=3)


@pytest.mark.parametrize(
    "arguments", [{"axes": "XY"}, {"axes": "ZYX"}, {"axes": "YX", "spacing": (1.0,)}]
)
def test_an_image_checks_itself(arguments):
    with pytest.raises(ValueError, match=r"axes|spacing"):
        Image(np.zeros((2, 3)), **arguments)


@pytest.mark.parametrize(("bits", "row"), [(2, b"\x1b"), (4, b"\x01\x23")])
def test_a_grey_png_of_few_bits_keeps_its_numbers(tmp_path, read, bits, row):
    chunks = [
        b"IHDR" + struct.pack(">IIB4x", 4, 1, bits),
        b"tRNS\0\2",
        b"IDAT" + zlib.compress(b"\0" + row),
        b"IEND",
    ]
    body = b"".join((len(c) - 4).to_bytes(4) + c + zlib.crc32(c).to_bytes(4) for c in chunks)
    (tmp_path / "a.png").write_bytes(b"\x89PNG\r\n\x1a\n" + body)
    image = read(tmp_path / "a.png")
    assert image.pixels.tolist() == [[0, 1, 2, 3]]
    assert image.valid.tolist() == [[True, True, False, True]]
