"""Repeat the Fuzzy SLIC paper's accuracy experiments on BSDS500 or Pascal VOC.

Writes PNG plots, accuracy.md and results.csv. Results are cached in the output folder, so a run
resumes where it stopped; after changing a method, name its group with --rerun. The peers need
scikit-image, opencv-contrib-python-headless, pysnic and fast-slic, and the plots need matplotlib.
"""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import get_args

import pandas as pd

from .contestants import EVERYONE, Group
from .datasets import InputError, open_splits
from .peers import DENOISERS
from .plots import write_plots
from .runner import Runner
from .tables import markdown


def _parse(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.accuracy", description=__doc__)
    add = parser.add_argument
    groups = get_args(Group)
    add("folder", type=Path, help="BSDS500, a VOC year, or a folder of NAME.jpg and NAME.mat")
    add("--tune", type=Path, help="images to choose denoisers on (default: the train part)")
    add("--output", type=Path, default=Path("build/accuracy"), help="default: %(default)s")
    add("--scale", type=int, default=1, help="use this many times the images, and the time")
    add("--only", nargs="+", choices=groups, default=groups, help="compute only these groups")
    add("--rerun", nargs="+", choices=groups, default=(), help="drop these groups' cached results")
    options = parser.parse_args(argv)
    if options.scale < 1:
        parser.error(f"--scale is {options.scale}; give 1 or more")
    return options


def _benchmark(options: argparse.Namespace) -> None:
    scored, tuning = open_splits(options.folder, options.tune)
    runner = Runner(scored, tuning, DENOISERS, options.output / "cache", options.scale)
    for contestant in EVERYONE:
        if contestant.group in options.rerun:
            runner.forget(contestant)
    for contestant in EVERYONE:
        if contestant.group in (*options.only, *options.rerun):
            print(contestant.name, file=sys.stderr, flush=True)
            runner.run(contestant)
    results = pd.concat([runner.results(contestant) for contestant in EVERYONE], ignore_index=True)
    results.to_csv(options.output / "results.csv", index=False, float_format="%.6g")
    (options.output / "accuracy.md").write_text(markdown(results), encoding="utf-8")
    write_plots(results, options.output)
    print(f"Wrote plots, accuracy.md and results.csv to {options.output}")


def main(argv: Sequence[str] | None = None) -> None:
    """Run the command."""
    try:
        _benchmark(_parse(argv))
    except (InputError, OSError) as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
