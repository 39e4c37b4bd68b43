"""The metadata of OME-Zarr 0.1 to 0.5, as plain dictionaries."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import PureWindowsPath
from typing import Any

from .readers.stored import ReadError

_BY_TYPE = {"time": "T", "channel": "C"}
_BY_NAME = {
    **{letter.lower(): letter for letter in "TCZYX"},
    **dict.fromkeys(("channel", "channels", "band", "bands", "wavelength"), "C"),
    **dict.fromkeys(("row", "lat", "latitude"), "Y"),
    **dict.fromkeys(("column", "lon", "longitude"), "X"),
    **dict.fromkeys(("p", "position"), "R"),
    "time": "T",
}


@dataclass(frozen=True)
class Multiscale:
    """One entry of ``multiscales``, with each level's transformations composed."""

    axes: list[dict[str, Any]]
    paths: list[str]
    scales: list[list[float]]
    translations: list[list[float]]

    @property
    def letters(self) -> str:
        return "".join(letter(axis.get("name"), axis.get("type")) for axis in self.axes)


def letter(name: object, kind: object = None) -> str:
    return _BY_TYPE.get(str(kind)) or _BY_NAME.get(str(name).lower(), "Q")


def ome(attributes: Mapping[str, Any]) -> Mapping[str, Any]:
    """Version 0.5 keeps under one key what earlier ones have at the top."""
    nested = attributes.get("ome")
    return nested if isinstance(nested, Mapping) else attributes


def inside(path: object) -> str:
    """A path from the metadata, which must not lead out of the store."""
    parsed = PureWindowsPath(str(path))  # Of the two kinds of path, this has more ways out.
    parts = parsed.parts
    if not parts or parsed.anchor or ".." in parts:
        raise ReadError(f"the metadata points outside the store, to {path!r}")
    return "/".join(parts)


def multiscale(attributes: Mapping[str, Any]) -> Multiscale:
    try:
        return _multiscale(ome(attributes)["multiscales"][0])
    except ReadError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise ReadError(
            f"its multiscales metadata is not that of OME-Zarr 0.4 or 0.5 ({error!r}); "
            "give the path of one array inside it instead"
        ) from None


def _multiscale(entry: Mapping[str, Any]) -> Multiscale:
    # Before 0.4 axes were bare names, and before 0.3 always these five.
    axes = [a if isinstance(a, dict) else {"name": a} for a in entry.get("axes", "tczyx")]
    outer = entry.get("coordinateTransformations") or []
    composed = [
        _compose([*(level.get("coordinateTransformations") or []), *outer], len(axes))
        for level in entry["datasets"]
    ]
    scales, translations = zip(*composed, strict=True)
    paths = [inside(level["path"]) for level in entry["datasets"]]
    return Multiscale(axes, paths, list(scales), list(translations))


def _compose(
    transformations: Sequence[Mapping[str, Any]], ndim: int
) -> tuple[list[float], list[float]]:
    scale, shift = [1.0] * ndim, [0.0] * ndim
    for transformation in transformations:
        factors = transformation.get("scale", [1] * ndim)
        offsets = transformation.get("translation", [0] * ndim)
        scale = [s * float(f) for s, f in zip(scale, factors, strict=True)]
        shift = [s * float(f) + float(o) for s, f, o in zip(shift, factors, offsets, strict=True)]
    if not all(map(math.isfinite, scale + shift)):
        raise ValueError("a transformation is not finite")
    return scale, shift


def channel_labels(attributes: Mapping[str, Any]) -> list[str | None]:
    display = ome(attributes).get("omero")
    channels = display.get("channels") if isinstance(display, Mapping) else None
    if not isinstance(channels, list):
        return []
    return [channel.get("label") if isinstance(channel, dict) else None for channel in channels]
