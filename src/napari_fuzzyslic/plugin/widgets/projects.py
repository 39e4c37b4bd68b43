"""Save the work of the classifying dock as a project file, and resume it."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import napari
from psygnal import Signal
from qtpy.QtCore import QTimer

from ..._classify.replacing import check_replaceable
from ..._utils.progress import no_progress
from .._layers import adoption, finding, kept_masks
from .._models.project import ENDING, ImageRecord, Project, is_project
from ..files._dialogs import ask, ask_to_open, ask_to_save
from ._context import DockContext
from ._controls import row
from ._recovery import Recovery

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


def _check_replaceable(paths: Sequence[Path]) -> None:
    """Raise for a path that holds anything but a project, which the user may choose to replace."""
    check_replaceable(path for path in paths if not is_project(path))


class Projects:
    """The buttons that start, save and open a project, and the question on dropping unsaved work.

    The values of `controls` are saved with the project. Within ``paused()``, the dock does not
    react to changes of the layers.
    """

    #: Emitted once the state holds another project.
    resumed = Signal()

    def __init__(
        self,
        context: DockContext,
        controls: Sequence[Any],
        paused: Callable[[], AbstractContextManager[None]],
    ) -> None:
        self._context, self._controls, self._paused = context, controls, paused
        self._panel, self._viewer, self._state = context.panel, context.viewer, context.state
        self._defaults = self.values()
        self.new = context.button(
            "New project", self._new, "Start again, with no strokes or classes.", name="new_project"
        )
        self.save = context.button(
            _SAVE,
            self._save,
            "Keep the strokes, classes, settings and superpixels, to go on another day.",
            name="save_project",
        )
        self.open = context.button(
            "Open project…", self._open, "Go on with a saved project.", name="open_project"
        )
        self.recovery = Recovery(context, self.values, self.resume)
        self.widget = row(self.new, self.open, self.save)

    def values(self) -> dict[str, Any]:
        """Return the value of each control by its name."""
        return {control.name: control.value for control in self._controls}

    def set_values(self, values: Mapping[str, Any]) -> None:
        """Set the controls by name; one that has no value that suits it gets its default."""
        for control in self._controls:
            for each in (self._defaults, values):
                with suppress(KeyError, TypeError, ValueError, OverflowError):
                    control.value = each[control.name]

    def _save(self, at_once: bool = False) -> None:
        """Ask for a file and save the project, in the background unless `at_once`."""
        panel, state = self._panel, self._state
        self._context.settle()
        if (layers := self._context.current() or next(iter(state.images), None)) is None:
            raise ValueError("there is nothing to save yet; open an image and paint on it")
        own = state.own_path
        how = own.stem if own else layers.class_map.source.name, _KINDS, own, _check_replaceable
        if not (path := ask_to_save(panel.native, "Save the project", *how)):
            return
        write, fingerprint = state.writer(path, layers, self.values()), state.fingerprint()
        images = [*state.images]

        def done(_: object) -> None:
            state.note_saved(path if {*images} <= {*state.images} else None, fingerprint)
            if fingerprint == state.fingerprint():
                self.recovery.discard()
            panel.say(f"Saved {path.name}.")

        if at_once:
            done(write(no_progress))
        else:
            self._context.run(write, done, saving=True)

    def may_drop(self) -> bool:
        """Offer to save any unsaved strokes, and return whether the work may now be dropped."""
        if not self._state.is_unsaved(self._viewer):
            return True
        answer = ask(self._panel.native, "Your strokes are not saved.", _SAVE, _DISCARD)
        if answer == _SAVE:
            self._panel.guarded(lambda: self._save(at_once=True))()
        return answer == _DISCARD or not self._state.is_unsaved(self._viewer)

    def _new(self) -> None:
        if self._panel.may_close():
            with self._paused():
                self._state.reset(self._viewer)
                self._show({})

    def _open(self) -> None:
        if path := ask_to_open(self._panel.native, "Open a project", _KINDS):
            self.resume(path)

    def resume(self, path: Path) -> bool:
        """Replace the work with a project file's and open its images; False if the user cancels."""
        project, saved = Project.read(path), self._state.saved
        if not self._panel.may_close():
            return False
        if self._state.saved is not saved:  # the work may just have been saved to this very file
            project = Project.read(path)
        taken: list[Any] = []
        with self._paused():
            found = [
                (self._find_layers(record, path.parent, taken), self._find_mask(record))
                for record in project.images
            ]
            self._state.load(self._viewer, project, found)
            self._state.note_saved(path, self._state.fingerprint())
            self._show(project.options)
        return True

    def _show(self, values: Mapping[str, Any]) -> None:
        """Have the dock show the state's new project, and give the controls these values."""
        self.recovery.discard()
        self.resumed.emit()
        self.set_values(values)

    def _find_layers(self, record: ImageRecord, folder: Path, taken: list[Any]) -> list[Any]:
        """Return an image's layers, and add them to `taken`.

        Each is an open layer if one matches, or else comes from the project or from its own file.
        """
        opened: dict[tuple[str, ...], list[Any]] = {}  # a file may hold several of the layers
        origin_at = cache(adoption.open_file)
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
            if origin := saved["origin"]:
                file = origin_at(finding.locate_file(origin, folder))
                adoption.set_file(layer, file, Path(origin[0]).name)
            adoption.set_adopting(layer, record.adopts)
        return taken[-len(record.layers) :]

    def _find_mask(self, record: ImageRecord) -> Any:
        """Return an image's mask layer, or None if it has none or the user does without it."""
        if record.mask is None:
            return None
        if (layer := kept_masks.restore(self._viewer, *record.mask)) is not None:
            return layer
        name = record.mask[0]["name"]
        if ask(self._panel.native, f"The mask '{name}' is not open.", "Go on without it"):
            record.superpixels.clear()  # which end at the mask
            return None
        raise ValueError(
            f"the project needs the mask '{name}'; open that, and then the project again"
        )

    def _open_file(self, saved: dict[str, Any], folder: Path) -> list[Any]:
        """Open a layer's file, asking where it is if it has gone, and return its layers."""
        parent, name = self._panel.native, saved["name"]
        place: Any = finding.locate_file(saved["places"], folder)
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
