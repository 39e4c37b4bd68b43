"""Measure superpixels that were made at one pixel size on an image resampled to another.

A superpixel keeps its label, by which its strokes and its votes pass between the two grids.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping

import numpy as np
from scipy import ndimage

from .._segment.labelled import LabelledImage
from .._tiling.runner import InputArrays, OverlappingTile
from .._utils.boxes import corners
from .._utils.errors import AdviceError
from .._utils.progress import Report
from .feature_cache import FeatureCache, TileKey
from .input_spec import BLURRED, COARSEST, FINEST, Comparison
from .prediction import FrameProbabilities, TileVotes
from .resampling import nearest, resampled
from .strokes import StrokeCounts


def needs_rescaling(
    comparison: Comparison, if_coarse: str = "give the image with the largest pixels first"
) -> bool:
    """Return whether an image must be resampled, or raise if its pixels are too far off for that.

    `if_coarse` is the remedy for pixels that are much larger than wanted.
    """
    ratios = comparison.ratios()
    is_coarse = ratios[-2:].max() > BLURRED
    plausible = FINEST <= ratios.min() <= ratios.max() <= COARSEST
    if is_coarse or not (comparison.comparable and plausible):
        comparison.check_spacing(*[if_coarse] * bool(comparison.comparable and is_coarse))
    return not comparison.spaced_alike


def rescaled(cache: FeatureCache, comparison: Comparison) -> FeatureCache:
    """Return a cache of the same superpixels at the pixel size that is wanted."""
    image = resampled(cache.image, ratios := comparison.ratios())
    labels = nearest(cache.labels, image.label_shape)
    other = FeatureCache(LabelledImage(image, labels, cache.settings), cache.workers)
    other.frame_cells, other.first_slice = cache.frame_cells, round(cache.first_slice * ratios[0])
    return other


def moved_strokes(
    strokes: Mapping[TileKey, StrokeCounts], cache: FeatureCache, other: FeatureCache
) -> dict[TileKey, StrokeCounts]:
    """Give each tile of the `rescaled` cache the strokes of the tiles of `cache` that it meets."""
    ours, theirs = (np.array([*map(corners, each.grid.boxes)]) for each in (cache, other))
    scale = theirs.max((0, 1)) / ours.max((0, 1))
    parts = defaultdict[TileKey, list[StrokeCounts]](list)
    for (frame, tile), counts in strokes.items():
        start, stop = ours[tile] * scale
        for at in np.flatnonzero(((theirs[:, 0] < stop) & (theirs[:, 1] > start)).all(1)):
            slices = (counts.slices * scale[0]).astype(np.int64)
            parts[frame, int(at)].append(counts._replace(slices=slices))
    return {key: _joined(each) for key, each in parts.items()}


def _joined(parts: list[StrokeCounts]) -> StrokeCounts:
    labels, classes, pixels, slices = (np.concatenate([p[n] for p in parts]) for n in range(4))
    return StrokeCounts(labels, classes, pixels, slices, Counter())


def moved_votes(
    frames: list[FrameProbabilities], cache: FeatureCache, report: Report
) -> list[TileVotes]:
    """Return the votes of every tile of `cache`, given the `frames` of its `rescaled` cache."""
    jobs = {key: frames[key[0]] for key in cache.tiles}
    labels = InputArrays(cache.labels)
    return [*cache.collect(_tile_votes, jobs, labels, report, (0, 0, 0), "classifying").values()]


def _tile_votes(frame: FrameProbabilities, tile: OverlappingTile) -> TileVotes:
    """Look up the superpixels of a tile. One that resampling has lost votes as its neighbour."""
    pixels = tile.pixels.reshape(tile.pixels.shape[:3])
    labels, firsts, sizes = np.unique(pixels, return_index=True, return_counts=True)
    labels, firsts, sizes = (each[labels > 0] for each in (labels, firsts, sizes))
    voters = labels
    if not np.isin(labels, frame.labels).all():
        if (lost := ~np.isin(pixels, frame.labels)).all():
            raise AdviceError(
                "the superpixels are smaller than the pixels that the classifier was trained on",
                "use apply, which makes its own",
            )
        at = ndimage.distance_transform_edt(lost, return_distances=False, return_indices=True)
        voters = pixels[tuple(at.reshape(3, -1)[:, firsts])]
    votes = frame.probabilities[np.searchsorted(frame.labels, voters)]
    return TileVotes(labels.astype(np.int64), sizes, votes)
