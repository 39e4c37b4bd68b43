"""Label the objects of a class map: its patches, or the parts that touching objects split into."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from .._tiling.runner import OverlappingTile
from .._utils.errors import AdviceError
from .._utils.progress import Report, no_progress, part_of
from .._utils.types import Array, Doubles, Longs
from .basins import ObjectModel, depths
from .frames import Frame, channel
from .patches import Patches, PatchGraph, connected, find_patches
from .splitting import LINE, ball, border_features, ellipse_fit, find_basins, merge_basins

#: The most tiles that the objects' size and contrast are estimated on.
_SAMPLES = 3
#: With more classes than this, none is checked for clumps.
_CHECKED = 2
#: The logarithm of how well the parts of clumps must fill their ellipses, by the dimensions.
_REGULAR = {2: -0.11, 3: -0.2}
#: The largest radius that is estimated, in pixels, by the number of dimensions.
_LARGEST = {2: 200, 3: 50}
#: What the median radius is multiplied by, as objects that are still joined make it too large.
_SHRINK = {2: 1, 3: 0.8}
#: In a stack that is thinner than so many radii, objects are taken for discs and not for balls.
_THIN = 1.5
#: A pixel of less contrast may lie on a line between objects. Patches are taken for sheets of
#: objects if the discs between such lines are under this share as wide, yet over so many pixels.
_LINE, _CONFLUENT, _LEAST_BETWEEN = 0.85, 0.4, 2
#: Mere texture reaches about as far below its median as above, within this factor. Lines do not.
_UNEVEN = 1.1


class ObjectOptions(NamedTuple):
    """Which objects are wanted, and whether those that touch are split."""

    classes: Sequence[int] | None = None  # None for all
    min_size: int = 1
    split: bool = False
    diameter: float | None = None  # in the unit of the spacing


def find_objects(
    frame: Frame, options: ObjectOptions, report: Report, check: bool = False
) -> tuple[Any, Longs, AdviceError | None]:
    """Return the (z, y, x) labels of the objects in a frame of classes, and each object's class.

    Objects are face-connected, and numbered in the order of their first pixels. With `check`,
    also return a warning if unsplit objects look like clumps.
    """
    label = partial(connected, options.classes)
    patches = find_patches(frame.runner(pixels=False), label, part_of(report, 0, 0.2))
    graph, advice = patches.graph, None
    members: Array = np.arange(len(graph.sizes))
    present = np.unique(graph.classes).tolist() if max(frame.shape) > 1 else []
    # A patch of over half the frame is the background, which is split only if it was asked for.
    background = graph.classes[graph.sizes > np.prod(frame.shape) / 2].tolist()
    kinds = [kind for kind in present if options.classes or kind not in background]
    sampling = part_of(report, 0.2, 0)  # which takes an unknown number of rounds
    if options.split:
        finest = (1, *frame.spacing)[-3:][frame.steps.argmin()]
        radius, models = options.diameter and options.diameter / finest / 2, {}
        for kind in kinds:
            samples = _samples(frame, patches, kind)
            models[kind] = object_model(samples, kind, radius, frame.shape[0], sampling)
        if models:
            whole = [kind for kind in present if kind not in models]
            patches = find_basins(frame, models, whole, part_of(report, 0.2, 0.6))
            graph, members = merge_basins(
                patches.graph, models, frame.steps, part_of(report, 0.8, 0.2)
            )
    elif check and len(kinds) <= _CHECKED:
        for kind in kinds:
            advice = advice or _clumps(
                frame, patches, kind, options.min_size, kind in background, sampling
            )
    kept = graph.sizes >= options.min_size
    numbers = (np.cumsum(kept) * kept).astype(np.int32)
    return patches.draw(numbers[members]), graph.classes[kept], advice


def object_model(
    samples: Sequence[Frame], kind: int, radius: float | None, slices: int, report: Report
) -> ObjectModel:
    """Measure the contrast of a class in some frames, and the size and shape of its objects.

    Unless it is given, the radius starts from the discs that fit in the patches, or between the
    dark lines in them. The frames are then split a few times, each time with the measures of the
    objects found before. They are parts of an image with so many `slices`.
    """
    rows = [
        (s.pixels[s.labels == kind], s.pixels[(s.labels != kind) & (s.labels > 0)]) for s in samples
    ]
    inside, outside = (np.ma.masked_invalid(np.concatenate(p)) for p in zip(*rows, strict=True))
    step, noise = inside.mean(0) - outside.mean(0), inside.var(0) + outside.var(0)
    # Where the class is hardly brighter or darker than the rest, its borders are taken to be dark.
    step = step + 0.3 * inside.std(0)
    weights = np.ma.filled(step / (noise + 1e-3 * step**2), 0)
    spread = np.ma.filled(inside - inside.mean(0), 0) @ weights
    weights = weights / (np.hypot(weights @ np.ma.filled(step, 0), 2 * spread.std()) or 1)
    model = ObjectModel(radius or 0, np.ma.filled(inside.mean(0), 0), weights)
    steps, width = samples[0].steps, radius
    if not width:
        width = _disc_radius([s.labels == kind for s in samples], steps)
        between = _disc_radius([_without_lines(s, kind, model) for s in samples], steps)
        width = between if _LEAST_BETWEEN < between < _CONFLUENT * width else width
    slices = slices if slices * steps[0] < _THIN * width else 0
    unit, dimensions = ball(steps, slices)
    model = model._replace(radius=radius or _bounded(0.7 * width, dimensions), slices=slices)
    graphs = [find_basins(s, {kind: model}, (), report).graph for s in samples]
    sums = np.hstack([graph.joined(graph.pairs)[0].patches.sums for graph in graphs])
    model = model._replace(
        elongation=_quantile(ellipse_fit(sums, steps, slices)[1], np.sqrt(sums[0]))
    )
    for _ in range(2 if radius else 5):
        sums = np.hstack([_split(s, kind, model, report).patches.sums for s in samples])
        radii, weights = (sums[0] / unit) ** (1 / dimensions), np.sqrt(sums[0])
        low, middle, high = (_quantile(radii, weights, q) for q in (0.25, 0.5, 0.75))
        before, model = (
            model,
            model._replace(
                radius=radius or _bounded(_SHRINK[dimensions] * middle, dimensions),
                elongation=_quantile(ellipse_fit(sums, steps, slices)[1], weights),
                variety=np.log(high / low),
            ),
        )
        if abs(model.radius / before.radius - 1) + abs(model.elongation - before.elongation) < 0.1:
            break
    return model


def _bounded(radius: float, dimensions: int) -> float:
    return min(max(radius, 2), _LARGEST[dimensions])


def _clumps(
    frame: Frame, patches: Patches, kind: int, min_size: int, is_background: bool, report: Report
) -> AdviceError | None:
    """Return a warning if a sample splits into many more objects that are regular and alike.

    In what may be the background, the image must also show lines between them.
    """
    (sample,) = _samples(frame, patches, kind, 1)
    model = object_model([sample], kind, None, frame.shape[0], report)
    graph = _split(sample, kind, model, report)
    clumps, _ = graph.joined(graph.pairs)
    least = max(min_size, _quantile(graph.sizes, graph.sizes) / 5)
    sums = graph.patches.sums[:, graph.sizes >= least]
    before, after = np.count_nonzero(clumps.sizes >= least), sums.shape[1]
    if after < max(1.15 * before, before + 3):
        return None
    low, high = np.quantile(sums[0], [0.25, 0.75])
    fill = np.median(ellipse_fit(sums, sample.steps, model.slices)[0])
    if high > 3 * low or fill < _REGULAR[ball(sample.steps, model.slices)[1]]:
        return None
    lines = border_features(graph, np.arange(graph.pairs.shape[1]), model, sample.steps)[LINE]
    if is_background and _quantile(lines, graph.borders.sums[0]) < 0.05:
        return None
    return AdviceError(
        "the count may be too low, as objects that touch count as one: {before} like {after} "
        "objects",
        "use {split} to separate them",
        before=f"{before} patches that were checked look" if before > 1 else "one patch looks",
        after=after,
    )


def _split(sample: Frame, kind: int, model: ObjectModel, report: Report) -> PatchGraph:
    found = find_basins(sample, {kind: model}, (), report)
    return merge_basins(found.graph, {kind: model}, sample.steps, report)[0]


def _samples(frame: Frame, patches: Patches, kind: int, count: int = _SAMPLES) -> list[Frame]:
    """Load up to `count` tiles that hold a class, spread evenly over its patches."""
    graph = patches.graph
    tiles = np.bincount(np.concatenate(patches.members) + 1, minlength=len(graph.sizes) + 1)[1:]
    shares = np.append(graph.sizes * (graph.classes == kind) / tiles, 0)
    amounts = np.cumsum([shares[own].sum() for own in patches.members])
    chosen = np.searchsorted(amounts, amounts[-1] * (np.arange(count) + 0.5) / count)
    # With the layer before each tile, which is all that some of its pieces may lie in.
    loaded = frame.runner().collect(_load, dict.fromkeys(chosen.tolist()), (1, 1, 1), no_progress)
    return [Frame(pixels, own, frame.spacing, tile=own.shape) for pixels, own in loaded]


def _load(job: None, tile: OverlappingTile) -> tuple[Array, Array]:
    """Return a tile's pixels, with NaN for those that are missing, and its classes."""
    channels = [channel(tile, c).astype(np.float32) for c in range(tile.pixels.shape[-1])]
    return np.stack(channels, -1), np.asarray(tile.data.labels)


def _without_lines(sample: Frame, kind: int, model: ObjectModel) -> Array:
    """Return the pixels of a class, less any dark lines that join its outline."""
    inside = sample.labels == kind
    contrast = 1 + np.nan_to_num(sample.pixels - model.means) @ model.weights
    contrast = ndimage.gaussian_filter(contrast, 1 / sample.steps)
    below, above = np.diff(np.quantile(contrast[inside], [0.05, 0.5, 0.95]))
    dark = (contrast < _LINE) & (max(below, above) > _UNEVEN * min(below, above))
    return np.asarray(~ndimage.binary_propagation(~inside, mask=dark | ~inside))


def _disc_radius(masks: Sequence[Array], steps: Doubles) -> float:
    """Return the typical radius of the largest discs that fit in some masks, or 0 if none does."""
    found = []
    for inside in masks:
        depth = ndimage.gaussian_filter(depths(inside, steps, _LARGEST[2]), 1 / steps)
        found.append(depth[inside & (depth >= ndimage.maximum_filter(depth * inside, 3))])
    return _quantile(peaks, peaks) if len(peaks := np.concatenate(found)) else 0


def _quantile(values: Array, weights: Array, share: float = 0.5) -> float:
    return float(np.quantile(values, share, weights=weights, method="inverted_cdf"))
