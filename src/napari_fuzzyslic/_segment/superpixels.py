"""`Superpixels`, the result of `segment`."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from .._core.merging import MergeCost, merge_cheapest
from .._utils.caching import cached_property
from .._utils.checks import check_number
from .._utils.progress import no_progress
from .._utils.types import Ints
from .arguments import Units
from .options import Options
from .steps.regions import Regions

if TYPE_CHECKING:
    import pandas as pd
    import scipy.sparse

    from .._measure.frames import Frame

_logger = logging.getLogger("napari_fuzzyslic")


class Superpixels:
    """Superpixels, and what can be derived from them. `segment` makes these; do not call this.

    Everything is computed on first use, and from a lazy image out of core. The image is not
    copied, so leave it unchanged while this object is in use.

    Examples
    --------
    >>> import numpy as np
    >>> from napari_fuzzyslic import segment
    >>> superpixels = segment(np.random.default_rng(0).random((60, 80)), 13)
    >>> superpixels
    <13 superpixels of 60 x 80 pixels>
    >>> superpixels.labels.shape, superpixels.confidence.shape
    ((60, 80), (60, 80))
    """

    def __init__(
        self,
        regions: Regions,
        units: Units,
        cost: MergeCost,
        options: Options,
        ancestor: "Superpixels | None" = None,
    ) -> None:
        self._regions, self._units, self._cost = regions, units, cost
        self._options, self._ancestor = options, ancestor

    def __repr__(self) -> str:
        shape = self._regions.runner.grid.shape[-len(self._units.spacing) :]
        return f"<{self.n_segments} superpixels of {' x '.join(map(str, shape))} pixels>"

    @property
    def n_segments(self) -> int:
        """The number of superpixels."""
        return self._regions.count

    @cached_property
    def labels(self) -> Any:
        """The int32 label image, as from `fuzzy_slic`."""
        return self._units.restore(self._regions.labels())

    @cached_property
    def confidence(self) -> Any:
        """Each pixel's fuzzy membership in its superpixel as float32, up to 1; 0 for label 0.

        The memberships of clusters that were merged into one superpixel add up.
        """
        return self._units.restore(self._regions.confidence())

    def features(
        self,
        channel_names: Sequence[str] | None = None,
        *,
        progress: Callable[[float, str], object] | None = None,
        measures: str | Sequence[str] = (),
        of: Any = None,
    ) -> "pd.DataFrame":
        """Measure the superpixels, in one pass over the image.

        Parameters
        ----------
        channel_names : sequence of str, optional
            One for each channel; their numbers by default.
        progress : callable, optional
            As in `fuzzy_slic`.
        measures : any of "shape", "range" and "texture"
            Further columns: outline and axes; extremes and quartiles; filter responses.
        of : array or io.Image, optional
            Another image of the same spatial shape, whose channels are measured instead.

        Returns
        -------
        pandas.DataFrame
            A row for each label, in order. The columns are ``label``; ``size`` in pixels;
            ``physical_size`` in the units of `spacing`; for each axis of z, y and x,
            ``centroid_y`` and the bounding box ``min_y`` and ``max_y`` (exclusive), in pixels;
            and for each channel ``mean_<name>`` and ``std_<name>``, in the image's own units.
            Missing values are left out. The columns of `measures` follow.

        Examples
        --------
        >>> import numpy as np
        >>> from napari_fuzzyslic import segment
        >>> superpixels = segment(np.random.default_rng(0).random((60, 80)), 13)
        >>> table = superpixels.features(["nuclei"])
        >>> len(table), int(table["size"].sum()), "mean_nuclei" in table
        (13, 4800, True)
        """
        from .._measure.table import MEASURES, tabulate

        frame = self._frame() if of is None else self._frame().with_image(of)
        if isinstance(channel_names, str):
            raise TypeError(f"channel_names is {channel_names!r}; give a list of names")
        if channel_names is not None:
            names = [str(name) for name in channel_names]
            are_measures = bool(names) and set(names) <= set(MEASURES) and not measures
            hint = f"; for further columns, give features(measures={names})" * are_measures
            if len(names) != frame.channels or len(set(names)) != frame.channels:
                remedy = f"give {frame.channels} different names{hint}"
                raise ValueError(f"channel_names is {names}; {remedy}")
            if are_measures:
                _logger.warning("%s is taken for the names of the channels%s", names, hint)
            frame = replace(frame, names=tuple(names))
        return tabulate(frame, measures, progress)

    def _frame(self) -> "Frame":
        """Return the pixels and labels as a `Frame` that can be measured."""
        from .._measure.frames import Frame

        runner = self._regions.runner
        return Frame(
            runner.source.pixels,
            self._regions.labels(),  # afresh, since the caller may have edited `labels`
            self._units.spacing,
            validity=runner.validity,
            tile=runner.grid.tile,
            workers=runner.workers,
        )

    def adjacency(self) -> "scipy.sparse.csr_array":
        """Return the borders that superpixels share, as a symmetric matrix indexed by label.

        Returns
        -------
        scipy.sparse.csr_array
            Element ``[a, b]`` is the length (in a volume, the area) of the border between labels
            a and b, in the units of `spacing`. Row and column 0 are empty.

        Examples
        --------
        >>> import numpy as np
        >>> from napari_fuzzyslic import segment
        >>> superpixels = segment(np.random.default_rng(0).random((60, 80)), 13)
        >>> superpixels.adjacency().shape
        (14, 14)
        """
        from scipy import sparse

        graph, spacing = self._regions.graph, self._units.spacing
        # The graph's borders are in relative spacing, in which an axis of one pixel is 1 thick.
        relative = self._regions.spacing
        extents = self._regions.runner.grid.shape[-len(spacing) :]
        finest = min((s for s, n in zip(spacing, extents, strict=True) if n > 1), default=1)
        borders = graph.borders.astype(float) * (math.prod(spacing) / math.prod(relative) / finest)
        half = sparse.csr_array((borders, tuple(graph.pairs.T + 1)), (self.n_segments + 1,) * 2)
        return (half + half.T).tocsr()

    def merge_to(self, n_segments: int) -> "Superpixels":
        """Merge down to exactly `n_segments`, without clustering again.

        All counts come from one order of merges, cheapest first, so they are nested: each
        superpixel of a lower count is a union of superpixels of any higher one.

        Parameters
        ----------
        n_segments : int
            At most the present number, and at least the number of islands of valid pixels.

        Returns
        -------
        Superpixels
            A new result; this one is unchanged.

        Examples
        --------
        >>> import numpy as np
        >>> from napari_fuzzyslic import segment
        >>> superpixels = segment(np.random.default_rng(0).random((60, 80)), 13)
        >>> int(superpixels.merge_to(4).labels.max())
        4
        """
        check_number("n_segments", n_segments, 1, self.n_segments, whole=True)
        root = self._ancestor or self
        islands = root.n_segments - len(root._merges)
        if n_segments < islands:
            raise ValueError(
                f"n_segments is {n_segments}, but the valid pixels form {islands} separate "
                "islands; ask for at least that many, or segment with a higher min_island"
            )
        regions = root._regions.merged(root._merges[: root.n_segments - n_segments])
        options = replace(self._options, n_segments=n_segments, size=None)
        return Superpixels(regions, self._units, self._cost, options, root)

    @cached_property
    def _merges(self) -> Ints:
        """The pairs of regions to merge, cheapest first, until each island is one region."""
        return merge_cheapest(self._regions.graph, 1, self._cost, no_progress)
