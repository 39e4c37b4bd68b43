"""Labels that were saved from napari count as work done by hand."""

import numpy as np
import pytest
from napari.layers import Image, Labels

from napari_fuzzyslic import segment_layer
from napari_fuzzyslic._classify.replacing import is_replaceable
from napari_fuzzyslic.plugin.files.writer import write_layer


def save(layer, path):
    write_layer(str(path), *layer.as_layer_data_tuple()[:2])


@pytest.mark.parametrize("name", ["a.tif", "a.zarr"])
def test_no_command_replaces_saved_labels_but_napari_does(tmp_path, picture, name):
    for layer in (Labels(np.eye(9, dtype=int)), segment_layer(Image(picture(30, 40)), 5)):
        save(layer, tmp_path / name)
        assert not is_replaceable(tmp_path / name)


def test_features_replace_only_those_of_the_same_labels(tmp_path):
    layer = Labels(np.eye(9, dtype=int), features={"index": [1], "verdict": ["good"]})
    for _ in range(2):
        save(layer, tmp_path / "a.tif")
    (table := tmp_path / "b.tif.features.csv").write_text("mine")
    with pytest.raises(FileExistsError, match=r"features\.csv"):
        save(layer, tmp_path / "b.tif")
    assert table.read_text() == "mine"
    assert not (tmp_path / "b.tif").exists()
