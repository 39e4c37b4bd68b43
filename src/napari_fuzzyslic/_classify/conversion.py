"""Bring an image's channels to the order and values that a classifier was trained on."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._utils.types import Doubles
from .cells import Cells


@dataclass(frozen=True, eq=False)
class Conversion:
    """A choice of channels, each of whose values then becomes ``value * gain + offset``."""

    picks: tuple[int, ...]  # for each trained channel, its index in the image
    #: (slice, trained channel), with one row if all slices are alike.
    gains: Doubles
    offsets: Doubles

    @classmethod
    def of(cls, picks: Any, gains: Any = 1.0, offsets: Any = 0.0) -> "Conversion":
        """Make a conversion from gains and offsets of any shape that broadcasts."""
        gains, offsets, _ = np.broadcast_arrays(gains, offsets, np.empty((1, len(picks))))
        return cls(tuple(picks), gains.astype(float), offsets + 0.0)

    @property
    def keeps_values(self) -> bool:
        return bool((self.gains == 1).all() and not self.offsets.any())

    @property
    def key(self) -> tuple[Any, ...]:
        """A hashable value that equal conversions share."""
        return self.picks, self.gains.tobytes(), self.offsets.tobytes()

    def then(self, other: "Conversion") -> "Conversion":
        """Return this conversion followed by the gains and offsets of another."""
        return self.of(
            self.picks, self.gains * other.gains, self.offsets * other.gains + other.offsets
        )

    def within(self, slices: Any) -> "Conversion":
        """Return the conversion of some slices of the frame."""
        if len(self.gains) == 1:
            return self
        return replace(self, gains=self.gains[slices], offsets=self.offsets[slices])

    def cells(self, cells: Cells) -> Cells:
        """Convert cells that were sampled from the image as it is."""
        own = self.within(cells.slices)
        means: Any = cells.means[:, self.picks] * own.gains + own.offsets
        return cells._replace(
            means=means, deviations=cells.deviations[:, self.picks] * np.abs(own.gains)
        )
