"""How time and memory grow with ten times the pixels, count or channels, on hard images.

Usage: python -m benchmarks.growth
"""

import time
import tracemalloc
from typing import Any

import numpy as np

from napari_fuzzyslic import fuzzy_slic

from .images import Array

#: Side, count and channels: the usual case, then ten times one of them.
USUAL = 1000, 2500, 4
LARGER = {"pixels": (3162, 25000, 4), "count": (1000, 25000, 4), "channels": (1000, 2500, 40)}


def make(kind: str, side: int, channels: int) -> tuple[Array, Array | None]:
    shape = side, side, channels
    y, x = np.ogrid[:side, :side]
    if kind == "constant":
        return np.ones(shape, np.uint8), None
    if kind == "checkerboard":
        return np.repeat(((y + x) % 2).astype(np.uint8)[..., None], channels, -1), None
    one_winding_path = (y % 2 == 0) | (x == np.where(y % 4 == 1, 0, side - 1))
    noise = np.random.default_rng(0).integers(0, 256, shape, np.uint8)
    return noise, one_winding_path if kind == "maze" else None


def cost(kind: str, method: Any, side: int, count: int, channels: int) -> Array:
    """Processor seconds, and peak bytes beyond the input."""
    image, mask = make(kind, side, channels)

    def run() -> None:
        fuzzy_slic(image, count, method=method, mask=mask, channel_axis=-1, workers=1)

    tracemalloc.start()
    run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    start = time.process_time()
    run()
    return np.array([time.process_time() - start, peak])


def main() -> None:
    for method in ("adaptive", "paper"):
        cost("noise", method, 600, 100, 40)  # loads the kernels
        for kind in ("noise", "checkerboard", "constant", "maze"):
            usual = cost(kind, method, *USUAL)
            ratios = {name: cost(kind, method, *case) / usual for name, case in LARGER.items()}
            report = (f"{name} {t:.1f}x time, {m:.1f}x memory" for name, (t, m) in ratios.items())
            print(f"{method}, {kind} ({usual[0]:.2f} s):", "; ".join(report), flush=True)


if __name__ == "__main__":
    main()
