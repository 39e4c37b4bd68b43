"""Open files lazily, with their axes, calibration and nodata."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from napari.utils.notifications import show_info

from ...io import Image, read_image
from ...io.writers.atomic import is_zarr
from ..layers.arrays import is_large
from ..layers.metadata import make_metadata
from .layout import LAYOUT, restored

LayerData = tuple[Any, dict[str, Any], str]

#: Up to this many channels become a layer each. More become an axis of one layer.
_MOST_LAYERS = 8
#: More channels than this add up to white, so the rest start out hidden.
_MOST_SHOWN = 3
_COLOURS = ("green", "magenta", "cyan", "yellow", "red", "blue", "bop orange", "bop purple")
_SAMPLE_SIDE = 2048


def get_reader(path: str | list[str]) -> Callable[[str], list[LayerData]] | None:
    """Decline a stack of files, and a folder that is not a Zarr store."""
    if isinstance(path, list) or (Path(path).is_dir() and not is_zarr(Path(path))):
        return None
    return read_layers


def read_layers(path: str) -> list[LayerData]:
    """The file's image or labels, and the labels that an OME-Zarr image holds."""
    main = Path(path)
    inner = sorted(filter(is_zarr, main.glob("labels/*"))) if main.is_dir() else []
    return [layer for each in (main, *inner) for layer in _layers(each)]


def _layers(path: Path) -> Iterator[LayerData]:
    finest = read_image(path, lazy=True)
    if finest.notes:
        notes = re.sub(r" \(--[^)]*\)", "", "; ".join(finest.notes))  # hints for the command line
        show_info(f"{path.name}: {notes}")
    coarser = range(1, len(finest.level_shapes))
    file = (finest, *(read_image(path, series=finest.series, level=n, lazy=True) for n in coarser))
    # napari tells levels apart by their size.
    sizes = [image.pixels.size for image in file]
    file = tuple(image for n, image in enumerate(file) if sizes[n] not in sizes[:n])
    name = path.resolve().name.rsplit(".", 1)[0].removesuffix(".ome")
    levels = [image.pixels for image in file]
    settings = None if finest.settings is None else dict(finest.settings)
    layout = (settings or {}).pop(LAYOUT, None)

    def layer(levels: list[Any], kind: str, lead: str = "", **more: Any) -> LayerData:
        arguments = {
            "name": name,
            "multiscale": len(levels) > 1,
            "metadata": make_metadata(settings, file),
            **_calibration(finest, lead + finest.label_axes),
        }
        if kind == "image" and finest.valid is not None and not finest.rgb:
            arguments["contrast_limits"] = _limits(levels[-1], file[-1].valid)
        return levels if len(levels) > 1 else levels[0], arguments | more, kind

    if finest.is_labels and "C" not in finest.axes and finest.pixels.dtype.kind in "biu":
        levels, placed = restored(layout, finest.axes, levels, _calibration(finest, finest.axes))
        if not is_large(levels[0].shape):  # only labels in memory can be painted
            levels = [np.array(levels[0], order="C")]
        yield layer(levels, "labels", **placed)
    elif finest.rgb or "C" not in finest.axes:
        yield layer(levels, "image", rgb=finest.rgb)
    elif len(finest.channel_names) > _MOST_LAYERS:
        yield layer([np.moveaxis(level, -1, 0) for level in levels], "image", "C", rgb=False)
    else:
        for number, channel in enumerate(finest.channel_names):
            colour = channel.lower() if channel.lower() in _COLOURS else _COLOURS[number]
            look: dict[str, Any] = {"colormap": colour, "blending": "additive", "rgb": False}
            look["visible"] = number < _MOST_SHOWN
            planes = [level[..., number] for level in levels]
            yield layer(
                planes, "image", name=f"{name} {'channel ' * channel.isdigit()}{channel}", **look
            )


def _calibration(image: Image, axes: str) -> dict[str, Any]:
    space = len(image.spatial_axes)
    others = len(axes) - space
    return {
        "axis_labels": tuple(axes.lower()),
        "scale": (1,) * others + (image.spacing or (1,) * space),
        "translate": (0,) * others + (image.origin or (0,) * space),
        "units": ("pixel",) * others + (image.unit or "pixel",) * space,
    }


def _limits(pixels: Any, valid: Any) -> tuple[float, float] | None:
    """The range of the data in the middle of the image, which a nodata value would swamp."""
    key: list[Any] = [length // 2 for length in pixels.shape]
    key[-2:] = [slice(max(at - _SAMPLE_SIDE // 2, 0), at + _SAMPLE_SIDE // 2) for at in key[-2:]]
    values = np.asarray(pixels[tuple(key)])[np.asarray(valid[tuple(key[-valid.ndim :])])]
    values = values[np.isfinite(values)]
    return (float(values.min()), float(values.max())) if len(np.unique(values)) > 1 else None
