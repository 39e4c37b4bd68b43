"""ND2, LIF, MRC, HDF5 and bioio."""

import json
import struct
import sys
from types import SimpleNamespace as Facts

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from napari_fuzzyslic.io import list_series, read_image

h5py, liffile, mrcfile, nd2 = map(pytest.importorskip, ("h5py", "liffile", "mrcfile", "nd2"))


@pytest.fixture
def nikon(tmp_path, monkeypatch):
    """Replace the nd2 library, which has no writer, by a fake. Frames are (C, Y, X, samples)."""

    def pretend(data, loops, calibrated=(True, True, True), recorded=None):
        frames = data.reshape(-1, *data.shape[-4:])
        count, height, width, samples = data.shape[-4:]
        volume = Facts(axesCalibrated=calibrated)

        lengths = dict(zip(loops + "CYXS", data.shape, strict=True))

        class File:
            sizes = lengths
            dtype, is_legacy, components_per_channel = data.dtype, False, samples
            metadata = Facts(
                channels=[
                    Facts(channel=Facts(name=f"dye {c}"), volume=volume) for c in range(count)
                ]
            )
            attributes = Facts(
                channelCount=count,
                heightPx=height,
                widthPx=width,
                compressionType=None,
                sequenceCount=recorded or len(frames),
            )

            def __init__(self, path):
                pass

            def __enter__(self):
                return self

            def __exit__(self, *details):
                pass

            def voxel_size(self):
                return 0.25, 0.5, 2.0

            def read_frame(self, index):
                return frames[index].squeeze()

        monkeypatch.setattr(nd2, "ND2File", File)
        (tmp_path / "a.nd2").write_bytes(b"\xda\xce\xbe\n" + bytes(99))
        return tmp_path / "a.nd2"

    return pretend


def test_nd2_loops(nikon, noise, read):
    data = noise((2, 3, 4, 2, 8, 9, 1), "uint16")
    image = read(nikon(data, "PTZ"))
    assert_array_equal(image.pixels, data[..., 0].transpose(1, 0, 2, 4, 5, 3))
    assert (image.axes, image.spacing) == ("TPZYXC", (2, 0.5, 0.25))
    assert image.channel_names == ("dye 0", "dye 1")


def test_nd2_colour_that_is_not_calibrated(nikon, noise, read):
    data = noise((1, 8, 9, 3))
    image = read(nikon(data, "", calibrated=(False,) * 3))
    assert_array_equal(image.pixels, data[0, ..., ::-1])
    assert (image.rgb, image.spacing, image.unit) == (True, None, None)


def test_nd2_that_was_stopped_early(nikon, noise, read):
    image = read(nikon(noise((2, 3, 2, 8, 9, 1)), "TZ", recorded=4))
    assert image.valid.mean(axis=(2, 3)).tolist() == [[1, 1, 1], [1, 0, 0]]
    assert "only 4 of its 6" in image.notes[0]


def test_nd2_that_is_cut(tmp_path, refused):
    (tmp_path / "a.nd2").write_bytes(b"\xda\xce\xbe\n" + bytes(5000))
    refused(tmp_path / "a.nd2", "truncated")


def leica(path, images):
    """Write a LIF. Each image is (name, array, its axes as DimIDs or "C", the channels' tags)."""
    elements, blocks = "", b""
    for number, (name, data, axes, tags) in enumerate(images):
        apart = data.strides[axes.index("C")] if "C" in axes else 0
        channels = "".join(
            f'<ChannelDescription DataType="0" ChannelTag="{tag}" Resolution="{8 * data.itemsize}" '
            'NameOfMeasuredQuantity="" Min="0" Max="1" Unit="" LUTName="Gray" IsLUTInverted="0" '
            f'BytesInc="{c * apart}" BitInc="0"><ChannelProperty><Key>DyeName</Key>'
            f"<Value>Leica/dye {c}</Value></ChannelProperty></ChannelDescription>"
            for c, tag in enumerate(tags)
        )
        dimensions = "".join(
            f'<DimensionDescription DimID="{axis}" NumberOfElements="{n}" Origin="0" Unit="m" '
            f'Length="{(n - 1) * axis * (-1e-6 if axis == 3 else 1e-6)}" BitInc="0" '
            f'BytesInc="{stride}"/>'
            for axis, n, stride in zip(axes, data.shape, data.strides, strict=True)
            if axis != "C"
        )
        raw, key = (data if data.base is None else data.base).tobytes(), f"MemBlock_{number}"
        elements += (
            f'<Element Name="{name}"><Data><Image><ImageDescription><Channels>{channels}</Channels>'
            f"<Dimensions>{dimensions}</Dimensions></ImageDescription></Image></Data>"
            f'<Memory Size="{len(raw)}" MemoryBlockID="{key}"/></Element>'
        )
        blocks += struct.pack("<IIBQBI", 112, 0, 42, len(raw), 42, len(key))
        blocks += key.encode("utf-16-le") + raw
    xml = (
        f'<LMSDataContainerHeader Version="2"><Element Name="project"><Children>{elements}'
        "</Children></Element></LMSDataContainerHeader>"
    )
    head = struct.pack("<IIBI", 112, 2 * len(xml) + 5, 42, len(xml))
    path.write_bytes(head + xml.encode("utf-16-le") + blocks)
    return path


def test_lif(tmp_path, noise, read):
    stack, colour = noise((2, 4, 3, 8, 9), "uint16"), noise((8, 12, 3))[:, :10]
    path = leica(
        tmp_path / "a.lif",
        [
            ("chamber", noise((7,)), [4], [0]),
            ("tiles", stack, [10, 3, "C", 2, 1], [0, 0, 0]),
            ("padded colour", colour, [2, 1, "C"], [3, 2, 1]),
        ],
    )
    assert list_series(path).names == ("chamber", "tiles", "padded colour")
    image, picture = read(path), read(path, series=2)
    assert (image.series, image.axes, image.spacing) == (1, "PZYXC", pytest.approx((3, 2, 1)))
    assert image.channel_names == ("dye 0", "dye 1", "dye 2")
    assert (picture.rgb, image.rgb) == (True, False)
    assert_array_equal(picture.pixels, colour[..., ::-1])
    with liffile.LifFile(path) as file:
        assert_array_equal(image.pixels, np.moveaxis(file.images[1].asarray(), 2, -1))


@pytest.mark.parametrize("share", [0.02, 0.5, 0.99])
def test_a_cut_lif(tmp_path, noise, cut, refused, share):
    path = leica(tmp_path / "a.lif", [("z", noise((6, 40, 48)), [3, 2, 1], [0])])
    refused(cut(path, share), "truncated")


def test_the_whole_images_of_a_cut_lif_can_be_asked_for(tmp_path, noise, cut, refused):
    path = leica(tmp_path / "a.lif", [(name, noise((80, 90)), [2, 1], [0]) for name in "ab"])
    refused(cut(path, 0.9), "truncated.*--series")
    assert_array_equal(read_image(path, series=0).pixels, noise((80, 90)))


def mrc(path, data, compression=None, **fields):
    with mrcfile.new(path, data, compression=compression) as file:
        file.voxel_size = fields.pop("voxel_size", (1.5, 2, 4))
        file.set_extended_header(np.zeros(96, "V1"))
        for name, value in fields.items():
            file.header[name] = value
    return path


@pytest.mark.parametrize("compression", [None, "gzip", "bzip2"])
@pytest.mark.parametrize(("shape", "axes"), [((3, 8, 9), "ZYX"), ((2, 3, 8, 9), "TZYX")])
def test_mrc(tmp_path, noise, read, cut, refused, compression, shape, axes):
    data = noise(shape, ">f4")
    image = read(mrc(tmp_path / "a", data, compression))
    assert_array_equal(image.pixels, data)
    assert (image.axes, image.spacing, image.unit) == (axes, (4, 2, 1.5), "angstrom")
    refused(cut(tmp_path / "a", 0.9), "truncated")


def test_mrc_headers(tmp_path, noise, read):
    data = noise((5, 8, 9), "int8")
    assert read(mrc(tmp_path / "unknown.mrc", data, voxel_size=0)).spacing is None
    assert read(mrc(tmp_path / "turned.map", data, mapc=3, maps=1)).spacing == (1.5, 2, 4)
    assert_array_equal(read(mrc(tmp_path / "old.rec", data, map=b"", machst=0)).pixels, data)


@pytest.mark.parametrize(("flags", "value"), [(0, 200), (1, -56)])
def test_imod_says_whether_bytes_are_signed(tmp_path, flags, value):
    path = mrc(tmp_path / "a.rec", np.full((2, 8, 9), -56, np.int8))
    with path.open("r+b") as file:
        file.seek(152)
        file.write(struct.pack("<4si", b"IMOD", flags))
    assert read_image(path).pixels.max() == value


def test_hdf5_prefers_the_image(tmp_path, noise, read):
    with h5py.File(tmp_path / "a.h5", "w", userblock_size=512) as file:
        file["annotations/points"] = np.zeros((9000, 3))
        file["names"] = np.full((9, 9), b"text")
        file["volumes/labels"] = noise((9, 20, 30), "uint64")
        file.create_dataset("volumes/scan", data=noise((3, 20, 30)), compression="gzip")
        file["volumes/scan"].attrs["element_size_um"] = [2, 0.5, 0.25]
    image = read(tmp_path / "a.h5")
    assert (image.series_name, image.axes, image.spacing) == ("volumes/scan", "ZYX", (2, 0.5, 0.25))
    assert_array_equal(image.pixels, noise((3, 20, 30)))
    assert read(tmp_path / "a.h5", series="/volumes/labels").pixels.shape == (9, 20, 30)


def test_hdf5_named_axes(tmp_path, noise, read):
    data = noise((6, 7, 8, 9))
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["ilastik"] = file["labelled"] = data
        file["ilastik"].attrs["axistags"] = json.dumps({"axes": [{"key": key} for key in "xyct"]})
        for dimension, name in zip(file["labelled"].dims, "czyx", strict=True):
            dimension.label = name
    assert_array_equal(read(tmp_path / "a.h5").pixels, data.transpose(3, 1, 0, 2))
    assert read(tmp_path / "a.h5", series=1).axes == "ZYXC"


def test_imaris(tmp_path, noise, read):
    def note(group, **facts):
        for name, value in facts.items():
            group.attrs[name] = np.frombuffer(str(value).encode(), "S1")

    data = noise((2, 5, 12, 14), "uint16")
    with h5py.File(tmp_path / "a.ims", "w") as file:
        for level, channel in np.ndindex(2, 2):
            part = data[channel, :, :: 2**level, :: 2**level]
            group = file.create_group(
                f"DataSet/ResolutionLevel {level}/TimePoint 0/Channel {channel}"
            )
            group["Data"] = np.pad(part, [(0, 16 - n) for n in part.shape])
            note(group, **{f"ImageSize{a}": n for a, n in zip("ZYX", part.shape, strict=True)})
            note(file.require_group(f"DataSetInfo/Channel {channel}"), Name=f"µ{channel}")
        ends = {"ExtMax0": 17, "ExtMax1": 16, "ExtMax2": 20}
        note(file.create_group("DataSetInfo/Image"), **{f"ExtMin{i}": 10 for i in range(3)}, **ends)
        file["Thumbnail/Data"] = noise((256, 256))
    image, coarse = read(tmp_path / "a.ims"), read(tmp_path / "a.ims", level=1)
    assert_array_equal(image.pixels, np.moveaxis(data, 0, -1))
    assert (image.spacing, image.channel_names) == ((2, 0.5, 0.5), ("µ0", "µ1"))
    assert (coarse.spacing, coarse.origin) == ((2, 1, 1), (11, 10.5, 10.5))


def test_hdf5_that_is_cut_absent_or_vast(tmp_path, noise, cut, refused):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["data"] = noise((6, 40, 48))
        file.create_dataset("vast", (10**6, 10**7), "u1", chunks=(64, 64))
        layout = h5py.VirtualLayout((9, 9), "u1")
        layout[:] = h5py.VirtualSource("gone.h5", "data", (9, 9))
        file.create_virtual_dataset("virtual", layout)
    refused(tmp_path / "a.h5", "header claims", series="vast")
    refused(tmp_path / "a.h5", "'gone.h5', which is not there", series="virtual")
    refused(tmp_path / "a.h5", "no series 'raw'; the file has data, vast", series="raw")
    refused(cut(tmp_path / "a.h5", 0.7), "truncated")


def test_bioio_is_the_last_resort(tmp_path, noise, read, refused, monkeypatch):
    data = noise((1, 2, 3, 8, 9))

    class BioImage:
        scenes, channel_names, dims = ("only",), ("Channel:0:0", "GFP"), Facts(order="TCZYX")
        dask_data, physical_pixel_sizes = da.from_array(data), Facts(Z=2, Y=0.5, X=0.5)

        def __init__(self, path):
            self.set_scene = lambda index: None

        @staticmethod
        def determine_plugin(path):
            if path.suffix != ".dv":
                raise LookupError

    monkeypatch.setitem(sys.modules, "bioio", Facts(BioImage=BioImage))
    for name in ("a.dv", "a.other"):
        (tmp_path / name).write_bytes(b"unheard of")
    image = read(tmp_path / "a.dv")
    assert_array_equal(image.pixels, np.moveaxis(data[0], 0, -1))
    assert (image.spacing, image.channel_names) == ((2, 0.5, 0.5), ("0", "GFP"))
    refused(tmp_path / "a.other", "unsupported format")


@pytest.mark.parametrize(
    ("start", "library", "extra"),
    [
        (b"ZISRAWFILE", "czifile", "microscopy"),
        (b"\xda\xce\xbe\n", "nd2", "microscopy"),
        (b"p\0\0\0\1\1\0\0*", "liffile", "microscopy"),
        (bytes(208) + b"MAP ", "mrcfile", "microscopy"),
        (b"\x89HDF\r\n", "h5py", "microscopy"),
        (bytes(128) + b"DICM", "pydicom", "medical"),
        (bytes(344) + b"n+1\0", "nibabel", "medical"),
        (b"CDF\1", "rasterio", "geo"),
        (b"EHFA_HEADER_TAG", "rasterio", "geo"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_missing_library_names_its_extra(tmp_path, monkeypatch, start, library, extra):
    (tmp_path / "file").write_bytes(start)
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(ImportError, match=rf"file is .* needs {library}.*fuzzyslic\[{extra}\]"):
        read_image(tmp_path / "file")


@pytest.mark.parametrize(
    ("name", "fields", "axes"),
    [
        ("a.mrc", {"ispg": 0, "mz": 1}, "PYX"),
        ("a.mrcs", {}, "PYX"),
        ("tilts.st", {"ispg": 0}, "PYX"),
        ("old.rec", {"ispg": 0}, "ZYX"),
    ],
)
def test_a_stack_of_images_in_mrc_is_no_volume(tmp_path, noise, read, name, fields, axes):
    image = read(mrc(tmp_path / name, noise((5, 8, 9), "int8"), **fields))
    assert (image.axes, image.spacing[-2:], bool(image.notes)) == (axes, (2, 1.5), axes == "PYX")
    assert read(tmp_path / name, axes="ZYX").axes == "ZYX"


def test_a_preview_in_a_lif_is_passed_over(tmp_path, noise):
    images = [(name, noise((8, 9)), [2, 1], [0]) for name in ("Preview001", "Series002")]
    assert read_image(leica(tmp_path / "a.lif", images)).series_name == "Series002"
