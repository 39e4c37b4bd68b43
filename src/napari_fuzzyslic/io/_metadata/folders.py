"""Decide which files of a folder or a list make one image, and in what order."""

import itertools
import os
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from .._readers import table
from .._readers.stored import Note, ReadError, is_preview
from .._remote import PathOrRemote

_DICOM = table.BY_NAME["DICOM"]
#: How many files and folders are searched for a first DICOM file before giving up.
_MAX_SEARCHED = 2000
_NUMBER = r"[-+]?[0-9]+(?:\.[0-9]+)?"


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


def _depths(names: Sequence[str]) -> list[float]:
    """Return the first number in which the names differ, with its sign and decimals, or nothing.

    A hyphen that joins a word to the number in every name is no sign, and ``1.9, 1.10`` count on.
    """
    shared = os.path.commonprefix(names)  # noqa: RUF071
    start = len(re.sub(r"((?<![^_=\s/\\])-)?([0-9]+(\.[0-9]*)?)?$", "", shared))
    found = [re.match(rf"{_NUMBER}(?!\.?[0-9])", name[start:]) for name in names]
    numbers = [each[0] for each in found if each]
    decimals = [text for number in numbers if (text := number.partition(".")[2])]
    counts_on = any(t.endswith("0") and len(t) > min(map(len, decimals)) for t in decimals)
    counts_on &= not any(re.search(r"-|\.0[0-9]", number) for number in numbers)
    return list(map(float, numbers)) if all(found) and not counts_on else []


def in_order(names: Sequence[str]) -> list[str]:
    """Sort names by their depths if they state them, and else in natural order."""
    depths = dict(zip(names, _depths(names), strict=False))
    return sorted(names, key=lambda name: (depths.get(name, 0), natural_key(name)))


def from_list(places: Sequence[PathOrRemote], axis: str | None) -> FileSet:
    """Make a `FileSet` of files that were named one by one.

    Their order is kept, unless it is alphabetical, as from a shell's wildcard; then z2 precedes
    z10. Depths that fall below zero in order are not taken for alphabetical.
    """
    names = list(map(str, places))
    if len(set(names)) < len(names):
        raise ReadError(f"{Counter(names).most_common(1)[0][0]} is listed twice")
    if axis in (None, "Z") and all(map(_is_dicom, places)):
        return FileSet(places, axis, is_dicom=True)
    by_locale = sorted(names, key=lambda name: re.sub(r"[\W_]", "", name).casefold())
    depths = _depths(names)
    falls = min(depths, default=0) < 0 and depths == sorted(depths, reverse=True)
    if names in (sorted(names), by_locale) and not falls:
        places = list(map(dict(zip(names, places, strict=True)).__getitem__, in_order(names)))
    return FileSet(places, axis)


def in_folder(folder: Path, axis: str | None) -> FileSet:
    """Find a folder's images of the commonest extension, or its DICOM or ENVI files.

    PNG and JPEG lose a tie, as they may be previews. DICOM files at any depth win over fewer
    images, and over those that are not named alike.
    """
    children = sorted(folder.glob("[!.]*"), key=lambda path: natural_key(path.name))
    kinds = {path: row.module for path in children if (row := table.named(path.name))}
    images = [path for path in kinds if kinds[path] not in ("envi", "companion")]
    usable = [path for path in images if not is_preview(path.name)]
    counts = Counter(p.suffix.lower() for p in sorted(usable, key=lambda p: kinds[p] == "picture"))
    chosen = [path for path in usable if path.suffix.lower() == max(counts, key=counts.__getitem__)]
    alike = max(Counter(_pattern(path.name) for path in chosen).values(), default=1)
    scans = _dicom_files(folder)
    is_dicom = bool(scans) and (alike == 1 or len(scans) > alike or kinds[chosen[0]] == "dicom")
    headed = [path.with_suffix("") for path in children if path.suffix == ".hdr"]
    chosen = scans if is_dicom else chosen or list(filter(Path.is_file, headed)) or images
    if not chosen:
        raise ReadError("this folder is not a Zarr store, and holds no images")
    others = sorted((path.name for path in {*images} - {*chosen}), key=natural_key)
    notes = [f"passed over {first_few(others)}, of another kind than the rest"] if others else []
    return FileSet(chosen, axis, notes, is_dicom and axis in (None, "Z"), from_folder=True)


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
            if not marked[path] and _pattern(path.name) in usual and len(_start(path)) < 132:
                raise ReadError(f"{path.name} is empty or cut short; copy it again, or remove it")
        seen += 1 + len(names)
        if seen > _MAX_SEARCHED and not found:
            break
    return found


def _pattern(name: str) -> str:
    """Return a name in lower case with ``#`` for each number, so that slices compare equal."""
    return re.sub(f"-?{_NUMBER}", "#", name).casefold()


def _start(path: Path) -> bytes:
    """Return the bytes of a file up to the end of DICOM's signature."""
    with path.open("rb") as file:
        return file.read(132)


def _is_dicom(place: PathOrRemote) -> bool:
    with suppress(PermissionError):  # A file that is locked may have nothing to do with the image.
        if isinstance(place, Path) and place.is_file():
            return table.named(place.name) is _DICOM or _start(place)[128:] == b"DICM"
    return False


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
    fields = list(zip(*(natural_key(name)[1::2] for name in names), strict=False))
    counters = [numbers for numbers in (_depths(names), *fields) if len(set(numbers)) == len(names)]
    if not counters:
        raise ReadError(
            f"names such as {first_few(names)} count in more than one place, as for slices and "
            "channels; give the files of one stack, or say what they are with --stack"
        )
    gaps = [abs(after - before) for before, after in itertools.pairwise(counters[0])]
    if min(gaps) < 0.9 * max(gaps):  # Depths may have been rounded.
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
