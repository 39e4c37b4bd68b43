from types import SimpleNamespace

import numpy as np
import pytest
import tifffile

from napari_fuzzyslic.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run the command in an empty folder, and check its exit status."""
    monkeypatch.chdir(tmp_path)

    def command(arguments, status=0):
        try:
            found = main(arguments.split() if isinstance(arguments, str) else arguments)
        except SystemExit as stop:
            found = stop.code
        out, err = capsys.readouterr()
        assert found == status, err
        return SimpleNamespace(out=out, err=err)

    return command


@pytest.fixture
def save(tmp_path):
    """Save noise as an ImageJ TIFF whose pixels are half a micrometre wide."""

    def write(name="in.tif", shape=(40, 48), axes="YX"):
        data = np.random.default_rng(0).integers(0, 255, shape, dtype=np.uint8)
        metadata = {"axes": axes, "unit": "um", "spacing": 2.0}
        tifffile.imwrite(tmp_path / name, data, imagej=True, resolution=(2, 2), metadata=metadata)
        return data

    return write
