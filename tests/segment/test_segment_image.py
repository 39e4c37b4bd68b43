import gc
import pickle
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from napari_fuzzyslic import fuzzy_slic, onion_peel, segment, segment_image
from napari_fuzzyslic._segment import frames
from napari_fuzzyslic._segment.labelled import LabelledImage
from napari_fuzzyslic._segment.segment_image import peel_image
from napari_fuzzyslic._utils.errors import NoValidPixelError, TooManyIslandsError
from napari_fuzzyslic.io import Image

AS_FILM = {"channel_axis": -1, "spacing": (2, 0.5, 0.5)}


def test_each_frame_is_what_segment_gives(film, lazy):
    result = segment_image(film, 7, lazy=lazy)
    assert isinstance(result.labels, np.ndarray) != lazy
    assert (result.frame_shape, result.counts, len(result.frames)) == ((3,), (7, 7, 7), 3)
    table, merged = result.features(), result.merge_to(3)
    for t, pixels in enumerate(film.pixels):
        alone = segment(pixels, 7, **AS_FILM)
        assert_array_equal(np.asarray(result.labels[t]), alone.labels, strict=True)
        assert_array_equal(result.frames[t].labels, alone.labels)
        assert_array_equal(result.confidence[t], alone.confidence)
        assert_array_equal(merged.labels[t], alone.merge_to(3).labels)
        rows = table[table["t"] == t].drop(columns="t").reset_index(drop=True)
        pd.testing.assert_frame_equal(rows, alone.features(["DAPI", "GFP"]))
    assert merged.merge_to(5).settings == result.settings | {"merge_to": 3}


def test_numbering_can_continue_past_a_blank_frame(film, lazy, caplog):
    film.pixels[1, 0] = film.pixels[:, :, :5] = np.nan
    result = segment_image(film, 4, per_slice=True, numbering="continue", lazy=lazy)
    labels, table = np.asarray(result.labels), result.features()
    assert labels.max(axis=(2, 3)).tolist() == [[4, 8], [0, 12], [16, 20]]
    assert_array_equal(labels > 0, np.isfinite(film.pixels[..., 0]))
    assert (result.counts, result.frames[2]) == ((4, 4, 0, 4, 4, 4), None)
    assert (list(table.columns[:3]), list(table["label"])) == (["t", "z", "label"], [*range(1, 21)])
    assert_array_equal(table["size"], np.bincount(labels.ravel())[1:])
    assert "t=1 z=0: no pixel is valid" in caplog.text


def test_errors_name_their_frame(film):
    mask = np.ones(film.label_shape, bool)
    mask[2, ..., ::2] = False
    with pytest.raises(TooManyIslandsError, match=r"^t=2: the valid pixels form 24"):
        segment_image(film, 5, mask=mask)
    with pytest.raises(NoValidPixelError, match=r"^the image has no valid pixel"):
        segment_image(film, 5, mask=np.zeros((40, 48)))


@pytest.mark.parametrize("size", [4, "4", "4um", "4000 nm", "8px"])
def test_size_in_any_unit(film, size):
    result = segment_image(film, size=size, per_slice=True)
    assert (set(result.counts), result.settings["size"]) == ({30}, pytest.approx(4))


def test_spacing_overrules_the_image(film):
    assert segment_image(film, 2, spacing="300,100,100nm").image.unit == "nanometer"
    assert segment_image(film, 2, spacing=(1, 3), per_slice=True).image.spacing == (2, 1, 3)


def test_channels_are_chosen_with_their_fill(film):
    film.pixels[:, :, :9, :, 1] = -1
    result = segment_image(replace(film, nodata=(None, -1)), 5, channels=["GFP"])
    assert result.image.channel_names == ("GFP",)
    assert_array_equal(result.labels > 0, film.pixels[..., 1] >= 0)


def test_a_fill_in_one_band_is_neither_a_hole_nor_a_value(film, lazy):
    film.pixels[:, :, :9, :, 1] = -9999
    result = segment_image(film, 5, nodata=-9999, lazy=lazy)
    assert np.asarray(result.labels).all()
    assert result.features()["mean_GFP"].min() > 0
    assert result.settings["nodata"] == -9999


def test_window_and_missing_reach_the_method_and_the_record(film):
    film.pixels[:, :, :9, :, 1] = np.nan
    options = {"window": [[0.2, 0.4], None], "missing": "all"}
    result = segment_image(film, 9, **options)
    assert_array_equal(result.labels[0], fuzzy_slic(film.pixels[0], 9, **AS_FILM, **options))
    assert result.labels.all()
    assert result.settings.items() >= options.items()


def test_an_automatic_mask_adds_to_the_images_own(caplog):
    rng = np.random.default_rng(0)
    pixels = rng.normal(10, 1, (200, 240))
    pixels[60:140, 80:160] += np.kron(rng.uniform(60, 200, (8, 8)), np.ones((10, 10)))
    valid = np.indices(pixels.shape)[0] < 120
    result = segment_image(Image(pixels, "YX", valid=valid), 20, mask="auto")
    assert (result.labels[65:110, 85:155] > 0).all()
    assert not result.labels[120:].any()
    assert not result.labels[:40].any()
    assert (result.settings["mask"], "%" in caplog.text) == ("auto", True)


def test_what_is_found_in_many_frames_is_told_once(film, lazy, caplog):
    film.pixels[1:, ..., 1] = np.nan
    segment_image(film, 3, mask="auto", lazy=lazy).merge_to(2)
    told = caplog.messages
    assert told[1:] == ["t=1, t=2: channel 'GFP' has no value, and is passed over"]
    assert "automatic mask" in told[0]


def test_a_result_can_come_back_from_another_process(film):
    result = pickle.loads(pickle.dumps(segment_image(film, 5).merge_to(4)))
    assert (result.merge_to(2).counts, len(result.features())) == ((2, 2, 2), 12)


def test_complex_pixels_count_by_their_amplitude(film):
    plane = film.pixels[0, 0, ..., 0]
    assert_array_equal(segment_image(plane * 1j, 5).labels, fuzzy_slic(plane, 5))


def test_a_bare_array_takes_axes(film):
    stored = np.moveaxis(film.pixels[0, 0], -1, 0)
    expected = fuzzy_slic(stored, 6, channel_axis=0)
    assert_array_equal(segment_image(stored, 6, axes="CYX").labels, expected)
    assert segment_image(stored, 6, axes="TYX").counts == (6, 6)


def test_progress_rises_to_one_end_and_can_cancel(film, lazy):
    seen = []
    segment_image(film, 5, lazy=lazy, progress=lambda *report: seen.append(report))
    fractions, stages = zip(*seen, strict=True)
    assert list(fractions) == sorted(fractions)
    assert (seen[-1], stages.count("done")) == ((1, "done"), 1)

    def cancel(fraction, stage):
        if fraction > 0.5:
            raise InterruptedError

    with pytest.raises(InterruptedError):
        segment_image(film, 5, lazy=lazy, progress=cancel)


def test_a_long_series_is_kept_on_disk_while_its_labels_live(film, monkeypatch):
    monkeypatch.setattr(frames, "IN_MEMORY", 8000)
    monkeypatch.setattr(tempfile, "tempdir", str(Path.cwd()))
    labels = segment_image(film, 5, lazy=True).labels
    gc.collect()
    assert (len(list(Path().iterdir())), labels.max().compute()) == (1, 5)
    del labels
    gc.collect()
    assert not list(Path().iterdir())


def test_another_image_is_measured_in_every_frame(film, lazy):
    result = segment_image(film, 3, lazy=lazy)
    height = np.indices((40, 48))[0] * 1.0
    np.save("height.npy", height)
    for other in ("height.npy", height, np.stack([height] * 5), Image(height, "YX")):
        table = result.features(of=other)
        assert_allclose(table["mean_0"], table["centroid_y"])
    with pytest.raises(ValueError, match="resample"):
        result.features(of=Image(height[1:], "YX"))


def test_scale_and_offset_are_applied_on_request(film):
    result = segment_image(replace(film, scales=(2, 1), offsets=(-1, 0)), 3)
    stored, scaled = (result.features(scaled=flag)["mean_DAPI"] for flag in (False, True))
    assert_allclose(scaled, 2 * stored - 1)


def test_labels_are_peeled_frame_by_frame(film, lazy):
    given = segment_image(film, 12).labels
    peeled = np.asarray(peel_image(film, given, 4, lazy=lazy).labels)
    for t, pixels in enumerate(film.pixels):
        assert_array_equal(peeled[t], onion_peel(given[t], pixels, 4, **AS_FILM))


def test_labels_from_elsewhere_keep_their_numbers(film):
    labels = np.zeros(film.label_shape, np.uint16)
    labels[1, :, :4], labels[1, :, 30:] = 70, 3
    table = LabelledImage(film, labels).features()
    assert table[["t", "label", "size"]].to_numpy().tolist() == [[1, 3, 960], [1, 70, 384]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"size": "5 parsecs"}, "size.*not a unit"),
        ({"size": "0.1um"}, "less than a pixel"),
        ({"size": -1}, "size is -1"),
        ({"size": 3, "n_segments": 3}, "both given"),
        ({"compactnes": 3}, "did you mean compactness"),
        ({"channel_axis": 0}, "axes="),
        ({"channels": ["RFP"]}, "DAPI, GFP"),
        ({"numbering": "on"}, "'restart' or 'continue'"),
        ({"per_slice": "z"}, "True or False"),
        ({"rgb": True}, "three channels"),
        ({"spacing": (1, 2)}, "each of ZYX"),
        ({"spacing": (0, 1, 1)}, "spacing is 0"),
        ({"level": 1}, "no meaning for an io.Image"),
        ({"nodata": "none"}, "give a number"),
        ({"window": (3, 1)}, "lower value first"),
        ({"source": {}}, "source is a dict"),
        ({"source": np.ones((9, 9)), "size": "5um"}, "how large a pixel is"),
    ],
)
def test_bad_arguments_name_the_remedy(film, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        segment_image(**{"source": film, **options})
