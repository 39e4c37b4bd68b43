import json
import pickle

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from napari_fuzzyslic.io import (
    Georeference,
    Image,
    read_classes,
    read_image,
    read_mask,
    write_labels,
    write_polygons,
)
from napari_fuzzyslic.io._masks import resampling
from napari_fuzzyslic.io._masks.rasterize import fill_outlines
from napari_fuzzyslic.io._masks.resampling import resampled

UTM = Georeference(crs="EPSG:32633", transform=(10, 0, 500_000, 0, -10, 5_000_000))


def blank(*shape, axes="YX", **metadata):
    return Image(np.zeros(shape, np.uint8), axes, **metadata)


def box(left, top, right, bottom, **properties):
    ring = [[left, top], [right, top], [right, bottom], [left, bottom], [left, top]]
    geometry = {"type": "Polygon", "coordinates": [ring]}
    return {"type": "Feature", "geometry": geometry, "properties": properties}


@pytest.fixture
def geojson(tmp_path):
    def write(*features, encoding="utf-8", **members):
        document = {"type": "FeatureCollection", "features": features, **members}
        text = json.dumps(document, ensure_ascii=False, indent=1).replace("\n", "\r\n")
        (tmp_path / "a.geojson").write_bytes(text.encode(encoding))
        return tmp_path / "a.geojson"

    return write


def test_a_thumbnail_stands_for_every_frame(tiff, noise):
    small = noise((6, 8)) > 60
    wanted = np.broadcast_to(np.kron(small, np.ones((5, 5), bool)), (2, 30, 40))
    assert_array_equal(read_mask(tiff(small), blank(2, 30, 40, 3, axes="TYXC")), wanted)
    lazy = read_mask(da.from_array(small), Image(da.zeros((2, 30, 40)), "ZYX"))
    assert_array_equal(pickle.loads(pickle.dumps(lazy))[1, 7:], wanted[1, 7:])


def test_a_finer_mask_is_read_in_bounded_pieces(noise, monkeypatch):
    monkeypatch.setattr(resampling, "_BUDGET", 100)
    fine = noise((9, 90, 120)) > 60
    assert_array_equal(read_mask(fine, blank(3, 30, 40, axes="ZYX")), fine[1::3, 1::3, 1::3])


@pytest.mark.parametrize("shape", [(12, 16), (13, 17), (13, 16), (202, 266)])
def test_proportions_may_be_rounded(shape):
    assert read_mask(np.ones(shape), blank(101, 133)).all()


@pytest.mark.parametrize("shape", [(133, 101), (101, 132), (50, 50), (2, 101, 133)])
def test_other_proportions_are_refused(tiff, shape):
    with pytest.raises(ValueError, match=r"the mask .*image\.tif has shape"):
        read_mask(tiff(np.ones(shape, np.uint8)), blank(101, 133))


def test_a_mask_with_the_same_control_points_lies_on_its_image(tmp_path, noise):
    pytest.importorskip("rasterio")
    corners = [(0, 0, 9, 50), (0, 40, 9.5, 50.1), (30, 0, 9.1, 49.5), (30, 40, 9.4, 49.4)]
    place = Georeference(crs="EPSG:4326", control_points=tuple((*c, 0) for c in corners))
    covered = noise((30, 40)) > 60
    mask = Image(covered, "YX", georeference=place)
    assert_array_equal(read_mask(mask, blank(30, 40, georeference=place)), covered)
    area = read_mask(box(9.2, 49.7, 9.3, 49.8), blank(30, 40, georeference=place))
    assert area[12:20, 15:27].sum() == area.sum() > 20


def test_a_map_is_placed_by_its_coordinates(raster):
    image, wanted = blank(20, 30, georeference=UTM), np.zeros((20, 30), bool)
    wanted[2:6, 10:18] = True
    values = np.ones((1, 3, 4), np.uint8)
    values[0, 0] = 9
    assert_array_equal(
        read_mask(raster("a.tif", values, size=20, east=500_100, nodata=9), image), wanted
    )
    with pytest.raises(ValueError, match=r"b\.tif lies wholly elsewhere"):
        read_mask(raster("b.tif", values, east=500_300), image)


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:3035"])
def test_a_map_is_reprojected_as_gdal_would(raster, noise, crs):
    warp, rasterio = map(pytest.importorskip, ("rasterio.warp", "rasterio"))
    (x,), (y,) = warp.transform(UTM.crs, crs, [500_400], [4_999_800])
    size = 4e-4 if crs == "EPSG:4326" else 35
    theirs, values = rasterio.Affine(size, 0, x, 0, -size, y), (noise((1, 30, 40)) > 60).view("u1")
    wanted = np.zeros((150, 170), np.uint8)
    ours = {"dst_transform": rasterio.Affine(*UTM.transform), "dst_crs": UTM.crs}
    warp.reproject(values[0], wanted, src_transform=theirs, src_crs=crs, **ours)
    path = raster("a.tif", values, crs=crs, transform=theirs)
    assert wanted.mean() > 0.1
    assert (read_mask(path, blank(150, 170, georeference=UTM)) != wanted).mean() < 0.005
    with pytest.raises(ValueError, match="elsewhere"):
        read_mask(raster("b.tif", values, crs="EPSG:32610"), blank(9, 9, georeference=UTM))


def test_polygons_are_filled_by_pixel_centres_in_any_window():
    shapely = pytest.importorskip("shapely")
    rng = np.random.default_rng(0)
    blobs = shapely.union_all(shapely.buffer(shapely.points(rng.uniform(-9, 99, (60, 2))), 9))
    wanted = shapely.contains_xy(blobs, *np.meshgrid(np.arange(90) + 0.5, np.arange(80) + 0.5))
    assert any(part.interiors for part in shapely.get_parts(blobs))
    assert_array_equal(read_mask(blobs, blank(80, 90)), wanted)
    lazy = read_mask([blobs], Image(da.zeros((80, 90)), "YX"))
    assert_array_equal(lazy[33:70, 41:], wanted[33:70, 41:])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_geojson_in_any_encoding(geojson, encoding):
    path = geojson(box(2, 1, 6, 4, classification={"name": "Épithélium"}), encoding=encoding)
    assert np.argwhere(read_mask(path, blank(8, 9)))[[0, -1]].tolist() == [[1, 2], [3, 5]]
    assert read_classes(path, blank(8, 9))[1] == {1: "Épithélium"}


def test_qupath_draws_on_the_finest_level_and_on_planes(geojson):
    image = blank(3, 8, 9, axes="ZYX", level=1, level_shapes=((3, 32, 36), (3, 8, 9)))
    first, third = box(0, 0, 8, 8), box(0, 0, 12, 12)
    assert read_mask(geojson(first), image).sum(axis=(1, 2)).tolist() == [4, 4, 4]
    third["geometry"]["plane"] = {"c": -1, "z": 2, "t": 0}
    assert read_mask(geojson(first, third), image).sum(axis=(1, 2)).tolist() == [4, 0, 9]


@pytest.mark.parametrize("name", ["a.geojson", "a.gpkg"])
@pytest.mark.parametrize(
    "place",
    [
        None,
        UTM,
        Georeference(transform=UTM.transform),
        Georeference(crs="EPSG:4326", transform=(0.1, 0, 9, 0, -0.1, 50)),
    ],
    ids=["pixels", "UTM", "no CRS", "degrees"],
)
def test_written_polygons_rasterize_to_their_labels(tmp_path, noise, name, place):
    pytest.importorskip("pyogrio")
    labels, image = noise((2, 8, 9)) % 4, blank(2, 8, 9, axes="TYX", georeference=place)
    write_polygons(tmp_path / name, labels, image)
    assert_array_equal(read_classes(tmp_path / name, image)[0], labels)


@pytest.mark.parametrize("name", ["a.shp", "a.gpkg", "a.geojson", "a.fgb", "a.kml"])
def test_polygons_in_degrees_on_a_projected_map(tmp_path, geojson, cut, name):
    pyogrio, pyproj, shapely = map(pytest.importorskip, ("pyogrio", "pyproj", "shapely"))
    to_degrees = pyproj.Transformer.from_crs(UTM.crs, 4326, always_xy=True).transform
    square = shapely.box(500_020, 4_999_960, 500_070, 4_999_990)
    area = shapely.transform(square, to_degrees, interleaved=False)
    if name == "a.geojson":
        geojson({"geometry": area.__geo_interface__})
    else:
        blobs = shapely.to_wkb([area] * 9)
        about = {"crs": "EPSG:4326", "driver": "KML" if name == "a.kml" else None}
        pyogrio.raw.write(tmp_path / name, blobs, [], [], geometry_type="Polygon", **about)
    mask = read_mask(tmp_path / name, blank(8, 9, georeference=UTM))
    assert (mask.sum(), mask[1:4, 2:7].all()) == (15, True)
    with pytest.raises(ValueError, match=f"{name}: .*truncated"):
        read_mask(cut(tmp_path / name, 0.6), blank(8, 9, georeference=UTM))


def test_shapes_that_cannot_be_used(geojson):
    named = {"crs": {"type": "name", "properties": {"name": "EPSG:32633"}}}
    for features, members, message in [
        ([], {}, "no polygon"),
        ([box(50, 50, 60, 60)], {}, "none of its shapes lies on the image"),
        ([box(0, 0, 5, 5), box(0, 0, 5, None)], {}, "not a number"),
        ([box(0, 0, 5, 5)], named, "not georeferenced"),
        ([{"geometry": {"type": "Polygon", "coordinates": [[1, 2]]}}], {}, "not those of GeoJSON"),
    ]:
        with pytest.raises(ValueError, match=f"a.geojson: .*{message}"):
            read_mask(geojson(*features, **members), blank(8, 9))


def test_classes_from_shapes(geojson):
    line = {"type": "LineString", "coordinates": [[0.5, 7.5], [8.5, 7.5]]}
    point = {"type": "MultiPoint", "coordinates": [[8.2, 0.9]]}
    strokes = [{"geometry": g, "properties": {"Class": "road", "code": 7.0}} for g in (line, point)]
    path = geojson(box(0, 0, 3, 2, Class="water", code=300), box(4, 4, 6, 6), *strokes)
    classes, names = read_classes(path, blank(8, 9))
    assert (np.bincount(classes.ravel()).tolist(), names) == ([56, 10, 6], {1: "road", 2: "water"})
    assert read_classes(path, blank(8, 9), names={4: "water"})[1] == {4: "water", 5: "road"}
    assert np.unique(read_classes(path, blank(8, 9), field="code")[0]).tolist() == [0, 7, 300]
    with pytest.raises(ValueError, match="name one of its fields: Class, code"):
        read_classes(path, blank(8, 9), field="kind")


def test_classes_from_a_raster(tmp_path, noise):
    painted = noise((4, 5)) % 3
    write_labels(tmp_path / "a.tif", painted, classes={1: "wall", 2: "cell"})
    classes, names = read_classes(tmp_path / "a.tif", blank(8, 10))
    assert_array_equal(classes[::2, ::2], painted)
    assert names == read_image(tmp_path / "a.tif").classes == {1: "wall", 2: "cell"}
    with pytest.raises(ValueError, match="whole numbers"):
        read_classes(painted / 2, blank(8, 10))


def test_by_matrix_and_by_outline():
    turned = resampled(np.eye(3, 4, 1), np.array([[0, 1, 0], [1, 0, 0], [0, 0, 1]]), (5, 3), "YX")
    assert_array_equal(turned, np.eye(5, 3, -1))
    corners = np.array([[0.5, 1.5], [0.5, 4.5], [2.5, 4.5], [2.5, 1.5]])
    assert_array_equal(fill_outlines([corners], (4, 6)), np.pad(np.ones((2, 3)), [(1, 1), (2, 1)]))


@pytest.mark.parametrize("east", [40, -20])
@pytest.mark.parametrize("crs", ["EPSG:4326", "OGC:CRS84", None])
def test_longitudes_from_0_and_from_minus_180_meet(geojson, crs, east):
    pytest.importorskip("pyproj")
    world = Georeference(crs="EPSG:4326", transform=(10, 0, 0, 0, -10, 90))
    place = Georeference(crs=crs, transform=(5, 0, -40, 0, -5, 20))
    raster = Image(np.ones((4, (east + 40) // 5)), "YX", georeference=place)
    mask = raster if crs else geojson(box(-40, 0, east, 20))
    wanted = np.zeros((18, 36), bool)
    wanted[7:9, np.arange(-4, east // 10)] = True
    assert_array_equal(read_mask(mask, blank(18, 36, georeference=world)), wanted)
