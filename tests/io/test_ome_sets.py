"""Sets of OME-TIFF files, in the ways that programs lay them out."""

import json
import struct

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from napari_fuzzyslic.cli import main
from napari_fuzzyslic.io import list_series, read_image

ROOT = '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06"'
LAYOUTS = ["in each", "in the first", "unlinked first", "companion", "one UUID", "no UUID"]
NAMES = [f"p{p}_z{z}.ome.tif" for p, z in np.ndindex(2, 3)]


def image_xml(number, planes, depth, growth=1):
    size = 1 + number * growth
    return (
        f'<Image Name="site {number}"><Pixels Type="uint8" DimensionOrder="XYZCT" SizeX="24" '
        f'SizeY="20" SizeZ="{depth}" SizeC="1" SizeT="1" PhysicalSizeX="{size}" '
        f'PhysicalSizeY="{size}" PhysicalSizeZ="5"><Channel Name="dye {number}"/>'
        f"{planes}</Pixels></Image>"
    )


@pytest.fixture
def ome_set(tmp_path, tiff, noise):
    """Write two positions of three slices, with a file for each slice."""

    def write(layout, growth=1):
        keys = {n: {"one UUID": "urn:a", "no UUID": ""}.get(layout, f"urn:{n}") for n in NAMES}
        links = [f'<UUID FileName="{name}">{keys[name]}</UUID>' for name in NAMES]
        if layout == "unlinked first":
            links[0] = ""
        planes = [f'<TiffData FirstZ="{i % 3}" IFD="0">{s}</TiffData>' for i, s in enumerate(links)]
        body = "".join(image_xml(p, "".join(planes[3 * p :][:3]), 3, growth) for p in range(2))
        master = "set.companion.ome" if layout == "companion" else NAMES[0]
        if layout == "companion":
            (tmp_path / master).write_text(f'{ROOT} UUID="urn:set">{body}</OME>')
        data = noise((6, 20, 24))
        for name, plane in zip(NAMES, data, strict=True):
            is_bare = layout in LAYOUTS[1:4] and name != master
            text = f'<BinaryOnly MetadataFile="{master}"/>' if is_bare else body
            key = f' UUID="{keys[name]}"' if keys[name] else ""
            tiff(plane, name, description=f"{ROOT}{key}>{text}</OME>", metadata=None)
        return data.reshape(2, 3, 20, 24)

    return write


@pytest.mark.parametrize("layout", LAYOUTS)
def test_any_file_gives_the_volume_and_metadata_of_its_position(tmp_path, ome_set, read, layout):
    data = ome_set(layout)
    for index, name in enumerate(NAMES):
        image, p = read(tmp_path / name), index // 3
        assert_array_equal(image.pixels, data[p])
        assert (image.spacing, image.channel_names) == ((5, p + 1, p + 1), (f"dye {p}",))
        assert_array_equal(read(tmp_path / name, series=1 - p).pixels, data[1 - p])


def test_a_position_that_was_copied_alone_keeps_its_metadata(tmp_path, ome_set, read):
    data = ome_set("in each")
    for name in NAMES[:3]:
        (tmp_path / name).unlink()
    image = read(tmp_path / NAMES[4])
    assert_array_equal(image.pixels, data[1])
    assert (image.spacing, image.channel_names, image.notes) == ((5, 2, 2), ("dye 1",), ())
    assert list_series(tmp_path / NAMES[4]).names == ("site 1",)


@pytest.mark.parametrize("layout", LAYOUTS[:4])
def test_a_renamed_file_is_known_by_its_uuid(tmp_path, ome_set, read, layout):
    data = ome_set(layout)
    assert_array_equal(read((tmp_path / NAMES[4]).rename(tmp_path / "x.tif")).pixels, data[1])


def test_a_file_that_the_metadata_omits_is_read_alone(tmp_path, ome_set, tiff, noise):
    ome_set("in the first")
    text = f'{ROOT} UUID="urn:x"><BinaryOnly MetadataFile="{NAMES[0]}"/></OME>'
    image = read_image(tiff(noise((8, 9)), description=text, metadata=None))
    assert image.pixels.shape == (8, 9)
    assert "omits it" in image.notes[0]


@pytest.mark.parametrize("layout", ["in each", "in the first"])
def test_a_list_stacks_each_position_once(tmp_path, ome_set, read, layout):
    data = ome_set(layout, growth=0)
    paths = [tmp_path / NAMES[index] for index in (4, 0, 5, 1)]
    assert_array_equal(read(paths, stack="T").pixels, data[::-1])


@pytest.mark.parametrize("layout", ["in each", "in the first", "companion"])
@pytest.mark.parametrize(
    ("flags", "stems"),
    [
        ([], ["p0_z0", "p1_z0"]),
        (["--series", "1"], ["p0_z0"]),
        (["--series", "all"], ["p0_z0_site_0", "p0_z0_site_1"]),
    ],
)
def test_a_batch_does_each_image_once(tmp_path, ome_set, layout, flags, stems):
    ome_set(layout)
    out = tmp_path / "out"
    assert main(["segment", str(tmp_path / "*.ome*"), str(out), "--size", "8", *flags]) == 0
    assert sorted(path.name for path in out.iterdir()) == [f"{s}_labels.tif" for s in stems]


def test_micro_manager_with_a_file_for_each_position(tmp_path, noise, read):
    data, names = noise((2, 20, 24)), [f"a_MMStack_Pos{p}.ome.tif" for p in range(2)]
    links = [f'<TiffData IFD="0"><UUID FileName="{n}">urn:{n}</UUID></TiffData>' for n in names]
    text = f"{ROOT}>{''.join(image_xml(p, links[p], 1) for p in range(2))}</OME>"
    summary = json.dumps({"MicroManagerVersion": "2", "Frames": 1, "Positions": 2, "Prefix": "a"})
    for p, name in enumerate(names):
        # Its index and summary lie between the header and the first page, so that page is moved.
        with tifffile.TiffWriter(tmp_path / name, byteorder="<", ome=False) as writer:
            writer.write(np.zeros((40, 40), np.uint8), metadata=None)
            tags = [(51123, "s", 0, '{"Camera": "x"}', True)]
            writer.write(data[p], description=text, metadata=None, extratags=tags)
        with tifffile.TiffFile(tmp_path / name) as file:
            page = file.pages[1].offset
        head = struct.pack("<9I", page, 54773648, 400, 0, 0, 0, 0, 2355492, len(summary))
        with (tmp_path / name).open("r+b") as file:
            file.seek(4)
            file.write((head + summary.encode()).ljust(396))
            file.write(struct.pack("<7I", 3453623, 1, 0, 0, 0, p, page))
    with tifffile.TiffFile(tmp_path / names[1]) as file:
        assert file.series[0].axes == "RYX"
    image = read(tmp_path / names[1])
    assert_array_equal(image.pixels, data[1])
    assert image.spacing == (2, 2)
