"""The results as Markdown."""

import math
from collections.abc import Iterable, Iterator, Sequence

import pandas as pd

from .comparison import METRICS, averaged, ratio_at_equal_count, runs_of
from .conditions import EVERY, HEADLINE, TABLE_COUNT, Condition
from .contestants import CANDIDATES, DEFAULT, DENOISING, EXPONENTS, PAPER, PEELING, Contestant

PEERS = tuple(peer for pair in DENOISING for peer in pair)
PREFACE = """\
# Accuracy

UE_NP is Neubert and Protzel's undersegmentation error and UE is the paper's. Lower is better for
both, and for CD, CDBR and VSN. Higher is better for ASA, BR and GR. VSN is meaningful only where
all images have one size, as in BSDS500.

A ratio compares two methods on the same images at the same count: ours is read off its curve at
the count that the other achieved. "no match" means that most of the other's runs gave far too few
or too many superpixels for that. A blank was not run.
"""


def _table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return f"## {title}\n\n" + "".join(f"| {' | '.join(line)} |\n" for line in lines)


def _select(results: pd.DataFrame, contestant: Contestant, condition: Condition) -> pd.DataFrame:
    return results[(results.contestant == contestant.name) & (results.condition == condition.name)]


def _ratio_row(
    results: pd.DataFrame,
    pair: tuple[Contestant, Contestant],
    metric: str,
    conditions: Sequence[Condition],
) -> list[str]:
    runs = runs_of(results, pair)
    cells = []
    for condition in conditions:
        ours, theirs = (_select(runs, contestant, condition) for contestant in pair)
        if ours.empty or theirs.empty:
            cells.append("")
        else:
            ratio = ratio_at_equal_count(ours, theirs, metric)
            cells.append("no match" if math.isnan(ratio) else f"{ratio:.2f}")
    return [pair[1].name, str(runs.image.nunique()), *cells]


def _ratios(
    results: pd.DataFrame,
    title: str,
    pairs: Iterable[tuple[Contestant, Contestant]],
    conditions: Sequence[Condition],
) -> Iterator[str]:
    header = ["against", "images", *(condition.name for condition in conditions)]
    pairs = list(pairs)
    for metric in ("UE_NP", "UE", "CDBR", "GR"):
        rows = (_ratio_row(results, pair, metric, conditions) for pair in pairs)
        yield _table(f"{metric} ratio at equal count: {title}", header, rows)


def _figures(results: pd.DataFrame, title: str, contestants: Sequence[Contestant]) -> str:
    runs = runs_of(results, contestants)
    means = averaged(runs[runs.requested == TABLE_COUNT])
    rows = [
        [condition.name, contestant.name, f"{row['count']:.0f}", f"{row.VSN:.0f}"]
        + [f"{row[metric]:.3f}" for metric in METRICS]
        for condition in HEADLINE
        for contestant in contestants
        for _, row in _select(means, contestant, condition).iterrows()
    ]
    title += f": {TABLE_COUNT} requested, {runs.image.nunique()} images"
    return _table(title, ["condition", "method", "count", "VSN", *METRICS], rows)


def _denoisers(results: pd.DataFrame) -> str:
    rows = (
        [peer.name, *("".join(set(_select(results, peer, each).denoiser)) for each in EVERY)]
        for _, peer in DENOISING
    )
    header = ["peer", *(condition.name for condition in EVERY)]
    return _table("Denoisers, chosen on the tuning images", header, rows)


def markdown(results: pd.DataFrame) -> str:
    """Return every table, leaving blanks for contestants without results."""
    parts = [PREFACE]
    for ours in (DEFAULT, PAPER):
        pairs = ((ours, peer) for peer in PEERS)
        parts += _ratios(results, f"{ours.name} over peer", pairs, EVERY)
    parts += _ratios(results, "with peeling over without", (p[::-1] for p in PEELING), HEADLINE)
    parts += [
        _figures(results, "All methods", (DEFAULT, PAPER, *PEERS)),
        _figures(results, "Onion peeling", [each for pair in PEELING for each in pair]),
        _figures(results, "Candidates per pixel", CANDIDATES),
        _figures(results, "Exponents p and q", EXPONENTS),
        _denoisers(results),
        f"Images, in the order that subsets take them: {', '.join(results.image.unique())}.\n",
    ]
    return "\n".join(parts)
