"""The results as curves over the achieved number of superpixels."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from PIL import Image

from .comparison import REACH, averaged, runs_of
from .conditions import CLEAN, COUNTS, HEADLINE, LEVELS, NOISELESS, Condition, noisy
from .contestants import CANDIDATES, DEFAULT, DENOISING, EXPONENTS, PAPER, PEELING, Contestant
from .peers import require

Styles = Mapping[Contestant, dict[str, Any]]
# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#D55E00", "#000000", "#999999")
AXES = {
    "UE_NP": "UE, Neubert-Protzel ↓",
    "UE": "UE, the paper's ↓",
    "CDBR": "CDBR ↓",
    "GR": "GR ↑",
    "VSN": "VSN ↓",
}
SPAN = (COUNTS[0] / REACH, COUNTS[-1] * 1.15)


@dataclass(frozen=True)
class Plot:
    """A grid of panels, one per metric and condition."""

    name: str
    styles: Styles
    conditions: Sequence[Condition]
    metrics: Sequence[str] = ("UE_NP", "UE", "CDBR", "GR")


def _paired(pairs: Sequence[tuple[Contestant, Contestant]]) -> Styles:
    styles = {}
    for (plain, aided), colour in zip(pairs, COLOURS, strict=False):
        styles[plain] = {"color": colour, "linestyle": ":", "markerfacecolor": "white"}
        styles[aided] = {"color": colour}
    return styles


def _distinct(contestants: Sequence[Contestant]) -> Styles:
    return {each: {"color": colour} for each, colour in zip(contestants, COLOURS, strict=False)}


def _plots() -> Iterator[Plot]:
    everyone = {
        DEFAULT: {"color": COLOURS[5], "linewidth": 2.2, "zorder": 3},
        PAPER: {"color": COLOURS[6], "linewidth": 2.2, "zorder": 3},
        **_paired(DENOISING),
    }
    yield Plot("noiseless", everyone, NOISELESS)
    for level in LEVELS:
        yield Plot(f"noise-{level}", everyone, noisy(level))
    yield Plot("peeling", _paired(PEELING), HEADLINE, tuple(AXES))
    yield Plot("candidates", _distinct(CANDIDATES), (CLEAN,))
    yield Plot("exponents", _distinct(EXPONENTS), EXPONENTS[0].conditions)


def _draw_panel(axes: Any, means: pd.DataFrame, metric: str, styles: Styles) -> None:
    for contestant, style in styles.items():
        curve = means[means.contestant == contestant.name]
        if not curve.empty:
            line = {"marker": "o", "markersize": 3.5, "linewidth": 1.2, **style}
            axes.plot(curve["count"], curve[metric], label=contestant.name, **line)
    axes.set(xlim=SPAN, xticks=COUNTS, ylabel=AXES[metric])
    if metric == "VSN":
        axes.set_yscale("symlog")
        axes.set_ylim(-0.5, 3 * max([1, *means.VSN]))
    axes.tick_params(labelsize=8)
    axes.grid(color="0.9")


def _draw(plot: Plot, runs: pd.DataFrame, path: Path) -> None:
    means = averaged(runs)
    means = means[means["count"].between(*SPAN)]
    rows, columns = len(plot.conditions), len(plot.metrics)
    figure = require("matplotlib.figure", "matplotlib").Figure(
        figsize=(2.7 * columns, 2.2 * rows + 0.9), dpi=90, layout="constrained"
    )
    grid = figure.subplots(rows, columns, squeeze=False)
    lines: dict[str, Any] = {}
    for panels, condition in zip(grid, plot.conditions, strict=True):
        for axes, metric in zip(panels, plot.metrics, strict=True):
            _draw_panel(axes, means[means.condition == condition.name], metric, plot.styles)
            axes.set_title(condition.name, fontsize=10)
            lines |= {line.get_label(): line for line in axes.lines}
    if lines:
        handles = [lines[each.name] for each in plot.styles if each.name in lines]
        figure.legend(handles=handles, loc="outside upper center", ncols=6, frameon=False)
    figure.supxlabel(
        f"Superpixels achieved, mean of {runs.image.nunique()} images. "
        f"Points outside {SPAN[0]:.0f} to {SPAN[1]:.0f} are not drawn.",
        fontsize=10,
    )
    canvas = require("matplotlib.backends.backend_agg", "matplotlib").FigureCanvasAgg(figure)
    canvas.draw()
    picture = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    picture.quantize(128, Image.Quantize.FASTOCTREE).save(path, optimize=True)


def write_plots(results: pd.DataFrame, folder: Path) -> None:
    """Write one PNG per experiment that has results."""
    for plot in _plots():
        runs = runs_of(results, plot.styles)
        if not runs.empty:
            _draw(plot, runs, folder / f"{plot.name}.png")
