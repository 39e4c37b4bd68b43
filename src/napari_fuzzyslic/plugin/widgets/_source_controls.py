"""The controls that choose which layers make the image, and how its axes are read."""

import math
from contextlib import suppress
from typing import Any
from weakref import WeakKeyDictionary, WeakSet, ref

from magicgui.widgets import CheckBox, Select
from napari.layers import Image
from psygnal import Signal

from .._layers.adoption import adopt, is_adopted, opened_layer
from .._layers.arrays import levels_of
from .._layers.axes import axes_of, in_words, plausible_axes
from .._layers.layer_image import LayerImage
from .._layers.metadata import TRANSIENT
from .._layers.parts import is_sibling, lies_on
from .._layers.publishing import is_output
from .._layers.view import fit_to, show_plane
from ._controls import chosen, menu, note, set_choices
from ._panel import Panel, in_plain_words

_ROW_HEIGHT, _MOST_ROWS = 16, 5


class SourceControls:
    """The controls for the image, its further channels, its axes and its pyramid level.

    Each is shown only for an image that it applies to. The dock lays out `widgets`, and calls
    `refresh` when the viewer's layers change. `changed` is emitted when the choice changes.
    """

    changed = Signal()

    def __init__(self, panel: Panel, viewer: Any, tooltip: str) -> None:
        self._viewer, self._layers, self._panel = viewer, viewer.layers, panel
        #: What the chosen layer lacks of its file, as a sentence; empty if nothing.
        self.lacking = ""
        self._plane_shown: tuple[Any, ...] = ()
        #: The channels, axes, per_slice and level that each Image layer was last read with.
        self._readings = WeakKeyDictionary[Any, tuple[Any, ...]]()
        self._shown: tuple[Any, ...] = ()
        self.image = panel.layer_menu(
            lambda layer: isinstance(layer, Image), name="image", label="Image", tooltip=tooltip
        )
        self.channels = Select(
            name="channels",
            label="Also use",
            tooltip="Click layers to use them as more channels of the image; again to drop them.",
        )
        self.channels.native.setSelectionMode(self.channels.native.SelectionMode.MultiSelection)
        # napari's own shade for a selected row is hard to tell from the others.
        self.channels.native.setStyleSheet("::item:selected {background: royalblue; color: white}")
        self.axes = menu(
            name="axes",
            label="Axes",
            tooltip="What the axes of the image are, first to last. Time points are segmented "
            "one by one, channels together, and depth in 3-D.",
        )
        self.per_slice = CheckBox(
            name="per_slice",
            text="Slice by slice",
            tooltip="Segment each slice of the stack on its own, rather than in 3-D.",
        )
        self.level = menu(
            name="level",
            label="Resolution",
            tooltip="The level of the pyramid to work on. A smaller one is faster and coarser.",
        )
        self.reading = note("reading")
        self.reading.label, self.reading.tooltip = "Read as", "How the image will be segmented."
        settings: tuple[Any, ...] = self.channels, self.axes, self.per_slice, self.level
        self.widgets: tuple[Any, ...] = self.image, *settings, self.reading
        self.image.changed.connect(self.refresh)
        for widget in settings:
            widget.changed.connect(self._describe)

    @property
    def layers(self) -> list[Any]:
        """The chosen Image layer, which may be None, followed by its further channels."""
        return [self.image.value, *self.channels.value]

    @property
    def is_guess(self) -> bool:
        """Whether the image's axes had to be guessed, and could be read in another way."""
        return len(self.axes.choices) > 1 and axes_of(self.image.value)[1]

    def source(
        self, mask: Any = None, level: int | None = None, missing: str = "any"
    ) -> LayerImage:
        """Return the chosen image, at the chosen level unless `level` is given.

        Raises ValueError if there is no image, or if it cannot be read as chosen.
        """
        layer = chosen(self.image, "there is no image; open one, or try File > Open Sample")
        level = self.level.value if level is None else level
        channels, axes, per_slice = self.channels.value, self.axes.value, self.per_slice.value
        return LayerImage.of(layer, channels, mask, axes, per_slice, level or 0, missing)

    def remember(self, layers: list[Any], source: LayerImage) -> None:
        """Choose these layers, and read them as `source` does whenever they are chosen again."""
        self._panel.reset_choices()
        if all(layer in self._layers for layer in layers):
            self.image.value = layers[0]
            axes, level = source.settings["axes"], source.settings["level"]
            self._read_as(WeakSet(layers[1:]), axes, source.per_slice, level)

    def _read_as(self, channels: Any, axes: str, per_slice: bool, level: int) -> None:
        """Set the controls to these values, unless the axes or the level are not on offer."""
        if axes in self.axes.choices and level in self.level.choices:
            self.channels.value = [each for each in self.channels.choices if each in channels]
            self.axes.value, self.per_slice.value, self.level.value = axes, per_slice, level

    def refresh(self) -> None:
        """Update the controls for the chosen layer.

        If the choice has changed, restore how that layer was last read.
        """
        layer = self.image.value
        if layer is not None:
            self.lacking = adopt(layer)
            for other in self._layers:
                is_related = is_adopted(other) or opened_layer(other) is opened_layer(layer)
                if isinstance(other, Image) and is_related and not is_output(other):
                    adopt(other)
        shown = (layer, *(level.shape for level in levels_of(layer))) if layer else ()
        is_new, self._shown = shown != self._shown, shown
        last = self._readings.get(layer) if layer else None
        with self.changed.blocked():
            before = self.layers
            if is_new:
                self._offer_readings(layer)
            self._offer_channels(layer, is_new)
            if is_new and last:
                self._read_as(*last)
        if is_new or before != self.layers or layer is None:
            self._describe()

    def _offer_readings(self, layer: Any) -> None:
        """Fill the Axes and Resolution menus for a layer, and start following its changes."""
        readings, levels = [], []
        if layer is not None:
            for name in ("data", "scale", "units", "affine"):
                getattr(layer.events, name).connect(self._on_layer_changed)
            with suppress(ValueError):  # the description says why there is none
                readings = plausible_axes(layer)
            levels = [_format_sizes(level.shape[: layer.ndim]) for level in levels_of(layer)]
            levels[0] += " (full)"
        with self.axes.changed.blocked(), self.level.changed.blocked():
            choices = [(in_words(axes), axes) for axes in readings]
            if readings and axes_of(layer)[1]:
                choices[0] = f"{choices[0][0]} (a guess)", readings[0]
            set_choices(self.axes, choices, None)
            set_choices(self.level, [(text, level) for level, text in enumerate(levels)], 0)
        self.axes.visible, self.level.visible = len(readings) > 1, len(levels) > 1

    def _offer_channels(self, layer: Any, is_new: bool) -> None:
        """List the layers that could be further channels. Those of the same file start selected."""
        others = [
            other
            for other in self._layers
            if layer is not None and isinstance(other, Image) and other is not layer
            if not is_output(other) and TRANSIENT not in other.metadata and lies_on(other, layer)
        ]
        known = [] if is_new else self.channels.choices
        selected = [
            other
            for other in others
            if (other in self.channels.value if other in known else is_sibling(other, layer))
        ]
        with self.channels.changed.blocked():
            self.channels.choices = []
            self.channels.choices = [(other.name, other) for other in others]
            self.channels.value = selected
        self.channels.visible = bool(others)
        self.channels.native.setFixedHeight(_ROW_HEIGHT * min(len(others), _MOST_ROWS) + 6)

    def _on_layer_changed(self) -> None:
        self.refresh()
        self._describe()

    def _describe(self) -> None:
        """Remember the current choices, update the "Read as" text, and emit `changed`."""
        self.per_slice.visible = "Z" in (self.axes.value or "")
        self._show_image_plane(self.axes.value or "")
        if self.image.value is not None:
            how = self.axes.value, self.per_slice.value, self.level.value
            self._readings[self.image.value] = WeakSet(self.channels.value), *how
        try:
            self.reading.value = f"{describe(self.source())}\n{self.lacking}".strip()
        except (ValueError, TypeError) as error:
            self.reading.value = in_plain_words(error)
        self.changed.emit()

    def _show_image_plane(self, axes: str) -> None:
        """Make the viewer show y and x, once for each choice of an image or of its axes."""
        layer, before = self.image.value, self._plane_shown
        self._plane_shown = ref(layer) if layer else None, axes
        # The view that the user had when the dock opened is kept, unless it shows channels as x.
        is_wanted = any(before) or axes.endswith("C")
        if axes and self._plane_shown != before and is_wanted and show_plane(self._viewer, axes):
            fit_to(self._viewer, layer)


def _format_sizes(lengths: Any) -> str:
    """Join lengths with multiplication signs, rounding them for display."""
    numbers = (f"{length:.4g}" if length < 1000 else f"{length:.0f}" for length in lengths)
    return " \N{MULTIPLICATION SIGN} ".join(numbers)


def unit_symbol(source: LayerImage) -> str:
    """Return the symbol of an image's unit, such as "px"; empty if it is scaled but has no unit."""
    if str(source.unit) == "pixel":
        return "px" if source.spacing[-1] == 1 else ""
    return f"{source.unit:~P}"


def describe(source: LayerImage) -> str:
    """Return the "Read as" text: an image's frames, shape, channels, pixel size and gaps."""
    lengths = [source.shape[axis] for axis in source.spatial]
    frames, channels = math.prod(source.shape) // math.prod(lengths), len(source.channel_names)
    colour = "RGB" if source.rgb else f"{channels} channel{'s' * (channels > 1)}"
    kind = "volume" if len(lengths) == 3 else "image"
    lines = [
        f"{frames} {kind}s, one by one" if frames > 1 else f"One {len(lengths)}-D {kind}",
        f"{_format_sizes(lengths)} pixels, {colour}",
    ]
    if set(source.spacing) != {1} or str(source.unit) != "pixel":
        unit = unit_symbol(source).removeprefix("px")
        lines.append(f"Pixel: {_format_sizes(source.spacing)} {unit}")
    if source.has_gaps:
        lines.append("Pixels without data are left out")
    return "\n".join(lines)
