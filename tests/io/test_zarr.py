import shutil

import numpy as np
import pytest
import zarr
from numpy.testing import assert_array_equal
from ome_zarr_models import v04, v05

from napari_fuzzyslic.io import Image, read_image, write_labels

MODELS = {"0.4": v04, "0.5": v05}


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("version", MODELS)
def test_axes_calibration_and_levels(ome_zarr, noise, read, version):
    data = noise((1, 2, 3, 8, 10))
    path = ome_zarr(data, "tczyx", version, omero={"channels": [{"label": "a"}, {"label": "a"}]})
    image = read(path)
    assert (image.axes, image.spacing, image.unit) == ("ZYXC", (3, 0.5, 0.5), "micrometer")
    assert (image.origin, image.channel_names) == ((0, 7, 9), ("a_0", "a_1"))
    assert_array_equal(image.pixels, np.moveaxis(data[0], 0, -1))
    assert read(path, level=1).spacing == (3, 1, 1)


def test_bioformats2raw_series(ome_zarr, noise, tmp_path):
    root = zarr.create_group(tmp_path / "a.zarr", zarr_format=2)
    root.attrs["bioformats2raw.layout"] = 3
    root.create_group("OME")
    for index in (0, 2, 10):
        ome_zarr(noise((8, 8 + index)), "yx", "0.4", f"a.zarr/{index}")
    image = read_image(tmp_path / "a.zarr")
    assert "holds 3 images" in image.notes[0]
    assert read_image(tmp_path / "a.zarr", series=2).pixels.shape == (8, 18)
    with pytest.raises(ValueError, match=r"use .*0.labels.new instead"):
        write_labels(tmp_path / "a.zarr/labels/new", image.pixels, image)


def test_the_fields_of_a_plate_are_series(ome_zarr, noise, tmp_path):
    root = tmp_path / "plate.zarr"
    zarr.create_group(root, attributes={"ome": {"plate": {"wells": [{"path": "A/1"}]}}})
    zarr.create_group(root / "A/1", attributes={"ome": {"well": {"images": [{"path": "0"}]}}})
    ome_zarr(noise((8, 9)), "yx", name="plate.zarr/A/1/0")
    assert read_image(root).pixels.shape == (8, 9)


@pytest.mark.parametrize(("names", "axes"), [(None, "ZYX"), (["time", "y", "x"], "TYX")])
def test_plain_zarr(tmp_path, noise, read, names, axes):
    group = zarr.create_group(tmp_path / "plain")
    group.create_array("x", data=np.arange(9))
    group.create_array("values", data=noise((5, 8, 9)), dimension_names=names)
    assert read(tmp_path / "plain").axes == read(tmp_path / "plain/values").axes == axes


def test_metadata_that_contradicts_the_store(ome_zarr, noise):
    path = ome_zarr(noise((8, 9)), "yx")
    shutil.rmtree(path / "s1")
    assert "only 1 of its 2 levels" in read_image(path).notes[0]
    zarr.create_array(path / "s0", data=noise((5, 8, 9)), overwrite=True)
    assert "trusted the pixels" in read_image(path).notes[0]


def test_a_pyramid_on_its_own_follows_the_specification(tmp_path):
    labels = np.arange(2 * 300 * 601).reshape(2, 300, 601) // 7
    image = Image(labels, "ZYX", spacing=(2, 0.5, 0.5), unit="um", origin=(1, 2, 3))
    write_labels(tmp_path / "out.zarr", labels, image)
    group = zarr.open_group(tmp_path / "out.zarr", mode="r")
    assert len(v05.ImageLabel.from_zarr(group).ome_attributes.multiscales[0].datasets) == 3
    assert_array_equal(group["1"][:, :, :100], labels[:, 1::2, :200:2])
    coarse = read_image(tmp_path / "out.zarr", level=1)
    assert (coarse.spacing[:2], coarse.origin[:2], coarse.unit) == ((2, 1), (1, 2.25), "micrometer")


@pytest.mark.parametrize("version", MODELS)
@pytest.mark.parametrize("level", [0, 1])
def test_adding_to_an_image_changes_only_the_list_of_labels(ome_zarr, noise, version, level):
    path = ome_zarr(noise((1, 2, 3, 8, 10)), "tczyx", version)
    image = read_image(path, level=level)
    labels = noise(image.label_shape)
    write_labels(path / "labels/first", labels, image)
    before = contents(path)
    write_labels(path / "labels/second", labels, image)
    after = contents(path)
    assert [file.parent for file in before if before[file] != after[file]] == [path / "labels"]
    model = MODELS[version].Image.from_zarr(zarr.open_group(path, mode="r"))
    listed = model.labels.ome_attributes if version == "0.5" else model.labels.attributes
    assert listed.labels == ["first", "second"]
    group = zarr.open_group(path / "labels/second", mode="r")
    MODELS[version].ImageLabel.from_zarr(group)
    assert [group[name].shape for name in "01"] == [(1, 1, 3, 8, 10), (1, 1, 3, 4, 5)]
    added = read_image(path / "labels/second", level=level)
    assert (added.is_labels, added.spacing, added.origin) == (True, image.spacing, image.origin)
    assert_array_equal(added.pixels, labels)


def test_consolidated_metadata_is_left_with_a_warning(ome_zarr, noise, caplog):
    image = read_image(ome_zarr(noise((8, 9)), "yx", "0.4"))
    zarr.consolidate_metadata(image.path)
    write_labels(image.path / "labels/new", image.pixels, image)
    assert "consolidate_metadata" in caplog.text


@pytest.mark.parametrize("target", ["image.zarr", "image.zarr/s0/inner.zarr"])
def test_the_source_store_is_never_replaced(ome_zarr, noise, tmp_path, target):
    image = read_image(ome_zarr(noise((8, 9)), "yx"))
    with pytest.raises(ValueError, match=r"would change an input.*labels"):
        write_labels(tmp_path / target, image.pixels, image, overwrite=True)


def test_axes_of_space_need_no_usual_names(ome_zarr, noise):
    image = read_image(ome_zarr(noise((3, 8, 9)), "wvu"))
    assert (image.axes, image.spacing, image.notes) == ("ZYX", (3, 0.5, 0.5), ())
