"""Labels lie on their image, as told by libraries other than the one that wrote them."""

import gzip
import json
import os
import subprocess
import sys
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import tifffile
import zarr
from numpy.testing import assert_allclose, assert_array_equal

from napari_fuzzyslic.io import Georeference, Image, read_image, together, write_labels
from napari_fuzzyslic.io._writers import chunks, ngff_labels

OBLIQUE = ((0, -0.8, 0, 90), (0.6, 0, -2.4, -120), (0.8, 0, 1.8, 35), (0, 0, 0, 1))


def listed(store):
    attributes = zarr.open_group(store / "labels", mode="r").attrs.asdict()
    return attributes.get("ome", attributes)["labels"]


def test_ome_xml_has_the_spacing_and_every_planes_position(tmp_path, noise):
    ome_types = pytest.importorskip("ome_types")
    labels = noise((2, 3, 8, 9))
    image = Image(labels, "TZYX", spacing=(2, 0.5, 0.25), unit="um", origin=(10, -20, 30))
    write_labels(tmp_path / "a.tif", labels, image)
    pixels = ome_types.from_xml(tifffile.tiffcomment(tmp_path / "a.tif")).images[0].pixels
    assert (pixels.physical_size_z, pixels.physical_size_y, pixels.physical_size_x) == image.spacing
    places = {(p.the_t, p.the_z): (p.position_z, p.position_y, p.position_x) for p in pixels.planes}
    assert places == {(t, z): (10 + 2 * z, -20, 30) for t in range(2) for z in range(3)}
    assert pixels.planes[0].position_x_unit.value == pixels.physical_size_x_unit.value == "µm"


@pytest.mark.parametrize("axes", ["PYX", "TPZYX"])
def test_an_origin_with_stage_positions(tmp_path, noise, axes):
    labels = noise((2, 3, 4, 8, 9)[-len(axes) :])
    origin = (1.0, 2.0, 3.0)[-3 if "Z" in axes else -2 :]
    write_labels(tmp_path / "a.tif", labels, Image(labels, axes, origin=origin))
    again = read_image(tmp_path / "a.tif")
    assert (again.axes, again.origin) == (axes, origin)


@pytest.mark.parametrize("axes", ["xy", "cxy", "yxc", "xyz", "zxy", "zcyx", "ztyx", "xtzcy"])
def test_a_store_with_its_axes_in_any_order(ome_zarr, noise, axes):
    pixels = noise([2 if axis == "c" else 6 for axis in axes])
    if "c" in axes:
        pixels = pixels.take([0, 0], axes.index("c"))
    path = ome_zarr(pixels, axes)
    image = read_image(path, channels=[0])
    write_labels(path / "labels/read", image.pixels, image)
    write_labels(path / "labels/bare", image.pixels, Image(image.pixels, image.axes))
    for name in ("read", "bare"):
        stored = zarr.open_array(path / "labels" / name / "0")[:]
        assert_array_equal(np.broadcast_to(stored, pixels.shape), pixels)


def test_a_store_whose_axes_the_user_renamed(ome_zarr, noise):
    path = ome_zarr(noise((3, 3, 6, 6)), "tzyx")
    image = read_image(path, axes="ZTXY")
    write_labels(path / "labels/a", image.pixels, image)
    assert_array_equal(zarr.open_array(path / "labels/a/0"), zarr.open_array(path / "s0"))


def test_a_bare_stack_joins_a_time_series(ome_zarr, noise):
    path = ome_zarr(noise((3, 1, 6, 8)), "tzyx")
    write_labels(path / "labels/a", noise((3, 6, 8)))
    assert_array_equal(zarr.open_array(path / "labels/a/0"), zarr.open_array(path / "s0"))
    with pytest.raises(ValueError, match="fit no level"):
        write_labels(path / "labels/b", noise((3, 8, 6)))


def test_a_level_that_dropped_odd_pixels_is_placed_by_its_scale(ome_zarr, noise):
    path = ome_zarr(noise((39, 39)), "yx")
    zarr.create_array(path / "s1", data=noise((19, 19)), overwrite=True)
    image = read_image(path, level=1)
    write_labels(path / "labels/a", image.pixels, image)
    assert_array_equal(
        zarr.open_array(path / "labels/a/0")[:38, :38], image.pixels.repeat(2, 0).repeat(2, 1)
    )


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_an_entry_that_another_writer_made_meanwhile_is_kept(ome_zarr, noise, monkeypatch, version):
    path, labels, dump = ome_zarr(noise((8, 9)), "yx", version), noise((8, 9)), ngff_labels._dump

    def overtaken(file, document):
        if file.name != ".zgroup":
            monkeypatch.undo()
            write_labels(path / "labels/quick", labels)
        dump(file, document)

    monkeypatch.setattr(ngff_labels, "_dump", overtaken)
    write_labels(path / "labels/slow", labels)
    assert sorted(listed(path)) == ["quick", "slow"]


def test_processes_that_add_labels_at_once_are_all_listed(ome_zarr, noise):
    path = ome_zarr(noise((8, 9)), "yx")
    code = (
        "import sys, numpy; from napari_fuzzyslic import io; print(flush=True); input()\n"
        "for i in range(8): io.write_labels(sys.argv[1] + str(i), numpy.ones((8, 9), int))"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    command = [sys.executable, "-c", code]
    processes = [subprocess.Popen([*command, path / "labels" / name], **pipes) for name in "ab"]
    for process in processes:
        process.stdout.readline()
    for process in processes:
        os.write(process.stdin.fileno(), b"\n")
    for process in processes:
        process.communicate()
    assert sorted(listed(path)) == [f"{name}{i}" for name in "ab" for i in range(8)]


def test_labels_of_a_failed_set_are_not_listed(ome_zarr, noise):
    path = ome_zarr(noise((8, 9)), "yx")

    def write():
        write_labels(path / "labels/a", noise((8, 9)))
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), together():
        write()
    assert not (path / "labels").exists()


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 1, "threads_per_worker": 2, "host": "127.0.0.1"}
    with distributed.Client(dashboard_address=None, set_as_default=False, **options) as client:
        yield client


@pytest.fixture
def on_cluster(client):
    import dask

    with dask.config.set(scheduler=client):
        yield client


def test_workers_write_the_chunks_themselves(on_cluster, tmp_path, monkeypatch):
    labels = np.arange(3 * 300 * 700).reshape(3, 300, 700) // 90
    heard = []
    with monkeypatch.context() as patch:
        # The worker is another process, where these still work.
        patch.setattr(zarr.Array, "__setitem__", None)
        patch.setattr(zarr.Array, "__getitem__", None)
        lazy = da.from_array(labels, (2, 170, 300))
        write_labels(tmp_path / "a.zarr", lazy, progress=lambda done, stage: heard.append(done))
    assert (heard == sorted(heard), heard[-1]) == (True, 1)
    assert_array_equal(zarr.open_array(tmp_path / "a.zarr/0"), labels)
    assert_array_equal(zarr.open_array(tmp_path / "a.zarr/1"), labels[:, 1::2, 1::2])
    with pytest.raises(ValueError, match="between 0 and"):
        write_labels(tmp_path / "b.zarr", -lazy)
    assert [path.name for path in tmp_path.iterdir()] == ["a.zarr"]


def test_an_xarray_is_written_while_a_cluster_is_active(on_cluster, tmp_path, noise):
    labels = noise((8, 9))
    write_labels(tmp_path / "a.zarr", pytest.importorskip("xarray").DataArray(labels))
    assert_array_equal(zarr.open_array(tmp_path / "a.zarr/0"), labels)


def test_workers_that_do_not_see_the_folder_send_the_labels(on_cluster, tmp_path, noise, caplog):
    def blind(on):
        from napari_fuzzyslic.io._writers import chunks

        def refuse(array):
            raise chunks._StoreNotVisibleError

        chunks.kept = getattr(chunks, "kept", chunks._check_visible)
        chunks._check_visible = refuse if on else chunks.kept

    on_cluster.run(blind, True)
    write_labels(tmp_path / "a.zarr", da.from_array(noise((8, 300))))
    on_cluster.run(blind, False)
    assert "pass through this machine" in caplog.text
    assert_array_equal(zarr.open_array(tmp_path / "a.zarr/0"), noise((8, 300)))


def test_an_array_whose_folder_is_gone_is_not_made_again(tmp_path):
    array = chunks.create_array(tmp_path / "a", (2, 2), "YX")
    (tmp_path / "a").rename(tmp_path / "b")
    with pytest.raises(OSError, match="does not see"):
        chunks._store(
            chunks.TransposedArray(array, "YX", "YX"), np.s_[0:2, 0:2], np.ones((2, 2), int)
        )


@pytest.mark.parametrize("name", ["a.nii", "a.NII.GZ"])
@pytest.mark.parametrize(
    ("axes", "stored"), [("YX", (9, 8, 1)), ("ZYX", (9, 8, 3)), ("TYX", (9, 8, 1, 3))]
)
def test_nifti_has_the_scans_affine(tmp_path, noise, monkeypatch, name, axes, stored):
    nibabel = pytest.importorskip("nibabel")
    monkeypatch.setattr("napari_fuzzyslic.io._writers.nifti._SLAB", 30)
    labels = noise((3, 8, 9)[-len(axes) :])
    write_labels(tmp_path / name, da.from_array(labels, 5), Image(labels, axes, affine=OBLIQUE))
    again = nibabel.load(tmp_path / name, mmap=False)
    assert_array_equal(again.dataobj, labels.T.reshape(stored))
    assert_allclose(again.get_sform(), OBLIQUE, atol=1e-5)
    assert_allclose(again.get_qform(), OBLIQUE, atol=1e-5)
    assert (again.header.get_intent()[0], again.header.get_xyzt_units()[0]) == ("label", "mm")


def test_nifti_by_the_standards_own_offsets(tmp_path, noise):
    pytest.importorskip("nibabel")
    labels = noise((3, 8, 9))
    image = Image(labels, "ZYX", spacing=(2000, 500, 250), unit="um", origin=(1000, 2000, 3000))
    write_labels(tmp_path / "a.nii", labels, image)
    data = (tmp_path / "a.nii").read_bytes()
    rows = np.frombuffer(data, "f4", 12, 280).reshape(3, 4)
    assert_allclose(rows, [[-0.25, 0, 0, -3], [0, -0.5, 0, -2], [0, 0, 2, 1]])
    start = int(np.frombuffer(data, "f4", 1, 108)[0])
    assert_array_equal(np.frombuffer(data, "i4", offset=start), labels.ravel())


def test_nifti_takes_a_long_axis_but_no_map(tmp_path):
    nibabel = pytest.importorskip("nibabel")
    labels = np.ones((2, 40_000), int)
    write_labels(tmp_path / "a.nii.gz", labels)
    assert_array_equal(nibabel.load(tmp_path / "a.nii.gz").dataobj, labels.T)
    on_map = Image(labels, "YX", georeference=Georeference(crs="EPSG:4326"))
    with pytest.raises(ValueError, match=r"no room for a place on a map; write NAME\.tif"):
        write_labels(tmp_path / "b.nii", labels, on_map)


def test_a_scans_file_name_stays_out_of_its_labels(tmp_path, noise):
    pytest.importorskip("nibabel")
    labels, settings = noise((8, 9)), {"source": "Doe_J.dcm", "mask": "Doe_liver.nii", "n": 3}
    path = tmp_path / "Doe_labels.nii.gz"
    write_labels(path, labels, Image(labels, "YX", affine=OBLIQUE), settings=settings)
    content = gzip.decompress(path.read_bytes())
    assert b"Doe" not in path.read_bytes() + content
    assert b'"n": 3' in content


@pytest.mark.parametrize(
    ("given", "kept"),
    [
        ("https://me:p@ss@maps.example/a b.tif?sig=1&se=2#x", "https://maps.example/a b.tif"),
        ("/vsicurl/http://maps.example/a.tif?token=1", "/vsicurl/http://maps.example/a.tif"),
        (Path("https://me:pass@maps.example/a?sig=1"), str(Path("https://maps.example/a"))),
        ("s3://key:secret@bucket/a@2x.zarr", "s3://bucket/a@2x.zarr"),
        ("what? #1 me@home.tif", "what? #1 me@home.tif"),
    ],
)
def test_credentials_stay_out_of_the_record(tmp_path, noise, given, kept):
    write_labels(tmp_path / "a.zarr", noise((8, 9)), settings={"deep": [{"source": given}]})
    record = json.loads((tmp_path / "a.zarr/zarr.json").read_text())["attributes"]
    assert record["napari_fuzzyslic"]["settings"] == {"deep": [{"source": kept}]}


def test_a_url_is_no_place_to_write(noise, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for url in ("s3://bucket/a.zarr", Path("https://maps.example/a.tif?sig=1")):
        with pytest.raises(ValueError, match=r"^outputs cannot be written to a URL"):
            write_labels(url, noise((8, 9)))
