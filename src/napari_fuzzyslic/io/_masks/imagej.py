"""Read ImageJ's regions of interest as shapes."""

import re
from collections.abc import Iterator, Mapping
from pathlib import PurePosixPath
from typing import Any

import numpy as np

from .._extras import require
from .vectors import FLAT, FLAT_WITH_CHANNELS, ShapeCollection, VectorShape

_AREAS = ("POLYGON", "RECT", "OVAL", "FREEHAND", "TRACED")
#: The name that ImageJ makes up from a region's position.
_AUTOMATIC = re.compile(r"\d{4,}(-\d{4,}){1,2}(-\d+)*")


def read(files: Mapping[str, bytes]) -> ShapeCollection:
    """Read the contents of ``.roi`` files, given by name, as shapes in pixels from the corner."""
    roifile = require("roifile", "microscopy", "reading ImageJ's regions of interest")
    shapes = [
        shape
        for name, data in files.items()
        for shape in _shapes(roifile.ImagejRoi.frombytes(data), PurePosixPath(name).stem)
    ]
    return ShapeCollection(shapes, None, unit="pixel", named_singly=True)


def _shapes(roi: Any, stem: str) -> Iterator[VectorShape]:
    """Yield a region as one polygon or line, or as its points. Text and pictures give nothing."""
    if roi.subtype.name in ("TEXT", "IMAGE"):
        return
    name, kind = roi.name or stem, roi.roitype.name
    stated = {"name": not _AUTOMATIC.fullmatch(name) and name, "group": roi.group}
    properties = {key: value for key, value in stated.items() if value}
    # A plain stack has one position, whether its planes are slices or time points. Older sets
    # have it only as the first of the three numbers in a name.
    named = None if roi.c_position else re.fullmatch(r"(\d{4,})-\d{4,}-\d{4,}(-\d{1,3})?", name)
    flat = 0 if roi.z_position or roi.t_position else roi.position or int(named[1] if named else 0)
    positions = {"Z": roi.z_position, "T": roi.t_position, FLAT: flat}
    plane = {axis: position - 1 for axis, position in positions.items() if position}
    rings = [np.asarray(ring, float) for ring in roi.coordinates(multi=True) if len(ring)]
    if kind == "OVAL":  # The library's outline has too few corners for a large oval.
        low, high = np.array([[roi.left, roi.top], [roi.right, roi.bottom]])
        angles = np.linspace(0, 2 * np.pi, 720)
        rings = [(low + high + (high - low) * np.c_[np.cos(angles), np.sin(angles)]) / 2]
    # Areas count from a pixel's corner, but lines and points from its centre.
    if kind == "POINT" and rings:
        for at, point in enumerate(rings[0] + 0.5):
            own, place = dict(properties), plane
            if roi.counters is not None:
                own["counter"] = int(roi.counters[at])
                if position := int(roi.counter_positions[at]):
                    place = {FLAT_WITH_CHANNELS: position - 1}
            yield VectorShape([point[None]], False, own, place)
    elif rings:
        is_area = kind in _AREAS
        yield VectorShape(rings if is_area else [rings[0] + 0.5], is_area, properties, plane)
