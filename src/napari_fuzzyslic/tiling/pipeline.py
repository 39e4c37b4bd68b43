"""The steps in order: calibrate, reduce, fit, assign, stitch, peel and settle."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from .._errors import NoValidPixelError, TooFewPixelsError, TooFewRegionsError, TooManyIslandsError
from ..core.arrays import Shape
from ..core.jit import check_compiler
from ..core.merging import Cost, merge_cheapest
from ..core.onion import more_seeds, peel
from ..core.recipe import (
    Recipe,
    Recipes,
    denoising_recipes,
    plain_recipes,
    settling_rule,
    tuning_for,
)
from ..core.seeds import Grid, cell_count, cell_width, working_factors
from .canvas import HALO, Canvas
from .cutting import Cut, cut_tile
from .drawing import Fit
from .fitting import fit_centres
from .labellers import Clusters, Given, Labeller, Pixels, Seeds
from .progress import Progress
from .regions import Regions
from .request import Request
from .runner import Runner
from .settling import Settled, halo_of, settle_tiles
from .stitching import stitch
from .survey import survey

#: A piece under this share of a seed's cell is a speck.
_SPECK_SHARE = 1 / 8
#: The same for a method that counts on merging by cost to clear up its pieces, if that is skipped.
_UNMERGED_SPECK_SHARE = 1 / 3
_WHOLE = 1, 1, 1


class Pipeline:
    """One call on one image. Making it runs the first pass, the calibration."""

    def __init__(self, runner: Runner, request: Request, progress: Progress) -> None:
        check_compiler()
        self.runner, self.request, self.progress = runner, request, progress
        self.shape, self.method, self.spacing = runner.plan.shape, request.method, request.spacing
        self.by_cost = request.exact and request.method.peeling == "cheapest"
        with self._leaving_nothing():
            if runner.source.labels is None:
                runner.foresee((HALO,) * 3)
            tick = progress.stage("calibrating", 0.05)
            self.calibration, self.valid, self.left_out = survey(runner, request, tick)
            self.coverage = self.valid / math.prod(self.shape)
            self.count: int = request.count or max(
                round(cell_count(self.shape, self.spacing, request.size or 1) * self.coverage), 1
            )
            self._check_pixels(self.valid)
        self.width = cell_width(self.shape, self.spacing, self.count / self.coverage)
        self.cost = Cost.at(self.method.compactness, self.width)

    def segment(self) -> Regions:
        """Fuzzy SLIC, with Onion Peeling if the count is to be exact."""
        with self._leaving_nothing():
            # Superpixels of a pixel or two cannot be clustered. Single pixels have no smallest.
            regions = self._from_clusters() or self._peeled(
                self._of_source(Pixels(self.shape), self.cost), self.count, self.cost
            )
            return self._finished(regions)

    def peel_given(self, least_share: float = 0) -> Regions:
        """Peel the labels that came with the source.

        A stray piece of a label is no region if it is under `least_share` of a superpixel.
        """
        cost = self.cost if self.by_cost else None
        with self._leaving_nothing():
            regions = self._of_source(Given(), None if least_share else cost)
            regions = regions.without_fragments(least_share * self.valid / self.count)
            if regions.count < self.count:
                raise TooFewRegionsError(regions.count, self.count)
            return self._finished(self._peeled(regions, self.count, cost))

    def _finished(self, regions: Regions) -> Regions:
        """Check an exact count, and drop what the passes kept for each other."""
        if self.request.exact and regions.count != self.count:
            raise RuntimeError(
                f"{regions.count} superpixels came out where {self.count} were wanted, which is a "
                "fault in napari-fuzzyslic; please report it, and meanwhile try another tile_shape"
            )
        self.runner.finish(failed=False)
        return regions

    @contextmanager
    def _leaving_nothing(self) -> Iterator[None]:
        try:
            yield
        except BaseException:
            self.runner.finish(failed=True)
            raise

    def _from_clusters(self) -> Regions | None:
        """Cluster with more and more seeds until there are enough regions; None if that fails."""
        method, exact = self.method, self.request.exact
        seeds = self.count * method.oversampling if exact else self.count
        if exact and seeds >= self.valid / 2:
            return None
        factors = working_factors(self.shape, self.spacing, seeds / self.coverage)
        factors = factors if method.sweeps else _WHOLE
        recipes, block = self._recipes(factors), math.prod(factors)
        rule = settling_rule(method, self.calibration, self.shape, self.spacing, self.width)
        last = self._cut(Settled(factors, rule), recipes.fine, 0, None)
        self.runner.foresee(halo_of(last) if method.sweeps else (0, 0, 0))
        canvas = Canvas(self.runner, recipes.scaling, factors, self.progress.stage("reducing", 0.1))
        if block > 1:
            self.runner.anticipate(recipes.fine)
        evenness = tuning_for(self.calibration).evenness * self.count * block / self.valid
        cost = self.cost._replace(evenness=evenness) if self.by_cost else None
        spare = 0  # regions to make beyond the count, for those that `min_island` will take
        while not exact or seeds < self.valid / block / 2:
            wanted = self.count + spare
            regions = self._clustered(canvas, recipes.coarse, seeds, wanted, cost)
            found = regions.count
            if found >= wanted or not exact or not method.sweeps:
                if method.sweeps:
                    coarse = self._peeled(regions, wanted, cost) if exact else regions
                    regions = self._settled(coarse, factors, last, seeds)
                regions = self._checked(regions)
                if not exact:
                    return regions
                if regions.count >= self.count:
                    last_cost = self.cost if cost and block > 1 else cost  # sizes are in pixels now
                    return self._peeled(regions, self.count, last_cost)
                spare += 2 * (self.count - regions.count) if method.sweeps else 0
            seeds = more_seeds(seeds, wanted, found, method.amplification)
        return None

    def _recipes(self, factors: Shape) -> Recipes:
        if not self.method.denoise:
            return plain_recipes(self.calibration)
        return denoising_recipes(self.calibration, self.shape, self.spacing, self.width, factors)

    def _cut(self, labeller: Labeller, recipe: Recipe, specks: float, cost: Cost | None) -> Cut:
        # A tile can tell which merges peeling will make only if all regions stay until then.
        if self.request.min_island > 1 and self.coverage < 1:
            cost = None
        return Cut(labeller, recipe, self.shape, self.spacing, specks, cost, self.runner.lazy)

    def _speck_size(self, seeds: float) -> float:
        unmerged = not self.request.exact and self.method.peeling == "cheapest"
        return (_UNMERGED_SPECK_SHARE if unmerged else _SPECK_SHARE) * self.valid / seeds

    def _clustered(
        self, canvas: Canvas, recipe: Recipe, seeds: float, wanted: int, cost: Cost | None
    ) -> Regions:
        """The regions of the canvas: its clusters, each made connected."""
        method, plan, block = self.method, canvas.plan, math.prod(canvas.factors)
        spacing = tuple(s * f for s, f in zip(self.spacing, canvas.factors, strict=True))
        settling = method.sweeps > 0
        grid = Grid.lay(plan.shape, spacing, seeds / self.coverage, method.coarse_fit, settling)
        tick = self.progress.stage("fitting", 0.2 if settling else 0.4)
        labellers: Sequence[Seeds | Clusters] = [Seeds(grid, method)] * len(plan.boxes)
        if not settling or grid.factors != _WHOLE:
            labellers = fit_centres(canvas, recipe, grid, method, tick)
        specks = self._speck_size(seeds) / block
        cut = replace(
            self._cut(labellers[0], recipe, specks, cost), shape=plan.shape, spacing=spacing
        )
        cuts = [replace(cut, labeller=each) for each in labellers]
        tick = self.progress.stage("assigning", 0.3 if settling else 0.75)
        tiles, runs = canvas.keep(cut_tile, cuts, cut.halo, tick, lasting=not settling)
        clusters = [tile.clusters or each for each, tile in zip(labellers, tiles, strict=True)]
        fit = Fit(
            [each for each in clusters if isinstance(each, Clusters)], plan, canvas.factors, recipe
        )
        regions = Regions(
            self.runner, *stitch(plan, tiles, runs, spacing, wanted, tick), spacing, fit
        )
        return regions.without_specks(specks).without_islands(self.request.min_island / block)

    def _settled(self, coarse: Regions, factors: Shape, cut: Cut, seeds: float) -> Regions:
        """The same at full resolution, where a mask may cut a region in two."""
        tick = self.progress.stage("settling", 0.9)
        tiles, runs = settle_tiles(coarse, factors, cut, tick)
        stitched = stitch(self.runner.plan, tiles, runs, self.spacing, self.count, tick)
        assert coarse.fit is not None
        pieces = coarse.mosaic._replace(runs=()), coarse.lookup
        fit = coarse.fit._replace(recipe=cut.recipe, before_settling=pieces)
        regions = Regions(self.runner, *stitched, self.spacing, fit)
        return regions if self.request.exact else regions.without_fragments(self._speck_size(seeds))

    def _of_source(self, labeller: Labeller, cost: Cost | None) -> Regions:
        plan, tick = self.runner.plan, self.progress.stage("assigning", 0.75)
        cuts = [self._cut(labeller, self._recipes(_WHOLE).coarse, 0, cost)] * len(plan.boxes)
        tiles, runs = self.runner.keep(cut_tile, cuts, cuts[0].halo, tick, lasting=True)
        stitched = stitch(plan, tiles, runs, self.spacing, self.count, tick)
        return self._checked(Regions(self.runner, *stitched, self.spacing, None))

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

    def _peeled(self, regions: Regions, count: int, cost: Cost | None) -> Regions:
        """Cheapest merge first or, with no cost, smallest region first."""
        tick = self.progress.stage("peeling", 0.1 if self.method.sweeps else 0.8)
        if regions.count <= count:
            return regions
        if cost is not None:
            return regions.merged(merge_cheapest(regions.graph, count, cost, tick))
        pull = (self.method.compactness / self.width) ** 2
        return regions.merged(peel(regions.graph, count, regions.islands()[0], pull))
