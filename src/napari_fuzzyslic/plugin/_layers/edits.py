"""Notice that the user has edited or moved a Labels, Shapes or Points layer."""

from collections.abc import Callable, Iterator
from typing import Any

_EVENTS = "data", "paint", "labels_update", "scale", "translate", "rotate", "shear", "affine"


class EditWatcher:
    """Calls `on_edit` with a watched layer after each edit of it, or of its `more` attributes."""

    def __init__(self, on_edit: Callable[[Any], object], *more: str) -> None:
        self._on_edit, self._names = on_edit, (*_EVENTS, *more)
        #: The watched layers, each with the number of its edits that are undone.
        self._undone: dict[Any, int] = {}

    def watch(self, *layers: Any) -> None:
        """Watch only these layers from now on, and ignore None."""
        for event, action in self._connections():
            event.disconnect(action)
        self._undone = {layer: _undone(layer) for layer in layers if layer is not None}
        for event, action in self._connections():
            event.connect(action)

    def _connections(self) -> Iterator[tuple[Any, Any]]:
        for events in (layer.events for layer in self._undone):
            yield from ((events[name], self._on_event) for name in self._names if name in events)
            yield events.set_data, self._on_redraw

    def _on_event(self, event: Any) -> None:
        if event.source in self._undone:
            self._undone[event.source] = _undone(event.source)
            self._on_edit(event.source)

    def _on_redraw(self, event: Any) -> None:
        """Tell an undo or a redo, which napari has no event for, from a move to another slice."""
        if self._undone.get(event.source) != _undone(event.source):
            self._on_event(event)


def _undone(layer: Any) -> int:
    return len(getattr(layer, "_redo_history", ()))
