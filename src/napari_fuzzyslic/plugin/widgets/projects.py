"""Save the work of the classifying dock as a project file, and resume it."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import Any

import napari
from magicgui.widgets import PushButton
from psygnal import Signal
from qtpy.QtCore import QTimer

from ..._utils.progress import Report, no_progress
from .._layers import finding
from .._models.classification_layers import ClassificationLayers
from .._models.project import ENDING, ImageRecord, Project
from .._models.project_state import ProjectState
from ..files._dialogs import ask, ask_to_open, ask_to_save
from ._closing import CloseGuard
from ._controls import row
from ._panel import Panel

_DOCK = "Classify with superpixels"
_KINDS = {"Fuzzy SLIC project": (ENDING,)}
_SAVE, _DISCARD = "Save project…", "Don't save"


def get_reader(path: str | list[str]) -> Callable[[str], list[Any]] | None:
    """Return napari's reader for a project file, which opens the dock and resumes it there."""
    if isinstance(path, list) or (viewer := napari.current_viewer()) is None:
        return None

    def read(path: str) -> list[Any]:
        window = viewer.window
        docks = (widget for name, widget in window.dock_widgets.items() if _DOCK in name)
        dock: Any = next(docks, None) or window.add_plugin_dock_widget("napari-fuzzyslic", _DOCK)[1]
        # Open it after this call, or napari would take the project for the source of the images.
        QTimer.singleShot(0, dock.guarded(lambda: dock.projects.resume(Path(path))))
        return [(None,)]

    return read


class Projects:
    """The buttons that save and open a project, and the question on closing unsaved work.

    The values of `controls` are saved with the project. `current` returns the layers of the image
    being painted, if any. ``run(work, then)`` calls ``work(report)`` in the background, and then
    `then` with its result. Within ``paused()``, the dock does not react to changes of the layers.
    """

    #: Emitted once the state holds a project that was opened.
    resumed = Signal()

    def __init__(
        self,
        panel: Panel,
        viewer: Any,
        state: ProjectState,
        controls: Sequence[Any],
        current: Callable[[], ClassificationLayers | None],
        run: Callable[[Callable[[Report], Any], Callable[[Any], object]], None],
        paused: Callable[[], AbstractContextManager[None]],
    ) -> None:
        self._panel, self._viewer, self._state, self._controls = panel, viewer, state, controls
        self._current, self._run, self._paused = current, run, paused
        self.guard = CloseGuard(panel.native, self._may_close)
        self.save = PushButton(
            name="save_project",
            text=_SAVE,
            tooltip="Keep the strokes, classes, settings and superpixels, to go on another day.",
        )
        self.open = PushButton(
            name="open_project", text="Open project…", tooltip="Go on with a saved project."
        )
        self.widget = row(self.save, self.open)
        self.save.clicked.connect(panel.guarded(self._save))
        self.open.clicked.connect(panel.guarded(self._open))

    def _save(self, at_once: bool = False) -> None:
        """Ask for a file and save the project, in the background unless `at_once`."""
        panel, state = self._panel, self._state
        if (layers := self._current() or next(iter(state.images), None)) is None:
            raise ValueError("there is nothing to save yet; open an image and paint on it")
        name = state.path.stem if state.path else layers.class_map.source.name
        if not (path := ask_to_save(panel.native, "Save the project", name, _KINDS, state.path)):
            return
        options = {control.name: control.value for control in self._controls}
        write = state.writer(path, layers, options | {"hidden": sorted(state.legend.hidden)})
        fingerprint = state.fingerprint()

        def done(_: object) -> None:
            state.path, state.saved = path, fingerprint
            panel.say(f"Saved {path.name}.")

        if at_once:
            done(write(no_progress))
        else:
            self._run(write, done)

    def _may_close(self) -> bool:
        """Offer to save any unsaved strokes, and return whether the work may now be dropped."""
        if not self._state.is_unsaved(self._viewer):
            return True
        answer = ask(self._panel.native, "Your strokes are not saved.", _SAVE, _DISCARD)
        if answer == _SAVE:
            self._panel.guarded(lambda: self._save(at_once=True))()
        return answer == _DISCARD or not self._state.is_unsaved(self._viewer)

    def _open(self) -> None:
        if path := ask_to_open(self._panel.native, "Open a project", _KINDS):
            self.resume(path)

    def resume(self, path: Path) -> None:
        """Replace the current work with a project file's, opening its images where needed."""
        project = Project.read(path)
        if not self._may_close():
            return
        taken: list[Any] = []
        with self._paused():
            found = [self._find_layers(record, path.parent, taken) for record in project.images]
            self._state.load(self._viewer, project, found, path)
            self.resumed.emit()
            for control in self._controls:
                with suppress(KeyError, TypeError, ValueError):
                    control.value = project.options[control.name]

    def _find_layers(self, record: ImageRecord, folder: Path, taken: list[Any]) -> list[Any]:
        """Return an image's layers, and add them to `taken`.

        Each is an open layer if one matches, or else comes from the project or from its own file.
        """
        opened: dict[tuple[str, ...], list[Any]] = {}  # a file may hold several of the layers
        for number, saved in enumerate(record.layers):
            layer = finding.find_open(self._viewer, saved, taken)
            if layer is None and number in record.pixels:
                layer = finding.add_embedded(self._viewer, saved, record.pixels[number])
            if layer is None:
                if (places := tuple(saved["places"])) not in opened:
                    opened[places] = self._open_file(saved, folder)
                layer = self._confirmed(finding.pick_layer(opened[places], saved, taken), saved)
            taken.append(layer)
            finding.calibrate(layer, saved)
        return taken[-len(record.layers) :]

    def _open_file(self, saved: dict[str, Any], folder: Path) -> list[Any]:
        """Open a layer's file, asking where it is if it has gone, and return its layers."""
        parent, name = self._panel.native, saved["name"]
        place: Any = finding.locate_file(saved, folder)
        if place is None and ask(parent, f"The file of '{name}' was not found.", "Find it…"):
            place = ask_to_open(parent, f"Find the file of '{name}'", {})
        return finding.open_file(self._viewer, str(place), saved) if place else []

    def _confirmed(self, layer: Any, saved: dict[str, Any]) -> Any:
        """Return the layer if it is unchanged or the user accepts it, and otherwise raise."""
        parent, name = self._panel.native, saved["name"]
        question = f"'{name}' has changed since the strokes were painted on it."
        if layer and (finding.matches(layer, saved) or ask(parent, question, "Use it anyway")):
            return layer
        shape = " x ".join(map(str, saved["shape"]))
        raise ValueError(
            f"the project needs the image '{name}' ({shape}); open that, and then the project again"
        )
