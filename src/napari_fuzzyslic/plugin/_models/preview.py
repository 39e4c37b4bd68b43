"""Segment only what is in view, into superpixels of the size that a whole run would give."""

import itertools
import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ..._segment.segment_image import segment_image
from ..._utils.arrays import IN_MEMORY, fetch
from ..._utils.errors import NoValidPixelError
from ..._utils.progress import Report, part_of
from ..._utils.types import Box
from .._layers.layer_image import LayerImage
from .._layers.placement import Placement, transform

#: The most pixels that a preview segments.
MOST_PIXELS = 2**21
#: A view is not shrunk so far that its superpixels are narrower than this, in pixels.
_LEAST_WIDTH = 12
#: The depth that is segmented on either side of the slice in view, in supervoxel widths.
_MARGIN = 1.5
#: Superpixels narrower than this many outline widths are filled rather than outlined.
_LEAST_RATIO = 4.5
_SAMPLE_SIDE, _THICKEST = 512, 5


@dataclass(frozen=True)
class CameraView:
    """A snapshot of the region of the world that the viewer shows, and of its zoom."""

    corners: NDArray[np.float64]  # world coordinates, one row for each corner
    zoom: float  # screen pixels to one unit of the world
    units: tuple[Any, ...] | None = None  # of the world, if the layers' can be made to agree

    @classmethod
    def of(cls, viewer: Any) -> "CameraView":
        """Capture a viewer's current view."""
        camera, shown = viewer.scene.camera, list(viewer.dims.displayed)
        if len(shown) == 3:  # all of the volume counts as in view
            corners = np.tile(np.array(viewer.dims.point, float), (2, 1))
            corners[:, shown] = np.transpose([viewer.dims.range[axis][:2] for axis in shown])
            return cls(corners, camera.zoom, viewer.layers.units)
        reach = np.divide(viewer.canvas.viewbox_size(viewer.layers), 2 * camera.zoom)
        corners = np.tile(np.array(viewer.dims.point, float), (4, 1))
        signs = np.array(list(itertools.product((-1, 1), repeat=2)))
        corners[:, shown] = camera.center[-2:] + signs * reach
        return cls(corners, camera.zoom, viewer.layers.units)

    def box(self, source: LayerImage) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Return the index of the first pixel of `source` in view, and the one past the last."""
        to_pixels = np.linalg.inv(source.placement.matrix_in(self.units))
        points = np.floor(transform(to_pixels, self.corners) + 0.5)
        low, high = np.clip([points.min(0), points.max(0) + 1], 0, source.shape).astype(np.int64)
        return low, high


@dataclass(frozen=True)
class Preview:
    """The contents of the preview layer, its placement, and a message for the status line."""

    outlines: NDArray[np.uint8]
    placement: Placement
    message: str
    #: Whether `outlines` holds patches of colour instead, as lines would cover the image.
    filled: bool = False


class Previewer:
    """Makes previews of one image and mask.

    `levels` are the image's pyramid levels, from the chosen one to the coarsest.
    """

    def __init__(self, levels: list[LayerImage]) -> None:
        self._levels = levels
        self._coverage: dict[tuple[tuple[int, ...], bool], float] = {}

    def preview(self, view: CameraView, options: dict[str, Any], report: Report) -> Preview | None:
        """Segment the pixels in view, or return None if none of them is valid.

        `options` are those of `segment_image`; a count in them refers to the whole frame.
        """
        low, high = view.box(self._levels[0])
        if (low >= high).any():
            return None
        size = options.get("size") or self._size(low, options, report)
        source = self._level(view, size)
        low, high, steps, where = _window(source, view, size)
        spatial = source.spatial
        spans = zip(low.tolist(), high.tolist(), steps.tolist(), strict=True)
        placement = source.placement.resampled(steps, low - (steps - 1) // 2)
        spacing = tuple(np.multiply(source.spacing, steps[spatial]).tolist())
        image = source.crop(tuple(slice(*span) for span in spans))
        options = options | {"n_segments": None, "size": size, "spacing": spacing}
        with suppress(NoValidPixelError):
            found = segment_image(image, per_slice=source.per_slice, progress=report, **options)
            labels = source.to_layer_axes(fetch(found.labels, part_of(report, 1, 0)))
            message = f"Previewing {labels.max():,} superpixels in {where}."
            if source is not self._levels[0] or steps.max() > 1:
                message += " The resolution is reduced; zoom in for the true outlines."
            step = np.linalg.norm(placement.matrix_in(view.units)[:-1, spatial[-1]])
            thickness = min(max(round(1 / (view.zoom * step)), 1), _THICKEST)
            if size / spacing[-1] < _LEAST_RATIO * max(thickness, 1 / (view.zoom * step)):
                patches = np.where(labels > 0, labels % 255 + 1, 0).astype(np.uint8)
                message += " They are too small to outline here, so they are coloured."
                return Preview(patches, placement, message, filled=True)
            seen = np.flatnonzero(np.diff(view.box(source), axis=0)[0] > 1).tolist()
            return Preview(_outlines(labels, seen, thickness), placement, message)
        return None

    def _size(self, corner: NDArray[np.int64], options: dict[str, Any], report: Report) -> float:
        """Return the width of a superpixel if a frame's valid area is cut into `n_segments`.

        The frame is the one that contains the pixel index `corner`.
        """
        source, coarsest = self._levels[0], self._levels[-1]
        spatial = source.spatial
        frame = tuple(0 if axis in spatial else int(at) for axis, at in enumerate(corner))
        if (case := (frame, options.get("mask") == "auto")) not in self._coverage:
            key = tuple(
                slice(None, None, -(-n // _SAMPLE_SIDE))
                if axis in spatial
                else slice(min(at, n - 1), at + 1)
                for axis, (at, n) in enumerate(zip(frame, coarsest.shape, strict=True))
            )
            measure = _foreground_share if case[1] else _coverage
            self._coverage[case] = measure(coarsest, key, part_of(report, 0, 0))
        return source.width(options["n_segments"] / (self._coverage[case] or 1))

    def _level(self, view: CameraView, size: float) -> LayerImage:
        """Return the pyramid level to preview superpixels of width `size` on.

        It is the finest at which the view has at most `MOST_PIXELS`, unless the superpixels would
        be too narrow there.
        """
        for source, coarser in itertools.pairwise(self._levels):
            low, high = view.box(source)
            if math.prod(high - low) <= MOST_PIXELS or size < _LEAST_WIDTH * coarser.spacing[-1]:
                return source
        return self._levels[-1]


def _outlines(labels: NDArray[np.int32], axes: list[int], thickness: int) -> NDArray[np.uint8]:
    """Return a mask of the boundaries between labels along `axes`, `thickness` pixels wide.

    napari's own contours are twice as thick, and block the window while they are computed.
    """
    size = [thickness + 1 if axis in axes else 1 for axis in range(labels.ndim)]
    least, most = ndimage.minimum_filter(labels, size), ndimage.maximum_filter(labels, size)
    return np.asarray(least != most, np.uint8)


def _coverage(source: LayerImage, key: Box, report: Report) -> float:
    """Return the fraction of the pixels selected by `key` that are valid."""
    image = source.crop(key)
    usable = image.valid
    # Looking for NaN means reading the image, which is too slow for a vast one.
    is_small = math.prod(source.shape[axis] for axis in source.spatial) <= IN_MEMORY
    if is_small and image.pixels.dtype.kind == "f":
        finite = np.isfinite(image.pixels).reshape(*image.label_shape, -1)
        finite = finite.any(-1) if source.missing == "all" else finite.all(-1)
        usable = finite if usable is None else finite & usable
    return 1.0 if usable is None else float(fetch(usable.mean(), report))


def _foreground_share(source: LayerImage, key: Box, report: Report) -> float:
    """Return the fraction of the pixels selected by `key` that are valid and no background."""
    how: dict[str, Any] = {"per_slice": source.per_slice, "missing": source.missing}
    with suppress(NoValidPixelError):
        size = _LEAST_WIDTH * min(source.spacing)
        found = segment_image(source.crop(key), size=size, mask="auto", progress=report, **how)
        return float(np.mean(fetch(found.labels, report) > 0))
    return 0


def _window(source: LayerImage, view: CameraView, size: float) -> tuple[Any, Any, Any, str]:
    """Choose the pixels to segment: the view, with a margin of slices, strided or cropped to fit.

    Returns the start, stop and step along each axis, and a phrase that names that region.
    """
    low, high = view.box(source)
    widths = np.zeros(len(low))
    widths[source.spatial] = size / np.array(source.spacing)
    seen = high - low > 1
    margins = np.where(seen, 0, np.ceil(_MARGIN * widths)).astype(int)
    low, high = np.maximum(low - margins, 0), np.minimum(high + margins, source.shape)
    wanted = math.ceil(math.sqrt(math.prod(high - low) / MOST_PIXELS))
    steps = np.clip(widths // _LEAST_WIDTH, 1, wanted).astype(int)
    # Pixels that a stride skips are still read, so their number is limited too.
    excess = math.prod(high - low) / min(MOST_PIXELS * math.prod(steps), 4 * IN_MEMORY)
    if excess <= 1:
        return low, high, steps, "and near this slice" if margins.any() else "view"
    trim = (seen * (high - low - 1) * (1 - excess**-0.5) / 2).astype(int)
    return low + trim, high - trim, steps, "the middle of the view"
