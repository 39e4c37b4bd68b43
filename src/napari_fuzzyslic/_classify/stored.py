"""Save and load a classifier as JSON. Loading runs no code, and checks every value."""

import json
import logging
import re
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._core.forest import Forest
from .._core.method import Method
from .._segment.arguments import check_options
from .._segment.options import Options
from .._utils.types import Array, Doubles
from .._version import __version__
from ..io._units import unit_named
from ..io._writers.legend import entries
from .exposure import Exposure
from .features import band_count, feature_count, plane_count
from .input_spec import InputSpec
from .legend import legend
from .mixture import Mixture
from .model import Model
from .reading import RECORDED
from .strokes import MOST_CLASS

FORMAT, FORMAT_VERSION = "napari-fuzzyslic classifier", 2
#: The most classes that a classifier has, and the most bytes of its file.
MOST_CLASSES, _MOST_BYTES = 100, 1 << 30
_HEAD = 1024
_logger = logging.getLogger("napari_fuzzyslic")
#: What parsing a damaged file may raise.
_MALFORMED = ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError
#: The arguments of `segment_image` that make the superpixels what they are.
SETTINGS = ("size", "compactness", "method", "rgb", "window", "missing", "per_slice")


class Taught(NamedTuple):
    """What one class was taught from."""

    pixels: int  # that were painted on superpixels
    superpixels: int  # that became examples
    frames: int


class TrainedModel(NamedTuple):
    """The whole state of a classifier: its model, its classes and the input that it expects."""

    names: dict[int, str]  # in rising order, as are the model's classes
    colours: dict[int, str]
    input_spec: InputSpec
    settings: dict[str, Any]
    pixels: float  # in a superpixel, on average
    ranges: Doubles  # (band, 2): the lowest and highest mean of a superpixel in training
    model: Model
    # Format 1 has none of the following.
    exposure: Exposure | None
    reading: dict[str, Any]  # the read options that were given for training
    gaps: float  # the share of the painted superpixels that lack a band
    taught: dict[int, Taught]
    strokes: str = ""  # checksums of where each class was painted in each frame
    whole_bands: tuple[int, ...] = ()  # those that had no gaps, if others had


def dumps(trained: TrainedModel) -> str:
    """Return a classifier as JSON text, with a line for each top-level key.

    It raises `ValueError` if `load` would refuse that for its size.
    """
    model = trained.model
    _check_size(len("0.0, ") * model.forest.leaves.size)
    content = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "classes": entries(trained.names, trained.colours),
        "image": asdict(trained.input_spec),
        "settings": trained.settings,
        "reading": trained.reading,
        "taught": [trained.taught[value]._asdict() for value in trained.taught],
        "strokes": trained.strokes,
        "pixels": trained.pixels,
        "gaps": trained.gaps,
        "whole_bands": trained.whole_bands,
        "exposure": trained.exposure and _lists(trained.exposure),
        "ranges": trained.ranges.tolist(),
        "contrasts": model.contrasts.tolist(),
        "weights": model.weights.tolist(),
        "forest": _lists(model.forest),
    }
    lines = (f"{json.dumps(k)}: {json.dumps(v, allow_nan=False)}" for k, v in content.items())
    text = "{\n" + ",\n".join(lines) + "\n}\n"
    _check_size(len(text))
    return text


def _check_size(size: int, prefix: str = "") -> None:
    if size > _MOST_BYTES:
        raise ValueError(
            f"{prefix}{size:,} bytes are too large for a classifier, whose limit is "
            f"{_MOST_BYTES / 2**30:g} GiB; train one on fewer classes or strokes"
        )


def _lists(arrays: Forest | Exposure | Mixture) -> dict[str, Any]:
    """Return a tuple of arrays as a dict of lists. Its fields are the keys in a saved file."""
    items = arrays._asdict().items()
    return {name: _lists(a) if isinstance(a, Mixture) else a.tolist() for name, a in items}


def is_classifier(path: Path) -> bool:
    """Return whether a file begins as a classifier does, even if it is damaged further on."""
    with path.open("rb") as file:
        return bool(re.match(rf'\{{\s*"format"\s*:\s*"{FORMAT}"', _start(file.read(_HEAD))))


def _start(head: bytes) -> str:
    """Return the first bytes of a file as text, without leading space or a byte-order mark."""
    return head.decode(json.detect_encoding(head), "replace").lstrip()


def _decoded(data: bytes, path: Path) -> str:
    """Decode a file in any encoding that Notepad saves. Its "ANSI" is taken to be Western."""
    encoding = json.detect_encoding(data)
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise
    text = data.decode("cp1252", "replace")
    message = "%s is not UTF-8, and is read as Windows-1252; if a name is garbled, save it as UTF-8"
    _logger.warning(message, path)
    return text


def load(path: Path) -> TrainedModel:
    """Read a classifier, or raise `ValueError` if the file is not one, is damaged or is too new."""
    remedy = "give a file that Classifier.save or `fuzzyslic train` wrote"
    with path.open("rb") as file:
        data = file.read(_HEAD)
        if not _start(data).startswith("{"):
            raise ValueError(f"{path}: this is not a classifier; {remedy}")
        _check_size(path.stat().st_size, f"{path}: ")
        data += file.read()
    try:
        # Searching first spares the parsing of a large file of another kind.
        is_named = FORMAT.encode() in data.replace(b"\0", b"")
        content = json.loads(_decoded(data, path)) if is_named else {}
        if content.get("format") != FORMAT:
            problem = f"this is not a classifier; {remedy}"
        elif _version(content) > FORMAT_VERSION:
            problem = (
                f"it has format version {content['format_version']}, and this release reads up "
                f"to {FORMAT_VERSION}; upgrade napari-fuzzyslic"
            )
        elif (count := len(content["classes"])) > MOST_CLASSES:
            problem = f"it has {count:,} classes, and a classifier takes up to {MOST_CLASSES}"
        else:
            return _parsed(content)
    except json.JSONDecodeError as error:
        problem = f"the classifier is damaged ({error}); correct that place, or train it again"
    except _MALFORMED as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        problem = f"the classifier is damaged ({cause}); restore it, or train it again"
    raise ValueError(f"{path}: {problem}")


def arguments(settings: dict[str, Any]) -> dict[str, Any]:
    """Convert stored settings to keyword arguments of `segment_image`."""
    method = settings["method"]
    return settings | {"method": Method(**method) if isinstance(method, dict) else method}


def _parsed(content: dict[str, Any]) -> TrainedModel:
    """Check the content of a classifier's file, and build the classifier from it."""
    names, colours = _classes(content["classes"])
    input_spec = _input_spec(content["image"])
    channels = len(input_spec.channels)
    settings = _settings(content["settings"], channels)
    forest = _forest(content["forest"], feature_count(channels, input_spec.dimensions), len(names))
    contrasts = _array(content, "contrasts", float, (plane_count(channels),), 0)
    model = Model(forest, contrasts, _array(content, "weights", float, (len(names),), 1e-6, 1e6))
    pixels = float(_array(content, "pixels", float, (), 1))
    ranges = _array(content, "ranges", float, (band_count(channels), 2))
    first = names, colours, input_spec, settings, pixels, ranges, model
    if content["format_version"] < 2:
        return TrainedModel(*first, None, {}, 0, {})
    exposure = None if content["exposure"] is None else _exposure(content["exposure"], channels)
    reading = content["reading"]
    _require(all(type(value) is RECORDED[name] for name, value in reading.items()), "reading")
    choice = reading.get("channels", [0] * channels)
    _require(len(choice) == channels and {*map(type, choice)} <= {int, str}, "reading")
    taught = [Taught(**entry) for entry in content["taught"]]
    _require(
        len(taught) in (0, len(names)) and all(type(n) is int for t in taught for n in t), "taught"
    )
    gaps = float(_array(content, "gaps", float, (), 0, 1))
    _require(type(strokes := content.get("strokes", "")) is str, "strokes")
    by_class = dict(zip(names, taught, strict=False))
    whole = tuple(content.get("whole_bands", ()))
    _require(all(type(at) is int and 0 <= at < len(ranges) for at in whole), "whole_bands")
    return TrainedModel(*first, exposure, reading, gaps, by_class, strokes, whole)


def _version(content: dict[str, Any]) -> int:
    version = content["format_version"]
    _require(type(version) is int and version > 0, "format_version")
    return int(version)


def _classes(listed: list[dict[str, Any]]) -> tuple[dict[int, str], dict[int, str]]:
    """Check the "classes" entry, which users may edit, and return the names and the colours."""
    values = [entry["value"] for entry in listed]
    _require(len(values) > 1 and {*map(type, values)} == {int}, "classes")
    # The trees know a class by its place in the list, so sorting could swap two.
    if values != sorted(set(values)) or not 0 < values[0] <= values[-1] <= MOST_CLASS:
        raise ValueError(f"the values of its classes must rise, from 1 to at most {MOST_CLASS:,}")
    names, colours = ({e["value"]: e[key] for e in listed} for key in ("name", "colour"))
    _require(all(map(_is_text, names.values())), "name")
    return legend(names, colours)


def _is_text(value: object) -> bool:
    """Return whether a value is text that can be written, which half a surrogate pair is not."""
    # The rest of the surrogates stand for bytes of a command line that were not UTF-8.
    return type(value) is str and not re.search("[\ud800-\udc7f\udd00-\udfff]", value)


def _settings(given: dict[str, Any], channels: int) -> dict[str, Any]:
    """Check the "settings" entry of a classifier's file, and return it."""
    settings = {name: given[name] for name in SETTINGS}
    options = Options(**{k: v for k, v in arguments(settings).items() if k != "per_slice"})
    check_options(options, channels)
    _array(settings, "size", float, (), 0)
    _require(type(settings["per_slice"]) is bool, "per_slice")
    return settings


def _exposure(given: dict[str, Any], channels: int) -> Exposure:
    """Check the "exposure" entry of a classifier's file, and build the `Exposure` from it."""
    mixture = given["mixture"]
    groups, parts = len(mixture["shares"]), len(given["painted"])
    _require(groups and parts, "exposure")
    return Exposure(
        _array(given, "centre", float, (channels,), -1e39, 1e39),
        _array(given, "spread", float, (channels,), 1e-60, 1e39),
        _array(given, "painted", float, (parts, 2, channels)),
        Mixture(
            _array(mixture, "shares", float, (groups,), 1e-9, 1),
            _array(mixture, "means", float, (groups, 2 * channels), -1e3, 1e3),
            _array(mixture, "variances", float, (groups, 2 * channels), 0, 1e6),
        ),
        _array(given, "margin", float, (), 0),
    )


def _input_spec(image: dict[str, Any]) -> InputSpec:
    """Check the "image" entry of a classifier's file, and build the `InputSpec` from it."""
    channels, dimensions, unit = image["channels"], image["dimensions"], image["unit"]
    _require(type(channels) is list and channels and all(map(_is_text, channels)), "channels")
    _require(type(dimensions) is int and dimensions in (2, 3), "dimensions")
    _require(unit is None or unit == unit_named(unit), "unit")
    _require(re.fullmatch(r"[<>|=]?(bool|u?int|float|[biuf])\d*", image["dtype"]), "dtype")
    np.dtype(image["dtype"])
    spacing = None
    if image["spacing"] is not None:
        spacing = tuple(_array(image, "spacing", float, (dimensions,), 1e-300).tolist())
    scales, offsets = (
        tuple(_array(image, name, float, (len(channels) * bool(image[name]),)).tolist())
        for name in ("scales", "offsets")
    )
    return InputSpec(tuple(channels), dimensions, spacing, unit, image["dtype"], scales, offsets)


def _forest(given: dict[str, Any], features: int, classes: int) -> Forest:
    """Build a stored forest, checking every index because the kernel that votes checks none."""
    splits, leaves, most = len(given["features"]), len(given["leaves"]), np.finfo(np.float32).max
    forest = Forest(
        _array(given, "roots", np.int32, (len(given["roots"]),), -leaves, splits - 1),
        _array(given, "features", np.int32, (splits,), 0, features - 1),
        _array(given, "thresholds", np.float32, (splits,), -most, most),
        _array(given, "gaps_first", bool, (splits,), 0, 1),
        _array(given, "children", np.int32, (splits, 2), -leaves, splits - 1),
        _array(given, "leaves", np.float32, (leaves, classes), 0, 1),
    )
    # With each node reached exactly once, no path from a root can loop.
    reached = np.sort(np.r_[forest.roots, forest.children.ravel()])
    _require(len(forest.roots) > 0 and np.array_equal(reached, range(-leaves, splits)), "trees")
    _require(np.allclose(forest.leaves.sum(1), 1, atol=1e-3), "leaves")
    return forest


def _array(
    given: dict[str, Any],
    name: str,
    dtype: type,
    shape: tuple[int, ...],
    low: Any = -1e300,
    high: Any = 1e300,
) -> Array:
    """Return `given[name]` as an array, or raise unless it has this shape and is within bounds."""
    values = np.array(given[name], float)
    _require(values.shape == shape or (not len(values) and 0 in shape), name)
    _require(((values >= float(low)) & (values <= float(high))).all(), name)
    _require(np.dtype(dtype).kind == "f" or not (values % 1).any(), name)
    return values.astype(dtype).reshape(shape)


def _require(holds: Any, name: str) -> None:
    if not holds:
        raise ValueError(f"{name!r} is not as it was written")
