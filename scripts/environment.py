"""Makes the virtual environment in which the demo and the tests run. Needs only Python."""

import ctypes.util
import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")

#: The libraries that napari's window needs on Linux, and the Debian or Ubuntu package of each.
WINDOW_LIBRARIES = {
    "GL": "libgl1",
    "GLX_mesa": "libglx-mesa0 libgl1-mesa-dri",
    "EGL": "libegl1",
    "dbus-1": "libdbus-1-3",
    "fontconfig": "libfontconfig1",
    "glib-2.0": "libglib2.0-0",
    "xkbcommon-x11": "libxkbcommon-x11-0",
    "xcb-cursor": "libxcb-cursor0",
    "xcb-icccm": "libxcb-icccm4",
    "xcb-image": "libxcb-image0",
    "xcb-keysyms": "libxcb-keysyms1",
    "xcb-render-util": "libxcb-render-util0",
    "xcb-shape": "libxcb-shape0",
    "xcb-xinerama": "libxcb-xinerama0",
}


def run(*command: object) -> None:
    """Run a command in the project's folder; if it fails, exit as it did."""
    status = subprocess.run([str(word) for word in command], cwd=ROOT, check=False).returncode
    if status:
        sys.exit(status)


def install(*groups: str) -> None:
    """Install the project with all extras and the dependency groups, unless that is done."""
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("This needs Python 3.11 or later.")
    stamp, wanted = VENV / "-".join(["installed", *groups]), (ROOT / "pyproject.toml").read_bytes()
    if stamp.exists() and stamp.read_bytes() == wanted:
        return
    print(f"Installing into {VENV}; the first time takes a few minutes.", flush=True)
    run(sys.executable, "-m", "venv", VENV)
    pip = PYTHON, "-m", "pip", "install", "--quiet"
    run(*pip, "pip>=25.1")  # for --group
    run(*pip, "--editable", ".[all]", *(f"--group={group}" for group in groups))
    stamp.write_bytes(wanted)


def has_display() -> bool:
    return sys.platform != "linux" or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY")))


def prepare_window() -> list[str]:
    """Get what a window needs on Linux, and return the words to put before a command."""
    if sys.platform != "linux":
        return []
    missing = [
        debs for name, debs in WINDOW_LIBRARIES.items() if not ctypes.util.find_library(name)
    ]
    if not has_display() and not (shutil.which("xvfb-run") and shutil.which("xauth")):
        missing.append("xvfb xauth")
    packages = " ".join(missing).split()
    if packages and os.geteuid() == 0 and shutil.which("apt-get"):
        os.environ["DEBIAN_FRONTEND"] = "noninteractive"
        run("apt-get", "update", "-qq")
        run("apt-get", "install", "-y", "-qq", *packages)
    elif packages:
        sys.exit(
            "napari's window needs system packages. Install these, or your distribution's "
            f"equivalents, and run this again:\n  sudo apt-get install {' '.join(packages)}"
        )
    return [] if has_display() else ["xvfb-run", "-a", "-s", "-screen 0 1600x1200x24"]
