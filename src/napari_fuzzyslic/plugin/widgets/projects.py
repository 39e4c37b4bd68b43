"""Save the work of the classifying dock, and take it up again."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import napari
from magicgui.widgets import PushButton
from qtpy.QtCore import QTimer

from .._layers import finding
from .._models.project import ENDING, ImageRecord, Project
from ..files._dialogs import ask, ask_to_open, ask_to_save
from ._closing import CloseGuard
from ._controls import row

if TYPE_CHECKING:
    from .classify import ClassifyWidget

_DOCK = "Classify with superpixels"
_KINDS = {"Fuzzy SLIC project": (ENDING,)}
_SAVE, _DISCARD = "Save project…", "Don't save"


def get_reader(path: str | list[str]) -> Callable[[str], list[Any]] | None:
    """For a project that is dropped on napari's window."""
    if isinstance(path, list) or (viewer := napari.current_viewer()) is None:
        return None

    def read(path: str) -> list[Any]:
        window = viewer.window
        docks = (widget for name, widget in window.dock_widgets.items() if _DOCK in name)
        dock: Any = next(docks, None) or window.add_plugin_dock_widget("napari-fuzzyslic", _DOCK)[1]
        # Once this call is over, or napari would take the project for the source of the images.
        QTimer.singleShot(0, dock.guarded(lambda: dock.projects.resume(Path(path))))
        return [(None,)]

    return read


class Projects:
    def __init__(self, panel: "ClassifyWidget", viewer: Any) -> None:
        self._panel, self._viewer = panel, viewer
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
        panel, studio = self._panel, self._panel.studio
        easel = panel.easel or next(iter(studio.easels), None)
        if easel is None:
            raise ValueError("there is nothing to save yet; open an image and paint on it")
        panel.classes.commit()
        name = studio.path.stem if studio.path else easel.study.source.name
        if (
            path := ask_to_save(panel.native, "Save the project", name, _KINDS, studio.path)
        ) is None:
            return
        state, write = studio.state(), studio.saving(path, easel, panel.choices_made)

        def done(_: object) -> None:
            studio.saved_as(path, state)
            panel.say(f"Saved {path.name}.")

        if at_once:
            done(write(lambda fraction, stage: None))
        else:
            panel.do(write, done)

    def _may_close(self) -> bool:
        studio = self._panel.studio
        if not studio.is_unsaved(self._viewer):
            return True
        answer = ask(self._panel.native, "Your strokes are not saved.", _SAVE, _DISCARD)
        if answer == _SAVE:
            self._panel.guarded(lambda: self._save(at_once=True))()
        return answer == _DISCARD or not studio.is_unsaved(self._viewer)

    def _open(self) -> None:
        if path := ask_to_open(self._panel.native, "Open a project", _KINDS):
            self.resume(path)

    def resume(self, path: Path) -> None:
        project = Project.read(path)
        if not self._may_close():
            return
        taken: list[Any] = []
        with self._panel.paused():
            layers = [self._layers(page, path.parent, taken) for page in project.pages]
            self._panel.resume(project, layers, path)

    def _layers(self, page: ImageRecord, folder: Path, taken: list[Any]) -> list[Any]:
        opened: dict[tuple[str, ...], list[Any]] = {}  # a file may hold several of the layers
        for number, record in enumerate(page.layers):
            layer = finding.find(self._viewer, record, taken)
            if layer is None and number in page.pixels:
                layer = finding.add_embedded(self._viewer, record, page.pixels[number])
            if layer is None:
                if (places := tuple(record["places"])) not in opened:
                    opened[places] = self._opened(record, folder)
                layer = self._checked(finding.pick(opened[places], record, taken), record)
            taken.append(layer)
            finding.calibrate(taken[-1], record)
        return taken[-len(page.layers) :]

    def _opened(self, record: dict[str, Any], folder: Path) -> list[Any]:
        parent, name = self._panel.native, record["name"]
        place: Any = finding.place_of(record, folder)
        if place is None and ask(parent, f"The file of '{name}' was not found.", "Find it…"):
            place = ask_to_open(parent, f"Find the file of '{name}'", {})
        return finding.open_file(self._viewer, str(place), record) if place else []

    def _checked(self, layer: Any, record: dict[str, Any]) -> Any:
        parent, name = self._panel.native, record["name"]
        question = f"'{name}' has changed since the strokes were painted on it."
        if layer and (finding.is_like(layer, record) or ask(parent, question, "Use it anyway")):
            return layer
        shape = " x ".join(map(str, record["shape"]))
        raise ValueError(
            f"the project needs the image '{name}' ({shape}); open that, and then the project again"
        )
