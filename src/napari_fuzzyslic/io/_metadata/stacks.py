"""Join a file for each band, slice or date into one image."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._utils.boxes import extents
from ..._utils.types import Box
from .._geo import parse_crs
from .._masks.resampling import Resampled, matrix_between
from .._model import ORDER, Image
from .._readers.ome_sets import first_files
from .._readers.sources import ChunkedSource
from .._readers.stored import Level, Note, ReadError, Stored, StoredChannels
from .._remote import PathOrRemote
from .._units import Length
from .folders import FileSet, check_numbering, distinct_parts, first_few, in_order

_NOUNS = {"C": "bands", "Z": "slices", "T": "dates"}


@dataclass(frozen=True)
class JoinedSource(ChunkedSource):
    """A pixel source that concatenates arrays along the axis `along`, each from its start.

    Each part is an array and the letters of its own axes. None stands for a mask that is all True.
    """

    parts: Sequence[tuple[Any, str]]
    axes: str
    along: str
    starts: Sequence[int]

    def __getitem__(self, window: Box) -> NDArray[Any]:
        out = np.ones(extents(window), self.dtype)
        spans = dict(zip(self.axes, window, strict=True))
        wanted = spans[self.along]
        first, last = np.searchsorted(self.starts, (wanted.start, wanted.stop - 1), "right") - 1
        for index in range(first, last + 1):
            (part, axes), (start, stop) = self.parts[index], self.starts[index : index + 2]
            low, high = max(wanted.start, start), min(wanted.stop, stop)
            spans[self.along] = slice(low - start, high - start)
            target = slice(low - wanted.start, high - wanted.start)
            if part is not None:
                block = part[tuple(spans[axis] for axis in axes)]
                block = block[tuple(slice(None) if axis in axes else None for axis in self.axes)]
                out[tuple(target if a == self.along else slice(None) for a in self.axes)] = block
        return out


def join(members: FileSet, open_one: Callable[[PathOrRemote], Image]) -> tuple[Stored, Image]:
    """Open each file with `open_one` and stack them, refusing any that does not fit the others.

    Return the stack and its reference: the image with the finest grid, to which the others go.
    """
    found, notes = _open_all(members, open_one)
    names, images = list(found), list(found.values())
    reference = max(images, key=lambda image: np.prod(image.label_shape[-2:]))
    along = members.axis or ("C" if reference.georeference else "Z")
    for name, image in found.items():
        if difference := _difference(image, reference, along):
            other = names[images.index(reference)]
            raise ReadError(
                f"{name} does not belong with {other}: it has {difference}; leave it out"
            )
    if len(images) > 1 and not members.axis:
        if along in reference.axes and along != "C":
            advice = "give one, or say what they are with --stack"
            raise ReadError(f"{first_few(names)} are volumes already; {advice}")
        notes += check_numbering(names) if members.from_folder and along == "Z" else []
        fact = f"took the {len(images)} files for {_NOUNS[along]}, from {names[0]} to {names[-1]}"
        notes.append(Note(fact, "--stack changes that"))
    coarse = [name for name, image in found.items() if not _on_grid(image, reference)]
    if coarse:
        notes.append(f"{first_few(coarse)} went to the finest grid, by the nearest pixel")
    # Each file's own notes would say the same many times over.
    notes += dict.fromkeys(note for image in images for note in image.notes)
    channels = _channels(found, along)
    pixels = _joined(images, reference, along, [image.pixels for image in images])
    spacing, origin = _by_axis(reference, reference.spacing), _by_axis(reference, reference.origin)
    keeps_affine = reference.affine is not None and (along != "Z" or len(images) == 1)
    stored = Stored(
        [Level(pixels, spacing, origin, _validity(images, reference, along))],
        pixels.axes,
        channels,
        georeference=reference.georeference,
        affine=np.array(reference.affine) if keeps_affine else None,
        is_labels=all(image.is_labels for image in images),
        files=[file for image in images for file in image.files],
        skips_size_check=True,  # Each file has been checked already.
        notes=notes,
    )
    count = min(map(_level_count, images))
    return stored, replace(reference, level_shapes=reference.level_shapes[:count])


def _by_axis(image: Image, values: Sequence[float] | None) -> dict[str, Length]:
    """Return an image's spacing or origin as a `Length` for each spatial axis."""
    pairs = zip(image.spatial_axes, values or (), strict=False)
    return {axis: Length(value, image.unit) for axis, value in pairs}


def _level_count(image: Image) -> int:
    """Return how many of an image's levels downsample Y and X alone."""
    leading = [shape[: image.axes.index("Y")] for shape in image.level_shapes]
    return leading.count(leading[0])


def with_pyramid_of(image: Image, reference: Image) -> Image:
    """Return a stack with the level, and the levels' sizes in Y and X, of its reference image."""
    y, theirs, shape = image.axes.index("Y"), reference.axes.index("Y"), image.pixels.shape
    shapes = [
        (*shape[:y], *each[theirs : theirs + 2], *shape[y + 2 :]) for each in reference.level_shapes
    ]
    return replace(image, level=reference.level, level_shapes=tuple(shapes))


def _open_all(
    members: FileSet, open_one: Callable[[PathOrRemote], Image]
) -> tuple[dict[str, Image], list[str]]:
    """Return the image of each file by name, and notes.

    Labels that `write_labels` left among the images of a folder are skipped.
    """
    is_plain = len({place.name for place in members.places}) == len(members.places)
    found: dict[str, Image] = {}
    taken: set[Any] = set()
    firsts: dict[Any, Any] = first_files(members.places)
    for place in members.places:
        # One file of an image in several files brings the others with it.
        is_taken = getattr(place, "absolute", lambda: None)() in taken
        if firsts[place] == place if place in firsts else not is_taken:
            image = found[place.name if is_plain else str(place)] = open_one(place)
            taken.update(image.files if image.georeference is None else ())
    if not members.from_folder:
        return found, list(members.notes)
    ours = [name for name, image in found.items() if image.settings is not None]
    kept = in_order([name for name in found if name not in ours] or ours)
    notes = [f"passed over the labels {first_few(ours)}"] * (len(kept) < len(found))
    return {name: found[name] for name in kept}, [*members.notes, *notes]


def _difference(image: Image, reference: Image, along: str) -> str | None:
    """Describe what keeps an image from being stacked with the reference, or return None."""
    is_map = bool(image.georeference and image.georeference.transform)
    is_map &= bool(reference.georeference and reference.georeference.transform)
    free = along + "YX" * is_map
    sizes = [
        {a: n for a, n in zip(each.axes, each.pixels.shape, strict=True) if a not in free}
        for each in (image, reference)
    ]
    if sizes[0] != sizes[1]:
        return f"{image.axes} {image.pixels.shape}, not {reference.axes} {reference.pixels.shape}"
    if along != "C" and image.pixels.dtype != reference.pixels.dtype:
        return f"{image.pixels.dtype} pixels, not {reference.pixels.dtype}"
    if along != "C" and (image.scales, image.offsets) != (reference.scales, reference.offsets):
        return "another scale or offset of its values"
    ours, theirs = image.channel_names, reference.channel_names
    # Names may differ, as a date's do. One that is in both must stand in the same place.
    if along != "C" and any(a != b and a in theirs for a, b in zip(ours, theirs, strict=True)):
        return f"the channels {', '.join(ours)}, not {', '.join(theirs)}"
    if not is_map:
        if image.georeference != reference.georeference:
            return "another georeference"
        if image.affine and reference.affine and along != "Z":
            is_aligned = np.allclose(image.affine, reference.affine, atol=1e-2)
            return None if is_aligned else "another position"
        if not (image.spacing and reference.spacing):
            return None
        last = slice(-2 if along == "Z" else 0, None)
        own = [Length(step, image.unit).to(reference.unit) for step in image.spacing[last]]
        is_equal = np.allclose(own, reference.spacing[last], rtol=1e-3, atol=0)
        return None if is_equal else f"the spacing {image.spacing}, not {reference.spacing}"
    crs, other = (each.georeference and each.georeference.crs for each in (image, reference))
    if crs != other and not (crs and other and parse_crs(crs) == parse_crs(other)):
        return "another coordinate reference system"
    # Landsat's bands share the centres of their corner pixels, and so not quite their edges.
    corners = np.array(list(itertools.product((0, 1), repeat=2)))
    points = np.column_stack([corners * reference.label_shape[-2:] - 0.5, np.ones(4)])
    miss = (points @ matrix_between(reference, image).T)[:, :2] - (
        corners * image.label_shape[-2:] - 0.5
    )
    return "another extent on the map" if np.abs(miss).max() > 0.499 else None


def _on_grid(image: Image, reference: Image) -> bool:
    return image.label_shape[-2:] == reference.label_shape[-2:]


def _joined(
    images: Sequence[Image], reference: Image, along: str, arrays: Sequence[Any]
) -> JoinedSource:
    """Concatenate `arrays`, the pixels or the masks of `images`, on the grid of the reference."""
    axes = "".join(axis for axis in ORDER if axis in reference.axes + along + "C")
    parts, plane = [], reference.label_shape[-2:]
    for image, array in zip(images, arrays, strict=True):
        own = image.axes[: array.ndim] if array is not None else ""
        if array is not None and not _on_grid(image, reference):
            array = Resampled.plane(array, own, matrix_between(reference, image), plane)
        parts.append((array, own))
    lengths = [dict(zip(i.axes, i.pixels.shape, strict=True)).get(along, 1) for i in images]
    sizes = dict(zip(reference.axes, reference.pixels.shape, strict=True)) | {along: sum(lengths)}
    blocks = dict(zip(reference.label_axes, reference.pixels.chunks, strict=True))
    starts = [0, *itertools.accumulate(lengths)]
    shape = tuple(sizes.get(axis, 1) for axis in axes)
    dtype = np.result_type(*{array.dtype for array in arrays if array is not None})
    chunks = tuple(blocks.get(axis, 1) for axis in axes)
    return JoinedSource(shape, dtype, chunks, parts, axes, along, starts)


def _validity(images: Sequence[Image], reference: Image, along: str) -> JoinedSource | None:
    """Join the images' masks, or return None if nodata values alone say what is valid."""
    keeps_fills = along == "C" or len({image.nodata for image in images}) == 1
    masks = [None if image.nodata and keeps_fills else image.valid for image in images]
    return _joined(images, reference, along, masks) if any(m is not None for m in masks) else None


def _channels(found: dict[str, Image], along: str) -> StoredChannels:
    """Return the channel metadata of a stack.

    Bands whose own names repeat or are numbers are named after their files.
    """
    images = list(found.values())
    first = images[0]
    if along != "C" or len(images) == 1:
        nodata = first.nodata if len({image.nodata for image in images}) == 1 else ()
        return StoredChannels(
            first.channel_names, first.rgb, None, None, nodata, first.scales, first.offsets
        )
    names = [name for image in images for name in image.channel_names]
    if len(set(names)) < len(names) or any(name.isdigit() for name in names):
        names = [
            f"{part}_{name}" if len(image.channel_names) > 1 else part
            for part, image in zip(distinct_parts([i.name for i in images]), images, strict=True)
            for name in image.channel_names
        ]

    def each(field: str, default: Any) -> list[Any]:
        return [v for i in images for v in getattr(i, field) or [default] * len(i.channel_names)]

    return StoredChannels(
        names, nodata=each("nodata", None), scales=each("scales", 1.0), offsets=each("offsets", 0.0)
    )
