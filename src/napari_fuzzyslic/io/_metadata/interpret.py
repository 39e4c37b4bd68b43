"""Make an `Image` of what a reader found. Its arrays are views of the file, not yet read."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._utils.types import AnyArray
from .. import _geo, _record
from .._axis_names import letters
from .._model import ORDER, Image
from .._readers.stored import Note, ReadError, Stored, StoredChannels, check_index, looks_rgb
from .._remote import PathOrRemote
from .._stamps import Stamps
from . import axes as _axes
from .calibration import calibrate
from .channels import ChannelKeys, ChannelSelection, channel_names, choose_channels, per_channel
from .view import ArrangedSource, ValidityView


@dataclass(frozen=True)
class ReadRequest:
    """The arguments of `read_image` that say what to read and how to interpret it."""

    series: int | str | None = None
    level: int = 0
    axes: str | None = None
    channels: ChannelKeys = None
    as_labels: bool = False
    stack: str | None = None
    nodata: float | None = None


def interpret(
    name: str, stored: Stored, request: ReadRequest, files: Sequence[PathOrRemote]
) -> Image:
    """Make an `Image` of a stored one, deciding its axes, channels, calibration and validity.

    `name` stands for the file in any error that reading its pixels raises. Reading them is an
    error once any of `files` has changed.
    """
    level = stored.levels[check_index("level", request.level, len(stored.levels))]
    layout, notes = _layout(stored, level.pixels, request.axes)
    stamps = Stamps(() if isinstance(level.pixels, np.ndarray) else files, level.folder)
    levels = [ArrangedSource(name, each.pixels, layout, stamps) for each in stored.levels]
    arranged = levels[request.level]
    chosen = choose_channels(stored, arranged, request.channels)
    pixels, channel_axis = chosen.pixels, chosen.pixels.shape[len(arranged.axes) :]
    channels = pixels.channels if pixels.palette is None else (0,)
    nodata, ignored = _nodata(stored.channels, chosen, channels, request.nodata)
    calibration = calibrate(stored, levels[0], arranged, request.level)
    scales = per_channel(stored.channels.scales, pixels.channels, 1.0)
    offsets = per_channel(stored.channels.offsets, pixels.channels, 0.0)
    is_scaled = set(scales) != {1} or set(offsets) != {0}
    if is_scaled:
        fact = "values are used as stored, without the file's scale and offset"
        notes.append(Note(fact, "--scaled applies them to the table"))
    # An affine counts along the stored axes, so it no longer holds once they are renamed.
    in_place = all(a == b for a, b in zip(layout, stored.axes, strict=True) if a in "ZYX")
    affine = stored.affine if in_place else None
    classes, colours = _record.legend(stored.record)
    return Image(
        pixels,
        arranged.axes + "C" * len(channel_axis),
        spacing=calibration.spacing,
        unit=calibration.unit,
        origin=calibration.origin,
        rgb=chosen.rgb,
        channel_names=chosen.names,
        valid=_validity(arranged, channels, level.mask, chosen.alpha, nodata),
        georeference=_geo.at_level(stored.georeference, levels[0].shape, arranged.shape),
        is_labels=stored.is_labels,
        settings=stored.record["settings"] if stored.record else None,
        level=request.level,
        level_shapes=tuple(each.shape + channel_axis for each in levels),
        notes=(*stored.notes, *notes, *chosen.notes, *ignored, *calibration.notes),
        nodata=_finite_fills(nodata) if pixels.palette is None else (),
        scales=scales if is_scaled else (),
        offsets=offsets if is_scaled else (),
        affine=None if affine is None else tuple(map(tuple, affine.tolist())),
        stored_axes=layout,
        classes=classes or stored.classes,
        colours=colours,
    )


def _layout(stored: Stored, source: Any, axes: str | None) -> tuple[str, list[str]]:
    """Return the layout of the stored axes, and notes. Refuse an array that is not an image."""
    if source.dtype.kind not in "biufc":
        raise ReadError(f"values of type {source.dtype} are not pixels; save them as numbers")
    if min(source.shape, default=1) < 1:
        raise ReadError(f"the image is empty: its shape is {source.shape}")
    notes = ["the pixels are complex; using their amplitude"] * (source.dtype.kind == "c")
    # The finest level decides, so that all levels have the same axes.
    shape = stored.levels[0].pixels.shape
    if axes is not None:
        return _axes.override(axes, stored.axes, shape), notes
    layout, assumed = _axes.resolve(stored.axes, shape, channels=not stored.is_labels)
    return layout, assumed + notes


def _nodata(
    stated: StoredChannels, chosen: ChannelSelection, channels: Sequence[int], asked: float | None
) -> tuple[list[float | None], list[str]]:
    """Return each chosen channel's nodata value, and a note on any that the pixels cannot hold.

    The caller's value, `asked`, overrules the file's. The file's is ignored if alpha is in use.
    """
    dtype = chosen.pixels.arranged.source.dtype
    if asked is not None and not _can_hold(dtype, asked):
        raise ReadError(f"nodata is {asked:g}, which its {dtype} pixels cannot hold")
    given = stated.nodata if asked is None else asked
    if isinstance(given, Sequence):
        each = per_channel(given, channels, None)
    else:
        each = (given,) * len(channels)
    unfit = {fill for fill in each if fill is not None and not _can_hold(dtype, fill)}
    notes = [f"ignored the nodata value {fill:g}, which {dtype} cannot hold" for fill in unfit]
    overruled = chosen.alpha is not None and asked is None
    return [None if fill in unfit or overruled else fill for fill in each], notes


def _can_hold(dtype: np.dtype[np.generic], value: float) -> bool:
    """Return whether a value lies in a dtype's range, and is whole if the dtype is not a float."""
    if dtype.kind in "fc":
        return not math.isfinite(value) or abs(value) <= float(np.finfo(dtype.name).max) * 1.000001
    limits = np.iinfo("uint8" if dtype.kind == "b" else dtype.name)
    return float(value).is_integer() and limits.min <= value <= limits.max


def _finite_fills(nodata: Sequence[float | None]) -> tuple[float | None, ...]:
    """Return the nodata values with None for NaN and infinity, which are never data anyway.

    The result is empty if none is finite.
    """
    finite = tuple(float(f) if f is not None and math.isfinite(f) else None for f in nodata)
    return finite if set(finite) != {None} else ()


def _validity(
    arranged: ArrangedSource,
    channels: tuple[int, ...],
    mask: Any,
    alpha: int | None,
    nodata: Sequence[float | None],
) -> ValidityView | None:
    """Return a view of which pixels are valid, or None if no mask, alpha or nodata says so."""
    if mask is not None and mask.shape not in (arranged.shape[-2:], arranged.source.shape):
        raise ReadError("the file's mask does not fit this level and these axes")
    fills = tuple(fill for fill in nodata if fill is not None)
    fills = fills if len(fills) == len(channels) and _finite_fills(fills) else ()
    if mask is None and alpha is None and not fills:
        return None
    return ValidityView(arranged, channels, mask, alpha, fills)


def from_array(
    array: AnyArray, names: Sequence[object] | None = None, *, axes: str | None = None
) -> Image:
    """Make an `Image` of a NumPy or Dask array, with its axes put in the order ``TPZYXC``.

    Their meaning comes from `axes`, or else from their `names`, or else is guessed.
    """
    shape = array.shape
    notes: list[str] = []
    stated = letters(names or [None] * len(shape))
    if axes is None:
        layout, notes = _axes.resolve(stated, shape, channels=True)
    else:
        layout = _axes.override(axes, stated, shape)
    kept = layout.replace(_axes.DROPPED, "")
    pixels = array[tuple(0 if axis == _axes.DROPPED else slice(None) for axis in layout)]
    order = sorted(range(len(kept)), key=lambda index: ORDER.index(kept[index]))
    pixels = pixels.transpose(order)
    if kept.count("C") > 1:
        pixels = pixels.reshape(*pixels.shape[: -kept.count("C")], -1)
    rgb = layout.count("C") == 1 and layout.endswith("C") and looks_rgb(shape, array.dtype)
    count = pixels.shape[-1] if "C" in kept else 1
    named = tuple(channel_names(StoredChannels(rgb=rgb), range(count)))
    axes = "".join(axis for axis in ORDER if axis in kept)
    return Image(pixels, axes, rgb=rgb, channel_names=named, notes=tuple(notes), stored_axes=layout)
