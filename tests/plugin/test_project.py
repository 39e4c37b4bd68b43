"""Projects, and the question on closing. The `.fuzzyslic` files are never made again."""

import json
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
import tifffile

from napari_fuzzyslic._classify import blocks, feature_cache
from napari_fuzzyslic.plugin._models import blockwise_class_map
from napari_fuzzyslic.plugin._models.project import Project

FORMAT_1, FORMAT_2 = (Path(__file__).with_name(f"project_{n}.fuzzyslic") for n in (1, 2))


def reopen_dock(viewer, painter):
    """Close the dock and all layers, and return a new dock."""
    painter.close()
    viewer.layers.clear()
    return painter.open()


@pytest.fixture
def saved(viewer, user, painter, halves, tmp_path):
    """Return a folder with an image of two channels, and a project of it."""
    (folder := tmp_path / "work").mkdir()
    about = {"axes": "CYX", "Channel": {"Name": ["DAPI", "GFP"]}}
    tifffile.imwrite(folder / "cells.ome.tif", halves(2, 60, 80), metadata=about)
    viewer.open(folder / "cells.ome.tif", plugin="napari-fuzzyslic")
    dock = painter.open()
    painter.paint_two_classes()
    user.type(dock.classes.rows[1].name, "dark")
    dock.size.value, dock.results.min_size.value = 7, 12
    painter.wait()
    user.press(dock, dock.projects.save, folder / "project")
    return folder


def test_a_project_resumes_as_it_was_even_once_moved(viewer, user, painter, saved, monkeypatch):
    strokes, classes = painter.strokes.copy(), painter.classes.copy()
    dock = reopen_dock(viewer, painter)
    moved = Path(shutil.move(saved, saved.with_name("elsewhere")))
    # Only the stored superpixels can be used.
    monkeypatch.delattr(blockwise_class_map.BlockSegmenter, "superpixels")
    user.press(dock, dock.projects.open, moved / "project.fuzzyslic")
    names = ["cells DAPI", "cells GFP", "cells classes", "cells strokes"]
    assert [layer.name for layer in viewer.layers] == names
    assert np.array_equal(painter.strokes, strokes)
    assert np.array_equal(painter.classes, classes)
    settings = dock.classes.rows[1].name.value, dock.size.value, dock.results.min_size.value
    assert settings == ("dark", 7, 12)
    painter.stroke(1, (55, 5))
    user.press(dock, dock.projects.save, moved / "project.fuzzyslic")
    assert len(Project.read(moved / "project.fuzzyslic").images[0].painted[0]) > (strokes > 0).sum()


@pytest.mark.parametrize("same_cores", [True, False])
def test_a_project_whose_blocks_were_cut_otherwise_resumes(
    viewer, user, painter, halves, tmp_path, monkeypatch, same_cores
):
    monkeypatch.setattr(blocks, "SINGLE_BLOCK_PIXELS", 0)
    monkeypatch.setitem(feature_cache._PIXELS, 2, 4096)
    viewer.add_image(halves(128, 128), name="a")
    dock = painter.open()
    painter.paint_two_classes(right=100)
    strokes, classes = painter.strokes.copy(), painter.classes.copy()
    user.press(dock, dock.projects.save, tmp_path / "project")
    dock = reopen_dock(viewer, painter)
    if same_cores:
        monkeypatch.setitem(feature_cache._HALO, 2, 40)
        monkeypatch.delattr(blockwise_class_map.BlockSegmenter, "superpixels")
    else:
        monkeypatch.setattr(blocks, "SINGLE_BLOCK_PIXELS", 128 * 128)
    user.press(dock, dock.projects.open, tmp_path / "project.fuzzyslic")
    assert np.array_equal(painter.strokes, strokes)
    assert np.mean(painter.classes == classes) >= (1 if same_cores else 0.98)


def test_a_lost_or_changed_image_is_asked_about(viewer, user, painter, saved, halves):
    dock = reopen_dock(viewer, painter)
    (saved / "cells.ome.tif").rename(saved / "renamed.ome.tif")
    user.press(dock, dock.projects.open, saved / "project.fuzzyslic", "Cancel")
    assert "needs the image 'cells GFP'" in user.notifications[-1]
    user.press(
        dock, dock.projects.open, saved / "project.fuzzyslic", "Find it…", saved / "renamed.ome.tif"
    )
    assert painter.strokes.any()
    dock = reopen_dock(viewer, painter)
    tifffile.imwrite(saved / "cells.ome.tif", halves(2, 60, 80, seed=1), metadata={"axes": "CYX"})
    asked = user.press(dock, dock.projects.open, saved / "project.fuzzyslic", "Cancel")
    assert "has changed" in asked[1]
    assert not painter.strokes.any()


def test_the_first_format_opens_whole(viewer, user, painter, monkeypatch):
    dock = painter.open()
    monkeypatch.delattr(blockwise_class_map.BlockSegmenter, "superpixels")
    viewer.open(FORMAT_1, plugin="napari-fuzzyslic")  # as when it is dropped on the window
    user.until(lambda: dock.current and not dock.busy)
    assert dock.state.legend.names == {1: "dark", 2: "bright µ"}
    assert dock.state.legend.colours == {1: "#e69f00", 2: "#123456"}
    assert (viewer.layers["second"].scale.tolist(), dock.size.value) == ([0.5, 0.5], 3)
    assert np.argwhere(viewer.layers["first strokes"].data == 1).tolist() == [
        [r, 4] for r in range(5, 20)
    ]
    assert np.argwhere(painter.strokes == 2).tolist() == [[r, 30] for r in range(5, 20)]
    assert dock.current.class_map.count == 24
    assert painter.classes[12, [3, 33]].tolist() == [1, 2]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda index: index.update(format_version=3), "upgrade napari-fuzzyslic"),
        (lambda index: index.update(images=[]), "damaged"),
        (lambda index: index["images"][0].update(shape=[2, 2]), "damaged"),
        (lambda index: index["images"][0]["layers"][0].pop("patch"), "damaged"),
        (lambda index: index["classes"][0].update(colour="red"), "damaged"),
        (lambda index: index["classes"][0].update(number=256), "limit is 255"),
        (lambda index: index["images"][0].update(shape=[10**6] * 2), "damaged"),
        (lambda index: index.update(options=json.loads("[" * 20 + "]" * 20)), "of 16 levels"),
    ],
)
def test_a_project_that_cannot_be_trusted_is_refused(tmp_path, change, message):
    with zipfile.ZipFile(FORMAT_1) as old, zipfile.ZipFile(tmp_path / "p.fuzzyslic", "w") as new:
        index = json.loads(old.read("project.json"))
        change(index)
        for name in old.namelist():
            new.writestr(name, json.dumps(index) if name == "project.json" else old.read(name))
    with pytest.raises(ValueError, match=message):
        Project.read(tmp_path / "p.fuzzyslic")


def test_a_project_that_unpacks_to_too_much_is_refused(monkeypatch):
    monkeypatch.setattr("napari_fuzzyslic.plugin._models.project._MOST_UNPACKED", 1000)
    with pytest.raises(ValueError, match="unpacks to more than the limit"):
        Project.read(FORMAT_1)


@pytest.mark.parametrize("source", [FORMAT_1, FORMAT_2])
def test_any_changed_project_is_read_or_refused_by_name(tmp_path, source):
    rng, path = np.random.default_rng(0), tmp_path / "p.fuzzyslic"
    odd = [None, -1, 0, 1e300, 10**30, "", "x", [], [[]], {}, True, float("nan")]
    with zipfile.ZipFile(source) as old:
        members = {name: old.read(name) for name in old.namelist()}

    def scrambled(data):
        changed = np.frombuffer(data, np.uint8).copy()
        changed[rng.integers(len(data), size=2)] = rng.integers(256, size=2)
        return changed.tobytes()

    def edited(value):
        if not isinstance(value, dict | list) or not value or rng.random() < 0.1:
            return odd[rng.integers(len(odd))]
        key = [*(value if isinstance(value, dict) else range(len(value)))][rng.integers(len(value))]
        value[key] = edited(value[key])
        return value

    refusals = []
    for attempt in range(900):
        name, index = rng.choice([*members]), json.loads(members["project.json"])
        index["images"] = edited(index["images"])
        change = {name: scrambled(members[name][:128]) + members[name][128:]}
        with zipfile.ZipFile(path, "w") as new:
            chosen = change if attempt % 3 else {"project.json": json.dumps(index)}
            for each, data in (members | chosen).items():
                new.writestr(each, data)
        if attempt % 3 == 2:
            path.write_bytes(scrambled(source.read_bytes()))
        try:
            Project.read(path)
        except ValueError as error:
            refusals.append(str(error))
    assert 200 < len(refusals) < 900
    assert all(text.startswith("'p.fuzzyslic' ") for text in refusals)


def test_the_second_format_opens_with_its_masks_and_options(viewer, user, painter):
    dock = painter.open()
    user.press(dock, dock.projects.open, FORMAT_2)
    assert (dock.image.value.name, dock.mask.value.name) == ("second", "outline")
    assert (dock.window.value, dock.missing.value) == ("0, 220", "all")
    assert (dock.results.split.value, dock.results.diameter.value) == (True, "9px")
    assert painter.classes[12, [4, 30, 39]].tolist() == [1, 2, 0]
    painter.choose(viewer.layers["first"])
    assert dock.mask.value.name == "kept"
    assert painter.classes[[12, 12, 1], [4, 30, 30]].tolist() == [1, 2, 0]
    assert not dock.state.is_unsaved(viewer)


def test_a_cut_off_project_is_refused(tmp_path):
    (tmp_path / "p.fuzzyslic").write_bytes(FORMAT_1.read_bytes()[:900])
    with pytest.raises(ValueError, match="damaged"):
        Project.read(tmp_path / "p.fuzzyslic")


def test_closing_asks_only_while_strokes_are_unsaved(viewer, user, painter, halves, tmp_path):
    close_dock = painter.close_by_click
    viewer.add_image(halves(60, 80), name="a")
    painter.open()
    assert close_dock()
    assert len(viewer.layers) == 1
    painter.open()
    painter.stroke(1, (10, 10))
    with user.answering("Cancel"):
        assert not viewer.window._qt_window.close()
    assert not close_dock("Cancel")
    assert not close_dock("Save project…", None)
    assert close_dock("Save project…", tmp_path / "kept")
    assert Project.read(tmp_path / "kept.fuzzyslic").images[0].strokes().pixels[10, 10] == 1
    painter.open()
    assert close_dock()
