"""Outputs appear together or not at all, and leave nothing stale behind."""

import sqlite3
import sys
import threading
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import PIL.Image
import pytest
import tifffile
import zarr

from napari_fuzzyslic import io
from napari_fuzzyslic._classify.replacing import is_replaceable
from napari_fuzzyslic.io import together
from napari_fuzzyslic.io._writers.formats import check_format
from napari_fuzzyslic.io._writers.targets import record_in

LABELS = np.arange(1, 13).reshape(3, 4)


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def write_set(folder, count):
    labels = LABELS.clip(max=count)
    io.write_labels(folder / "a.tif", labels, overwrite=True)
    io.write_labels(folder / "deep/er/a.zarr", labels, overwrite=True)
    io.write_features(folder / "a.csv", pd.DataFrame({"label": range(count)}), overwrite=True)


def test_nothing_appears_before_the_end(tmp_path):
    with together():
        write_set(tmp_path, 3)
        assert all(path.name.endswith(".partial") for path in tmp_path.iterdir())
    assert {path.name for path in tmp_path.iterdir()} == {"a.tif", "deep", "a.csv", "a.csvt"}


@pytest.mark.parametrize("existing", [False, True])
@pytest.mark.parametrize("after", [False, True])
def test_an_interrupt_at_any_rename_restores_all(tmp_path, monkeypatch, existing, after):
    if existing:
        write_set(tmp_path, 2)
        (tmp_path / "a.tif.ovr").write_bytes(b"overviews")
    before, rename, left = contents(tmp_path), Path.replace, 0

    def interrupted(source, target):
        nonlocal left
        left -= 1
        if left != 0 or after:
            rename(source, target)
        if left == 0:
            raise KeyboardInterrupt

    def draft():
        write_set(tmp_path, 5)
        monkeypatch.setattr(Path, "replace", interrupted)

    for step in range(1, 10 if existing else 5):
        left = step
        with pytest.raises(KeyboardInterrupt), together():
            draft()
        monkeypatch.undo()
        assert contents(tmp_path) == before


def test_old_outputs_that_cannot_be_put_back_are_kept(tmp_path, monkeypatch):
    write_set(tmp_path, 2)
    before, rename = (tmp_path / "a.tif").read_bytes(), Path.replace

    def one_way(source, target):
        if target.parent == tmp_path:
            raise OSError("the share is gone")
        rename(source, target)

    monkeypatch.setattr(Path, "replace", one_way)
    with pytest.raises(OSError, match="share is gone"), together():
        write_set(tmp_path, 5)
    assert [file.read_bytes() for file in tmp_path.glob(".fuzzyslic-*.old/a.tif")] == [before]


def test_a_file_that_is_open_elsewhere_is_named(tmp_path, monkeypatch):
    write_set(tmp_path, 2)
    before, rename = contents(tmp_path), Path.replace

    def held(source, target):
        if source == tmp_path / "a.csv":
            raise PermissionError(13, "in use")
        rename(source, target)

    monkeypatch.setattr(Path, "replace", held)
    with pytest.raises(PermissionError, match=r"a\.csv.*close it"), together():
        write_set(tmp_path, 5)
    assert contents(tmp_path) == before


def test_windows_waits_for_a_virus_scanner(tmp_path, monkeypatch):
    rename, refusals = Path.replace, [PermissionError(13, "in use")]

    def scanned(source, target):
        if refusals:
            raise refusals.pop()
        rename(source, target)

    with monkeypatch.context() as patch, together():
        io.write_labels(tmp_path / "a.tif", LABELS)
        patch.setattr(Path, "replace", scanned)
        patch.setattr(sys, "platform", "win32")
    assert (refusals, (tmp_path / "a.tif").exists()) == ([], True)


def test_a_failure_that_is_caught_drops_only_its_own_block(tmp_path):
    def fail():
        with together():
            io.write_labels(tmp_path / "b.tif", LABELS)
            io.write_labels(tmp_path / "c.tif", -LABELS)

    with together():
        io.write_labels(tmp_path / "a.tif", LABELS)
        with pytest.raises(ValueError, match="between 0"):
            fail()
    assert [path.name for path in tmp_path.iterdir()] == ["a.tif"]


def test_another_thread_is_no_part_of_it(tmp_path):
    with together():
        thread = threading.Thread(target=io.write_labels, args=(tmp_path / "a.tif", LABELS))
        thread.start()
        thread.join()
        assert (tmp_path / "a.tif").exists()


def test_two_outputs_of_one_name_are_refused(tmp_path):
    def write():
        io.write_labels(tmp_path / "a.tif", LABELS)
        io.write_labels(tmp_path / "A.TIF", LABELS)

    with pytest.raises(ValueError, match="two outputs"), together():
        write()
    assert not contents(tmp_path)


def test_every_input_is_safe(tmp_path):
    part, mask, overviews = (tmp_path / name for name in ("part.tif", "mask.tif", "b.tif.ovr"))
    for path in (part, mask, overviews):
        path.write_bytes(b"raw")
    image = io.Image(LABELS, "YX", files=(part, overviews))
    for path in (part, mask, tmp_path / "b.tif"):
        with pytest.raises(ValueError, match="would change an input"), together([mask]):
            io.write_labels(path, LABELS, image, overwrite=True)
    assert set(contents(tmp_path).values()) == {b"raw"}


def test_sidecars_go_even_if_their_raster_went_before(tmp_path):
    stale = ["a.tif.ovr", "a.tif.aux.xml", "a.tif.msk", "a.csvt"]
    others = ["a.tiff.ovr", "a.qml", "a.tif.txt"]
    for name in stale + others:
        (tmp_path / name).write_text("old")
    io.write_labels(tmp_path / "a.tif", LABELS)
    io.write_features(tmp_path / "a.csv", pd.DataFrame({"label": [1]}), io.Image(LABELS, "YX"))
    assert {path.name for path in tmp_path.iterdir()} == {"a.tif", "a.csv", *others}


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX permissions")
def test_outputs_get_the_usual_permissions(tmp_path):
    io.write_labels(tmp_path / "a.zarr", LABELS)
    (tmp_path / "plain").mkdir()
    assert (tmp_path / "a.zarr").stat().st_mode == (tmp_path / "plain").stat().st_mode


def test_the_record_is_found_in_our_own_outputs(tmp_path):
    pytest.importorskip("nibabel")
    image = io.Image(LABELS, "YX")
    for name in ("a.tif", "a.zarr", "a.nii", "a.nii.gz"):
        io.write_labels(tmp_path / name, LABELS)
    io.write_overlay(tmp_path / "a.png", LABELS, image)
    io.write_polygons(tmp_path / "a.geojson", LABELS)
    old = Path(__file__).with_name("format_1").iterdir()
    assert not [path for path in (*tmp_path.iterdir(), *old) if not record_in(path)]


def test_foreign_images_are_known_by_content(tmp_path):
    nibabel = pytest.importorskip("nibabel")
    pixels = LABELS.astype(np.uint8)
    tifffile.imwrite(tmp_path / "a.tif", pixels)
    (tmp_path / "cut.tif").write_bytes((tmp_path / "a.tif").read_bytes()[:9])
    PIL.Image.fromarray(pixels).save(tmp_path / "a.png")
    PIL.Image.fromarray(pixels).save(tmp_path / "jpeg.tif", "JPEG")
    zarr.create_array(tmp_path / "a.zarr", data=pixels)
    nibabel.save(nibabel.Nifti1Image(pixels, np.eye(4)), tmp_path / "a.nii.gz")
    nibabel.save(nibabel.Nifti2Image(pixels, np.eye(4)), tmp_path / "a.nii")
    with closing(sqlite3.connect(tmp_path / "tiles #1.gpkg")) as database:
        database.executescript("CREATE TABLE gpkg_tile_matrix_set AS SELECT 'a' AS table_name")
    assert [path for path in tmp_path.iterdir() if is_replaceable(path)] == []


@pytest.mark.parametrize(
    ("role", "name", "library", "extra"),
    [
        ("labels", "a.nii.gz", "nibabel", "medical"),
        ("features", "a.parquet", "pyarrow", "parquet"),
        ("polygons", "a.gpkg", "pyogrio", "geo"),
    ],
)
def test_a_missing_library_names_its_extra(monkeypatch, role, name, library, extra):
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(ImportError, match=rf"napari-fuzzyslic\[{extra}\]"):
        check_format(role, Path(name))


def test_a_wrong_ending_names_the_right_ones():
    with pytest.raises(ValueError, match=r"NAME\.geojson or NAME\.gpkg"):
        check_format("polygons", Path("a.shp"))
