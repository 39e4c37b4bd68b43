"""Set up a virtual environment and run all tests, on up to four cores.

With --quick, run only those that take about a minute together. Other arguments go to pytest.
"""

import sys

from environment import PYTHON, install, prepare_window, run

if __name__ == "__main__":
    window = prepare_window()
    install("test", "check")
    arguments = ["-mnot slow" if each == "--quick" else each for each in sys.argv[1:]]
    run(
        *window,
        PYTHON,
        "-m",
        "pytest",
        "-nauto",
        "--maxprocesses=4",
        "--dist=loadgroup",
        *arguments,
    )
