"""Whatever is given as an image, as an `Image` with the caller's corrections."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from .. import io
from .._errors import AdviceError
from ..core.method import check_number
from ..io import Image
from ..io._units import Length, unit_named
from .arrays import sliceable
from .lengths import PIXEL, Lengths, lengths


@dataclass(frozen=True, kw_only=True)
class Reading:
    """How to read a source: the arguments of `read_image`, and what overrules the file."""

    series: int | str | None = None
    level: int = 0
    axes: str | None = None
    channels: Sequence[int | str] | None = None
    lazy: bool | None = None
    rgb: bool | str | None = None
    spacing: Any = None

    @classmethod
    def taken_from(cls, options: dict[str, Any]) -> Self:
        """Remove from a caller's ``**options`` those that belong here."""
        return cls(**{f.name: options.pop(f.name) for f in fields(cls) if f.name in options})


def open_image(source: Any, reading: Reading, per_slice: bool = False) -> Image:
    image = _read(source, reading)
    names = image.channel_names or tuple(map(str, range(_channel_count(image))))
    image = replace(image, channel_names=names, unit=unit_named(image.unit) or image.unit)
    if not isinstance(reading.rgb, bool | np.bool_) and reading.rgb not in (None, "auto"):
        raise ValueError(f"rgb is {reading.rgb!r}; give 'auto', True or False")
    if reading.rgb not in (None, "auto"):
        if reading.rgb and len(names) != 3:
            raise AdviceError("{rgb} needs three channels, not {count}", count=len(names))
        image = replace(image, rgb=bool(reading.rgb))
    return image if reading.spacing is None else _spaced(image, reading.spacing, per_slice)


def _read(source: Any, reading: Reading) -> Image:
    if isinstance(source, str | os.PathLike):
        return io.read_image(
            source,
            series=reading.series,
            level=reading.level,
            axes=reading.axes,
            channels=reading.channels,
            lazy=reading.lazy,
        )
    if not isinstance(source, Image):
        raise TypeError(f"source is a {type(source).__name__}; give a path or an io.Image")
    return replace(source, pixels=sliceable(source.pixels))


def files_of(source: Any) -> tuple[Path, ...]:
    """The local files behind an image or a mask."""
    if isinstance(source, Image):
        return tuple(path for path in (source.path, *source.files) if path)
    return (Path(source),) if isinstance(source, str | os.PathLike) else ()


def _channel_count(image: Image) -> int:
    return int(image.pixels.shape[-1]) if "C" in image.axes else 1


def _spaced(image: Image, spacing: Any, per_slice: bool) -> Image:
    if isinstance(spacing, str):
        try:
            spacing = lengths(spacing)
        except ValueError as error:
            raise ValueError(f"spacing is {spacing!r}, and {error}") from None
    if not isinstance(spacing, Lengths):
        steps = tuple(spacing) if np.iterable(spacing) else (spacing,)
        for step in steps:
            check_number("spacing", step, 0, above=True)
        spacing = Lengths(tuple(map(float, steps)), None)
    # Bare numbers correct the image's values, and so share their unit.
    own = unit_named(image.unit)
    values, unit = spacing.values, own if spacing.unit in (None, PIXEL) else spacing.unit
    if len(values) == 1:
        values *= len(image.spatial_axes)
    if len(values) == 2 and "Z" in image.axes and per_slice:
        values = (Length(image.spacing[0], own).to(unit) if image.spacing else values[0], *values)
    if len(values) != len(image.spatial_axes):
        problem = "{spacing} needs one value, or one for each of {letters}"
        raise AdviceError(problem, letters=image.spatial_axes)
    return replace(image, spacing=values, unit=unit, origin=image.origin if unit == own else None)
