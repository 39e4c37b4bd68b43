"""Run the steps that turn a calibrated image into regions.

In order: downsample, fit centres, label the tiles, stitch them, peel, and refine the boundaries.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from .._core.merging import MergeCost, merge_cheapest
from .._core.method import Method
from .._core.onion import more_seeds, peel
from .._core.preprocessing import (
    Preprocessing,
    PreprocessingStages,
    boundary_cost,
    denoising_stages,
    plain_stages,
    tuning_for,
)
from .._core.seeds import SeedGrid, cell_count, cell_width, working_factors
from .._tiling.runner import Runner, finishing
from .._utils.errors import (
    NoValidPixelError,
    TooFewPixelsError,
    TooFewRegionsError,
    TooManyIslandsError,
)
from .._utils.progress import Stages
from .._utils.types import Shape
from .request import Request
from .steps.downsampling import downsample
from .steps.drawing import FittedClusters
from .steps.fitting import fit_centres
from .steps.image_statistics import ImageStatistics
from .steps.labellers import Clusters, GivenLabeller, Labeller, PixelLabeller, SeedLabeller
from .steps.labelling import LabellingJob, label_tile
from .steps.refinement import Refinement, refine_tiles
from .steps.regions import Regions
from .steps.stitching import stitch

#: A piece under this share of a seed's cell is a speck.
_SPECK_SHARE = 1 / 8
#: The same for a method that counts on merging by cost to clear up its pieces, if that is skipped.
_UNMERGED_SPECK_SHARE = 1 / 3
_NO_DOWNSAMPLING = 1, 1, 1
#: Superpixels under so many pixels wide leave their centres and borders little room to move.
_NARROW = 9
#: Under so many pixels wide in 2-D, fewer spare seeds find borders as well, down to half as many.
_CROWDED = 7


class DownsampledImage(NamedTuple):
    """The image of bin means that is clustered, with how to filter it and merge its regions."""

    runner: Runner
    preprocessing: Preprocessing
    fine: Preprocessing  # for refining its regions on the source
    cost: MergeCost | None  # of merging its regions; None if the smallest are peeled instead


class Pipeline:
    """The steps of one segmentation of one calibrated image, and the quantities that they share."""

    def __init__(
        self, runner: Runner, request: Request, stats: ImageStatistics, stages: Stages
    ) -> None:
        self.runner, self.request, self.stages = runner, request, stages
        self.method, self.spacing = request.method, request.spacing
        self.shape, self.calibration, self.valid = stats.shape, stats.calibration, stats.valid
        self.by_cost = request.exact and request.method.peeling == "cheapest"
        self.coverage = self.valid / math.prod(self.shape)
        self.count: int = request.count or max(
            round(cell_count(self.shape, self.spacing, request.size or 1) * self.coverage), 1
        )
        self._check_pixels(self.valid)
        self.width = cell_width(self.shape, self.spacing, self.count / self.coverage)
        finest = min((s for s, n in zip(self.spacing, self.shape, strict=True) if n > 1), default=1)
        if self.method.sweeps and self.width < _NARROW * finest:
            flat = min(self.shape) == 1
            self.method = _with_less_work(self.method, self.width / finest if flat else _CROWDED)
        self.cost = MergeCost.at(self.method.compactness, self.width)
        self.seeds = self.count * self.method.oversampling if request.exact else self.count
        factors = working_factors(self.shape, self.spacing, self.seeds / self.coverage)
        #: The sides of the bins whose means are clustered.
        self.factors = factors if self.method.sweeps else _NO_DOWNSAMPLING
        #: Superpixels of a pixel or two cannot be clustered, and are merged from single pixels.
        self.from_pixels = request.exact and self.seeds >= self.valid / 2

    def segment(self) -> Regions:
        """Run Fuzzy SLIC, and then Onion Peeling if the count is to be exact."""
        with finishing(self.runner):
            regions = None if self.from_pixels else self._from_clusters()
            if regions is None:  # all pixels are the same size, so they are merged by cost
                regions = self._labelled_by(PixelLabeller(self.shape), self.cost)
                regions = self._without_small_islands(regions)
                regions = self._peeled(regions, self.count, self.cost)
            return self._with_count_checked(regions)

    def peel_given(self, fragment_share: float = 0) -> Regions:
        """Peel the labels that came with the source.

        A stray piece of a label is no region if it is under `fragment_share` of a superpixel.
        """
        cost = self.cost if self.by_cost else None
        with finishing(self.runner):
            regions = self._labelled_by(GivenLabeller(), None if fragment_share else cost)
            regions = self._without_small_islands(regions)
            regions = regions.without_fragments(fragment_share * self.valid / self.count)
            if regions.count < self.count:
                raise TooFewRegionsError(regions.count, self.count)
            return self._with_count_checked(self._peeled(regions, self.count, cost))

    def _with_count_checked(self, regions: Regions) -> Regions:
        """Return the regions, or raise if their count is not the exact one that was asked for."""
        if self.request.exact and regions.count != self.count:
            raise RuntimeError(
                f"{regions.count} superpixels came out where {self.count} were wanted, which is a "
                "fault in napari-fuzzyslic; please report it, and meanwhile try another tile_shape"
            )
        return regions

    def _from_clusters(self) -> Regions | None:
        """Cluster with more and more seeds until there are enough regions; None if that fails."""
        method, exact, seeds = self.method, self.request.exact, self.seeds
        downsampled, bin_size = self._downsampled(), math.prod(self.factors)
        cost = downsampled.cost
        spare = 0  # regions to make beyond the count, for those that `min_island` will take
        while not exact or seeds < self.valid / bin_size / 2:
            wanted = self.count + spare
            regions = self._clustered(downsampled, seeds, wanted)
            found = regions.count
            if found >= wanted or not exact or not method.sweeps:
                if method.sweeps:
                    regions = self._peeled(regions, wanted, cost) if exact else regions
                    regions = self._refined(regions, downsampled.fine, seeds)
                regions = self._without_small_islands(regions)
                if not exact:
                    return regions
                if regions.count >= self.count:  # their sizes are in pixels now, and not in bins
                    last_cost = self.cost if cost and bin_size > 1 else cost
                    return self._peeled(regions, self.count, last_cost)
                spare += 2 * (self.count - regions.count) if method.sweeps else 0
            seeds = more_seeds(seeds, wanted, found, method.amplification)
        return None

    def _preprocessing(self, factors: Shape) -> PreprocessingStages:
        """Choose the scaling and filters for an image that is to be downsampled by `factors`."""
        if not self.method.denoise:
            return plain_stages(self.calibration)
        return denoising_stages(self.calibration, self.shape, self.spacing, self.width, factors)

    def _downsampled(self) -> DownsampledImage:
        """Make the image that is clustered, and start filtering the source for refinement."""
        scaling, coarse, fine = self._preprocessing(self.factors)
        report, bin_size = self.stages.start("reducing", 0.1), math.prod(self.factors)
        runner, preprocessing = downsample(self.runner, scaling, coarse, self.factors, report)
        if bin_size > 1:
            self.runner.start_filtering(fine)
        clean, growth = tuning_for(self.calibration, self.shape).evenness
        evenness = (clean + growth * self.calibration.noise) * self.count * bin_size / self.valid
        cost = self.cost._replace(evenness=evenness) if self.by_cost else None
        return DownsampledImage(runner, preprocessing, fine, cost)

    def _seed_grid(self, seeds: float) -> SeedGrid:
        """Lay a grid on the downsampled image that puts about `seeds` seeds on valid pixels."""
        shape = tuple(-(-n // f) for n, f in zip(self.shape, self.factors, strict=True))
        spacing = tuple(s * f for s, f in zip(self.spacing, self.factors, strict=True))
        method, staggered = self.method, self.method.sweeps > 0
        return SeedGrid.for_count(
            shape, spacing, seeds / self.coverage, method.coarse_fit, staggered
        )

    def _cost_in_tiles(self, cost: MergeCost | None) -> MergeCost | None:
        """Return `cost` if tiles may make the merges that peeling is sure to make, or else None.

        They can tell which those are only if no region is left out before peeling.
        """
        return None if self.request.min_island > 1 and self.coverage < 1 else cost

    def _speck_size(self, seeds: float) -> float:
        """Return the size, in pixels of the source, under which a piece is absorbed."""
        unmerged = not self.request.exact and self.method.peeling == "cheapest"
        return (_UNMERGED_SPECK_SHARE if unmerged else _SPECK_SHARE) * self.valid / seeds

    def _clustered(self, downsampled: DownsampledImage, seeds: float, wanted: int) -> Regions:
        """Cluster the downsampled image, and return the clusters as connected regions.

        `wanted` is the count to which they will be peeled.
        """
        runner, preprocessing, _, cost = downsampled
        method, seed_grid = self.method, self._seed_grid(seeds)
        grid, bin_size, refining = runner.grid, math.prod(self.factors), method.sweeps > 0
        report = self.stages.start("fitting", 0.2 if refining else 0.4)
        labellers: Sequence[SeedLabeller | Clusters]
        if refining and seed_grid.factors == _NO_DOWNSAMPLING:
            labellers = [SeedLabeller(seed_grid, method)] * len(grid.boxes)
        else:
            labellers = fit_centres(runner, preprocessing, seed_grid, method, report)
        specks, spacing = self._speck_size(seeds) / bin_size, seed_grid.spacing
        merging = self._cost_in_tiles(cost), runner.lazy, wanted / seeds
        jobs = [
            LabellingJob(each, preprocessing, grid.shape, spacing, specks, *merging)
            for each in labellers
        ]
        report = self.stages.start("assigning", 0.3 if refining else 0.75)
        tiles, runs = runner.keep(label_tile, jobs, jobs[0].halo, report, persistent=not refining)
        found = (tile.clusters or each for each, tile in zip(labellers, tiles, strict=True))
        clusters = [each for each in found if isinstance(each, Clusters)]
        fit = FittedClusters(clusters, grid, self.factors, replace(preprocessing, prescaled=False))
        stitched = stitch(grid, tiles, runs, spacing, wanted, report)
        regions = Regions(self.runner, *stitched, spacing, fit)
        return regions.without_specks(specks).without_islands(self.request.min_island / bin_size)

    def _refined(self, coarse: Regions, preprocessing: Preprocessing, seeds: float) -> Regions:
        """Bring regions to full resolution, where a mask may cut one in two, and refine them."""
        report, grid = self.stages.start("settling", 0.9), self.runner.grid
        rule = boundary_cost(self.method, self.calibration, self.shape, self.spacing, self.width)
        lazy = self.runner.lazy
        settings = Refinement(self.factors, rule, preprocessing, grid.shape, self.spacing, lazy)
        tiles, runs = refine_tiles(coarse, settings, report)
        stitched = stitch(grid, tiles, runs, self.spacing, self.count, report)
        assert coarse.fit is not None
        pieces = coarse.pieces._replace(runs=()), coarse.lookup
        fit = coarse.fit._replace(preprocessing=preprocessing, before_refining=pieces)
        regions = Regions(self.runner, *stitched, self.spacing, fit)
        return regions if self.request.exact else regions.without_fragments(self._speck_size(seeds))

    def _labelled_by(self, labeller: Labeller, cost: MergeCost | None) -> Regions:
        """Return the connected regions that a labeller gives the source, without clustering."""
        runner, report = self.runner, self.stages.start("assigning", 0.75)
        grid, cost = runner.grid, self._cost_in_tiles(cost)
        preprocessing = self._preprocessing(_NO_DOWNSAMPLING).coarse
        job = LabellingJob(labeller, preprocessing, grid.shape, self.spacing, 0, cost, runner.lazy)
        jobs = [job] * len(grid.boxes)
        tiles, runs = runner.keep(label_tile, jobs, job.halo, report, persistent=True)
        stitched = stitch(grid, tiles, runs, self.spacing, self.count, report)
        return Regions(runner, *stitched, self.spacing, None)

    def _without_small_islands(self, regions: Regions) -> Regions:
        """Drop the islands under `min_island`, and raise if the count can no longer be met.

        If the count came from a size, `self.count` is adjusted to the pixels and islands that
        remain.
        """
        regions = regions.without_islands(self.request.min_island)
        pixels = int(regions.graph.sizes.sum())
        if not pixels:
            raise NoValidPixelError(min_island=True)
        islands = regions.islands()[1] if pixels < math.prod(self.shape) else 1
        if self.request.count is None:  # a count that follows from a size may be adjusted
            self.count = max(min(self.count, pixels), islands, 1)
        self._check_pixels(pixels)
        if self.request.exact and islands > self.count:
            raise TooManyIslandsError(islands, self.count)
        return regions

    def _check_pixels(self, pixels: int) -> None:
        if self.count > pixels:
            left_out = pixels < self.valid and self.request.min_island > 1
            raise TooFewPixelsError(pixels, self.count, left_out)

    def _peeled(self, regions: Regions, count: int, cost: MergeCost | None) -> Regions:
        """Merge down to `count` regions: cheapest merge first or, with no cost, smallest first."""
        report = self.stages.start("peeling", 0.1 if self.method.sweeps else 0.8)
        if regions.count <= count:
            return regions
        if cost is not None:
            return regions.merged(merge_cheapest(regions.graph, count, cost, report))
        pull = (self.method.compactness / self.width) ** 2
        return regions.merged(peel(regions.graph, count, regions.islands()[0], pull))


def _with_less_work(method: Method, width: float) -> Method:
    """Cut a third of the iterations and sweeps, and spare seeds if `width` is under `_CROWDED`."""
    iterations, sweeps = (math.ceil(n * 2 / 3) for n in (method.max_iterations, method.sweeps))
    spare = (method.oversampling - 1) * min(max((width / _CROWDED) ** 2, 0.5), 1)
    return replace(method, max_iterations=iterations, sweeps=sweeps, oversampling=1 + spare)
