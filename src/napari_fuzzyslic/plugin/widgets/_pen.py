"""Controls for napari's own paint tools, with a brush that has a fixed size on screen."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from magicgui.widgets import RadioButtons, Slider

from .._layers.placement import Placement
from ._controls import form

_MODES = {"paint": "paint", "erase": "erase", "pan": "pan_zoom"}


class Pen:
    """The Paint, Erase and Pan buttons and the brush width, kept in step with a strokes layer.

    `activate` makes the strokes the active layer, and `on_key` is called with a number key's value.
    """

    def __init__(
        self, viewer: Any, activate: Callable[[], object], on_key: Callable[[int], object]
    ):
        self._viewer, self._activate, self._on_key = viewer, activate, on_key
        self._layer: Any = None
        self.tool = RadioButtons(
            name="tool",
            choices=[(tool.capitalize(), tool) for tool in _MODES],
            orientation="horizontal",
            tooltip="What dragging on the image does. Hold Space to pan, and press Ctrl+Z to undo.",
        )
        self.tool.value = "paint"
        self.width = Slider(
            name="brush_width",
            label="Brush",
            value=8,
            min=1,
            max=60,
            tooltip="The width of the brush on the screen, so that zooming in paints finer.",
        )
        self.widget = form(self.tool, form(self.width), labels=False)
        self.tool.changed.connect(self._on_tool)
        self.width.changed.connect(self._set_brush_size)
        viewer.scene.camera.events.zoom.connect(self._set_brush_size)
        viewer.layers.selection.events.active.connect(self._show_mode)

    def attach(self, layer: Any) -> None:
        """Control this layer from now on and bind its number keys, or control none if None."""
        if (last := self._layer) is not None:
            last.events.mode.disconnect(self._show_mode)
            last.events.brush_size.disconnect(self._show_width)
            for number in range(1, 10):
                last.bind_key(str(number), None, overwrite=True)
        self._layer = layer
        if layer is not None:
            layer.events.mode.connect(self._show_mode)
            layer.events.brush_size.connect(self._show_width)
            for number in range(1, 10):
                layer.bind_key(str(number), lambda _, n=number: self._on_key(n), overwrite=True)
            self._set_brush_size()

    @contextmanager
    def keeping_tool(self) -> Iterator[None]:
        """Restore the active layer and its tool after a block that adds or removes layers."""
        selection = self._viewer.layers.selection
        layer, mode = selection.active, selection.active and selection.active.mode
        yield
        if layer is not None and layer in self._viewer.layers:
            selection.active, layer.mode = layer, mode

    def paint(self, number: int) -> None:
        """Switch to the Paint tool, with the class of this number."""
        if self._layer is not None:
            self._layer.selected_label, self._layer.mode = number, "paint"
            self._set_brush_size()
            self._show_mode()

    def _on_tool(self, tool: str) -> None:
        self._activate()
        if self._layer is not None:
            self._layer.mode = _MODES[tool]
            self._show_mode()

    def _show_mode(self) -> None:
        """Show the layer's tool on the buttons, or Pan if a drag would not reach the strokes."""
        layer = self._layer
        is_active = layer is not None and layer is self._viewer.layers.selection.active
        mode = str(layer.mode) if is_active else "pan_zoom"
        with self.tool.changed.blocked():
            self.tool.value = {"pan_zoom": "pan", "erase": "erase"}.get(mode, "paint")

    @property
    def _pixel_width(self) -> float:
        """The width of one of the layer's pixels on the screen."""
        matrix = Placement.of(self._layer).matrix_in(self._viewer.layers.units)
        steps = np.linalg.norm(matrix[:-1, :-1], axis=0)
        shown = [axis - self._viewer.dims.ndim for axis in self._viewer.dims.displayed]
        step = min((steps[axis] for axis in shown if -axis <= len(steps)), default=1)
        return float(step * self._viewer.scene.camera.zoom)

    def _set_brush_size(self) -> None:
        """Size the layer's brush so that it has the slider's width on the screen."""
        if self._layer is not None:
            with self._layer.events.brush_size.blocker(self._show_width):
                self._layer.brush_size = max(round(self.width.value / self._pixel_width), 1)

    def _show_width(self) -> None:
        """Move the slider to a brush size that was set with napari's own controls."""
        width = round(self._layer.brush_size * self._pixel_width)
        with self.width.changed.blocked():
            self.width.value = int(np.clip(width, self.width.min, self.width.max))
