"""Measure how near the membership kernel comes to one core's arithmetic limit.

Usage: python -m benchmarks.kernel
"""

import os
import re
import tempfile
import timeit
from collections import Counter
from functools import partial

#: Vector instructions for one candidate on one row in an assignment with three channels, counted
#: from the source: distance 15, ranking 5, u 7, h 4, u' 5 and the winner 3.
OPERATIONS = 39


def main() -> None:
    import numpy as np

    from napari_fuzzyslic import PAPER
    from napari_fuzzyslic._core import clustering
    from napari_fuzzyslic._core.arrays import WIDTH, planes_of
    from napari_fuzzyslic._core.jit import kernel
    from napari_fuzzyslic._core.lanes import load, store
    from napari_fuzzyslic._core.membership import BLOCK
    from napari_fuzzyslic._core.seeds import SeedGrid, place_seeds
    from napari_fuzzyslic._utils.types import Array, Floats

    @kernel
    def multiply_add(values: Floats, times: int) -> None:
        """Run eight independent chains in registers, which nothing but arithmetic holds up."""
        a, b, c, d = load(values, (0,)), load(values, (1,)), load(values, (2,)), load(values, (3,))
        e, f, g, h = a + 1, b + 1, c + 1, d + 1
        for _ in range(times):
            a, b, c, d = a * 0.5 + 1, b * 0.5 + 1, c * 0.5 + 1, d * 0.5 + 1
            e, f, g, h = e * 0.5 + 1, f * 0.5 + 1, g * 0.5 + 1, h * 0.5 + 1
        store(values, (0,), a + b + c + d + e + f + g + h)

    values = np.zeros(2 * WIDTH, np.float32)
    limit = 16e6 / min(timeit.repeat(lambda: multiply_add(values, 10**6), number=1, repeat=9))

    side, step = 420, 20
    shape, box = (1, side, side), (slice(0, 1), slice(0, side), slice(0, side))
    pixels = np.random.default_rng(0).random((3, *shape)) * 100
    planes = planes_of(np.moveaxis(pixels, 0, -1))
    grid = SeedGrid.for_count(shape, (1.0, 1.0, 1.0), (side / step) ** 2, coarse=False)
    centres, rule = place_seeds(planes, box, box, grid)[0], grid.rule(PAPER, reduced=False)
    run = partial(clustering.assign, planes, box, box[1], centres, rule, clustering.new_labels(box))
    seconds = min(timeit.repeat(run, number=1, repeat=50))

    def in_window(axis: int, block: int) -> Array:
        """Return whether each centre's window holds each place of each block and its halo."""
        places = np.arange(0, side, block)[:, None] + np.arange(-1, block + 1)
        inside = (places >= 0) & (places < side)
        return inside & (np.abs(places - centres[:, axis, None, None]) <= step)

    down, across = in_window(1, clustering.block_height(planes)), in_window(2, BLOCK)
    rows = down.sum((1, 2)) @ across.any(2).sum(1)
    print(f"limit: {limit / 1e9:.2f} G vector operations a second")
    print(f"assign: {seconds / side**2 * 1e9:.1f} ns a pixel")
    print(f"share of the limit: {rows * OPERATIONS / seconds / limit:.0%}")

    assembly = "".join(clustering._visit_blocks.inspect_asm().values())
    kinds = Counter(re.findall(r"\bv?(?:add|sub|mul|div|min|max|fn?madd\d+)([ps])s\b", assembly))
    print(f"x86 float32 arithmetic instructions: {kinds['p']} packed, {kinds['s']} scalar")


if __name__ == "__main__":
    # A kernel loaded from the cache cannot show its assembly.
    with tempfile.TemporaryDirectory() as os.environ["NUMBA_CACHE_DIR"]:
        main()
