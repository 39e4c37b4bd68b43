"""Choose the colormaps, visibility and contrast limits that a file's channels open with."""

import re
from typing import Any

import numpy as np

from ...io import Image

#: Up to this many channels become a layer each, or more if three are the natural colours.
_MOST_LAYERS, _MOST_NATURAL = 8, 16
_RGB = ("red", "green", "blue")
_SENTINEL = ("b04", "b03", "b02")
_COLOURS = ("green", "magenta", "cyan", "yellow", "red", "blue", "bop orange", "bop purple")
_SAMPLE_SIDE = 2048
#: The contrast limits of a georeferenced image, whose extreme pixels would leave the rest dull.
_PERCENTILES = (1, 99)


def natural_bands(names: tuple[str, ...]) -> list[int] | None:
    """Return the indices of the red, green and blue bands, or None if the names do not tell."""
    words = [set(re.findall(r"[a-z0-9]+", name.lower())) for name in names]
    words = [set() if each & {"edge", "near", "far", "infra"} else each for each in words]
    for wanted in (_RGB, _SENTINEL):
        found = [[n for n, each in enumerate(words) if word in each] for word in wanted]
        if all(found):
            return [numbers[0] for numbers in found]
    return None


def channel_displays(image: Image) -> list[dict[str, Any]] | None:
    """Return the display arguments of a layer for each channel; None if there are too many.

    At most three are visible, as more would add up to white.
    """
    names, natural = image.channel_names, natural_bands(image.channel_names)
    if len(names) > (_MOST_NATURAL if natural else _MOST_LAYERS):
        return None
    # Satellites number their bands from blue; aerial cameras from red, with infrared fourth.
    shown = natural or ([2, 1, 0] if image.georeference and len(names) > 4 else [0, 1, 2])
    if natural or (image.georeference and len(names) > 2):
        colours = [_RGB[shown.index(n)] if n in shown else "gray" for n in range(len(names))]
    else:
        colours = [n.lower() if n.lower() in _COLOURS else _COLOURS[i] for i, n in enumerate(names)]
    return [
        {"colormap": colour, "blending": "additive", "rgb": False, "visible": number in shown}
        | initial_limits(image, number)
        for number, colour in enumerate(colours)
    ]


def initial_limits(image: Image, channel: int | None = None) -> dict[str, Any]:
    """Return a ``contrast_limits`` argument, from the valid pixels in the middle of an image.

    The result is empty where napari's own limits serve: for 8-bit RGB, and for an image that has
    neither invalid pixels nor georeferencing. It is also empty if the sample is constant.
    """
    is_picture = image.rgb and image.pixels.dtype == np.uint8
    if is_picture or (image.valid is None and not image.georeference):
        return {}
    key: list[Any] = [length // 2 for length in image.label_shape]
    key[-2:] = [slice(max(at - _SAMPLE_SIDE // 2, 0), at + _SAMPLE_SIDE // 2) for at in key[-2:]]
    values = np.asarray(image.pixels[(*key, ... if channel is None else channel)])
    if image.valid is not None:
        values = values[np.asarray(image.valid[tuple(key)])]
    fills = image.nodata if channel is None else image.nodata[channel : channel + 1]
    values = values[np.isfinite(values) & ~np.isin(values, [f for f in fills if f is not None])]
    for percentiles in (_PERCENTILES, (0, 100)) if image.georeference else ((0, 100),):
        low, high = np.percentile(values.astype(float), percentiles) if values.size else (0, 0)
        if low < high:
            return {"contrast_limits": (float(low), float(high))}
    return {}
