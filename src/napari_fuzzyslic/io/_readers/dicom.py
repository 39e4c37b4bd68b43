"""Read DICOM: a slice, a file of many frames, or the files of one or more series.

Only what describes the pixels is read, so nothing about a patient can reach a note or an output.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydicom.pixels.processing import apply_color_lut

from .._extras import quietly
from .._units import known_pixel_sizes, pixel_size
from .dicom_pixels import Encoding, encoding_of, read_frame, read_header
from .limits import check_planes
from .sources import FrameSource, rescaled_dtype
from .stored import Entry, Level, Note, ReadError, Stored, StoredChannels, decoding

#: Slices that are closer than this, in millimetres, are at one position.
_SAME_PLACE = 0.01
_DEFAULT_ORIENTATION = (1.0, 0.0, 0.0, 0.0, 1.0, 0.0)


class _DicomFrame(NamedTuple):
    """One frame of a DICOM file: where it is stored and positioned, and how it is rescaled."""

    path: Path
    number: int
    slope: float
    intercept: float
    position: tuple[float, ...]
    #: Sorts the frames at one position by time.
    time_key: tuple[float, ...]
    encoding: Encoding


@dataclass(frozen=True)
class _FrameDecoder:
    """A picklable function that decodes and rescales the frame at a time and a depth."""

    frames: Sequence[Sequence[_DicomFrame]]

    def __call__(self, time: int, depth: int) -> NDArray[Any]:
        frame = self.frames[time][depth]
        with decoding(frame.path):
            pixels = read_frame(frame.path, frame.encoding, frame.number)
        is_plain = (frame.slope, frame.intercept) == (1, 0)
        return pixels if is_plain else pixels * np.float64(frame.slope) + frame.intercept


def _numbers(value: Any) -> tuple[float, ...]:
    """Return the value of a DICOM element as a tuple of floats, empty if it has none."""
    return () if value is None or value == "" else tuple(np.ravel(value).astype(float).tolist())


def _frame_attribute(header: Any, number: int, group: str, keyword: str) -> tuple[float, ...]:
    """Return the numbers that the attribute `keyword` has for one frame.

    An enhanced file states them in the functional `group` of that frame or of all frames, and any
    other file at the top level.
    """
    own = header.get("PerFrameFunctionalGroupsSequence") or ()
    shared = header.get("SharedFunctionalGroupsSequence") or ()
    for holder in (*own[number : number + 1], *shared):
        if holder.get(group) and (found := _numbers(holder.get(group)[0].get(keyword))):
            return found
    return _numbers(header.get(keyword))


@contextmanager
def images(source: Path | Sequence[Path]) -> Iterator[list[Entry]]:
    """Group the frames of one or more DICOM files into volumes, listed by series number."""
    groups: dict[Any, list[_DicomFrame]] = defaultdict(list)
    headers: dict[Any, Any] = {}
    seen = set()
    with quietly():
        for path in [source] if isinstance(source, Path) else map(Path.absolute, source):
            with decoding(path):
                header = read_header(path)
                # A copy of a slice must not count as another time point.
                identity = header and (header.get("SOPInstanceUID"), header.get("InstanceNumber"))
                for key, frame in _frames(path, header) if header else ():
                    mark = (key, identity, frame.number, frame.position, frame.time_key)
                    if mark not in seen or not identity[0]:
                        seen.add(mark)
                        groups[_matching_key(groups, key)].append(frame)
                        headers.setdefault(_matching_key(groups, key), header)
    keys = sorted(groups, key=lambda key: _numbers(headers[key].get("SeriesNumber")))
    yield [
        Entry("", partial(_read, headers[k], k[1], groups[k]), _rank(headers[k], groups[k]))
        for k in keys
    ]


def _rank(header: Any, frames: Sequence[_DicomFrame]) -> float:
    """Rank a volume by its frames and then their size, with scouts and screenshots below 1."""
    is_capture = "Secondary Capture" in getattr(header.get("SOPClassUID"), "name", "")
    is_aside = re.search("LOCALIZER|THUMBNAIL|OVERVIEW|SCREEN", str(header.get("ImageType")))
    rank: float = len(frames) + 1 - 1 / max(header.Rows * header.Columns, 1)
    return 1 - 1 / rank if is_aside or (is_capture and not frames[0].position) else rank


def _matching_key(groups: dict[Any, Any], key: Any) -> Any:
    """Return the key in `groups` that equals `key` but for rounding, or else `key` itself.

    Scanners round the directions differently from slice to slice.
    """
    alike = (k for k in groups if k[0] == key[0] and np.allclose(k[1], key[1], atol=1e-3))
    return key if key in groups else next(alike, key)


def _frames(path: Path, header: Any) -> Iterator[tuple[Any, _DicomFrame]]:
    """Yield a key and a `_DicomFrame` for each frame of a file. A volume's frames share a key."""
    count = int(header.get("NumberOfFrames") or 1)
    check_planes(count)
    if count > 1 and "TotalPixelMatrixRows" in header:
        raise NotImplementedError("a whole slide in DICOM")
    kind = [header.get(word) for word in ("SeriesInstanceUID", "Rows", "Columns", "BitsAllocated")]
    kind += [header.get("SamplesPerPixel"), header.get("PixelRepresentation")]
    offsets, encoding = _numbers(header.get("GridFrameOffsetVector")), encoding_of(header)
    for number in range(count):
        value = partial(_frame_attribute, header, number)
        directions = value("PlaneOrientationSequence", "ImageOrientationPatient")
        if len(directions) != 6 or not any(directions):
            directions = _DEFAULT_ORIENTATION
        position = value("PlanePositionSequence", "ImagePositionPatient")
        if len(offsets) == count and position:
            shift = _normal(directions) * (offsets[number] - offsets[0])
            position = tuple(np.add(position, shift).tolist())
        elif count > 1 and "PerFrameFunctionalGroupsSequence" not in header:
            position = ()  # It is that of the first frame alone.
        slope = value("PixelValueTransformationSequence", "RescaleSlope") or (1,)
        intercept = value("PixelValueTransformationSequence", "RescaleIntercept") or (0,)
        time_key = (
            *(value("FrameContentSequence", "TemporalPositionIndex") or (0,)),
            *(_numbers(header.get("TemporalPositionIdentifier")) or (0,)),
            *(_numbers(header.get("InstanceNumber")) or (0,)),
        )
        pixel = tuple(np.round(value("PixelMeasuresSequence", "PixelSpacing"), 3).tolist())
        frame = _DicomFrame(path, number, slope[0] or 1, intercept[0], position, time_key, encoding)
        yield ((*kind, pixel), directions), frame


def _normal(directions: Sequence[float]) -> NDArray[np.float64]:
    return np.cross(directions[:3], directions[3:])


def _arrange(header: Any, normal: Any, frames: list[_DicomFrame]) -> list[list[_DicomFrame]]:
    """Sort frames into a grid, indexed by time and then by position along the normal."""
    frames = sorted(frames, key=lambda frame: frame.time_key)
    if not all(len(frame.position) == 3 for frame in frames):
        is_cine = any(word in header for word in ("FrameTime", "FrameTimeVector", "CineRate"))
        return [[frame] for frame in frames] if is_cine else [frames]
    heights = np.array([frame.position for frame in frames]) @ normal
    order = np.argsort(heights, kind="stable")
    places = np.split(order, np.flatnonzero(np.diff(heights[order]) > _SAME_PLACE) + 1)
    if len(set(map(len, places))) > 1:
        odd = frames[max(places, key=len)[-1]].path.name
        raise ReadError(
            f"its slices are not all repeated equally often, as at {odd}; give the files of "
            "one acquisition"
        )
    return [[frames[index] for index in row] for row in np.sort(places).T]


def _read(header: Any, directions: Sequence[float], frames: list[_DicomFrame]) -> Stored:
    """Describe the volume that some frames make, with its spacing and RAS+ affine."""
    with quietly():
        measure = partial(_frame_attribute, header, frames[0].number, "PixelMeasuresSequence")
        pixel = measure("PixelSpacing") or _numbers(header.get("ImagerPixelSpacing"))
        apart = measure("SpacingBetweenSlices") or measure("SliceThickness") or (0,)
    normal = _normal(directions)
    notes: list[str] = []
    grid = _arrange(header, normal, frames)
    positions = np.array([frame.position for frame in grid[0] if len(frame.position) == 3])
    through = normal * abs(apart[0])
    if len(positions) == len(grid[0]) > 1:
        through = (positions[-1] - positions[0]) / (len(positions) - 1)
        gaps = np.diff(positions @ normal)
        if np.ptp(gaps) > max(0.05 * gaps.min(), 2 * _SAME_PLACE):
            fact = f"the slices lie {gaps.min():.4g} to {gaps.max():.4g} mm apart, so some may be"
            notes.append(Note(f"{fact} missing; took the mean", "--spacing changes that"))
    elif len(grid[0]) > 1:
        notes.append("the slices have no positions; kept the order of their numbers")
    if len(grid) > 1 and len(positions):
        notes.append(f"each slice is there {len(grid)} times; took that for time")
    height, width = pixel if len(pixel) == 2 and min(pixel) > 0 else (0, 0)
    spacing = known_pixel_sizes(
        Z=pixel_size(through @ normal, "mm"), Y=pixel_size(height, "mm"), X=pixel_size(width, "mm")
    )
    columns = np.reshape(directions, (2, 3)) * [[width or 1], [height or 1]]
    corner = positions[0] if len(positions) else np.zeros(3)
    affine = np.eye(4)
    affine[:3] = np.column_stack([*columns, through if through.any() else normal, corner])
    affine[:2] *= -1  # DICOM counts to the left and the back.
    samples, rescales = int(header.get("SamplesPerPixel", 1)), {frame[2:4] for frame in frames}
    sign = "i" if header.get("PixelRepresentation") else "u" if "PixelData" in header else "f"
    dtype = np.dtype(f"{sign}{max(header.BitsAllocated // 8, 1)}")
    if rescales != {(1, 0)}:
        dtype = rescaled_dtype(dtype, header.get("BitsStored") or header.BitsAllocated, rescales)
    plane = (header.Rows, header.Columns, samples)[: 2 + (samples > 1)]
    is_indexed = header.get("PhotometricInterpretation") == "PALETTE COLOR"
    palette = _palette(header) if is_indexed else None
    channels = StoredChannels(rgb=samples == 3, palette=palette, nodata=_padding(header, rescales))
    source = FrameSource(_FrameDecoder(grid), (len(grid), len(grid[0])), plane, dtype)
    axes, files = "TZYXS"[: 2 + len(plane)], list(dict.fromkeys(frame.path for frame in frames))
    return Stored([Level(source, spacing)], axes, channels, affine=affine, files=files, notes=notes)


def _palette(header: Any) -> NDArray[np.uint8]:
    """Return the 8-bit RGB lookup table of a palette image."""
    table = apply_color_lut(np.arange(2**header.BitsStored, dtype=np.uint16), header)[:, :3]
    return np.asarray(table >> 8 if table.max() > 255 else table, np.uint8)


def _padding(header: Any, rescales: set[Any]) -> float | None:
    """Return the rescaled value that fills the outside of the field of view, or None.

    A declared 0 is ignored, since real pixels hold it too.
    """
    value = header.get("PixelPaddingValue")
    if not isinstance(value, int) or not value or len(rescales) > 1:
        return None
    if header.get("PixelRepresentation") and value >= 2**15:  # It is often saved as unsigned.
        value -= 2**16
    ((slope, intercept),) = rescales
    return float(value * slope + intercept)
