"""Remake the screenshots in docs/images from the plugin's sample data.

xvfb-run -a -s "-screen 0 1600x1100x24" python scripts/screenshots.py
"""

import os
import time
from pathlib import Path

os.environ["NAPARI_CONFIG"] = ""  # napari's default settings, whoever runs this

import napari
import PIL.Image
from qtpy.QtCore import QPoint, Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication

from napari_fuzzyslic.plugin._models.tasks import compilation

IMAGES = Path(__file__).parents[1] / "docs" / "images"
PLUGIN = "napari-fuzzyslic"


def wait_for(widget=None):
    """Let the window catch up, and the widget finish."""
    end = time.monotonic() + 0.5
    while time.monotonic() < end:
        QApplication.processEvents()
        time.sleep(0.01)
        if widget is not None and (widget.busy or not compilation().done):
            end = time.monotonic() + 0.5


def start(sample, name="Fuzzy SLIC superpixels"):
    """Open a viewer with a sample image and a dock, and return the viewer and the widget."""
    viewer = napari.Viewer()
    viewer.window.resize(1310, 700)
    viewer.open_sample(PLUGIN, sample)
    dock, widget = viewer.window.add_plugin_dock_widget(PLUGIN, name)
    dock.setMinimumWidth(390)  # room for its title
    wait_for(widget)
    viewer.reset_view()
    return viewer, widget


def screenshot(viewer):
    wait_for()
    viewer.status = viewer.help = ""
    return PIL.Image.fromarray(viewer.window.screenshot(canvas_only=False, flash=False))


def save(picture, name):
    small = picture.convert("RGB").quantize(192, PIL.Image.Quantize.FASTOCTREE)
    small.save(IMAGES / f"napari-{name}.png", optimize=True)


def drag(viewer, *pixels):
    """Drag the mouse over pixels of the image."""
    camera, canvas = viewer.scene.camera, viewer.window._qt_viewer.canvas.native
    points = [
        canvas.rect().center()
        + QPoint(*(round((pixel[a] - camera.center[a + 1]) * camera.zoom) for a in (1, 0)))
        for pixel in pixels
    ]
    QTest.mousePress(canvas, Qt.MouseButton.LeftButton, pos=points[0])
    for point in points:
        QTest.mouseMove(canvas, point)
        QTest.qWait(60)
    QTest.mouseRelease(canvas, Qt.MouseButton.LeftButton, pos=points[-1])


def classify():
    viewer, widget = start("tissue", "Classify with superpixels")
    widget.add_class.native.click()
    widget.state.legend.replace(
        {1: "gland", 2: "stroma", 3: "nucleus"}, {1: "#ff7f00", 2: "#00c878", 3: "#2040ff"}
    )
    strokes = {
        1: [((150, 20), (120, 120), (150, 250)), ((360, 270), (420, 300), (470, 340))],
        2: [((309, 150), (305, 200), (400, 205)), ((60, 472), (150, 470)), ((340, 5), (340, 40))],
        3: [
            ((y, x),)
            for y, x in (
                (278, 295),
                (291, 317),
                (424, 215),
                (395, 237),
                (365, 418),
                (355, 189),
                (142, 492),
            )
        ],
    }
    for number, lines in strokes.items():
        widget.classes.rows[number].pick.native.click()
        widget.pen.width.value = 5 if number == 3 else 7
        for line in lines:
            drag(viewer, *line)
    wait_for(widget)
    # The canvas with the strokes alone, beside the canvas with the map and the dock.
    after, widget.current.classes.visible = screenshot(viewer), False
    canvas = viewer.window._qt_viewer.canvas.native
    corner = canvas.mapTo(canvas.window(), QPoint(0, 0))
    left, top, width, height = corner.x(), corner.y(), canvas.width(), canvas.height()
    both = PIL.Image.new("RGB", (width + after.width - left, height))
    both.paste(screenshot(viewer).crop((left, top, left + width, top + height)))
    both.paste(after.crop((left, top, after.width, top + height)), (width, 0))
    save(both, "classify")

    widget.results.counted.value, widget.results.min_size.value = 3, 40
    viewer.window.resize(1310, 760)
    widget.results.count.native.click()
    wait_for(widget)
    save(screenshot(viewer), "count")
    viewer.close()


def tissue():
    viewer, widget = start("tissue")
    widget.n_segments.value = 300
    widget.run.native.click()
    wait_for(widget)
    save(screenshot(viewer), "widget")

    viewer.window.remove_dock_widget(widget.native)
    dock, brush = viewer.window.add_plugin_dock_widget(PLUGIN, "Superpixel brush")
    dock.setMinimumWidth(380)
    brush.tool.value = "fill"
    wait_for()
    drag(viewer, (360, 280), (345, 330), (390, 360), (470, 350), (480, 290), (400, 275), (420, 330))
    brush.class_number.value = 2
    drag(viewer, (110, 326), (140, 342), (180, 364))
    save(screenshot(viewer), "brush")
    viewer.close()


def nuclei():
    viewer, widget = start("nuclei")
    viewer.dims.set_point(0, 11)
    widget.n_segments.value = 150
    widget.preview.value = True
    wait_for(widget)
    save(screenshot(viewer), "preview")
    viewer.close()


if __name__ == "__main__":
    IMAGES.mkdir(exist_ok=True)
    classify()
    tissue()
    nuclei()
