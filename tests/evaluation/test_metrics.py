"""Each metric on cases that can be worked out on paper."""

import math
import tracemalloc

import numpy as np
import pytest

from napari_fuzzyslic import evaluation as ev

# Superpixel 1 lies in region 0. Superpixel 2 splits 3:1. Superpixel 3 splits 2:1:1.
LABELS = np.array([[1, 1, 2, 2, 3, 3], [1, 1, 2, 2, 3, 3]])
TRUTH = np.array([[0, 0, 0, 0, 5, 6], [0, 0, 0, 5, 5, 7]])
EXPECTED = {
    "count": 3,
    "ASA": (4 + 3 + 2) / 12,
    "UE": (4 + 4) / 12,
    "UE_NP": ((1 + 1) + (2 + 1 + 1)) / 12,
    "BR": 1,
    "CD": 4 / 12,
    "CDBR": 4 / 12,
    "GR": 1,
}


@pytest.mark.parametrize(
    ("key", "metric"),
    [
        ("ASA", ev.achievable_segmentation_accuracy),
        ("UE", ev.undersegmentation_error),
        ("UE_NP", ev.neubert_protzel_error),
        ("BR", ev.boundary_recall),
        ("CDBR", ev.contour_density_over_recall),
    ],
)
def test_metric_in_a_plane_and_in_a_volume(key, metric):
    assert metric(LABELS, TRUTH) == pytest.approx(EXPECTED[key])
    assert metric(np.stack([LABELS] * 3), np.stack([TRUTH] * 3)) == pytest.approx(EXPECTED[key])


@pytest.mark.parametrize(
    "renumber",
    [
        lambda ids: ids,
        lambda ids: ids * -(2**59),
        lambda ids: ids.astype(np.uint64) + np.uint64(2**63),
        lambda ids: np.asfortranarray(ids * 36, dtype=np.uint8),
    ],
)
def test_evaluate_whatever_the_ids(renumber):
    assert ev.evaluate(renumber(LABELS), renumber(TRUTH)) == pytest.approx(EXPECTED)


def test_a_volume_has_boundaries_between_planes_and_no_regularity():
    labels = np.repeat([1, 2], 8).reshape(4, 2, 2)
    assert ev.contour_density(labels) == 1 / 4
    assert set(EXPECTED) - set(ev.evaluate(labels, labels)) == {"GR"}


def test_recall_measures_euclidean_distance():
    labels, truth = np.ones((2, 7, 7), int)
    labels[0, 0] = 2  # The only boundary pixel is (0, 0).
    truth[2, 1] = 2  # The boundary pixels are (1, 1), (2, 0) and (2, 1).
    recalls = [ev.boundary_recall(labels, truth, tolerance=t) for t in (0, 1.5, 2, 2.3)]
    assert recalls == pytest.approx([0, 1 / 3, 2 / 3, 1])
    assert ev.contour_density_over_recall(labels, truth) == pytest.approx(1 / 49 / (2 / 3))


def test_without_boundaries():
    whole = np.ones_like(LABELS)
    assert ev.boundary_recall(LABELS, whole) == 1
    assert ev.boundary_recall(whole, TRUTH) == 0
    assert ev.contour_density_over_recall(whole, TRUTH) == math.inf


def test_label_zero_and_the_mask_leave_pixels_out():
    truth = np.pad(TRUTH, 2, constant_values=9)
    labels = np.pad(LABELS, 2)
    assert ev.evaluate(labels, truth) == pytest.approx(EXPECTED)
    spread = np.pad(LABELS, 2, mode="edge")
    assert ev.evaluate(spread, truth, mask=labels > 0) == pytest.approx(EXPECTED)


def test_several_truths_are_averaged():
    scores = ev.evaluate(LABELS, TRUTH, LABELS)
    assert scores["ASA"] == pytest.approx((EXPECTED["ASA"] + 1) / 2)
    assert scores["UE"] == pytest.approx(EXPECTED["UE"] / 2)


def test_memory_does_not_grow_with_superpixels_times_regions():
    labels = np.arange(1, 200 * 200 + 1).reshape(200, 200)
    tracemalloc.start()
    try:
        scores = ev.evaluate(labels, labels.T)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert scores["ASA"] == 1
    assert peak < 1000 * labels.size


def test_count_variance():
    assert ev.count_variance([400, 400, 400]) == 0
    assert ev.count_variance([397, 400, 403]) == 6


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: ev.evaluate(LABELS / 1, TRUTH), TypeError, r"labels.astype\(int\)"),
        (lambda: ev.evaluate(LABELS, TRUTH / 1), TypeError, r"truth.astype\(int\)"),
        (lambda: ev.evaluate(LABELS, TRUTH.T), ValueError, r"truth has shape \(6, 2\)"),
        (lambda: ev.evaluate(LABELS, TRUTH, mask=[True]), ValueError, "mask has shape"),
        (lambda: ev.evaluate(LABELS[0], TRUTH[0]), ValueError, "2-D or 3-D"),
        (lambda: ev.evaluate(LABELS * 0, TRUTH), ValueError, "nothing to score"),
        (lambda: ev.evaluate(LABELS, TRUTH, tolerance=-1), ValueError, "tolerance is -1"),
        (lambda: ev.global_regularity(LABELS[None]), ValueError, "one plane"),
        (lambda: ev.count_variance(LABELS), ValueError, "one superpixel count per image"),
    ],
)
def test_bad_input_is_named(call, error, message):
    with pytest.raises(error, match=message):
        call()
