"""The steps in order: calibrate, fit, assign, stitch and peel."""

import math
from collections.abc import Sequence

from .._errors import NoValidPixelError, TooFewPixelsError, TooFewRegionsError, TooManyIslandsError
from ..core.merging import Cost, merge_cheapest
from ..core.onion import more_seeds, peel
from ..core.recipe import denoising_recipe, plain_recipe
from ..core.seeds import Grid, cell_count, cell_width
from .cutting import Cut
from .fitting import fit_centres
from .labellers import Given, Labeller, Pixels
from .progress import Progress
from .regions import Regions
from .request import Request
from .runner import Runner
from .stitching import stitch
from .survey import survey

#: A piece under this share of a seed's cell is a speck.
_SPECK_SHARE = 1 / 8
#: The same for a method that counts on merging by cost to clear up its pieces, if that is skipped.
_UNMERGED_SPECK_SHARE = 1 / 3


class Pipeline:
    """One call on one image. Making it runs the first pass, the calibration."""

    def __init__(self, runner: Runner, request: Request, progress: Progress) -> None:
        self.runner, self.request, self.progress = runner, request, progress
        self.shape = shape = runner.plan.shape
        tick = progress.stage("calibrating", 0.05)
        calibration, self.valid, self.left_out = survey(runner, request, tick)
        self.coverage = self.valid / math.prod(shape)
        self.count = request.count or max(
            round(cell_count(shape, request.spacing, request.size or 1) * self.coverage), 1
        )
        self._check_pixels(self.valid)
        self.width = cell_width(shape, request.spacing, self.count / self.coverage)
        self.by_cost = request.exact and request.method.peeling == "cheapest"
        self.cost = Cost.at(request.method.compactness, self.width)
        self.recipe = (
            denoising_recipe(calibration, shape, request.spacing, self.width)
            if request.method.denoise
            else plain_recipe(calibration)
        )

    def segment(self) -> Regions:
        """Fuzzy SLIC, with Onion Peeling if the count is to be exact."""
        method, exact = self.request.method, self.request.exact
        seeds = self.count * method.oversampling if exact else self.count
        unmerged = not exact and method.peeling == "cheapest"
        share = _UNMERGED_SPECK_SHARE if unmerged else _SPECK_SHARE
        while not exact or seeds < self.valid / 2:
            grid = Grid.lay(
                self.shape, self.request.spacing, seeds / self.coverage, method.coarse_fit
            )
            tick = self.progress.stage("fitting", 0.4)
            clusters = fit_centres(self.runner, self.recipe, grid, method, tick)
            regions = self._regions(clusters, share * self.valid / seeds)
            if not exact:
                return regions
            if regions.count >= self.count:
                return self._peeled(regions, self.by_cost)
            seeds = more_seeds(seeds, self.count, regions.count, method.amplification)
        # Superpixels of a pixel or two cannot be clustered. Single pixels have no smallest.
        regions = self._regions([Pixels(self.shape)] * len(self.runner.plan.boxes), 0)
        return self._peeled(regions, by_cost=True)

    def peel_given(self) -> Regions:
        """Peel the labels that came with the source."""
        regions = self._regions([Given()] * len(self.runner.plan.boxes), 0)
        if regions.count < self.count:
            raise TooFewRegionsError(regions.count, self.count)
        return self._peeled(regions, self.by_cost)

    def _regions(self, labellers: Sequence[Labeller], speck_size: float) -> Regions:
        shared = self.recipe, self.shape, self.request.spacing, speck_size
        cuts = [Cut(each, *shared, self.cost if self.by_cost else None) for each in labellers]
        tick = self.progress.stage("assigning", 0.75)
        regions = Regions(self.runner, *stitch(self.runner, cuts, self.count, tick), self.left_out)
        regions = regions.without_specks(speck_size).without_islands(self.request.min_island)
        pixels = int(regions.graph.sizes.sum())
        if not pixels:
            raise NoValidPixelError(min_island=True)
        islands = regions.islands()[1] if self.coverage < 1 else 1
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

    def _peeled(self, regions: Regions, by_cost: bool) -> Regions:
        tick = self.progress.stage("peeling", 0.8)
        if by_cost:
            return regions.merged(merge_cheapest(regions.graph, self.count, self.cost, tick))
        pull = (self.request.method.compactness / self.width) ** 2
        return regions.merged(peel(regions.graph, self.count, regions.islands()[0], pull))
