"""The classes that the user paints: a number, a name and a colour for each."""

from collections.abc import Iterable

from psygnal import Signal

from ...io._writers.legend import default_colours

#: Strokes and class maps take one byte a pixel.
MOST_CLASSES = 255


class Legend:
    """The names and colours of the classes by number. It starts with two, and signals changes."""

    changed = Signal()

    def __init__(self) -> None:
        self.names: dict[int, str] = {}
        self.colours: dict[int, str] = {}
        #: Classes, such as the background, that the class map does not show.
        self.hidden: set[int] = set()
        self.include([1, 2])

    def add(self) -> int:
        """Add a class with the lowest free number, and return that."""
        number = next(n for n in range(1, len(self.names) + 2) if n not in self.names)
        if number > MOST_CLASSES:
            raise ValueError(f"there can be at most {MOST_CLASSES} classes; remove one first")
        self.include([number])
        return number

    def include(self, numbers: Iterable[int]) -> None:
        """Add a class for each number that has none, as when napari's own tools paint it."""
        if new := [number for number in numbers if number and number not in self.names]:
            names = {number: self._unused_name(f"Class {number}") for number in new}
            self.replace(self.names | names, self.colours | default_colours(new))

    def rename(self, number: int, name: str) -> None:
        """Rename a class. A name that is empty or taken raises a ValueError."""
        name = name.strip()
        if name != self.names[number]:
            if not name or name in self.names.values():
                self.changed.emit()  # so that the old name shows again
                raise ValueError("each class needs a name of its own; choose another")
            self.replace(self.names | {number: name}, self.colours)

    def recolour(self, number: int, colour: str) -> None:
        self.replace(self.names, self.colours | {number: colour})

    def set_shown(self, number: int, shown: bool) -> None:
        self.hidden = self.hidden - {number} if shown else self.hidden | {number}
        self.changed.emit()

    def remove(self, number: int) -> None:
        self.replace({n: name for n, name in self.names.items() if n != number}, self.colours)

    def replace(self, names: dict[int, str], colours: dict[int, str]) -> None:
        """Set all the classes at once. Colours of classes that have no name are dropped."""
        # New dicts, as a worker may be reading the old.
        self.names = dict(sorted(names.items()))
        self.colours = {number: colours[number] for number in self.names}
        self.hidden &= set(names)
        self.changed.emit()

    def _unused_name(self, name: str) -> str:
        return self._unused_name(f"{name}'") if name in self.names.values() else name
