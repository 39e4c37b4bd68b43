"""The layers of one image that is being classified: its strokes, its classes and their doubt."""

import time
from collections.abc import Mapping
from typing import Any

import numpy as np
from napari.layers import Image, Labels
from napari.utils.colormaps import Colormap

from ..._utils.types import Box
from .._layers.belonging import note_origin, root_of
from .._layers.colours import as_text, legend_colours
from .._layers.layer_image import LayerImage
from .._layers.metadata import PARTIAL, ROLE, TRANSIENT, make_metadata, role_of
from .._layers.parts import is_sibling
from .._layers.placement import Placement
from .blockwise_class_map import BlockwiseClassMap
from .legend import Legend
from .preview import CameraView
from .strokes import Strokes

_DOUBT = {"colors": [(1, 1, 0, 0), (1, 1, 0, 0.15), (1, 1, 0, 0.9)], "name": "doubt"}


class ClassificationLayers:
    """The `strokes`, `classes` and `doubt` layers of one image, and the `class_map` behind them.

    `source` is the image as it is to be classified, and `finest` is the same at its first level.
    The strokes, whose array is `painted`, belong to `finest`: they stay as they are when the image
    is read at another level or with other channels.
    """

    def __init__(
        self,
        image_layers: list[Any],
        finest: LayerImage,
        source: LayerImage,
        size: float,
        options: dict[str, Any],
        strokes: Strokes | None = None,
    ) -> None:
        #: The Labels or Shapes layer that `source` is masked by, if any.
        self.mask: Any = None
        self.finest = finest
        self.image_layers, self.axes = image_layers, finest.settings["axes"]
        self.shape = finest.image.label_shape
        self.painted = strokes or Strokes.blank(self.shape)
        self.strokes: Any = Labels(
            finest.to_layer_axes(self.painted.pixels),
            name=f"{finest.name} strokes",
            opacity=1,
            metadata=_metadata(finest, "annotation") | {PARTIAL: False},
            **self._placement(finest).arguments,
        )
        note_origin(self.strokes, image_layers[0])
        self._data = self.strokes.data
        self.strokes.events.data.connect(self._take_data)
        self._make_class_map(source, size, options)

    def _placement(self, finest: LayerImage) -> Any:
        steps = [self.painted.step if axis in "YX" else 1 for axis in finest.axes]
        return finest.placement.resampled(steps)

    def _take_data(self) -> None:
        """Copy an array that a script assigns to the strokes layer into the one used to train."""
        given = self.strokes.data
        if given is not self._data and given.shape == self._data.shape:
            self._data[...] = given
            self.strokes.data = self._data

    def paint_where_blank(self, at: tuple[Any, ...], classes: Any) -> int:
        """Paint pixels of the strokes layer that have no stroke, as one step; return how many."""
        blank = self.strokes.data[at] == 0
        self.strokes.data_setitem(tuple(index[blank] for index in at), classes[blank])
        return int(blank.sum())

    def reset_class_map(
        self, viewer: Any, source: LayerImage, size: float, options: dict[str, Any]
    ) -> None:
        """Replace the class map with a blank one, for another reading or other superpixels."""
        old = self.classes, self.doubt
        self._make_class_map(source, size, options)
        remove_layers(viewer, *old)

    def _make_class_map(self, source: LayerImage, size: float, options: dict[str, Any]) -> None:
        """Make a blank class map, and the layers for its classes and its doubt."""
        reduction = tuple(np.divide(self.shape, source.image.label_shape).tolist())
        self.class_map = BlockwiseClassMap(source, self.painted, reduction, size, options)
        self._shown_version, self._shown_at = 0, 0.0
        self.classes = classes_layer(source, self.class_map.classes.levels, self.image_layers[0])
        self.classes.metadata[PARTIAL] = True
        self.classes.editable = False
        self.doubt: Any = Image(
            **_layer_arguments(source, self.class_map.doubt.levels),
            name=f"{source.name} doubt",
            colormap=Colormap(**_DOUBT),
            contrast_limits=(0, 255),
            rgb=False,
            metadata={TRANSIENT: True},
        )

    def follow(self, finest: LayerImage) -> None:
        """Move the strokes layer onto the image, if that has been moved or rescaled."""
        self.finest, placement = finest, self._placement(finest)
        if not placement.matches(Placement.of(self.strokes)):
            for name, value in placement.arguments.items():
                setattr(self.strokes, name, value)

    def show(self, viewer: Any, doubt: bool) -> None:
        """Put the layers in the viewer, with the strokes on top and ready to be painted.

        If `doubt`, the doubt is shown in place of the classes.
        """
        mode, had_doubt = self.strokes.mode, self.doubt in viewer.layers
        if self.strokes not in viewer.layers:
            viewer.layers.append(self.strokes)
        for layer in (self.classes, self.doubt) if doubt else (self.classes,):
            if layer not in viewer.layers:
                viewer.layers.insert(viewer.layers.index(self.strokes), layer)
        remove_layers(viewer, None if doubt else self.doubt)
        self._raise_if_covered(viewer)
        if doubt != had_doubt or not self.strokes.visible:
            self.strokes.visible, self.classes.visible = True, not doubt
        # napari drops the tool of a layer that stops being active, if only for a moment.
        viewer.layers.selection.active, self.strokes.mode = self.strokes, mode

    def _raise_if_covered(self, viewer: Any) -> None:
        """Put the image on top, under its classes and strokes, if any of them is covered."""
        order, ours = list(viewer.layers), (self.classes, self.doubt, self.strokes)
        images = [layer for layer in order if layer in self.image_layers]
        own = [*images, *(layer for layer in ours if layer in order)]
        above = order[min(map(order.index, own)) :]
        others = (each for each in above if isinstance(each, Image) and each not in own)
        covers = (
            not is_sibling(each, self.image_layers[0]) or order.index(each) > order.index(ours[0])
            for each in others
            if each.visible and each.opacity == 1
        )
        if any(covers) or own != [layer for layer in order if layer in own]:
            for layer in own:
                viewer.layers.move(viewer.layers.index(layer), len(viewer.layers))

    def bring_forward(self, viewer: Any) -> None:
        """Make the image visible, and hide the class maps that were made for any image before."""
        if not any(layer.visible for layer in self.image_layers):
            self.image_layers[0].visible = True
        for layer in viewer.layers:
            is_made = role_of(layer.metadata) == "classes" and root_of(layer) is not layer
            if is_made and layer is not self.classes:
                layer.visible = False

    def deactivate(self, viewer: Any, hide: bool) -> None:
        """Stop painting, and remove the layers that are empty. If `hide`, hide the others."""
        self.strokes.mode = "pan_zoom"
        self.strokes.visible = self.classes.visible = not hide
        remove_layers(viewer, self.doubt)
        if not self.painted.pixels.any():
            keeps_map = self._shown_version and not hide
            remove_layers(viewer, self.strokes, None if keeps_map else self.classes)

    def visible_box(self, viewer: Any) -> Box:
        """Return the part of the class map that is in view, with the library's axes."""
        source = self.class_map.source
        low, high = CameraView.of(viewer).box(source)
        spans = dict(zip(source.axes, map(slice, low.tolist(), high.tolist()), strict=True))
        return tuple(spans[axis] for axis in source.image.label_axes)

    def show_legend(self, legend: Legend) -> None:
        """Give the strokes and the classes the legend's names and colours."""
        faded = {number: f"{legend.colours[number]}00" for number in legend.hidden}
        label_classes(self.strokes, legend.names, legend.colours)
        label_classes(self.classes, legend.names, legend.colours | faded)

    def redraw(self, pause: float) -> None:
        """Refresh the layers if the map has changed, at most once in `pause` seconds."""
        version, now = self.class_map.version, time.monotonic()
        if self._shown_version != version and now - self._shown_at >= pause:
            self._shown_version, self._shown_at = version, now
            self.classes.refresh()
            self.doubt.refresh()


def remove_layers(viewer: Any, *layers: Any) -> None:
    """Remove those of the layers that are in the viewer, and ignore None."""
    for layer in layers:
        if layer is not None and layer in viewer.layers:
            viewer.layers.remove(layer)


def label_classes(layer: Any, names: Mapping[int, str], colours: Mapping[int, str]) -> None:
    """Colour the classes of a Labels layer, and name them in the status bar."""
    current = getattr(layer.colormap, "color_dict", {})
    if {number: as_text(colour) for number, colour in current.items() if number} != dict(colours):
        layer.colormap = legend_colours(colours)
    layer.features = {"index": [*names], "class": [*names.values()]}


def classes_layer(source: LayerImage, levels: list[Any], image_layer: Any) -> Any:
    """Make the translucent Labels layer that shows a class map's pyramid over its image."""
    layer = Labels(
        **_layer_arguments(source, levels),
        name=f"{source.name} classes",
        opacity=0.45,
        metadata=_metadata(source, "classes"),
    )
    note_origin(layer, image_layer)
    return layer


def _layer_arguments(source: LayerImage, levels: list[Any]) -> dict[str, Any]:
    data = levels if len(levels) > 1 else levels[0]
    return {"data": data, "multiscale": len(levels) > 1, **source.placement.arguments}


def _metadata(source: LayerImage, role: str) -> dict[str, Any]:
    return make_metadata(source.recorded({"source": source.file_name}) | {ROLE: role}, source.file)
