"""Ask before the user closes a dock, or the window, on work that is not saved."""

from collections.abc import Callable
from typing import Any

from qtpy.QtCore import QEvent, QObject, QTimer
from qtpy.QtWidgets import QAbstractButton


class CloseGuard(QObject):
    """An event filter that lets the user close a dock or its window only if `may_close` agrees.

    A script that closes either is not held up.
    """

    def __init__(self, widget: Any, may_close: Callable[[], bool]) -> None:
        super().__init__(widget)
        self._widget, self._may_close = widget, may_close
        self._window: Any = None

    def arm(self) -> None:
        """Start watching the window and the dock's close button, once the widget is docked."""
        dock: Any = self._widget.parent()
        if dock is not None and dock.inherits("QDockWidget"):
            if self._window is None and (window := dock.parent()) is not None:
                self._window = window
                window.installEventFilter(self)
                # napari gives a dock a new title bar whenever it is moved.
                for moved in (dock.topLevelChanged, dock.dockLocationChanged):
                    moved.connect(self._arm_soon)
            for button in dock.findChildren(QAbstractButton, "QTitleBarCloseButton"):
                button.installEventFilter(self)

    def _arm_soon(self, *_: Any) -> None:
        QTimer.singleShot(0, self.arm)

    def disarm(self) -> None:
        window, self._window = self._window, None
        if window is not None:
            window.removeEventFilter(self)

    def eventFilter(self, watched: Any, event: Any) -> bool:
        """Hold back a close event, or a click on the close button, unless closing is agreed."""
        if event.type() == QEvent.Type.Close and not self._may_close():
            event.ignore()
            return True
        if isinstance(watched, QAbstractButton) and event.type() == QEvent.Type.MouseButtonRelease:
            is_click = watched.isDown()
            watched.setDown(False)
            if is_click and self._may_close():
                watched.click()
            return True
        return False
