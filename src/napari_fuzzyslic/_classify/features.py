"""Compute the features by which the superpixels of one tile are classified.

Features are in the image's own units, and depend on nothing but the pixels close by, so they mean
the same in every tile and image. Saved classifiers depend on them and on their order.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._core.pooling import moments, renumber
from .._core.responses import STRIDES, pooled_responses
from .._tiling.runner import OverlappingTile
from .._utils.types import Array, Doubles, Floats, Ints, Longs

#: Adjacent channels are averaged down to at most this many planes to filter, and bands to measure.
_FILTERED, _BANDS = 4, 32


class TileFeatures(NamedTuple):
    """The features and adjacency of the superpixels in a tile or its halo, with a row for each."""

    labels: Longs
    sizes: Longs  # in pixels within the tile itself
    features: Floats  # (feature, row); NaN where a band has no value
    borders: sparse.csr_array  # each neighbour's share of a superpixel's border
    contrasts: Floats  # (plane, border): squared differences of the means across each border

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
    return band_count(channels) + plane_count(channels) * (2 + len(STRIDES) * (ndim + 6))


def compute_features(tile: OverlappingTile, spacing: tuple[float, ...]) -> TileFeatures:
    """Compute the features of the superpixels in a tile that has both pixels and labels."""
    regions, labels = renumber(np.asarray(tile.data.labels))
    count, channels = len(labels), tile.pixels.shape[3]
    steps = np.array((np.inf, *spacing)[-3:]) / min(spacing)
    outside = regions < 0 if regions.min() < 0 else None
    features, plain = [], []
    with np.errstate(all="ignore"):
        bands = _averaged(tile, band_count(channels))
        for band in bands:
            counts, means, _ = moments(regions, count, band)
            features.append(np.where(counts > 0, means, np.nan))
        for plane in _opponent_planes(
            bands if channels <= _FILTERED else _averaged(tile, _FILTERED)
        ):
            if outside is not None:
                plane = np.where(outside, np.nan, plane)
            own = _filter_features(plane, regions, count, steps)
            features += own
            plain.append(own[0])
        table, own_means = _finite(features), _finite(plain)
        borders = _borders(regions, count, steps)
        across = np.repeat(own_means, np.diff(borders.indptr), 1) - own_means[:, borders.indices]
        contrasts = np.nan_to_num(across * across, nan=0)
    sizes = np.bincount(regions[tile.core].ravel() + 1, minlength=count + 1)[1:]
    return TileFeatures(labels, sizes, table, borders, contrasts)


def _averaged(tile: OverlappingTile, count: int) -> list[Floats]:
    """Average adjacent channels into `count` bands, with NaN where all of a band's are missing."""
    bands = []
    for group in np.array_split(np.arange(tile.pixels.shape[3]), count):
        chosen = np.s_[..., group[0] : group[-1] + 1]
        values = tile.pixels[chosen]
        if tile.present is not None:
            total = values.sum(-1, np.float32, where=tile.present[chosen])
            bands.append(total / tile.present[chosen].sum(-1, np.float32))
        elif len(group) > 1:
            bands.append(values.mean(-1, np.float32))
        else:
            bands.append(values[..., 0].astype(np.float32, order="C"))
    return bands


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
