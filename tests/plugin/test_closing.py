"""Closing the window in the middle of a run, in a process of its own."""

import subprocess
import sys

import pytest

SCRIPT = """
import threading
import dask.array as da, napari, numpy as np

viewer = napari.Viewer()
is_armed, is_running, is_closed = False, threading.Event(), threading.Event()

def read(block):
    if is_armed:
        is_running.set()
        is_closed.wait()
    return block

widget = viewer.window.add_plugin_dock_widget("napari-fuzzyslic", "Fuzzy SLIC superpixels")[1]
viewer.add_image(da.random.random((64, 64), chunks=16).map_blocks(read, dtype=float), cache=False)
is_armed = True
widget.run.native.click()
is_running.wait()
viewer.close()
is_closed.set()
print("busy" if widget.busy else "stopped")
"""


@pytest.mark.usefixtures("window")
def test_closing_mid_run_exits_cleanly():
    ended = subprocess.run(
        [sys.executable, "-c", SCRIPT], capture_output=True, text=True, timeout=300
    )
    assert (ended.returncode, ended.stdout.strip()) == (0, "stopped")
    assert "Traceback" not in ended.stderr
