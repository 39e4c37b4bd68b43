"""A script, the command and the plugin give the same labels, table and record."""

import os

import numpy as np
import pandas as pd
import pytest
import tifffile
from numpy.testing import assert_array_equal

from napari_fuzzyslic import io, segment_image
from napari_fuzzyslic.cli import main

os.environ["NAPARI_CONFIG"] = ""  # leave the developer's own settings alone
pytest.importorskip("napari")

from napari.layers import Layer

from napari_fuzzyslic import segment_layer
from napari_fuzzyslic.plugin.files.reader import read_layers


def noise(*shape):
    return np.random.default_rng(0).integers(1, 4000, shape, dtype=np.uint16)


def series():
    sizes = {"PhysicalSizeX": 0.3, "PhysicalSizeY": 0.3, "PhysicalSizeZ": 1.1}
    metadata = {"axes": "TZCYX", "Channel": {"Name": ["DAPI", "GFP"]}, **sizes}
    tifffile.imwrite("in.tif", noise(2, 3, 2, 40, 48), ome=True, metadata=metadata)


def pyramid():
    pixels = noise(80, 96, 3).astype(np.uint8)
    with tifffile.TiffWriter("in.tif", ome=True) as file:
        file.write(pixels, subifds=1, metadata={"PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5})
        file.write(pixels[::2, ::2], subfiletype=1)


def scene():
    rasterio = pytest.importorskip("rasterio")
    bands, grid = noise(2, 40, 48), rasterio.Affine(10, 0, 5e5, 0, -10, 4e6)
    bands[:, :5] = bands[1, :, :9] = 0
    with rasterio.open("in.tif", "w", "GTiff", 48, 40, 2, "EPSG:32633", grid, "uint16", 0) as file:
        file.write(bands)
        file.descriptions = "B4", "B8"


@pytest.mark.parametrize(
    ("write", "options", "flags"),
    [
        (series, {"n_segments": 7}, "-n 7"),
        (series, {"size": "3um", "per_slice": True}, "--size 3um --per-slice"),
        (
            pyramid,
            {"n_segments": 9, "level": 1, "method": "paper"},
            "-n 9 --level 1 --method paper",
        ),
        (scene, {"size": 90, "window": (0, 900)}, "--size 9 --window 0,900"),
        (scene, {"n_segments": 9, "mask": "auto"}, "-n 9 --mask auto"),
    ],
)
def test_three_ways(write, options, flags):
    write()
    script = segment_image("in.tif", **options)
    assert main(f"segment in.tif out.tif {flags} --features -q".split()) == 0
    saved = io.read_image("out.tif")
    assert_array_equal(saved.pixels, script.labels)
    pd.testing.assert_frame_equal(pd.read_csv("out.csv"), script.features(), check_dtype=False)
    assert saved.settings == script.settings

    script = segment_image("in.tif", numbering="continue", **options)
    first, *others = (Layer.create(*each) for each in read_layers("in.tif"))
    layer = segment_layer(first, channels=others, **options)
    assert_array_equal(layer.data, script.labels)
    # In napari, a channel goes by the name of its layer, which begins with that of the file.
    table = layer.features.rename(columns=lambda name: name.replace("_in ", "_"))
    table = table.rename(columns={"index": "label"})
    pd.testing.assert_frame_equal(table, script.features(), check_like=True)
    assert layer.metadata["napari_fuzzyslic"]["settings"] == script.settings
