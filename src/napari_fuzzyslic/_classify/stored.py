"""Save and load a classifier as JSON. Loading runs no code, and checks every value."""

import json
import re
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._core.forest import Forest
from .._core.method import Method
from .._segment.options import Options
from .._utils.types import Array, Doubles
from .._version import __version__
from ..io._units import unit_named
from ..io._writers.legend import entries
from .exposure import Exposure
from .features import band_count, feature_count, plane_count
from .input_spec import InputSpec
from .mixture import Mixture
from .model import Model
from .reading import RECORDED
from .strokes import MOST_CLASS

FORMAT, FORMAT_VERSION = "napari-fuzzyslic classifier", 2
_MOST_BYTES = 1 << 30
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
    """Return a classifier as JSON text, with a line for each top-level key."""
    model = trained.model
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
    return "{\n" + ",\n".join(lines) + "\n}\n"


def _lists(arrays: Forest | Exposure | Mixture) -> dict[str, Any]:
    """Return a tuple of arrays as a dict of lists. Its fields are the keys in a saved file."""
    items = arrays._asdict().items()
    return {name: _lists(a) if isinstance(a, Mixture) else a.tolist() for name, a in items}


def is_classifier(path: Path) -> bool:
    """Return whether a file begins as a classifier does, even if it is damaged further on."""
    with path.open("rb") as file:
        head = file.read(256)
    text = head.decode(json.detect_encoding(head), "replace")
    return bool(re.match(rf'\s*\{{\s*"format"\s*:\s*"{FORMAT}"', text))


def load(path: Path) -> TrainedModel:
    """Read a classifier, or raise `ValueError` if the file is not one, is damaged or is too new."""
    remedy = "give a file that Classifier.save or `fuzzyslic train` wrote"
    with path.open("rb") as file:
        text = file.read(64)
        if text.lstrip(b"\xef\xbb\xbf \t\r\n")[:1] != b"{" or path.stat().st_size > _MOST_BYTES:
            raise ValueError(f"{path}: this is not a classifier; {remedy}")
        text += file.read()
    try:
        content = json.loads(text)
        if content.get("format") != FORMAT:
            problem = f"this is not a classifier; {remedy}"
        elif content["format_version"] > FORMAT_VERSION:
            problem = (
                f"it has format version {content['format_version']}, and this release reads up "
                f"to {FORMAT_VERSION}; upgrade napari-fuzzyslic"
            )
        else:
            return _parsed(content)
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
    names = {entry["value"]: entry["name"] for entry in content["classes"]}
    colours = {entry["value"]: entry["colour"] for entry in content["classes"]}
    _require(entries(names, colours) == content["classes"], "classes")
    _require(len(names) > 1 and 0 < min(names) <= max(names) <= MOST_CLASS, "classes")
    input_spec = _input_spec(content["image"])
    channels = len(input_spec.channels)
    settings = {name: content["settings"][name] for name in SETTINGS}
    Options(**{k: v for k, v in arguments(settings).items() if k != "per_slice"})
    _require(settings["size"] is not None, "size")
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
    _require(type(channels) is list and {*map(type, channels)} == {str}, "channels")
    _require(type(dimensions) is int and dimensions in (2, 3), "dimensions")
    _require(unit is None or unit == unit_named(unit), "unit")
    _require(type(image["dtype"]) is str and np.dtype(image["dtype"]).kind in "biuf", "dtype")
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
    return values.astype(dtype).reshape(shape)


def _require(holds: Any, name: str) -> None:
    if not holds:
        raise ValueError(f"{name!r} is not as it was written")
