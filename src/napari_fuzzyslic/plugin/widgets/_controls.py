"""The small widgets and layouts that the docks are built from."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from magicgui.widgets import ComboBox, Container, Label, PushButton, Widget
from qtpy.QtCore import QEvent, QObject, QSize, Qt, QTimer
from qtpy.QtGui import QKeySequence
from qtpy.QtWidgets import (
    QAbstractButton,
    QAbstractSlider,
    QAbstractSpinBox,
    QComboBox,
    QFrame,
    QScrollArea,
    QScrollBar,
    QWidget,
)

_LEAST_HEIGHT, _MENU_PADDING = 60, 40
#: The time that Qt is given to lay out what has just been shown.
_LAYOUT_MS = 50


def menu(**options: Any) -> ComboBox:
    """Create a drop-down menu whose long entries do not widen the dock."""
    box = ComboBox(**options)
    box.native.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.native.setMinimumContentsLength(12)
    return box


def set_choices(box: ComboBox, choices: Sequence[tuple[str, Any]], value: Any) -> None:
    """Set a menu's entries, and select `value`, or the first entry if `value` is not among them.

    ``changed`` is emitted once if the selected value changed, and otherwise not at all.
    """
    before = box.value
    with box.changed.blocked():
        if [(box.native.itemText(i), each) for i, each in enumerate(box.choices)] != choices:
            box.choices = []
            box.choices = list(choices)
            # The open menu is as wide as its entries, whose ends are what tells layers apart.
            widths = [box.native.fontMetrics().horizontalAdvance(text) for text, _ in choices]
            box.native.view().setMinimumWidth(max(widths, default=0) + _MENU_PADDING)
        if choices:
            box.value = value if any(value == each for _, each in choices) else choices[0][1]
    if box.value != before:
        box.changed.emit(box.value)


def chosen(box: ComboBox, remedy: str) -> Any:
    """Return the layer selected in a menu, or raise ``ValueError(remedy)`` if none is."""
    if box.value is None:
        raise ValueError(remedy)
    return box.value


def note(name: str, text: str = "") -> Label:
    """Create a label of plain text that wraps."""
    label = Label(name=name, value=text)
    label.native.setWordWrap(True)
    policy = label.native.sizePolicy()
    policy.setHorizontalPolicy(policy.Policy.Expanding)
    policy.setVerticalPolicy(policy.Policy.Preferred)
    label.native.setSizePolicy(policy)
    label.native.setTextFormat(Qt.TextFormat.PlainText)
    return label


def heading(text: str) -> Label:
    """Create a bold label that heads a group of controls."""
    label = Label(value=text)
    label.native.setStyleSheet("font-weight: bold; padding-top: 3px")
    return label


def form(*widgets: Widget, labels: bool = True, **options: Any) -> Container[Any]:
    """Put widgets in a compact container: by default a column, with their labels lined up."""
    group = Container[Any](labels=labels, **options)
    group.extend(widgets)  # which, unlike the constructor, lines the labels up
    for widget in widgets:  # magicgui gives a slider's tooltip to its handle, but not its number
        widget.native.setToolTip(widget.tooltip or "")
    group.margins = (0, 0, 0, 0)
    group.native.layout().setSpacing(4)
    return group


def row(*widgets: Widget, **options: Any) -> Container[Any]:
    """Put widgets side by side, without labels."""
    return form(*widgets, layout="horizontal", labels=False, **options)


def fold(title: str, body: Widget, **options: Any) -> PushButton:
    """Create a button that shows and hides `body`, and scrolls to it. It starts out hidden."""
    button = PushButton(**options)
    button.native.setStyleSheet("text-align: left; background: transparent")

    def show(shown: bool) -> None:
        body.visible, button.text = shown, f"{'▾' if shown else '▸'} {title}"

    def toggle() -> None:
        show(body.native.isHidden())
        QTimer.singleShot(_LAYOUT_MS, scroll)

    def scroll() -> None:
        with suppress(RuntimeError):  # the dock has been closed
            area = body.native
            while area is not None and not isinstance(area, Scroller):
                area = area.parent()
            if area is not None and body.native.isVisible():
                area.ensureWidgetVisible(body.native, 0, 0)

    button.clicked.connect(toggle)
    show(False)
    return button


class Scroller(QScrollArea):
    """A scroll area that is as tall as its content where there is room, and scrolls otherwise."""

    def __init__(self, content: QWidget) -> None:
        super().__init__()
        self._content = content
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setWidgetResizable(True)
        self.setWidget(content)
        policy = self.sizePolicy()
        policy.setVerticalPolicy(policy.Policy.Maximum)
        self.setSizePolicy(policy)

    def sizeHint(self) -> QSize:
        height = self._content.heightForWidth(self.width())
        height = height if height > 0 else self._content.sizeHint().height()
        return QSize(self.minimumSizeHint().width(), height + 2)

    def minimumSizeHint(self) -> QSize:
        bar = super().minimumSizeHint().width() // 4
        return QSize(self._content.minimumSizeHint().width() + bar, _LEAST_HEIGHT)

    def event(self, event: Any) -> bool:
        if event.type() in (QEvent.Type.LayoutRequest, QEvent.Type.Resize):
            self.updateGeometry()
        return bool(super().event(event))


class InputEventFilter(QObject):
    """Keeps controls from taking events that are meant for napari's canvas or for scrolling.

    These are undo, redo, Space, and the wheel over a control that does not have the focus.
    """

    def install(self, parent: Any) -> None:
        """Filter the events of all controls in `parent`, and stop the wheel focusing them."""
        for kind in (QAbstractButton, QAbstractSlider, QAbstractSpinBox, QComboBox):
            for control in parent.findChildren(kind):
                if not isinstance(control, QScrollBar):
                    control.installEventFilter(self)
                if control.focusPolicy() == Qt.FocusPolicy.WheelFocus:
                    control.setFocusPolicy(Qt.FocusPolicy.StrongFocus)

    def eventFilter(self, control: Any, event: Any) -> bool:
        if event.type() in (QEvent.Type.KeyPress, QEvent.Type.KeyRelease):
            keys = QKeySequence.StandardKey
            passed = event.matches(keys.Undo) or event.matches(keys.Redo)
            if event.key() == Qt.Key.Key_Space:  # still presses a button that Tab has led to
                tabbed = control.window().testAttribute(Qt.WidgetAttribute.WA_KeyboardFocusChange)
                passed = not tabbed or isinstance(control, QAbstractSpinBox)
        else:
            passed = event.type() == QEvent.Type.Wheel and not control.hasFocus()
        if passed:
            event.ignore()  # so it goes on to the dock, which hands keys to the viewer
        return bool(passed)
