"""The "Superpixel brush" dock."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, PushButton, RadioButtons, SpinBox
from napari.layers import Labels

from .._layers.belonging import belong_together, is_superpixels, note_origin, root_of
from .._layers.colours import class_colours, one_colour
from .._layers.metadata import TRANSIENT, role_of
from .._layers.publishing import published
from .._models.brush import (
    Region,
    SuperpixelLevel,
    blank_like,
    check_paintable,
    level_under,
    paintable_indices,
)
from .._models.merging import merge_regions
from ._controls import chosen, form, row
from ._panel import Panel

_PAN = "Hold Space to pan."
_HINTS = {
    "off": "Choose Fill, then click or drag on the image.",
    "fill": f"Click or drag to fill superpixels with the class. Ctrl+Z undoes. {_PAN}",
    "erase": f"Click or drag to clear superpixels. Ctrl+Z undoes. {_PAN}",
    "select": f"Click or drag to select superpixels, and click again to deselect. {_PAN}",
}
_LEFT_BUTTON = 1
#: A press that moves fewer screen pixels than this is a click.
_CLICK_SLACK = 4


class BrushWidget(Panel):
    """A dock that fills whole superpixels with a class, and merges selected ones."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self._selected: list[Region] = []
        self._highlight: Any = None
        self._is_panning = False
        self.superpixels = self.layer_menu(
            lambda layer: isinstance(layer, Labels),
            name="superpixels",
            label="Superpixels",
            tooltip="The Labels layer whose regions the brush fills.",
        )
        self.annotation = self.layer_menu(
            lambda layer: isinstance(layer, Labels) and layer is not self.superpixels.value,
            "a new layer",
            name="annotation",
            label="Paint into",
            tooltip="The Labels layer that takes the classes.",
        )
        self.class_number = SpinBox(
            name="class_number",
            label="Class",
            value=1,
            min=1,
            max=2**31 - 1,
            tooltip="The label to fill with: the one selected in the layer that is painted into.",
        )
        self.through = CheckBox(
            name="through",
            text="Fill through slices",
            value=True,
            tooltip="Fill the whole supervoxel in 3-D, rather than its part in this slice.",
        )
        self.tool = RadioButtons(
            name="tool",
            choices=[(tool.capitalize(), tool) for tool in _HINTS],
            orientation="horizontal",
            tooltip="What a click on the image does: nothing, fill, erase, or select for merging.",
        )
        self.tool.value = "off"
        self.merge = PushButton(
            name="merge", text="Merge selected", tooltip="Make the selected superpixels one."
        )
        self.deselect = PushButton(name="deselect", text="Deselect", tooltip="Drop the selection.")
        self.lay_out(
            form(self.superpixels, self.annotation, self.through),
            row(self.merge, self.deselect),
            pinned=[form(self.class_number), self.tool],
        )
        self.superpixels.changed.connect(self._on_superpixels)
        self.annotation.changed.connect(self._on_annotation)
        self.class_number.changed.connect(self.guarded(self._on_class))
        self.tool.changed.connect(self._on_tool)
        self.merge.clicked.connect(self.guarded(self._merge))
        self.deselect.clicked.connect(self._deselect)
        self._viewer.layers.events.removed.connect(self._on_removed)
        self._viewer.layers.events.inserted.connect(self._on_inserted, position="last")
        published.connect(self._on_published)
        self._find_superpixels()
        self._on_superpixels()
        self._on_tool()

    def release(self) -> None:
        self.tool.value = "off"
        published.disconnect(self._on_published)
        self._viewer.layers.events.inserted.disconnect(self._on_inserted)

    def _find_superpixels(self) -> None:
        """Choose a layer of superpixels if the menu holds a layer of classes instead.

        The menu starts on the active layer, which may be an annotation. Superpixels of the same
        image are preferred.
        """
        layer = self.superpixels.value
        found = [each for each in reversed(self.superpixels.choices) if is_superpixels(each)]
        if found and not is_superpixels(layer):
            own = (each for each in found if belong_together(each, layer))
            self.superpixels.value = next(own, found[0])

    def _find_annotation(self) -> None:
        """Choose an annotation of the superpixels' image to paint into, or else "a new layer"."""
        superpixels = self.superpixels.value
        candidates = self.annotation.value, *reversed(self.annotation.choices)
        own = (
            layer
            for layer in candidates
            if layer is not None and superpixels is not None
            if layer is self.annotation.value or role_of(layer.metadata) == "annotation"
            if belong_together(layer, superpixels) and level_under(superpixels, layer) is not None
        )
        self.annotation.value = next(own, None)

    def _on_published(self, layer: Any) -> None:
        if layer in self._viewer.layers and is_superpixels(layer):
            self.reset_choices()
            self.superpixels.value = layer

    def _on_inserted(self, event: Any) -> None:
        if isinstance(event.value, Labels) and TRANSIENT not in event.value.metadata:
            self.reset_choices()
            self._find_superpixels()
            if self.annotation.value is None:
                self._find_annotation()

    def _hold_to_pan(self, viewer: Any) -> Iterator[None]:
        """Pan while Space is held, as napari does, and suspend the brush meanwhile."""
        layer, self._is_panning = viewer.layers.selection.active, True
        mode = layer and layer.mode
        if layer is not None:
            layer.mode = "pan_zoom"
        yield
        self._is_panning = False
        if layer is not None:
            layer.mode = mode

    def _on_tool(self) -> None:
        """Take over the mouse and Space while a tool is chosen, and give them back on Off."""
        callbacks = self._viewer.mouse_drag_callbacks
        if self._on_press in callbacks:
            callbacks.remove(self._on_press)
            self._viewer.bind_key("Space", None, overwrite=True)
        if self.tool.value != "off":
            callbacks.append(self._on_press)
            self._viewer.bind_key("Space", self._hold_to_pan, overwrite=True)
        self._deselect()
        self.say(_HINTS[self.tool.value])
        active = self._viewer.layers.selection.active
        if self.tool.value != "off" and active is not None:
            active.mode = "pan_zoom"

    def _on_superpixels(self) -> None:
        self._deselect()
        self.reset_choices()
        self._find_annotation()
        layer = self.superpixels.value
        self.through.visible = layer is not None and layer.ndim > 2
        if layer is None:
            self.tool.value = "off"
        else:
            layer.events.data.connect(self._deselect)

    def _on_annotation(self) -> None:
        if self.annotation.value is not None:
            self.annotation.value.events.selected_label.connect(self._follow_class)
            self._follow_class()

    def _follow_class(self) -> None:
        if self.annotation.value is not None and self.annotation.value.selected_label > 0:
            self.class_number.value = self.annotation.value.selected_label

    def _on_class(self) -> None:
        if self.annotation.value is not None:
            _check_class(self.class_number.value, self.annotation.value)
            self.annotation.value.selected_label = self.class_number.value

    def _on_removed(self, event: Any) -> None:
        if event.value is self._highlight:
            self._deselect()

    def _on_press(self, viewer: Any, event: Any) -> Iterator[None]:
        """Handle a mouse drag. napari resumes this generator on each move and on the release."""
        active = viewer.layers.selection.active
        if event.button != _LEFT_BUTTON or self._is_panning:
            return
        if active is not None and active.mode != "pan_zoom":
            return  # one of napari's own tools is in use
        try:
            if viewer.dims.ndisplay == 3:
                yield from self._click_in_volume(event)
            elif "Shift" in event.modifiers:
                yield from self._pan(event)
            elif not event.modifiers:
                yield from self._stroke(event)
        except Exception as error:
            self.report_error(error)

    def _stroke(self, event: Any) -> Iterator[None]:
        """Apply the tool to every superpixel that a drag crosses, as one undo step."""
        event.handled = True  # or the camera would pan
        target, level = self._prepare()
        shown = [axis - len(event.position) for axis in event.dims_displayed]
        last = event.position
        with target.block_history():
            while event.type != "mouse_release" and target in self._viewer.layers:
                event.handled = True
                self._apply(target, level.along(last, event.position, shown), event.type)
                last = event.position
                yield

    def _click_in_volume(self, event: Any) -> Iterator[None]:
        """Apply the tool to the supervoxel clicked in the 3-D view. A drag still turns the view."""
        start = np.array(event.pos)
        while event.type != "mouse_release":
            yield
        if abs(event.pos - start).max() < _CLICK_SLACK:
            target, level = self._prepare()
            self._apply(target, level.under_pointer(event), "mouse_press")

    def _pan(self, event: Any) -> Iterator[None]:
        """Move the camera with a drag, for as long as the button is held."""
        camera, held = self._viewer.scene.camera, np.array(event.position)
        while event.type != "mouse_release":
            event.handled = True
            shift = (held - event.position)[list(event.dims_displayed)]
            camera.center = (camera.center[0], *(camera.center[1:] + shift))
            yield

    def _prepare(self) -> tuple[Any, SuperpixelLevel]:
        """Return the layer to paint, created if need be, and the superpixels under it."""
        superpixels = chosen(self.superpixels, "there are no superpixels; segment an image first")
        if self.tool.value == "select":
            check_paintable(superpixels, "its regions cannot be merged; fill them with one class")
            target = self._highlight = self._highlight or self._viewer.add_labels(
                **blank_like(superpixels) | {"metadata": {TRANSIENT: True}},
                name="Selected superpixels",
                colormap=one_colour(),
                opacity=0.5,
            )
            active = superpixels
        else:
            target = active = self.annotation.value or self._new_annotation(superpixels)
            check_paintable(target, "it cannot be painted; paint into a new layer instead")
            _check_class(self.class_number.value, target)
        through = self.through.value or self.tool.value == "select"
        level = SuperpixelLevel(superpixels, target, through, self._viewer.layers.units)
        # Undo goes to the active layer.
        target.visible, active.mode = True, "pan_zoom"
        self._viewer.layers.selection.active = active
        return target, level

    def _new_annotation(self, superpixels: Any) -> Any:
        """Add an empty annotation on `superpixels`, choose it to paint into, and return it."""
        name = f"{superpixels.name.removesuffix(' superpixels')} annotation"
        blank = blank_like(superpixels)
        layer = Labels(**blank, name=name, opacity=0.5, colormap=class_colours())
        layer.selected_label = min(self.class_number.value, np.iinfo(layer.data.dtype).max)
        note_origin(layer, root_of(superpixels))
        self._viewer.add_layer(layer)
        self.reset_choices()
        self.annotation.value = layer
        if layer.data.shape != superpixels.data.shape:
            self.say(f"napari cannot paint a layer this large, so '{layer.name}' is coarser.")
        return layer

    def _apply(self, target: Any, regions: Iterable[Region], event_type: str) -> None:
        """Fill, erase or select the regions in `target`, according to the current tool."""
        for region in regions:
            value = 0 if self.tool.value == "erase" else self.class_number.value
            if self.tool.value == "select":
                value = self._select(region, toggle=event_type == "mouse_press")
            target.data_setitem(paintable_indices(target, region, value), value)

    def _select(self, region: Region, toggle: bool) -> int:
        """Select a region, or `toggle` it. Return 1 if it is now selected, and otherwise 0."""
        point = region.corner + np.unravel_index(region.mask.argmax(), region.mask.shape)
        others = [each for each in self._selected if not each.contains(point)]
        is_in = not toggle or len(others) == len(self._selected)
        self._selected = [*others, region] if is_in else others
        self._show_selection()
        self.say(f"{len(self._selected)} selected.")
        return int(is_in)

    def _show_selection(self) -> None:
        self.merge.enabled, self.deselect.enabled = len(self._selected) > 1, bool(self._selected)

    def _deselect(self) -> None:
        layer, self._highlight, self._selected = self._highlight, None, []
        if layer is not None and layer in self._viewer.layers:
            self._viewer.layers.remove(layer)
        self._show_selection()

    def _merge(self) -> None:
        layer, regions = self.superpixels.value, self._selected
        label = merge_regions(layer, regions)
        self._deselect()
        layer.refresh()
        self._viewer.layers.selection.active = layer
        self.say(f"Merged {len(regions)} superpixels into number {label}. Ctrl+Z undoes.")


def _check_class(number: int, layer: Any) -> None:
    """Raise ValueError if a class number is too large for a layer's data type."""
    most = np.iinfo(layer.data.dtype).max
    if number > most:
        raise ValueError(f"the annotation holds classes up to {most}; choose a lower class")
