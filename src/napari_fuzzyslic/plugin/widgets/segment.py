"""The "Fuzzy SLIC superpixels" dock."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

from magicgui.widgets import (
    CheckBox,
    FloatSlider,
    FloatSpinBox,
    PushButton,
    RadioButtons,
    Slider,
    SpinBox,
)

from ..._classify.replacing import check_replaceable
from ..._core.method import ADAPTIVE, PAPER
from ..._measure.table import MEASURES
from ..._segment.options import DEFAULT_COUNT, MAX_COUNT
from ..._utils.arrays import as_array
from ..._utils.progress import Report
from .._layers.arrays import is_large, levels_of
from .._layers.layer_image import LayerImage
from .._layers.metadata import settings_in
from .._layers.outputs import LayerSpec, Result, confidence_of, labels_of, mean_colours_of
from .._layers.publishing import publish, summary
from .._models.exporting import KINDS, export
from .._models.segmentation import Extras, merge, segment
from ..files._dialogs import LABELS, ask_to_save
from ..files.writer import LabelsSnapshot
from ._controls import fold, form, menu, row
from ._live_preview import LivePreview
from ._options import ValueControls
from ._panel import WorkingPanel
from ._source_controls import SourceControls, unit_symbol

_METHODS = {"adaptive": ADAPTIVE, "paper": PAPER}


class SegmentWidget(WorkingPanel):
    """A dock that segments an Image layer, with a preview, and can lower the count afterwards."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, "Segment the whole image into a Labels layer.")
        #: The last run, and the layer that it was made from.
        self._last: tuple[Result, Any] | None = None
        #: The Labels layer that shows that run, or a merge of it.
        self._layer: Any = None
        self._saved_as = WeakKeyDictionary[Any, Path]()
        self._source = SourceControls(self, self._viewer, "The image to cut into superpixels.")
        self.image, self.channels, self.axes, self.per_slice, self.level, _ = self._source.widgets
        self._values = values = ValueControls(self, self._source.source)
        self.mask = values.mask
        self._live = LivePreview(self, self._viewer, self._inputs, self._levels, self._options)
        self.preview = self._live.switch
        self.merge_to = Slider(
            name="merge_to",
            label="Merge to",
            min=1,
            max=DEFAULT_COUNT,
            tooltip="Lower the count of the last result, by merging the most similar neighbours.",
        )
        self.save = PushButton(
            name="save",
            text="Save…",
            tooltip="Save the superpixels with their calibration, georeferencing and features.",
        )
        self.export = PushButton(
            name="export",
            text="Export…",
            tooltip="Write a table of measurements, polygons, or a picture with outlines.",
        )
        self._merging = form(form(self.merge_to), row(self.save, self.export), labels=False)
        self.window, self.background, self.missing = values.controls
        self.take_limits = values.take_limits
        basics = form(*self._source.widgets, self.mask, self.background, *self._basic_controls())
        extra = form(*self._more_controls())
        self.more = fold(
            "More options", extra, name="more", tooltip="Show or hide the settings that few need."
        )
        self.lay_out(basics, self.more, extra, self.preview, pinned=[self._buttons, self._merging])
        self._connect()
        self._merging.visible = False
        self._on_source()
        self._on_measure()

    def _basic_controls(self) -> list[Any]:
        """Create and return the controls for the count or size, and the compactness."""
        self.measure = RadioButtons(
            name="measure",
            label="Set by",
            choices=["count", "size"],
            orientation="horizontal",
            tooltip="Ask for a number of superpixels, or for how wide they should be.",
        )
        self.measure.value = "count"
        self.n_segments = SpinBox(
            name="n_segments",
            label="Count",
            value=DEFAULT_COUNT,
            min=1,
            max=MAX_COUNT,
            tooltip="How many superpixels to make, in each time point or separate slice.",
        )
        self.size = FloatSpinBox(
            name="size",
            label="Size",
            value=20,
            min=1e-4,
            max=1e9,
            tooltip="The average width of a superpixel, in the units of the layer's scale.",
        )
        self.compactness = FloatSlider(
            name="compactness",
            label="Compactness",
            value=ADAPTIVE.compactness,
            min=0.5,
            max=50,
            step=0.5,
            tooltip="Low follows edges closely. High gives rounder and more even superpixels.",
        )
        return [self.measure, self.n_segments, self.size, self.compactness]

    def _more_controls(self) -> list[Any]:
        """Create and return the controls under "More options"."""
        self.method = menu(
            name="method",
            label="Method",
            choices=[("adapt to the noise", "adaptive"), ("as published", "paper")],
            tooltip="The first measures the noise and suits itself to it. The second is Fuzzy SLIC "
            "as in its paper, with superpixels of more even size.",
        )
        self.min_island = SpinBox(
            name="min_island",
            label="Smallest island",
            value=1,
            min=1,
            max=MAX_COUNT,
            tooltip="Leave out separate patches of the mask that have fewer pixels than this.",
        )
        self.exact = CheckBox(
            name="exact",
            text="Exact count",
            value=True,
            tooltip="Give exactly the count asked for. Without this, it is only about that many.",
        )
        self.mean_colour = CheckBox(
            name="mean_colour",
            text="Add mean colour layer",
            tooltip="Also show the image with each superpixel filled with its average.",
        )
        self.confidence = CheckBox(
            name="confidence",
            text="Add confidence layer",
            tooltip="Also show how surely each pixel belongs to its superpixel, from 0 to 1.",
        )
        self.all_measures = CheckBox(
            name="all_measures",
            text="Measure shape and texture",
            tooltip="Add shape, the range of values and texture to the features and to exports.",
        )
        how = self._values.window_row, self.missing, self.method, self.min_island, self.exact
        return [*how, self.all_measures, self.mean_colour, self.confidence]

    def _connect(self) -> None:
        """Connect the controls to their actions and to the preview."""
        self.run.clicked.connect(self.guarded(self._run))
        self.merge_to.changed.connect(self.guarded(self._merge))
        self.save.clicked.connect(self.guarded(self._save))
        self.export.clicked.connect(self.guarded(self._export))
        for option in self._values.controls:
            option.changed.connect(self._live.invalidate)
        self._source.changed.connect(self._on_source)
        self.mask.changed.connect(self._live.invalidate)
        self.measure.changed.connect(self._on_measure)
        self.method.changed.connect(self._on_method)
        # Setting the count or the size also selects it, so that a script gets what it asked for.
        self.n_segments.changed.connect(lambda: setattr(self.measure, "value", "count"))
        self.size.changed.connect(lambda: setattr(self.measure, "value", "size"))
        for control in (self.n_segments, self.size, self.compactness, self.min_island, self.exact):
            control.changed.connect(self._live.update)
        self._viewer.layers.events.removed.connect(self._forget)

    def reset_choices(self, *_: Any) -> None:
        super().reset_choices()
        self._source.refresh()

    def release(self) -> None:
        self.preview.value = False
        self._last = self._layer = None
        super().release()

    def _show_state(self, locked: bool) -> None:
        super()._show_state(locked)
        self.preview.enabled = self._merging.enabled = not locked

    def _on_measure(self) -> None:
        """Show the count or the size control, whichever "Set by" selects."""
        by_size = self.measure.value == "size"
        self.n_segments.visible, self.size.visible = not by_size, by_size
        self._live.update()

    def _on_method(self, method: str) -> None:
        """Move the compactness to the new method's default, if it was left at a default."""
        if self.compactness.value in (each.compactness for each in _METHODS.values()):
            self.compactness.value = _METHODS[method].compactness
        self._live.update()

    def _on_source(self) -> None:
        """Restart the preview for another image, and put the size control in that image's unit."""
        self._live.invalidate()
        try:
            source = self._source.source()
        except (ValueError, TypeError):  # the source controls already show the error
            return
        suffix = f" {unit_symbol(source)}".rstrip()
        # A size means nothing in another unit, so start from the one that the count gives.
        if self.measure.value == "count" or suffix != self.size.native.suffix():
            width = source.width(self.n_segments.value)
            with self.size.changed.blocked():
                self.size.native.setDecimals(4 if width < 1 else 2)
                self.size.value = min(max(float(f"{width:.2g}"), self.size.min), self.size.max)
        self.size.native.setSuffix(suffix)

    def _inputs(self) -> list[Any]:
        """Return the layers that a run reads: the image, its further channels and the mask."""
        return [layer for layer in (*self._source.layers, self.mask.value) if layer is not None]

    def _levels(self) -> list[LayerImage]:
        """Return the masked image at the chosen pyramid level, and at each coarser one."""
        at = partial(self._source.source, self.mask.value, missing=self.missing.value)
        chosen = at()
        coarser = range(chosen.settings["level"] + 1, len(levels_of(self.image.value)))
        return [chosen, *map(at, coarser)]

    def _options(self) -> dict[str, Any]:
        """Return the arguments for `segment_image`. A control's name is that of its argument."""
        amount = self.size if self.measure.value == "size" else self.n_segments
        controls = amount, self.compactness, self.method, self.exact, self.min_island
        return {control.name: control.value for control in controls} | self._values.options

    def _chosen_extras(self) -> Extras:
        return Extras(MEASURES if self.all_measures.value else (), self.confidence.value)

    def _run(self) -> None:
        source = self._source.source(self.mask.value, missing=self.missing.value)
        work = partial(segment, source, self._options(), self._chosen_extras())
        self.preview.value = False
        self._compute(work, self.image.value, None)

    def _merge(self) -> None:
        """Merge the last run's superpixels down to the count on the slider."""
        self.preview.value = False
        # A quick merge is left to finish, or nothing would show until the slider came to rest.
        if (
            self._last
            and not self.saving
            and (not self.busy or is_large(self._last[0].source.shape))
        ):
            (result, origin), count = self._last, self.merge_to.value
            self._compute(partial(merge, result, count, self._chosen_extras()), origin, count)

    def _compute(self, work: Callable[[Report], Result], origin: Any, count: int | None) -> None:
        """Run `work` in the background, and publish its result as made from the layer `origin`.

        `count` is the target of a merge, or None for a new run.
        """

        def show(made: tuple[Result, list[LayerSpec]]) -> None:
            result, outputs = made
            last = None if count is None else self._last  # `publish` may trigger `_forget`
            layers, edited = publish(self._viewer, origin, outputs)
            self._layer, layers[-1].visible = layers[-1], True
            self.say(summary(result, "superpixels", edited))
            self._last, self._merging.visible = last or (result, origin), True
            if count is None:
                with self.merge_to.changed.blocked():
                    self.merge_to.max = max(*result.counts, 2)
                    self.merge_to.value = max(result.counts)
            elif count != self.merge_to.value:
                self._merge()

        is_run, outputs = count is None, partial(_outputs, work, self.mean_colour.value)
        self.start(outputs, show, self._inputs() if is_run else [origin], locked=is_run)

    def _save(self) -> None:
        layer, self.preview.value = self._layer, False
        # The layer may have been edited, so only it may replace what it was saved as.
        own = self._saved_as.get(layer)
        if path := ask_to_save(
            self.native,
            "Save the superpixels",
            layer.name,
            LABELS,
            check=partial(_check_replaceable, own),
        ):
            saving = LabelsSnapshot.of(*layer.as_layer_data_tuple()[:2])

            def done(_: object) -> None:
                self._saved_as[layer] = path
                self.say(f"Saved {path.name}.")

            self.start(partial(saving.write, path), done, (), saving=True)

    def _export(self) -> None:
        layer, self.preview.value = self._layer, False
        if self._last and (path := ask_to_save(self.native, "Export", layer.name, KINDS)):
            labels, settings = as_array(levels_of(layer)[0]).copy(), settings_in(layer.metadata)
            source, measures = self._last[0].source, self._chosen_extras().measures
            work = partial(export, source, labels, settings, measures, path)
            self.start(work, lambda _: self.say(f"Exported {path.name}."), (), saving=True)

    def _forget(self, event: Any) -> None:
        """Drop the last run if its image or its labels layer has been removed."""
        if self._last and event.value in (self._last[1], self._layer):
            self._last, self._layer, self._merging.visible = None, None, False


def _check_replaceable(own: Path | None, paths: Sequence[Path]) -> None:
    check_replaceable(path for path in paths if path != own)


def _outputs(
    work: Callable[[Report], Result], means: bool, report: Report
) -> tuple[Result, list[LayerSpec]]:
    """Run `work`, and return its result with the layers to show, the labels last.

    `means` says whether to include the mean colour layers.
    """
    result = work(report)
    outputs = [confidence_of(result)] if result.confidence else []
    return result, [*outputs, *(mean_colours_of(result) if means else ()), labels_of(result)]
