"""The classes that the user paints: a number, a name and a colour for each."""

from collections.abc import Iterable

from psygnal import Signal

from ...io._writers.legend import default_colours

#: Strokes and class maps take one byte a pixel.
MOST_CLASSES = 255


class Legend:
    changed = Signal()

    def __init__(self) -> None:
        self.names: dict[int, str] = {}
        self.colours: dict[int, str] = {}
        #: Classes, such as the background, that the class map does not show.
        self.hidden: set[int] = set()
        self.include([1, 2])

    def add(self) -> int:
        number = next(n for n in range(1, len(self.names) + 2) if n not in self.names)
        if number > MOST_CLASSES:
            raise ValueError(f"there can be at most {MOST_CLASSES} classes; remove one first")
        self.include([number])
        return number

    def include(self, numbers: Iterable[int]) -> None:
        """Give a name to each number that has none, as when it is painted with napari's tools."""
        if new := [number for number in numbers if number and number not in self.names]:
            names = {number: self._free(f"Class {number}") for number in new}
            self.replace(self.names | names, self.colours | default_colours(new))

    def rename(self, number: int, name: str) -> None:
        name = name.strip()
        if name != self.names[number]:
            if not name or name in self.names.values():
                self.changed.emit()  # so that the old name shows again
                raise ValueError("each class needs a name of its own; choose another")
            self.replace(self.names | {number: name}, self.colours)

    def recolour(self, number: int, colour: str) -> None:
        self.replace(self.names, self.colours | {number: colour})

    def reveal(self, number: int, shown: bool) -> None:
        self.hidden = self.hidden - {number} if shown else self.hidden | {number}
        self.changed.emit()

    def remove(self, number: int) -> None:
        self.replace({n: name for n, name in self.names.items() if n != number}, self.colours)

    def replace(self, names: dict[int, str], colours: dict[int, str]) -> None:
        # New dicts, as a worker may be reading the old.
        self.names = dict(sorted(names.items()))
        self.colours = {number: colours[number] for number in self.names}
        self.hidden &= set(names)
        self.changed.emit()

    def _free(self, name: str) -> str:
        return self._free(f"{name}'") if name in self.names.values() else name
