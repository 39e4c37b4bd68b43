"""The controls that choose the image to classify, and how it is read, masked and segmented."""

from typing import Any

from magicgui.widgets import FloatSpinBox
from psygnal import Signal

from .._layers.edits import EditWatcher
from .._layers.metadata import is_in_use
from .._models.classification_layers import ClassificationLayers
from .._models.project_state import ProjectState
from ._controls import fold, form
from ._options import ValueControls
from ._panel import Panel
from ._source_controls import SourceControls, unit_symbol


class ImageChoice:
    """The image, its mask and its superpixels' size, from which `read` makes the layers to paint.

    `changed` is emitted when a control or the mask changes, so that `read` should be called again.
    """

    changed = Signal()

    def __init__(self, panel: Panel, viewer: Any, state: ProjectState) -> None:
        self._viewer, self._state = viewer, state
        self.source = SourceControls(panel, viewer, "The image to classify.")
        self.values = values = ValueControls(panel, self.source.source, lambda e: not is_in_use(e))
        self.size = FloatSpinBox(
            name="size",
            label="Superpixels",
            min=1e-6,
            max=1e9,
            value=1,
            tooltip="Their average width. Smaller follows finer detail; larger is faster.",
        )
        self.size.native.setKeyboardTracking(False)
        self._size_shown = 0.0
        #: The Image layer that the mask was chosen for.
        self._masked: Any = None
        self._mask_edits = EditWatcher(self._on_change)
        masking = values.mask, values.background, values.window_row, values.missing
        self.details = form(*self.source.widgets[1:], self.size, *masking)
        self.more = fold(
            "Channels, resolution and mask",
            self.details,
            name="more",
            tooltip="How the image is read.",
        )
        for each in (self.source, self.size, values.background, values.missing):
            each.changed.connect(self._on_change)
        values.mask.changed.connect(self._on_mask)
        values.window.changed.connect(self._on_window)
        values.window.native.editingFinished.connect(self._on_change)

    def read(self, current: ClassificationLayers | None) -> ClassificationLayers:
        """Return the chosen image's layers, with a new class map if its reading or size changed.

        `current` are those that the controls were last shown for. Raises if a control is wrong.
        """
        state, viewer, mask = self._state, self._viewer, self.values.mask
        image_layers, options = self.source.layers, self.values.options
        # Normalizing changes the values that a window was given for.
        state.use_options(viewer, options | ({"window": None} if state.learner.normalize else {}))
        layers = state.find(image_layers, finest := self.source.source(level=0))
        is_switch, self._masked = image_layers[0] is not self._masked, image_layers[0]
        if is_switch:
            mask.value = layers.mask if layers and layers.mask in mask.choices else None
        source = self.source.source(mask.value, missing=options["missing"])
        if layers is None:
            size = state.size_for(source)
            layers = ClassificationLayers(image_layers, finest, source, size, state.options)
            state.images.append(layers)
        elif not layers.class_map.source.is_like(source):
            layers.reset_class_map(viewer, source, state.size_for(source, layers), state.options)
        elif layers is current and self.size.value != self._size_shown:
            layers.reset_class_map(viewer, source, self.size.value, state.options)
        layers.mask = mask.value
        return layers

    def show(self, layers: ClassificationLayers) -> None:
        """Show the size of an image's superpixels, and unfold the controls if they need a look."""
        class_map = layers.class_map
        with self.size.changed.blocked():
            self.size.native.setDecimals(4 if class_map.size < 1 else 1)
            self.size.native.setSuffix(f" {unit_symbol(class_map.source)}".rstrip())
            self.size.native.setSingleStep(class_map.size / 5)
            self.size.value = class_map.size
        self._size_shown = self.size.value
        if (self.source.is_guess or self.source.lacking) and self.details.native.isHidden():
            self.more.native.click()

    def choose(self, layers: ClassificationLayers) -> None:
        """Choose an image, to be read as it was and with its own mask."""
        self._masked = None
        self.source.remember(layers.image_layers, layers.class_map.source)
        self.changed.emit()

    def _on_change(self, *_: Any) -> None:
        self.changed.emit()

    def _on_window(self) -> None:
        if not self.values.window.native.isModified():  # or else it is still being typed
            self.changed.emit()

    def _on_mask(self) -> None:
        self._mask_edits.watch(self.values.mask.value)
        self.changed.emit()
