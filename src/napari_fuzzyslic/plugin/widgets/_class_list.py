"""The list of classes: a row for each, with its key, its colour, its name and its share."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from magicgui.widgets import CheckBox, Label, LineEdit, PushButton
from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtGui import QColor, qGray
from qtpy.QtWidgets import QColorDialog

from .._models.legend import Legend
from ._controls import form, row
from ._panel import Panel

_SIDE = 24
_Action = Callable[[int], object]


class ClassRow(QObject):
    """The controls of one class. A click on its number or in its name calls `choose`."""

    def __init__(self, number: int, choose: Callable[[], object]) -> None:
        super().__init__()
        self._choose = choose
        key = f" Key: {number}." if number < 10 else ""
        self.pick = PushButton(text=str(number), tooltip=f"Paint this class.{key}")
        self.name = LineEdit(tooltip="The name of the class, as it is saved.")
        self.share = Label(tooltip="How much of the image the class has.")
        self.colour = PushButton(text=" ", tooltip="Change the colour.")
        self.shown = CheckBox(text=" ", value=True, tooltip="Show this class in the class map.")
        self.shown.native.setFixedWidth(_SIDE - 4)
        self.remove = PushButton(text="✕", tooltip="Remove the class and its strokes.")
        self.widget = row(self.pick, self.name, self.share, self.colour, self.shown, self.remove)
        for button, width in ((self.pick, 40), (self.colour, _SIDE), (self.remove, _SIDE)):
            button.native.setFixedSize(width, _SIDE)
            button.native.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.remove.native.setStyleSheet("background: transparent")
        self.share.native.setFixedWidth(46)
        self.share.native.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        self.name.native.setMinimumWidth(3 * _SIDE)
        self.name.native.installEventFilter(self)
        self.pick.clicked.connect(choose)

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() == QEvent.Type.MouseButtonRelease:
            self._choose()
        return False

    def show(self, number: int, colour: str, is_chosen: bool) -> None:
        """Show the class's colour, and highlight its number if it is the one being painted."""
        text = "black" if qGray(QColor(colour).rgb()) > 110 else "white"
        chosen = f"background: {colour}; color: {text}; font-weight: bold"
        self.pick.text = f"▶ {number}" if is_chosen else str(number)
        self.pick.native.setStyleSheet(f"QPushButton {{{chosen}}}" if is_chosen else "")
        self.colour.native.setStyleSheet(f"QPushButton {{background: {colour}}}")


class ClassList:
    """A `ClassRow` for each class, through which the user edits the legend.

    `choose` and `remove` are called with a class's number, and `panel` shows their errors.
    """

    def __init__(self, panel: Panel, legend: Legend, choose: _Action, remove: _Action) -> None:
        self._legend, self._choose, self._remove = legend, choose, remove
        self._guarded = panel.guarded
        self.rows: dict[int, ClassRow] = {}
        self.widget = form(labels=False)

    def show(self, chosen: int) -> None:
        """Bring the rows in line with the legend, and highlight the class `chosen`."""
        legend = self._legend
        for number in self.rows.keys() - legend.names.keys():
            self.widget.remove(self.rows.pop(number).widget)
        for place, (number, name) in enumerate(legend.names.items()):
            if number not in self.rows:
                self.rows[number] = self._row(number)
                self.widget.insert(place, self.rows[number].widget)
            self.rows[number].show(number, legend.colours[number], number == chosen)
            self.rows[number].shown.value = number not in legend.hidden
            if not self.rows[number].name.native.isModified():
                self.rows[number].name.value = name

    def show_shares(self, shares: Mapping[int, float]) -> None:
        for number, each in self.rows.items():
            each.share.value = f"{shares[number]:.1%}" if number in shares else ""

    def commit(self) -> None:
        """Put a name that is still being typed into the legend."""
        for number in self.rows:
            self._rename(number)

    def _row(self, number: int) -> ClassRow:
        """Make the row of a class, and connect its controls."""
        class_row = ClassRow(number, self._guarded(partial(self._choose, number)))
        class_row.name.native.editingFinished.connect(self._guarded(partial(self._rename, number)))
        # Enter moves the focus out of the name, or the number keys would type in it.
        class_row.name.native.returnPressed.connect(self.widget.native.setFocus)
        class_row.shown.changed.connect(lambda shown: self._legend.set_shown(number, shown))
        class_row.colour.clicked.connect(partial(self._recolour, number))
        class_row.remove.clicked.connect(self._guarded(partial(self._remove, number)))
        return class_row

    def _rename(self, number: int) -> None:
        if number in self.rows and (name := self.rows[number].name).native.isModified():
            name.native.setModified(False)
            self._legend.rename(number, name.value)

    def _recolour(self, number: int, *_: Any) -> None:
        colour = QColorDialog.getColor(QColor(self._legend.colours[number]), self.widget.native)
        if colour.isValid():
            self._legend.recolour(number, colour.name())
