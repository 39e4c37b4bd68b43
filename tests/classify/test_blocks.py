"""A frame that is classified in blocks gets the map that it would get whole."""

import numpy as np
import pytest
from helpers import scene as cells
from helpers import spied_on

from napari_fuzzyslic import Classifier, io, segment_image
from napari_fuzzyslic._classify import blocks, feature_cache
from napari_fuzzyslic._segment.labelled import LabelledImage
from napari_fuzzyslic._segment.segment_image import SegmentationJob
from napari_fuzzyslic._tiling.runner import OverlappingTile


def quiet(fraction, stage):
    pass


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(feature_cache, "_PIXELS", {2: 200**2, 3: 48**3})
    monkeypatch.setattr(blocks, "SINGLE_BLOCK_PIXELS", 0)


def uneven(shape):
    """Noisy cells on the left, and nearly nothing on the right."""
    pixels, truth = cells(shape, 2, noise=0.15, cells=60)
    pixels[..., shape[-1] * 5 // 9 :, :] *= 0.1
    return io.Image(pixels, "ZYXC"[-pixels.ndim :]), 1 + truth % 3


def whole_frame(segmenter):
    """The superpixels that one tile over all blocks gets."""
    runner, calibrated = segmenter.calibrated(0, quiet)
    box = tuple(slice(0, n) for n in runner.grid.shape)
    return calibrated.segment(OverlappingTile(runner.source, box, box, runner.validity))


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
    segmenter = blocks.BlockSegmenter(SegmentationJob.of(uneven(shape)[0], None, False, **settings))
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
    segmenter = blocks.BlockSegmenter(SegmentationJob.of(image, None, False, size=5.5))
    differs = classifier.apply(image).image != classifier.predict(whole_frame(segmenter)).image
    _, row, column = segmenter.grid.tile
    assert differs[row - 1 : row + 1].mean() < 0.01
    assert differs[:, column - 1 : column + 1].mean() < 0.01


@pytest.mark.parametrize("corner", [10, 400, 790])
def test_one_bright_object_is_calibrated_for_wherever_it_lies(monkeypatch, corner):
    monkeypatch.setattr(feature_cache, "_PIXELS", {2: 64**2})
    pixels = np.tile(6 + cells((64, 64), noise=0.05)[0], (13, 13))
    pixels[corner : corner + 40, 330:370] = 60 + 30 * (np.arange(40) % 20 < 10)
    segmenter = blocks.BlockSegmenter(
        SegmentationJob.of(io.Image(pixels, "YX"), None, False, size=5.5)
    )
    curves = segmenter.calibrated(0, quiet)[1].stats.calibration.curves
    assert np.ptp(curves(np.array([[60.0, 90.0]]))) > 0.1


def test_a_cancelled_calibration_resumes(monkeypatch):
    monkeypatch.setattr(feature_cache, "_PIXELS", {2: 64**2})
    pixels = cells((512, 512), noise=0.05)[0]
    lazy, read = spied_on(pixels, 64)
    resumed, fresh = (
        blocks.BlockSegmenter(SegmentationJob.of(io.Image(each, "YX"), None, False, size=5.5))
        for each in (lazy, pixels)
    )
    with pytest.raises(ZeroDivisionError):
        resumed.calibrated(0, lambda done, _: 1 / (done < 0.7))
    read.clear()
    labels = resumed.superpixels(9, quiet).labels
    assert len(read) < lazy.npartitions
    np.testing.assert_array_equal(labels, fresh.superpixels(9, quiet).labels)


def test_training_reads_the_labels_only_near_strokes(monkeypatch):
    monkeypatch.setattr(feature_cache, "_PIXELS", {2: 64**2})
    pixels, strokes = cells((384, 384), noise=0.05)[0], np.zeros((384, 384), np.uint8)
    strokes[10, 5:30], strokes[40, 5:30] = 1, 2
    labels, read = spied_on(segment_image(pixels, size=5.5).labels, 64)
    Classifier.train(LabelledImage(io.Image(pixels, "YX"), labels), strokes)
    assert set(read) == {(0, 0), (0, 1), (1, 0), (1, 1)}
