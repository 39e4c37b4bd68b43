"""Sample small cells of pixels, which show how bright a frame is and how much contrast it has."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._tiling.runner import OverlappingTile, Runner
from .._tiling.validity import both
from .._utils.progress import Report, part_of
from .._utils.types import Bools, Doubles, Floats, Longs

#: A cell is so many pixels high and wide, within one slice.
SIDE = 4
#: The most cells of a frame, and the fewest that are taken however many channels there are.
_MOST, _LEAST, _VALUES = 2048, 256, 1 << 16
#: A frame of many tiles is sampled in so many at a time, until half as many have had cells.
_TILES = 16
#: A slice is judged alone by at least so many cells and fewer than so many, which make a slab.
_FEW, _NEAR = 3, 64
#: It is dark if it has under this share of the noise of the quiet cells near it, and the chance
#: of that in a slice like the others is under this.
_QUIETER, _CHANCE = 0.6, 2e-5
_GOLDEN = (5**0.5 - 1) / 2


class Cells(NamedTuple):
    """Cells that are spread evenly over the valid pixels of a tile or frame."""

    means: Floats  # (cell, channel); NaN where a channel has a gap
    deviations: Floats  # (cell, channel), of the pixels within the cell
    slices: Longs  # the z of each cell
    area: float  # how many valid cells these stand for

    @classmethod
    def of(cls, job: None, tile: OverlappingTile) -> "Cells":
        """Sample the cells of a tile that are wholly valid and, if it has labels, labelled."""
        pixels, labels = tile.pixels, tile.data.labels
        valid = both(tile.valid, None if labels is None else labels > 0)
        depth, height, width, channels = pixels.shape
        high, wide = min(SIDE, height), min(SIDE, width)
        grid = depth, height // high, width // wide
        whole = np.ones(grid, bool)
        if valid is not None:
            for dy, dx in np.ndindex(high, wide):
                whole &= valid[:, dy::high, dx::wide][:, : grid[1], : grid[2]]
        found = np.flatnonzero(whole)
        z, y, x = np.unravel_index(found[_spread(len(found), cell_count(channels))], grid)
        dy, dx = np.indices((high, wide)).reshape(2, -1, 1)
        at = z, y * high + dy, x * wide + dx
        values = pixels[at].astype(float)
        if tile.present is not None:
            values[~tile.present[at]] = np.nan
        with np.errstate(all="ignore"):
            pair = np.array([values.mean(0), values.std(0)], np.float32)
        pair[:, ~np.isfinite(pair).all(0)] = np.nan
        return cls(pair[0], pair[1], z + tile.core_box[0].start, len(found))

    @classmethod
    def joined(cls, parts: Sequence["Cells"]) -> "Cells":
        """Join the cells of several tiles, taking from each in proportion to its area."""
        if len(parts) == 1:
            return parts[0]
        area = sum(part.area for part in parts)
        means, deviations, slices = (np.concatenate([p[n] for p in parts]) for n in range(3))
        if not area:
            return cls(means, deviations, slices, 0)
        counts = [len(part.slices) for part in parts]
        ends = np.repeat([p.area for p in parts] / np.maximum(counts, 1), counts).cumsum()
        count = min(len(slices), cell_count(means.shape[1]))
        rows = np.searchsorted(ends, _fractions(count) * ends[-1])
        return cls(means[rows], deviations[rows], slices[rows], area)

    def where(self, chosen: Bools | Longs) -> "Cells":
        """Return some of the cells, which stand for their share of the area."""
        slices = self.slices[chosen]
        area = self.area * len(slices) / max(len(self.slices), 1)
        return Cells(self.means[chosen], self.deviations[chosen], slices, area)

    def slabs(self, most: int = 6, cells: int = 128) -> list["Cells"]:
        """Split a volume's cells by depth, into at `most` so many slabs of enough `cells`."""
        slices = np.unique(self.slices)
        count = max(min(len(slices), len(self.slices) // cells, most), 1)
        return [self.where(np.isin(self.slices, each)) for each in np.array_split(slices, count)]

    def dark_slices(self, depth: int) -> Bools:
        """Return which (slice, channel) of a deep volume is darker than anything near it.

        That is by its level or by its noise. It finds single slices, which a slab would hide.
        """
        order = np.argsort(self.slices, kind="stable")
        means, deviations = (np.nan_to_num(e[order], nan=np.inf) for e in self[:2])
        edges = np.searchsorted(self.slices[order], np.arange(depth + 1))
        dark = np.zeros((depth, means.shape[1]), bool)
        for z in np.flatnonzero((np.diff(edges) >= _FEW) & (np.diff(edges) < _NEAR)):
            start, stop = edges[z : z + 2]
            near = np.r_[max(start - 2 * _NEAR, 0) : start, stop : min(stop + 2 * _NEAR, edges[-1])]
            if len(near) < _NEAR:
                continue
            level, noise = (np.median(each[start:stop], 0) for each in (means, deviations))
            known, ranked = np.isfinite(means[near]).sum(0), np.sort(deviations[near], 0)
            quiet = ranked[known // 20, range(len(known))]
            # Half of a slice's few cells may fall by chance in holes, or in other flat places.
            cells, share = stop - start, (ranked < _QUIETER * quiet).sum(0) / np.maximum(known, 1)
            chance = math.comb(cells, half := (cells + 1) // 2) * share**half
            is_quiet = (noise < _QUIETER * quiet) & (chance < _CHANCE)
            is_quiet &= 2 * (means[near] < level).sum(0) < known  # and not saturated
            dark[z] = (known >= _NEAR) & (is_quiet | (level + quiet < means[near].min(0)))
        return dark


def sample_frame(runner: Runner, report: Report) -> Cells:
    """Sample the cells of a runner's frame, from tiles that are spread over it."""
    count, parts = len(runner.grid.boxes), list[Cells]()
    order = np.argsort((np.arange(count) * _GOLDEN + 0.5) % 1).tolist()
    for start in range(0, count, _TILES):
        jobs = dict.fromkeys(sorted(order[start : start + _TILES]))
        parts += runner.collect(Cells.of, jobs, (0, 0, 0), part_of(report, 0, 0))
        if sum(part.area > 0 for part in parts) >= _TILES / 2:
            break
    return Cells.joined(parts)


def cell_count(channels: int) -> int:
    """Return how many cells are sampled from a frame that has so many channels."""
    return min(max(_VALUES // channels, _LEAST), _MOST)


def _spread(count: int, most: int) -> Longs:
    """Return up to `most` indices below `count`, one from each of as many equal parts."""
    return np.arange(count) if count <= most else (_fractions(most) * count).astype(np.int64)


def _fractions(count: int) -> Doubles:
    """Return a number in each of `count` equal parts of 0 to 1, in step with no pattern."""
    steps = np.arange(count)
    return np.asarray((steps + (0.5 + steps * steps * _GOLDEN) % 1) / count)
