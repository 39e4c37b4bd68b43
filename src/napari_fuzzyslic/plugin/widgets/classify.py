"""The "Classify with superpixels" widget."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from magicgui.widgets import CheckBox, FloatSpinBox, PushButton
from qtpy.QtCore import QTimer

from ..._classify.classifier import Classifier
from ..._classify.classmap import ClassMap
from ..._utils.progress import Report
from ..._utils.types import Box
from .._layers.layer_image import LayerImage
from .._layers.metadata import PARTIAL
from .._models.classification_layers import ClassificationLayers
from .._models.preview import CameraView
from .._models.project import Project
from .._models.project_state import ProjectState
from ..files._dialogs import ask
from ._class_list import ClassList
from ._class_results import ClassResults
from ._controls import fold, form, heading, row
from ._panel import WorkingPanel
from ._pen import Pen
from ._source_controls import SourceControls, unit_symbol
from .projects import Projects

#: How long the view must rest before it is classified, and the layers before they are read.
_REST_MS = 120
#: Seconds of work after which the status line says what it is.
_PATIENCE = 1.5
#: Room for the dock's title.
_LEAST_WIDTH = 335


class ClassifyWidget(WorkingPanel):
    """From a few strokes to a saved class map."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.studio = ProjectState.of(self._viewer)
        self.easel: ClassificationLayers | None = None
        self._number = next(iter(self.studio.legend.names))
        self._is_stale, self._is_paused = True, False
        self._told: object = None
        self._size_shown = 0.0
        self._rest = QTimer(self.native)
        self._rest.setSingleShot(True)
        self._rest.timeout.connect(self.guarded(self._on_rest))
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
        self.classes = ClassList(
            lambda: self.studio.legend, self.choose, self._remove, self.guarded
        )
        self.add_class = PushButton(name="add_class", text="Add class", tooltip="Add a class.")
        self.unsure = CheckBox(
            name="unsure",
            text="Show where unsure",
            tooltip="Show where the classifier is in doubt, which is where a stroke helps most.",
        )
        self.pen = Pen(self._viewer, self.guarded(self.take_up), self._on_key)
        self.tool = self.pen.tool
        self.results = ClassResults(self, self._viewer)
        self.projects = Projects(self, self._viewer)
        self.lay_out(
            heading("1. Pick the image"),
            self.image,
            self.more,
            reading,
            heading("2. Paint a few strokes of each class"),
            self.classes.widget,
            row(self.add_class, self.unsure),
            self.pen.widget,
            heading("3. Count and save"),
            self.results.widget,
            pinned=[self.projects.widget, self.cancel],
        )
        self.native.setMinimumWidth(_LEAST_WIDTH)
        self._connect()
        self._adopt(self.studio)
        self._read_again()

    def _connect(self) -> None:
        self._source.changed.connect(self._read_again)
        self.size.changed.connect(self._read_again)
        self.add_class.clicked.connect(self.guarded(lambda: self.choose(self.studio.legend.add())))
        self.unsure.changed.connect(self.guarded(self.take_up))
        camera, dims = self._viewer.scene.camera.events, self._viewer.dims.events
        for event in (camera.center, camera.zoom, dims.point, dims.order):
            event.connect(self._on_view)

    def reset_choices(self, *_: Any) -> None:
        super().reset_choices()
        self._source.refresh()

    def release(self) -> None:
        self._is_paused = True
        self._rest.stop()
        self._put_down(hide=False)
        self.studio.legend.changed.disconnect(self._on_legend)
        self.projects.guard.disarm()
        super().release()

    @property
    def busy(self) -> bool:
        """Whether the class map, or anything else that was asked for, is still to come."""
        return super().busy or self._rest.isActive()

    # The image

    def _read_again(self) -> None:
        """After a rest, since a file's channels arrive one by one."""
        self._is_stale = True
        self._update(_REST_MS)

    def _read(self) -> None:
        self._is_stale = False
        self.studio.prune(self._viewer)
        self.projects.guard.arm()
        try:
            source, finest = self._source.source(), self._source.source(level=0)
        except (ValueError, TypeError) as error:
            self._put_down()
            self.say(self.worded(error))
            return
        easel = self.studio.easel_for(self._source.layers, finest)
        if easel is None:
            easel = ClassificationLayers(
                self._source.layers, finest, source, self.studio.size_for(source)
            )
            self.studio.easels.append(easel)
        elif not easel.study.source.is_like(source):
            easel.study_as(self._viewer, source, self.studio.size_for(source))
        elif easel is self.easel:
            if self.size.value == self._size_shown:
                return
            easel.study_as(self._viewer, source, self.size.value)
        if easel is not self.easel:
            self._put_down()
        self._pick_up(easel)

    def _pick_up(self, easel: ClassificationLayers) -> None:
        study = easel.study
        with self.size.changed.blocked():
            self.size.native.setDecimals(4 if study.size < 1 else 1)
            self.size.native.setSuffix(f" {unit_symbol(study.source)}".rstrip())
            self.size.native.setSingleStep(study.size / 5)
            self.size.value = study.size
        self._size_shown = self.size.value
        self.easel = easel
        for event, action in self._listening(easel):
            event.connect(action)
        easel.dress(self.studio.legend)
        self.pen.hold(easel.strokes)
        if self._source.is_guess and self._reading.native.isHidden():
            self.more.native.click()
        self.choose(self._number)

    def _put_down(self, hide: bool = True) -> None:
        easel, self.easel, self._told = self.easel, None, None
        self.pen.hold(None)
        self.results.widget.enabled = False
        if easel is not None:
            self.results.unmark()
            for event, action in self._listening(easel):
                event.disconnect(action)
            easel.leave(self._viewer, hide)

    def _listening(self, easel: ClassificationLayers) -> Iterator[tuple[Any, Callable[[], None]]]:
        events = easel.strokes.events
        yield events.paint, self._on_stroke
        yield events.set_data, self._on_redraw  # the only sign of an undo
        yield events.selected_label, self._on_label

    def source(self) -> LayerImage:
        return self._current().study.source

    @property
    def layers(self) -> list[Any]:
        return self._current().layers

    def _current(self) -> ClassificationLayers:
        if self.easel is None:
            raise ValueError("there is no image; open one, or try File > Open Sample")
        return self.easel

    # The classes

    def choose(self, number: int) -> None:
        """Paint this class from now on."""
        self._number = number
        self.classes.show(number)
        self.take_up()
        self.pen.paint(number)

    def take_up(self) -> None:
        """Show the image's layers, and let the mouse reach its strokes."""
        if self.easel is not None:
            self.easel.show(self._viewer, self.unsure.value)

    def _on_key(self, number: int) -> None:
        if number in self.studio.legend.names:
            self.choose(number)

    def _on_label(self) -> None:
        if (number := self._current().strokes.selected_label) in self.studio.legend.names:
            self._number = number
            self.classes.show(number)

    def _remove(self, number: int) -> None:
        names = self.studio.legend.names
        if len(names) == 1:
            raise ValueError("the last class cannot be removed; rename it instead")
        question = f"Remove '{names[number]}' and its strokes?"
        if not self.studio.is_painted(number) or ask(self.native, question, "Remove"):
            self.studio.erase(number)
            self.choose(self._number)

    def _on_legend(self) -> None:
        legend = self.studio.legend
        self._number = self._number if self._number in legend.names else next(iter(legend.names))
        self.classes.show(self._number)
        self.results.offer(legend.names)
        for easel in self.studio.easels:
            easel.dress(legend)

    # The prediction

    def _on_stroke(self) -> None:
        self.results.unmark()
        self._current().classes.metadata[PARTIAL] = True
        self.studio.legend.include([self._current().strokes.selected_label])
        self._update(0)

    def _on_redraw(self) -> None:
        self._update(_REST_MS)

    def _on_view(self) -> None:
        if self.easel is not None and len(self.easel.study.blocks) > 1:
            self._update(_REST_MS)

    def _update(self, delay: int) -> None:
        if not self._is_paused:
            self._rest.start(_REST_MS if self._is_stale else delay)

    def _on_rest(self) -> None:
        if self.locked:  # a save is not cancelled by a stroke
            self._update(_REST_MS)
            return
        if self._is_stale:
            self._read()
        if (easel := self.easel) is None:
            self.stop()
            return
        self._rest.stop()
        work = partial(self.studio.learner.update, *self._arguments(easel))
        self.start(work, self._on_updated, (), locked=False)

    def _arguments(self, easel: ClassificationLayers) -> tuple[Any, Any, Box]:
        source = easel.study.source
        low, high = CameraView.of(self._viewer).box(source)
        spans = dict(zip(source.axes, map(slice, low.tolist(), high.tolist()), strict=True))
        view = tuple(spans[axis] for axis in source.image.label_axes)
        return easel.study, self.studio.others(easel), view

    def _poll(self) -> None:
        super()._poll()
        if self.easel is not None:
            # Drawing every block of a long run would slow it down.
            self.easel.redraw(_PATIENCE * (2 if self.locked else 0.2) if self._then else 0)
            if self._task and self._then and not self.locked and self._task.age > _PATIENCE:
                self._told = None
                self.say(f"{self._task.progress[1].capitalize()}… You can go on painting.")
            self.results.widget.enabled = self.studio.learner.is_trained and not self.locked

    def _show_state(self, locked: bool) -> None:
        super()._show_state(locked)
        self.cancel.visible, self.projects.widget.enabled = locked, not locked

    def _on_updated(self, _: object) -> None:
        study, learner, legend = self._current().study, self.studio.learner, self.studio.legend
        legend.include(learner.numbers)
        shares = learner.shares(study)
        self.classes.show_shares(shares)
        self._current().classes.metadata[PARTIAL] = not shares
        waiting = [name for number, name in legend.names.items() if number not in learner.numbers]
        if not learner.is_trained:
            text = (
                f"Paint a stroke of '{waiting[0]}'."
                if waiting
                else "Paint two classes on the image."
            )
        elif shares:
            text = f"{study.count:,} superpixels classified. Paint over mistakes to correct them."
        else:
            text = "What is in view is classified. The rest follows as you move, or when you save."
        # The news of a save stays until there is other news.
        news = text, study.version
        if news != self._told:
            self._told = news
            self.results.unmark()
            self.say(text)

    # What the other steps need

    def do(self, work: Callable[[Report], Any], then: Callable[[Any], object]) -> None:
        """Work that strokes wait for."""

        def finish(value: Any) -> None:
            if self.easel is not None and self.studio.learner.shares(self.easel.study):
                self._on_updated(None)
            then(value)

        self.start(work, finish, ())
        self._update(_REST_MS)

    def class_map(self) -> Callable[[Report], ClassMap]:
        self.classes.commit()
        return partial(self.studio.learner.class_map, *self._arguments(self._current()))

    def classifier(self) -> Callable[[Report], Classifier]:
        self.classes.commit()
        return partial(self.studio.learner.classifier, *self._arguments(self._current())[:2])

    @property
    def _kept(self) -> dict[str, Any]:
        results = self.results
        controls = results.counted, results.min_size, results.areas, results.objects
        return {each.name: each for each in (*controls, results.polygons, self.pen.width)}

    @property
    def choices_made(self) -> dict[str, Any]:
        choices = {name: control.value for name, control in self._kept.items()}
        return choices | {"hidden": sorted(self.studio.legend.hidden)}

    @contextmanager
    def paused(self) -> Iterator[None]:
        self._is_paused = True
        self._rest.stop()
        try:
            yield
        finally:
            self._is_paused = False
            self._read_again()

    def resume(self, project: Project, layers: list[list[Any]], path: Path) -> None:
        """Take up a project, given the layers of each of its images."""
        studio = ProjectState()
        with suppress(KeyError, TypeError):
            studio.legend.hidden = set(project.options["hidden"])
        studio.legend.replace(project.names, project.colours)
        for page, found in zip(project.pages, layers, strict=True):
            studio.resume(page, found)
        self.stop()
        self._put_down()
        for easel in self.studio.easels:
            easel.put_away(self._viewer, easel.strokes, easel.classes, easel.doubt)
        self.studio.legend.changed.disconnect(self._on_legend)
        self._adopt(studio)
        studio.saved_as(path, studio.state())
        for easel in studio.easels[1:]:
            easel.show(self._viewer, doubt=False)
            easel.leave(self._viewer, hide=True)
        for name in self._kept.keys() & project.options.keys():
            with suppress(TypeError, ValueError):
                self._kept[name].value = project.options[name]

    def _adopt(self, studio: ProjectState) -> None:
        self.studio = studio.kept_for(self._viewer)
        studio.legend.changed.connect(self._on_legend)
        self._on_legend()
        self.results.widget.enabled = False
        for easel in reversed(studio.easels):
            self._source.remember(easel.layers, easel.study.source)
