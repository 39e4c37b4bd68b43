"""Decide which channels are data, what they are called, and whether they are colour."""

import math
from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from .._model import Image
from .._readers.limits import MAX_CHANNELS
from .._readers.stored import Note, ReadError, Stored, StoredChannels, check_index
from .view import ArrangedSource, PixelView

_T = TypeVar("_T")
ChannelKeys = Sequence[int | str] | None

#: A display colormap's fewest shades, and the most that its red, green or blue changes in total.
_RAMP_SHADES, _RAMP_TRAVEL = 32, 4 * 255


class ChannelSelection(NamedTuple):
    """The channels that were chosen from a stored image, with their names."""

    pixels: PixelView
    names: tuple[str, ...]
    rgb: bool
    #: The channel that says which pixels are valid.
    alpha: int | None
    notes: Sequence[str]


def choose_channels(
    stored: Stored, arranged: ArrangedSource, wanted: ChannelKeys
) -> ChannelSelection:
    """Select the `wanted` channels, or else all but alpha, and apply any colour palette."""
    given, count = stored.channels, arranged.channel_count
    if count > MAX_CHANNELS:
        raise ReadError(
            f"{count} channels are more than the limit of {MAX_CHANNELS}; if that axis is "
            "not channels, name it with --axes"
        )
    if arranged.layout.count("C") != 1:
        given = replace(given, rgb=False, alpha=None)
    alpha, palette, notes = given.alpha, None, []
    if given.palette is not None and count - (alpha is not None) == 1 and not stored.is_labels:
        palette = colour_palette(given.palette)
    if palette is not None:
        count, given = palette.shape[1], StoredChannels(rgb=palette.shape[1] == 3)
    # Alpha is numbered last, so that it can be asked for without moving the others.
    order = sorted(range(count), key=lambda channel: channel == given.alpha)
    names = channel_names(given, order)
    picks = pick_channels(wanted, names)
    if given.alpha is not None and wanted is not None:
        alpha = None if count - 1 in picks else alpha
    elif given.alpha is not None:
        is_data = not stored.is_labels and not _is_alpha(arranged, given.alpha)
        if is_data and stored.georeference:
            # GDAL marks the fourth of any four 8-bit bands so, though it is often near infrared.
            alpha = None
            fact = "the band marked as alpha holds a picture; kept it as data"
            notes.append(Note(fact, "--channels leaves it out"))
        else:
            picks.pop()
            fact = f"channel {count - 1} is marked as alpha, and was left out"
            notes += [Note(fact, "--channels can name it")] * is_data
    if alpha is not None and wanted is not None and stored.georeference and palette is None:
        alpha = alpha if _is_alpha(arranged, alpha) else None
    pixels = PixelView(arranged, tuple(order[pick] for pick in picks), palette)
    rgb = given.rgb and pixels.channels == (0, 1, 2)
    if rgb and pixels.dtype != np.uint8:
        rgb = False
        fact = f"{pixels.dtype} samples marked RGB are taken as three separate channels"
        notes.append(Note(fact, "--rgb treats them as colour"))
    return ChannelSelection(pixels, tuple(names[pick] for pick in picks), rgb, alpha, notes)


def _is_alpha(arranged: ArrangedSource, channel: int) -> bool:
    """Return whether a channel behaves as alpha: most of what is not transparent is opaque.

    Only five small windows are sampled.
    """
    *leading, height, width = arranged.shape
    first = (slice(0, 1),) * len(leading)
    samples = []
    for down, across in ((1, 1), (1, 3), (2, 2), (3, 1), (3, 3)):
        top, left = max(height * down // 4 - 32, 0), max(width * across // 4 - 32, 0)
        window = (*first, slice(top, min(top + 64, height)), slice(left, min(left + 64, width)))
        samples.append(arranged.read(window, (channel,)).ravel())
    values = np.concatenate(samples)
    values = values[values != 0]
    if not values.size:
        return True
    opaque = values.max() if values.dtype.kind == "f" else max(values.max(), 255)
    return bool(np.mean(values == opaque) >= 0.5 or (values == values[0]).all())


def colour_palette(palette: NDArray[np.uint8]) -> NDArray[np.uint8] | None:
    """Return the table to look values up in, or None if they are intensities already.

    A colormap for display (grey, green, "fire") changes smoothly from each entry to the next, while
    an indexed picture's palette jumps about. A grey palette is returned as one column.
    """
    changes = np.diff(palette.astype(int), axis=0)
    grey = bool((palette == palette[:, :1]).all())
    shades = np.count_nonzero(changes.any(axis=1)) + 1
    if shades >= _RAMP_SHADES and np.abs(changes).sum(axis=0).max() <= _RAMP_TRAVEL:
        return None
    return palette[:, :1] if grey else palette


def channel_names(stated: StoredChannels, channels: Sequence[int]) -> list[str]:
    """Return a distinct, printable name for each channel: the file's, or else its index."""
    given = stated.names if any(stated.names) or not stated.rgb else ("red", "green", "blue")
    texts = [str(text or "") for text in per_channel(given, channels, None)]
    names = [
        " ".join("".join(c if c.isprintable() else " " for c in text).split()) or str(index)
        for index, text in enumerate(texts)
    ]
    if len(set(names)) == len(names):
        return names
    return [f"{name}_{index}" for index, name in enumerate(names)]


def per_channel(values: Sequence[_T], channels: Sequence[int], default: _T) -> tuple[_T, ...]:
    """Return the item of `values` for each of `channels`, or `default` where there is none."""
    return tuple(values[channel] if channel < len(values) else default for channel in channels)


def check_channel_keys(wanted: Any) -> None:
    """Raise `TypeError` unless the argument is None or a list of indices and names."""
    if wanted is not None and (
        isinstance(wanted, str)
        or not np.iterable(wanted)
        or not all(isinstance(channel, Integral | str) for channel in wanted)
    ):
        raise TypeError(f"channels is {wanted!r}; give a list of indices or names")


def pick_channels(wanted: ChannelKeys, names: Sequence[str]) -> list[int]:
    """Return the indices of the `wanted` channels, or of all if that is None."""
    picks = list(range(len(names))) if wanted is None else [_find(w, names) for w in wanted]
    if not picks or len(set(picks)) < len(picks):
        raise ReadError(f"channels {wanted} must name at least one channel, and none twice")
    return picks


def _find(channel: int | str, names: Sequence[str]) -> int:
    """Return the index of a channel that is given by index or by name.

    A number too high for an index may be a name, as a wavelength is.
    """
    if not isinstance(channel, str) and (channel < len(names) or str(channel) not in names):
        return check_index("channel", channel, len(names))
    if str(channel) not in names:
        raise ReadError(f"there is no channel {channel!r}; the file has {', '.join(names)}")
    return names.index(str(channel))


def with_channels(image: Image, wanted: ChannelKeys) -> Image:
    """Return an image that has been read already, with only the `wanted` channels."""
    check_channel_keys(wanted)
    count = math.prod(image.pixels.shape[len(image.label_axes) :])
    names = channel_names(StoredChannels(image.channel_names, image.rgb), range(count))
    picks = pick_channels(wanted, names)
    if picks == list(range(count)):
        return image
    channel_axis = (len(picks),) * (len(picks) > 1)
    is_colour = picks == [0, 1, 2] and names[:3] == ["red", "green", "blue"]
    return replace(
        image,
        pixels=image.pixels[..., picks if channel_axis else picks[0]],
        axes=image.label_axes + "C" * len(channel_axis),
        rgb=is_colour and image.pixels.dtype == np.uint8,
        channel_names=per_channel(names, picks, ""),
        nodata=image.nodata and per_channel(image.nodata, picks, None),
        scales=image.scales and per_channel(image.scales, picks, 1.0),
        offsets=image.offsets and per_channel(image.offsets, picks, 0.0),
        level_shapes=tuple(shape[:-1] + channel_axis for shape in image.level_shapes),
    )
