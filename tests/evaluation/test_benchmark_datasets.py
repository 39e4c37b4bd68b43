"""The accuracy benchmark reads each layout, and keeps tuning and scoring apart."""

import numpy as np
import pytest
from PIL import Image

from benchmarks.accuracy.datasets import InputError, open_splits


def test_flat_bsds(flat_bsds):
    for folder in (flat_bsds, flat_bsds.parent):
        scored, tuning = open_splits(folder)
        assert (sorted(scored.names), tuning.names) == (["1", "2"], ("3",))
    photo = scored.read("1")
    assert (photo.image.shape, photo.image.dtype) == ((48, 60, 3), np.uint8)
    assert [np.unique(truth).tolist() for truth in photo.truths] == [[1, 2], [2, 4]]
    assert photo.centre(10).truths[0][0].tolist() == [1] * 2 + [2] * 8


@pytest.mark.parametrize("given", ["BSR", "BSR/BSDS500", "BSR/BSDS500/data"])
def test_official_bsds(tmp_path, write_bsds, given):
    root = tmp_path / "BSR/BSDS500/data"
    for part in ("train", "val", "test"):
        write_bsds(root / "images" / part, root / "groundTruth" / part, [part])
    scored, tuning = open_splits(tmp_path / given)
    assert (scored.names, tuning.names) == (("val",), ("train",))
    assert len(scored.read("val").truths) == 2


def test_voc_reads_palette_indices_and_shares_out_the_void(tmp_path):
    for folder in ("ImageSets/Segmentation", "JPEGImages", "SegmentationObject"):
        (tmp_path / folder).mkdir(parents=True)
    annotations = {"val": [[0, 255, 255, 2, 2]], "train": [[0, 0, 1, 1, 1]]}
    for part, objects in annotations.items():
        (tmp_path / f"ImageSets/Segmentation/{part}.txt").write_text(f"{part}_1\n")
        Image.new("RGB", (5, 1)).save(tmp_path / f"JPEGImages/{part}_1.jpg")
        indexed = Image.fromarray(np.array(objects, np.uint8))
        indexed.putpalette(bytes(reversed(range(256))) * 3)
        indexed.save(tmp_path / f"SegmentationObject/{part}_1.png")
    scored, tuning = open_splits(tmp_path)
    assert scored.read(*scored.names).truths[0].tolist() == [[0, 0, 2, 2, 2]]
    assert tuning.read(*tuning.names).truths[0].tolist() == annotations["train"]


def test_tuning_on_scored_images_is_refused(flat_bsds):
    with pytest.raises(InputError, match="both tuned on and scored"):
        open_splits(flat_bsds, flat_bsds)
    with pytest.raises(InputError, match="both tuned on and scored"):
        open_splits(flat_bsds.parent / "train")


def test_missing_and_broken_files_are_named(flat_bsds):
    with pytest.raises(InputError, match="holds no data set"):
        open_splits(flat_bsds / "absent")
    with pytest.raises(InputError, match="no images to tune on"):
        open_splits(flat_bsds, flat_bsds / "absent")
    scored, _ = open_splits(flat_bsds)
    (flat_bsds / "1.mat").write_bytes(b"")
    with pytest.raises(InputError, match=r"1\.mat"):
        scored.read("1")
    Image.new("RGB", (5, 5)).save(flat_bsds / "2.jpg")
    with pytest.raises(InputError, match="does not match"):
        scored.read("2")
