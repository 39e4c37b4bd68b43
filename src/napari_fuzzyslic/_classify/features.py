"""Compute the features by which the superpixels of one tile are classified.

Features are in the units of the first training image, and depend on nothing but the pixels close
by, so they mean the same in every tile and image. Saved classifiers depend on them and their order.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._core.pooling import moments, renumber
from .._core.responses import STRIDES, pooled_responses
from .._tiling.runner import OverlappingTile
from .._utils.types import Array, Bools, Doubles, Floats, Ints, Longs
from .conversion import Conversion

#: Adjacent channels are averaged down to at most this many planes to filter, and bands to measure.
_FILTERED, _BANDS = 4, 32
#: If that merges channels, the means of up to so many follow the other features, from format 2 on.
_SINGLE = 256


class TileFeatures(NamedTuple):
    """The features and adjacency of the superpixels in a tile or its halo, with a row for each."""

    labels: Longs
    sizes: Longs  # in pixels within the tile itself
    features: Floats  # (feature, row); NaN where a band has no value
    borders: sparse.csr_array  # each neighbour's share of a superpixel's border
    contrasts: Floats  # (plane, border): squared differences of the means across each border
    lost: int  # pixels of the tile itself that have no superpixel, as some channels lack a value

    @property
    def nbytes(self) -> int:
        return self.features.nbytes + 2 * int(self.borders.data.nbytes) + self.contrasts.nbytes


def band_count(channels: int) -> int:
    """Return the number of bands: channels, or means of adjacent ones if there are many.

    The first features of a superpixel are its means in the bands.
    """
    return min(channels, _BANDS)


def plane_count(channels: int) -> int:
    """Return the number of planes that are filtered: brightness and differences of bands."""
    return min(channels, _FILTERED)


def feature_count(channels: int, ndim: int) -> int:
    """Return the number of features that `compute_features` gives each superpixel."""
    return len(offset_response(np.ones(channels), ndim))


def offset_response(offsets: Doubles, ndim: int) -> Doubles:
    """Return how much each feature rises when each channel is raised by its item of `offsets`."""

    def averaged(count: int) -> Doubles:
        return np.array([offsets[group].mean() for group in _groups(len(offsets), count)])

    bands = averaged(plane_count(len(offsets)))
    is_level = [1, 0, *[1, *[0] * (ndim + 5)] * len(STRIDES)]
    planes = np.outer([bands.mean(), *np.diff(bands)], is_level).ravel()
    counts = band_count(len(offsets)), _single_count(len(offsets))
    return np.concatenate([averaged(counts[0]), planes, averaged(counts[1])])


def channel_means(features: Floats, channels: int) -> Floats:
    """Return for each channel the row of `features` that is its mean, or that of its band."""
    count = _single_count(channels) or channels
    rows = np.repeat(np.arange(count), [*map(len, _groups(channels, count))])
    return features[rows - count if _single_count(channels) else rows]


def lost_pixels(tile: OverlappingTile, left_out: Bools | None) -> int:
    """Count the pixels of a tile's core that are `left_out` though some channels have a value."""
    if left_out is None or tile.known is None or tile.present is None:
        return 0
    lost = left_out & tile.present.any(-1) & ~tile.known.all(-1)
    return int((lost if tile.data.mask is None else lost & tile.data.mask)[tile.core].sum())


def compute_features(
    tile: OverlappingTile, spacing: tuple[float, ...], conversion: Conversion | None = None
) -> TileFeatures:
    """Compute the features of the superpixels in a tile that has both pixels and labels."""
    regions, labels = renumber(np.asarray(tile.data.labels))
    pixels, present = _converted(tile, conversion)
    count, channels = len(labels), pixels.shape[3]
    steps = np.array((np.inf, *spacing)[-3:]) / min(spacing)
    outside = regions < 0 if regions.min() < 0 else None

    def mean(band: Floats) -> Array:
        counts, means, _ = moments(regions, count, band)
        return np.where(counts > 0, means, np.nan)

    with np.errstate(all="ignore"):
        bands = [*_averaged(pixels, present, band_count(channels))]
        features, plain = [*map(mean, bands)], []
        if channels > _FILTERED:
            bands = [*_averaged(pixels, present, _FILTERED)]
        for plane in _opponent_planes(bands):
            if outside is not None:
                plane = np.where(outside, np.nan, plane)
            own = _filter_features(plane, regions, count, steps)
            features += own
            plain.append(own[0])
        features += map(mean, _averaged(pixels, present, _single_count(channels)))
        table, own_means = _finite(features), _finite(plain)
        borders = _borders(regions, count, steps)
        across = np.repeat(own_means, np.diff(borders.indptr), 1) - own_means[:, borders.indices]
        contrasts = np.nan_to_num(across * across, nan=0)
    sizes = np.bincount(regions[tile.core].ravel() + 1, minlength=count + 1)[1:]
    return TileFeatures(labels, sizes, table, borders, contrasts, lost_pixels(tile, outside))


def _single_count(channels: int) -> int:
    return min(channels, _SINGLE) if channels > _BANDS else 0


def _groups(channels: int, count: int) -> list[Longs]:
    """Split the channels' indices into `count` runs."""
    return np.array_split(np.arange(channels), count) if count else []


def _converted(tile: OverlappingTile, conversion: Conversion | None) -> tuple[Array, Bools | None]:
    """Return a tile's pixels after any conversion, and which of those values are present."""
    pixels, present = tile.pixels, tile.present
    if conversion is None:
        return pixels, present
    if conversion.picks != tuple(range(pixels.shape[3])):
        pixels = pixels[..., conversion.picks]
        present = None if present is None else present[..., conversion.picks]
    if not conversion.keeps_values:
        own = conversion.within(tile.box[0])
        with np.errstate(all="ignore"):
            pixels = pixels * own.gains[:, None, None].astype(np.float32)
            pixels += own.offsets[:, None, None]
    return pixels, present


def _averaged(pixels: Array, present: Bools | None, count: int) -> Iterator[Floats]:
    """Average adjacent channels into `count` bands, with NaN where all of a band's are missing."""
    for group in _groups(pixels.shape[3], count):
        chosen = np.s_[..., group[0] : group[-1] + 1]
        values = pixels[chosen]
        if present is not None:
            total = values.sum(-1, np.float32, where=present[chosen])
            yield total / present[chosen].sum(-1, np.float32)
        elif len(group) > 1:
            yield values.mean(-1, np.float32)
        else:
            yield values[..., 0].astype(np.float32, order="C")


def _opponent_planes(bands: list[Floats]) -> list[Floats]:
    """Return the brightness and the differences of adjacent bands, since trees cannot subtract."""
    brightness = sum(bands[1:], bands[0]) / np.float32(len(bands))
    if (gaps := np.isnan(brightness)).any():
        known = np.array([band[gaps] for band in bands])
        brightness[gaps] = np.nansum(known, 0) / np.isfinite(known).sum(0)
    return [brightness, *(bands[b + 1] - bands[b] for b in range(len(bands) - 1))]


def _filter_features(plane: Floats, regions: Ints, count: int, steps: Doubles) -> list[Array]:
    """Return each region's mean and deviation in a plane, then its filter responses by scale."""
    counts, means, variances = moments(regions, count, plane)
    means[counts == 0] = variances[counts == 0] = np.nan
    features, finer = [means, np.sqrt(variances)], means
    for sums in pooled_responses(plane, regions, count, steps):
        smooth, detail, slope, bend, ridge, across = sums.T / counts
        features += [smooth, means - smooth, finer - smooth, detail, slope]
        features += [ridge, bend + ridge, bend - ridge, *[across] * bool(steps[0] < np.inf)]
        finer = smooth
    return features


def _finite(rows: list[Array]) -> Floats:
    """Stack rows as float32, with NaN in place of infinities."""
    table = np.array(rows, np.float32)
    table[np.isinf(table)] = np.nan
    return table


def _borders(regions: Ints, count: int, steps: Doubles) -> sparse.csr_array:
    """Return a sparse matrix whose row for a region has each neighbour's share of its border."""
    borders = sparse.csr_array((count, count), dtype=np.float32)
    for axis in np.flatnonzero(np.array(regions.shape) > 1):
        first, second = (regions[(slice(None),) * axis + (part,)] for part in np.s_[:-1, 1:])
        differ = first != second
        first, second = first[differ], second[differ]
        pairs = (first.astype(np.int64) * count + second)[(first >= 0) & (second >= 0)]
        pairs, faces = np.unique(pairs, return_counts=True)
        areas = (faces / steps[axis]).astype(np.float32)
        borders += sparse.csr_array((areas, np.divmod(pairs, max(count, 1))), (count, count))
    borders = (borders + borders.T).tocsr()
    borders.data /= np.repeat(borders.sum(1), np.diff(borders.indptr))
    return borders
