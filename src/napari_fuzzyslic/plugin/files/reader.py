"""napari's reader: open files lazily, with their axes, calibration and nodata."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import napari
import numpy as np
from napari.utils.notifications import show_info

from ...io import Image
from ...io._readers.read import can_read
from ...io._readers.table import is_zarr
from ...io._remote import is_url
from .._layers.adoption import read_levels
from .._layers.arrays import is_large
from .._layers.bands import channel_displays, initial_limits
from .._layers.colours import outline
from .._layers.maps import place_on_map
from .._layers.metadata import CHANNEL, file_in, make_metadata
from ._layer_state import restore_state
from ._layout import LAYOUT, restore_layout

LayerData = tuple[Any, dict[str, Any], str]
Paths = str | list[str]


def get_reader(path: Paths) -> Callable[[Paths], list[LayerData]] | None:
    """Return `read_layers` if the library can read every path, and otherwise None to decline."""
    return read_layers if all(map(can_read, path if isinstance(path, list) else [path])) else None


def read_layers(path: Paths) -> list[LayerData]:
    """Return the layers for a file's image or labels, and for any labels inside an OME-Zarr."""
    is_folder = isinstance(path, str) and not is_url(path) and Path(path).is_dir()
    inner = sorted(filter(is_zarr, Path(str(path)).glob("labels/*"))) if is_folder else []
    return [*_layers(path), *(layer for each in inner for layer in _layers(each))]


def _layers(path: Any) -> Iterator[LayerData]:
    """Yield the layer data for one file: labels, an image, or an image for each channel."""
    file = read_levels(path)
    finest, levels = file[0], [image.pixels for image in file]
    if finest.notes:
        facts = (getattr(note, "fact", note) for note in finest.notes)
        show_info(f"{finest.name}: {'; '.join(facts)}")
    settings = None if finest.settings is None else dict(finest.settings)

    def layer(levels: list[Any], kind: str, lead: str = "", **more: Any) -> LayerData:
        arguments = {
            "name": finest.name,
            "multiscale": len(levels) > 1,
            **_calibration(finest, lead + finest.label_axes),
            **more,
            "metadata": make_metadata(settings, file) | more.get("metadata", {}),
        }
        arguments |= place_on_map(finest, arguments)
        return levels if len(levels) > 1 else levels[0], arguments, kind

    if finest.is_labels and "C" not in finest.axes and finest.pixels.dtype.kind in "biu":
        layout = (settings or {}).pop(LAYOUT, None)
        display, outlined = restore_state(finest, settings or {})
        calibration = _calibration(finest, finest.axes)
        levels, placed = restore_layout(layout, finest.axes, levels, calibration)
        if not is_large(levels[0].shape):  # only labels in memory can be painted
            levels = [np.array(levels[0], order="C")]
        made = layer(levels, "labels", **placed, **display)
        if outlined:
            _outline_when_added(made[1]["metadata"])
        yield made
    elif finest.rgb or "C" not in finest.axes:
        yield layer(levels, "image", rgb=finest.rgb, **initial_limits(file[-1]))
    elif displays := channel_displays(file[-1]):
        for number, channel in enumerate(finest.channel_names):
            name = f"{finest.name} {'channel ' * channel.isdigit()}{channel}"
            planes = [level[..., number] for level in levels]
            yield layer(planes, "image", name=name, metadata={CHANNEL: number}, **displays[number])
    else:
        planes = [np.moveaxis(level, -1, 0) for level in levels]
        yield layer(planes, "image", "C", rgb=False, **initial_limits(file[-1]))


def _outline_when_added(metadata: dict[str, Any]) -> None:
    """Outline the layer with this metadata, if it is the next to be added to the viewer.

    A reader cannot do so directly, as a layer takes no contour argument.
    """
    if (viewer := napari.current_viewer()) is None:
        return

    def on_inserted(event: Any) -> None:
        viewer.layers.events.inserted.disconnect(on_inserted)
        if file_in(event.value.metadata) == file_in(metadata):
            outline(event.value, viewer)

    viewer.layers.events.inserted.connect(on_inserted)


def _calibration(image: Image, axes: str) -> dict[str, Any]:
    """Return the axis labels, scale, translation and units for a layer of `image` with `axes`."""
    space = len(image.spatial_axes)
    others = len(axes) - space
    return {
        "axis_labels": tuple(axes.lower()),
        "scale": (1,) * others + (image.spacing or (1,) * space),
        "translate": (0,) * others + (image.origin or (0,) * space),
        "units": ("pixel",) * others + (image.unit or "pixel",) * space,
    }
