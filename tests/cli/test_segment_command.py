import json
from pathlib import Path

import numpy as np
import pandas as pd
import PIL.Image
import pytest
import tifffile
import zarr
from numpy.testing import assert_array_equal

from napari_fuzzyslic import fuzzy_slic
from napari_fuzzyslic._segment import frames
from napari_fuzzyslic.io import Georeference, Image, read_image, write_labels
from napari_fuzzyslic.io._readers import read as _read


def labels_in(path):
    return read_image(path).pixels


@pytest.fixture(params=["in memory", "frame by frame", "out of core"])
def any_size(request, monkeypatch):
    """Take the path that larger files do."""
    if request.param != "in memory":
        monkeypatch.setattr(_read, "IN_MEMORY", 0)
    if request.param == "out of core":
        monkeypatch.setattr(frames, "IN_MEMORY", 0)


def test_each_time_point_is_segmented_as_the_library_would(run, save, any_size):
    data = save(shape=(2, 3, 3, 40, 48), axes="TZCYX")
    result = run("segment in.tif out.tif -n 7 --features --polygons --overlay view.png")
    for frame, labels in zip(data, tifffile.imread("out.tif"), strict=True):
        expected = fuzzy_slic(frame, 7, channel_axis=1, rgb=False, spacing=(2, 0.5, 0.5))
        assert_array_equal(labels, expected)
    assert "TZYXC 2 x 3 x 40 x 48 x 3 uint8, 3 channels, 2 x 0.5 x 0.5 micrometer" in result.err
    assert not result.out
    table = pd.read_csv("out.csv")
    assert (list(table.columns[:2]), list(table["t"])) == (["t", "label"], [0] * 7 + [1] * 7)
    assert json.loads(Path("out.geojson").read_text())["features"][-1]["properties"]["t"] == 1
    names = {"in.tif", "out.tif", "out.csv", "out.geojson", "view.png"}
    assert {path.name for path in Path().iterdir()} == names


def test_options_reach_the_library_and_the_record(run, save):
    data = save(shape=(2, 40, 48), axes="CYX")
    run(
        "segment in.tif out.zarr -n 9 --method paper --compactness 30 --no-exact --channels 1 "
        "--spacing 1,2 --tile-shape 32 --workers 1 -q"
    )
    options = {"method": "paper", "compactness": 30, "exact": False}
    output = read_image("out.zarr")
    expected = fuzzy_slic(data[1], 9, spacing=(1, 2), tile_shape=(32, 32), **options)
    assert_array_equal(output.pixels, expected)
    assert (output.spacing, output.unit) == ((1, 2), "micrometer")
    assert output.settings.items() >= {**options, "source": "in.tif", "channels": [1]}.items()


@pytest.mark.parametrize("size", ["8", "8px", "4um", "4000nm"])
def test_size_in_any_unit(run, save, size):
    save()
    run(f"segment in.tif out.tif --size {size}")
    assert labels_in("out.tif").max() == 30


def test_slices_under_a_mask_with_one_blank(run, save, any_size):
    mask = np.ones(save(shape=(5, 40, 48), axes="ZYX").shape, bool)
    mask[0] = mask[:, :10] = False
    np.save("mask.npy", mask)
    result = run("segment in.tif out.tif -n 4 --per-slice --mask mask.npy")
    labels = tifffile.imread("out.tif")
    assert_array_equal(labels > 0, mask)
    assert labels.max(axis=(1, 2)).tolist() == [0, 4, 4, 4, 4]
    assert "z=0: no pixel is valid" in result.err


def test_one_plane_masks_every_frame(run, save, any_size):
    mask = save(shape=(2, 40, 48), axes="TYX")[0] * 0
    mask[5:] = 255
    tifffile.imwrite("mask.tif", mask)
    run("segment in.tif out.tif -n 4 --mask mask.tif")
    assert_array_equal(tifffile.imread("out.tif") > 0, [mask > 0] * 2)


def test_a_slice_of_crumbs_is_blank_too(run, save):
    mask = np.ones(save(shape=(5, 40, 48), axes="ZYX").shape, bool)
    mask[:2, 1:] = False
    np.save("mask.npy", mask)
    flags = "--per-slice --mask mask.npy --min-island 50 --spacing 250,250nm --size 5um"
    assert "z=0, z=1: no pixel is valid" in run(f"segment in.tif out.tif {flags}").err
    labels = read_image("out.tif")
    assert labels.pixels.max(axis=(1, 2)).tolist() == [0, 0, 5, 5, 5]
    assert np.divide(labels.spacing, labels.spacing[-1]) == pytest.approx([8, 1, 1])


def test_a_mask_follows_the_axes_that_it_names(run, save, any_size):
    mask = save(shape=(2, 2, 40, 48), axes="TZYX")[:, 0] * 0
    mask[0, 5:] = mask[1, :9] = 255
    tifffile.imwrite("mask.tif", mask, imagej=True, metadata={"axes": "TYX"})
    run("segment in.tif out.tif -n 4 --mask mask.tif")
    assert_array_equal(tifffile.imread("out.tif") > 0, np.stack([mask > 0] * 2, axis=1))


@pytest.mark.parametrize(("east", "warns"), [(4, False), (40, True)])
def test_a_mask_from_another_place_gives_a_warning(run, east, warns):
    ones = np.ones((20, 30), int)
    for name, x in (("in.tif", 0), ("mask.tif", east)):
        place = Georeference(crs="EPSG:32633", transform=(10, 0, x, 0, -10, 500))
        write_labels(name, ones, Image(ones, "YX", georeference=place))
    assert ("elsewhere" in run("segment in.tif out.tif -n 4 --mask mask.tif").err) == warns


def test_the_wells_of_a_plate_are_kept_apart(run, save):
    wells = [{"path": "A/1"}, {"path": "A/2"}]
    zarr.create_group("plate.zarr", attributes={"ome": {"plate": {"wells": wells}}})
    for well in ("plate.zarr/A/1", "plate.zarr/A/2"):
        zarr.create_group(well, attributes={"ome": {"well": {"images": [{"path": "0"}]}}})
        write_labels("field.zarr", save())
        Path("field.zarr").rename(f"{well}/0")
    for source in ("plate.zarr", "plate.zarr/A/1/0"):
        assert "another image" in run(f"segment {source} plate.zarr/A/2/0/labels/x", 1).err
    run("segment plate.zarr plate.zarr/A/2/0/labels/x --series 1 -n 3 --features")
    assert Path("plate_A_2_0_x.csv").is_file()
    run("segment plate.zarr/A/1/0 plate.zarr/A/2/0 wells/ -n 3")
    written = sorted(path.name for path in Path("wells").iterdir())
    assert written == ["plate_A_1_0_labels.tif", "plate_A_2_0_labels.tif"]


def test_too_many_islands_names_the_flags(run):
    data = np.ones((40, 48))
    data[:10:2] = data[:10, ::2] = data[10] = np.nan
    np.save("in.npy", data)
    message = run("segment in.npy out.tif -n 5", 1).err
    assert "--min-island" in message
    assert "n_segments" not in message
    run("segment in.npy out.tif -n 5 --min-island 2")
    assert not labels_in("out.tif")[:11].any()


def test_labels_join_their_image(run, save):
    write_labels("image.zarr", save())
    run("segment image.zarr image.zarr/labels/fine -n 6 --features")
    assert labels_in("image.zarr/labels/fine").max() == 6
    assert Path("image_fine.csv").is_file()


def test_a_batch_carries_on_past_a_bad_file(run, save):
    save("première image.TIF"), save("b.ome.tif"), Path("bad.tif").touch()
    inputs = ["première image.TIF", "bad.tif", "b.ome.tif"]
    result = run(["segment", *inputs, "results", "-n", "3", "--format", "zarr"], 1)
    assert result.err.endswith("1 of 3 inputs failed: bad.tif\n")
    written = sorted(path.name for path in Path("results").iterdir())
    assert written == ["b_labels.zarr", "première image_labels.zarr"]


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("absent.tif out.tif", 1, "no such file"),
        ("in.tif other.tif", 1, "--overwrite"),
        ("in.tif in.tif --overwrite", 1, "would change an input"),
        ("in.tif other.tif --mask other.tif --overwrite", 1, "would change an input"),
        ("in.png out.tif --overlay in.png --overwrite", 1, "would change an input"),
        ("--features other.tif in.tif results/ --overwrite", 2, "after IN and OUT"),
        ("in.tif out.tif --polygons out.shp", 2, ".geojson or .json or .gpkg"),
        ("in.tif out.tif --features in.npy/out.csv", 1, "cannot write"),
        ("in.tif results", 1, "FOLDER/"),
        ("in.tif out.tif --size 20nm", 1, "less than a pixel"),
        ("in.tif in.npy results/", 1, "two outputs"),
        ("in.tif in.npy other.tif --overwrite", 1, "need a folder"),
        ("in.tif out.png", 1, "NAME.tif"),
        ("in.tif out.tif --format zarr", 1, "contradicts"),
        ("in.tif in.npy/out.tif", 1, "cannot write"),
        ("in.tif out.tif --mask in.npy", 1, "the mask in.npy"),
        ("in.tif out.tif --rgb", 1, "three channels"),
        ("in.tif out.tif --spacing 1,2,3", 1, "one for each of YX"),
        ("in.npy out.tif --size 5um", 1, "how large a pixel is"),
        ("in.tif out.tif -n 0", 2, "1 or more"),
        ("in.tif out.tif -n 3 --size 4", 2, "not allowed with"),
        ("in.tif out.tif --size 4parsecs", 2, "not a unit"),
    ],
)
def test_a_refusal_is_one_line_and_changes_nothing(run, save, arguments, status, message):
    PIL.Image.fromarray(save()).save("in.png")
    save("other.tif"), np.save("in.npy", np.ones((5, 16)))
    before = {path: path.read_bytes() for path in Path().iterdir()}
    (line,) = run(f"segment {arguments} -q", status).err.splitlines()
    assert line.startswith("fuzzyslic: error: ")
    assert message in line
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_a_cluster_gives_the_same_labels(run, save):
    distributed = pytest.importorskip("distributed")
    save(shape=(64, 96))
    run("segment in.tif local.tif -n 9 --tile-shape 48")
    with distributed.LocalCluster(
        n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        run(f"segment in.tif far.tif -n 9 --tile-shape 48 --scheduler {cluster.scheduler_address}")
        assert cluster.workers[0].state.executed_count > 0
    assert_array_equal(labels_in("far.tif"), labels_in("local.tif"))


def test_a_cluster_writes_the_frames_of_a_series_itself(run, save, monkeypatch):
    distributed = pytest.importorskip("distributed")
    save(shape=(3, 64, 96), axes="TYX")
    np.save("mask.npy", np.broadcast_to(np.array([1, 0, 1])[:, None, None], (3, 64, 96)))
    line = "segment in.tif {} -n 9 --mask mask.npy --features"
    run(line.format("local.zarr"))
    writers, write = [], zarr.Array.__setitem__

    def noting(array, key, values):
        writers.append(hasattr(distributed.worker.thread_state, "key"))
        write(array, key, values)

    monkeypatch.setattr(zarr.Array, "__setitem__", noting)
    with distributed.LocalCluster(
        n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        run(line.format(f"far.zarr --scheduler {cluster.scheduler_address}"))
    assert set(writers) == {True}
    assert_array_equal(labels_in("far.zarr"), labels_in("local.zarr"))
    pd.testing.assert_frame_equal(pd.read_csv("far.csv"), pd.read_csv("local.csv"))
