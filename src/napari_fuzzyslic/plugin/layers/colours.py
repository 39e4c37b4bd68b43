"""How the plugin's Labels layers are coloured."""

from typing import Any

from napari.utils.colormaps import CyclicLabelColormap, label_colormap

FILLED_OPACITY = 0.35
_CLASSES = ("lime", "magenta", "deepskyblue", "red", "orange", "blue", "white", "teal", "pink")


def one_colour() -> Any:
    return CyclicLabelColormap(colors=["transparent", "yellow"])


def class_colours() -> Any:
    """Vivid ones, as napari's own first colour is the brown of stained tissue."""
    return CyclicLabelColormap(colors=["transparent", *_CLASSES])


def outline(layer: Any) -> None:
    """Draw outlines in one colour, until the user turns the layer's contour off."""
    layer.contour, layer.colormap, layer.opacity = 1, one_colour(), 0.8
    layer.events.contour.connect(_fill_again)


def _fill_again(event: Any) -> None:
    layer = event.source
    if not layer.contour:
        layer.events.contour.disconnect(_fill_again)
        layer.colormap, layer.opacity = label_colormap(49), FILLED_OPACITY
