"""Several inputs, and what is kept from harm."""

import re
import threading
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from numpy.testing import assert_array_equal

from napari_fuzzyslic import fuzzy_slic
from napari_fuzzyslic._segment.segment_image import SegmentationJob
from napari_fuzzyslic.io import read_image, write_labels


def names_in(folder):
    return sorted(path.name for path in Path(folder).iterdir())


@pytest.mark.parametrize("outputs", ["b.tif", "b.zarr", "out.tif --overlay b.png"])
def test_overwrite_spares_an_image_that_we_did_not_write(run, save, outputs):
    import PIL.Image

    save("a.tif"), PIL.Image.fromarray(save("b.tif")).save("b.png")
    zarr.create_array("b.zarr", data=np.ones((4, 5)))
    before = {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}
    assert "did not write" in run(f"segment a.tif {outputs} -n 3 --overwrite", 1).err
    assert {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()} == before


def test_overwrite_replaces_our_outputs_tables_and_empty_files(run, save):
    save(), Path("out.tif").touch(), Path("out.csv").touch()
    for count in (3, 4):
        run(f"segment in.tif out.tif -n {count} --features --polygons --overlay --overwrite")
    assert tifffile.imread("out.tif").max() == 4


def test_wildcards_are_expanded_unless_a_file_has_that_name(run, save):
    save("a1.tif"), save("a2.tif"), save("b[1].tif"), save("b1.tif")
    run("segment a?.tif b[1].tif out -n 3")
    assert names_in("out") == ["a1_labels.tif", "a2_labels.tif", "b[1]_labels.tif"]
    assert "no such file" in run("segment c*.tif out/", 1).err


def test_labels_in_an_image_need_a_name(run, save):
    write_labels("image.zarr", save())
    assert "labels/NAME" in run("segment image.zarr image.zarr/labels/", 1).err.replace("\\", "/")


def test_a_batch_skips_what_is_done_with_the_same_settings(run, save):
    save("a.tif"), save("b.tif")
    line = "segment a.tif b.tif out --size 5um --features --skip-existing"
    run(line.replace(" b.tif out", " out/"))
    made = Path("out/a_labels.tif").stat()
    assert "a.tif: skipped" in run(line).err
    assert Path("out/a_labels.tif").stat().st_ino == made.st_ino
    assert Path("out/b_labels.csv").is_file()
    assert "other settings (size)" in run(line.replace("5um", "10um"), 1).err
    assert "skipped" not in run(line.replace("5um", "10um") + " --overwrite").err
    assert tifffile.imread("out/a_labels.tif").max() == 5


def test_a_plate_to_a_folder_gives_every_field(run):
    zarr.create_group("p.zarr", attributes={"ome": {"plate": {"wells": [{"path": "B/2"}]}}})
    fields = {"images": [{"path": "0"}, {"path": "1"}]}
    zarr.create_group("p.zarr/B/2", attributes={"ome": {"well": fields}})
    for field in (0, 1):
        write_labels("field.zarr", np.ones((20 + field, 30), int))
        Path("field.zarr").rename(f"p.zarr/B/2/{field}")
    run("segment p.zarr all/ -n 3")
    assert names_in("all") == ["p_B_2_0_labels.tif", "p_B_2_1_labels.tif"]
    assert tifffile.imread("all/p_B_2_1_labels.tif").shape == (21, 30)
    run("segment p.zarr one/ -n 3 --series 1")
    assert names_in("one") == ["p_labels.tif"]
    assert "0 B/2/0, 1 B/2/1" in run("info p.zarr").out


def test_a_stack_of_files_is_one_image_in_natural_order(run):
    planes = np.random.default_rng(0).integers(0, 255, (11, 20, 24), np.uint8)
    for z, plane in enumerate(planes):
        tifffile.imwrite(f"cell_{z}.tif", plane)
    run("segment cell_*.tif out/ --stack Z -n 6")
    saved = read_image("out/cell_labels.tif")
    assert_array_equal(saved.pixels, fuzzy_slic(planes, 6))
    assert (saved.settings["stack"], saved.settings["stacked"][0]) == ("Z", "cell_0.tif")
    assert "20 x 24 x 2" in run("info cell_0.tif cell_1.tif --stack c").out
    message = run("segment cell_0.tif cell_1.tif cell_2.tif --stack T --overwrite", 1).err
    assert "did not write" in message


def test_small_files_run_side_by_side_and_are_reported_in_order(run, save, monkeypatch):
    images = {name: save(f"{name}.tif") for name in "abde"}
    Path("c.tif").write_text("no image")
    meeting, alone = threading.Barrier(2), SegmentationJob.run

    def in_pairs(job, *arguments, **keywords):
        if job.image.path.name in ("a.tif", "b.tif"):
            meeting.wait(60)  # breaks unless both are under way
        return alone(job, *arguments, **keywords)

    monkeypatch.setattr(SegmentationJob, "run", in_pairs)
    said = run("segment a.tif b.tif c.tif d.tif e.tif out -n 5 --workers 2", 1).err
    assert "".join(re.findall(r"\b([a-e])(?:_labels)?\.tif", said)) == "aabbcddeec"
    for name, image in images.items():
        assert_array_equal(tifffile.imread(f"out/{name}_labels.tif"), fuzzy_slic(image, 5))


def test_an_interrupt_stops_the_files_that_run_side_by_side(run, save, monkeypatch):
    finished = []

    def slow(job, report, *_, **__):
        if job.image.path.name == "a.tif":
            raise KeyboardInterrupt
        for _ in range(6000):
            report(0.5, "halfway")
            threading.Event().wait(0.01)
        finished.append(True)

    save("a.tif"), save("b.tif")
    monkeypatch.setattr(SegmentationJob, "run", slow)
    run("segment a.tif b.tif out -n 5 --workers 2", 130)
    assert not finished
    assert not any("fuzzyslic-frame" in thread.name for thread in threading.enumerate())
