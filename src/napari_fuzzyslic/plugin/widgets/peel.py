"""The "Onion peel labels" dock."""

from dataclasses import replace
from functools import partial
from typing import Any

from magicgui.widgets import CheckBox, SpinBox
from napari.layers import Labels

from ..._segment.options import MAX_COUNT
from ..._utils.arrays import as_array
from .._layers.arrays import levels_of
from .._layers.layer_image import LayerImage
from .._layers.outputs import Result, labels_of
from .._layers.placement import Placement
from .._layers.publishing import publish, summary
from .._models.segmentation import peel
from ._controls import chosen, form, menu
from ._panel import WorkingPanel
from ._source_controls import SourceControls


class PeelWidget(WorkingPanel):
    """A dock that merges the regions of a Labels layer down to an exact count, in a new layer."""

    _control_names = WorkingPanel._control_names | {"min_island": None}

    def __init__(self, napari_viewer: Any) -> None:
        tooltip = "Merge regions into a new layer, leaving this one as it is."
        super().__init__(napari_viewer, tooltip)
        self.regions = self.layer_menu(
            lambda layer: isinstance(layer, Labels),
            name="regions",
            label="Labels",
            tooltip="The regions to merge, from any tool. Each connected piece is one region.",
        )
        self._source = SourceControls(
            self, self._viewer, "The image that decides which regions are alike."
        )
        self.image = self._source.image
        self.n_segments = SpinBox(
            name="n_segments",
            label="Count",
            value=100,
            min=1,
            max=MAX_COUNT,
            tooltip="How many regions to leave, in each time point or separate slice.",
        )
        self.method = menu(
            name="method",
            label="Merge first",
            choices=[("the smallest", "paper"), ("the most alike", "adaptive")],
            tooltip="Merging the smallest evens out the sizes. Merging the most alike keeps small "
            "objects that stand out.",
        )
        self.background = CheckBox(
            name="background",
            text="Label 0 is background",
            value=True,
            tooltip="Leave pixels labelled 0 out. Untick this if 0 is a region like any other.",
        )
        # The level is the one that the labels fit.
        controls = [widget for widget in self._source.widgets if widget is not self._source.level]
        rows = form(self.regions, *controls, self.n_segments, self.method, self.background)
        self.lay_out(rows, pinned=[self._buttons])
        self.run.clicked.connect(self.guarded(self._run))

    def reset_choices(self, *_: Any) -> None:
        super().reset_choices()
        self._source.refresh()

    def _run(self) -> None:
        layer = chosen(self.regions, "there is no Labels layer; open or make one first")
        data = as_array(levels_of(layer)[0])
        source = self._matching_level(layer, data.shape)
        options = {
            "n_segments": self.n_segments.value,
            "method": self.method.value,
            "background": 0 if self.background.value else None,
        }

        def show(result: Result) -> None:
            output = replace(labels_of(result, f"{layer.name} peeled"), role="peeled")
            self.say(summary(result, "regions", publish(self._viewer, layer, [output])[1]))

        # A copy, since the user may paint meanwhile.
        work = partial(peel, source, data.copy(), options)
        self.start(work, show, [layer, *self._source.layers])

    def _matching_level(self, layer: Any, shape: tuple[int, ...]) -> LayerImage:
        """Return the level of the image that has the labels' `shape`, placed where `layer` is."""
        finest = self._source.source(level=0)
        for level in range(len(levels_of(self.image.value))):
            source = self._source.source(level=level)
            if source.shape == shape:
                settings = source.settings | {"labels": layer.name}
                return replace(source, placement=Placement.of(layer), settings=settings)
        raise ValueError(
            f"'{layer.name}' has the shape {shape}, but the image has {finest.shape}; choose the "
            "image that the labels were made from, and check its axes"
        )
