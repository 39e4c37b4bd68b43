"""The layers of one image that is being classified: its strokes, its classes and their doubt."""

import time
from collections.abc import Mapping
from typing import Any

import numpy as np
from napari.layers import Image, Labels
from napari.utils.colormaps import Colormap

from ..._utils.types import AnyArray
from .._layers.arrays import coarser_shapes
from .._layers.belonging import note_origin
from .._layers.colours import as_text, legend_colours
from .._layers.layer_image import LayerImage
from .._layers.metadata import PARTIAL, ROLE, TRANSIENT, make_metadata
from .._layers.parts import is_sibling
from .._layers.placement import Placement
from .blockwise_class_map import BlockwiseClassMap
from .legend import Legend
from .strokes import Strokes

_DOUBT = {"colors": [(1, 1, 0, 0), (1, 1, 0, 0.15), (1, 1, 0, 0.9)], "name": "doubt"}
MAP_OPACITY = 0.45


class ClassificationLayers:
    """The strokes stay as they are when the image is read at another level or with other bands."""

    def __init__(
        self,
        layers: list[Any],
        finest: LayerImage,
        source: LayerImage,
        size: float,
        strokes: Strokes | None = None,
    ) -> None:
        """`source` is the image as it is to be classified, and `finest` that at its first level."""
        self.layers, self.axes = layers, finest.settings["axes"]
        self.shape = finest.image.label_shape
        self.held = strokes or Strokes.blank(self.shape)
        self.strokes: Any = Labels(
            finest.shown(self.held.pixels),
            name=f"{finest.name} strokes",
            opacity=1,
            metadata=metadata_for(finest, "annotation"),
            **self._placement(finest).arguments,
        )
        note_origin(self.strokes, layers[0])
        self._data = self.strokes.data
        self.strokes.events.data.connect(self._take_data)
        self._study(source, size)

    def _placement(self, finest: LayerImage) -> Any:
        return finest.placement.resampled([self.held.step if a in "YX" else 1 for a in finest.axes])

    def _take_data(self) -> None:
        """Strokes that a script gives the layer go into the array that is learnt from."""
        given = self.strokes.data
        if given is not self._data and given.shape == self._data.shape:
            self._data[...] = given
            self.strokes.data = self._data

    def study_as(self, viewer: Any, source: LayerImage, size: float) -> None:
        """Start again from another reading of the image."""
        old = self.classes, self.doubt
        self._study(source, size)
        self.put_away(viewer, *old)

    def _study(self, source: LayerImage, size: float) -> None:
        reduction = tuple(np.divide(self.shape, source.image.label_shape).tolist())
        self.study = BlockwiseClassMap(source, self.held, reduction, size)
        self._shown, self._shown_at = 0, 0.0
        self.classes: Any = Labels(
            **_pyramid(source, self.study.classes),
            name=f"{source.name} classes",
            opacity=MAP_OPACITY,
            metadata=metadata_for(source, "classes") | {PARTIAL: True},
        )
        self.classes.editable = False
        self.doubt: Any = Image(
            **_pyramid(source, self.study.doubt),
            name=f"{source.name} doubt",
            colormap=Colormap(**_DOUBT),
            contrast_limits=(0, 255),
            rgb=False,
            metadata={TRANSIENT: True},
        )
        note_origin(self.classes, self.layers[0])

    def follow(self, finest: LayerImage) -> None:
        """Lie on the image, wherever that has been moved."""
        placement = self._placement(finest)
        if not placement.matches(Placement.of(self.strokes)):
            for name, value in placement.arguments.items():
                setattr(self.strokes, name, value)

    def show(self, viewer: Any, doubt: bool) -> None:
        """Put the layers in the viewer, with the strokes on top and ready to be painted."""
        mode, was_in_doubt = self.strokes.mode, self.doubt in viewer.layers
        if self.strokes not in viewer.layers:
            viewer.layers.append(self.strokes)
        for layer in (self.classes, self.doubt) if doubt else (self.classes,):
            if layer not in viewer.layers:
                viewer.layers.insert(viewer.layers.index(self.strokes), layer)
        self.put_away(viewer, None if doubt else self.doubt)
        self._uncover(viewer)
        if doubt != was_in_doubt or not self.strokes.visible:
            self.strokes.visible, self.classes.visible = True, not doubt
        # napari drops the tool of a layer that stops being active, if only for a moment.
        viewer.layers.selection.active, self.strokes.mode = self.strokes, mode

    def _uncover(self, viewer: Any) -> None:
        """Bring the image to the top if another hides it, or that one would seem to be painted."""
        ours = *self.layers, self.classes, self.doubt, self.strokes
        own = [layer for layer in viewer.layers if layer in ours]
        above = viewer.layers[viewer.layers.index(own[0]) :]
        images = (each for each in above if isinstance(each, Image) and each not in own)
        if any(e.visible and e.opacity == 1 and not is_sibling(e, self.layers[0]) for e in images):
            for layer in own:
                viewer.layers.move(viewer.layers.index(layer), len(viewer.layers))

    def leave(self, viewer: Any, hide: bool) -> None:
        """Stop painting, and leave no layer behind that is empty."""
        self.strokes.mode = "pan_zoom"
        self.strokes.visible = self.classes.visible = not hide
        self.put_away(viewer, self.doubt)
        if not self.held.pixels.any():
            self.put_away(viewer, self.strokes, self.classes if hide or not self._shown else None)

    @staticmethod
    def put_away(viewer: Any, *layers: Any) -> None:
        for layer in layers:
            if layer is not None and layer in viewer.layers:
                viewer.layers.remove(layer)

    def dress(self, legend: Legend) -> None:
        faded = {number: f"{legend.colours[number]}00" for number in legend.hidden}
        dress(self.strokes, legend.names, legend.colours)
        dress(self.classes, legend.names, legend.colours | faded)

    def redraw(self, pause: float) -> None:
        """If the map has changed, and the last time was over `pause` seconds ago."""
        version, now = self.study.version, time.monotonic()
        if self._shown != version and now - self._shown_at >= pause:
            self._shown, self._shown_at = version, now
            self.classes.refresh()
            self.doubt.refresh()


def dress(layer: Any, names: Mapping[int, str], colours: Mapping[int, str]) -> None:
    """Colour the classes, and name them in the status bar."""
    held = getattr(layer.colormap, "color_dict", {})
    if {number: as_text(colour) for number, colour in held.items() if number} != dict(colours):
        layer.colormap = legend_colours(colours)
    layer.features = {"index": [*names], "class": [*names.values()]}


def _pyramid(source: LayerImage, array: AnyArray) -> dict[str, Any]:
    """The coarser levels are views, and so need no keeping up to date."""
    shown = source.shown(array)
    levels = [
        shown[tuple(slice(None, None, 2**level if axis in "YX" else 1) for axis in source.axes)]
        for level in range(1, 1 + len(coarser_shapes(shown.shape, source.axes)))
    ]
    data = [shown, *levels] if levels else shown
    return {"data": data, "multiscale": bool(levels), **source.placement.arguments}


def metadata_for(source: LayerImage, role: str) -> dict[str, Any]:
    return make_metadata(
        source.recorded({"source": source.file_name}) | {ROLE: role},
        source.file,
    )
