"""Find the class of each shape, and give the classes their numbers."""

import logging
import math
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import chain, count
from numbers import Real
from typing import Any, NamedTuple

from .._readers.stored import ReadError
from .vectors import CLASS_FIELDS, ShapeCollection, VectorShape

_logger = logging.getLogger("napari_fuzzyslic")
#: The highest class number that an int32 array holds.
MOST_CODE = 2**31 - 1
#: The highest number that a classifier's class may have.
MOST_CLASS = 2**16 - 1


class Samples(NamedTuple):
    """Shapes in their own coordinates, each with the name or the code of its class as text."""

    collection: ShapeCollection
    classes: list[str]


def samples_of(found: ShapeCollection, field: str | None, name: str) -> Samples:
    """Keep the shapes that have a class in `field`, or else in a usual field, and warn of others.

    `name` is what warnings call the file.
    """
    key, values = _class_column(found.shapes, field)
    if found.named_singly and not field and key == "name":
        values = _shared_names(found.shapes, values, name)
    if blank := values.count(""):
        _logger.warning(
            "%s: left out %d of %d shapes, whose %s is empty", name, blank, len(values), key
        )
    if found.unplaced:
        _logger.warning("%s: left out %d samples that have no coordinates", name, found.unplaced)
    # QuPath's Region* marks where to work. It leaves a shape's plane out where that is the first.
    kept = [at for at, value in enumerate(values) if value not in ("", "Region*")]
    if not kept:
        raise ReadError("its only class is QuPath's Region*; give the annotations other classes")
    first = {"T": 0, "Z": 0} if key == "classification" else {}
    shapes = [found.shapes[at]._replace(plane={**first, **found.shapes[at].plane}) for at in kept]
    return Samples(found._replace(shapes=shapes), [values[at] for at in kept])


def _class_column(shapes: list[VectorShape], field: str | None) -> tuple[str, list[str]]:
    """Return the field that holds the classes, and each shape's value in it, which may be empty."""
    if not shapes:
        raise ReadError("it holds no point, line or polygon")
    keys = list(dict.fromkeys(key for shape in shapes for key in shape.properties))
    only = keys if len(set(map(str.casefold, keys))) == 1 else []
    for wanted in [field] if field else [*CLASS_FIELDS, *only, *["folder"] * ("folder" in keys)]:
        # Layers may spell one field differently.
        alike = [k for k in keys if k.casefold() == wanted.casefold()]
        alike.sort(key=lambda key: key != wanted)
        values = [
            _text(next((s.properties[k] for k in alike if k in s.properties), None)) for s in shapes
        ]
        if any(values):
            return wanted, values
    problem = f"no shape has a value for {field!r}" if field else "no field is plainly the class"
    raise ReadError(f"{problem}; name one of its fields: {', '.join(keys) or 'it has none'}")


def _shared_names(shapes: list[VectorShape], names: list[str], file: str) -> list[str]:
    """Return the classes of shapes that may each have a name of their own, such as "oak 2".

    They are the folders or groups if the names are all alike or all different, and otherwise the
    names less any number that only counts the shapes.
    """
    stems = [re.sub(r"(?<=[^\W\d_])[-_ ]*\d+(-\d+)*$", "", name) for name in names]
    key = "folder" if "folder" in shapes[0].properties else "group"
    groups = [_text(shape.properties.get(key)) for shape in shapes]
    # A number that comes twice in one folder, as in "grade 3", is part of the class.
    uses = Counter(zip(groups, names, stems, strict=True))
    whole = {stem for (_, name, stem), times in uses.items() if times > 1 and name != stem}
    stems = [name if stem in whole else stem for name, stem in zip(names, stems, strict=True)]
    kinds, folders = len(set(stems)), len(set(groups))
    if folders > 1 and (kinds == 1 or kinds == len(shapes) > folders):
        if len(set(names)) > 1:
            message = "%s: took the %ss for the classes; the field %r says so, and 'name' takes %s"
            _logger.warning(message, file, key, key, f"names such as {max(names)!r}")
        return groups
    if not 1 < kinds < len(set(names)):
        return names
    example = next((name, stem) for name, stem in zip(names, stems, strict=True) if name != stem)
    message = "%s: took %r for the class %r, and others alike; the field 'name' keeps them apart"
    _logger.warning(message, file, *example)
    return stems


def _text(value: Any) -> str:
    """Return a property's value as the name or code of a class, which is empty if it has none."""
    if isinstance(value, Mapping):
        value = value.get("name") or ": ".join(value.get("names", ()))
    if isinstance(value, Real):
        number: Any = value
        value = None if math.isnan(number) else int(number) if number % 1 == 0 else number
    return "" if value is None else str(value).strip()


def code_of(text: str) -> int | None:
    """Return the whole number that a class is written as, or None if it is a name."""
    match = re.fullmatch(r"(-?[0-9]{1,30})([.,]00?)?", text)
    return int(match[1]) if match else None


def _identity(text: str) -> int | str:
    """Return what the spellings of one class have in common."""
    code = code_of(text)
    return (
        " ".join(unicodedata.normalize("NFKC", text).casefold().split()) if code is None else code
    )


def number_classes(
    files: Sequence[Sequence[str]], names: Mapping[int, str], most: int, taken: Collection[int] = ()
) -> tuple[dict[str, int], dict[int, str]]:
    """Return the number of each class in some files, and `names` with the new classes added.

    A class that is in `names` has its number there, and a code from 1 to `most` is its own. Other
    codes, and then each file's names in alphabetical order, get the next that are not `taken`.
    """
    names, numbers = dict(names), {text: number for number, text in names.items()}
    known = {_identity(text): number for number, text in names.items()}
    spellings: dict[int | str, list[str]] = defaultdict(list)  # the commonest first
    for text, _ in Counter(chain(*files)).most_common():
        if text not in numbers:
            spellings[_identity(text)].append(text)
    codes = sorted(key for key in spellings if isinstance(key, int))
    for code in codes:
        # Its number may have gone to another code, in an earlier call.
        if 0 < code <= most and code not in known and code_of(names.get(code, "")) is None:
            known[code] = code
            if spellings[code][0].startswith("0"):
                names.setdefault(code, spellings[code][0])
    free = _free({*names, *known.values(), *taken}, most)
    moved = [code for code in codes if code not in known]
    for key in (*moved, *(_identity(text) for file in files for text in sorted(set(file)))):
        if key not in known:
            known[key] = number = next(free)
            names[number] = spellings[key][0]
    for key, texts in spellings.items():
        numbers |= dict.fromkeys(texts, known[key])
        if isinstance(key, str) and (others := [t for t in texts if t != names[known[key]]]):
            message = "took %s for the class %r; list both among the names to keep them apart"
            _logger.warning(message, " and ".join(map(repr, others)), names[known[key]])
        elif len({re.split("[.,]", text)[0] for text in texts}) > 1:  # as 011 and 11
            message = "took the codes %s for one class; if they are two, give them other codes"
            _logger.warning(message, " and ".join(texts))
    _warn_of_moves({code: known[code] for code in moved}, most)
    return numbers, names


def number_values(
    values: Collection[int],
    own: Mapping[int, str],
    names: Mapping[int, str],
    most: int,
    taken: Collection[int],
) -> tuple[dict[int, int], dict[int, str]]:
    """Return the class number of each value of a raster, and `names` with its `own` names added.

    A value whose name is in `names` has its number there, and a long code is its own name. Other
    values are their own number, or get the next if it is above `most` or has gone to another.
    """
    # A short number among the names is no name, but a class's default.
    known = {t: n for n, t in names.items() if not 0 < (code_of(t) or 0) <= MOST_CLASS}
    names = dict(names)
    every = sorted({*values, *own})
    texts = {value: str(value) for value in every if value > MOST_CLASS} | dict(own)
    numbers = {value: known[text] for value, text in texts.items() if value and text in known}
    gone = {*numbers.values(), *(n for n in names if (code_of(names[n]) or 0) > MOST_CLASS)}
    kept = [v for v in every if v not in numbers and v <= most and v not in gone]
    numbers |= dict(zip(kept, kept, strict=True))
    names |= {value: own[value] for value in kept if value in own}
    free, moved = _free({*names, *kept, *taken}, most), [v for v in every if v not in numbers]
    for value in moved:
        numbers[value] = number = next(free)
        names[number] = texts.get(value, str(value))
    _warn_of_moves({value: numbers[value] for value in moved if value not in own}, most)
    return numbers, names


def _free(used: Collection[int], most: int) -> Iterator[int]:
    """Yield the numbers above all that are `used` up to `most`, and then the others."""
    highest = max(used, default=0)
    yield from range(highest + 1, most + 1)
    yield from (n for n in count(1) if n not in used and not highest < n <= most)


def _warn_of_moves(numbers: Mapping[int, int], most: int) -> None:
    """Tell which numbers were given to codes that could not keep their own."""
    if numbers:
        listed = ", ".join([f"the code {c} is class {n}" for c, n in numbers.items()][:8])
        more = " and so on" * (len(numbers) > 8)
        _logger.warning("%s%s, since classes are numbered from 1 to %d", listed, more, most)
