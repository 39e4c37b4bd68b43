"""One real viewer for all the tests, and a user who works it with the mouse."""

import os
import threading
from contextlib import contextmanager
from importlib.util import find_spec

import dask.array as da
import numpy as np
import pytest
from helpers import has_display

os.environ["NAPARI_CONFIG"] = ""  # leave the developer's own settings alone
os.environ["NAPARI_TRIANGULATION_BACKEND"] = "Pure python"  # or Shapes compile for a long time
collect_ignore_glob = [] if find_spec("napari") else ["*.py"]

#: Long enough for the kernels to compile on a busy machine.
TIMEOUT_MS = 300_000


@pytest.fixture
def picture():
    """Return a function that makes an image of noise over a checkerboard."""

    def make(*shape, dtype=np.uint8):
        squares = sum(index // 12 for index in np.indices(shape, sparse=True)) % 2
        return (np.random.default_rng(0).integers(0, 60, shape) + 150 * squares).astype(dtype)

    return make


@pytest.fixture
def small_memory(monkeypatch):
    """Make an image of a few thousand pixels count as too large for memory."""
    from napari_fuzzyslic._segment import frames
    from napari_fuzzyslic.plugin._layers import arrays, layer_image

    for module in (arrays, frames, layer_image):
        monkeypatch.setattr(module, "IN_MEMORY", 4000)
    monkeypatch.setattr(arrays, "_COARSEST_SIDE", 32)
    monkeypatch.setattr(arrays, "_CHUNK_SIDE", 32)


@pytest.fixture
def gated(picture):
    """Yield a lazy image and an Event. While the Event is clear, reading the image blocks."""
    gate = threading.Event()
    gate.set()

    def wait(block):
        gate.wait()
        return block

    yield da.from_array(picture(64, 64), 16).map_blocks(wait, dtype=np.uint8), gate
    gate.set()


@pytest.fixture(scope="session")
def window(request):
    """Yield the one napari viewer that all the tests share."""
    if not has_display():
        pytest.skip("napari needs a display; use xvfb-run -a")
    request.getfixturevalue("qapp")
    import napari
    from qtpy.QtCore import QCoreApplication, Qt

    QCoreApplication.setAttribute(Qt.ApplicationAttribute.AA_DontUseNativeDialogs)
    viewer = napari.Viewer()
    viewer.window.resize(1000, 700)
    yield viewer
    viewer.close()


@pytest.fixture
def viewer(window):
    """Yield the shared viewer, and empty it after the test."""
    yield window
    window.dims.ndisplay = 2
    # napari frees a layer's OpenGL objects in whichever context is current. If that is the
    # window's rather than the canvas's, Mesa's software renderer can crash in a later test.
    window.window._qt_viewer.canvas.native.makeCurrent()
    window.layers.clear()


@pytest.fixture
def user(viewer, qtbot, monkeypatch, tmp_path_factory):
    """Yield a `User`, and close the plugin's docks and wait for their work after the test."""
    from napari.utils.notifications import notification_manager

    from napari_fuzzyslic.plugin.widgets import _recovery

    folder = tmp_path_factory.mktemp("recovery")
    monkeypatch.setattr(_recovery, "folder", lambda: folder)
    simulated = User(viewer, qtbot)
    notification_manager.notification_ready.connect(simulated.note_notification)
    yield simulated
    notification_manager.notification_ready.disconnect(simulated.note_notification)
    for name, widget in list(viewer.window.dock_widgets.items()):
        if "napari-fuzzyslic" in name or "Fuzzy SLIC" in name:
            viewer.window.remove_dock_widget(widget.native)
    simulated.wait_for_threads()


class User:
    """A simulated user, who works the viewer with Qt's mouse and key events."""

    def __init__(self, viewer, qtbot):
        from qtpy.QtCore import Qt

        self.viewer, self.qtbot, self.notifications = viewer, qtbot, []
        self._left, self._keys = Qt.MouseButton.LeftButton, Qt.KeyboardModifier

    def note_notification(self, notification):
        self.notifications.append(notification.message)

    def open(self, name="Fuzzy SLIC superpixels"):
        widget = self.viewer.window.add_plugin_dock_widget("napari-fuzzyslic", name)[1]
        self.qtbot.waitUntil(widget.native.isVisible)
        return widget

    def click(self, control, text=None):
        """Click a button or check box, or the radio button with that text."""
        from qtpy.QtCore import QPoint
        from qtpy.QtWidgets import QRadioButton

        target = control.native
        if text:
            (target,) = (b for b in target.findChildren(QRadioButton) if b.text() == text)
        self.qtbot.waitUntil(lambda: target.isVisible() and target.isEnabled(), timeout=30_000)
        self.qtbot.mouseClick(target, self._left, pos=QPoint(8, target.height() // 2))

    def until(self, condition):
        self.qtbot.waitUntil(lambda: bool(condition()), timeout=TIMEOUT_MS)

    def run(self, widget):
        """Click Run and wait; the top layer is then the result."""
        self.click(widget.run)
        self.until(lambda: not widget.busy)
        return self.viewer.layers[-1] if self.viewer.layers else None

    def wait_for_threads(self):
        self.until(lambda: all(thread.name != "fuzzyslic" for thread in threading.enumerate()))

    def drag(self, *places, shift=False):
        """Press, move and release over places in the plane of the world that is in view."""
        from qtpy.QtCore import QPoint

        self.qtbot.wait(20)
        camera, canvas = self.viewer.scene.camera, self.viewer.window._qt_viewer.canvas.native
        offsets = (np.subtract(places, camera.center[1:]) * camera.zoom).round().astype(int)
        points = [canvas.rect().center() + QPoint(x, y) for y, x in offsets.tolist()]
        keys = self._keys.ShiftModifier if shift else self._keys.NoModifier
        self.qtbot.mousePress(canvas, self._left, keys, points[0])
        for point in points[1:]:
            self.qtbot.wait(30)  # napari drops moves that come too fast
            self.qtbot.mouseMove(canvas, point)
        self.qtbot.wait(30)
        self.qtbot.mouseRelease(canvas, self._left, keys, points[-1])

    def undo(self):
        self.qtbot.keyClick(self.canvas, "z", self._keys.ControlModifier)

    @property
    def canvas(self):
        return self.viewer.window._qt_viewer.canvas.native

    def type(self, control, text):
        self.click(control)
        control.native.selectAll()
        self.qtbot.keyClicks(control.native, text)
        self.qtbot.keyClick(control.native, "\r")

    @contextmanager
    def answering(self, *answers):
        """Meet each dialog with a path, a path and a kind of file, or the text of a button.

        Yields the questions that were asked. A dialog too many is cancelled, and fails the test.
        """
        from qtpy.QtCore import QTimer
        from qtpy.QtWidgets import QApplication, QFileDialog, QLineEdit

        left, asked, timer = list(answers), [], QTimer()

        def answer_dialog():
            if (dialog := QApplication.activeModalWidget()) is None:
                return
            is_file = isinstance(dialog, QFileDialog)
            asked.append(dialog.windowTitle() if is_file else dialog.text())
            answer = left.pop(0) if left else None
            if is_file and answer:
                path, kind = answer if isinstance(answer, tuple) else (answer, None)
                for name in dialog.nameFilters() if kind else ():
                    if kind in name:
                        dialog.selectNameFilter(name)
                dialog.findChild(QLineEdit, "fileNameEdit").setText(str(path))
                dialog.accept()
            elif not is_file:
                for button in dialog.buttons():
                    if button.text().replace("&", "") == answer:
                        button.click()
            if dialog.isVisible():
                dialog.reject()

        timer.timeout.connect(answer_dialog)
        timer.start(20)
        try:
            yield asked
        finally:
            timer.stop()
        assert len(asked) == len(answers), asked

    def press(self, widget, button, *answers):
        """Click a button, answer its dialogs, and wait for its work."""
        with self.answering(*answers) as asked:
            self.click(button)
        self.until(lambda: not widget.busy)
        return asked


@pytest.fixture
def halves():
    """Return a function that makes a noisy image, dark on the left and bright on the right."""

    def make(*shape, seed=0):
        noise = np.random.default_rng(seed).integers(0, 60, shape)
        return (noise + 150 * (np.arange(shape[-1]) >= shape[-1] // 2)).astype(np.uint8)

    return make


@pytest.fixture
def painter(user):
    pytest.importorskip("sklearn")
    return Painter(user)


class Painter:
    """A simulated user of the classifying dock."""

    def __init__(self, user):
        self._user, self.dock = user, None

    def open(self):
        self.dock = self._user.open("Classify with superpixels")
        self.wait()
        return self.dock

    def wait(self):
        self._user.until(lambda: not self.dock.busy)

    def stroke(self, number, *places):
        """Paint a stroke of a class through (y, x) places, and wait for the class map."""
        self._user.click(self.dock.classes.rows[number].pick)
        self._user.drag(*places)
        self.wait()

    def paint_two_classes(self, left=15, right=65):
        """Paint class 1 down the column `left`, and class 2 down the column `right`."""
        self.stroke(1, (10, left), (50, left))
        self.stroke(2, (10, right), (50, right))

    def close_by_click(self, *answers):
        """Click the dock's cross, and return whether it closed."""
        from qtpy.QtCore import Qt
        from qtpy.QtWidgets import QAbstractButton

        cross = self.dock.native.parent().findChild(QAbstractButton, "QTitleBarCloseButton")
        with self._user.answering(*answers):
            self._user.qtbot.mouseClick(cross, Qt.MouseButton.LeftButton)
        return self.dock.native.parent() is None

    def choose(self, layer):
        self.dock.image.value = layer
        self.wait()

    def close(self):
        self._user.viewer.window.remove_dock_widget(self.dock.native)

    @property
    def classes(self):
        return self.dock.current.classes.data

    @property
    def strokes(self):
        return self.dock.current.strokes.data
