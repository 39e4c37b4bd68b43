"""Write a PNG of the boundaries on the image, for checking a segmentation by eye."""

import json
import math
from typing import Any

import numpy as np
import PIL.Image
from numpy.typing import NDArray
from PIL.PngImagePlugin import PngInfo

from .. import _record
from .._windows import nearest
from .job import WriteJob

#: The longer side of the picture is enlarged towards the first, and reduced to the second.
_SHORTEST, _LONGEST = 768, 2048
_ON_DARK, _ON_LIGHT = (255, 230, 0), (0, 40, 200)
_LUMA, _LIGHT = (0.3, 0.59, 0.11), 190


def write(job: WriteJob) -> None:
    """Draw the boundaries on the first frame's middle slice, transparent where the label is 0."""
    labels, image = job.labels, job.image
    *leading, height, width = image.label_shape
    frame = [n // 2 if a == "Z" else 0 for a, n in zip(image.axes, leading, strict=False)]
    stride = slice(None, None, math.ceil(max(height, width) / _LONGEST))
    key = (*frame, stride, stride)
    plane = np.asarray(labels[key])
    colours = _display(np.atleast_3d(np.asarray(image.pixels[key])), plane > 0, image.rgb)

    zoom = max(_SHORTEST // max(plane.shape), 1)
    enlarged = np.ix_(*(nearest(length, length * zoom) for length in plane.shape))
    plane, colours = plane[enlarged], colours[enlarged]
    edge = np.zeros(plane.shape, bool)
    edge[1:] = plane[1:] != plane[:-1]
    edge[:, 1:] |= plane[:, 1:] != plane[:, :-1]
    colours[edge] = np.where((colours[edge] @ _LUMA > _LIGHT)[:, None], _ON_LIGHT, _ON_DARK)
    opacity = np.where(plane > 0, 255, 0).astype(np.uint8)

    text = PngInfo()
    text.add_text(_record.KEY, json.dumps(job.record))
    with job.staged() as draft:
        PIL.Image.fromarray(np.dstack([colours, opacity])).save(draft, "PNG", pnginfo=text)


def _display(pixels: NDArray[Any], valid: NDArray[np.bool_], rgb: bool) -> NDArray[np.uint8]:
    """Convert a plane with a channel axis to 8-bit RGB.

    8-bit colour stays as it is. Otherwise up to three channels are each stretched; one alone is
    grey.
    """
    if rgb and pixels.dtype == np.uint8:
        return pixels
    last = pixels.shape[-1] - 1
    # Two channels are shown as magenta and green.
    shown = (0, last, 0) if last < 2 else (0, last // 2, last)
    return np.dstack([_stretch(pixels[..., channel].astype(float), valid) for channel in shown])


def _stretch(values: NDArray[np.float64], valid: NDArray[np.bool_]) -> NDArray[np.uint8]:
    """Scale values to 8 bits between the 0.5 and 99.5 percentiles of the valid ones."""
    valid = valid & np.isfinite(values)
    low, high = np.percentile(values[valid], (0.5, 99.5)) if valid.any() else (0, 0)
    clipped = np.where(valid, values, low).clip(low, high)
    return np.asarray(np.round((clipped - low) / (high - low or 1) * 255), np.uint8)
