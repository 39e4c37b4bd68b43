"""The "Classify with superpixels" widget."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from magicgui.widgets import CheckBox, FloatSpinBox, PushButton
from qtpy.QtCore import QTimer

from ..._utils.progress import Report
from .._layers.metadata import PARTIAL
from .._models.classification_layers import ClassificationLayers
from .._models.project_state import ProjectState
from ..files._dialogs import ask
from ._class_list import ClassList
from ._class_results import ClassResults
from ._controls import fold, form, heading, row
from ._panel import WorkingPanel
from ._pen import Pen
from ._source_controls import SourceControls, unit_symbol
from .projects import Projects

#: How long the view must be still before it is classified, and the layers before they are read.
_DEBOUNCE_MS = 120
#: Seconds of work after which the status line says what it is.
_SLOW_SECONDS = 1.5
#: Room for the dock's title.
_LEAST_WIDTH = 335


class ClassifyWidget(WorkingPanel):
    """The dock in which the user paints a few strokes of each class, and gets a class map.

    It follows the chosen image and updates its map after each stroke. `ClassResults` counts and
    saves, `Projects` saves and resumes the work, and all three share one `ProjectState`.
    """

    _control_names = WorkingPanel._control_names | {"missing": None}

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.state = ProjectState.of(self._viewer)
        #: The layers of the image that is being painted.
        self.current: ClassificationLayers | None = None
        self._number = next(iter(self.state.legend.names))
        self._is_stale, self._is_paused = True, False
        self._last_status: object = None
        self._size_shown = 0.0
        self._debounce = QTimer(self.native)
        self._debounce.setSingleShot(True)
        self._debounce.timeout.connect(self.guarded(self._start_update))
        self._source = SourceControls(self, self._viewer, "The image to classify.")
        self.image, self.channels, self.axes, self.per_slice, self.level, _ = self._source.widgets
        self.size = FloatSpinBox(
            name="size",
            label="Superpixels",
            min=1e-6,
            max=1e9,
            value=1,
            tooltip="Their average width. Smaller follows finer detail; larger is faster.",
        )
        self.size.native.setKeyboardTracking(False)
        reading = self._reading = form(*self._source.widgets[1:], self.size)
        self.more = fold(
            "Channels, axes and resolution", reading, name="more", tooltip="How the image is read."
        )
        self.classes = ClassList(self, self.state.legend, self.choose, self._remove)
        self.add_class = PushButton(name="add_class", text="Add class", tooltip="Add a class.")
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
        viewer, state, current, run = self._viewer, self.state, self._commit, self._run_locked
        self.results = ClassResults(self, viewer, state, self.pen, current, run)
        saved = *self.results.options, self.pen.width, self.normalize
        self.projects = Projects(self, viewer, state, saved, current, run, self._paused)
        self.lay_out(
            heading("1. Pick the image"),
            self.image,
            self.more,
            reading,
            heading("2. Paint a few strokes of each class"),
            self.classes.widget,
            row(self.add_class, self.unsure),
            self.pen.widget,
            self.normalize,
            heading("3. Count and save"),
            self.results.widget,
            pinned=[self.projects.widget, self.cancel],
        )
        self.native.setMinimumWidth(_LEAST_WIDTH)
        self._connect()
        self._show_project()
        self._schedule_read()

    def _connect(self) -> None:
        self.state.legend.changed.connect(self._on_legend)
        self.projects.resumed.connect(self._show_project)
        self._source.changed.connect(self._schedule_read)
        self.size.changed.connect(self._schedule_read)
        self.add_class.clicked.connect(self.guarded(lambda: self.choose(self.state.legend.add())))
        self.unsure.changed.connect(self.guarded(self._show_layers))
        self.normalize.changed.connect(self._on_normalize)
        camera, dims = self._viewer.scene.camera.events, self._viewer.dims.events
        for event in (camera.center, camera.zoom, dims.point, dims.order):
            event.connect(self._on_view)

    def reset_choices(self, *_: Any) -> None:
        super().reset_choices()
        self._source.refresh()

    def release(self) -> None:
        self._is_paused = True
        self._debounce.stop()
        self._deactivate(hide=False)
        self.state.legend.changed.disconnect(self._on_legend)
        self.projects.guard.disarm()
        super().release()

    @property
    def busy(self) -> bool:
        """Whether the class map, or anything else that was asked for, is still to come."""
        return super().busy or self._debounce.isActive()

    # The image

    def _schedule_read(self) -> None:
        """Read the chosen image again after a delay, since a file's channels arrive one by one."""
        self._is_stale = True
        self._schedule_update(_DEBOUNCE_MS)

    def _read_image(self) -> None:
        """Make the chosen image current, with a new class map if its reading or size changed."""
        self._is_stale = False
        self.state.prune(self._viewer)
        self.projects.guard.arm()
        try:
            source, finest = self._source.source(), self._source.source(level=0)
        except (ValueError, TypeError) as error:
            self._deactivate()
            self.say(self.error_text(error))
            return
        image_layers = self._source.layers
        if (layers := self.state.find(image_layers, finest)) is None:
            layers = ClassificationLayers(image_layers, finest, source, self.state.size_for(source))
            self.state.images.append(layers)
        elif not layers.class_map.source.is_like(source):
            layers.reset_class_map(self._viewer, source, self.state.size_for(source))
        elif layers is self.current:
            if self.size.value == self._size_shown:
                return
            layers.reset_class_map(self._viewer, source, self.size.value)
        if layers is not self.current:
            self._deactivate()
        self._activate(layers)

    def _activate(self, layers: ClassificationLayers) -> None:
        """Make an image the current one: show its size and layers, and start painting on it."""
        class_map = layers.class_map
        with self.size.changed.blocked():
            self.size.native.setDecimals(4 if class_map.size < 1 else 1)
            self.size.native.setSuffix(f" {unit_symbol(class_map.source)}".rstrip())
            self.size.native.setSingleStep(class_map.size / 5)
            self.size.value = class_map.size
        self._size_shown = self.size.value
        self.current = layers
        for event, action in self._stroke_events(layers):
            event.connect(action)
        layers.show_legend(self.state.legend)
        self.pen.attach(layers.strokes)
        if self._source.is_guess and self._reading.native.isHidden():
            self.more.native.click()
        self.choose(self._number)

    def _deactivate(self, hide: bool = True) -> None:
        """Stop painting on the current image, if any, and hide its layers if `hide`."""
        layers, self.current, self._last_status = self.current, None, None
        self.pen.attach(None)
        self.results.widget.enabled = False
        if layers is not None:
            self.results.remove_points()
            for event, action in self._stroke_events(layers):
                event.disconnect(action)
            layers.deactivate(self._viewer, hide)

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

    def _remove(self, number: int) -> None:
        """Remove a class, after asking if it has strokes."""
        names = self.state.legend.names
        if len(names) == 1:
            raise ValueError("the last class cannot be removed; rename it instead")
        question = f"Remove '{names[number]}' and its strokes?"
        if not self.state.is_painted(number) or ask(self.native, question, "Remove"):
            self.state.erase(number)
            self.choose(self._number)

    def _on_legend(self) -> None:
        legend = self.state.legend
        self._number = self._number if self._number in legend.names else next(iter(legend.names))
        self.classes.show(self._number)
        self.results.set_classes(legend.names)
        for layers in self.state.images:
            layers.show_legend(legend)

    # The prediction

    def _on_stroke(self) -> None:
        self.results.remove_points()
        if self.current is not None:
            self.current.classes.metadata[PARTIAL] = True
            self.state.legend.include([self.current.strokes.selected_label])
        self._schedule_update(0)

    def _on_normalize(self) -> None:
        self.state.learner.normalize = self.normalize.value
        if self.current is not None:
            self.current.classes.metadata[PARTIAL] = True
        self._schedule_update(0)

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
        if self._is_stale:
            self._read_image()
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
            self.results.widget.enabled = self.state.learner.is_trained and not self.locked

    def _show_state(self, locked: bool) -> None:
        super()._show_state(locked)
        self.cancel.visible, self.projects.widget.enabled = locked, not locked
        self.normalize.enabled = not locked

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
        # The message of a save stays until this text or the map changes.
        status = text, class_map.version
        if status != self._last_status:
            self._last_status = status
            self.results.remove_points()
            self.say(text)

    # What `ClassResults` and `Projects` are given

    def _commit(self) -> ClassificationLayers | None:
        """Take a class name that is still being typed, and return the current image's layers."""
        self.classes.commit()
        return self.current

    def _run_locked(self, work: Callable[[Report], Any], then: Callable[[Any], object]) -> None:
        """Call ``then(work(report))`` as a task that new strokes wait for rather than cancel."""

        def finish(value: Any) -> None:
            if self.current is not None and self.state.learner.shares(self.current.class_map):
                self._on_updated(self.current)
            then(value)

        self.start(work, finish, ())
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
            self._source.remember(layers.image_layers, layers.class_map.source)
