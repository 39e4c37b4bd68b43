"""The accuracy of a class map and the estimated areas of its classes, from a confusion matrix."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from .._utils.types import Doubles, Longs

if TYPE_CHECKING:
    import pandas as pd

#: Half the width of a 95% confidence interval, in standard errors.
_Z = 1.96


@dataclass(frozen=True, eq=False, repr=False)
class Assessment:
    """How well a class map agrees with a reference. `ClassMap.assess` returns it.

    A figure that the samples leave undefined is NaN.

    Attributes
    ----------
    confusion : pandas.DataFrame
        Counts of pixels or points by class name. Rows are the reference, and columns the map.
    counted : str
        ``"pixels"``, or ``"points"`` if the reference has nothing else.
    accuracy, kappa : float
        The share of the counts that agree, and Cohen's kappa.
    classes : pandas.DataFrame
        For each ``class`` and ``class_name``: its counts in the ``reference`` and as ``mapped``,
        ``precision`` (user's accuracy), ``recall`` (producer's accuracy), ``f1`` and ``iou``.
        Points add ``weighted_recall``, ``mapped_area``, ``estimated_area`` and half the width of
        its 95% interval, ``estimated_area_ci95``. Their unit is in ``attrs["units"]``.
    weighted_accuracy, weighted_accuracy_ci95 : float
        From points: the estimated share of the map's area that is right, and half its interval.
    outside, unclassified : int
        What was left out: the shapes, or the pixels of a georeferenced raster, that lie off the
        map, and the pixels or points at which it has no class.

    Examples
    --------
    >>> from napari_fuzzyslic import ClassMap, io
    >>> found = ClassMap(np.array([[1, 1, 2, 2]]), io.Image(np.ones((1, 4)), "YX"), ["dry", "wet"])
    >>> found.assess(np.array([[1, 2, 2, 2]]))
    <an accuracy of 75.0% at 4 pixels; kappa 0.500>
    """

    confusion: "pd.DataFrame"
    counted: str
    accuracy: float
    kappa: float
    classes: "pd.DataFrame"
    weighted_accuracy: float
    weighted_accuracy_ci95: float
    outside: int
    unclassified: int

    def __repr__(self) -> str:
        counts = f"{self.confusion.to_numpy().sum():,} {self.counted}"
        return f"<an accuracy of {self.accuracy:.1%} at {counts}; kappa {self.kappa:.3f}>"

    @classmethod
    @np.errstate(divide="ignore", invalid="ignore")
    def _of(
        cls, counts: Longs, names: Mapping[int, str], areas: Doubles | None, *left_out: int
    ) -> Self:
        """Score a confusion matrix: of points, if the mapped `areas` of the classes are given."""
        import pandas as pd

        right, reference, mapped = counts.diagonal(), counts.sum(1), counts.sum(0)
        accuracy = right.sum() / counts.sum()
        chance = (reference / counts.sum()) @ (mapped / counts.sum())
        columns: dict[str, Any] = {
            "class": list(names),
            "class_name": list(names.values()),
            "reference": reference,
            "mapped": mapped,
            "precision": right / mapped,
            "recall": right / reference,
            "f1": 2 * right / (reference + mapped),
            "iou": right / (reference + mapped - right),
        }
        more, *weighted = ({}, np.nan, np.nan) if areas is None else _stratified(counts, areas)
        rows, top = (pd.Index(columns["class_name"], name=name) for name in ("reference", "map"))
        return cls(
            pd.DataFrame(counts, rows, top),
            "pixels" if areas is None else "points",
            float(accuracy),
            float((accuracy - chance) / (1 - chance)),
            pd.DataFrame(columns | more),
            weighted[0],
            weighted[1],
            *left_out,
        )


def _stratified(counts: Longs, areas: Doubles) -> tuple[dict[str, Doubles], float, float]:
    """Estimate each class's area and recall, and the overall accuracy with half its interval.

    The mapped classes are the strata. Equations are those of Olofsson et al. 2014, "Good practices
    for estimating area and assessing accuracy of land change", doi:10.1016/j.rse.2014.02.015.
    """
    total, sizes = areas.sum(), counts.sum(0)
    weights, shares = areas / total, counts / sizes
    proportions = np.where(areas > 0, weights * shares, 0)  # equation 4
    # The terms of equations 5 and 10.
    variances = np.where(areas > 0, weights**2 * shares * (1 - shares) / (sizes - 1), 0)
    columns = {
        "weighted_recall": proportions.diagonal() / proportions.sum(1),  # equation 3
        "mapped_area": areas,
        "estimated_area": total * proportions.sum(1),  # equation 9
        "estimated_area_ci95": _Z * total * np.sqrt(variances.sum(1)),  # equation 11
    }
    return columns, float(proportions.trace()), _Z * float(np.sqrt(variances.trace()))
