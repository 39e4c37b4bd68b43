"""Check a label image, and convert it to the form that every metric reads."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Indices = NDArray[np.intp]


def run_starts(*sequences: NDArray[Any]) -> Indices:
    """Return where a run begins, a run being a stretch over which no sequence changes."""
    begins = np.zeros(len(sequences[0]), bool)
    begins[0] = True
    for sequence in sequences:
        begins[1:] |= sequence[1:] != sequence[:-1]
    return np.flatnonzero(begins)


def _whole_numbers(values: ArrayLike, name: str) -> NDArray[Any]:
    array = np.asarray(values)
    if array.dtype.kind not in "biu":
        raise TypeError(
            f"{name} has dtype {array.dtype}, but region ids are integers. "
            f"If its values are whole numbers, pass {name}.astype(int)."
        )
    return array


class Partition:
    """Superpixels renumbered 0..count-1.

    Attributes
    ----------
    labels : ndarray
        The labels as given.
    valid : ndarray of bool
        The pixels that are scored.
    regions : ndarray of int
        The new number of each scored pixel, in row-major order.
    areas : ndarray of int
        The number of scored pixels in each superpixel.
    """

    def __init__(self, labels: ArrayLike, mask: ArrayLike | None = None) -> None:
        self.labels = _whole_numbers(labels, "labels")
        if self.labels.ndim not in (2, 3):
            raise ValueError(
                f"labels has shape {self.labels.shape}. Pass one 2-D or 3-D label image."
            )
        self.valid: NDArray[np.bool_] = self.labels != 0
        if mask is not None:
            self.valid &= self._same_shape(np.asarray(mask, dtype=bool), "mask")
        ids = self.labels[self.valid]
        if not ids.size:
            raise ValueError(
                "There is nothing to score: every pixel has label 0 or is masked out. "
                "Number superpixels from 1, and set mask to True on the pixels to score."
            )
        # Sorting runs rather than pixels is an order of magnitude less work.
        starts = run_starts(ids)
        numbers = np.unique(ids[starts], return_inverse=True)[1]
        self.regions: Indices = np.repeat(numbers, np.diff(starts, append=ids.size))
        self.areas: Indices = np.bincount(self.regions)

    @property
    def count(self) -> int:
        """The number of superpixels."""
        return len(self.areas)

    @property
    def size(self) -> int:
        """The number of scored pixels, the paper's N."""
        return len(self.regions)

    def check_truth(self, truth: ArrayLike) -> NDArray[Any]:
        """Return `truth` as an array, if it can be compared with these superpixels."""
        return self._same_shape(_whole_numbers(truth, "truth"), "truth")

    def _same_shape(self, array: NDArray[Any], name: str) -> NDArray[Any]:
        if array.shape != self.labels.shape:
            raise ValueError(
                f"{name} has shape {array.shape} but labels has shape {self.labels.shape}. "
                f"Pass a {name} with one value per pixel of labels, and no channel axis."
            )
        return array
