"""Cut the patches of a class into watershed basins, by their shape and by the image under them."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .._core.graph import components
from .._core.pooling import region_geometry
from .._tiling.runner import OverlappingTile
from .._utils.types import Array, Bools, Box, Doubles, Floats, Ints, Shape
from .frames import channel
from .patches import Pieces, connected

#: In radii: the greatest depth that is told apart, the widest hole that is ignored, and the blur.
_DEEPEST, _HOLE, _BLUR = 1.6, 0.6, 0.125
#: What a depth of one radius adds to the contrast, in the height whose peaks are the basins.
_DEPTH_WEIGHT = 0.5


class ObjectModel(NamedTuple):
    """The size and shape of a class's objects, and how they differ from the rest of the image.

    The *contrast* of a pixel is 1 at the class's mean, and lower towards the mean of the rest.
    """

    radius: float  # in the finest side of a pixel
    means: Doubles  # of the class, for each channel
    weights: Doubles  # of each channel in the contrast
    elongation: float = 0.5  # the logarithm of a typical object's length over its width
    variety: float = 0.3  # the logarithm of the ratio between the quartiles of their radii
    slices: int = 0  # of a stack too thin to hold an object, whose shapes are measured in y and x

    @property
    def blur(self) -> float:
        return max(self.radius * _BLUR, 0.8)

    def halo(self, steps: Doubles) -> Shape:
        """Return how many pixels along each axis a tile's basins depend on."""
        reach = (_DEEPEST + _HOLE) * self.radius + 3 * self.blur
        return tuple(math.ceil(reach / step) + 5 for step in steps)


def basins(
    models: Mapping[int, ObjectModel],
    whole: Sequence[int],
    steps: Doubles,
    tile: OverlappingTile,
    box: Box,
) -> Pieces:
    """Label the basins of the classes in `models`, and the patches of those that stay `whole`.

    The layers are the depth in radii, the contrast, and the height that is made of both.
    """
    labels, classes, _ = connected(whole, tile, box)
    layers = np.zeros((3, *labels.shape), np.float32)
    for kind, model in models.items():
        if not (here := classes == kind).any():
            continue
        inside, radius = tile.data.labels == kind, model.radius
        depth = depths(_filled(inside, steps, _HOLE * radius), steps, _DEEPEST * radius) / radius
        contrast = np.ones(inside.shape, np.float32)
        for c in np.flatnonzero(model.weights).tolist():
            offsets = np.nan_to_num(channel(tile, c) - model.means[c])
            contrast += (offsets * model.weights[c]).clip(-4, 4)
        depth, contrast = (
            ndimage.gaussian_filter(each, model.blur / steps, truncate=3)
            for each in (depth, contrast)
        )
        height = np.where(inside, _DEPTH_WEIGHT * depth + contrast, -np.inf)
        labels[here] = _ascend(height, steps, box) + labels.max() + 1
        for layer, values in zip(layers, (depth, contrast, height), strict=True):
            layer[here] = values[box][here]
    return Pieces(labels, classes, [*layers])


def depths(inside: Bools, steps: Doubles, most: float) -> Floats:
    """Return each pixel's distance from the nearest one that is not `inside`, up to `most`."""
    if inside.all():
        return np.full(inside.shape, most, np.float32)
    long = np.array(inside.shape) > 1
    found = ndimage.distance_transform_edt(inside.squeeze(), steps[long])
    return np.asarray(np.minimum(found, most), np.float32).reshape(inside.shape)


def _filled(inside: Bools, steps: Doubles, width: float) -> Bools:
    """Fill the holes that are at most `width` across."""
    holes, count = ndimage.label(~inside)
    *_, starts, stops = region_geometry(holes - 1, count)
    small = (starts > 0) & (stops < inside.shape) & (stops - starts <= width / steps)
    return np.asarray(np.append(True, (small | np.isinf(steps)).all(1))[holes])


def _ascend(height: Array, steps: Doubles, box: Box) -> Ints:
    """Number the finite pixels of a box from 0, alike where steepest ascent in the box links them.

    On level ground a pixel goes to one that comes before it.
    """
    padded = np.pad(height, 1, constant_values=-np.inf)
    at = np.nonzero(np.isfinite(height[box]))
    numbers = np.full(np.add(height[box].shape, 2), -1, np.int32)
    own = np.arange(len(at[0]), dtype=np.int32)
    inner = np.ravel_multi_index([index + 1 for index in at], numbers.shape)
    outer = np.ravel_multi_index(
        [index + side.start + 1 for index, side in zip(at, box, strict=True)], padded.shape
    )
    numbers.put(inner, own)
    level, steepest, targets = padded.take(outer), np.zeros(len(own)), own.copy()
    for way, steeper in ((-1, np.greater_equal), (1, np.greater)):
        for axis in np.flatnonzero(np.isfinite(steps)):
            far, near = (way * math.prod(each.shape[axis + 1 :]) for each in (padded, numbers))
            slope = (padded.take(outer + far) - level) / steps[axis]
            better = steeper(slope, steepest)
            steepest[better], targets[better] = slope[better], numbers.take(inner[better] + near)
    return components(len(own), np.column_stack([own, np.where(targets < 0, own, targets)]))[0]
