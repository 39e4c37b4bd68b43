"""Tell the foreground from background (glass, an empty field, air) and fill, on a thumbnail.

Background is even, lies along every side of the image, and is brighter or darker than nearly all
the rest. Constant fills are removed first, since air may lie inside padding. What may be either is
kept, and named as a doubt.
"""

import itertools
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
#: A background has this share of each side at least.
_SIDE_SHARE = 0.03
#: No camera clips at a value beyond these.
_CLIPPING = 0, 2**16 - 1
#: In an empty field, cells differ by under this share of the range within one.
_EVEN = 0.1
#: A faint area differs from the background by so many times that one's own spread, and on the
#: curves' scale by the second.
_FAINT_SPREADS, _FAINTEST = 5, 0.002
#: What is kept in doubt, in the words of a warning.
_CLIPPED = "constant areas that may be over- or underexposed"
_SKY = "an even area that may be sky, water or part of the subject"
_FAINT = "faint areas that differ from the background"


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
    thumbnail: Thumbnail, sides: Shape, curves: Curves, colour: bool
) -> tuple[ForegroundMask, int, tuple[str, ...]]:
    """Return the foreground, about how many valid pixels it has, and what it keeps in doubt.

    `colour` says that the channels are red, green and blue. A blank image is all foreground.
    """
    counts = thumbnail.counts.max(-1)
    with np.errstate(invalid="ignore"):
        means = thumbnail.sums / thumbnail.counts
    values = _apply_curves(curves, means)
    values[np.isnan(values)] = 0
    sky = _sky_blue(means) if colour else np.zeros(counts.shape, bool)
    left, fills, doubts = _without_fills(thumbnail, values, counts > 0, sky)
    spans = _apply_curves(curves, thumbnail.highs) - _apply_curves(curves, thumbnail.lows)
    # What noise alone does to a cell's mean. The range of its pixels is about four deviations.
    cell_noise = _rms(np.nan_to_num(spans)) / 4 / np.sqrt(np.maximum(counts, 1))
    background = _background(values, cell_noise, left)
    if background is not None and background.any():
        if sky[background].mean() > 0.5 or not _surrounds(background, left):
            doubts.append(_SKY)
        else:
            clear = _cleaned(left & ~background, left)
            noise = cell_noise * np.sqrt(counts)
            if colour and (np.modf(thumbnail.lows[background])[0] == 0).all():
                # JPEG takes the noise out of glass, and leaves steps of one level.
                noise = np.fmax(noise, _rms(_apply_curves(curves, means - 1) - values))
            faint = _faint(values, noise, background, left)
            left = clear | _cleaned(clear | faint, left)
            doubts += [_FAINT] * bool(left.sum() > 1.05 * clear.sum())
    if not left.any():
        left, fills = counts > 0, []
    mask = ForegroundMask(left, thumbnail.box, sides, tuple(fills))
    return mask, int(counts[left].sum()), tuple(dict.fromkeys(doubts))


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


def _surrounds(cells: Bools, among: Bools) -> bool:
    """Return whether some cells lie on each of the four sides of a mask, as a sky does not."""
    for axis, step in itertools.product((1, 2), (1, -1)):
        own, whole = (np.moveaxis(each, axis, 0)[::step] for each in (cells, among))
        outermost = np.take_along_axis(own, whole.argmax(0)[None], 0)[0]
        if outermost[whole.any(0)].mean() < _SIDE_SHARE:
            return False
    return True


def _sky_blue(means: Doubles) -> Bools:
    """Return which cells of red, green and blue have the colour of a clear sky."""
    red, green, blue = np.moveaxis(known := np.nan_to_num(means), -1, 0)
    return (blue - red > 0.1 * np.quantile(known, 0.995)) & (blue >= green) & (green > blue / 2)  # type: ignore[no-any-return]


def _without_fills(
    thumbnail: Thumbnail, values: Doubles, left: Bools, sky: Bools
) -> tuple[Bools, list[Doubles], list[str]]:
    """Find fills, which are constant values that the rest of the image does not have.

    Returns the mask of cells `left` without them, the fill values, and any doubts.
    """
    absent = thumbnail.counts == 0
    levels = np.where(absent, np.inf, thumbnail.lows)
    constant = left & ((thumbnail.lows == thumbnail.highs) | absent).all(-1)
    found, counts = np.unique(levels[constant], axis=0, return_counts=True)
    fills, doubts = [], []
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
        if not (alone and (far or filled[edge].mean() > _EDGE_SHARE)):
            continue
        if sky[filled].all():
            doubts.append(_SKY)
        elif _may_be_clipped(thumbnail, fill, filled, rest, left):
            doubts.append(_CLIPPED)
        else:
            left = left & ~filled
            fills.append(fill)
    return left, fills, doubts


def _may_be_clipped(
    thumbnail: Thumbnail, fill: Doubles, filled: Bools, rest: Bools, left: Bools
) -> bool:
    """Return whether the cells `filled` with a constant may be where the exposure ran out.

    Other values come near a clipped one, and leave a gap to a fill; but so they do to a sharp
    bright object in an empty field. Objects lie within the image, and padding or glass around it.
    """
    from scipy import ndimage

    known = np.isfinite(fill)
    fill, lows, highs = fill[known], thumbnail.lows[..., known], thumbnail.highs[..., known]
    typical = np.median(np.minimum(lows[rest], MAX_VALUE), 0)
    gaps = np.abs(np.concatenate([lows[left], highs[left]]) - fill)
    is_apart = (gaps.min(0, where=gaps > 0, initial=np.inf) > np.abs(typical - fill) / 4).any()
    if is_apart and ((fill < _CLIPPING[0]) | (fill > _CLIPPING[1])).any():
        return False
    edge = _edge(left)
    if ndimage.binary_propagation(filled & edge, mask=filled).sum() < filled.sum() / 2:
        return True
    is_bright = fill.mean() > typical.mean()
    if is_apart and not (is_bright and _is_field(thumbnail, rest)):
        return False
    return bool(filled[edge].mean() <= _EDGE_SHARE or (is_bright and not _surrounds(filled, left)))


def _is_field(thumbnail: Thumbnail, cells: Bools) -> bool:
    """Return whether most of these cells differ from each other only by noise."""
    counts = thumbnail.counts[cells]
    means = (thumbnail.sums[cells] / np.maximum(counts, 1)).sum(-1)
    spans = np.where(counts > 0, thumbnail.highs[cells] - thumbnail.lows[cells], 0).sum(-1)
    return bool(np.median(np.abs(means - np.median(means))) < _EVEN * np.median(spans))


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


def _faint(values: Doubles, pixel_noise: Doubles, background: Bools, left: Bools) -> Bools:
    """Return the cells of a background that stand out of its noise and its lighting, with a margin.

    The lighting is a quadratic surface. It is fitted to the edge first, since a pale section may be
    larger than the glass around it.
    """
    from scipy import ndimage

    inner = background & ndimage.minimum_filter(left, (1, 3, 3))
    plain = inner & ~ndimage.minimum_filter(left, (1, 9, 9), mode="constant")
    if not plain.any():
        return plain  # type: ignore[no-any-return]
    smooth, least = _smoothed(values, inner, 3), max(np.median(pixel_noise[plain]), _FAINTEST)
    axes = np.ix_(*(np.linspace(-1, 1, n) for n in left.shape))
    terms = [a * b for a, b in itertools.combinations_with_replacement((np.ones(1), *axes), 2)]
    away = _rms(smooth - np.median(smooth[plain], 0))
    for _ in range(4):
        plain = plain & (away <= max(least, 3 * np.median(away[plain])))
        some = np.unravel_index(np.flatnonzero(plain)[:: -(-plain.sum() // 4096)], left.shape)
        design = np.stack([np.broadcast_to(term, left.shape)[some] for term in terms], 1)
        weights = np.linalg.lstsq(design, smooth[some], rcond=1e-2)[0]
        away = _rms(smooth - sum(t[..., None] * w for t, w in zip(terms, weights, strict=True)))
        plain = inner & (away <= max(least, _FAINT_SPREADS * 1.5 * np.median(away[plain])))
    return left & _dilated(inner & ~plain)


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
