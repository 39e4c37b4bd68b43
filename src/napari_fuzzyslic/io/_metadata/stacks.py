"""One image from a file for each band, slice or date."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._utils.boxes import extents
from ..._utils.types import Box
from .._geo import parsed
from .._masks.resampling import Resampled, between
from .._model import ORDER, Image
from .._readers.stored import Level, Note, ReadError, Stored, StoredChannels
from .._remote import Place
from .._units import Length
from .folders import Members, check_numbering, distinct_parts, some

_WORDS = {"C": "bands", "Z": "slices", "T": "dates"}


@dataclass(frozen=True)
class Joined:
    """Arrays end to end along one axis. Each has the letters of its own axes; None is all True."""

    parts: Sequence[tuple[Any, str]]
    axes: str
    along: str
    starts: Sequence[int]
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    chunks: tuple[int, ...]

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


def join(members: Members, open_one: Callable[[Place], Image]) -> tuple[Stored, Image]:
    """The stack, and the member whose grid it has."""
    found, notes = _open_all(members, open_one)
    names, images = list(found), list(found.values())
    model = max(images, key=lambda image: np.prod(image.label_shape[-2:]))
    along = members.axis or ("C" if model.georeference else "Z")
    for name, image in found.items():
        if difference := _difference(image, model, along):
            raise ReadError(
                f"{name} does not belong with {names[images.index(model)]}: it has {difference}; "
                "leave it out"
            )
    if len(images) > 1 and not members.axis:
        if along in model.axes and along != "C":
            raise ReadError(
                f"{some(names)} are volumes already; give one, or say what they are with --stack"
            )
        notes += check_numbering(names) if members.is_found and along == "Z" else []
        fact = f"took the {len(images)} files for {_WORDS[along]}, from {names[0]} to {names[-1]}"
        notes.append(Note(fact, "--stack changes that"))
    coarse = [name for name, image in found.items() if not _on_grid(image, model)]
    if coarse:
        notes.append(f"{some(coarse)} went to the finest grid, by the nearest pixel")
    # Each member's own notes would say the same many times over.
    notes += dict.fromkeys(note for image in images for note in image.notes)
    channels = _channels(found, along)
    space = model.spatial_axes
    level = Level(
        _joined(images, model, along, [image.pixels for image in images]),
        {a: Length(s, model.unit) for a, s in zip(space, model.spacing or (), strict=False)},
        {a: Length(s, model.unit) for a, s in zip(space, model.origin or (), strict=False)},
        _validity(images, model, along),
    )
    keeps_affine = model.affine is not None and (along != "Z" or len(images) == 1)
    stored = Stored(
        [level],
        "".join(axis for axis in ORDER if axis in model.axes + along + "C"),
        channels,
        georeference=model.georeference,
        affine=np.array(model.affine) if keeps_affine else None,
        is_labels=all(image.is_labels for image in images),
        files=[file for image in images for file in image.files],
        is_scattered=True,  # Each member has been held to the limits.
        notes=notes,
    )
    return stored, replace(model, level_shapes=model.level_shapes[: min(map(_depth, images))])


def _depth(image: Image) -> int:
    """How many levels there are that shrink Y and X alone."""
    leading = [shape[: image.axes.index("Y")] for shape in image.level_shapes]
    return leading.count(leading[0])


def at_level_of(image: Image, model: Image) -> Image:
    """A stack has the pyramid of its finest member."""
    y, theirs, shape = image.axes.index("Y"), model.axes.index("Y"), image.pixels.shape
    shapes = [
        (*shape[:y], *each[theirs : theirs + 2], *shape[y + 2 :]) for each in model.level_shapes
    ]
    return replace(image, level=model.level, level_shapes=tuple(shapes))


def _open_all(
    members: Members, open_one: Callable[[Place], Image]
) -> tuple[dict[str, Image], list[str]]:
    is_plain = len({place.name for place in members.places}) == len(members.places)
    found: dict[str, Image] = {}
    taken: set[Any] = set()
    for place in members.places:
        # One file of a multi-file OME-TIFF brings the others with it.
        if getattr(place, "absolute", lambda: None)() not in taken:
            image = found[place.name if is_plain else str(place)] = open_one(place)
            taken.update(image.files if image.georeference is None else ())
    ours = [name for name, image in found.items() if image.settings is not None]
    if not members.is_found or len(ours) in (0, len(found)):
        return found, list(members.notes)
    kept = {name: image for name, image in found.items() if name not in ours}
    return kept, [*members.notes, f"passed over the labels {some(ours)}"]


def _difference(image: Image, model: Image, along: str) -> str | None:
    """What keeps an image from being stacked with another."""
    is_map = bool(image.georeference and image.georeference.transform)
    is_map &= bool(model.georeference and model.georeference.transform)
    free = along + "YX" * is_map
    sizes = [
        {a: n for a, n in zip(each.axes, each.pixels.shape, strict=True) if a not in free}
        for each in (image, model)
    ]
    if sizes[0] != sizes[1]:
        return f"{image.axes} {image.pixels.shape}, not {model.axes} {model.pixels.shape}"
    if along != "C" and image.pixels.dtype != model.pixels.dtype:
        return f"{image.pixels.dtype} pixels, not {model.pixels.dtype}"
    if along != "C" and (image.scales, image.offsets) != (model.scales, model.offsets):
        return "another scale or offset of its values"
    ours, theirs = image.channel_names, model.channel_names
    # Names may differ, as a date's do. One that is in both must stand in the same place.
    if along != "C" and any(a != b and a in theirs for a, b in zip(ours, theirs, strict=True)):
        return f"the channels {', '.join(ours)}, not {', '.join(theirs)}"
    if not is_map:
        if image.georeference != model.georeference:
            return "another georeference"
        if image.affine and model.affine and along != "Z":
            return (
                None if np.allclose(image.affine, model.affine, atol=1e-2) else "another position"
            )
        if not (image.spacing and model.spacing):
            return None
        last = slice(-2 if along == "Z" else 0, None)
        own = [Length(step, image.unit).to(model.unit) for step in image.spacing[last]]
        is_equal = np.allclose(own, model.spacing[last], rtol=1e-3, atol=0)
        return None if is_equal else f"the spacing {image.spacing}, not {model.spacing}"
    systems = [each.georeference and each.georeference.crs for each in (image, model)]
    if systems[0] != systems[1] and not (
        systems[0] and systems[1] and parsed(systems[0]) == parsed(systems[1])
    ):
        return "another coordinate reference system"
    # Landsat's bands share the centres of their corner pixels, and so not quite their edges.
    corners = np.array(list(itertools.product((0, 1), repeat=2)))
    points = np.column_stack([corners * model.label_shape[-2:] - 0.5, np.ones(4)])
    miss = (points @ between(model, image).T)[:, :2] - (corners * image.label_shape[-2:] - 0.5)
    return "another extent on the map" if np.abs(miss).max() > 0.499 else None


def _on_grid(image: Image, model: Image) -> bool:
    return image.label_shape[-2:] == model.label_shape[-2:]


def _joined(images: Sequence[Image], model: Image, along: str, arrays: Sequence[Any]) -> Joined:
    axes = "".join(axis for axis in ORDER if axis in model.axes + along + "C")
    parts = []
    for image, array in zip(images, arrays, strict=True):
        own = image.axes[: array.ndim] if array is not None else ""
        if array is not None and not _on_grid(image, model):
            array = Resampled.plane(array, own, between(model, image), model.label_shape[-2:])
        parts.append((array, own))
    lengths = [dict(zip(i.axes, i.pixels.shape, strict=True)).get(along, 1) for i in images]
    sizes = dict(zip(model.axes, model.pixels.shape, strict=True)) | {along: sum(lengths)}
    blocks = dict(zip(model.label_axes, model.pixels.chunks, strict=True))
    return Joined(
        parts,
        axes,
        along,
        [0, *itertools.accumulate(lengths)],
        tuple(sizes.get(axis, 1) for axis in axes),
        np.result_type(*{array.dtype for array in arrays if array is not None}),
        tuple(blocks.get(axis, 1) for axis in axes),
    )


def _validity(images: Sequence[Image], model: Image, along: str) -> Joined | None:
    """What the members say of validity that a fill for each channel does not."""
    keeps_fills = along == "C" or len({image.nodata for image in images}) == 1
    masks = [None if image.nodata and keeps_fills else image.valid for image in images]
    return _joined(images, model, along, masks) if any(m is not None for m in masks) else None


def _channels(found: dict[str, Image], along: str) -> StoredChannels:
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
