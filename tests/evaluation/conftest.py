"""Tiny data sets for the accuracy benchmark."""

import numpy as np
import pytest
from PIL import Image
from scipy.io import savemat


@pytest.fixture
def write_bsds():
    """Return a function that writes images of two flat halves, with two annotations each."""

    def write(images, truths, names):
        halves = np.broadcast_to(1 + (np.arange(60) >= 27), (48, 60)).astype(np.uint16)
        cells = np.empty((1, 2), object)
        cells[0] = [{"Segmentation": halves * k, "Boundaries": halves * 0} for k in (1, 2)]
        images.mkdir(parents=True, exist_ok=True)
        truths.mkdir(parents=True, exist_ok=True)
        for name in names:
            Image.fromarray((halves * 85).astype(np.uint8)).save(images / f"{name}.jpg")
            savemat(truths / f"{name}.mat", {"groundTruth": cells})

    return write


@pytest.fixture
def flat_bsds(tmp_path, write_bsds):
    """Return a flat folder of two images, which has a sibling to tune on."""
    for part, names in (("val", ["1", "2"]), ("train", ["3"])):
        write_bsds(tmp_path / part, tmp_path / part, names)
    return tmp_path / "val"
