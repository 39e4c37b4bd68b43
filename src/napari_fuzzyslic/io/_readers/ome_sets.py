"""Find which files of a set of OME-TIFF files hold which image."""

import os
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path, PureWindowsPath
from typing import Any, NamedTuple
from xml.etree import ElementTree

import tifffile

from .._remote import PathOrRemote
from . import table
from .tiff_metadata import ome_attribute


class OmeSet(NamedTuple):
    """The OME-XML of several files, reworded for tifffile to read through one of them."""

    xml: str
    #: The names of the files of each image, relative to the file that it is read through.
    images: list[list[str]]
    metadata_file: PathOrRemote


def sibling_file(path: Path, name: str) -> Path:
    """Return the path of a file that OME-XML names relative to `path`, perhaps as on Windows."""
    return path.parent.joinpath(*PureWindowsPath(name).parts)


def ome_xml(path: Path) -> str:
    """Return the OME-XML of a companion file, or of a TIFF's description."""
    with path.open("rb") as file:
        if file.read(2) in (b"II", b"MM"):
            return str(tifffile.tiffcomment(path))
    data = path.read_bytes()
    ElementTree.fromstring(data)  # tifffile would pass over metadata that is unsound.
    declared = re.match(rb"<\?xml[^>]*encoding=.([\w-]+)", data)
    wide = data.startswith((b"\xff\xfe", b"\xfe\xff"))
    return data.decode(declared[1].decode() if declared else "utf-16" if wide else "utf-8-sig")


def set_of(place: PathOrRemote, xml: str, companion: Path | None = None) -> OmeSet | None:
    """Return the set that a file with this OME-XML belongs to, or None if it stands alone.

    tifffile tells files apart by their UUIDs, which writers repeat or omit, so each becomes the
    file's name. It skips images whose files are all absent, so those go, to keep the numbers alike.
    """
    own, source = ome_attribute(xml, "OME", "UUID"), companion or place
    other = ome_attribute(xml, "BinaryOnly", "MetadataFile")
    if other and isinstance(place, Path) and sibling_file(place, other).is_file():
        source = companion or sibling_file(place, other)
    if isinstance(source, Path) and source != place:
        xml = ome_xml(source)
    elif not set(re.findall(r"""\bFileName\s*=\s*["']([^"']*)""", xml)) - {place.name}:
        return None
    try:
        root = ElementTree.fromstring(xml)
    except ElementTree.ParseError:
        return None
    for planes in root.iterfind(".//{*}TiffData"):
        if planes.find("{*}UUID") is None:
            ElementTree.SubElement(planes, "UUID")
    links = root.findall(".//{*}TiffData/{*}UUID")
    names = {link: link.get("FileName", source.name).replace("\\", "/") for link in links}
    if isinstance(source, Path) and isinstance(place, Path) and source.parent != place.parent:
        names = {k: os.path.relpath(source.parent / n, place.parent) for k, n in names.items()}
    mine = {name for name in names.values() if name.casefold() == place.name.casefold()}
    mine = mine or {name for link, name in names.items() if own and link.text == own}  # Renamed.
    if (len(mine) != 1 and place != companion) or (source == place and mine == {*names.values()}):
        return None
    root.set("UUID", place.name)
    for link, name in names.items():
        link.text = link.attrib["FileName"] = place.name if name in mine else name
    images = []
    for image in root.findall("{*}Image"):
        files = dict.fromkeys(str(link.text) for link in image.iterfind(".//{*}TiffData/{*}UUID"))
        local = (place.parent / name for name in files) if isinstance(place, Path) else ()
        if place.name in files or any(map(Path.is_file, local)):
            images.append(list(files))
        else:
            root.remove(image)
    return OmeSet(ElementTree.tostring(root, "unicode"), images, source)


def first_files(places: Sequence[Any], whole_sets: bool = False) -> dict[Path, Path]:
    """Map each of `places` that is in a set to the first of them that gives the same image.

    With `whole_sets`, map it to the first that is in the same set.
    """
    keys: dict[Path, object] = {}
    firsts: dict[object, Path] = {}
    paths = [place for place in places if isinstance(place, Path)]
    for path in map(Path.absolute, paths):
        row, found = table.named(path.name), None
        if row and row.module in ("tiff", "companion") and path not in keys:
            companion = path if row.module == "companion" else None
            with suppress(Exception):  # What is wrong with the file is reported when it is read.
                found = set_of(path, ome_xml(path), companion)
        images = [[path.parent / name for name in each] for each in found.images] if found else []
        for files in images:
            key = frozenset(images[0] if whole_sets else files)
            keys |= {file: key for file in files if file not in keys}
        if images:  # A companion file gives the first image.
            keys.setdefault(path, frozenset(images[0]))
    return {p: firsts.setdefault(keys[p.absolute()], p) for p in paths if p.absolute() in keys}
