"""A frame that is classified in blocks gets the map that it would get whole."""

import dask.array as da
import numpy as np
import pytest
from helpers import scene as cells

from napari_fuzzyslic import Classifier, io, segment_image
from napari_fuzzyslic.images.segmenting import Job
from napari_fuzzyslic.learning import blocks, scene
from napari_fuzzyslic.tiling import survey
from napari_fuzzyslic.tiling.runner import Window


def quiet(fraction, stage):
    pass


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(scene, "_PIXELS", {2: 200**2, 3: 48**3})
    monkeypatch.setattr(blocks, "WHOLE", 0)


def uneven(shape):
    """Noisy cells on the left, and nearly nothing on the right."""
    pixels, truth = cells(shape, 2, noise=0.15, cells=60)
    pixels[..., shape[-1] * 5 // 9 :, :] *= 0.1
    return io.Image(pixels, "ZYXC"[-pixels.ndim :]), 1 + truth % 3


def whole_frame(segmenter):
    """The superpixels that one window over all blocks gets."""
    runner, windows = segmenter.calibrated(0, quiet)
    box = tuple(slice(0, n) for n in runner.plan.shape)
    return windows.segment(Window(runner.source, box, box, runner.validity))


@pytest.mark.parametrize(
    ("shape", "settings"),
    [
        ((400, 410), {"size": 5.5}),
        ((400, 410), {"size": 14.5}),
        ((400, 410), {"size": 5.5, "method": "paper"}),
        ((130, 500), {"size": 2.2}),
        ((24, 70, 140), {"size": 4}),
    ],
)
def test_a_block_has_the_superpixels_of_the_whole_frame(shape, settings):
    segmenter = blocks.BlockSegmenter(Job.of(uneven(shape)[0], None, False, **settings))
    whole = whole_frame(segmenter).labels
    wanted = whole.size / settings["size"] ** len(shape)
    assert 0.8 < whole.max() / wanted < 1.1
    assert len(segmenter.blocks) > 1
    for number, block in enumerate(segmenter.blocks):
        own = segmenter.superpixels(number, quiet).labels[block.inner]
        borders = [np.diff(labels) != 0 for labels in (own, whole[block.core])]
        assert np.mean(np.not_equal(*borders)) < 0.02


def test_no_block_shows_in_the_class_map():
    image, classes = uneven((400, 410))
    strokes = classes * (np.arange(410) % 25 == 0)
    classifier = Classifier.train(segment_image(image, size=5.5), strokes)
    segmenter = blocks.BlockSegmenter(Job.of(image, None, False, size=5.5))
    differs = classifier.apply(image).image != classifier.predict(whole_frame(segmenter)).image
    _, row, column = segmenter.plan.tile
    assert differs[row - 1 : row + 1].mean() < 0.01
    assert differs[:, column - 1 : column + 1].mean() < 0.01


@pytest.mark.parametrize(("blank", "all_read"), [(0, False), (850, True)])
def test_calibration_reads_blocks_until_it_has_seen_structure(monkeypatch, blank, all_read):
    monkeypatch.setattr(scene, "_PIXELS", {2: 64**2})
    monkeypatch.setattr(survey, "_SAMPLED_TILES", 8)
    monkeypatch.setattr(survey, "_SAMPLED_STRUCTURE", 100)
    pixels, read = np.tile(cells((64, 64), noise=0.02, cells=40)[0], (4, 14)), set()
    pixels[:, :blank] = 0

    def spy(block, block_id=None):
        read.add(block_id)
        return block

    lazy = da.from_array(pixels, 64).map_blocks(spy, meta=pixels[:0, :0])
    blocks.BlockSegmenter(Job.of(io.Image(lazy, "YX"), None, False, size=5.5)).calibrated(0, quiet)
    assert (len(read) == lazy.npartitions) == all_read


def test_a_gap_that_calibration_did_not_meet_gets_a_class(land, monkeypatch):
    monkeypatch.setattr(scene, "_PIXELS", {2: 32**2})
    monkeypatch.setattr(survey, "_SAMPLED_TILES", 1)
    monkeypatch.setattr(survey, "_SAMPLED_STRUCTURE", 0)
    image = land.like(land.classes, nodata=(0, 0))
    image.pixels[70:80, 70:80, 0] = 0
    assert land.classifier.apply(image).image.all()
