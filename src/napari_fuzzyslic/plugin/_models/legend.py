"""The classes that the user paints: a number, a name and a colour for each."""

from collections.abc import Collection, Iterable, Mapping
from itertools import count

from psygnal import Signal

from ..._classify.stored import MOST_CLASSES
from ...io._writers.legend import default_colours

#: The highest class number, as strokes and class maps take one byte a pixel.
MOST_NUMBER = 255


class Legend:
    """The names and colours of the classes by number. It starts with two, and signals changes."""

    changed = Signal()

    def __init__(self) -> None:
        self.names: dict[int, str] = {}
        self.colours: dict[int, str] = {}
        #: Classes, such as the background, that the class map does not show.
        self.hidden: set[int] = set()
        self.include([1, 2])

    def reset(self) -> None:
        """Go back to the two classes of a new legend."""
        new, self.hidden = Legend(), set()
        self.replace(new.names, new.colours)

    def add(self, reserved: Collection[int] = ()) -> int:
        """Add a class with the lowest number that is free and not `reserved`, and return that."""
        number = next(n for n in count(1) if n not in self.names and n not in reserved)
        if number > MOST_NUMBER or len(self.names) >= MOST_CLASSES:
            raise ValueError(f"there can be at most {MOST_CLASSES} classes; remove one first")
        self.include([number])
        return number

    def include(self, numbers: Iterable[int]) -> None:
        """Add a class for each number that has none, as when napari's own tools paint it."""
        if new := [number for number in numbers if number and number not in self.names]:
            names = {number: self._unused_name(f"Class {number}") for number in new}
            self.replace(self.names | names, self.colours | default_colours(new))

    def restore(self, classes: Mapping[int, tuple[str, str]]) -> None:
        """Add those of some classes that are gone, given the name and colour of each number."""
        for number, (name, colour) in classes.items():
            if not self.is_named(number):
                self._name(number, name, colour)

    def adopt(self, names: Mapping[int, str], numbers: Iterable[int]) -> None:
        """Add a class for each of the `numbers`, and give classes these `names`."""
        self.include(numbers)
        for number, name in names.items():
            self._name(number, name, self.colours[number])

    def is_named(self, number: int) -> bool:
        """Return whether there is such a class, with another name than it started with."""
        return self.names.get(number, f"Class {number}") != f"Class {number}"

    def _name(self, number: int, name: str, colour: str) -> None:
        name = name if self.names.get(number) == name else self._unused_name(name)
        self.replace(self.names | {number: name}, self.colours | {number: colour})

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
