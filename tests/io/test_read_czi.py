import struct

import imagecodecs
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from napari_fuzzyslic.io import list_series, read_image

pytest.importorskip("czifile")

XML = """<ImageDocument><Metadata><Scaling><Items>
<Distance Id="X"><Value>5e-7</Value></Distance><Distance Id="Y"><Value>5e-7</Value></Distance>
<Distance Id="Z"><Value>0</Value></Distance></Items></Scaling><Information><Image><Dimensions>
<S><Scenes><Scene Index="0" Name="left"/><Scene Index="1" Name="right"/></Scenes></S>
</Dimensions></Image></Information></Metadata></ImageDocument>"""


@pytest.fixture
def zeiss(tmp_path):
    """Write a CZI with Zeiss's own library, given (pixels, keywords) for each subblock."""
    czi = pytest.importorskip("pylibCZIrw.czi")

    def write(blocks, compression=None, **metadata):
        with czi.create_czi(str(tmp_path / "a.czi"), compression_options=compression) as file:
            for pixels, where in blocks:
                file.write(np.atleast_3d(pixels), **where)
            file.write_metadata(**metadata)
        return tmp_path / "a.czi"

    return write


def by_hand(path, blocks):
    """Write a CZI byte by byte. Each block is (pixels, {axis: start}, shrinking, compression)."""

    def segment(name, body):
        return struct.pack("<16sqq", name, len(body), len(body)) + body

    body, entries = b"", []
    for pixels, starts, factor, compression in blocks:
        sizes = {"X": pixels.shape[1], "Y": pixels.shape[0]}
        kind = 3 if pixels.ndim == 3 else pixels.itemsize - 1
        entry = struct.pack("<2siqii6xi", b"DV", kind, 544 + len(body), 0, compression, len(starts))
        for axis, start in starts.items():
            held = sizes.get(axis, 1)
            covered = held * factor if axis in sizes else 1
            entry += struct.pack("<4siifi", axis.encode(), start, covered, 0, held)
        data = (pixels[..., ::-1] if pixels.ndim == 3 else pixels).tobytes()
        if compression == 2:
            data = imagecodecs.lzw_encode(data)
        elif compression == 4:
            data = imagecodecs.jpegxr_encode(pixels)
        head = struct.pack("<iiq", 0, 0, len(data)) + entry.ljust(240, b"\0")
        body += segment(b"ZISRAWSUBBLOCK", head + data)
        entries.append(entry)
    metadata = segment(b"ZISRAWMETADATA", struct.pack("<ii248x", len(XML), 0) + XML.encode())
    listing = segment(b"ZISRAWDIRECTORY", struct.pack("<i124x", len(entries)) + b"".join(entries))
    places = 544 + len(body) + len(metadata), 544 + len(body)
    header = segment(b"ZISRAWFILE", struct.pack("<ii40xiqqiq", 1, 0, 0, *places, 0, 0).ljust(512))
    path.write_bytes(header + body + metadata + listing)
    return path


@pytest.mark.parametrize(
    "compression", [None, "zstd0:", "zstd1:", "zstd1:ExplicitLevel=2;PreProcess=HiLoByteUnpack"]
)
def test_planes(zeiss, noise, read, compression):
    data = noise((2, 3, 2, 20, 30), "uint16") * 500
    blocks = [
        (data[index], {"plane": dict(zip("TZC", index, strict=True))})
        for index in np.ndindex(2, 3, 2)
    ]
    sizes = {"scale_x": 2e-7, "scale_y": 3e-7, "scale_z": 1e-6}
    image = read(zeiss(blocks, compression, channel_names={0: "DAPI", 1: "GFP"}, **sizes))
    assert_array_equal(image.pixels, np.moveaxis(data, 2, -1))
    assert (image.axes, image.channel_names, image.valid) == ("TZYXC", ("DAPI", "GFP"), None)
    assert (image.spacing, image.unit) == (pytest.approx((1, 0.3, 0.2)), "micrometer")


@pytest.mark.parametrize("compression", [None, "zstd1:"])
def test_blue_is_stored_first(zeiss, noise, read, compression):
    data = noise((20, 30, 3))
    image = read(zeiss([(data, {})], compression))
    assert_array_equal(image.pixels, data[..., ::-1])
    assert (image.rgb, image.unit) == (True, None)


def test_a_mosaic_is_stitched_and_its_gaps_are_invalid(zeiss, noise, read):
    first, second, other = noise((3, 20, 30))
    blocks = [(first, {"location": (-100, 40)}), (second, {"location": (-75, 50)})]
    path = zeiss([*blocks, (other, {"location": (-100, 40), "scene": 1})])
    wanted = np.zeros((30, 55), np.uint8)
    wanted[:20, :30], wanted[10:, 25:] = first, second
    image = read(path)
    assert_array_equal(image.pixels, wanted)
    assert_array_equal(image.valid, wanted > 0)
    assert_array_equal(read_image(path, lazy=True).pixels[8:12, 20:40], wanted[8:12, 20:40])
    assert_array_equal(read(path, series=1).pixels, other)


@pytest.mark.parametrize("compression", [0, 2, 4])
def test_a_pyramid_gives_levels_and_does_not_cover_the_tiles(tmp_path, noise, read, compression):
    data, small = noise((16, 48, 3)), noise((8, 24, 3)) + 100
    blocks = [
        (data[:, x : x + 24], {"X": x, "Y": 0, "S": 1, "M": x}, 1, compression) for x in (0, 24)
    ]
    blocks += [(small, {"X": 0, "Y": 0, "S": 1}, 2, compression)]
    blocks += [(small, {"X": 900, "Y": 0, "S": 0}, 1, compression)]
    path = by_hand(tmp_path / "a.czi", blocks)
    assert list_series(path).names == ("left", "right")
    assert_array_equal(read(path, series="right").pixels, data)
    coarse = read(path, series=1, level=1)
    assert_array_equal(coarse.pixels, small)
    assert coarse.spacing == pytest.approx((1, 1))


def test_a_channel_of_one_slice_spoils_no_other(tmp_path, noise, read):
    places = [{"C": 0, "Z": 0}, {"C": 0, "Z": 1}, {"C": 1, "Z": 1}]
    blocks = [(noise((8, 9)), {"X": 0, "Y": 0, **place}, 1, 0) for place in places]
    assert read(by_hand(tmp_path / "a.czi", blocks)).valid is None


@pytest.mark.parametrize("share", [0.01, 0.3, 0.9, 0.99])
def test_a_cut_file(tmp_path, noise, cut, refused, share):
    blocks = [(noise((40, 50)), {"X": 0, "Y": 0, "Z": z}, 1, 0) for z in range(4)]
    refused(cut(by_hand(tmp_path / "a.czi", blocks), share), "truncated")


def test_limits_and_unknown_codecs(tmp_path, noise, refused):
    far = [(noise((8, 9)), {"X": at, "Y": at}, 1, 0) for at in (0, 10**8)]
    refused(by_hand(tmp_path / "far.czi", far), "header claims")
    odd = [(noise((8, 9)), {"X": 0, "Y": 0}, 1, 100)]
    refused(by_hand(tmp_path / "odd.czi", odd), "unsupported encoding")


def test_a_file_in_parts_or_of_metadata_alone(tmp_path, noise, refused):
    refused(by_hand(tmp_path / "bare.czi", []), "holds no image")
    blocks = [(noise((8, 9)), {"X": 0, "Y": 0, "Z": z}, 1, 0) for z in range(2)]
    data = bytearray(by_hand(tmp_path / "a.czi", blocks).read_bytes())
    data[data.rindex(b"DV") + 14] = 1  # The part that the last subblock is in.
    (tmp_path / "a.czi").write_bytes(data)
    refused(tmp_path / "a.czi", "split into several files")
