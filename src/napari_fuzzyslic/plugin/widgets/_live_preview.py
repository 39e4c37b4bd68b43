"""Keep a preview layer in step with the camera and the controls."""

from collections.abc import Callable
from functools import partial
from typing import Any

from magicgui.widgets import CheckBox
from napari.layers import Labels
from qtpy.QtCore import QTimer

from .._layers.colours import many_colours, one_colour
from .._layers.layer_image import LayerImage
from .._layers.metadata import TRANSIENT
from .._layers.publishing import is_output
from .._models.preview import CameraView, Preview, Previewer
from ._panel import WorkingPanel

#: How long the view and the controls must stay unchanged before a preview starts.
_DEBOUNCE_MS = 150


class LivePreview:
    """The Preview check box, and the temporary layer that it shows.

    The three callables return the dock's current state: `inputs` the layers in use, `levels` the
    image from the chosen pyramid level to the coarsest, and `options` the arguments for
    `segment_image`.
    """

    def __init__(
        self,
        panel: WorkingPanel,
        viewer: Any,
        inputs: Callable[[], list[Any]],
        levels: Callable[[], list[LayerImage]],
        options: Callable[[], dict[str, Any]],
    ) -> None:
        self._panel, self._viewer = panel, viewer
        self._inputs, self._levels, self._options = inputs, levels, options
        self._previewer: Previewer | None = None
        self._layer: Any = None
        self._used: list[Any] = []
        self._hidden: list[Any] = []
        self.switch = CheckBox(
            name="preview",
            text="Preview what is in view",
            tooltip="Outline the superpixels of the visible region only, following the settings "
            "and the view. Run then does the whole image.",
        )
        self._timer = QTimer(panel.native)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._on_timeout)
        self.switch.changed.connect(self._on_switch)
        camera, dims = viewer.scene.camera.events, viewer.dims.events
        for event in (camera.center, camera.zoom, dims.point, dims.order, dims.ndisplay):
            event.connect(self.update)
        viewer.canvas.events.size.connect(self.update)
        viewer.layers.events.removed.connect(self._on_removed)

    def update(self) -> None:
        """If previews are on, schedule one for when the view and controls stop changing."""
        if self.switch.value:
            self._timer.start(_DEBOUNCE_MS)

    def invalidate(self) -> None:
        """Discard the cached image and update, after the image or the mask has changed."""
        self._previewer = None
        self.update()

    def _on_switch(self, on: bool) -> None:
        self.invalidate()
        if not on:
            self._timer.stop()
            self._panel.stop()
            self._panel.say("")
            self._remove()

    def _on_removed(self, event: Any) -> None:
        if event.value is self._layer or (self.switch.value and event.value in self._used):
            self.switch.value = False

    def _on_timeout(self) -> None:
        if self._viewer.dims.ndisplay == 3:
            self._panel.stop()
            self._show(None)
        else:
            self._panel.guarded(self._start)()

    def _start(self) -> None:
        """Start computing a preview of the current view in the background."""
        if self._previewer is None:
            self._previewer, self._used = Previewer(self._levels()), self._inputs()
            for layer in self._used:
                for name in ("data", "paint", "scale", "translate", "rotate", "affine"):
                    if name in layer.events:
                        layer.events[name].connect(self.invalidate)
        work = partial(self._previewer.preview, CameraView.of(self._viewer), self._options())
        self._panel.start(work, self._show, self._used, locked=False)

    def _show(self, preview: Preview | None) -> None:
        """Show a preview in the layer, or remove the layer and say why if there is none."""
        otherwise = "There is nothing to segment in view."
        if self._viewer.dims.ndisplay == 3:
            preview, otherwise = None, "The preview needs the 2-D view."
        self._panel.say(preview.message if preview else otherwise)
        if preview is None or (self._layer and self._layer.ndim != preview.outlines.ndim):
            self._remove()
        if preview is None:
            return
        if self._layer is None:
            self._add(preview)
        else:
            self._layer.data = preview.outlines
            for name, value in preview.placement.arguments.items():
                setattr(self._layer, name, value)
        self._layer.colormap = many_colours() if preview.filled else one_colour()
        self._layer.opacity = 0.25 if preview.filled else 0.8
        self._layer.editable = False

    def _add(self, preview: Preview) -> None:
        """Add the preview layer without selecting it, and hide the results of earlier runs."""
        arguments = preview.placement.arguments | {"metadata": {TRANSIENT: True}}
        self._layer = Labels(preview.outlines, name="Superpixel preview", **arguments)
        # Two sets of outlines at once cannot be told apart.
        results = (each for each in self._viewer.layers if is_output(each) and each.visible)
        self._hidden = [each for each in results if each not in self._used]
        for each in self._hidden:
            each.visible = False
        selected = set(self._viewer.layers.selection)
        self._viewer.add_layer(self._layer)
        self._viewer.layers.selection = selected

    def _remove(self) -> None:
        """Remove the preview layer, and show again the layers that it hid."""
        while self._hidden:
            self._hidden.pop().visible = True
        layer, self._layer = self._layer, None
        if layer is not None and layer in self._viewer.layers:
            self._viewer.layers.remove(layer)
