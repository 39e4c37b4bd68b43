"""Describe where a grid of pixels lies in napari's world coordinates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from napari.utils.transforms import Affine, CompositeAffine
from numpy.typing import ArrayLike, NDArray


@dataclass(frozen=True, eq=False)
class Placement:
    """A layer's transforms, units and axis labels, named as the arguments of a layer are."""

    scale: Any
    translate: Any
    rotate: Any
    shear: Any
    affine: Any
    units: tuple[Any, ...]
    axis_labels: tuple[str, ...]

    @classmethod
    def of(cls, layer: Any, level: int = 0) -> "Placement":
        """Return the placement of a layer, or of one of its pyramid levels."""
        own = (layer.scale, layer.translate, layer.rotate, layer.shear, layer.affine.affine_matrix)
        scale, translate, rotate, shear, affine = map(np.array, own)
        finest = cls(scale, translate, rotate, shear, affine, layer.units, layer.axis_labels)
        return finest.resampled(layer.downsample_factors[level][: layer.ndim]) if level else finest

    @property
    def arguments(self) -> dict[str, Any]:
        """The keyword arguments that give a new layer this placement."""
        return dict(vars(self))

    @property
    def matrix(self) -> NDArray[np.float64]:
        """The homogeneous matrix from pixel indices to world coordinates."""
        return np.asarray(self.affine @ self._own.affine_matrix, float)

    def matrix_in(self, units: Sequence[Any] | None) -> NDArray[np.float64]:
        """Return `matrix` for a world in other `units`, on the axes where the units convert."""
        matrix = self.matrix
        pairs = zip(reversed(self.units), reversed(units or ()), strict=False)
        for row, (own, unit) in enumerate(pairs, 2):
            matrix[-row] *= _converted(1 * own, unit)
        return matrix

    @property
    def _own(self) -> Any:
        """The scale, translation, rotation and shear as one transform, without `affine`."""
        return CompositeAffine(self.scale, self.translate, rotate=self.rotate, shear=self.shear)

    def matches(self, other: "Placement") -> bool:
        """Return whether both have equal units and put pixels in the same places.

        Their origins may differ by a thousandth of a pixel.
        """
        if self.units != other.units:
            return False
        relative = np.linalg.solve(self.matrix, other.matrix) - np.eye(len(self.matrix))
        return bool(abs(relative[:, :-1]).max() < 1e-7 and abs(relative[:, -1]).max() < 1e-3)

    def resampled(self, factors: ArrayLike, start: ArrayLike = 0) -> "Placement":
        """Return the placement of a grid with pixels `factors` times as wide.

        That grid begins at the edge of this one's pixel `start`.
        """
        centre = np.add(start, np.subtract(factors, 1) / 2)
        return replace(self, scale=self.scale * factors, translate=np.array(self._own(centre)))

    def last(self, count: int) -> "Placement":
        """Return the placement of the last `count` axes, by which napari lines layers up."""
        if count == len(self.scale):
            return self
        kept = list(range(len(self.scale)))[-count:]
        own = self._own.set_slice(kept)
        affine = Affine(affine_matrix=self.affine).set_slice(kept).affine_matrix
        names = self.units[-count:], self.axis_labels[-count:]
        return Placement(own.scale, own.translate, own.rotate, own.shear, affine, *names)

    def spacing(self, axes: Sequence[int]) -> tuple[float, ...]:
        """Return the size of a pixel along `axes`, in the unit of the last of them."""
        unit, steps = self.units[axes[-1]], np.linalg.norm(self.matrix[:-1, :-1], axis=0)
        return tuple(_converted(float(steps[axis]) * self.units[axis], unit) for axis in axes)


def _converted(length: Any, unit: Any) -> float:
    """Return the magnitude of a pint quantity in `unit`, or as it is if it does not convert."""
    return float(length.m_as(unit) if length.is_compatible_with(unit) else length.magnitude)


def transform(matrix: NDArray[Any], points: ArrayLike) -> NDArray[np.float64]:
    """Apply a homogeneous matrix to points, ignoring any extra leading coordinates."""
    coordinates = np.asarray(points, float)[..., 1 - len(matrix) :]
    return np.asarray(coordinates @ matrix[:-1, :-1].T + matrix[:-1, -1])
