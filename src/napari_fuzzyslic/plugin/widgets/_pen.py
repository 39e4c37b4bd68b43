"""napari's own paint tools on a layer of strokes, with a brush of a fixed size on screen."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from magicgui.widgets import RadioButtons, Slider

from .._layers.placement import Placement
from ._controls import form

_MODES = {"paint": "paint", "erase": "erase", "pan": "pan_zoom"}


class Pen:
    def __init__(self, viewer: Any, take_up: Callable[[], object], on_key: Callable[[int], object]):
        """`take_up` makes the strokes the active layer, and `on_key` takes a number key."""
        self._viewer, self._take_up, self._on_key = viewer, take_up, on_key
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
        self.width.changed.connect(self._fit)
        viewer.scene.camera.events.zoom.connect(self._fit)
        viewer.layers.selection.events.active.connect(self._show_mode)

    def hold(self, layer: Any) -> None:
        """Paint on this layer from now on, or on none."""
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
                layer.bind_key(str(number), self._key(number), overwrite=True)
            self._fit()

    def _key(self, number: int) -> Callable[[Any], None]:
        def choose_class(layer: Any) -> None:
            self._on_key(number)

        return choose_class

    @contextmanager
    def kept(self) -> Iterator[None]:
        """Keep the tool in hand while layers come and go."""
        selection = self._viewer.layers.selection
        layer, mode = selection.active, selection.active and selection.active.mode
        yield
        if layer is not None and layer in self._viewer.layers:
            selection.active, layer.mode = layer, mode

    def paint(self, number: int) -> None:
        if self._layer is not None:
            self._layer.selected_label, self._layer.mode = number, "paint"
            self._fit()
            self._show_mode()

    def _on_tool(self, tool: str) -> None:
        self._take_up()
        if self._layer is not None:
            self._layer.mode = _MODES[tool]
            self._show_mode()

    def _show_mode(self) -> None:
        """The tool is Pan whenever a drag would not reach the strokes."""
        layer = self._layer
        is_active = layer is not None and layer is self._viewer.layers.selection.active
        mode = str(layer.mode) if is_active else "pan_zoom"
        with self.tool.changed.blocked():
            self.tool.value = {"pan_zoom": "pan", "erase": "erase"}.get(mode, "paint")

    @property
    def _pixel(self) -> float:
        """The width of one of the layer's pixels on the screen."""
        matrix = Placement.of(self._layer).matrix_in(self._viewer.layers.units)
        steps = np.linalg.norm(matrix[:-1, :-1], axis=0)
        shown = [axis - self._viewer.dims.ndim for axis in self._viewer.dims.displayed]
        step = min((steps[axis] for axis in shown if -axis <= len(steps)), default=1)
        return float(step * self._viewer.scene.camera.zoom)

    def _fit(self) -> None:
        if self._layer is not None:
            with self._layer.events.brush_size.blocker(self._show_width):
                self._layer.brush_size = max(round(self.width.value / self._pixel), 1)

    def _show_width(self) -> None:
        """The size was changed with napari's own controls."""
        width = round(self._layer.brush_size * self._pixel)
        with self.width.changed.blocked():
            self.width.value = int(np.clip(width, self.width.min, self.width.max))
