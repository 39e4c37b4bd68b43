"""Samples in the files that spreadsheets, GIS programs, ImageJ and 3D Slicer save."""

import zipfile

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from napari_fuzzyslic.io import Georeference, Image, read_classes, read_image, read_mask
from napari_fuzzyslic.io._masks.annotations import read_samples
from napari_fuzzyslic.io._masks.placing import on_image

DEGREES = Georeference(crs="EPSG:4326", transform=(0.01, 0, -3, 0, -0.01, 40))
METRES = Georeference(crs="EPSG:32630", transform=(10, 0, 400_000, 0, -10, 4_400_000))


def blank(*shape, axes="YX", **metadata):
    return Image(np.zeros(shape or (20, 30), np.uint8), axes, **metadata)


def painted(source, image, **options):
    """The name of the class at each painted pixel."""
    classes, names = read_classes(source, image, **options)
    return {
        tuple(at): names.get(v := classes[tuple(at)], v) for at in np.argwhere(classes).tolist()
    }


@pytest.fixture
def table(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "points.csv").write_bytes(text.encode(encoding))
        return tmp_path / "points.csv"

    return write


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "lon,lat,class\n-2.955,39.975,pré\n-2.745,39.895,mare\n",
        "Relevé 7\r\n\r\nLatitude;Long;Class;\r\n39,975;-2,955;pré;\r\n;;;\r\n39,895;-2,745;mare",
        "sep=\t\nid\tdecimalLongitude\tdecimalLatitude\tlabel\n1\t-2.955\t39.975\tpré\n"
        "2\t-2.745\t39.895\t mare \n",
        'Lon (°E),Lat (°N),kind\n"-2,955","39,975",pré\n"-2,745","39,895",mare\n',
        "lat;lon;kind\n39°58'30\"N;2°57'18\"W;pré\nN 39° 53.7';W 2° 44.7';mare\n",
        "POINT_X,POINT_Y,kind\r-2.955,39.975,pré\r-2.745,39.895,mare\r",
    ],
)
def test_points_in_degrees(table, text, encoding):
    pytest.importorskip("pyproj")
    found = painted(table(text, encoding), blank(georeference=DEGREES))
    assert found == {(2, 4): "pré", (10, 25): "mare"}


@pytest.mark.parametrize(
    "row", ["400045.5;4399975", "400.045,5;4.399.975", "400,045.5;4,399,975", "400 045,5;4'399'975"]
)
def test_points_in_the_maps_own_metres(table, row):
    pytest.importorskip("pyproj")
    path = table(f"Easting (m);Northing (m);code\n{row};12\n")
    assert painted(path, blank(georeference=METRES)) == {(2, 4): 12}


@pytest.mark.parametrize(
    "text",
    [
        "x,y,z,class\n4.5,2.5,1,a",
        " ,X,Y,Slice,Label\n1,2.25,1.25,2,a",
        "index,axis-0,axis-1,axis-2,class\n0,1.0,1.6,3.6,a",
        "Class\tCentroid X µm\tCentroid Y µm\tz\na\t2.2\t1.2\t1",
        "row,column,z,class\n2,4,1,a",
        "x (µm),y (µm),z (nm),class\n2.2,1.2,2000,a",
        "Position\n====\nPosition X,Position Y,Position Z,Unit,Category\n2.2,1.2,3.1,µm,a",
    ],
)
def test_points_in_a_stack(table, text):
    image = blank(3, 20, 30, axes="ZYX", spacing=(2, 0.5, 0.5), unit="micrometer")
    assert painted(table(text), image) == {(1, 2, 4): "a"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b,class\n1,2,c", "head them longitude and latitude, or x and y"),
        ("x,y,class\n1,2,c\n3,four,c", "line 3 has 'four'"),
        ("x,y,class\n1,5,2,5,c", "line 2 has more cells"),
        ("x;y;class\n1,250;7;c", "may be 1250 or 1.25"),
        ('x,y,class\n1,2,a\n\n3,4,"b\n5,6,c', "line 4 opens a quote"),
        ("x,y,class\n", "no point"),
        ("x (mm),y (mm),class\n1,2,c", "no pixel size"),
    ],
)
def test_tables_that_cannot_be_used(table, text, message):
    with pytest.raises(ValueError, match=f"points.csv: .*{message}"):
        read_classes(table(text), blank())


def test_rows_that_are_left_out_are_counted(table, caplog):
    assert painted(table("x,y,class\n1,2,a\n,,b\nNA,3,b\n4,4,\n"), blank()) == {(2, 1): "a"}
    assert "1 of 2 shapes, whose class is empty" in caplog.text
    assert "2 samples that have no coordinates" in caplog.text


def test_a_raster_of_text_is_no_table(tmp_path):
    pytest.importorskip("rasterio")
    header = "ncols 3\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 5\n"
    (tmp_path / "grid.txt").write_text(header + "1 0 0\n0 0 2\n")
    assert painted(tmp_path / "grid.txt", blank(2, 3)) == {(0, 0): 1, (1, 2): 2}


def test_points_can_be_had_without_rasterizing(table):
    samples = read_samples(table("x,y,class\n1.25,2.5,a\n99,2,a\n1.5,2.75,b"))
    placed = on_image(samples.collection, blank())
    assert [samples.classes[at] for at, _ in placed] == ["a", "b"]
    assert_allclose([shape.rings[0][0] for _, shape in placed], [[1.25, 2.5], [1.5, 2.75]])


@pytest.mark.parametrize("name", ["a.kml", "a.kmz"])
@pytest.mark.parametrize(
    ("folders", "wanted", "warning"),
    [
        ({"May": ["oak", "pine"], "June": ["oak"]}, ["oak", "pine", "oak"], ""),
        ({"oak": ["P1", "P2"], "pine": ["P3"]}, ["oak", "oak", "pine"], "took the folders"),
        ({"May": ["oak", "ash"], "June": ["elm"]}, ["May", "May", "June"], "such as 'oak'"),
        ({"all": ["zone 3", "zone 3", "zone 4", "sea"]}, ["zone 3", "zone 3", "zone 4", "sea"], ""),
        ({"May": ["zone 3", "zone 3"], "June": ["zone 4"]}, ["zone 3", "zone 3", "zone 4"], ""),
        ({"oak": ["Untitled", "Untitled"], "pine": ["Untitled"]}, ["oak", "oak", "pine"], ""),
        ({"all": ["oak 1", "oak 2", "pine 1"]}, ["oak", "oak", "pine"], "took 'oak 1'"),
    ],
)
def test_every_folder_of_a_kml_is_read(tmp_path, caplog, name, folders, wanted, warning):
    pytest.importorskip("pyogrio")
    longitudes = iter([-2.955, -2.945, -2.935, -2.925])
    mark = (
        "<Placemark><name>{}</name><Point><coordinates>{},39.975</coordinates></Point></Placemark>"
    )
    text = '<kml xmlns="http://www.opengis.net/kml/2.2"><Document>'
    for folder, names in folders.items():
        marks = "".join(mark.format(each, next(longitudes)) for each in names)
        text += f"<Folder><name>{folder}</name>{marks}</Folder>"
    (tmp_path / "a.kml").write_text(text + "</Document></kml>")
    with zipfile.ZipFile(tmp_path / "a.kmz", "w") as archive:
        archive.write(tmp_path / "a.kml", "doc.kml")
    assert list(painted(tmp_path / name, blank(georeference=DEGREES)).values()) == wanted
    assert len(caplog.messages) == bool(warning)
    assert warning in caplog.text


def test_a_picture_in_a_kml_is_no_shape(tmp_path):
    pytest.importorskip("pyogrio")
    (tmp_path / "a.kml").write_text(
        '<kml xmlns="http://www.opengis.net/kml/2.2"><Document><GroundOverlay><name>scan</name>'
        "<Icon><href>a.png</href></Icon><LatLonBox><north>40</north><south>39</south>"
        "<east>-2</east><west>-3</west></LatLonBox></GroundOverlay><Placemark><name>oak</name>"
        "<Point><coordinates>-2.955,39.975</coordinates></Point></Placemark></Document></kml>"
    )
    assert painted(tmp_path / "a.kml", blank(georeference=DEGREES)) == {(2, 4): "oak"}


@pytest.fixture
def layer(tmp_path):
    """Write shapes, given as WKT in pixels of METRES, with a text for each in every column."""
    pyogrio, shapely = map(pytest.importorskip, ("pyogrio", "shapely"))

    def write(file, name, texts, /, **columns):
        shapes = shapely.transform(shapely.from_wkt(texts), lambda p: p * (10, -10) + (4e5, 44e5))
        arrays = [np.array(column, object) for column in columns.values()]
        about = {"layer": name, "crs": METRES.crs, "geometry_type": shapes[0].geom_type}
        pyogrio.raw.write(tmp_path / file, shapely.to_wkb(shapes), arrays, list(columns), **about)
        return tmp_path / file

    return write


def test_the_layers_that_have_the_class_are_read(layer, caplog):
    image = blank(georeference=METRES)
    layer("a.gpkg", "estate", ["POLYGON ((0 0, 9 0, 9 9, 0 9, 0 0))"], name=["Home farm"])
    path = layer("a.gpkg", "trees", ["POINT (1.5 1.5)", "POINT (2.5 1.5)"], kind=["oak", "ash"])
    assert painted(path, image, field="kind") == {(1, 1): "oak", (1, 2): "ash"}
    assert not caplog.text
    layer("a.gpkg", "hedges", ["LINESTRING (5.2 5.5, 5.8 5.5)"], Kind=["thorn"])
    assert painted(path, image) == {(1, 1): "oak", (1, 2): "ash", (5, 5): "thorn"}
    assert "read trees, hedges" in caplog.text
    assert set(painted(path, image, field="layer").values()) == {"estate", "trees", "hedges"}
    assert read_mask(path, image).sum() == 81
    with pytest.raises(ValueError, match=r"no layer has the field 'age'.*trees has kind"):
        read_classes(path, image, field="age")


def test_a_shapefile_in_a_folder_of_a_zip(layer, tmp_path):
    layer("plots.shp", None, ["POLYGON ((1 1, 3 1, 3 2, 1 2, 1 1))"], crop=["rye"])
    with zipfile.ZipFile(path := tmp_path / "field work!.zip", "w") as archive:
        for part in tmp_path.glob("plots.*"):
            archive.write(part, f"export/{part.name}")
            archive.writestr(f"__MACOSX/export/._{part.name}", "Mac OS X")
    assert painted(path, blank(georeference=METRES)) == {(1, 1): "rye", (1, 2): "rye"}


def test_layers_that_only_count_their_shapes_have_no_class(layer):
    layer("a.gpkg", "oak", ["POINT (1.5 1.5)", "POINT (2.5 1.5)"], id=["1", "2"])
    path = layer("a.gpkg", "ash", ["POINT (5.5 1.5)"], id=["1"])
    with pytest.raises(ValueError, match="or 'layer' for the layers' names"):
        read_classes(path, blank(georeference=METRES))


def roi_set(path, *rois):
    with zipfile.ZipFile(path, "w") as archive:
        for at, roi in enumerate(rois):
            archive.writestr(f"0001-000{at}.roi", roi.tobytes())
    return path


def test_imagej_rois(tmp_path, caplog):
    roifile = pytest.importorskip("roifile")

    def roi(kind, points=None, **fields):
        made = roifile.ImagejRoi.frompoints(points)
        vars(made).update({"name": ""} | fields, roitype=roifile.ROI_TYPE[kind])
        return made

    oval = roi("OVAL", left=10, top=2, right=26, bottom=18, name="cell-1", position=2)
    square = roi("POLYGON", [[1, 1], [4, 1], [4, 3], [1, 3]], name="cell-2", position=1)
    line = roi("POLYLINE", [[0, 9], [5, 9]], name="glass", position=3)
    y, x = np.indices((20, 30)) + 0.5
    wanted = np.zeros((3, 20, 30), int)
    wanted[1], wanted[0, 1:3, 1:4], wanted[2, 9, :6] = np.hypot(y - 10, x - 18) < 8, 1, 2
    path, image = roi_set(tmp_path / "a.zip", oval, square, line), blank(3, 20, 30, axes="TYX")
    classes, names = read_classes(path, image)
    assert_array_equal(classes, wanted)
    assert names == {1: "cell", 2: "glass"}
    assert "took 'cell-1' for the class 'cell'" in caplog.text
    assert len(read_classes(path, image, field="name")[1]) == 3
    assert_array_equal(read_mask(path, image), wanted == 1)
    (tmp_path / "one.roi").write_bytes(square.tobytes())
    assert read_mask(tmp_path / "one.roi", blank()).sum() == 6
    grouped = [roi("POINT", [[3, 4], [5, 6]], group=2), roi("POINT", [[7, 8]], group=5)]
    assert painted(roi_set(path, *grouped), blank()) == {(4, 3): 2, (6, 5): 2, (8, 7): 5}
    counted = roi("POINT", [[3, 4], [5, 6]], counters=np.uint8([1, 2]))
    counted.counter_positions = np.uint32([3, 1])
    assert painted(roi_set(path, counted), image, field="counter") == {(2, 4, 3): 1, (0, 6, 5): 2}


def test_a_roi_whose_slice_is_only_in_its_name(tmp_path):
    roi = pytest.importorskip("roifile").ImagejRoi.frompoints([[1, 1], [4, 1], [4, 3], [1, 3]])
    roi.name = "0002-0002-0003"
    mask = read_mask(roi_set(tmp_path / "a.zip", roi), blank(3, 20, 30, axes="ZYX"))
    assert mask.sum(axis=(1, 2)).tolist() == [0, 6, 0]


def test_one_position_among_slices_frames_and_channels(tmp_path, table, caplog):
    roifile = pytest.importorskip("roifile")
    roi, image = roifile.ImagejRoi.frompoints([[3, 4]]), blank(2, 3, 20, 30, 2, axes="TZYXC")
    vars(roi).update(name="a", position=5, roitype=roifile.ROI_TYPE.POINT)
    for source in (roi_set(tmp_path / "a.zip", roi), table("X,Y,Slice,class\n3.5,4.5,5,a")):
        assert painted(source, image) == {(1, 1, 4, 3): "a"}
    assert not caplog.text
    roi.z_position, roi.t_position = 1, 2
    assert painted(roi_set(tmp_path / "a.zip", roi), image) == {(1, 0, 4, 3): "a"}
    roi.counters, roi.counter_positions = np.uint8([1]), np.uint32([6])
    assert painted(roi_set(tmp_path / "a.zip", roi), image) == {(0, 2, 4, 3): "a"}
    assert "took there to be 2" in caplog.text


def write_nrrd(path, values, origin=(0, 0, 0), **fields):
    """Write (z, y, x) or (z, y, x, layer) with voxels of 3 x 1 x 0.5 mm."""
    nrrd, layers = pytest.importorskip("nrrd"), values.ndim - 3
    header = {
        "space": "left-posterior-superior",
        "space directions": np.vstack([np.full((layers, 3), np.nan), np.diag([0.5, 1, 3])]),
        "space origin": np.array(origin, float),
        "kinds": ["list"] * layers + ["domain"] * 3,
    }
    nrrd.write(str(path), values, header | fields, index_order="C")
    path.write_bytes(path.read_bytes().replace(b"lesion", "lésion".encode(), 1))
    return path


def test_a_scan_in_nrrd(tmp_path, noise, cut):
    path = write_nrrd(tmp_path / "ct.nrrd", noise((4, 6, 8)), (1, 2, 3))
    scan = read_image(path)
    assert_array_equal(scan.pixels, noise((4, 6, 8)))
    assert (scan.axes, scan.spacing, scan.unit) == ("ZYX", (3, 1, 0.5), "millimeter")
    assert_allclose(scan.affine[:3], [[-0.5, 0, 0, -1], [0, -1, 0, -2], [0, 0, 3, 3]])
    with pytest.raises(ValueError, match=r"ct\.nrrd: .*truncated"):
        read_image(cut(path, 0.8))


@pytest.mark.parametrize("depth", [1, 2])
def test_overlapping_segments_that_slicer_cropped(tmp_path, depth):
    layers = np.zeros((depth, 3, 4, 2), np.uint8)
    layers[..., 1], layers[0, 1, 2, 0] = 1, 1
    fields = {}
    for at, name in enumerate(["lesion", "liver"]):
        fields |= {
            f"Segment{at}_Name": name,
            f"Segment{at}_Layer": at,
            f"Segment{at}_LabelValue": 1,
        }
    path = write_nrrd(tmp_path / "a.seg.nrrd", layers, (1.5, 2, 3), **fields)
    scan = read_image(write_nrrd(tmp_path / "ct.nrrd", np.zeros((4, 6, 8), np.int16)))
    wanted = np.zeros((4, 6, 8), int)
    wanted[1 : 1 + depth, 2:5, 3:7], wanted[1, 3, 5] = 2, 1
    classes, names = read_classes(path, scan)
    assert_array_equal(classes, wanted)
    assert names == {1: "lésion", 2: "liver"}


def test_a_scan_mask_that_may_be_cropped_is_not_stretched_in_silence(tmp_path, caplog):
    path = write_nrrd(tmp_path / "a.nrrd", np.ones((2, 3, 4), np.uint8), (1.5, 2, 3))
    read_classes(path, Image(np.zeros((2, 3, 4)), "ZYX"))
    assert not caplog.messages
    read_classes(path, Image(np.zeros((4, 6, 8)), "ZYX"))
    assert "if it was cropped" in caplog.text
