"""The accuracy benchmark tunes, caches and compares fairly. No peer needs to be installed."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from scipy import ndimage

from benchmarks.accuracy import __main__ as command
from benchmarks.accuracy.comparison import ratio_at_equal_count, runs_of
from benchmarks.accuracy.conditions import CLEAN, EVERY, Condition
from benchmarks.accuracy.contestants import DEFAULT, FAST_SLIC, Contestant
from benchmarks.accuracy.datasets import InputError, open_splits
from benchmarks.accuracy.peers import require
from benchmarks.accuracy.runner import Runner

NOISY = Condition("salt_and_pepper", 0.3)
DENOISERS = {
    "none": lambda image: image,
    "median": lambda image: ndimage.median_filter(image, (5, 5, 3)),
    "erase": np.zeros_like,
}


def blocks(image, count):
    """Cut the pixels, row by row, into `count` stretches."""
    height, width = image.shape[:2]
    return 1 + np.arange(height * width).reshape(height, width) * count // (height * width)


def thresholded(image, count):
    return 2 * blocks(image, count) + (image[..., 0] > 128)


@pytest.fixture
def runner(flat_bsds, tmp_path):
    return Runner(*open_splits(flat_bsds), DENOISERS, tmp_path / "cache")


def test_the_denoiser_is_chosen_for_each_condition(runner):
    peer = Contestant("peer", thresholded, "peers", 2, (CLEAN, NOISY), (10,), tuning_crops=1)
    runner.run(peer)
    results = runner.results(peer)
    assert results.denoiser.tolist() == ["none", "none", "median", "median"]
    assert results.UE_NP.max() < 0.05


def test_only_missing_results_are_computed(runner):
    requests = []

    def recording(image, count):
        requests.append(count)
        return blocks(image, count)

    contestant = Contestant("a, b=1", recording, "peers", 1, (CLEAN,), (4,))
    runner.run(contestant)
    runner.run(replace(contestant, counts=(4, 6)))
    assert requests == [4, 6]
    replace(runner, scale=2).run(contestant)
    assert requests == [4, 6, 4]
    assert runner.results(contestant)["count"].tolist() == [4]
    runner.forget(contestant)
    assert runner.results(contestant).empty


def test_a_cache_of_other_images_is_refused(runner):
    with pytest.raises(InputError, match="results for other images"):
        replace(runner, scored=runner.tuning)


def curve(counts, factor=1.0):
    return pd.DataFrame({"image": "a", "count": counts, "UE": factor / np.sqrt(counts)})


def test_a_peer_is_compared_at_the_count_it_achieved():
    ours = curve([200, 400, 600])
    assert ratio_at_equal_count(ours, curve([150, 260, 700], 2), "UE") == pytest.approx(0.5)
    assert math.isnan(ratio_at_equal_count(ours, curve([1, 3, 300]), "UE"))


def test_only_shared_images_are_compared():
    results = pd.DataFrame(
        {"contestant": [DEFAULT.name, DEFAULT.name, FAST_SLIC.name], "image": ["a", "b", "b"]}
    )
    assert runs_of(results, [DEFAULT, FAST_SLIC]).image.tolist() == ["b", "b"]


def test_a_missing_peer_names_what_to_install():
    with pytest.raises(InputError, match="Install some-peer"):
        require("benchmarks.accuracy.no_such_peer", "some-peer")


@pytest.fixture
def arguments(flat_bsds, tmp_path, monkeypatch):
    """Leave two contestants in the command, which segment alike."""
    pair = [replace(each, segment=blocks, images=1) for each in (DEFAULT, FAST_SLIC)]
    monkeypatch.setattr(command, "EVERYONE", pair)
    return [str(flat_bsds), "--output", str(tmp_path)]


def test_the_command_adds_to_earlier_results(arguments, tmp_path, monkeypatch):
    monkeypatch.setattr(command, "write_plots", lambda results, folder: None)
    command.main([*arguments, "--only", "peers"])
    assert set(pd.read_csv(tmp_path / "results.csv").contestant) == {"fast-slic"}
    command.main([*arguments, "--only", "default"])
    tables = (tmp_path / "accuracy.md").read_text(encoding="utf-8")
    assert "| fast-slic | 1 |" + " 1.00 |" * len(EVERY) in tables


def test_the_command_draws_plots(arguments, tmp_path):
    pytest.importorskip("matplotlib")
    command.main(arguments)
    assert len(list(tmp_path.glob("noise*.png"))) == 4
    with Image.open(tmp_path / "noise-0.3.png") as plot:
        assert len(plot.getcolors()) > 2


def test_the_command_reports_a_wrong_folder(tmp_path):
    with pytest.raises(SystemExit, match="holds no data set"):
        command.main([str(tmp_path)])
