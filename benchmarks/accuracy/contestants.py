"""Who runs, under which conditions, and on how many images."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

import napari_fuzzyslic

from . import peers
from .conditions import CLEAN, COUNTS, EVERY, HEADLINE, TABLE_COUNT, Condition, noisy
from .datasets import Array
from .peers import Segmenter

Group = Literal["default", "paper", "ablations", "peeled", "peers"]

# Images scored at --scale 1, chosen so that a whole run takes about twelve minutes of one core.
FEW, SOME, MANY = 4, 8, 12


@dataclass(frozen=True)
class Contestant:
    """A way to segment an image, and the runs it takes part in.

    With `tuning_crops` above 0 it runs behind the denoiser that does best on that many crops.
    """

    name: str
    segment: Segmenter
    group: Group
    images: int
    conditions: tuple[Condition, ...] = EVERY
    counts: tuple[int, ...] = COUNTS
    tuning_crops: int = 0


def _default(image: Array, count: int) -> Array:
    labels = napari_fuzzyslic.fuzzy_slic(image, count, workers=1)
    return np.asarray(labels)


def _paper(*, exact: bool = True, **changes: Any) -> Segmenter:
    def segment(image: Array, count: int) -> Array:
        method = replace(napari_fuzzyslic.PAPER, **changes)
        labels = napari_fuzzyslic.fuzzy_slic(image, count, method=method, exact=exact, workers=1)
        return np.asarray(labels)

    return segment


def _peeled(peer: Contestant) -> Contestant:
    def segment(image: Array, count: int) -> Array:
        labels = napari_fuzzyslic.exact_count(peer.segment, image, count, workers=1)
        return np.asarray(labels)

    return Contestant(f"{peer.name} + peeling", segment, "peeled", FEW, HEADLINE)


DEFAULT = Contestant("default", _default, "default", MANY)
PAPER = Contestant("paper", _paper(), "paper", MANY)
INEXACT = Contestant("paper, exact=False", _paper(exact=False), "paper", FEW, HEADLINE)

SLIC = Contestant("SLIC", peers.slic, "peers", FEW)
LSC = Contestant("LSC", peers.lsc, "peers", FEW)
SEEDS = Contestant("SEEDS", peers.seeds, "peers", MANY)
SNIC = Contestant("SNIC", peers.snic, "peers", FEW, HEADLINE, (TABLE_COUNT,))
FAST_SLIC = Contestant("fast-slic", peers.fast_slic, "peers", MANY)

#: Each peer as shipped and behind its best denoiser. Slower peers are tuned on fewer crops.
DENOISING = tuple(
    (peer, replace(peer, name=f"{peer.name} + denoiser", tuning_crops=crops))
    for peer, crops in ((SLIC, 6), (LSC, 4), (SEEDS, 12), (SNIC, 3), (FAST_SLIC, 16))
)

#: Each method without and with onion peeling.
PEELING = ((INEXACT, PAPER), (SLIC, _peeled(SLIC)), (LSC, _peeled(LSC)))


def _ablation(conditions: tuple[Condition, ...], **changes: int) -> Contestant:
    name = ", ".join(f"{setting}={value}" for setting, value in changes.items())
    return Contestant(name, _paper(exact=True, **changes), "ablations", SOME, conditions)


CANDIDATES = tuple(_ablation((CLEAN,), candidates=k) for k in range(1, 9))
EXPONENTS = tuple(_ablation((CLEAN, *noisy(0.3)), p=p, q=2 - p) for p in range(3))

EVERYONE = (
    *(peer for pair in DENOISING for peer in pair),
    DEFAULT,
    PAPER,
    INEXACT,
    *(peeled for _, peeled in PEELING[1:]),
    *CANDIDATES,
    *EXPONENTS,
)
