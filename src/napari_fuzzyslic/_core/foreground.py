"""Tell the foreground from background (glass, an empty field, air) and fill, on a thumbnail.

Background is even, lies along much of the image's edge, and is brighter or darker than nearly all
the rest. Constant fills are removed first, since air may lie inside padding.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._utils.boxes import relative
from .._utils.types import Array, Bools, Box, Doubles, Shape
from .arrays import MAX_VALUE
from .curves import Curves
from .reduction import reduced_box
from .thumbnail import Thumbnail

_MOST_FILLS = 3
#: The background has this share of the edge at least.
_EDGE_SHARE = 0.2
#: On the curves' scale and beyond noise: how far a background cell may stray from its level, how
#: far it typically does from its neighbours, and how far the background as a whole may drift.
_TOLERANCE, _UNEVEN, _DRIFT = 0.035, 0.004, 0.013
#: A fill away from the edge lies this far beyond the foreground.
_FAR = 0.15
#: A piece under this share of a typical one is dust; a hole under it is filled.
_DUST, _HOLE = 0.01, 0.02


@dataclass(frozen=True, eq=False)
class ForegroundMask:
    """The foreground as a mask of thumbnail cells, less the pixels that hold a fill value.

    A cell measures `sides` pixels.
    """

    cells: Bools
    box: Box  # among all cells
    sides: Shape
    fills: tuple[Doubles, ...]

    def within(self, box: Box) -> "ForegroundMask":
        """Return the mask cropped to the cells that a box of pixels meets."""
        cells = reduced_box(box, self.sides)
        return replace(self, cells=self.cells[relative(cells, self.box)], box=cells)

    def pixel_mask(self, pixels: Array, box: Box) -> Bools:
        """Return which of the `pixels`, which lie at `box` in the image, are foreground."""
        inside = self.cells
        for axis, (along, side) in enumerate(zip(box, self.sides, strict=True)):
            cells = np.arange(along.start, along.stop) // side - self.box[axis].start
            inside = inside.take(cells, axis)
        for fill in self.fills:
            inside &= ((np.clip(pixels, -MAX_VALUE, MAX_VALUE) != fill) & np.isfinite(fill)).any(-1)
        return inside


def find_foreground(
    thumbnail: Thumbnail, sides: Shape, curves: Curves
) -> tuple[ForegroundMask, int]:
    """Return the foreground, and about how many valid pixels it has.

    A blank image is all foreground.
    """
    counts = thumbnail.counts.max(-1)
    with np.errstate(invalid="ignore"):
        means = thumbnail.sums / thumbnail.counts
    values = _apply_curves(curves, means)
    values[np.isnan(values)] = 0
    left, fills = _without_fills(thumbnail, values, counts > 0)
    spans = _apply_curves(curves, thumbnail.highs) - _apply_curves(curves, thumbnail.lows)
    # What noise alone does to a cell's mean. The range of its pixels is about four deviations.
    cell_noise = _rms(np.nan_to_num(spans)) / 4 / np.sqrt(np.maximum(counts, 1))
    if (background := _background(values, cell_noise, left)) is not None:
        left = _cleaned(left & ~background, left)
    if not left.any():
        left, fills = counts > 0, []
    return ForegroundMask(left, thumbnail.box, sides, tuple(fills)), int(counts[left].sum())


def _apply_curves(curves: Curves, cells: Doubles) -> Doubles:
    return curves(cells.reshape(-1, cells.shape[3]).T).T.reshape(cells.shape)


def _rms(differences: Doubles) -> Doubles:
    """Return the root mean square over the channels, which are the last axis."""
    return np.sqrt(np.mean(differences**2, -1))  # type: ignore[no-any-return]


def _dilated(cells: Bools) -> Bools:
    from scipy import ndimage

    return ndimage.maximum_filter(cells, 3)  # type: ignore[no-any-return]


def _edge(cells: Bools) -> Bools:
    """Return the cells of a mask that touch its outside or the image's edge, within their slice."""
    from scipy import ndimage

    return cells & ~ndimage.minimum_filter(cells, (1, 3, 3), mode="constant")  # type: ignore[no-any-return]


def _without_fills(
    thumbnail: Thumbnail, values: Doubles, left: Bools
) -> tuple[Bools, list[Doubles]]:
    """Find fills, which are constant values that the rest of the image does not have.

    Returns the mask of cells `left` without them, and the fill values.
    """
    absent = thumbnail.counts == 0
    levels = np.where(absent, np.inf, thumbnail.lows)
    constant = left & ((thumbnail.lows == thumbnail.highs) | absent).all(-1)
    found, counts = np.unique(levels[constant], axis=0, return_counts=True)
    fills = []
    for fill in found[np.argsort(-counts, kind="stable")[:_MOST_FILLS]]:
        filled = constant & (levels == fill).all(-1)
        rest = left & ~_dilated(constant)
        if rest.sum() < 0.5 * (left & ~_dilated(filled)).sum() or not rest.any():
            continue  # the rest is flat too, as in a drawing
        reached = ((thumbnail.lows[rest] <= fill) & (fill <= thumbnail.highs[rest])).all(-1)
        low, high = np.quantile(values[rest], (0.005, 0.995), 0)
        level, edge = values[filled][0], _edge(left)
        beyond = _rms(level - np.clip(level, low, high))
        far = beyond > _FAR and (filled[edge].any() or filled.sum() > 0.01 * left.sum())
        alone = reached.mean() < (0.1 if far else 0.01)
        if alone and (far or filled[edge].mean() > _EDGE_SHARE):
            left = left & ~filled
            fills.append(fill)
    return left, fills


def _background(values: Doubles, cell_noise: Doubles, left: Bools) -> Bools | None:
    """Return the cells of an even background along the edge of the mask `left`, or None."""
    from scipy import ndimage

    inner = left & ndimage.minimum_filter(left, (1, 5, 5))  # beside what is gone, some may be left
    edge = _edge(inner)
    if not edge.any():
        return None
    smooth = _smoothed(values, inner, 3)
    some = smooth[edge][:: -(-edge.sum() // 256)]
    noise = np.median(cell_noise[edge])
    alike = _rms(some - some[:, None]) < _TOLERANCE + noise
    level = np.median(some[alike[alike.sum(1).argmax()]], 0)
    shares = alike.mean(1)
    runner_up = shares[_rms(some - level) > 3 * (_TOLERANCE + noise)].max(initial=0)
    if runner_up > max(_EDGE_SHARE, shares.max() / 2.5):  # a patchwork of even things
        return None
    away = _rms(smooth - level)
    near = inner & (away < _TOLERANCE + noise)
    if near[edge].mean() < _EDGE_SHARE:
        return None
    noise, roughness = np.median(cell_noise[near]), _rms(values - smooth)
    core = ndimage.minimum_filter(near | ~inner, 3) & inner
    if not core.any() or np.median(roughness[core]) > _UNEVEN + noise:
        return None
    drift = np.quantile(_rms(_smoothed(values, core, 7) - level)[core], 0.75)
    if drift > np.hypot(_DRIFT, noise / 5):
        return None
    # The background also goes wherever it drifts evenly, as under uneven lighting.
    even = ndimage.maximum_filter(roughness * inner, 3) < 3 * _UNEVEN + 4 * noise
    near |= ndimage.binary_propagation(near, mask=inner & even & (away < 4 * _TOLERANCE))
    rest = inner & ~near
    distinct = rest & (away > 2.5 * _TOLERANCE + noise)
    darker = smooth[distinct].mean(-1) < level.mean()
    if distinct.sum() <= 0.3 * rest.sum() or 0.05 < darker.mean() < 0.95:
        return None
    solid = rest & (_rms(values - level) > _TOLERANCE + noise)
    return left & ~(_dilated(solid) | (~inner & ndimage.maximum_filter(solid, (1, 7, 7))))  # type: ignore[no-any-return]


def _smoothed(values: Doubles, among: Bools, side: int) -> Doubles:
    """Return the mean of the values in a cube around each cell, counting only those `among`."""
    from scipy import ndimage

    weights = ndimage.uniform_filter(among.astype(float), side)[..., None]
    sums = ndimage.uniform_filter(values * among[..., None], (side, side, side, 1))
    return sums / np.maximum(weights, 1e-9)  # type: ignore[no-any-return]


def _cleaned(foreground: Bools, valid: Bools) -> Bools:
    """Remove specks from the foreground, and fill its small holes where they are `valid`."""
    from scipy import ndimage

    pieces, count = ndimage.label(foreground)
    if not count:
        return foreground
    sizes = np.bincount(pieces.ravel())[1:]
    ordered = np.sort(sizes)
    typical = ordered[np.searchsorted(np.cumsum(ordered), ordered.sum() / 2)]
    # Sizes without the margin, which makes a speck nine times as large.
    cores = np.bincount(pieces[ndimage.minimum_filter(foreground, 3)], minlength=count + 1)[1:]
    foreground = np.append(False, (cores > _DUST * typical) | (sizes > typical / 4))[pieces]
    holes, count = ndimage.label(~foreground)
    small = np.bincount(holes.ravel(), minlength=count + 1) < _HOLE * typical
    small[holes[_edge(np.ones_like(foreground))]] = False
    return foreground | (small[holes] & valid)  # type: ignore[no-any-return]
