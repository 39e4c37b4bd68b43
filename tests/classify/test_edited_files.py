"""Classifiers that were edited by hand or damaged, and the limits of their files."""

import json
import os
from pathlib import Path

import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st

from napari_fuzzyslic import Classifier
from napari_fuzzyslic._classify.replacing import is_replaceable
from napari_fuzzyslic.cli import main

SAVED = Path(__file__).parent / "format_2" / "volume.json"


def edited(folder, change):
    content = json.loads(SAVED.read_bytes())
    change(content)
    (path := folder / "edited.json").write_text(json.dumps(content))
    return path


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16-le", "utf-16-be", "cp1252"])
def test_names_and_colours_can_be_edited_in_notepad(tmp_path, caplog, encoding):
    content = json.loads(SAVED.read_bytes())
    content["classes"][0] |= {"name": "Größe", "colour": "#AB12CD", "note": "checked"}
    text = "\ufeff" * ("16" in encoding) + "\n" + json.dumps(content, ensure_ascii=False, indent=1)
    (path := tmp_path / "a.json").write_text(text, encoding, newline="\r\n")
    classifier = Classifier.load(path)
    assert (classifier.names[1], classifier.colours[1]) == ("Größe", "#ab12cd")
    assert ("Windows-1252" in caplog.text) == (encoding == "cp1252")
    assert is_replaceable(path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda c: c["classes"].reverse(), "must rise"),
        (lambda c: c["classes"][-1].update(value=70_000), "at most 65,535"),
        (lambda c: c["classes"][0].update(name=c["classes"][1]["name"]), "give each its own"),
        (lambda c: c["classes"][0].update(name="\ud800"), "'name'"),
        (lambda c: c["classes"][0].update(colour="red"), "such as '#1b9e77'"),
        (lambda c: c.update(classes=c["classes"] * 40), "120 classes.*up to 100"),
        (lambda c: c.update(format_version="2"), "'format_version'"),
        (lambda c: c["image"].update(dtype="i4,("), "'dtype'"),
        (lambda c: c["settings"].update(method="best"), "method is 'best'"),
        (lambda c: c["settings"].update(window=3), "window is 3"),
        (lambda c: c["settings"].update(size=10**400), "too large"),
        (lambda c: c["forest"]["features"].__setitem__(0, 0.5), "'features'"),
    ],
)
def test_a_wrong_edit_is_named(tmp_path, change, message):
    with pytest.raises(ValueError, match=rf"edited\.json: .*{message}"):
        Classifier.load(edited(tmp_path, change))


def test_a_slip_in_the_syntax_is_located(tmp_path):
    (path := tmp_path / "a.json").write_text(SAVED.read_text().replace('"name":', '"name"', 1))
    with pytest.raises(ValueError, match=r"line 5 column \d+.*correct that place"):
        Classifier.load(path)


def test_a_file_past_the_limit_is_neither_read_nor_written(tmp_path, monkeypatch):
    classifier = Classifier.load(SAVED)
    os.truncate(path := edited(tmp_path, lambda _: None), 2**30 + 1)
    with pytest.raises(ValueError, match=r"edited\.json: .*limit is 1 GiB"):
        Classifier.load(path)
    path.unlink()
    monkeypatch.setattr("napari_fuzzyslic._classify.stored._MOST_BYTES", SAVED.stat().st_size // 2)
    with pytest.raises(ValueError, match="fewer classes or strokes"):
        classifier.save(path)
    assert not list(tmp_path.iterdir())


def test_too_many_classes_are_refused_before_segmenting(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delattr("napari_fuzzyslic._classify.blocks.BlockSegmenter.superpixels")
    tifffile.imwrite("a.tif", np.zeros((20, 20), np.uint8))
    tifffile.imwrite("cells.tif", np.arange(400, dtype=np.uint16).reshape(20, 20))
    assert main(["train", "a.tif", "m.json", "--strokes", "cells.tif"]) == 1
    assert "up to 100 classes" in capsys.readouterr().err


@given(
    encoding=st.sampled_from(["utf-8", "utf-16"]),
    start=st.integers(0, 2000),
    length=st.sampled_from([0, 1, 9, 10**9]),
    new=st.binary(max_size=3) | st.sampled_from([b"[" * 5000, b"9" * 5000, b"-", b"e999"]),
)
@settings(max_examples=200, deadline=None)
def test_any_changed_bytes_give_a_classifier_or_a_clear_error(
    tmp_path_factory, encoding, start, length, new
):
    data = SAVED.read_text().encode(encoding)
    path = tmp_path_factory.getbasetemp() / "bytes.json"
    path.write_bytes(data[:start] + new + data[start + length :])
    try:
        outcome = repr(Classifier.load(path))
    except ValueError as error:
        outcome = str(error)
    assert outcome.startswith(("<a classifier of ", f"{path}: "))
