"""What the classifier knows of the superpixels in one tile.

Features are in the image's own units, and depend on nothing but the pixels close by, so they
mean the same in every tile and image. Saved classifiers depend on them and on their order.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._core.pooling import moments, renumber
from .._core.responses import STRIDES, pooled_responses
from .._tiling.runner import OverlappingTile
from .._utils.types import Array, Doubles, Floats, Ints, Longs

#: Adjacent channels are averaged until there are no more than these: to be filtered, and at all.
_FILTERED, _BANDS = 4, 32


class TileFeatures(NamedTuple):
    """A row for each superpixel in the tile or its halo."""

    labels: Longs
    sizes: Longs  # in pixels within the tile itself
    features: Floats  # (feature, row); NaN where a band has no value
    borders: sparse.csr_array  # each neighbour's share of a superpixel's border
    contrasts: Floats  # (plane, border): squared differences of the means across each border

    @property
    def nbytes(self) -> int:
        return self.features.nbytes + 2 * int(self.borders.data.nbytes) + self.contrasts.nbytes


def band_count(channels: int) -> int:
    """How many of the features, the first, are the means of channels."""
    return min(channels, _BANDS)


def plane_count(channels: int) -> int:
    return min(channels, _FILTERED)


def feature_count(channels: int, ndim: int) -> int:
    return band_count(channels) + plane_count(channels) * (2 + len(STRIDES) * (ndim + 6))


def describe(window: OverlappingTile, spacing: tuple[float, ...]) -> TileFeatures:
    regions, labels = renumber(np.asarray(window.data.labels))
    count, channels = len(labels), window.pixels.shape[3]
    steps = np.array((np.inf, *spacing)[-3:]) / min(spacing)
    outside = regions < 0 if regions.min() < 0 else None
    features, plain = [], []
    with np.errstate(all="ignore"):
        bands = _averaged(window, band_count(channels))
        for band in bands:
            counts, means, _ = moments(regions, count, band)
            features.append(np.where(counts > 0, means, np.nan))
        for plane in _opposed(bands if channels <= _FILTERED else _averaged(window, _FILTERED)):
            if outside is not None:
                plane = np.where(outside, np.nan, plane)
            own = _filtered(plane, regions, count, steps)
            features += own
            plain.append(own[0])
        table, own_means = _finite(features), _finite(plain)
        borders = _borders(regions, count, steps)
        across = np.repeat(own_means, np.diff(borders.indptr), 1) - own_means[:, borders.indices]
        contrasts = np.nan_to_num(across * across, nan=0)
    sizes = np.bincount(regions[window.core].ravel() + 1, minlength=count + 1)[1:]
    return TileFeatures(labels, sizes, table, borders, contrasts)


def _averaged(window: OverlappingTile, count: int) -> list[Floats]:
    """The channels as so many means of adjacent ones, with NaN where all those have gaps."""
    bands = []
    for group in np.array_split(np.arange(window.pixels.shape[3]), count):
        chosen = np.s_[..., group[0] : group[-1] + 1]
        values = window.pixels[chosen]
        if window.present is not None:
            total = values.sum(-1, np.float32, where=window.present[chosen])
            bands.append(total / window.present[chosen].sum(-1, np.float32))
        elif len(group) > 1:
            bands.append(values.mean(-1, np.float32))
        else:
            bands.append(values[..., 0].astype(np.float32, order="C"))
    return bands


def _opposed(bands: list[Floats]) -> list[Floats]:
    """Brightness, and the steps from band to band. Trees cannot subtract for themselves."""
    brightness = sum(bands[1:], bands[0]) / np.float32(len(bands))
    if (gaps := np.isnan(brightness)).any():
        known = np.array([band[gaps] for band in bands])
        brightness[gaps] = np.nansum(known, 0) / np.isfinite(known).sum(0)
    return [brightness, *(bands[b + 1] - bands[b] for b in range(len(bands) - 1))]


def _filtered(plane: Floats, regions: Ints, count: int, steps: Doubles) -> list[Array]:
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
    table = np.array(rows, np.float32)
    table[np.isinf(table)] = np.nan
    return table


def _borders(regions: Ints, count: int, steps: Doubles) -> sparse.csr_array:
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
