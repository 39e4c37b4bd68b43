"""Turn a path, URL, array, xarray or `Image` into an `Image`, with the caller's corrections."""

import logging
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from numbers import Real
from pathlib import Path
from typing import Any, Self

import numpy as np

from .._utils.arrays import as_array, fetch, is_loaded
from .._utils.checks import check_number
from .._utils.errors import AdviceError
from .._utils.progress import no_progress
from ._lengths import PIXEL, Lengths, lengths
from ._metadata.channels import with_channels
from ._metadata.interpret import from_array
from ._model import Image
from ._readers.read import read_image
from ._remote import is_url
from ._units import Length, unit_named
from ._xarray.channels import is_xarray
from ._xarray.coordinates import image_of

_logger = logging.getLogger("napari_fuzzyslic")


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """The arguments of `read_image`, and `rgb` and `spacing`, which override the metadata."""

    series: int | str | None = None
    level: int = 0
    axes: str | None = None
    channels: Sequence[int | str] | None = None
    lazy: bool | None = None
    stack: str | None = None
    nodata: float | None = None
    rgb: bool | str | None = None
    spacing: Any = None

    @classmethod
    def taken_from(cls, options: dict[str, Any]) -> Self:
        """Build the read options from a caller's ``**options``, removing them from that dict."""
        return cls(**{f.name: options.pop(f.name) for f in fields(cls) if f.name in options})


def open_image(source: Any, reading: ReadOptions, per_slice: bool = False) -> Image:
    """Open any kind of source as an `Image`, and apply all the read options.

    With `per_slice`, a volume accepts a spacing for Y and X alone.
    """
    image, spacing = _read(source, reading), _lengths(reading.spacing)
    if spacing and len(spacing.values) == 3 and _may_be_thin(source, image, reading):
        _logger.warning("the spacing has three values, so the axes are ZYX instead")
        image = _read(source, replace(reading, axes="ZYX"))
    names = image.channel_names
    image = replace(image, unit=unit_named(image.unit) or image.unit)
    if not isinstance(reading.rgb, bool | np.bool_) and reading.rgb not in (None, "auto"):
        raise ValueError(f"rgb is {reading.rgb!r}; give 'auto', True or False")
    if reading.rgb not in (None, "auto"):
        if reading.rgb and len(names) != 3:
            raise AdviceError("{rgb} needs three channels, not {count}", count=len(names))
        image = replace(image, rgb=bool(reading.rgb))
    return image if spacing is None else _with_spacing(image, spacing, per_slice)


def _may_be_thin(source: Any, image: Image, reading: ReadOptions) -> bool:
    """Return whether the last of three axes was only guessed to be channels, and is no colour."""
    is_guess = any("assumed YXC" in note for note in image.notes) and not isinstance(source, Image)
    is_plain = image.stored_axes.strip(".") == "YXC" and "Z" not in image.axes
    return is_guess and is_plain and reading.channels is None and _channel_count(image) > 4


def _read(source: Any, reading: ReadOptions) -> Image:
    """Open any kind of source as an `Image`, applying every option but `rgb` and `spacing`."""
    several = isinstance(source, list | tuple) and all(map(_is_path, source))
    if several or _is_path(source):
        overruled = ("rgb", "spacing")
        return read_image(source, **{k: v for k, v in vars(reading).items() if k not in overruled})
    if isinstance(source, Image):
        _refuse(reading, "an io.Image", "series", "stack", "level", "axes")
        valid = None if source.valid is None else as_array(source.valid)
        image = replace(source, pixels=as_array(source.pixels), valid=valid)
    elif is_xarray(source):
        _refuse(reading, "an xarray", "series", "stack")
        image = image_of(source, reading.level, reading.axes)
    elif hasattr(source, "shape") and hasattr(source, "dtype"):
        _refuse(reading, "an array", "series", "stack", "level")
        image = from_array(as_array(source), axes=reading.axes)
    else:
        raise TypeError(
            f"source is a {type(source).__name__}; give a path, a URL, a list of those, an "
            "io.Image, an xarray or an array"
        )
    notes = () if isinstance(source, Image) else image.notes
    if image.pixels.dtype.kind == "c":
        image = replace(image, pixels=abs(image.pixels))
        notes += ("the pixels are complex; using their amplitude",)
    for note in notes:
        _logger.warning("%s", getattr(note, "fact", note))
    return _apply_options(image, reading)


def _is_path(source: object) -> bool:
    return isinstance(source, str | os.PathLike)


def _refuse(reading: ReadOptions, kind: str, *names: str) -> None:
    """Raise if any of the named options is set, as it means nothing for this `kind` of source."""
    for name in names:
        if getattr(reading, name) != getattr(ReadOptions, name):
            raise ValueError(f"{name} has no meaning for {kind}; leave it out, or give a path")


def _apply_options(image: Image, reading: ReadOptions) -> Image:
    """Apply `channels`, `nodata` and `lazy` to an open image, as `read_image` does for a file."""
    count = _channel_count(image)
    if image.channel_names and len(image.channel_names) != count:
        raise ValueError(f"channel_names is {image.channel_names}; give {count} different names")
    image = replace(image, channel_names=image.channel_names or tuple(map(str, range(count))))
    if reading.channels is not None:
        image = with_channels(image, reading.channels)
    if reading.nodata is not None:
        if not isinstance(reading.nodata, Real):
            raise TypeError(f"nodata is {reading.nodata!r}; give a number")
        fill = None if math.isnan(reading.nodata) else float(reading.nodata)
        image = replace(image, nodata=(fill,) * _channel_count(image))
    if reading.lazy and is_loaded(image.pixels):
        import dask.array as da

        image = replace(image, pixels=da.from_array(image.pixels, name=False))
    elif reading.lazy is False:
        image = replace(image, pixels=fetch(image.pixels, no_progress))
    return image


def files_of(source: Any) -> tuple[Path, ...]:
    """Return the local files behind an image or a mask, so that no output replaces them."""
    if isinstance(source, Image):
        return tuple(path for path in (source.path, *source.files) if path)
    return (Path(source),) if _is_path(source) and not is_url(source) else ()


def _channel_count(image: Image) -> int:
    return int(image.pixels.shape[-1]) if "C" in image.axes else 1


def _lengths(spacing: Any) -> Lengths | None:
    """Check a spacing that is given as text, numbers or `Lengths`, if one is given."""
    if isinstance(spacing, str):
        try:
            spacing = lengths(spacing)
        except ValueError as error:
            raise ValueError(f"spacing is {spacing!r}, and {error}") from None
    if isinstance(spacing, Lengths | None):
        return spacing
    steps = tuple(spacing) if np.iterable(spacing) else (spacing,)
    for step in steps:
        check_number("spacing", step, 0, above=True)
    return Lengths(tuple(map(float, steps)), None)


def _with_spacing(image: Image, spacing: Lengths, per_slice: bool) -> Image:
    """Return the image with the caller's spacing. The origin is dropped if the unit changes."""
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
