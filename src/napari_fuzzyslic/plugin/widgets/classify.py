"""The "Classify with superpixels" widget."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from typing import Any

from magicgui.widgets import CheckBox
from qtpy.QtCore import QTimer

from ..._utils.errors import first_few
from .._layers.metadata import PARTIAL
from .._layers.parts import lies_on
from .._layers.view import fit_to
from .._models.classification_layers import ClassificationLayers, remove_layers
from .._models.project_state import ProjectState
from ._class_list import ClassList
from ._class_results import ClassResults
from ._context import DockContext, Work
from ._controls import heading, row
from ._image_choice import ImageChoice
from ._other_images import OtherImages
from ._panel import WorkingPanel
from ._pen import Pen
from ._samples import SampleControls
from ._stroke_edits import StrokeEdits
from ._table import ResultTable
from .projects import Projects

#: How long the view must be still before it is classified, and the layers before they are read.
_DEBOUNCE_MS = 120
#: Seconds of work after which the status line says what it is.
_SLOW_SECONDS = 1.5
#: Room for the dock's title.
_LEAST_WIDTH = 335


class ClassifyWidget(WorkingPanel):
    """The dock in which the user paints a few strokes of each class, and gets a class map.

    It follows the chosen image and updates its map after each stroke. Its parts count, save, apply
    and assess, and they share a `DockContext`.
    """

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.state = ProjectState.of(self._viewer)
        #: The layers of the image that is being painted.
        self.current: ClassificationLayers | None = None
        self._number = next(iter(self.state.legend.names))
        self._is_stale, self._is_paused = True, False
        self._last_status: object = None
        self._names_shown: dict[int, str] = {}
        #: What an import said, to say again once the map is updated, and whether it is on show.
        self._carried, self._carries_status = "", False
        self._debounce = QTimer(self.native)
        self._debounce.setSingleShot(True)
        self._debounce.timeout.connect(self.guarded(self._start_update))
        self._choice = choice = ImageChoice(self, self._viewer, self.state)
        self.image, self.channels, self.axes, self.per_slice, self.level, _ = choice.source.widgets
        self.window, self.background, self.missing = choice.values.controls
        self.mask, self.size, self.more = choice.values.mask, choice.size, choice.more
        #: Images whose strokes were deleted, and whose other layers are yet to be removed.
        self._dropped: list[ClassificationLayers] = []
        self.unsure = CheckBox(
            name="unsure",
            text="Show where unsure",
            tooltip="Show where the classifier is in doubt, which is where a stroke helps most.",
        )
        self.normalize = CheckBox(
            name="normalize",
            text="Normalize brightness",
            value=self.state.learner.normalize,
            tooltip="Bring each frame, and each other image, to the brightness and contrast of "
            "those that were painted. For bleaching, or another exposure or stain.",
        )
        self.pen = Pen(self._viewer, self.guarded(self._show_layers), self._on_key)
        self.tool = self.pen.tool
        actions = lambda: self.current, self._settle, self._run_locked
        context = DockContext(self, self._viewer, self.state, self.pen, *actions)
        self.edits = StrokeEdits(context, self.choose, choice.choose)
        self.add_class = self.edits.add_class
        self.classes = ClassList(self, self.state.legend, self.choose, self.edits.remove_class)
        self.table = ResultTable(context)
        self.results = ClassResults(context, self.table)
        self.others = OtherImages(context, self.results.export_options)
        self.samples = SampleControls(context, self.table)
        saved = *self.results.options, *choice.values.controls, self.pen.width, self.normalize
        self.projects = Projects(context, saved, self._paused)
        self.lay_out(
            self.projects.recovery.widget,
            heading("1. Pick the image"),
            self.image,
            self.more,
            choice.details,
            heading("2. Paint a few strokes of each class"),
            self.classes.widget,
            self.edits.widget,
            self.pen.widget,
            row(self.unsure, self.normalize),
            heading("3. Count and save"),
            self.results.widget,
            self.others.widget,
            self.samples.widget,
            pinned=[self.table.widget, self.projects.widget, self.cancel],
        )
        self.native.setMinimumWidth(_LEAST_WIDTH)
        self._connect()
        self._show_project()
        self.projects.set_values(self.state.controls)
        self._schedule_read()

    def _connect(self) -> None:
        self.state.legend.changed.connect(self._on_legend)
        self.projects.resumed.connect(self._show_project)
        self._choice.changed.connect(self._schedule_read)
        self._viewer.layers.events.removed.connect(self._on_layer_removed)
        self.unsure.changed.connect(self.guarded(self._show_layers))
        self.normalize.changed.connect(self._on_normalize)
        camera, dims = self._viewer.scene.camera.events, self._viewer.dims.events
        for event in (camera.center, camera.zoom, dims.point, dims.order):
            event.connect(self._on_view)

    def reset_choices(self, *_: Any) -> None:
        super().reset_choices()
        self._choice.source.refresh()

    def release(self) -> None:
        self._is_paused = True
        self._debounce.stop()
        self._deactivate(hide=False)
        self.state.legend.changed.disconnect(self._on_legend)
        self.state.controls = self.projects.values()
        self.projects.recovery.stop()
        super().release()

    def may_close(self) -> bool:
        return super().may_close() and self.projects.may_drop()

    def _agree_to_close(self) -> bool:
        if is_agreed := self.may_close():
            self.projects.recovery.discard()
        return is_agreed

    @property
    def busy(self) -> bool:
        """Whether the class map, or anything else that was asked for, is still to come."""
        return super().busy or self._debounce.isActive()

    # The image

    def _schedule_read(self) -> None:
        """Read the chosen image again after a delay, since a file's channels arrive one by one."""
        self._is_stale = True
        self._schedule_update(_DEBOUNCE_MS)

    def _on_layer_removed(self, event: Any) -> None:
        """Drop an image whose strokes the user has deleted, and offer to put them back."""
        for layers in () if self._is_paused else self.state.images:
            if layers.strokes is event.value and layers.painted.pixels.any():
                self.state.note_deleted(self._viewer, layers)
                self._dropped.append(layers)
                self.edits.refresh()
                self._schedule_read()
                break

    def _read_image(self) -> None:
        """Make the chosen image current, with a new class map if its reading or size changed."""
        self._is_stale, state, viewer = False, self.state, self._viewer
        state.prune(viewer)
        self.guard.arm()
        if self.current not in state.images:
            self._deactivate()
        while self._dropped:
            gone = self._dropped.pop()
            remove_layers(viewer, *(() if gone in state.images else (gone.classes, gone.doubt)))
        before, is_first = self.current, not state.images
        try:
            layers = self._choice.read(before)
        except (ValueError, TypeError, OSError) as error:
            self._deactivate()
            self.say(self.error_text(error))
            return
        if is_first:  # patches on a map are seldom objects that touch
            self.results.split.value = layers.class_map.source.image.georeference is None
        if layers is before and layers.classes in viewer.layers:
            return
        if layers is not before:
            self._deactivate()
            layers.bring_forward(viewer)
            if before is not None and not lies_on(layers.image_layers[0], before.image_layers[0]):
                fit_to(viewer, layers.image_layers[0])
        # A mask that is being drawn keeps the mouse.
        is_drawing = layers.mask is not None and layers.mask is viewer.layers.selection.active
        with self.pen.keeping_tool() if is_drawing else nullcontext():
            self._activate(layers)

    def _activate(self, layers: ClassificationLayers) -> None:
        """Make an image the current one: show its size and layers, and start painting on it."""
        self._choice.show(layers)
        self.results.clear()
        self.current, self._last_status = layers, None
        for event, action in self._stroke_events(layers):
            event.connect(action)
        layers.show_legend(self.state.legend)
        self.pen.attach(layers.strokes)
        self.choose(self._number)

    def _deactivate(self, hide: bool = True) -> None:
        """Stop painting on the current image, if any, and hide its layers if `hide`."""
        layers, self.current, self._last_status = self.current, None, None
        self.pen.attach(None)
        self._enable_results(False)
        if layers is not None:
            self.results.clear()
            for event, action in self._stroke_events(layers):
                event.disconnect(action)
            layers.deactivate(self._viewer, hide)

    def _enable_results(self, enabled: bool) -> None:
        for widget in (self.results.widget, self.others.widget, self.samples.measuring):
            widget.enabled = enabled

    def _stroke_events(self, layers: ClassificationLayers) -> Iterator[tuple[Any, Any]]:
        """Yield each event of the strokes layer that the dock follows, with its handler."""
        events = layers.strokes.events
        yield events.paint, self._on_stroke
        yield events.set_data, self._on_redraw  # the only sign of an undo
        yield events.selected_label, self._on_label

    # The classes

    def choose(self, number: int) -> None:
        """Paint this class from now on."""
        self._number = number
        self.classes.show(number)
        self._show_layers()
        self.pen.paint(number)

    def _show_layers(self) -> None:
        """Show the current image's layers, and let the mouse reach its strokes."""
        if self.current is not None:
            self.current.show(self._viewer, self.unsure.value)

    def _on_key(self, number: int) -> None:
        if number in self.state.legend.names:
            self.choose(number)

    def _on_label(self, event: Any) -> None:
        if (number := event.source.selected_label) in self.state.legend.names:
            self._number = number
            self.classes.show(number)

    def _on_legend(self) -> None:
        legend = self.state.legend
        if self._number not in legend.names:
            self.choose(next(iter(legend.names)))
        self.classes.show(self._number)
        self.results.set_classes(legend.names)
        for layers in self.state.images:
            layers.show_legend(legend)
        if self._names_shown != legend.names:  # which the status line and a table may show
            self._names_shown, self._last_status = legend.names, None
            self._schedule_update(_DEBOUNCE_MS)
        self.projects.recovery.note_change()

    # The prediction

    def _on_stroke(self) -> None:
        self.results.clear()
        if self.current is not None:
            self.current.classes.metadata[PARTIAL] = True
            self.state.legend.include([self.current.strokes.selected_label])
        self._schedule_update(0)

    def _on_normalize(self) -> None:
        self.state.learner.normalize = self.normalize.value
        if self.current is not None:
            self.current.classes.metadata[PARTIAL] = True
        self._schedule_read()

    def _on_redraw(self) -> None:
        self._schedule_update(_DEBOUNCE_MS)

    def _on_view(self) -> None:
        if self.current is not None and len(self.current.class_map.blocks) > 1:
            self._schedule_update(_DEBOUNCE_MS)

    def _schedule_update(self, delay: int) -> None:
        """Update the class map once `delay` milliseconds have passed without another call."""
        if not self._is_paused:
            self._debounce.start(_DEBOUNCE_MS if self._is_stale else delay)

    def _start_update(self) -> None:
        """Read the image if it has changed, and start to update its map in the background."""
        if self.locked:  # a save is not cancelled by a stroke
            self._schedule_update(_DEBOUNCE_MS)
            return
        if self._carries_status:
            self._carried, self._carries_status = self.status.value, False
        self.state.follow_undo(self._viewer)
        if self._is_stale:
            self._read_image()
        self.edits.refresh()
        self.projects.recovery.note_change()
        if (layers := self.current) is None:
            self.stop()
            return
        self._debounce.stop()
        maps, view = self.state.training_maps(layers), layers.visible_box(self._viewer)
        work = partial(self.state.learner.update, maps, view)
        self.start(work, lambda _: self._on_updated(layers), (), locked=False)

    def _poll(self) -> None:
        """Follow the task, redraw the map as it fills, and say what a slow update is doing."""
        super()._poll()
        if self.current is not None:
            # Drawing every block of a long run would slow it down.
            self.current.redraw(_SLOW_SECONDS * (2 if self.locked else 0.2) if self._then else 0)
            if self._task and self._then and not self.locked and self._task.age > _SLOW_SECONDS:
                self._last_status = None
                self.say(f"{self._task.progress[1].capitalize()}… You can go on painting.")
            self._enable_results(self.state.learner.is_trained and not self.locked)

    def _show_state(self, locked: bool) -> None:
        super()._show_state(locked)
        self.cancel.visible, self.projects.widget.enabled = locked, not locked
        for widget in (self.normalize, self.samples.import_strokes, self.table.save):
            widget.enabled = not locked

    def _on_updated(self, layers: ClassificationLayers) -> None:
        """Show the classes' shares after an update, and tell the user what to do next."""
        class_map, learner, legend = layers.class_map, self.state.learner, self.state.legend
        legend.include(learner.numbers)
        shares, count = learner.shares(class_map), class_map.count
        self.classes.show_shares(shares)
        layers.classes.metadata[PARTIAL] = not shares
        waiting = [name for number, name in legend.names.items() if number not in learner.numbers]
        if not learner.is_trained and waiting:
            text = f"Paint a stroke of '{waiting[0]}'."
        elif not learner.is_trained:
            text = "Paint two classes on the image."
        elif shares:
            text = f"{count:,} superpixels classified. Paint over mistakes to correct them."
        else:
            text = "What is in view is classified. The rest follows as you move, or when you save."
        if left_out := [f"'{name}'" for name in self.state.left_out(layers)]:
            text += (
                f" The strokes on {first_few(left_out)} do not count "
                "here, as the channels, the type or size of pixel, or the superpixels differ."
            )
        # The message of a save stays until this text or the map changes.
        status, carried, self._carried = (text, class_map.version), self._carried, ""
        if status != self._last_status:
            self._last_status = status
            self.results.clear()
            self.say(f"{carried} {text}".strip())

    # What the parts of the dock are given

    def _settle(self) -> None:
        """Take a class name that is still being typed, and settings that have just changed."""
        self.classes.commit()
        if self._is_stale and not (self._is_paused or self.locked):
            self._read_image()
            if self.current is None:
                self._schedule_read()  # which says why

    def _run_locked(
        self, work: Work, then: Callable[[Any], object], saving: bool = False, paints: bool = False
    ) -> None:
        """Call ``then(work(report))`` as a task that new strokes wait for rather than cancel."""

        def finish(value: Any) -> None:
            if self.current is not None and self.state.learner.shares(self.current.class_map):
                self._on_updated(self.current)
            then(value)
            self.say(f"{self.status.value} {self._choice.source.lacking}".strip())
            self._carries_status = paints

        self.start(work, finish, (), saving=saving)
        self._schedule_update(_DEBOUNCE_MS)

    @contextmanager
    def _paused(self) -> Iterator[None]:
        """Hold back updates during a block, and read the chosen image again after it."""
        self._is_paused = True
        self._debounce.stop()
        try:
            yield
        finally:
            self._is_paused = False
            self._schedule_read()

    def _show_project(self) -> None:
        """Drop the current image, and set the controls to the state's classes and first image."""
        self.stop()
        self._deactivate()
        self._on_legend()
        self.normalize.value = self.state.learner.normalize
        for layers in reversed(self.state.images):
            self._choice.choose(layers)
