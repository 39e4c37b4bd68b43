"""Count the objects of one class, and describe the count."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._classify.classmap import ClassMap
from ..._segment.frames import FrameSeries
from ..._utils.errors import place_text
from ..._utils.progress import Report, part_of
from ..._utils.types import AnyArray
from .._layers.arrays import levels_from
from .._layers.layer_image import LayerImage

#: The most frames whose counts are listed in a line of text.
_MOST_LISTED = 12


class Count(NamedTuple):
    """The objects of a class as a table and as the levels of a layer, and a text about them."""

    table: pd.DataFrame
    levels: list[AnyArray]
    text: str

    @classmethod
    def of(
        cls, found: ClassMap, source: LayerImage, number: int, how: dict[str, Any], report: Report
    ) -> "Count":
        """Find the objects of a class. `how` has `min_size`, `split` and `diameter`."""
        options = found._object_options([number], **how)
        labels, kinds = found._find_objects(options, part_of(report, 0, 0.6))
        table = found._object_table(labels, kinds, None, (), part_of(report, 0.6, 0.25))
        shown, deep = source.to_layer_axes(labels), len(source.spatial) == 3
        levels = levels_from(shown, source.axes, deep, part_of(report, 0.85, 0.15))
        series = FrameSeries(source.image, source.per_slice)
        return cls(table, levels, _text(table, found.names[number], series))

    def place(self, row: int, axes: str) -> tuple[list[float], float]:
        """Return the centre of an object along a layer's axes, and about its width in pixels."""
        own = self.table.iloc[row]
        centre = [float(own.get(f"centroid_{a}", own.get(a, 0))) for a in axes.lower()]
        return centre, float(own["size"]) ** (1 / (2 + ("centroid_z" in own)))


def _text(table: pd.DataFrame, name: str, series: FrameSeries) -> str:
    """Say how many objects there are, and for a series how many each frame has."""
    text = f"{len(table):,} object{'s' * (len(table) != 1)} of '{name}'"
    if series.count > 1:
        text += f", summed over {series.count:,} frames"
    if len(table):
        text += f", with a median size of {table['size'].median():,.0f} px"
    if series.count == 1:
        return f"{text}."
    index = [table[axis].to_numpy(np.int64) for axis in series.place(0)]
    counts = np.bincount(np.ravel_multi_index(index, series.shape), minlength=series.count)
    if series.count > _MOST_LISTED:
        return f"{text}. A frame has {counts.min():,} to {counts.max():,}; see the table."
    each = (f"{n:,} at {place_text(series.place(frame))}" for frame, n in enumerate(counts))
    return f"{text}: {'; '.join(each)}."
