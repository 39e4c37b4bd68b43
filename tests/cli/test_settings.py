"""The flags that steer what is segmented and measured."""

import functools
import http.server
import json
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from napari_fuzzyslic import fuzzy_slic
from napari_fuzzyslic.io import Georeference, Image, read_image, write_labels

BANDS = np.random.default_rng(0).normal(0, 300, (40, 48, 2))


@pytest.mark.parametrize(
    ("flags", "window"),
    [("--window -100,2e2", [-100, 200]), ("--window auto --window -.5,80", [None, [-0.5, 80]])],
)
def test_a_window_for_all_channels_or_for_each(run, flags, window):
    np.save("in.npy", BANDS)
    run(f"segment in.npy out.tif -n 9 {flags}")
    saved = read_image("out.tif")
    assert_array_equal(saved.pixels, fuzzy_slic(BANDS, 9, channel_axis=-1, window=window))
    assert saved.settings["window"] == window


def test_nodata_and_missing(run):
    bands = BANDS.astype(np.float32)
    bands[:5], bands[30:, :, 0] = -3.4e38, np.nan
    np.save("in.npy", bands)
    run("segment in.npy any.tif -n 9 --nodata -3.4e38")
    run("segment in.npy all.tif -n 9 --nodata -3.4e38 --missing all")
    rows = [read_image(name).pixels.all(axis=1).nonzero()[0] for name in ("any.tif", "all.tif")]
    assert [each.tolist() for each in rows] == [[*range(5, 30)], [*range(5, 40)]]
    assert "-3.4e+38" in run("info in.npy --nodata -3.4e38").out


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        ("--window 80,0", 2, "lower first"),
        ("--window 0,1 --window 0,1 --window 0,1", 1, "--window is"),
        ("--mask=", 2, "the name is empty"),
        ("-n 1000000000", 1, "-n is 1000000000"),
        ("--nodata none", 2, "not a number"),
        ("--measures colour", 2, "shape, range, texture"),
        ("--of small.npy", 1, "(--of)"),
        ("--tile-shape 32,32,32", 1, "--tile-shape is"),
    ],
)
def test_bad_values_are_named_by_their_flags(run, flags, status, message):
    np.save("in.npy", BANDS), np.save("small.npy", BANDS[:9, :9, 0])
    assert message in run(f"segment in.npy out.tif {flags}", status).err


def test_objects_on_a_map(run):
    pytest.importorskip("pyarrow")
    pyogrio = pytest.importorskip("pyogrio")
    place = Georeference(crs="EPSG:32633", transform=(10, 0, 5e5, 0, -10, 4e6))
    rows = np.indices((40, 48))[0] + 1
    for name, values in (("in.tif", rows // 10 + 1), ("height.tif", rows)):
        write_labels(name, values, Image(values, "YX", georeference=place))
    flags = "--measures shape,range --of height.tif --features a.parquet --polygons a.gpkg"
    run(f"segment in.tif a.tif -n 6 {flags}")
    table = pd.read_parquet("a.parquet")
    assert_allclose(table["map_y"], 4e6 - 10 * (table["mean_0"] - 0.5))
    assert table["ground_area"].sum() == pytest.approx(40 * 48 * 100, rel=0.002)
    assert {"perimeter", "median_0"} <= set(table) <= set(pyogrio.read_info("a.gpkg")["fields"])


def test_a_url_is_read_and_its_secrets_are_kept(run, save):
    pytest.importorskip("aiohttp")
    write_labels("image.zarr", save())
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=Path.cwd())
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        root = f"http://me:secret@127.0.0.1:{server.server_port}"
        try:
            said = run(f"segment {root}/image.zarr?key=secret {root}/gone.zarr out -n 4", 1).err
        finally:
            server.shutdown()
    settings = read_image("out/image_labels.tif").settings
    ours = [line for line in said.splitlines() if not line.startswith("127.0.0.1")]
    assert "secret" not in "".join(ours) + json.dumps(settings)
    assert settings["source"] == "image.zarr"


@pytest.mark.parametrize(("bands", "status"), [(990, 0), (1000, 1)])
def test_more_columns_than_a_geopackage_holds(run, bands, status):
    pytest.importorskip("pyogrio")
    np.save("in.npy", np.random.default_rng(0).random((8, 9, bands)))
    said = run("segment in.npy a.tif --axes YXC -n 2 --polygons a.gpkg", status).err
    assert ("1998 columns" in said, Path("a.tif").exists()) == (bool(status), not status)


def test_a_scan_records_its_automatic_mask_but_no_name(run):
    nibabel = pytest.importorskip("nibabel")
    nibabel.save(nibabel.Nifti1Image(BANDS, np.eye(4)), "Doe.nii")
    line = "segment Doe.nii out/ --format nii.gz -n 4 --mask auto --skip-existing"
    run(line)
    settings = read_image("out/Doe_labels.nii.gz").settings
    assert (settings["mask"], "Doe" in json.dumps(settings)) == ("auto", False)
    assert "skipped" in run(line).err
