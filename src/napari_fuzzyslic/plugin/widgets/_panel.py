"""The base classes of the docks, with layer menus, a status line and background work."""

import re
import weakref
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any, cast

from magicgui.widgets import ComboBox, Container, ProgressBar, PushButton, Widget
from napari.layers import Layer
from napari.utils.notifications import show_error, show_warning
from qtpy.QtCore import QEventLoop, QTimer
from qtpy.QtWidgets import QApplication

from ..._utils.errors import AdviceError, logged_text
from ..._utils.progress import Report
from .._layers.metadata import TRANSIENT
from .._models.tasks import BackgroundTask, compilation
from ..files._dialogs import ask
from ._closing import CloseGuard
from ._controls import InputEventFilter, Scroller, form, menu, note, row, set_choices

_POLL_MS, _LEAST_WIDTH, _MOST_WARNINGS = 40, 280, 3
_WAIT, _STOP = "Wait for it", "Stop it"
#: What the controls call the library's arguments; None where there is no such control.
_CONTROLS: dict[str, str | None] = {
    "n_segments": "the count",
    "size": "the size",
    "min_island": "'Smallest island'",
    "window": "the window",
    "missing": "'Leave out if'",
    "mask": "the mask",
    "exact_count": None,
    "spacing": "layer's scale",
    "axes": "'Axes'",
    "per_slice": "'Slice by slice'",
    "level": "resolution",
    "channels": "'Also use'",
    "normalize": "'Normalize brightness'",
    "split": "'Split touching'",
    "diameter": "the diameter",
    "stack": None,
    "overwrite": None,
}
_guarded_viewers: weakref.WeakSet[Any] = weakref.WeakSet()


def _guard_gl_context(viewer: Any) -> None:
    """Make the canvas's OpenGL context the current one whenever a layer is removed.

    napari frees the layer's objects in whichever context is current. Once a dock has been redrawn
    that is the window's, and Mesa then crashes at a later draw.
    """
    if viewer in _guarded_viewers:
        return
    _guarded_viewers.add(viewer)
    reference = weakref.ref(viewer)

    def make_current() -> None:
        with suppress(AttributeError, RuntimeError):  # there is no window, or no longer
            cast(Any, reference()).window._qt_viewer.canvas.native.makeCurrent()

    viewer.layers.events.removing.connect(make_current, position="last")


class Panel(Container[Any]):
    """The base class of a dock, with menus that follow the viewer's layers, and a status line.

    A subclass creates its controls, and then calls `lay_out` once.
    """

    _control_names = _CONTROLS

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(labels=False)
        # Through napari's proxy, a layer would not be identical to itself.
        self._viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        self._menus: list[tuple[ComboBox, Callable[[Any], bool], str | None]] = []
        _guard_gl_context(self._viewer)
        self._event_filter = InputEventFilter(self.native)
        self.status = note("status")
        self.native_parent_changed.connect(self._on_parent)

    def layer_menu(
        self, accepts: Callable[[Any], bool], nothing: str | None = None, **options: Any
    ) -> ComboBox:
        """Create a menu that always lists the layers for which `accepts` is true.

        `nothing` is the text of a first entry whose value is None, if there is to be one.
        """
        box = menu(**options)
        self._menus.append((box, accepts, nothing))

        def signal_none(index: int) -> None:  # which magicgui does not
            if nothing and index == 0:
                box.changed.emit(None)

        box.native.currentIndexChanged.connect(signal_none)
        return box

    def lay_out(self, *widgets: Widget, pinned: Sequence[Widget] = ()) -> None:
        """Arrange the controls, and fill the layer menus, preferring the active layer.

        The `widgets` scroll if the dock is too short for them. The `pinned` stay visible below.
        """
        self._body = form(*widgets, labels=False)
        self.extend([*pinned, self.status])
        self.native.layout().insertWidget(0, Scroller(self._body.native))
        self.native.layout().setSpacing(4)
        self.margins = (8, 4, 6, 2)
        self._event_filter.install(self.native)
        self.reset_choices()
        for box, accepts, nothing in self._menus:
            active = self._viewer.layers.selection.active
            if nothing is None and active in box.choices and accepts(active):
                box.value = active

    def reset_choices(self, *_: Any) -> None:
        """Refill the layer menus. napari calls this when layers come, go, move or are renamed."""
        layers = [layer for layer in self._viewer.layers if TRANSIENT not in layer.metadata]
        for box, accepts, nothing in self._menus:
            choices = [(layer.name, layer) for layer in layers if accepts(layer)]
            set_choices(box, [(nothing, None), *choices] if nothing else choices, box.value)

    def say(self, text: str) -> None:
        """Show a text in the status line."""
        if text == self.status.value:  # the usual case when a task is polled
            return
        self.status.value = text
        # Reserve the height of the wrapped lines, or a crowded dock takes it from the controls.
        label = self.status.native
        label.setMinimumHeight(0)
        label.setMinimumHeight(max(label.heightForWidth(max(label.width(), _LEAST_WIDTH)), 0))

    def error_text(self, error: Exception) -> str:
        """Return an error's message, with arguments named as this dock's controls are."""
        return in_plain_words(error, self._control_names)

    def report_error(self, error: Exception) -> None:
        """Show an error in the status line and as a napari notification."""
        text = self.error_text(error)
        self.say(text)
        show_error(text)

    def guarded(self, action: Callable[[], object]) -> Callable[[], None]:
        """Wrap an action so that its errors are shown to the user rather than raised."""

        def attempt() -> None:
            try:
                action()
            except Exception as error:
                self.report_error(error)

        return attempt

    def release(self) -> None:
        """Stop acting on the viewer, as the widget is being closed."""

    def _on_parent(self) -> None:
        if self.native.parent() is None:
            self.release()


class WorkingPanel(Panel):
    """A dock with Run, Cancel and a progress bar, which runs one background task at a time.

    Starting a task cancels the one before. `tooltip` is that of the Run button.
    """

    def __init__(self, napari_viewer: Any, tooltip: str = "") -> None:
        super().__init__(napari_viewer)
        self.run = PushButton(name="run", text="Run", tooltip=tooltip)
        self.cancel = PushButton(name="cancel", text="Cancel", tooltip="Stop, and change nothing.")
        self.progress = ProgressBar(name="progress", max=1000, tooltip="How much is done.")
        self._compiling = note("compiling")
        self._compiling.value = (
            "Getting ready: compiling for this computer, which can take a minute the first time. "
            "You can carry on meanwhile."
        )
        self._buttons = row(self.run, self.cancel)
        self._task: BackgroundTask | None = None
        self.locked = self.saving = False
        self.guard = CloseGuard(self.native, self._agree_to_close)
        self._then: Callable[[Any], object] | None = None
        self._needs: Sequence[Layer] = ()
        self._timer = QTimer(self.native)
        self._timer.timeout.connect(self._poll)
        self._timer.start(_POLL_MS)
        self.cancel.clicked.connect(self._on_cancel)
        self._viewer.layers.events.removed.connect(self._on_removed)
        compilation()

    @property
    def busy(self) -> bool:
        """Whether a result is still to come."""
        return self._then is not None

    def lay_out(self, *widgets: Widget, pinned: Sequence[Widget] = ()) -> None:
        super().lay_out(*widgets, pinned=[*pinned, self.progress])
        self.append(self._compiling)
        self._show_state(locked=False)

    def start(
        self,
        work: Callable[[Report], Any],
        then: Callable[[Any], object],
        needs: Sequence[Layer],
        locked: bool = True,
        saving: bool = False,
    ) -> None:
        """Run ``work(report)`` in the background, and pass its result to `then` in the GUI thread.

        The task is cancelled if a layer in `needs` is removed. If `locked`, Run is disabled
        meanwhile; a preview or a merge is not locked, so that Run can interrupt it. A task that
        is `saving` outlasts the dock, and the user who closes that is asked to wait.
        """
        self.stop()
        task = self._task = BackgroundTask(work, after=self._task)
        self._then, self._needs, self.saving = then, needs, saving
        if saving:
            self.guard.arm()
        else:
            self.native.destroyed.connect(task.cancel)
        self.progress.value = 0
        self._show_state(locked)
        self._timer.start(_POLL_MS)

    def stop(self) -> None:
        """Cancel the current task, if any, and discard its result."""
        if self._task:
            self._task.cancel()
            self._task.value = None
        self._then, self._needs, self.saving = None, (), False
        self._show_state(locked=False)

    def release(self) -> None:
        self.guard.disarm()
        if self.saving:
            self._task = None
        self.stop()

    def may_close(self) -> bool:
        """Wait for a save unless the user stops it, and return whether the dock may now close."""
        if not (self.saving and (task := self._task)):
            return True
        answer = _WAIT if task.done else ask(self.native, "A save is running.", _WAIT, _STOP)
        if answer == _STOP:
            self.stop()
        while answer == _WAIT and self.saving:
            task.wait(_POLL_MS / 1000)
            self._poll()
            QApplication.processEvents(QEventLoop.ProcessEventsFlag.ExcludeUserInputEvents)
        return answer is not None and task.error is None

    def _agree_to_close(self) -> bool:
        """Return whether the user may close the dock or its window, which then happens."""
        return self.may_close()

    def _show_state(self, locked: bool) -> None:
        """Enable Run unless `locked`, and offer Cancel and the progress bar during a task."""
        self.locked, self.run.enabled = locked, not locked
        self.cancel.enabled = self.progress.visible = self._then is not None

    def _on_cancel(self) -> None:
        self.stop()
        self.say("Cancelled.")

    def _on_removed(self, event: Any) -> None:
        if event.value in self._needs:
            self.stop()
            self.say(f"Stopped, because '{event.value.name}' was removed.")

    def _poll(self) -> None:
        """Show the task's progress, or deliver its result or error once it has ended."""
        task, then = self._task, self._then
        self._compiling.visible = not compilation().done
        if task is None or then is None:
            if compilation().done:
                self._timer.stop()
        elif not task.done:
            fraction, stage = task.progress
            self.progress.value = round(1000 * fraction)
            if self.locked:
                self.say(f"{stage[:1].upper()}{stage[1:]}…")
        else:
            value, error = task.value, task.error
            self._task = None
            self.stop()
            if error is None:
                self.guarded(lambda: then(value))()
                self._add_warnings(task.warnings)
            else:
                self.report_error(error)

    def _add_warnings(self, records: Sequence[Any]) -> None:
        """Add the first few warnings to the status line, and show all if there are more."""
        texts = [_sentence(logged_text(each, self._control_names)) for each in records]
        new = [text for text in texts[:_MOST_WARNINGS] if text not in self.status.value]
        if new and (more := len(texts[_MOST_WARNINGS:])):
            new.append(f"{more} more warning{'s' * (more > 1)}: see the notification.")
            show_warning("\n".join(texts))
        self.say(" ".join([self.status.value, *new]))


def in_plain_words(error: Exception, names: Mapping[str, str | None] = _CONTROLS) -> str:
    """Return an error as a sentence for the user.

    `names` maps arguments to their controls; advice that needs an argument mapped to None is left
    out.
    """
    if isinstance(error, MemoryError):
        return "There is not enough memory. Close other layers, or work on a smaller part."
    if not isinstance(error, ValueError | TypeError | OSError | ImportError):
        return f"That did not work ({type(error).__name__}: {error})."
    text = error.text_with(names) if isinstance(error, AdviceError) else str(error)
    return _sentence(text)


def _sentence(text: str) -> str:
    """End a text with a full stop, and capitalize it unless it starts with a file's name."""
    first = text[:1] if re.match(r"\S*[./\\]\w", text) else text[:1].upper()
    return f"{first}{text[1:].removesuffix('.')}."
