"""``fuzzyslic evaluate``, which scores labels against a ground truth."""

import json
import math
from argparse import Namespace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..io import Image, read_image
from ..io._geo import is_placed
from ..io._masks.rasters import place_classes
from ..io._remote import without_credentials
from ._console import Console
from ._info import print_table


def run(options: Namespace, console: Console) -> int:
    """Print the mean of each score over the frames, and return the exit status."""
    (labels, labelled, image), (truth, known, other) = _read(options.labels), _read(options.truth)
    first, second = map(without_credentials, (options.labels, options.truth))
    on_maps = is_placed(image.georeference) and is_placed(other.georeference)
    if on_maps or (image.affine and other.affine):
        # The regions are numbered from 1, so that 0 is left for where the truth says nothing.
        regions = (np.searchsorted(np.unique(truth), truth) + 1) * known
        other = Image(
            regions, other.label_axes, georeference=other.georeference, affine=other.affine
        )
        truth = place_classes(other, image, second, "")[0].nearest.array(lazy=True).compute()
        known = truth > 0
    if labels.shape != truth.shape:
        raise ValueError(
            f"{first} has shape {labels.shape} and {second} has {truth.shape}; they must be "
            "the same"
        )
    from ..evaluation._summary import evaluate

    per_slice = image.settings and image.settings.get("per_slice")
    dimensions = 2 if per_slice else len(image.spatial_axes)
    scored = labelled & known & (labels != 0)
    frames = [
        evaluate(labels[i], truth[i], mask=scored[i])
        for i in np.ndindex(labels.shape[:-dimensions])
        if scored[i].any()
    ]
    if not frames:
        raise ValueError("no pixel has both a label and a truth; check the two files")
    scores = {name: float(np.mean([frame[name] for frame in frames])) for name in frames[0]}
    if len(frames) > 1:
        console.tell(f"each score is the mean over {len(frames)} frames")
    if options.json:
        print(json.dumps({k: v if math.isfinite(v) else None for k, v in scores.items()}, indent=2))
    else:
        print_table({name: f"{score:.6g}" for name, score in scores.items()})
    return 0


def _read(source: str) -> tuple[NDArray[Any], NDArray[Any], Image]:
    """Read a label image; return its labels, its valid pixels, and the image itself."""
    image, path = read_image(source, as_labels=True, lazy=False), without_credentials(source)
    values = image.pixels
    valid = np.ones(image.label_shape, bool) if image.valid is None else image.valid
    if image.rgb:
        values = values.astype(np.int32) @ np.array([1 << 16, 1 << 8, 1])
    elif "C" in image.axes:
        raise ValueError(
            f"{path}: labels have one channel, or a colour each, not {values.shape[-1]}"
        )
    if values.dtype.kind == "f":
        # ImageJ has no 32-bit integers, and so saves large labels as floats.
        valid = valid & np.isfinite(values)
        values = np.where(valid, values, 0)
        if (values != np.round(values)).any():
            raise ValueError(f"{path}: labels must be whole numbers; is this the image itself?")
        values = values.astype(np.int64)
    return values, valid, image
