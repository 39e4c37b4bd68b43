"""Turn flags into the library's arguments for reading, and describe an image in words."""

from argparse import Namespace
from typing import Any

from ..io import Image

_FLAGS = ("series", "level", "axes", "channels", "stack", "nodata", "rgb", "spacing")


def keywords(options: Namespace) -> dict[str, Any]:
    """Return the reading flags as keyword arguments of `segment_image`."""
    return {name: getattr(options, name) for name in _FLAGS}


def value_window(options: Namespace) -> Any:
    """Return ``--window`` as `segment_image` takes it: one for all channels, or a list."""
    return options.window[0] if options.window and len(options.window) == 1 else options.window


def shape_text(shape: tuple[int, ...]) -> str:
    return " x ".join(map(str, shape))


def spacing_text(image: Image) -> str:
    if image.spacing is None:
        return "uncalibrated"
    return " x ".join(f"{size:.6g}" for size in image.spacing) + f" {image.unit or '(no unit)'}"


def channel_text(image: Image) -> str:
    count = len(image.channel_names)
    return "RGB colour" if image.rgb else f"{count} channel{'s' * (count != 1)}"


def summary(image: Image) -> str:
    """Describe in one line how an image was read."""
    parts = [
        f"{image.axes} {shape_text(image.pixels.shape)} {image.pixels.dtype}",
        channel_text(image),
        spacing_text(image),
        "with a validity mask" if image.valid is not None else "",
        "georeferenced" if image.georeference else "",
    ]
    return ", ".join(filter(None, parts))
