"""Strokes and classes that the user has taken away, kept so that they can be put back."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .classification_layers import ClassificationLayers
from .legend import Legend


@dataclass(eq=False)
class Removal:
    """The strokes and classes that one act took away. `text` names them, for a button."""

    text: str
    #: For each image, the indices of the erased pixels in its strokes layer, and their classes.
    strokes: dict[ClassificationLayers, tuple[Any, Any]]
    #: The name and colour of each class that those pixels had, or that was removed.
    classes: dict[int, tuple[str, str]]
    #: Whether the strokes' layer was deleted, and not painted over.
    is_deletion: bool = False

    @classmethod
    def of(
        cls, text: str, images: list[ClassificationLayers], legend: Legend, number: int | None
    ) -> "Removal":
        """Record the strokes that some images have of one class, or of all if `number` is None."""
        strokes, numbers = {}, {number}
        for layers in images:
            data = layers.strokes.data
            if len((at := np.nonzero(data if number is None else data == number))[0]):
                strokes[layers] = at, data[at]
                numbers.update(np.unique(data[at]).tolist())
        known = (n for n in legend.names if n in numbers)
        return cls(text, strokes, {n: (legend.names[n], legend.colours[n]) for n in known})

    def erase(self) -> None:
        """Erase the strokes, as one step in the history of each layer."""
        for layers, (at, _) in self.strokes.items():
            layers.strokes.data_setitem(at, 0)

    @property
    def is_undone(self) -> bool:
        """Whether napari's own undo has brought back the erased strokes of any image."""
        pairs = () if self.is_deletion else self.strokes.items()
        return any(np.array_equal(each.strokes.data[at], was) for each, (at, was) in pairs)
