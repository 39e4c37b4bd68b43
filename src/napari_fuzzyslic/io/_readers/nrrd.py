"""Read NRRD, and with it the segmentations of 3D Slicer."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import nrrd
import numpy as np
from numpy.typing import NDArray

from .._units import Length, known_pixel_sizes, pixel_size, unit_named
from .limits import check_block_size
from .stored import Level, Stored, StoredChannels

#: The signs that turn each anatomical space into RAS.
_SPACES = {"RAS": (1, 1, 1), "LAS": (-1, 1, 1), "LPS": (-1, -1, 1)}


class SlicerSegment(NamedTuple):
    """A class of a segmentation: where it is stored, and its name."""

    layer: int
    value: int
    name: str


def image(path: Path) -> Stored:
    """Decode a whole file, with its place in the scanner and the names of any segments."""
    with path.open("rb") as file:  # Given bytes, the library would drop all letters but ASCII's.
        if re.search(rb"(?m)^data ?file: *(LIST|\S*%\d*d\S* )", file.read(2**16)):
            raise NotImplementedError("a NRRD that is split into several data files")
        file.seek(0)
        header = nrrd.read_header(line.decode("utf-8", "replace") for line in file)
    detached = header.get("data file", header.get("datafile"))
    files = [path, *([path.parent / detached] if detached else [])]
    check_block_size(header["sizes"].tolist(), np.dtype(np.uint8))
    values = nrrd.read(str(path), index_order="C")[0]
    # The header lists the axes fastest first. One that is not in space has no direction.
    kinds = header.get("kinds") or ["domain"] * values.ndim
    spatial = [kind in ("domain", "space") for kind in kinds]
    steps = np.array(header.get("spacings", [np.nan] * values.ndim))
    if (directions := header.get("space directions")) is not None:
        steps = np.linalg.norm(directions, axis=1)
        spatial = np.isfinite(steps).tolist()
    letters = iter("XYZ")
    axes = "".join(
        next(letters, "Q") if is_space else "T" if kind == "time" else "C"
        for is_space, kind in zip(spatial, kinds, strict=True)
    )[::-1]
    segments = _segments(header, layered=axes.endswith("C"))
    if segments and axes.endswith("C"):
        values, axes = _merged(values, segments), axes[:-1]
    space = header.get("space", "").upper()
    signs = _SPACES.get(space) or _SPACES.get("".join(word[:1] for word in space.split("-")))
    # By convention, a scan's lengths are in millimetres.
    unit = unit_named(header.get("space units", ["mm" if signs else None])[0])
    sizes = {a: pixel_size(step, unit) for a, step in zip("XYZ", steps[spatial], strict=False)}
    affine = None
    if signs and directions is not None and sum(spatial) == 3:
        affine = np.eye(4)
        affine[:3] = np.c_[directions[spatial].T, header.get("space origin", np.zeros(3))]
        affine[:3] *= np.reshape(signs, (3, 1)) * Length(1.0, unit).to("millimeter")
    return Stored(
        [Level(values, known_pixel_sizes(**sizes))],
        axes,
        StoredChannels(rgb="RGB-color" in kinds),
        affine=affine,
        is_labels=bool(segments),
        classes={number: segment.name for number, segment in segments.items()},
        files=files,
        skips_size_check=True,
    )


def _merged(layers: NDArray[Any], segments: dict[int, SlicerSegment]) -> NDArray[Any]:
    """Merge the layers along the last axis into one volume of classes, the smaller on top."""
    found = {n: np.flatnonzero(layers[..., s.layer] == s.value) for n, s in segments.items()}
    merged = np.zeros(layers.shape[:-1], np.min_scalar_type(max(segments)))
    for number in sorted(found, key=lambda number: -len(found[number])):
        merged.flat[found[number]] = number
    return merged


def _segments(header: dict[str, Any], layered: bool) -> dict[int, SlicerSegment]:
    """Return Slicer's segments by class number, which is their value unless another has that."""
    found = []
    for index in (int(m[1]) for key in header if (m := re.fullmatch(r"Segment(\d+)_Name", key))):
        # Older files have a layer for each segment, and state no value.
        layer = int(header.get(f"Segment{index}_Layer", index * layered))
        value = int(header.get(f"Segment{index}_LabelValue", 1))
        found.append(SlicerSegment(layer, value, header[f"Segment{index}_Name"]))
    segments: dict[int, SlicerSegment] = {}
    for segment in sorted(found):
        highest = max([*segments, *(each.value for each in found)])
        segments[highest + 1 if segment.value in segments else segment.value] = segment
    return segments
