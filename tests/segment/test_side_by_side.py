"""Small frames are segmented on several threads, with the results of one."""

import threading

import dask
import dask.array as da
import numpy as np
import pytest

from napari_fuzzyslic import segment_image
from napari_fuzzyslic._segment.segment_image import SegmentationJob
from napari_fuzzyslic._tiling.side_by_side import SideBySide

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
    threads = SideBySide(2)
    results = threads.in_order(taken.append(n) or (lambda _, n=n: n) for n in range(99))
    assert [next(results)(print) for _ in range(3)] == [0, 1, 2]
    threads.close()
    assert len(taken) == 7


def test_frames_under_way_report_their_progress_and_are_cancelled(monkeypatch):
    finished = []

    def slow(*arguments):
        for _ in range(6000):
            arguments[-1](0.5, "halfway")
            threading.Event().wait(0.01)
        finished.append(True)

    def cancel(fraction, stage):
        if stage == "halfway":
            raise KeyboardInterrupt

    monkeypatch.setattr(SegmentationJob, "_frame", slow)
    with pytest.raises(KeyboardInterrupt):
        segment_image(FILM[:2], 7, axes="TYX", workers=2, progress=cancel)
    assert not finished
    assert not any("fuzzyslic-frame" in thread.name for thread in threading.enumerate())


def test_the_synchronous_scheduler_reads_on_the_calling_thread():
    readers = set()
    film = da.from_array(FILM, (1, -1, -1))
    film = film.map_blocks(lambda block: readers.add(threading.get_ident()) or block, dtype=float)
    with dask.config.set(scheduler="synchronous"):
        segment_image(film, 7, axes="TYX", workers=2)
    assert readers == {threading.get_ident()}


def test_the_result_has_all_the_threads_for_later_work():
    result = segment_image(FILM, 7, axes="TYX", workers=4)
    assert result._workers == result.frames[0]._regions.runner.workers == 4
