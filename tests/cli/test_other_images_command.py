"""What ``classify`` says of images unlike the training's, and that its remedies work."""

import json
from pathlib import Path

import numpy as np
import pytest
import tifffile

from napari_fuzzyslic import io
from napari_fuzzyslic._classify import blocks, feature_cache

CLASSES = 1 + (np.indices((60, 90))[1] // 30 == 1)


def write(name, gains, axes):
    """Save planes whose bright middle third has these gains, beside a column of fill."""
    planes = np.random.default_rng(0).poisson(np.multiply.outer(gains, 400 * CLASSES - 300))
    planes[..., :3] = 0
    tifffile.imwrite(name, planes.astype(np.uint16), ome=True, metadata={"axes": axes})


def is_right(name):
    return np.mean(io.read_image(name).pixels == CLASSES * (np.arange(90) >= 3)) > 0.99


@pytest.fixture
def strokes(run):
    tifffile.imwrite("strokes.tif", (CLASSES * (np.arange(60) == 30)[:, None]).astype(np.uint8))


def test_a_fading_stack_takes_the_flags_that_are_advised(run, strokes):
    write("a.tif", 1, "YX")
    write("stack.tif", [1, 1, 0.3], "ZYX")
    run("train a.tif m.json --strokes strokes.tif --nodata 0")
    assert "with --per-slice" in run("classify m.json stack.tif b.tif", 1).err
    said = run("classify m.json stack.tif b.tif --per-slice -q").err
    assert "at z=2, so its classes may be wrong; apply it with --normalize" in said
    assert not run("classify m.json stack.tif c.tif --per-slice --normalize -q").err
    assert is_right("c.tif")


def test_the_channels_and_nodata_of_train_are_used_again(run, strokes):
    write("a.tif", [0.1, 5, 1], "CYX")
    said = run("train a.tif m.json --strokes strokes.tif --channels 2,0 --nodata 0").err
    assert "2: taught from 30 pixels, " in said
    assert not run("classify m.json a.tif b.tif -q").err
    assert is_right("b.tif")


@pytest.mark.parametrize("spell", [str.lower, str.upper])
def test_train_finds_channels_that_were_chosen_by_index_in_later_images_by_name(run, spell):
    planes = np.random.default_rng(0).poisson([400 * CLASSES - 300, 0 * CLASSES + 50, 9 * CLASSES])
    for value, order in ((1, [0, 1, 2]), (2, [2, 1, 0])):
        names = [(spell if value == 2 else str)(("dna", "actin", "tub")[n]) for n in order]
        metadata = {"axes": "CYX", "Channel": {"Name": names}}
        tifffile.imwrite(f"{value}.tif", planes[order].astype("u2"), ome=True, metadata=metadata)
        painted = (value == CLASSES) * (np.arange(60) == 30)[:, None] * value
        tifffile.imwrite(f"{value}_strokes.tif", painted.astype(np.uint8))
    run("train 1.tif 2.tif m.json --strokes 1_strokes.tif 2_strokes.tif --channels 0,1")
    assert not run("classify m.json 1.tif b.tif -q").err
    assert np.mean(io.read_image("b.tif").pixels == CLASSES) > 0.99
    metadata["Channel"]["Name"] = ["x", "y", "z"]
    tifffile.imwrite("2.tif", planes.astype("u2"), ome=True, metadata=metadata)
    said = run("train 1.tif 2.tif n.json --strokes 1_strokes.tif 2_strokes.tif --channels 0,1").err
    assert "2.tif lacks some of the first image's channels (dna, actin)" in said


@pytest.mark.parametrize("in_blocks", [False, True])
def test_train_resamples_an_image_of_finer_pixels(run, monkeypatch, in_blocks):
    if in_blocks:
        monkeypatch.setattr(feature_cache, "_PIXELS", {2: 64**2})
        monkeypatch.setattr(blocks, "SINGLE_BLOCK_PIXELS", 0)
    for value, step, unit in ((1, 1, "µm"), (2, 500, "nm")):
        classes = CLASSES.repeat(value, 0).repeat(value, 1)
        pixels = np.random.default_rng(0).normal(400 * classes, 20 * value).astype(np.uint16)
        sizes = {f"PhysicalSize{a}{k}": v for a in "XY" for k, v in (("", step), ("Unit", unit))}
        tifffile.imwrite(f"{value}.tif", pixels, ome=True, metadata=sizes)
        painted = (classes == value) * (np.arange(len(classes)) == 30)[:, None] * value
        tifffile.imwrite(f"{value}_strokes.tif", painted.astype(np.uint8))
    said = run("train 2.tif 1.tif m.json --strokes 2_strokes.tif 1_strokes.tif", 1).err
    assert "largest pixels first" in said
    said = run("train 1.tif 2.tif m.json --strokes 1_strokes.tif 2_strokes.tif").err
    assert "2: taught from 60 pixels" in said
    assert 20 < json.loads(Path("m.json").read_text("utf-8"))["pixels"] < 45
    for name, classes in (("1", CLASSES), ("2", CLASSES.repeat(2, 0).repeat(2, 1))):
        assert not run(f"classify m.json {name}.tif out{name}.tif -q").err
        assert np.mean(io.read_image(f"out{name}.tif").pixels == classes) > 0.98


def test_train_finds_a_channel_among_names_that_repeat(run):
    planes = np.random.default_rng(0).poisson([400 * CLASSES - 300, 0 * CLASSES + 50, 9 * CLASSES])
    for value, order in ((1, [0, 1, 2]), (2, [2, 1, 0])):
        metadata = {"axes": "CYX", "Channel": {"Name": [("dna", "af", "af")[n] for n in order]}}
        tifffile.imwrite(f"{value}.tif", planes[order].astype("u2"), ome=True, metadata=metadata)
        painted = (value == CLASSES) * (np.arange(60) == 30)[:, None] * value
        tifffile.imwrite(f"{value}_strokes.tif", painted.astype(np.uint8))
    said = run("train 1.tif 2.tif m.json --strokes 1_strokes.tif 2_strokes.tif --channels 0").err
    assert "lacks" not in said
    run("classify m.json 1.tif b.tif")
    assert np.mean(io.read_image("b.tif").pixels == CLASSES) > 0.99
