"""Find the superpixels under a stroke, at a cost that follows their size and not the image's."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ..._utils.types import AnyArray
from .._layers.arrays import TEXTURE_SIDE, levels_of
from .._layers.metadata import ROLE, file_in, label_axes, make_metadata, settings_in
from .._layers.placement import Placement, transform

_FIRST_RADIUS = 16
#: The most pixels, of one byte each, in a layer that is made for painting.
_MOST_PAINTED = 2**30


class Region(NamedTuple):
    """One connected component of a label, as a `mask` whose first pixel has the index `corner`."""

    label: int
    corner: NDArray[np.int64]
    mask: NDArray[np.bool_]

    @property
    def indices(self) -> tuple[NDArray[np.int64], ...]:
        """The indices of the region's pixels in the whole array, as `numpy.nonzero` gives them."""
        return tuple(at + start for at, start in zip(self.mask.nonzero(), self.corner, strict=True))

    def contains(self, point: NDArray[np.int64]) -> bool:
        within = point - self.corner
        return bool(((within >= 0) & (within < self.mask.shape)).all() and self.mask[tuple(within)])


def region_at(labels: AnyArray, point: NDArray[np.int64], axes: list[int]) -> Region | None:
    """Return the region that contains `point` and extends along `axes`; None on 0 or outside.

    A window around the point grows until the region no longer reaches its edge. With no index to
    build or to go stale, this suits any labels, however large or lately edited.
    """
    if (point < 0).any() or (point >= labels.shape).any():
        return None
    label = int(np.asarray(labels[tuple(point.tolist())]))
    if not label:
        return None
    free = np.isin(np.arange(len(point)), axes)
    before, after = _FIRST_RADIUS * free, _FIRST_RADIUS * free
    while True:
        low, high = np.maximum(point - before, 0), np.minimum(point + after + 1, labels.shape)
        window = np.asarray(labels[tuple(map(slice, low.tolist(), high.tolist()))])
        pieces = ndimage.label(window == label)[0]
        mask = pieces == pieces[tuple(point - low)]
        at_low, at_high = ([mask.take(end, a).any() for a in range(mask.ndim)] for end in (0, -1))
        open_low, open_high = free & at_low & (low > 0), free & at_high & (high < labels.shape)
        if not (open_low | open_high).any():
            return Region(label, low, mask)
        before, after = before << open_low, after << open_high


def level_under(superpixels: Any, target: Any) -> int | None:
    """Return the level of `superpixels` with the shape and placement of `target`, or None."""
    for level, labels in enumerate(levels_of(superpixels)):
        fits = labels.shape == target.data.shape
        if fits and Placement.of(superpixels, level).matches(Placement.of(target)):
            return level
    return None


class SuperpixelLevel:
    """Finds the superpixels under the pointer during one stroke on the layer `target`.

    It reads the level of `superpixels` that matches `target` pixel for pixel. With `through`, a
    region extends through slices. `units` are those of the viewer's world.
    """

    def __init__(self, superpixels: Any, target: Any, through: bool, units: Any) -> None:
        level = level_under(superpixels, target)
        if level is None:
            raise ValueError(
                f"'{target.name}' does not have the shape and position of '{superpixels.name}'; "
                "paint into a new layer instead"
            )
        labels, placement = levels_of(superpixels)[level], Placement.of(superpixels, level)
        self._labels, self._to_pixels = labels, np.linalg.inv(placement.matrix_in(units))
        self._to_layer_world = placement.matrix @ self._to_pixels
        self._layer, self._factors = superpixels, superpixels.downsample_factors[level]
        axes = label_axes(superpixels.metadata, superpixels.axis_labels)
        deep = through and not settings_in(superpixels.metadata).get("per_slice")
        self._axes = [i for i, axis in enumerate(axes) if axis in ("ZYX" if deep else "YX")]
        self._through = through
        self._found: list[Region] = []

    def along(self, start: Any, end: Any, shown: list[int]) -> Iterator[Region]:
        """Yield the regions on the line between two world positions, skipping those found before.

        `shown` lists the displayed axes, as negative indices.
        """
        axes = sorted({*(axis % self._labels.ndim for axis in shown if -axis <= self._labels.ndim)})
        for point in _line(*transform(self._to_pixels, [start, end])):
            if not any(region.contains(point) for region in reversed(self._found)):
                region = region_at(self._labels, point, self._axes if self._through else axes)
                if region is not None:
                    self._found.append(region)
                    yield region

    def under_pointer(self, event: Any) -> Iterator[Region]:
        """Yield the nearest region along the ray of a mouse event in the 3-D view, if any."""
        position = np.array(event.position, float)
        position[-self._labels.ndim :] = transform(self._to_layer_world, position)
        ends = self._layer.get_ray_intersections(
            position, event.view_direction, event.dims_displayed
        )
        for point in () if ends[0] is None else _line(*np.divide(ends, self._factors)):
            if (region := region_at(self._labels, point, self._axes)) is not None:
                yield region
                return


def _line(start: NDArray[np.float64], end: NDArray[np.float64]) -> NDArray[np.int64]:
    """Return the indices of pixels on a straight line, sampled less than one pixel apart."""
    points = np.linspace(start, end, int(abs(end - start).max()) + 2)
    return np.floor(points + 0.5).astype(np.int64)


def paintable_indices(layer: Any, region: Region, value: int) -> tuple[NDArray[np.int64], ...]:
    """Return the indices in a region that may take `value`, under napari's "preserve labels"."""
    indices = region.indices
    if not layer.preserve_labels:
        return indices
    free = np.asarray(layer.data[indices]) == (0 if value else layer.selected_label)
    return tuple(at[free] for at in indices)


def blank_like(superpixels: Any) -> dict[str, Any]:
    """Return the arguments of an empty annotation layer that lies on `superpixels`.

    It has the shape of the finest level that is small enough for napari to paint on.
    """
    settings = settings_in(superpixels.metadata)
    kept = {key: settings[key] for key in ("source", "axes") if key in settings}
    for level, labels in enumerate(levels_of(superpixels)):
        if np.prod(labels.shape) <= _MOST_PAINTED and max(labels.shape) <= TEXTURE_SIDE:
            metadata = make_metadata(kept | {ROLE: "annotation"}, file_in(superpixels.metadata))
            placed = Placement.of(superpixels, level).arguments
            return {"data": np.zeros(labels.shape, np.uint8), "metadata": metadata, **placed}
    raise ValueError(
        f"'{superpixels.name}' is too large for napari to paint on; crop the image, or segment "
        "it at a lower resolution"
    )


def check_paintable(layer: Any, remedy: str) -> None:
    """Raise ValueError, ending with `remedy`, if a layer is multiscale, lazy or read-only.

    napari cannot paint a pyramid, and paint on a Dask array never reaches its store.
    """
    data = layer.data
    frozen = isinstance(data, np.ndarray) and not data.flags.writeable
    if layer.multiscale or frozen or hasattr(data, "dask") or getattr(data, "read_only", False):
        raise ValueError(f"'{layer.name}' is multiscale, lazy or read-only, so {remedy}")
