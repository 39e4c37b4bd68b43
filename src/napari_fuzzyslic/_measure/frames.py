"""One image of two or three dimensions with its labels, in the form that every measure takes."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._tiling.grid import TileGrid
from .._tiling.runner import InputArrays, OverlappingTile, Runner
from .._tiling.runners import runner_for
from .._tiling.validity import Validity
from .._utils.arrays import as_array
from .._utils.types import Array, Doubles, Shape
from ..io import Image


@dataclass(frozen=True, eq=False)
class Frame:
    """A 2-D or 3-D image and its labels, as NumPy or Dask arrays that always have a z axis."""

    pixels: Any  # (z, y, x, channel)
    labels: Any  # (z, y, x); 0 is no label
    spacing: tuple[float, ...]  # one for each of the image's own spatial axes
    names: tuple[str, ...] = ()  # of the channels, if they have any
    validity: Validity = field(default_factory=Validity)
    valid: Any = None  # (z, y, x), where the pixels hold data
    tile: Shape | None = None
    workers: int | None = None

    @classmethod
    def of(cls, image: Image, labels: Any, workers: int | None = None) -> "Frame":
        """Make a frame from an image that has no axes but space and channels, and its labels."""
        if image.label_axes != image.spatial_axes or tuple(labels.shape) != image.label_shape:
            raise ValueError(
                f"the image has the axes {image.axes} and the shape {image.pixels.shape}, which "
                f"do not fit labels of shape {labels.shape}; give one on the same grid of pixels"
            )
        return cls(
            volume(image.pixels if "C" in image.axes else image.pixels[..., None], 4),
            volume(labels),
            image.spacing or (1.0,) * labels.ndim,
            image.channel_names,
            Validity(nodata=image.nodata or None),
            None if image.valid is None else volume(image.valid),
            workers=workers,
        )

    @property
    def ndim(self) -> int:
        return len(self.spacing)

    @property
    def shape(self) -> Shape:
        return tuple(map(int, self.labels.shape))

    @property
    def channels(self) -> int:
        return int(self.pixels.shape[3])

    @property
    def steps(self) -> Doubles:
        """A pixel's z, y and x sides as multiples of the finest; infinite on a flat axis."""
        sides = np.where(np.array(self.shape) > 1, (1, *self.spacing)[-3:], np.inf)
        return sides / sides.min() if np.isfinite(sides.min()) else sides

    def restore(self, array: Any) -> Any:
        """Return a (z, y, x) array without its z axis if the image is 2-D."""
        return array[0] if self.ndim == 2 else array

    def with_image(self, other: Any) -> "Frame":
        """Return a frame with these labels over another image, which is an array or an `Image`."""
        labels = self.restore(self.labels)
        if not isinstance(other, Image):
            other = _as_image(other, tuple(labels.shape))
        if other.pixels.dtype.kind not in "biuf":
            raise TypeError(f"of has the dtype {other.pixels.dtype}; give an array of numbers")
        if other.label_shape != tuple(labels.shape):
            raise ValueError(
                f"of has the shape {other.pixels.shape}; give an image of the labels' shape, "
                f"{labels.shape}, with or without channels, by resampling it to their grid"
            )
        return replace(Frame.of(other, labels, self.workers), spacing=self.spacing, tile=self.tile)

    def runner(self, *, pixels: bool = True) -> Runner:
        """Return a runner over the tiles. Without `pixels`, its one channel is the labels."""
        grid = TileGrid.make(self.shape, self.channels, self.tile)
        if not pixels:
            return runner_for(InputArrays(self.labels[..., None]), grid, self.workers, Validity())
        source = InputArrays(self.pixels, self.valid, self.labels)
        return runner_for(source, grid, self.workers, self.validity, [self.pixels])


def volume(array: Any, ndim: int = 3) -> Any:
    """Return an array of `ndim` dimensions, by adding a z axis of length 1 if it lacks one."""
    return array if array.ndim == ndim else array[None]


def channel(tile: OverlappingTile, c: int) -> Doubles:
    """Return one channel of a tile as float64, with NaN where it is missing or masked out."""
    values: Array = tile.pixels[..., c].astype(np.float64, order="C")
    if tile.present is not None:
        values[~tile.present[..., c]] = np.nan
    if tile.data.mask is not None:
        values[~tile.data.mask] = np.nan
    return values


def _as_image(array: Any, shape: Shape) -> Image:
    """Wrap an array of the labels' `shape` as an `Image`. Channels may come first or last."""
    array = as_array(array, load=True)
    if array.dtype.kind not in "biuf":
        raise TypeError(
            f"of has the dtype {array.dtype}; give an array of numbers, or io.read_image(path)"
        )
    axes = "ZYX"[-len(shape) :]
    while array.ndim > len(shape) and len(array) == 1 and array.shape[:-1] != shape:
        array = array[0]
    if array.shape == shape:
        return Image(array, axes)
    if array.shape[:-1] == shape:
        return Image(array, axes + "C")
    if array.shape[1:] == shape:
        return Image(array.transpose([*range(1, array.ndim), 0]), axes + "C")
    raise ValueError(
        f"of has the shape {array.shape}; give an image of the labels' shape, {shape}, with or "
        "without channels, by resampling it to their grid"
    )
