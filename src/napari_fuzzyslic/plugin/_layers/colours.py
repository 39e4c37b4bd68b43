"""Colour the plugin's Labels layers, and switch superpixels between outlined and filled."""

import warnings
import weakref
from collections.abc import Mapping
from typing import Any

from napari.utils.colormaps import CyclicLabelColormap, DirectLabelColormap, label_colormap

FILLED_OPACITY = 0.35
#: Vivid colours, as napari's own first colour is the brown of stained tissue.
_PALETTE = ("lime", "magenta", "deepskyblue", "red", "orange", "blue", "white", "teal", "pink")
#: Outlines one pixel wide break up when a wider image is fitted to the window, and are slow.
_OUTLINED_SIDE = 1024
#: Layers that are drawn as outlines, or would be outside the 3-D view.
_outlined: weakref.WeakSet[Any] = weakref.WeakSet()
_viewer_dims: weakref.WeakKeyDictionary[Any, Any] = weakref.WeakKeyDictionary()


def one_colour() -> Any:
    """Return a colormap that shows every label in yellow."""
    return CyclicLabelColormap(colors=["transparent", "yellow"])


def many_colours() -> Any:
    """Return napari's usual colormap for labels."""
    return label_colormap(49)


def class_colours() -> Any:
    """Return the colormap for the brush's annotations."""
    return CyclicLabelColormap(colors=["transparent", *_PALETTE])


def legend_colours(colours: Mapping[int, str]) -> Any:
    """Return a colormap that gives these labels their colours, and hides all others."""
    clear: dict[Any, str] = {None: "transparent", 0: "transparent"}
    return DirectLabelColormap(color_dict=clear | dict(colours))


def legend_in(colormap: Any) -> dict[int, str]:
    """Return the ``#rrggbb`` colour of each label in a direct colormap; empty for a cyclic one."""
    colours = getattr(colormap, "color_dict", {})
    return {int(label): as_text(colour)[:7] for label, colour in colours.items() if label}


def as_text(colour: Any) -> str:
    """Format an RGBA colour of floats as ``#rrggbb``, or as ``#rrggbbaa`` if it is not opaque."""
    parts = bytes(round(255 * float(part)) for part in colour)
    return "#" + (parts[:3] if parts[3] == 255 else parts).hex()


def outline(layer: Any, viewer: Any = None) -> None:
    """Draw a layer's superpixels as outlines, until the user turns its contour off.

    A very wide image stays filled. So does a volume without a `viewer`, which is needed to fill it
    whenever it is shown in 3-D.
    """
    if max(layer.data.shape[-2:]) > _OUTLINED_SIDE or (viewer is None and layer.ndim > 2):
        return
    _outlined.add(layer)
    layer.events.contour.connect(_on_contour)
    if viewer is None or layer.ndim == 2:
        _draw(layer, outlines=True)
        return
    # napari slices for its 3-D view before it tells plugins, and would warn of the outlines.
    warnings.filterwarnings("ignore", "Contours are not displayed during 3D rendering")
    _draw(layer, outlines=viewer.dims.ndisplay == 2)
    viewer.dims.events.ndisplay.connect(_on_view)
    _viewer_dims[layer] = weakref.ref(viewer.dims)


def _on_view(event: Any) -> None:
    """Fill a viewer's outlined volumes in the 3-D view, and outline them again in 2-D."""
    for layer, dims in list(_viewer_dims.items()):
        if layer in _outlined and dims() is event.source:
            _draw(layer, outlines=event.value == 2)


def _draw(layer: Any, outlines: bool) -> None:
    """Set a layer's contour, colormap and opacity for outlines or for filled superpixels."""
    with layer.events.contour.blocker(_on_contour):
        layer.contour = int(outlines)
    layer.colormap = one_colour() if outlines else many_colours()
    # Stacks are narrow, so their outlines are thick on the screen.
    layer.opacity = (0.8 if layer.ndim == 2 else 0.5) if outlines else FILLED_OPACITY


def _on_contour(event: Any) -> None:
    """Fill a layer for good once the user sets its contour to 0."""
    if not event.source.contour and event.source in _outlined:
        _outlined.remove(event.source)
        _draw(event.source, outlines=False)
