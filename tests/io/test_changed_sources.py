"""A lazy image whose files have gone or changed raises, and never gives other pixels."""

import os
import shutil

import numpy as np
import pytest
import tifffile
import zarr
from numpy.testing import assert_array_equal

from napari_fuzzyslic.io import read_image, write_labels


def age(folder):
    """Date all files back, so that writing one shows however coarse the clock is."""
    for path in folder.rglob("*"):
        os.utime(path, (1e9, 1e9))


@pytest.fixture(params=["Zarr 2", "Zarr 3", "OME-Zarr", "npy", "TIFF", "GeoTIFF", "HDF5", "slices"])
def write(request, tmp_path, ome_zarr, raster):
    def save(data):
        path = tmp_path / "image"
        if request.param == "OME-Zarr":
            shutil.rmtree(path, ignore_errors=True)
            ome_zarr(data, "zyx", name=path.name)
        elif "Zarr" in request.param:
            zarr.create_array(path, data=data, zarr_format=int(request.param[-1]), overwrite=True)
        elif request.param == "npy":
            with path.open("wb") as file:
                np.save(file, data)
        elif request.param == "TIFF":
            tifffile.imwrite(path, data)
        elif request.param == "GeoTIFF":
            raster(path.name, data)
        elif request.param == "HDF5":
            with pytest.importorskip("h5py").File(path, "w") as file:
                file["raw"] = data
        else:
            path.mkdir(exist_ok=True)
            for z, plane in enumerate(data):
                tifffile.imwrite(path / f"z{z}.tif", plane)
        return path

    return save


def test_a_source_that_was_moved(write, noise, tmp_path):
    path = write(noise((5, 8, 9)))
    pixels = read_image(path, lazy=True).pixels
    before = pixels.compute()
    path.rename(tmp_path / "moved")
    with pytest.raises(FileNotFoundError, match=r"image.*moved or deleted"):
        pixels.compute()
    (tmp_path / "moved").rename(path)
    assert_array_equal(pixels, before)


def test_a_source_that_was_written_again(write, noise, tmp_path):
    path = write(noise((5, 8, 9)))
    age(tmp_path)
    pixels = read_image(path, lazy=True).pixels
    write(noise((5, 8, 9)) + 1)
    with pytest.raises(ValueError, match=r"image.*written again"):
        pixels.compute()


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("value", [0, 7], ids=["deleted", "written"])
def test_one_chunk_that_changed(tmp_path, noise, version, value):
    array = zarr.create_array(tmp_path, data=noise((40, 40)), chunks=(4, 4), zarr_format=version)
    age(tmp_path)
    pixels = read_image(tmp_path, lazy=True).pixels
    array[-4:, -4:] = value
    with pytest.raises((FileNotFoundError, ValueError), match="after the image was opened"):
        pixels.compute()


def test_what_is_saved_beside_a_source_does_not_count(write, noise, tmp_path):
    path = write(noise((5, 8, 9)))
    age(tmp_path)
    pixels = read_image(path, lazy=True).pixels
    before = pixels.compute()
    ((path if path.is_dir() else tmp_path) / "table.csv").write_text("label\n")
    assert_array_equal(pixels, before)


def test_labels_that_are_added_to_a_store_do_not_count(ome_zarr, noise, tmp_path):
    path = ome_zarr(data := noise((8, 9)), "yx")
    age(tmp_path)
    image = read_image(path, lazy=True)
    write_labels(path / "labels" / "first", image.pixels + 1, image)
    labels = read_image(path / "labels" / "first", lazy=True).pixels
    write_labels(path / "labels" / "second", labels, image)
    assert_array_equal(image.pixels, data)
    assert_array_equal(labels, data + 1)
