"""Read samples from a file as strokes for an image."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._utils.arrays import fetch
from ..._utils.progress import Report, part_of
from ...io._masks.annotations import Annotations
from ...io._windows import batches
from .._layers.layer_image import LayerImage
from .legend import MOST_NUMBER


class ImportedStrokes(NamedTuple):
    """The painted pixels, as indices into a strokes layer, with their classes and those names."""

    at: tuple[Any, ...]
    classes: Any
    names: dict[int, str]

    @classmethod
    def read(
        cls,
        path: Path,
        field: str | None,
        finest: LayerImage,
        step: int,
        names: dict[int, str],
        report: Report,
    ) -> "ImportedStrokes":
        """Read a file for `Strokes` of this `step`. Classes in `names` keep their numbers."""
        annotations = Annotations([path], field, names, MOST_NUMBER, reads_all=True)
        drawn = annotations.draw(0, finest.image)
        boxes, places, values = list(batches(drawn)), [], []
        for done, box in enumerate(boxes):
            block = fetch(drawn[box], part_of(report, done / len(boxes), 1 / len(boxes)))
            at = np.nonzero(block)
            places.append(np.add(at, [[side.start] for side in box]))
            values.append(block[at])
        index = dict(zip(finest.image.label_axes, np.hstack(places), strict=True))
        classes, zeros = np.concatenate(values), 0 * index["Y"]
        annotations.warn(found := np.unique(classes).tolist())
        if not found or found[-1] > MOST_NUMBER:
            raise ValueError(
                f"{path.name} has {len(found)} classes on the image; give one with 1 to "
                f"{MOST_NUMBER}"
            )
        own = tuple(index.get(a, zeros) // (step if a in "YX" else 1) for a in finest.axes)
        named = {n: name for n, name in annotations.names.items() if n in found}
        return cls(own, classes.astype(np.uint8), named)
