"""Small frames are segmented on several threads, with the results of one."""

import threading

import numpy as np
import pytest

from napari_fuzzyslic import segment_image
from napari_fuzzyslic._segment.segment_image import SegmentationJob
from napari_fuzzyslic._tiling import thread_pool

FILM = np.random.default_rng(0).random((30, 40, 50))
FILM[4] = np.nan


@pytest.mark.parametrize("numbering", ["restart", "continue"])
def test_the_labels_do_not_depend_on_the_threads(numbering):
    one, three = (
        segment_image(FILM, 7, axes="TYX", numbering=numbering, workers=n) for n in (1, 3)
    )
    assert one.counts == three.counts
    np.testing.assert_array_equal(one.labels, three.labels)


def test_frames_run_together_and_progress_stays_on_the_calling_thread(monkeypatch):
    meeting, alone, reporters = threading.Barrier(2), SegmentationJob._frame, set()

    def in_pairs(*arguments):
        meeting.wait(60)  # breaks unless two are under way
        return alone(*arguments)

    monkeypatch.setattr(SegmentationJob, "_frame", in_pairs)
    segment_image(
        FILM, 7, axes="TYX", workers=2, progress=lambda *_: reporters.add(threading.get_ident())
    )
    assert reporters == {threading.get_ident()}


def test_an_error_names_the_first_frame_that_has_it():
    film = FILM.copy()
    film[[9, 10], 1:] = np.nan
    with pytest.raises(ValueError, match=r"t ?=? ?9\b"):
        segment_image(film, 60, axes="TYX", workers=4)


def test_few_tasks_are_taken_ahead_and_closing_starts_no_more():
    taken = []
    results = thread_pool.in_order((taken.append(n) or (lambda n=n: n) for n in range(99)), 2)
    assert [next(results)() for _ in range(3)] == [0, 1, 2]
    results.close()
    assert len(taken) == 7
