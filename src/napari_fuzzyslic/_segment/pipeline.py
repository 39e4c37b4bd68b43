"""The steps in order: calibrate, reduce, fit, assign, stitch, peel and settle."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from .._core.merging import MergeCost, merge_cheapest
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
_WHOLE = 1, 1, 1


class DownsampledImage(NamedTuple):
    """The image that is clustered."""

    runner: Runner
    preprocessing: Preprocessing
    fine: Preprocessing  # for settling its regions on the source
    cost: MergeCost | None  # of merging its regions; None if the smallest are peeled instead


class Pipeline:
    """One call on one calibrated image."""

    def __init__(
        self, runner: Runner, request: Request, found: ImageStatistics, stages: Stages
    ) -> None:
        self.runner, self.request, self.stages = runner, request, stages
        self.method, self.spacing = request.method, request.spacing
        self.shape, self.calibration, self.valid = found.shape, found.calibration, found.valid
        self.by_cost = request.exact and request.method.peeling == "cheapest"
        self.coverage = self.valid / math.prod(self.shape)
        self.count: int = request.count or max(
            round(cell_count(self.shape, self.spacing, request.size or 1) * self.coverage), 1
        )
        self._check_pixels(self.valid)
        self.width = cell_width(self.shape, self.spacing, self.count / self.coverage)
        self.cost = MergeCost.at(self.method.compactness, self.width)
        self.seeds = self.count * self.method.oversampling if request.exact else self.count
        factors = working_factors(self.shape, self.spacing, self.seeds / self.coverage)
        #: The sides of the blocks whose means are clustered.
        self.factors = factors if self.method.sweeps else _WHOLE
        #: Superpixels of a pixel or two cannot be clustered, and are merged from single pixels.
        self.from_pixels = request.exact and self.seeds >= self.valid / 2

    def segment(self) -> Regions:
        """Fuzzy SLIC, with Onion Peeling if the count is to be exact."""
        with finishing(self.runner):
            regions = None if self.from_pixels else self._from_clusters()
            if regions is None:  # single pixels have no smallest, so they are merged by cost
                regions = self._checked(self._of_source(PixelLabeller(self.shape), self.cost))
                regions = self._peeled(regions, self.count, self.cost)
            return self._counted(regions)

    def peel_given(self, least_share: float = 0) -> Regions:
        """Peel the labels that came with the source.

        A stray piece of a label is no region if it is under `least_share` of a superpixel.
        """
        cost = self.cost if self.by_cost else None
        with finishing(self.runner):
            regions = self._checked(self._of_source(GivenLabeller(), None if least_share else cost))
            regions = regions.without_fragments(least_share * self.valid / self.count)
            if regions.count < self.count:
                raise TooFewRegionsError(regions.count, self.count)
            return self._counted(self._peeled(regions, self.count, cost))

    def _counted(self, regions: Regions) -> Regions:
        """Raise rather than return another count than the exact one that was asked for."""
        if self.request.exact and regions.count != self.count:
            raise RuntimeError(
                f"{regions.count} superpixels came out where {self.count} were wanted, which is a "
                "fault in napari-fuzzyslic; please report it, and meanwhile try another tile_shape"
            )
        return regions

    def _from_clusters(self) -> Regions | None:
        """Cluster with more and more seeds until there are enough regions; None if that fails."""
        method, exact, seeds = self.method, self.request.exact, self.seeds
        reduced, block = self._reduced(), math.prod(self.factors)
        cost = reduced.cost
        spare = 0  # regions to make beyond the count, for those that `min_island` will take
        while not exact or seeds < self.valid / block / 2:
            wanted = self.count + spare
            regions = self._clustered(reduced, seeds, wanted)
            found = regions.count
            if found >= wanted or not exact or not method.sweeps:
                if method.sweeps:
                    regions = self._peeled(regions, wanted, cost) if exact else regions
                    regions = self._refined(regions, reduced.fine, seeds)
                regions = self._checked(regions)
                if not exact:
                    return regions
                if regions.count >= self.count:
                    last_cost = self.cost if cost and block > 1 else cost  # sizes are in pixels now
                    return self._peeled(regions, self.count, last_cost)
                spare += 2 * (self.count - regions.count) if method.sweeps else 0
            seeds = more_seeds(seeds, wanted, found, method.amplification)
        return None

    def _stages(self, factors: Shape) -> PreprocessingStages:
        if not self.method.denoise:
            return plain_stages(self.calibration)
        return denoising_stages(self.calibration, self.shape, self.spacing, self.width, factors)

    def _reduced(self) -> DownsampledImage:
        scaling, coarse, fine = self._stages(self.factors)
        report, block = self.stages.start("reducing", 0.1), math.prod(self.factors)
        runner, preprocessing = downsample(self.runner, scaling, coarse, self.factors, report)
        if block > 1:
            self.runner.start_filtering(fine)
        evenness = tuning_for(self.calibration).evenness * self.count * block / self.valid
        cost = self.cost._replace(evenness=evenness) if self.by_cost else None
        return DownsampledImage(runner, preprocessing, fine, cost)

    def _seed_grid(self, seeds: float) -> SeedGrid:
        """The seeds of the reduced image."""
        shape = tuple(-(-n // f) for n, f in zip(self.shape, self.factors, strict=True))
        spacing = tuple(s * f for s, f in zip(self.spacing, self.factors, strict=True))
        staggered = self.method.sweeps > 0
        return SeedGrid.lay(
            shape, spacing, seeds / self.coverage, self.method.coarse_fit, staggered
        )

    def _for_tiles(self, cost: MergeCost | None) -> MergeCost | None:
        """The cost by which tiles may make the merges that peeling is sure to make, if any.

        They can tell which those are only if no region is left out before peeling.
        """
        return None if self.request.min_island > 1 and self.coverage < 1 else cost

    def _speck_size(self, seeds: float) -> float:
        unmerged = not self.request.exact and self.method.peeling == "cheapest"
        return (_UNMERGED_SPECK_SHARE if unmerged else _SPECK_SHARE) * self.valid / seeds

    def _clustered(self, reduced: DownsampledImage, seeds: float, wanted: int) -> Regions:
        """The regions of the reduced image: its clusters, each made connected."""
        (runner, preprocessing, _, cost), method, seed_grid = (
            reduced,
            self.method,
            self._seed_grid(seeds),
        )
        grid, block, settling = runner.grid, math.prod(self.factors), method.sweeps > 0
        report = self.stages.start("fitting", 0.2 if settling else 0.4)
        labellers: Sequence[SeedLabeller | Clusters] = [SeedLabeller(seed_grid, method)] * len(
            grid.boxes
        )
        if not settling or seed_grid.factors != _WHOLE:
            labellers = fit_centres(runner, preprocessing, seed_grid, method, report)
        specks, cost, spacing = (
            self._speck_size(seeds) / block,
            self._for_tiles(cost),
            seed_grid.spacing,
        )
        cuts = [
            LabellingJob(e, preprocessing, grid.shape, spacing, specks, cost, runner.lazy)
            for e in labellers
        ]
        report = self.stages.start("assigning", 0.3 if settling else 0.75)
        tiles, runs = runner.keep(label_tile, cuts, cuts[0].halo, report, persistent=not settling)
        found = (tile.clusters or each for each, tile in zip(labellers, tiles, strict=True))
        clusters = [each for each in found if isinstance(each, Clusters)]
        fit = FittedClusters(clusters, grid, self.factors, replace(preprocessing, prescaled=False))
        stitched = stitch(grid, tiles, runs, spacing, wanted, report)
        regions = Regions(self.runner, *stitched, spacing, fit)
        return regions.without_specks(specks).without_islands(self.request.min_island / block)

    def _refined(self, coarse: Regions, preprocessing: Preprocessing, seeds: float) -> Regions:
        """The same at full resolution, where a mask may cut a region in two."""
        report, grid = self.stages.start("settling", 0.9), self.runner.grid
        rule = boundary_cost(self.method, self.calibration, self.shape, self.spacing, self.width)
        how = Refinement(
            self.factors, rule, preprocessing, grid.shape, self.spacing, self.runner.lazy
        )
        tiles, runs = refine_tiles(coarse, how, report)
        stitched = stitch(grid, tiles, runs, self.spacing, self.count, report)
        assert coarse.fit is not None
        pieces = coarse.mosaic._replace(runs=()), coarse.lookup
        fit = coarse.fit._replace(preprocessing=how.preprocessing, before_refining=pieces)
        regions = Regions(self.runner, *stitched, self.spacing, fit)
        return regions if self.request.exact else regions.without_fragments(self._speck_size(seeds))

    def _of_source(self, labeller: Labeller, cost: MergeCost | None) -> Regions:
        runner, report = self.runner, self.stages.start("assigning", 0.75)
        grid, preprocessing, cost = runner.grid, self._stages(_WHOLE).coarse, self._for_tiles(cost)
        cut = LabellingJob(labeller, preprocessing, grid.shape, self.spacing, 0, cost, runner.lazy)
        tiles, runs = runner.keep(
            label_tile, [cut] * len(grid.boxes), cut.halo, report, persistent=True
        )
        stitched = stitch(grid, tiles, runs, self.spacing, self.count, report)
        return Regions(runner, *stitched, self.spacing, None)

    def _checked(self, regions: Regions) -> Regions:
        """Without small islands, and sure that the count can be met."""
        regions = regions.without_islands(self.request.min_island)
        pixels = int(regions.graph.sizes.sum())
        if not pixels:
            raise NoValidPixelError(min_island=True)
        islands = regions.islands()[1] if pixels < math.prod(self.shape) else 1
        if self.request.count is None:  # a size is a wish, not a promise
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
        """Cheapest merge first or, with no cost, smallest region first."""
        report = self.stages.start("peeling", 0.1 if self.method.sweeps else 0.8)
        if regions.count <= count:
            return regions
        if cost is not None:
            return regions.merged(merge_cheapest(regions.graph, count, cost, report))
        pull = (self.method.compactness / self.width) ** 2
        return regions.merged(peel(regions.graph, count, regions.islands()[0], pull))
