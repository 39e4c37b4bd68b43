import numpy as np
import pytest

from napari_fuzzyslic import ClassMap, io
from napari_fuzzyslic._measure.table import measure_table
from napari_fuzzyslic.io._ground import ground_spacing

pyproj = pytest.importorskip("pyproj")
LABELS = np.repeat([[1], [2], [3]], 200, 0).repeat(50, 1)


def on_map(crs, transform, spacing=None):
    place = io.Georeference(crs=crs, transform=transform)
    spacing = spacing or ground_spacing(place, LABELS.shape)
    return io.Image(LABELS, "YX", spacing=spacing, unit=spacing and "meter", georeference=place)


def between(south, north, degrees):
    """The area of a piece of a zone of latitude, from an equal-area projection."""
    x, y = pyproj.Proj(proj="cea", ellps="WGS84")([0, degrees], [south, north])
    return np.diff(x)[0] * np.diff(y)[0]


def test_areas_follow_latitude_from_pole_to_pole():
    image = on_map("EPSG:4326", (0.3, 0, 10, 0, -0.3, 90))
    table = measure_table(LABELS, image, measures="shape")
    true = [between(south, south + 60, 15) for south in (30, -30, -90)]
    np.testing.assert_allclose(table["ground_area"], true, rtol=1e-4)
    np.testing.assert_array_equal(table["physical_size"], table["ground_area"])
    np.testing.assert_allclose(
        table[["map_x", "map_y"]], [[17.5, 60], [17.5, 0], [17.5, -60]], atol=1e-9
    )
    assert [*table][10:15] == ["std_0", "map_x", "map_y", "ground_area", "perimeter"]
    np.testing.assert_allclose(
        ClassMap(LABELS, image).areas()["share"], np.divide(true, sum(true)), rtol=1e-4
    )


def test_a_spacing_that_was_set_by_hand_is_kept():
    table = measure_table(LABELS, on_map("EPSG:4326", (0.01, 0, 10, 0, -0.01, 60), (2.0, 3.0)))
    assert table["physical_size"].tolist() == [60_000] * 3


def test_mercator_keeps_its_own_area_beside_the_true_one():
    table = measure_table(LABELS, on_map("EPSG:3857", (100, 0, 0, 0, -100, 9e6)))
    (_, east), (north, south) = pyproj.Proj("EPSG:3857")([0, 5000], [9e6, 8.98e6], inverse=True)
    assert table["ground_area"][0] == pytest.approx(between(south, north, east), rel=1e-4)
    assert table["physical_size"][0] == 1e8


def test_a_map_with_no_crs_has_centroids_but_no_ground():
    table = measure_table(LABELS, on_map(None, (2, 0, 100, 0, -2, 0)))
    assert table[["map_x", "map_y"]].iloc[0].tolist() == [150, -200]
    assert "ground_area" not in table
