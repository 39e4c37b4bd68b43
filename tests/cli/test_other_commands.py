import json

import numpy as np
import PIL.Image
import pytest
import tifffile

from napari_fuzzyslic.evaluation import evaluate


def test_info_shows_the_reading(run, save):
    save(shape=(2, 3, 40, 48), axes="TZYX")
    text = run("info in.tif").out
    assert "2 x 0.5 x 0.5 micrometer" in text
    assert "ZYX, in each of 2 frames" in text
    facts = json.loads(run("info in.tif --json --axes TCYX").out)
    assert (facts["axes"], facts["shape"], facts["spacing"]) == ("TYXC", [2, 40, 48, 3], [0.5, 0.5])


@pytest.mark.parametrize("name", ["floats.tif", "colours.png", "palette.png"])
def test_evaluate_takes_truth_as_people_save_it(run, name):
    labels, truth = np.indices((12, 12), np.uint8).sum(axis=0, dtype=np.uint8) // np.array(
        [[[5]], [[7]]], np.uint8
    )
    np.save("labels.npy", labels + 1)
    tifffile.imwrite("floats.tif", truth.astype(np.float32))
    picture = PIL.Image.fromarray(truth)
    picture.putpalette([0, 0, 0, 200, 0, 0, 0, 200, 0, 0, 0, 200])
    picture.save("palette.png"), picture.convert("RGB").save("colours.png")
    expected = evaluate(labels + 1, truth)
    assert json.loads(run(f"evaluate labels.npy {name} --json").out) == pytest.approx(expected)
    rows = dict(line.split() for line in run(f"evaluate labels.npy {name}").out.splitlines())
    assert {key: float(value) for key, value in rows.items()} == pytest.approx(expected, 1e-5)


def test_evaluate_scores_frames_separately(run, save):
    save(shape=(2, 40, 48), axes="TYX")
    run("segment in.tif out.tif -n 5")
    scores = json.loads(run("evaluate out.tif out.tif --json").out)
    assert (scores["count"], scores["ASA"], "GR" in scores) == (5, 1, True)


def test_evaluate_refuses_what_cannot_be_truth(run, save):
    save(), np.save("small.npy", np.ones((3, 3), int)), np.save("image.npy", np.full((40, 48), 0.5))
    assert "must be the same" in run("evaluate in.tif small.npy", 1).err
    assert "whole numbers" in run("evaluate in.tif image.npy", 1).err


def test_evaluate_leaves_out_what_has_no_truth(run):
    np.save("labels.npy", [[1, 1, 2, 2, 3, 3]] * 2)
    np.save("truth.npy", [[0, 0, 7, np.nan, np.nan, np.nan]] * 2)
    scores = json.loads(run("evaluate labels.npy truth.npy --json").out)
    assert (scores["count"], scores["ASA"]) == (2, 1)
