import errno
import os
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from napari_fuzzyslic import __version__
from napari_fuzzyslic.io import Image, _windows, read_image, write_labels

both_formats = pytest.mark.parametrize("name", ["out.TIF", "out.zarr"])


@both_formats
@pytest.mark.parametrize("axes", ["YX", "ZYX", "TYX", "PYX", "TPYX", "PZYX", "TPZYX"])
def test_round_trip(tmp_path, noise, name, axes):
    labels = noise((2, 3, 4, 8, 9)[-len(axes) :], "int64")
    spacing = (3.0, 0.5, 0.25)[-3 if "Z" in axes else -2 :]
    settings = {"n": np.int64(3), "odd": '<é & "x">', "file": Path("a")}
    image = Image(labels, axes, spacing=spacing, unit="nanometer")
    write_labels(tmp_path / name, labels, image, settings=settings)
    again = read_image(tmp_path / name)
    assert (again.axes, again.spacing, again.unit) == (axes, spacing, "nanometer")
    assert (again.is_labels, again.settings) == (True, {"n": 3, "odd": '<é & "x">', "file": "a"})
    assert_array_equal(again.pixels, labels.astype(np.int32), strict=True)


def test_other_programs_find_the_calibration(tmp_path, noise):
    labels = noise((8, 9))
    write_labels(tmp_path / "out.tif", labels, Image(labels, "YX", spacing=(2, 0.5), unit="µm"))
    with tifffile.TiffFile(tmp_path / "out.tif") as tiff:
        page = tiff.pages.first
        assert 'PhysicalSizeX="0.5"' in tiff.ome_metadata
        assert page.resolution == pytest.approx((20_000, 5_000))
        assert (page.is_tiled, page.compression) == (True, tifffile.COMPRESSION.ADOBE_DEFLATE)
        assert __version__ in page.software


@both_formats
def test_lazy_labels_are_written_in_pieces(tmp_path, monkeypatch, name):
    monkeypatch.setattr(_windows, "_BATCH", 1)
    labels, computed = np.arange(4 * 300 * 520).reshape(4, 300, 520) // 50, []
    lazy = da.from_array(labels, (2, 256, 256)).map_blocks(
        lambda block: computed.append(block.shape) or block, meta=labels[:0, :0, :0]
    )
    write_labels(tmp_path / name, lazy)
    assert len(computed) == lazy.npartitions
    assert_array_equal(read_image(tmp_path / name).pixels, labels)


@both_formats
@pytest.mark.parametrize("failure", [KeyboardInterrupt(), OSError(errno.ENOSPC, "disk full")])
def test_a_failed_write_leaves_what_was_there(tmp_path, noise, monkeypatch, name, failure):
    def fail_late(block, block_id):
        if block_id[0]:
            raise failure
        return block

    monkeypatch.setattr(_windows, "_BATCH", 1)
    old = noise((2, 8, 9))
    failing = da.from_array(old + 1, (1, 8, 9)).map_blocks(fail_late, meta=old[:0, :0, :0])
    for expected in ([], [tmp_path / name]):
        with pytest.raises(type(failure)):
            write_labels(tmp_path / name, failing, overwrite=True)
        assert list(tmp_path.iterdir()) == expected
        write_labels(tmp_path / name, old, overwrite=True)
    assert_array_equal(read_image(tmp_path / name).pixels, old)


@both_formats
def test_replacing_needs_asking(tmp_path, noise, name):
    write_labels(tmp_path / "new folder" / name, noise((8, 9)))
    with pytest.raises(FileExistsError, match="overwrite"):
        write_labels(tmp_path / "new folder" / name, noise((8, 9)))


def test_the_input_is_safe_under_any_name(tiff, noise, tmp_path):
    image = read_image(tiff(noise((8, 9))))
    os.link(image.path, tmp_path / "link.tif")
    for name in ("image.tif", "link.tif", "absent/../image.tif"):
        with pytest.raises(ValueError, match="would change an input"):
            write_labels(tmp_path / name, image.pixels, image, overwrite=True)


def test_an_ordinary_folder_is_never_replaced(tmp_path, noise):
    (tmp_path / "notes.zarr").mkdir()
    with pytest.raises(IsADirectoryError):
        write_labels(tmp_path / "notes.zarr", noise((8, 9)), overwrite=True)


@pytest.mark.parametrize(
    ("name", "labels", "message"),
    [
        ("a.png", np.ones((2, 3), int), "NAME.tif"),
        ("a.tif", np.ones((2, 3)), "must be integers"),
        ("a.tif", np.ones((3, 2), int), "have shape"),
        ("a.tif", np.full((2, 3), 2**31), "between 0 and"),
        ("a.zarr", np.full((2, 3), -1), "between 0 and"),
    ],
)
def test_unwritable_labels(tmp_path, name, labels, message):
    with pytest.raises((TypeError, ValueError), match=message):
        write_labels(tmp_path / name, labels, Image(np.ones((2, 3)), "YX"))
    assert not list(tmp_path.iterdir())
