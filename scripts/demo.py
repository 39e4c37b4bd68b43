"""Set up a virtual environment, segment a noisy micrograph, and show it if there is a display."""

import sys

from environment import PYTHON, ROOT, has_display, install, prepare_window, run

if __name__ == "__main__":
    install()
    example = PYTHON, ROOT / "examples" / "noisy_micrograph.py", "demo-output"
    try:
        show = ["--show"] if has_display() and not prepare_window() else []
    except SystemExit as missing:  # the files are worth having even without a window
        print(missing, file=sys.stderr)
        show = []
    run(*example, *show)
