"""Runs on a real cluster of worker processes on this machine."""

import logging
import os
import time

import dask
import dask.array as da
import numpy as np
import pytest
from distributed import Client, LocalCluster
from helpers import scene

from napari_fuzzyslic import Classifier, fuzzy_slic, io, segment
from napari_fuzzyslic._classify import blocks

IMAGE = scene((200, 200), 3, noise=0.1)[0]
OPTIONS = {"n_segments": 150, "tile_shape": (64, 64)}


@pytest.fixture(scope="module")
def expected():
    return fuzzy_slic(IMAGE, **OPTIONS)


@pytest.fixture(scope="module")
def client(expected):  # computing that first leaves the kernels on disk for the workers
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


def test_the_work_is_done_on_the_workers(client, expected):
    here = os.getpid()

    def elsewhere(block):
        assert os.getpid() != here
        return block

    image = da.from_array(IMAGE, (70, 50, 1)).map_blocks(elsewhere, meta=IMAGE[:0, :0, :0])
    np.testing.assert_array_equal(fuzzy_slic(image, **OPTIONS), expected)


def test_an_unreadable_chunk_is_named(client):
    def read(block, block_id=None):
        if block_id == (1, 2, 0):
            raise ValueError("bad checksum")
        return block

    image = da.from_array(IMAGE, 50).map_blocks(read, meta=IMAGE[:0, :0, :0])
    with pytest.raises(OSError, match=r"chunk \(1, 2, 0\).*bad checksum"):
        fuzzy_slic(image, **OPTIONS)


def test_cancelling_leaves_the_cluster_usable(client, expected):
    image = da.from_array(IMAGE, 50)
    with pytest.raises(ZeroDivisionError):
        fuzzy_slic(image, **OPTIONS, progress=lambda done, _: 1 / (done < 0.1))
    np.testing.assert_array_equal(fuzzy_slic(image, **OPTIONS), expected)


def with_a_crash(folder, stage):
    """An image, and a progress callback from whose `stage` on a read ends its worker, once."""
    armed, flag = [], folder / "crash"

    def read(block, block_id=None):
        if block_id == (2, 2, 0) and flag.exists():
            flag.rename(folder / "crashed")
            os._exit(1)
        return block

    def arm(done, reached):
        if reached == stage and not armed:
            armed.append(flag.touch())

    return da.from_array(IMAGE, 50).map_blocks(read, meta=IMAGE[:0, :0, :0]), arm


def test_a_worker_that_dies_changes_nothing(client, expected, tmp_path):
    image, progress = with_a_crash(tmp_path, "settling")
    np.testing.assert_array_equal(fuzzy_slic(image, **OPTIONS, progress=progress), expected)
    assert (tmp_path / "crashed").exists()


def test_a_worker_that_dies_changes_no_class(client, tmp_path, monkeypatch):
    monkeypatch.setattr(blocks, "SINGLE_BLOCK_PIXELS", 0)
    monkeypatch.setattr("napari_fuzzyslic._classify.feature_cache._PIXELS", {2: 100**2})
    strokes = (1 + (IMAGE[..., 0] > 0.5)) * (np.arange(200) % 20 == 0)
    classifier = Classifier.train(segment(IMAGE, size=5.5, rgb=False), strokes)
    image, progress = with_a_crash(tmp_path, "classifying")
    found = classifier.apply(io.Image(image, "YXC"), progress=progress)
    assert (tmp_path / "crashed").exists()
    np.testing.assert_array_equal(found.image, classifier.apply(io.Image(IMAGE, "YXC")).image)
    assert found.areas()["size"].sum() == strokes.size


def test_strips_give_the_same_labels(client, expected, monkeypatch):
    monkeypatch.setattr("napari_fuzzyslic._tiling.dask_runner._STRIP", 2)
    np.testing.assert_array_equal(fuzzy_slic(da.from_array(IMAGE, 50), **OPTIONS), expected)


def test_nothing_stays_on_the_cluster_and_the_labels_outlive_it(client, expected):
    labels = fuzzy_slic(da.from_array(IMAGE, 50), **OPTIONS)
    for _ in range(600):
        if not any(client.has_what().values()):
            break
        time.sleep(0.1)
    assert not any(client.has_what().values())
    np.testing.assert_array_equal(labels.compute(scheduler="synchronous"), expected)


def test_a_held_confidence_agrees_with_later_calls_on_the_same_keys(client):
    image = da.from_array(IMAGE, 50) + 1
    held = segment(image, **OPTIONS).confidence.persist()
    np.testing.assert_array_equal(held, segment(image, **OPTIONS).confidence)
    np.testing.assert_array_equal(held, segment(image.persist(), **OPTIONS).confidence)


def test_a_client_that_is_not_the_default(client, expected):
    with (
        Client(client.scheduler.address, set_as_default=False) as other,
        dask.config.set(scheduler=other),
    ):
        np.testing.assert_array_equal(fuzzy_slic(da.from_array(IMAGE, 50), **OPTIONS), expected)
