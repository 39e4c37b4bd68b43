"""Decide which files of a folder or a list make one image, and in what order."""

import itertools
import os
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from .._readers import table
from .._readers.stored import Note, ReadError
from .._remote import PathOrRemote

_DICOM = table.BY_NAME["DICOM"]
#: How many files and folders are searched for a first DICOM file before giving up.
_MAX_SEARCHED = 2000


class FileSet(NamedTuple):
    """The files that make one image, in order."""

    places: Sequence[PathOrRemote]
    #: The axis to stack them along: C, Z or T, or None if the caller did not say.
    axis: str | None
    notes: Sequence[str] = ()
    is_dicom: bool = False
    #: Whether they were found in a folder, rather than named one by one.
    from_folder: bool = False


def natural_key(name: str) -> list[Any]:
    """Return a sort key that puts z2 before z10."""
    return [int(p) if i % 2 else p.casefold() for i, p in enumerate(re.split("([0-9]+)", name))]


def from_list(places: Sequence[PathOrRemote], axis: str | None) -> FileSet:
    """Make a `FileSet` of files that were named one by one.

    Their order is kept, unless it is alphabetical, as from a shell's wildcard; then z2 precedes
    z10.
    """
    names = list(map(str, places))
    if len(set(names)) < len(names):
        raise ReadError(f"{Counter(names).most_common(1)[0][0]} is listed twice")
    if axis in (None, "Z") and all(map(_is_dicom, places)):
        return FileSet(places, axis, is_dicom=True)
    by_locale = sorted(names, key=lambda name: re.sub(r"[\W_]", "", name).casefold())
    if names in (sorted(names), by_locale):
        places = sorted(places, key=lambda place: natural_key(str(place)))
    return FileSet(places, axis)


def in_folder(folder: Path, axis: str | None) -> FileSet:
    """Find a folder's images of the commonest extension, or else its DICOM or ENVI files."""
    children = sorted(folder.glob("[!.]*"), key=lambda path: natural_key(path.name))
    kinds = {path: table.named(path.name) for path in children}
    images = [p for p, kind in kinds.items() if kind and kind.module not in ("envi", "companion")]
    ending = Counter(path.suffix.lower() for path in images).most_common(1)
    chosen = [path for path in images if path.suffix.lower() == ending[0][0]]
    if not chosen or kinds[chosen[0]] is _DICOM:
        scans = _dicom_files(folder)
        if scans and axis in (None, "Z"):
            return FileSet(scans, axis, is_dicom=True, from_folder=True)
        chosen = scans or [path.with_suffix("") for path in children if path.suffix == ".hdr"]
        chosen = list(filter(Path.is_file, chosen))
    if not chosen:
        raise ReadError("this folder is not a Zarr store, and holds no images")
    others = [path.name for path in images if path.suffix.lower() != chosen[0].suffix.lower()]
    notes = [f"passed over {first_few(others)}, of another type than the rest"] if others else []
    return FileSet(chosen, axis, notes, from_folder=True)


def _dicom_files(folder: Path) -> list[Path]:
    """Return the DICOM files at any depth, as on a disc. The search ends early if it finds none."""
    found: list[Path] = []
    seen = 0
    for parent, folders, names in os.walk(folder):
        folders[:] = sorted((name for name in folders if name[0] != "."), key=natural_key)
        shown = [name for name in names if not name.upper().startswith((".", "DICOMDIR"))]
        paths = [Path(parent, name) for name in sorted(shown, key=natural_key)]
        marked = {path: _is_dicom(path) for path in paths}
        found += [path for path in marked if marked[path]]
        usual = {_pattern(path.name) for path in marked if marked[path]}
        for path in marked:
            # A slice with no extension that ends before its DICM signature would go unnoticed.
            if not marked[path] and _pattern(path.name) in usual and path.stat().st_size < 132:
                raise ReadError(f"{path.name} is empty or cut short; copy it again, or remove it")
        seen += 1 + len(names)
        if seen > _MAX_SEARCHED and not found:
            break
    return found


def _pattern(name: str) -> str:
    """Return a name in lower case with ``#`` for each number, so that slices compare equal."""
    return re.sub("[0-9]+", "#", name).casefold()


def _is_dicom(place: PathOrRemote) -> bool:
    if not isinstance(place, Path) or not place.is_file():
        return False
    with place.open("rb") as file:
        return file.read(132)[128:] == b"DICM" or table.named(place.name) is _DICOM


def first_few(names: Sequence[str]) -> str:
    """Join up to three names for a message, and say how many more there are."""
    return ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")


def check_numbering(names: Sequence[str]) -> list[str]:
    """Refuse slices that are not named alike, or whose numbers count along several axes.

    Return a note if the numbers have a gap.
    """
    patterns = list(map(_pattern, names))
    usual = Counter(patterns).most_common(1)[0][0]
    example = names[patterns.index(usual)]
    if odd := [name for name, pattern in zip(names, patterns, strict=True) if pattern != usual]:
        raise ReadError(
            f"{first_few(odd)} and {example} are not named alike, so they may not be slices of one "
            "image; move them apart, or say what they are with --stack"
        )
    fields = list(zip(*(natural_key(name)[1::2] for name in names), strict=True))
    counters = [numbers for numbers in fields if len(set(numbers)) == len(names)]
    if not counters:
        raise ReadError(
            f"names such as {first_few(names)} count in more than one place, as for slices and "
            "channels; give the files of one stack, or say what they are with --stack"
        )
    gaps = [after - before for before, after in itertools.pairwise(counters[0])]
    if len(set(gaps)) > 1:
        after = names[gaps.index(max(gaps))]
        return [Note(f"the numbers jump after {after}; a slice may be missing")]
    return []


def distinct_parts(names: Sequence[str]) -> list[str]:
    """Return the names without the words that they all begin and end with."""

    def shared(words: list[list[str]]) -> int:
        columns = zip(*words, strict=False)
        return len(list(itertools.takewhile(lambda column: len(set(column)) == 1, columns)))

    words = [re.split(r"([\W_]+)", name) for name in names]
    head, tail = shared(words), shared([each[::-1] for each in words])
    parts = ["".join(each[head : len(each) - tail]).strip("_-. ") for each in words]
    return parts if all(parts) else list(names)
