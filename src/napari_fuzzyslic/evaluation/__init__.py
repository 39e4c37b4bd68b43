"""Score superpixels against a ground truth, and degrade images to test robustness.

Every metric follows the same rules.

- ``labels`` and ``truth`` are integer arrays of one shape, 2-D or 3-D. Ids may be sparse or
  negative, and a region need not be connected.
- In ``labels``, 0 means "no superpixel", as everywhere in this package, and those pixels are left
  out. Add 1 to the output of a tool that numbers its superpixels from 0.
- In ``truth``, 0 is a region like any other, usually the background.
- ``mask`` leaves out further pixels, those where it is False. For a truth in which 0 means
  "not annotated", pass ``mask=truth != 0``.
- A boundary is one pixel thick: the pixels that differ from their next neighbour along some axis,
  neither of the two being left out.

Examples
--------
>>> import numpy as np
>>> from napari_fuzzyslic.evaluation import evaluate
>>> labels = np.array([[1, 1, 2, 2], [1, 1, 2, 2]])
>>> truth = np.array([[0, 0, 0, 7], [0, 0, 7, 7]])
>>> evaluate(labels, truth)["ASA"]
0.875
"""

from ._boundary import boundary_recall, contour_density, contour_density_over_recall
from ._noise import NoiseKind, add_noise
from ._overlap import (
    achievable_segmentation_accuracy,
    neubert_protzel_error,
    undersegmentation_error,
)
from ._regularity import global_regularity
from ._summary import count_variance, evaluate

__all__ = [
    "NoiseKind",
    "achievable_segmentation_accuracy",
    "add_noise",
    "boundary_recall",
    "contour_density",
    "contour_density_over_recall",
    "count_variance",
    "evaluate",
    "global_regularity",
    "neubert_protzel_error",
    "undersegmentation_error",
]
