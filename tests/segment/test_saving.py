import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

from napari_fuzzyslic import PAPER, io, segment_image


def contents():
    return {path: path.read_bytes() for path in Path().iterdir()}


def test_what_is_saved_is_what_was_made(film, lazy):
    result = segment_image(film, 5, method=PAPER, lazy=lazy)
    written = result.save("a.ome.tif", features=True, polygons=True, overlay="b.png")
    assert list(map(str, written)) == ["a.ome.tif", "a.csv", "a.geojson", "b.png"]
    saved = io.read_image("a.ome.tif")
    assert_array_equal(saved.pixels, result.labels)
    assert (saved.axes, saved.spacing, saved.settings) == ("TZYX", film.spacing, result.settings)
    table = result.features()
    assert_allclose(pd.read_csv("a.csv"), table)
    last = json.loads(Path("a.geojson").read_text())["features"][-1]["properties"]
    row = table.set_index(["t", "label"]).loc[2, last["label"]]
    assert last["mean_GFP"] == pytest.approx(row["mean_GFP"])


def test_the_record_makes_the_same_labels_again(film):
    tifffile.imwrite("in.tif", film.pixels[0, 0, ..., 0])
    result = segment_image("in.tif", size="9px", compactness=7, window=(0.1, 0.8), tile_shape=32)
    again = {k: v for k, v in result.settings.items() if k != "unit"}
    assert_array_equal(segment_image(**again).labels, result.labels)


def test_measures_alone_ask_for_the_table(film):
    segment_image(film, 2).save("a.zarr", measures="range")
    assert "median_GFP" in pd.read_csv("a.csv")


def test_a_cancelled_save_changes_nothing(film):
    segment_image(film, 2).save("a.tif", features=True)
    before = contents()

    def cancel(fraction, stage):
        if fraction == 1:
            raise InterruptedError

    with pytest.raises(InterruptedError):
        segment_image(film, 9).save("a.tif", features=True, overwrite=True, progress=cancel)
    assert contents() == before


@pytest.mark.parametrize("name", ["in.tif", "mask.tif", "other.tif"])
def test_nothing_that_was_read_is_replaced(name):
    for each in ("in.tif", "mask.tif", "other.tif", "spare.tif"):
        tifffile.imwrite(each, np.ones((20, 30), np.uint8))
    result, before = segment_image("in.tif", 4, mask="mask.tif").merge_to(2), contents()
    with pytest.raises(ValueError, match="would change an input"):
        result.save(name, of="other.tif", overwrite=True)
    assert contents() == before
    result.save("spare.tif", overwrite=True)
    assert tifffile.imread("spare.tif").max() == 2
