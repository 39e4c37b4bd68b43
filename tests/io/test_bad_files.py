import errno
import struct
import zlib

import imagecodecs
import numpy as np
import PIL.Image
import pytest
import tifffile
import zarr

from napari_fuzzyslic.io import read_image

WRITERS = {
    "raw.tif": lambda path, data: tifffile.imwrite(path, data),
    "pages.tif": lambda path, data: tifffile.imwrite(path, data, metadata=None, compression="lzw"),
    "shaped.tif": lambda path, data: tifffile.imwrite(path, data, compression="zlib"),
    "imagej.tif": lambda path, data: tifffile.imwrite(path, data, imagej=True),
    "one page.tif": lambda path, data: tifffile.imwrite(path, data, imagej=True, truncate=True),
    "a.ome.tif": lambda path, data: tifffile.imwrite(path, data, tile=(16, 16)),
    "a.png": lambda path, data: PIL.Image.fromarray(np.vstack(data)).save(path),
    "a.jpg": lambda path, data: PIL.Image.fromarray(np.vstack(data)).save(path),
    "a.npy": np.save,
}


@pytest.mark.parametrize("share", [0.002, 0.1, 0.4, 0.6, 0.8])
@pytest.mark.parametrize("name", WRITERS)
def test_a_truncated_file_is_refused_on_opening(tmp_path, noise, cut, name, share):
    WRITERS[name](tmp_path / name, noise((6, 40, 48)))
    with pytest.raises(ValueError, match=f"{name}: .*truncated"):
        read_image(cut(tmp_path / name, share), lazy=True)


def test_a_truncated_geotiff(geotiff, noise, cut):
    with pytest.raises(ValueError, match="truncated"):
        read_image(cut(geotiff(noise((3, 64, 64)), compress="deflate"), 0.7), lazy=True)


def test_a_damaged_tile_names_the_file(tiff, noise):
    path = tiff(noise((64, 64)), tile=(32, 32), compression="zlib")
    path.write_bytes(path.read_bytes()[:-400] + bytes(400))
    pixels = read_image(path, lazy=True).pixels
    with pytest.raises(ValueError, match=r"image\.tif: the file is damaged"):
        pixels.compute()


def test_an_unknown_compression(tiff, noise):
    path = tiff(noise((8, 9)), compression="zlib")
    with tifffile.TiffFile(path, mode="r+") as file:
        file.pages.first.tags["Compression"].overwrite(32809)
    with pytest.raises(ValueError, match=r"unsupported encoding.*THUNDERSCAN"):
        read_image(path, lazy=True)


def test_what_a_library_declines_is_not_called_damaged(tmp_path, tiff, noise, refused):
    deep = imagecodecs.jpeg8_encode(noise((8, 9), "uint16"), bitspersample=12)
    (tmp_path / "a.jpg").write_bytes(deep)
    refused(tmp_path / "a.jpg", "unsupported encoding .*12-bit")
    text = (
        '<?xml version="1.0"?><OME><Image><Pixels DimensionOrder="XYZCT" SizeX="9" SizeY="8" '
        'SizeZ="1" SizeC="4" SizeT="1"><Channel SamplesPerPixel="1"/><Channel SamplesPerPixel="3"/>'
        "<TiffData/></Pixels></Image></OME>"
    )
    refused(tiff(noise((8, 9)), description=text, metadata=None), "unsupported encoding")


@pytest.mark.parametrize(("code", "message"), [(errno.EAGAIN, "locked"), (errno.EMFILE, "system")])
def test_a_refusal_of_the_system_is_not_called_damage(tiff, noise, monkeypatch, code, message):
    def refuse(*arguments, **options):
        raise OSError(code, "refused")

    path = tiff(noise((8, 9)))
    monkeypatch.setattr(tifffile, "TiffFile", refuse)
    with pytest.raises(OSError, match=rf"image\.tif: .*{message}"):
        read_image(path)


def test_what_is_not_an_image(tmp_path):
    (tmp_path / "empty.tif").touch()
    (tmp_path / "text.tif").write_text("not a picture")
    (tmp_path / "folder").mkdir()
    zarr.create_group(tmp_path / "bare.zarr")
    arrays = {
        "line": np.arange(9),
        "words": np.full((3, 3), "a"),
        "objects": np.full((3, 3), None),
        "nothing": np.zeros((0, 5)),
        "seven": np.zeros((2,) * 7),
    }
    for name, array in arrays.items():
        np.save(tmp_path / name, array)
    for name, message in {
        "absent.tif": "no such file",
        "empty.tif": "is empty",
        "text.tif": "unsupported format",
        "folder": "not a Zarr store",
        "bare.zarr": "holds no image",
        "line.npy": "needs Y and X",
        "words.npy": "not pixels",
        "objects.npy": "Python objects",
        "nothing.npy": "is empty",
        "seven.npy": "more axes",
    }.items():
        with pytest.raises((ValueError, FileNotFoundError), match=f"{name}: .*{message}"):
            read_image(tmp_path / name)


@pytest.mark.parametrize("options", [{}, {"compression": "zlib"}, {"tile": (16, 16)}])
@pytest.mark.parametrize("side", [9000, 2**31])
def test_a_tiff_header_that_lies(tiff, noise, options, side):
    path = tiff(noise((32, 32)), metadata=None, **options)
    with tifffile.TiffFile(path, mode="r+") as file:
        for name in ("ImageWidth", "ImageLength"):
            file.pages.first.tags[name].overwrite(side)
    with pytest.raises(ValueError, match="truncated"):
        read_image(path)


@pytest.mark.parametrize(
    "text",
    [
        '{"shape": [2000000000, 8, 9]}',
        '<?xml version="1.0"?><OME><Image><Pixels DimensionOrder="XYZCT" Type="uint8" SizeX="9" '
        'SizeY="8" SizeZ="50000" SizeC="1" SizeT="50000"><TiffData/></Pixels></Image></OME>',
    ],
    ids=["shaped", "OME"],
)
def test_a_description_that_claims_billions_of_planes(tiff, noise, text):
    with pytest.raises(ValueError, match=r"claims|truncated"):
        read_image(tiff(noise((8, 9)), description=text, metadata=None))


def test_a_png_header_that_lies(tmp_path):
    path = tmp_path / "a.png"
    PIL.Image.new("L", (4, 4)).save(path)
    data = bytearray(path.read_bytes())
    data[16:24] = struct.pack(">II", 60_000, 60_000)
    data[29:33] = struct.pack(">I", zlib.crc32(data[12:29]))
    path.write_bytes(data)
    with pytest.raises(ValueError, match="header claims"):
        read_image(path)


@pytest.mark.parametrize(
    ("shape", "chunks", "message"),
    [
        ((10**7, 10**7), (512, 512), "header claims"),
        ((10**5, 10**5), (10**5, 10**5), "decoded whole"),
        ((5000, 8, 8), (5000, 8, 8), "limit of 4096"),
    ],
)
def test_limits_on_zarr(tmp_path, shape, chunks, message):
    names = ["c", "y", "x"][-len(shape) :]
    zarr.create_array(tmp_path, shape=shape, chunks=chunks, dtype="uint8", dimension_names=names)
    with pytest.raises(ValueError, match=message):
        read_image(tmp_path)


@pytest.mark.parametrize("path", ["../other", "/other", "//other", "\\\\", "C:other"])
def test_metadata_cannot_point_outside_its_store(tmp_path, path):
    entry = {"axes": ["y", "x"], "datasets": [{"path": path}]}
    zarr.create_group(tmp_path, attributes={"multiscales": [entry]})
    with pytest.raises(ValueError, match="outside the store"):
        read_image(tmp_path)


def test_a_deep_png_counts_two_bytes_for_each_value(tmp_path, refused):
    path = tmp_path / "a.png"
    PIL.Image.new("RGB", (4, 4)).save(path)
    data = bytearray(path.read_bytes())
    data[16:25] = struct.pack(">IIB", 30_000, 30_000, 16)
    data[29:33] = struct.pack(">I", zlib.crc32(data[12:29]))
    path.write_bytes(data + bytes(200_000))
    refused(path, "limit is 4 GiB")


def test_limits_on_a_coarse_level(ome_zarr, noise, refused):
    path = ome_zarr(noise((8, 9)), "yx")
    zarr.create_array(path / "s1", shape=(10**7,) * 2, chunks=(99, 99), dtype="u1", overwrite=True)
    refused(path, "header claims", level=1)


@pytest.mark.parametrize("ending", ["dcm", "map", "nd2", "nc"])
@pytest.mark.parametrize("content", [b"<html>Please sign in</html>", b"PK\3\4" + bytes(range(256))])
def test_another_kind_of_file_under_a_known_name(tmp_path, refused, ending, content):
    (tmp_path / f"a.{ending}").write_bytes(content)
    refused(tmp_path / f"a.{ending}", "unsupported format")


def test_variants_that_are_not_read_are_not_called_damaged(tmp_path, noise, refused):
    png, mark = imagecodecs.png_encode(noise((8, 9))), b"CgBI\x50\0\x20\2"
    chunk = (4).to_bytes(4) + mark + zlib.crc32(mark).to_bytes(4)
    (tmp_path / "a.png").write_bytes(png[:8] + chunk + png[8:])
    refused(tmp_path / "a.png", "unsupported encoding .Apple")
    (tmp_path / "a.jpg").write_bytes(imagecodecs.jpegls_encode(noise((8, 9))))
    refused(tmp_path / "a.jpg", "unsupported encoding .JPEG-LS")
    pytest.importorskip("nrrd")
    (tmp_path / "a.nhdr").write_text("NRRD0004\ndimension: 3\ndata file: LIST\na.raw\nb.raw\n")
    refused(tmp_path / "a.nhdr", "unsupported encoding .*several data files")
