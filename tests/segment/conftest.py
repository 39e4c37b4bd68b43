import numpy as np
import pytest

from napari_fuzzyslic._segment import frames
from napari_fuzzyslic.io import Image


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def film():
    """Three time points of two slices and two channels."""
    pixels = np.random.default_rng(0).random((3, 2, 40, 48, 2), np.float32)
    calibration = {"spacing": (2.0, 0.5, 0.5), "unit": "micrometer"}
    return Image(pixels, "TZYXC", channel_names=("DAPI", "GFP"), **calibration)


@pytest.fixture(params=["in memory", "lazy", "too long to hold", "frames too large to hold"])
def lazy(request, monkeypatch):
    """The option that, with the limits set here, takes the path of a larger image."""
    limit = {"too long to hold": 8000, "frames too large to hold": 0}.get(request.param)
    if limit is not None:
        monkeypatch.setattr(frames, "IN_MEMORY", limit)
    return request.param != "in memory"
