"""Dask and Zarr input give what NumPy input gives."""

import errno
import gc
import os
import pickle
import subprocess
import sys
import tempfile
import threading
import tracemalloc
import weakref
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from io import BytesIO

import cloudpickle
import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import zarr
from dask.optimization import cull
from helpers import agreement, assert_contract, scene, spied_on

from napari_fuzzyslic import fuzzy_slic, onion_peel, segment
from napari_fuzzyslic._tiling import dask_runner, grid, spill
from napari_fuzzyslic._tiling.runner import InputArrays
from napari_fuzzyslic._tiling.runners import runner_for
from napari_fuzzyslic._tiling.validity import Validity

IMAGE = scene((129, 161), 3, noise=0.1)[0]
TILES = {"tile_shape": (64, 40)}  # the last row and column of tiles are one pixel wide


@pytest.mark.parametrize("method", ["paper", "adaptive"])
@pytest.mark.parametrize("chunks", [-1, 50, (1, -1, -1), (-1, 7, 1)], ids=str)
def test_chunks_do_not_matter(method, chunks):
    labels = fuzzy_slic(da.from_array(IMAGE, chunks), 77, method=method, **TILES)
    assert labels.chunks == ((64, 64, 1), (40, 40, 40, 40, 1))
    np.testing.assert_array_equal(labels, fuzzy_slic(IMAGE, 77, method=method, **TILES))
    assert_contract(labels, 77)


@pytest.mark.parametrize("method", ["paper", "adaptive"])
@pytest.mark.parametrize("shape", [(40, 65, 70), (2, 70, 70), (1, 200), (200, 2)])
def test_volumes_and_axes_shorter_than_the_halo(method, shape):
    image = scene(shape, noise=0.2)[0]
    options = {"method": method, "tile_shape": (32,) * len(shape)}
    labels = fuzzy_slic(da.from_array(image, 25), 31, **options).compute()
    np.testing.assert_array_equal(labels, fuzzy_slic(image, 31, **options))
    assert_contract(labels, 31)


@pytest.mark.parametrize("count", [1, 2, 5, 15000])
def test_superpixels_far_wider_or_narrower_than_a_tile(count):
    labels = fuzzy_slic(da.from_array(IMAGE), count, tile_shape=(32, 32)).compute()
    assert_contract(labels, count)


@pytest.mark.parametrize("method", ["paper", "adaptive"])
@pytest.mark.parametrize("count", [12, 600])
def test_tiles_leave_the_result_alone(method, count):
    image = scene((300, 340), 3, noise=0.1, cells=40)[0]
    tiled, whole = (fuzzy_slic(image, count, method=method, tile_shape=(n, n)) for n in (48, 999))
    assert agreement(tiled, whole) > 0.95


def test_the_tiles_of_the_fit_leave_no_seam(monkeypatch):
    image = scene((400, 400), 3, noise=0.05, cells=80)[0]
    whole = fuzzy_slic(image, 1600, method="paper")
    monkeypatch.setattr(grid, "_default_tile", lambda shape, channels: (1, 100, 100))
    assert agreement(fuzzy_slic(image, 1600, method="paper"), whole) > 0.98


@pytest.mark.parametrize("lazy_image", [True, False])
def test_a_lazy_mask_that_hides_whole_tiles(lazy_image):
    mask = np.indices(IMAGE.shape[:2]).sum(0) > 150
    image = da.from_array(IMAGE, 50) if lazy_image else IMAGE
    labels = fuzzy_slic(image, 40, mask=da.from_array(mask, 33), **TILES)
    assert isinstance(labels, da.Array) == lazy_image
    np.testing.assert_array_equal(labels, fuzzy_slic(IMAGE, 40, mask=mask, **TILES))
    assert_contract(labels, 40, mask)


def test_zarr_in_and_out(tmp_path):
    source = zarr.create_array(tmp_path / "in.zarr", data=IMAGE, chunks=(30, 30, 3))
    fuzzy_slic(source, 77, **TILES).to_zarr(tmp_path / "out.zarr")
    written = zarr.open_array(tmp_path / "out.zarr")[:]
    np.testing.assert_array_equal(written, fuzzy_slic(IMAGE, 77, **TILES))


def test_all_that_derives_works_out_of_core():
    tiled, eager = (segment(x, 77, **TILES).merge_to(30) for x in (da.from_array(IMAGE, 50), IMAGE))
    assert isinstance(tiled.confidence, da.Array)
    np.testing.assert_array_equal(tiled.labels, eager.labels)
    np.testing.assert_array_equal(tiled.confidence, eager.confidence)
    pd.testing.assert_frame_equal(tiled.features(), eager.features())
    assert (tiled.adjacency() != eager.adjacency()).nnz == 0


@pytest.mark.parametrize("lazy_image", [True, False])
def test_onion_peel(lazy_image):
    given = scene(IMAGE.shape[:2], cells=60)[1]
    image = da.from_array(IMAGE, 50) if lazy_image else IMAGE
    labels = onion_peel(da.from_array(given, 45), image, 9, **TILES).compute()
    assert_contract(labels, 9, given != 0)
    assert agreement(labels, onion_peel(given, IMAGE, 9)) == 1


@pytest.mark.parametrize("count", [30, 300])
@pytest.mark.parametrize("options", [{}, {"method": "paper"}, {"mask": "auto"}], ids=str)
def test_the_source_is_read_three_times_at_most_and_not_for_the_labels(count, options):
    image, read = spied_on(IMAGE, (64, 64, 3))
    labels = fuzzy_slic(image, count, tile_shape=(32, 32), **options)
    assert 0 < len(read) <= 3 * image.npartitions
    read.clear()
    assert labels.max().compute() == count
    assert not read


@pytest.mark.parametrize(
    ("counts", "chunk"), [((16, 16), 32), ((4, 48), 45), ((48, 4), 64)], ids=str
)
def test_the_tiles_that_are_held_grow_with_neither_side(monkeypatch, counts, chunk):
    monkeypatch.setattr(dask_runner, "_STRIP", 4)

    def pass_over(counts):
        shape = (1, *(32 * n for n in counts))
        image = da.random.default_rng(0).random((*shape, 64), chunks=(1, chunk, chunk, 64))
        tiles = grid.TileGrid.make(shape, 64, (1, 32, 32))
        runner = runner_for(InputArrays(image), tiles, 1, Validity())
        return partial(runner.collect, lambda *_: None, tiles.boxes, (0, 2, 2), lambda *_: None)

    pass_over((2, 2))()  # the first pass imports modules, which tracemalloc would count
    run, tile_bytes = pass_over(counts), 32 * 32 * 64 * 8
    tracemalloc.start()
    try:
        run()
        tiles_held = tracemalloc.get_traced_memory()[1] / tile_bytes
    finally:
        tracemalloc.stop()
    assert tiles_held < 6 * (4 + 2)  # a few rows of a strip and its margins


def test_the_margins_of_strips_cost_a_tenth_more_reading():
    image, read = spied_on(np.random.default_rng(0).random((800, 800)), 32)
    fuzzy_slic(image, size=16, tile_shape=(32, 32))
    assert 3 < len(read) / image.npartitions <= 3.3


@pytest.mark.parametrize("shape", [(200, 230), (70, 100, 97)])
@pytest.mark.parametrize("options", [{"size": 6}, {"size": 17}, {"size": 50, "method": "paper"}])
def test_strips_do_not_matter(monkeypatch, shape, options):
    monkeypatch.setattr(dask_runner, "_STRIP", 2)
    monkeypatch.setattr(dask_runner, "_INTERMEDIATE_STRIP", 1)
    monkeypatch.setattr(grid, "_default_tile", lambda *_: (32, 32, 48))
    grid.TileGrid.make.cache_clear()
    image = scene(shape, noise=0.1)[0]
    labels = fuzzy_slic(da.from_array(image, 30), **options)
    np.testing.assert_array_equal(labels, fuzzy_slic(image, **options))
    grid.TileGrid.make.cache_clear()


@pytest.mark.parametrize("options", [{}, {"size": 9}, {"size": 60}, {"method": "paper"}], ids=str)
def test_every_halo_comes_from_map_overlap(monkeypatch, options):
    made, seen, map_overlap, cut_tile = [], [], da.map_overlap, dask_runner._TileLocation.tile

    def noting(function, *arrays, **keywords):
        return map_overlap(lambda b: made.append(b) or b, *arrays, **keywords)

    def checking(location, chunks):
        if location.box != location.core_box:
            seen.append(any(chunks[0] is block for block in made))
        return cut_tile(location, chunks)

    monkeypatch.setattr(da, "map_overlap", noting)
    monkeypatch.setattr(dask_runner._TileLocation, "tile", checking)
    fuzzy_slic(da.from_array(IMAGE, 50), **options, **TILES)
    assert seen
    assert all(seen)


def test_the_tasks_for_each_tile_are_bounded():
    tasks = []

    def get(graph, keys, **options):
        tasks.append(len(cull(dict(getattr(graph, "__dask_graph__", lambda: graph)()), keys)[0]))
        return dask.get(graph, keys)

    with dask.config.set(scheduler=get):
        image = da.random.default_rng(0).random((512, 512), chunks=64)
        labels = fuzzy_slic(image, size=20, tile_shape=(64, 64))
    assert sum(tasks) + len(labels.dask) < 60 * image.npartitions


@pytest.fixture
def spilt(monkeypatch):
    """Makes all that is kept go to disk, and lists the files."""
    files, make = [], tempfile.TemporaryFile

    def noted(**options):
        files.append(make(**options))
        return files[-1]

    monkeypatch.setattr(spill, "_ROOM", 0)
    monkeypatch.setattr(tempfile, "TemporaryFile", noted)
    return files


def test_what_is_spilt_goes_with_the_result(spilt, monkeypatch):
    with ThreadPoolExecutor(1) as pool:  # which ends once the files of the passes are deleted
        monkeypatch.setattr(spill, "in_background", lambda task: pool.submit(task).result)
        labels = fuzzy_slic(da.from_array(IMAGE, 50), 50, **TILES)
    assert [file.closed for file in spilt].count(False) == 1 < len(spilt)
    np.testing.assert_array_equal(labels, fuzzy_slic(IMAGE, 50, **TILES))
    copy = pickle.loads(cloudpickle.dumps(labels))
    del labels
    gc.collect()
    assert all(file.closed for file in spilt)
    assert_contract(copy, 50)


def test_what_is_spilt_goes_when_the_call_is_cancelled(spilt):
    with pytest.raises(ZeroDivisionError):
        fuzzy_slic(da.from_array(IMAGE, 50), 50, **TILES, progress=lambda done, _: 1 / (done < 0.8))
    assert spilt
    assert all(file.closed for file in spilt)


@pytest.mark.skipif(sys.platform == "win32", reason="there the caller always waits")
def test_dropping_a_spill_file_does_not_wait_for_its_deletion(spilt, monkeypatch):
    threads, dropped = [], threading.Event()
    monkeypatch.setattr(spill, "_close", lambda _: threads.append(threading.current_thread()))
    with ThreadPoolExecutor(1) as pool:
        pool.submit(dropped.wait)
        monkeypatch.setattr(spill, "in_background", lambda task: pool.submit(task).result)
        file = spill.SpillFile(None)
        file.put(IMAGE)
        file.close(wait=False)
        del file
        dropped.set()
    spilt[0].close()
    assert threads
    assert threading.current_thread() not in threads


def test_a_full_disk_names_the_remedy(spilt, monkeypatch):
    class Full(BytesIO):
        def write(self, piece):
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(tempfile, "TemporaryFile", lambda **_: Full())
    with pytest.raises(OSError, match=r"working data.*No space left.*TMPDIR"):
        fuzzy_slic(da.from_array(IMAGE, 50), 50, **TILES, workers=4)


def test_nowhere_to_spill_names_the_remedy(spilt, tmp_path):
    with (
        dask.config.set({"temporary-directory": str(tmp_path / "gone")}),
        pytest.raises(OSError, match=r"working data.*gone.*TMPDIR"),
    ):
        fuzzy_slic(da.from_array(IMAGE, 50), 50, **TILES)


def test_chunks_that_are_masked_although_the_array_does_not_say_so():
    def hide(block, block_id=None):
        return np.ma.masked_all_like(block) if block_id[:2] == (1, 1) else block

    valid = np.ones(IMAGE.shape[:2], bool)
    valid[50:100, 50:100] = False
    image = da.from_array(IMAGE, 50).map_blocks(hide, meta=IMAGE[:0, :0, :0])
    expected = fuzzy_slic(IMAGE, 50, mask=valid, **TILES)
    np.testing.assert_array_equal(fuzzy_slic(image, 50, **TILES), expected)


def test_a_fit_that_spans_all_tiles_holds_few_of_them():
    held, counts = weakref.WeakValueDictionary(), []

    def read(block, block_id=None):
        held[block_id] = pixels = np.random.default_rng(block_id).random(block.shape)
        counts.append(len(held))
        return pixels

    image = da.zeros((768, 768), chunks=32).map_blocks(read, meta=np.empty((0, 0)))
    fuzzy_slic(image, 3, tile_shape=(32, 32), workers=1)
    assert 0 < max(counts) < image.npartitions / 3


def test_the_graph_and_its_tables_grow_linearly():
    def cost(side):
        image = da.random.default_rng(0).random((side, side), chunks=64)
        labels = fuzzy_slic(image, size=8, tile_shape=(64, 64))
        tasks = dict(labels.dask)
        jobs = [task for key, task in tasks.items() if key[0].startswith("relabel-")]
        return len(tasks), max(len(pickle.dumps(job)) for job in jobs)

    (few_tasks, small_job), (many_tasks, large_job) = cost(256), cost(512)
    assert many_tasks < 5 * few_tasks
    assert large_job < 1.3 * small_job


@pytest.mark.parametrize(
    ("scheduler", "workers"),
    [
        ("synchronous", None),
        ("threads", 5),
        ("processes", 1),
        (dask.get, 2),
        (ThreadPoolExecutor(2), 3),
    ],
)
def test_the_scheduler_does_not_matter(scheduler, workers):
    with dask.config.set(scheduler=scheduler):
        labels = fuzzy_slic(da.from_array(IMAGE, 50), 77, workers=workers, **TILES).compute()
    np.testing.assert_array_equal(labels, fuzzy_slic(IMAGE, 77, workers=1, **TILES))


def test_an_unreadable_chunk_is_named(tmp_path):
    source = zarr.create_array(tmp_path / "in.zarr", data=IMAGE, chunks=(30, 30, 3))
    (tmp_path / "in.zarr/c/2/3/0").write_bytes(b"rubbish")
    with pytest.raises(OSError, match=r"chunk \(2, 3, 0\).*\[60:90, 90:120, 0:3\]"):
        fuzzy_slic(source, 77, **TILES)


def test_cancelling_stops_the_pass():
    read = []
    image = da.zeros((640, 640), chunks=32).map_blocks(lambda b: read.append(1) or b, dtype=float)
    with pytest.raises(ZeroDivisionError):
        fuzzy_slic(image, 77, tile_shape=(32, 32), progress=lambda done, _: 1 / (done == 0))
    assert len(read) < 100


def test_the_labels_do_not_follow_a_source_that_changes():
    pixels = IMAGE.copy()
    image = da.zeros_like(IMAGE, chunks=-1).map_blocks(lambda _: pixels.copy(), dtype=float)
    labels = fuzzy_slic(image, 77)
    pixels[:] = 0
    np.testing.assert_array_equal(labels, fuzzy_slic(IMAGE, 77))


def test_query_planning():
    code = (
        "import dask.array as da, numpy as np; from napari_fuzzyslic import fuzzy_slic\n"
        "image = np.random.default_rng(0).random((90, 100))\n"
        "for count in 9, 12:\n"
        "    lazy = fuzzy_slic(da.from_array(image, 30), count, tile_shape=(40, 40))\n"
        "    assert isinstance(lazy, da.Array)\n"
        "    assert ((lazy + 0).compute() == fuzzy_slic(image, count, tile_shape=(40, 40))).all()"
    )
    environment = os.environ | {"DASK_ARRAY__QUERY_PLANNING": "True"}
    subprocess.run([sys.executable, "-c", code], env=environment, check=True)
