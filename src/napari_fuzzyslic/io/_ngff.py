"""The metadata of OME-Zarr 0.1 to 0.5.

yaozarrs validates its parts. No library's model of a whole image is used for reading, since each
refuses stores that people have: those before 0.4, and those whose axes are in another order.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import PureWindowsPath
from typing import Any

from ._axis_names import letter
from ._readers.stored import ReadError

_BY_TYPE = {"time": "T", "channel": "C"}


@dataclass(frozen=True)
class Multiscale:
    """One entry of ``multiscales``, with each level's transformations composed."""

    axes: list[dict[str, Any]]
    paths: list[str]
    scales: list[list[float]]
    translations: list[list[float]]

    @property
    def letters(self) -> str:
        """One letter of ``TPZYXC`` for each axis, or Q if it is unknown.

        The axis's type decides, then its name, then its position among the spatial axes.
        """
        found = [_BY_TYPE.get(str(a.get("type"))) or letter(a.get("name")) for a in self.axes]
        space = [index for index, axis in enumerate(self.axes) if axis.get("type") == "space"]
        for index in reversed(space):
            if found[index] not in ("Z", "Y", "X"):
                found[index] = next((axis for axis in "XYZ" if axis not in found), None)
        return "".join(axis or "Q" for axis in found)


def ome(attributes: Mapping[str, Any]) -> Mapping[str, Any]:
    """Return the OME part of a group's attributes: under ``ome`` in 0.5, and at the top before."""
    nested = attributes.get("ome")
    return nested if isinstance(nested, Mapping) else attributes


def path_in_store(path: object) -> str:
    """Normalise a relative path from the metadata, and raise if it leads out of the store."""
    parsed = PureWindowsPath(str(path))  # Stricter than POSIX: it knows drives and backslashes.
    parts = parsed.parts
    if not parts or parsed.anchor or ".." in parts:
        raise ReadError(f"the metadata points outside the store, to {path!r}")
    return "/".join(parts)


def multiscale(attributes: Mapping[str, Any]) -> Multiscale:
    """Parse the first ``multiscales`` entry of a group's attributes, or raise `ReadError`."""
    try:
        return _multiscale(ome(attributes)["multiscales"][0])
    except ReadError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
        reason = " ".join(repr(error).split())[:120]
        raise ReadError(
            f"its multiscales metadata is not that of OME-Zarr 0.4 or 0.5 ({reason}); "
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
    paths = [path_in_store(level["path"]) for level in entry["datasets"]]
    return Multiscale(axes, paths, list(scales), list(translations))


def _compose(
    transformations: Sequence[Mapping[str, Any]], ndim: int
) -> tuple[list[float], list[float]]:
    """Reduce a sequence of coordinate transformations to one scale and one translation."""
    from yaozarrs.v05 import ScaleTransformation, TranslationTransformation

    scale, shift = [1.0] * ndim, [0.0] * ndim
    for each in transformations:
        if each.get("type") == "translation" or "translation" in each:
            offsets = TranslationTransformation.model_validate(each).translation
            shift = [s + offset for s, offset in zip(shift, offsets, strict=True)]
        elif each.get("type") != "identity":
            factors = ScaleTransformation.model_validate(each).scale
            scale = [s * factor for s, factor in zip(scale, factors, strict=True)]
            shift = [s * factor for s, factor in zip(shift, factors, strict=True)]
    if not all(map(math.isfinite, scale + shift)):
        raise ValueError("a transformation is not finite")
    return scale, shift


def channel_labels(attributes: Mapping[str, Any]) -> list[str | None]:
    """Return the channel names in the ``omero`` metadata, with None where a channel has none."""
    display = ome(attributes).get("omero")
    channels = display.get("channels") if isinstance(display, Mapping) else None
    if not isinstance(channels, list):
        return []
    return [channel.get("label") if isinstance(channel, dict) else None for channel in channels]
