"""Segment one tile of a large image, with no region graph of the whole.

All tiles share the image's calibration, its grid of seeds, and the cost up to which regions are
merged. So two tiles that overlap find the same superpixels there, except near their own edges. The
count is only about that which the size implies.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._core.merging import MergeCost, merge_up_to
from .._core.probes import spread_out
from .._core.seeds import SeedGrid
from .._tiling.grid import TileGrid
from .._tiling.runner import InputArrays, OverlappingTile, Runner
from .._tiling.thread_runner import ThreadRunner
from .._utils.boxes import corners, extents, relative
from .._utils.progress import Report, Stages, no_progress
from .._utils.types import Box, Doubles, Ints, Shape
from ..io import Image
from .labelled import LabelledImage
from .pipeline import DownsampledImage, Pipeline
from .request import Request
from .steps.image_statistics import ImageStatistics
from .steps.labellers import PixelLabeller
from .steps.regions import Regions

#: The patches on which the threshold is found: how many, and about how many superpixels each has.
_PATCHES, _PATCH_SUPERPIXELS = 32, 256


@dataclass(frozen=True)
class LocalSegmenter:
    """Segments any tile of an image alone. It goes to other processes, and so holds no pixels."""

    request: Request
    stats: ImageStatistics
    image_fields: dict[str, Any]  # of the frame's `Image`
    record: dict[str, Any]  # the settings that a result carries
    workers: int | None = 1
    #: Merges that cost less than this are made; with smallest-first peeling it is a size.
    threshold: float = 0

    def fitted(self, runner: Runner, report: Report) -> "LocalSegmenter":
        """Return a copy whose threshold gives sample patches superpixels of `request.size`."""
        segmenter = replace(self, stats=self.stats._replace(tiles=[]))
        ends = np.cumsum([0, *self.stats.tiles])
        # Patches lie around valid pixels that are spread evenly over all of them.
        ranks = spread_out(1 << 20, _PATCHES) / (1 << 20) * ends[-1]
        owners = np.searchsorted(ends, ranks, "right") - 1
        shares, chosen = (ranks - ends[owners]) / np.diff(ends)[owners], np.unique(owners)
        jobs = {owner: (segmenter, shares[owners == owner]) for owner in chosen.tolist()}
        results = runner.collect(_patches, jobs, (0, 0, 0), report)
        patches = [patch for result in results for patch in result]
        costs = np.sort(np.concatenate([[0.0], *(costs for costs, _ in patches)]))
        merges = round(sum(surplus for _, surplus in patches))
        threshold = costs[np.isfinite(costs)][: merges + 2][-1] if merges > 0 else 0
        return replace(segmenter, threshold=float(threshold))

    def segment(self, tile: OverlappingTile) -> LabelledImage | None:
        """Segment a tile with its halo, or return None if no pixel of its core is valid."""
        if tile.valid is not None and not tile.valid[tile.core].any():
            return None
        labels = _LocalPipeline(self, tile, tile.box).labels(self.threshold)
        z, c = (slice(None) if axis in self.image_fields["axes"] else 0 for axis in "ZC")
        image = Image(tile.data.pixels[z, ..., c], **self.image_fields)
        return LabelledImage(image, labels[z], self.record, self.workers)


def _patches(
    job: tuple[LocalSegmenter, Doubles], tile: OverlappingTile
) -> list[tuple[Doubles, float]]:
    """Return `_LocalPipeline.merge_costs` for a patch around each of some valid pixels of a tile.

    The job gives those pixels as fractions of the way through all the tile's valid pixels.
    """
    (segmenter, shares), shape = job, extents(tile.box)
    valid = np.arange(math.prod(shape)) if tile.valid is None else np.flatnonzero(tile.valid)
    flat = valid[(shares * len(valid)).astype(int)] if len(valid) else valid
    request, dimensions = segmenter.request, max(sum(n > 1 for n in shape), 1)
    side = (request.size or 1) * _PATCH_SUPERPIXELS ** (1 / dimensions)
    sides = np.minimum(np.ceil(np.divide(side, request.spacing)).astype(int), shape)
    starts = np.clip(np.transpose(np.unravel_index(flat, shape)) - sides // 2, 0, shape - sides)
    starts += corners(tile.box)[0]
    boxes = (tuple(map(slice, start.tolist(), (start + sides).tolist())) for start in starts)
    return [_LocalPipeline(segmenter, tile, box).merge_costs() for box in boxes]


class _LocalPipeline(Pipeline):
    """The whole image's pipeline, with its seeds and costs, run on one box within a tile."""

    def __init__(self, shared: LocalSegmenter, tile: OverlappingTile, box: Box):
        self._origin: Shape = 0, 0, 0
        inside = relative(box, tile.box)
        pixels, valid = tile.data.pixels[inside], None if tile.valid is None else tile.valid[inside]
        validity = replace(tile.validity, foreground=None)  # `valid` has left the rest out already
        source = InputArrays(pixels, valid)
        runner = ThreadRunner(source, _tiles_of(pixels), shared.workers, validity)
        super().__init__(runner, shared.request, shared.stats, Stages(no_progress))
        # Bins and parities must fall as in the whole image, so invalid pixels are put before.
        bins = np.multiply(self.factors, self._seed_grid(self.seeds).factors)
        before = corners(box)[0] % np.lcm(bins, 2)
        self._origin = tuple(((corners(box)[0] - before) // self.factors).tolist())
        if (shading := self.calibration.shading) is not None:
            shading = shading._replace(origin=tuple((corners(box)[0] - before).tolist()))
            self.calibration = replace(self.calibration, shading=shading)
        self._own = tuple(slice(n, None) for n in before.tolist())
        if before.any():
            widths = [(n, 0) for n in before]
            valid = np.pad(np.ones(extents(box), bool) if valid is None else valid, widths)
            zeros = np.ma.zeros if np.ma.isMaskedArray(pixels) else np.zeros
            padded = zeros((*valid.shape, pixels.shape[3]), pixels.dtype)
            padded[self._own] = pixels
            runner.source, runner.grid = InputArrays(padded, valid), _tiles_of(padded)

    def merge_costs(self) -> tuple[Doubles, float]:
        """Return the cost of each merge, and how many it takes to reach the size that is wanted."""
        regions, cost, _ = self._unmerged()
        graph, islands = regions.graph, regions.islands()[1]
        costs = graph.sizes if cost is None else merge_up_to(graph, math.inf, cost)[1]
        pixels = graph.sizes.sum() * (1 if self.from_pixels else math.prod(self.factors))
        return costs.astype(float), regions.count - max(pixels * self.count / self.valid, islands)

    def labels(self, threshold: float) -> Ints:
        """Return the labels of the box, after the merges that cost less than `threshold`."""
        regions, cost, downsampled = self._unmerged()
        if cost is None:
            regions = self._peeled(regions, int((regions.graph.sizes >= threshold).sum()), None)
        else:
            regions = regions.merged(merge_up_to(regions.graph, threshold, cost)[0])
        if downsampled and self.method.sweeps:
            regions = self._refined(regions, downsampled.fine, self.seeds)
        return np.ascontiguousarray(regions.labels()[self._own])

    def _unmerged(self) -> tuple[Regions, MergeCost | None, DownsampledImage | None]:
        """Return the regions before peeling, their merge cost, and the image that was clustered."""
        if self.from_pixels:
            return self._labelled_by(PixelLabeller(self.shape), None), self.cost, None
        downsampled = self._downsampled()
        return self._clustered(downsampled, self.seeds, self.count), downsampled.cost, downsampled

    def _seed_grid(self, seeds: float) -> SeedGrid:
        return replace(super()._seed_grid(seeds), origin=self._origin)

    def _cost_in_tiles(self, cost: MergeCost | None) -> None:
        return None


def _tiles_of(pixels: Any) -> TileGrid:
    return TileGrid.make(pixels.shape[:3], pixels.shape[3], None)
