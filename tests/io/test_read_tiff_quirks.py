import struct

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from napari_fuzzyslic.io import read_image

OME = '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06"'


def test_qptiff_names_its_markers(tmp_path, noise):
    texts = ["<Name>DAPI</Name>", "<Name>Opal 520</Name><Biomarker>CD4 &amp; 8</Biomarker>"]
    with tifffile.TiffWriter(tmp_path / "a.qptiff") as file:
        for text in texts:
            about = {"description": f"<Info>{text}</Info>", "software": "PerkinElmer-QPI"}
            file.write(noise((8, 9)), metadata=None, **about)
    assert read_image(tmp_path / "a.qptiff").channel_names == ("DAPI", "CD4 & 8")


@pytest.mark.parametrize(("state", "spacing"), [("on", (0.4, 0.2)), ("off", None)])
def test_metaseries(tiff, noise, state, spacing):
    facts = [("x", "float", 0.2), ("y", "float", 0.4), ("units", "string", "um")]
    text = "".join(
        f'<prop id="spatial-calibration-{key}" type="{kind}" value="{value}"/>'
        for key, kind, value in [*facts, ("state", "bool", state)]
    )
    about = f"<MetaData><PlaneInfo>{text}</PlaneInfo></MetaData>"
    path = tiff(noise((8, 9)), description=about, software="MetaSeries", metadata=None)
    assert read_image(path).spacing == spacing


@pytest.mark.parametrize(("is_on", "spacing"), [(1, (3, 0.4, 0.2)), (0, None)])
def test_a_metamorph_stack(tmp_path, noise, read, is_on, spacing):
    """One directory for all planes, with tags of pairs that point to the calibration."""
    data = noise((3, 8, 9))
    values = struct.pack("<5I4s", 1, 5, 2, 5, 3, b"um")
    pairs = struct.pack("<8I", 3, is_on, 4, 8, 5, 16, 6, 24)
    planes = struct.pack("<6I", 3, 1, 2460000, 0, 2460000, 0) * 3
    start = 8 + len(values + pairs + planes)
    tags = {256: 9, 257: 8, 258: 8, 262: 1, 273: start, 278: 8, 279: 72}
    entries = [(code, 4, 1, value) for code, value in tags.items()]
    entries += [(33628, 4, 4, 8 + len(values)), (33629, 5, 3, 8 + len(values + pairs))]
    listing = struct.pack("<H", len(entries)) + b"".join(struct.pack("<HHII", *e) for e in entries)
    head = b"II*\0" + struct.pack("<I", start + data.size)
    (tmp_path / "a.stk").write_bytes(
        head + values + pairs + planes + data.tobytes() + listing + bytes(4)
    )
    image = read(tmp_path / "a.stk")
    assert_array_equal(image.pixels, data)
    assert (image.axes, image.spacing) == ("ZYX", spacing)


@pytest.fixture
def companion(tmp_path, tiff, noise):
    """Two images of three slices each, with a file for each slice."""
    data, images = noise((2, 3, 8, 9)), ["", ""]
    for number, z in np.ndindex(2, 3):
        name, key = f"w{number}_z{z}.ome.tif", f"urn:uuid:{number}{z}"
        link = '<BinaryOnly MetadataFile="set.companion.ome" UUID="urn:uuid:all"/>'
        tiff(data[number, z], name, description=f'{OME} UUID="{key}">{link}</OME>', metadata=None)
        images[number] += (
            f'<TiffData FirstZ="{z}" IFD="0"><UUID FileName="{name}">{key}</UUID></TiffData>'
        )
    text = "".join(
        '<Image><Pixels Type="uint8" DimensionOrder="XYZCT" SizeX="9" SizeY="8" SizeZ="3" SizeC="1"'
        ' SizeT="1" PhysicalSizeX="2" PhysicalSizeY="2" PhysicalSizeZ="5">'
        f'<Channel Name="µ"/>{planes}</Pixels></Image>'
        for planes in images
    )
    (tmp_path / "set.companion.ome").write_text(
        f'{OME} UUID="urn:uuid:all">{text}</OME>\n', "utf-8"
    )
    return data


@pytest.mark.parametrize(("name", "number"), [("set.companion.ome", 0), ("w1_z2.ome.tif", 1)])
def test_a_companion_file(tmp_path, companion, read, name, number):
    image = read(tmp_path / name)
    assert_array_equal(image.pixels, companion[number])
    assert (image.spacing, image.channel_names) == ((5, 2, 2), ("µ",))
    assert {"set.companion.ome", f"w{number}_z1.ome.tif"} < {file.name for file in image.files}


def test_a_companion_file_that_is_lost(tmp_path, companion):
    (tmp_path / "set.companion.ome").unlink()
    image = read_image(tmp_path / "w0_z1.ome.tif")
    assert_array_equal(image.pixels, companion[0, 1])
    assert ["set.companion.ome" in note for note in image.notes] == [True]


@pytest.mark.parametrize("shape", [(3, 8, 9), (7, 8, 9, 3)])
@pytest.mark.parametrize("options", [{}, {"compression": "zlib"}, {"metadata": {"axes": None}}])
def test_a_stack_saved_a_slice_at_a_time(tiff, noise, read, shape, options):
    data = noise(shape)
    if "metadata" in options:
        options = {"metadata": {"axes": "YXS"[: len(shape) - 1]}}
    for plane in data:
        path = tiff(plane, append=True, **options)
    assert read(path).axes == "ZYXC"[: len(shape)]
    assert_array_equal(read(path).pixels, data)
    assert_array_equal(read(path, series=1).pixels, data[1])


def test_tiles_that_were_never_stored(tiff, noise, read):
    tiles = (noise((16, 16, 3)) if index in (0, 5) else None for index in range(6))
    path = tiff(tiles, shape=(30, 40, 3), dtype="uint8", tile=(16, 16), compression="zlib")
    assert_array_equal(read(path).valid, read(path).pixels.any(axis=-1))
    assert read(path).valid.sum() == 16 * 16 + 14 * 8


def test_a_coarse_pixel_is_centred_on_the_fine_ones(tmp_path, noise):
    sizes = {"PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5}
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as file:
        file.write(noise((32, 48)), subifds=1, metadata=sizes)
        file.write(noise((8, 12)), subfiletype=1)
    assert read_image(tmp_path / "a.ome.tif").origin is None
    assert read_image(tmp_path / "a.ome.tif", level=1).origin == (0.75, 0.75)


def test_the_limit_on_planes(tiff, noise, refused):
    text = (
        f'{OME}><Image><Pixels DimensionOrder="XYZCT" Type="uint8" SizeX="9" SizeY="8" SizeC="1" '
        'SizeZ="1500" SizeT="1500"><TiffData/></Pixels></Image></OME>'
    )
    refused(tiff(noise((8, 9)), description=text, metadata=None), "limit of 2000000 planes")


@pytest.mark.parametrize(("unit", "named"), [("\\u00B5m", "micrometer"), ("null", None)])
@pytest.mark.parametrize("axes", ["Channel,Z", "Z,Channel"])
def test_imagej2_lists_the_scale_and_order_of_its_axes(tiff, noise, read, axes, unit, named):
    data, is_usual = noise((5, 2, 8, 9)), axes == "Channel,Z"
    text = (
        f"SCIFIO=0.45.0\naxes=X,Y,{axes}\nscales=0.2,0.4,{'1.0,3.0' if is_usual else '3.0,1.0'}\n"
        f"units={','.join([unit] * 4)}\nimages=10\nchannels=2\nslices=5\nframes=1\nunit={unit}\n"
    )
    planes = (data if is_usual else data.swapaxes(0, 1)).reshape(10, 8, 9)
    tags = {"resolution": (5e4, 2.5e4), "resolutionunit": "centimeter"}
    image = read(tiff(planes, description=text, metadata=None, **tags))
    assert_array_equal(image.pixels, np.moveaxis(data, 1, -1))
    assert (image.spacing, image.unit) == ((3, 0.4, 0.2), named)


@pytest.mark.parametrize(
    ("line", "per_unit", "tagged", "spacing", "unit"),
    [
        ("spacing=3", 2, "none", (3, 0.5, 0.5), None),
        ("", 1, "none", None, None),
        ("", 72, "inch", None, None),
        ("spacing=3\nunit=um", 20_000, "centimeter", (3, 0.5, 0.5), "micrometer"),
    ],
)
def test_imagej_and_the_unit_of_the_tags(tiff, noise, line, per_unit, tagged, spacing, unit):
    tags = {"resolution": (per_unit, per_unit), "resolutionunit": tagged, "metadata": None}
    image = read_image(tiff(noise((5, 8, 9)), description=f"ImageJ=1.54\nslices=5\n{line}", **tags))
    assert (image.spacing, image.unit) == (pytest.approx(spacing), unit)


@pytest.mark.parametrize(
    "text",
    [
        "0\r\nAP_PIXEL_SIZE\r\nPixel Size = 10 nm\r\n",
        "0\r\nAP_WIDTH\r\nWidth = 10.24 \xb5m\r\n",
        "0\r\n0\r\n0\r\n1.0e-008\r\n",
        "0\r\nAP_PIXEL_SIZE\r\nPixel Size = 7 nm\r\nAP_IMAGE_PIXEL_SIZE\r\nSize = 5 nm\r\n",
    ],
)
def test_zeiss_sem_wider_than_its_screen(tiff, noise, text):
    tags = [(34118, "B", len(text), text.encode("latin-1"), True)]
    image = read_image(tiff(noise((4, 2048)), extratags=tags))
    assert (image.spacing, image.unit) == (pytest.approx((5, 5)), "nanometer")


@pytest.mark.parametrize(
    ("name", "first", "second"),
    [
        ("a.tif", {}, {}),
        ("a.tif", {"subfiletype": 1}, {"subfiletype": 1}),
        ("a.ome.tif", {"metadata": {"Name": "Slide preview"}}, {}),
    ],
)
def test_a_colour_preview_before_the_image(tmp_path, noise, name, first, second):
    with tifffile.TiffWriter(tmp_path / name) as writer:
        writer.write(noise((30, 30, 3)), **first)
        writer.write(noise((40, 44)), **second)
    assert_array_equal(read_image(tmp_path / name).pixels, noise((40, 44)))
