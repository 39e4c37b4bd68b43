"""Superpixels for classifying, and the blocks in which a large image gets them.

Such small superpixels would number tens of millions on a gigapixel. A class map needs no common
numbering of them, so each block is segmented and classified alone.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._errors import NoValidPixelError
from .._options import Report
from ..core.arrays import Box, Shape
from ..core.seeds import cell_width
from ..images.frames import Series
from ..images.segmentation import Segmentation
from ..images.segmenting import segment_image
from ..io import Image
from ..tiling.plan import Plan
from .scene import tiles_for

#: Pixels in a superpixel, by the number of dimensions.
_PIXELS = {2: 30, 3: 64}
#: A frame of up to so many pixels, or values, is one block.
WHOLE, _WHOLE_VALUES = 4_500_000, 1 << 26


class Block(NamedTuple):
    """Slices along all axes of the labels."""

    box: Box  # what is segmented
    core: Box  # the part of that whose classes count


def default_size(image: Image, per_slice: bool = False) -> float:
    """The `size` that suits classifying, in the units of the image's spacing."""
    shape, spacing = frame_grid(image, per_slice)
    return width_for(shape, spacing, _PIXELS[max(sum(n > 1 for n in shape), 2)])


def width_for(shape: Shape, spacing: tuple[float, ...], pixels: float) -> float:
    """The `size` at which superpixels have so many pixels."""
    return cell_width(shape, tuple(spacing), max(math.prod(shape) / pixels, 1))


def frame_grid(image: Image, per_slice: bool) -> tuple[Shape, tuple[float, ...]]:
    ndim = Series(image, per_slice).dimensions
    return image.label_shape[-ndim:], tuple(image.spacing or (1.0,) * ndim)[-ndim:]


def block_plan(image: Image, per_slice: bool) -> tuple[Plan, Shape]:
    """The blocks of a frame, and their margin."""
    shape, spacing = frame_grid(image, per_slice)
    channels = image.pixels.size // math.prod(image.label_shape)
    plan, halo = tiles_for(shape, spacing, channels)
    whole = math.prod(shape) <= min(WHOLE, _WHOLE_VALUES / channels)
    return Plan(plan.shape, plan.shape) if whole else plan, halo


def blocks(image: Image, per_slice: bool = False) -> list[Block]:
    """Frame by frame. Their cores cover the image."""
    series, (plan, halo) = Series(image, per_slice), block_plan(image, per_slice)
    own = slice(-series.dimensions, None)
    return [
        Block(frame + plan.grown(core, halo)[own], frame + core[own])
        for frame in (tuple(slice(i, i + 1) for i in index) for index in np.ndindex(series.shape))
        for core in plan.boxes
    ]


def crop(image: Image, box: Box) -> Image:
    """A part of an image, which keeps its axes and spacing but not its place."""
    valid = None if image.valid is None else image.valid[box]
    return replace(image, pixels=image.pixels[box], valid=valid, origin=None, georeference=None)


def segment_block(
    image: Image, block: Block, settings: Mapping[str, Any], progress: Report | None = None
) -> Segmentation | None:
    """The superpixels of `block.box`, in memory; None if no pixel there is valid."""
    try:
        return segment_image(crop(image, block.box), lazy=False, progress=progress, **settings)
    except NoValidPixelError:
        return None
