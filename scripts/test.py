"""Set up a virtual environment and run all tests. Arguments are passed on to pytest."""

import sys

from environment import PYTHON, install, prepare_window, run

if __name__ == "__main__":
    window = prepare_window()
    install("test", "check")
    run(*window, PYTHON, "-m", "pytest", *sys.argv[1:])
